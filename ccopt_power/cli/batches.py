"""What `compare`, `sweep` and `backtest` share: their flags, and keeping what is finished."""

import argparse
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

import ccopt_power as power

from ..parallel import WORKER_DIED, SchedulerLost
from . import workers
from .outputs import add_result_files, tell
from .progress import progress_line


def add_batch_flags(parser: argparse.ArgumentParser, row: str = "solve") -> None:
    """Workers and output. `row` is what a row of --table stands for."""
    workers.add_workers(parser)
    add_result_files(parser, "store the work as it goes, and resume from there").add_argument(
        "--table",
        metavar="FILE",
        help=f"write one row for each {row}: .csv, .tsv, .xlsx or .parquet",
    )


@contextmanager
def start_work(
    flags: argparse.Namespace,
) -> Iterator[tuple[Callable[[str], None], Executor | None]]:
    """The progress line and the executor. If the work is cut short, say that it can go on."""
    try:
        with progress_line(flags) as progress, workers.executor(flags) as executor:
            yield progress, executor
    except (KeyboardInterrupt, SchedulerLost):
        if flags.out and os.path.isfile(flags.out):
            tell(f"the same command resumes from {flags.out}")
        raise


def deliver_work(
    flags: argparse.Namespace, work: "power.Batch | power.Backtest", errors: list[str]
) -> None:
    """Print the summary, or with --quiet the errors, and write the table and the report."""
    if flags.quiet:
        for error in errors:
            tell(f"error: {error}")
    else:
        print(work)
    if flags.table:
        power.write_table(work.table(), flags.table)
    if flags.report:
        power.write_report(work, flags.report)


def run_batch(flags: argparse.Namespace, work: Callable[..., "power.Batch"]) -> "power.Batch":
    """Call `work(out=, executor=, on_progress=)`, and show its trials even if it is cut short."""
    latest: power.Batch | None = None
    solved_now = 0
    try:
        with start_work(flags) as (progress, executor):

            def keep(batch: "power.Batch") -> None:
                nonlocal latest, solved_now
                latest, solved_now = batch, solved_now + 1
                progress(f"{len(batch.trials)} of {batch.planned} solves done")

            progress("solving")
            latest = work(out=flags.out, executor=executor, on_progress=keep)
        if (kept := latest.planned - solved_now) and not flags.quiet:
            tell(f"{kept} of {latest.planned} solves were already in {flags.out}")
        return latest
    finally:
        if latest is not None:
            failed = [trial for trial in latest.trials if trial.error not in (None, WORKER_DIED)]
            deliver_work(flags, latest, [f"{trial.label}: {trial.error}" for trial in failed])


def exit_status(flags: argparse.Namespace, batch: "power.Batch", status: int) -> int:
    """This status, unless it is a failure and solves were lost with their workers."""
    return workers.report_lost(status, (trial.error for trial in batch.trials), flags.out)
