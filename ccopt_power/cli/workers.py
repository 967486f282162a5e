"""--jobs and --scheduler: where the solves of a batch run."""

import argparse
import signal
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from ..exceptions import InputError


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Declare the two flags."""
    group = parser.add_argument_group("parallel work (the answers do not depend on it)")
    one = group.add_mutually_exclusive_group()
    one.add_argument("--jobs", type=int, default=1, metavar="N", help="local processes (default 1)")
    one.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler to send the solves to"
    )


@contextmanager
def executor(flags: argparse.Namespace) -> Iterator[Executor | None]:
    """The executor that the flags ask for, or None to work in this process."""
    if not 1 <= flags.jobs <= 1024:
        raise InputError(f"--jobs must lie between 1 and 1024; got {flags.jobs}")
    if flags.scheduler is not None:
        with _dask(flags.scheduler) as remote:
            yield remote
    elif flags.jobs > 1:
        with _processes(flags.jobs) as local:
            yield local
    else:
        yield None


@contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    # Workers inherit the command's single BLAS thread, and leave Ctrl-C to this process.
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(jobs, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
    try:
        yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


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
