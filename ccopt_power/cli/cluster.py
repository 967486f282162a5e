"""The workers of --scheduler: a Dask cluster, whose own failures are told from those of a task."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from typing import Any

from ..exceptions import InputError
from ..parallel import SchedulerLost, WorkerLost

_TIMEOUT = 10  # seconds to wait for a connection


@contextmanager
def connect(address: str, *, verbose: bool) -> Iterator[Executor]:
    """An executor on the cluster at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'ccopt[dask]'") from None
    log = logging.getLogger("distributed.client")
    level = log.level
    if not verbose:  # it logs a lost connection with tracebacks
        log.setLevel(logging.CRITICAL)
    try:
        try:
            client = Client(address, timeout=_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        with client:
            yield _Cluster(client, address)
    finally:
        log.setLevel(level)


class _Cluster(Executor):
    """Unlike Dask's own executor, it also settles a task whose result cannot be fetched."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._lost = f"the Dask scheduler at {address} was shut down or can no longer be reached"

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Send a task to the scheduler."""
        if self._client.status != "running":
            raise SchedulerLost(self._lost)
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        remote = self._client.submit(function, *args, pure=False, **kwargs)
        remote.add_done_callback(partial(self._settle, future))
        return future

    def _settle(self, future: Future[Any], remote: Any) -> None:
        from distributed import KilledWorker

        try:
            future.set_result(remote.result())
        except KilledWorker:
            future.set_exception(WorkerLost())
        except BaseException as error:  # a cancelled task raises what is no Exception
            own = remote.status == "error"
            future.set_exception(error if own else SchedulerLost(self._lost))
