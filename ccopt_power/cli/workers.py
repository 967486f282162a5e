"""--jobs and --scheduler: where the solves of a batch run, and what is said when they are lost."""

import argparse
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext

from ..exceptions import InputError
from ..parallel import WORKER_DIED
from .flags import whole_number
from .outputs import tell

LOST_WORK = 3
"""The exit status when a lost worker or scheduler, and not the input, left work undone."""
_MOST_JOBS = 1024  # more cores than one machine has


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Declare the two flags."""
    group = parser.add_argument_group("parallel work (the answers do not depend on it)")
    one = group.add_mutually_exclusive_group().add_argument
    one("--jobs", type=whole_number, default=1, metavar="N", help="local processes (default 1)")
    one("--scheduler", metavar="ADDRESS", help="a Dask scheduler to send the solves to")


def executor(flags: argparse.Namespace) -> AbstractContextManager[Executor | None]:
    """The executor that the flags ask for, or None to work in this process."""
    if not 1 <= flags.jobs <= _MOST_JOBS:
        raise InputError(f"--jobs must lie between 1 and {_MOST_JOBS}; got {flags.jobs}")
    if flags.scheduler is not None:
        from .cluster import connect

        return connect(flags.scheduler, verbose=flags.verbose)
    if flags.jobs > 1:
        from .processes import Processes

        return Processes(flags.jobs)
    return nullcontext()


def report_lost(status: int, errors: Iterable[str | None], out: str | None = None) -> int:
    """Say how many of these failures were lost workers. If any were, a failing status becomes 3."""
    lost = sum(error == WORKER_DIED for error in errors)
    if not lost:
        return status
    count = "1 solve was" if lost == 1 else f"{lost:,} solves were"
    again = f"; the same command resumes from {out}" if out else ""
    tell(f"{count} lost with a worker that died{again}")
    return LOST_WORK if status else 0
