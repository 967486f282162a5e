"""--jobs and --scheduler: where the solves of a batch run."""

import argparse
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext

from ..exceptions import InputError
from .flags import whole_number


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Declare the two flags."""
    group = parser.add_argument_group("parallel work (the answers do not depend on it)")
    one = group.add_mutually_exclusive_group().add_argument
    one("--jobs", type=whole_number, default=1, metavar="N", help="local processes (default 1)")
    one("--scheduler", metavar="ADDRESS", help="a Dask scheduler to send the solves to")


def executor(flags: argparse.Namespace) -> AbstractContextManager[Executor | None]:
    """The executor that the flags ask for, or None to work in this process."""
    if not 1 <= flags.jobs <= 1024:
        raise InputError(f"--jobs must lie between 1 and 1024; got {flags.jobs}")
    if flags.scheduler is not None:
        return _dask(flags.scheduler)
    return _processes(flags.jobs) if flags.jobs > 1 else nullcontext()


@contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    # Workers inherit the command's single BLAS thread.
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(jobs, context, _follow_parent)
    try:
        yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Make a worker leave Ctrl-C to the command, and end when that does, even if it is killed."""
    import multiprocessing

    def watch() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _dask(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'ccopt[dask]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
