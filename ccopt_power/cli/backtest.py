"""`ccopt-power backtest`."""

import argparse
import time
from collections.abc import Callable

import ccopt_power as power

from ..parallel import WORKER_DIED
from . import flags as shared, inputs, workers
from .batches import add_batch_flags, deliver_work, start_work
from .output_checks import check_outputs

SUMMARY = "dispatch past periods from other days' data, and count how often the limits really held"
EXAMPLES = """examples:
  ccopt-power backtest demo --forecasts demo --actuals demo --every 23
  ccopt-power backtest grid.m --forecasts told.csv --actuals seen.csv --sites sites.csv \\
      --methods quantile,gaussian,pooled --jobs 4 --out year.json --report year.html

Each solve has 120 seconds unless --time-limit says otherwise.
After an interruption, the same command resumes from --out.
The exit status is 1 when the first method misses the target beyond doubt: counting unsolved
periods as failures, the 95% interval of the share that held lies below 1 - alpha.
"""


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.add_argument("case", metavar="CASE", help="the grid, as for solve")
    add = inputs.add_history(parser).add_argument
    add(
        "--every",
        type=shared.whole_number,
        default=1,
        metavar="K",
        help="try every K-th period that has actuals; 11 or 23 visits every hour of the day",
    )
    add("--first", metavar="TIME", help="the start of the first period to try")
    add("--last", metavar="TIME", help="that of the last one; a date is the end of that day")
    add("--no-curtail", action="store_true", help="plants must be taken in full")
    shared.add_settings(parser, method=False).add_argument(
        "--methods",
        "--method",
        nargs="+",
        metavar="NAME",
        help="those of solve, or pooled: all errors whatever the forecast, and no caps "
        "(default quantile)",
    )
    add_batch_flags(parser, "period and method")


def run(flags: argparse.Namespace) -> int:
    """Backtest, store and print."""
    check_outputs(flags, "backtest")
    history, settings = inputs.read_history(flags), shared.read_settings(flags)
    settings |= {name: getattr(flags, name) for name in ("every", "first", "last", "out")}
    settings |= {"methods": shared.split_names(flags.methods), "curtail": not flags.no_curtail}
    with start_work(flags) as (progress, executor):
        settings |= {"executor": executor, "on_progress": _count_solves(progress)}
        backtest = power.backtest(flags.case, history, **settings)
    errors, remarks = [row for row in backtest.rows if row.status == "error"], []
    if failed := [row for row in errors if row.message != WORKER_DIED]:
        remarks = [f"{len(failed):,} solves failed, first at {failed[0].time}: {failed[0].message}"]
    deliver_work(flags, backtest, remarks)
    status = 2 if len(errors) == len(backtest.rows) else int(backtest.refuted)
    return workers.report_lost(status, (row.message for row in errors), flags.out)


def _count_solves(show: Callable[[str], None]) -> Callable[[int, int], None]:
    """Shows the solves done, and the time left at this run's pace."""
    start: tuple[int, float] | None = None

    def count(done: int, planned: int) -> None:
        nonlocal start
        start = start or (done, time.monotonic())
        words = f"{done:,} of {planned:,} solves done"
        if start[0] < done < planned:
            left = (time.monotonic() - start[1]) * (planned - done) / (done - start[0])
            words += f", about {left / 60:.1f} min left"
        show(words)

    return count
