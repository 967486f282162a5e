"""What `compare` and `sweep` share: their output flags, and keeping what is finished."""

import argparse
import sys
from collections.abc import Callable

import ccopt_power as power

from ..parallel import WORKER_DIED
from . import flags as shared, workers
from .progress import progress_line


def add_batch_flags(parser: argparse.ArgumentParser) -> None:
    """Workers and output."""
    workers.add_workers(parser)
    output = shared.add_output_group(parser)
    add = output.add_argument
    add("--out", metavar="FILE.json", help="store the work as it goes, and resume from there")
    add("--report", metavar="FILE.html", help="write a report that works offline")
    add(
        "--table",
        metavar="FILE",
        help="write one row for each solve: .csv, .tsv, .xlsx or .parquet",
    )


def run_batch(flags: argparse.Namespace, work: Callable[..., "power.Batch"]) -> "power.Batch":
    """Call `work(out=, executor=, on_progress=)`, and show its trials even if it is cut short."""
    latest: power.Batch | None = None
    solved_now = 0
    try:
        with (
            workers.resumable(flags.out),
            progress_line(flags) as progress,
            workers.executor(flags) as executor,
        ):

            def keep(batch: "power.Batch") -> None:
                nonlocal latest, solved_now
                latest, solved_now = batch, solved_now + 1
                progress(f"{len(batch.trials)} of {batch.planned} solves done")

            progress("solving")
            latest = work(out=flags.out, executor=executor, on_progress=keep)
        if (kept := latest.planned - solved_now) and not flags.quiet:
            words = f"{kept} of {latest.planned} solves were already in {flags.out}"
            print(f"ccopt-power: {words}", file=sys.stderr)
        return latest
    finally:
        if latest is not None:
            _show(flags, latest)
            if flags.table:
                power.write_table(latest.table(), flags.table)
            if flags.report:
                power.write_report(latest, flags.report)


def exit_status(flags: argparse.Namespace, batch: "power.Batch", status: int) -> int:
    """This status, unless it is a failure and solves were lost with their workers."""
    return workers.report_lost(status, (trial.error for trial in batch.trials), flags.out)


def _show(flags: argparse.Namespace, batch: "power.Batch") -> None:
    if not flags.quiet:
        print(batch)
        return
    for trial in batch.trials:
        if trial.error not in (None, WORKER_DIED):
            print(f"ccopt-power: error: {trial.label}: {trial.error}", file=sys.stderr)
