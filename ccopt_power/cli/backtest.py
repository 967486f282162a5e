"""`ccopt-power backtest`."""

import argparse
import sys
import time
from collections.abc import Callable

import ccopt_power as power

from ..parallel import WORKER_DIED
from . import flags as shared, workers
from .output_checks import check_outputs
from .progress import progress_line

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
    add = shared.add_history(parser).add_argument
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
    workers.add_workers(parser)
    add = shared.add_output_group(parser).add_argument
    add("--out", metavar="FILE.json", help="store the work as it goes, and resume from there")
    add("--report", metavar="FILE.html", help="write a report that works offline")
    add(
        "--table",
        metavar="FILE",
        help="write one row for each period and method: .csv, .tsv, .xlsx or .parquet",
    )


def run(flags: argparse.Namespace) -> int:
    """Backtest, store and print."""
    check_outputs(flags, "backtest")
    history, settings = shared.history(flags), shared.settings(flags)
    settings |= {name: getattr(flags, name) for name in ("every", "first", "last", "out")}
    settings |= {"methods": shared.names(flags.methods), "curtail": not flags.no_curtail}
    with (
        workers.resumable(flags.out),
        progress_line(flags) as show,
        workers.executor(flags) as executor,
    ):
        settings |= {"executor": executor, "on_progress": _counter(show)}
        found = power.backtest(flags.case, history, **settings)
    errors = [row for row in found.rows if row.status == "error"]
    if not flags.quiet:
        print(found)
    elif failed := [row for row in errors if row.message != WORKER_DIED]:
        words = f"{len(failed):,} solves failed, first at {failed[0].time}: {failed[0].message}"
        print(f"ccopt-power: error: {words}", file=sys.stderr)
    if flags.table:
        power.write_table(found.table(), flags.table)
    if flags.report:
        power.write_report(found, flags.report)
    status = 2 if len(errors) == len(found.rows) else int(found.refuted)
    return workers.report_lost(status, (row.message for row in errors), flags.out)


def _counter(show: Callable[[str], None]) -> Callable[[int, int], None]:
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
