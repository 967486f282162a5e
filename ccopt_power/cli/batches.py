"""What `compare` and `sweep` share: their output flags, and keeping what is finished."""

import argparse
import sys
from collections.abc import Callable

import ccopt_power as power

from . import flags as shared, workers
from .progress import progress_line


def add_batch_flags(parser: argparse.ArgumentParser) -> None:
    """Workers and output."""
    workers.add_workers(parser)
    output = shared.add_output_group(parser)
    output.add_argument("--out", metavar="FILE.json", help="store every result, as each finishes")
    output.add_argument("--report", metavar="FILE.html", help="write a report that works offline")
    output.add_argument("--table", metavar="FILE.csv", help="write one row for each solve")


def run_batch(flags: argparse.Namespace, work: Callable[..., "power.Batch"]) -> "power.Batch":
    """Call `work(executor=, on_progress=)`, and show and store its trials even if interrupted."""
    latest: power.Batch | None = None
    try:
        with progress_line(flags) as progress, workers.executor(flags) as executor:

            def keep(batch: "power.Batch") -> None:
                nonlocal latest
                latest = batch
                if flags.out:
                    power.write_batch(batch, flags.out)
                progress(f"{len(batch.trials)} of {batch.planned} solves done")

            progress("solving")
            return work(executor=executor, on_progress=keep)
    finally:
        if latest is not None:
            _show(flags, latest)
            if flags.table:
                power.write_table(latest.table(), flags.table)
            if flags.report:
                power.write_report(latest, flags.report)


def _show(flags: argparse.Namespace, batch: "power.Batch") -> None:
    if not flags.quiet:
        print(batch)
        return
    for trial in batch.trials:
        if trial.error is not None:
            print(f"ccopt-power: error: {trial.label}: {trial.error}", file=sys.stderr)
