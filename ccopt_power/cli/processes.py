"""The workers of --jobs: local processes, of which one may die without harm to the others.

`ProcessPoolExecutor` will not do, since one death fails all its tasks. Here each worker has a pipe
of its own, and a thread of the command that waits on it.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

from ..parallel import WorkerLost


class Processes(Executor):
    """Runs tasks in up to `jobs` processes. A task whose process dies raises `WorkerLost`."""

    def __init__(self, jobs: int) -> None:
        self._threads = ThreadPoolExecutor(jobs)
        self._workers: dict[int, tuple[BaseProcess, Connection]] = {}  # by their thread
        self._lock, self._closed = threading.Lock(), False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Queue a task for the next free worker."""
        return self._threads.submit(self._run, partial(function, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """End every worker at once, with any task that it still runs."""
        with self._lock:
            self._closed = True
        for process, _ in self._workers.values():
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process, pipe in self._workers.values():
            process.join()
            pipe.close()

    def _run(self, task: Callable[[], Any]) -> Any:
        process, pipe = self._own_worker()
        try:
            pipe.send(task)
            value, error = pipe.recv()
        except (EOFError, OSError):
            process.kill()
            process.join()
            raise WorkerLost from None
        if error is not None:
            raise error
        return value

    def _own_worker(self) -> tuple[BaseProcess, Connection]:
        """This thread's worker, which is started if there is none alive."""
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                raise WorkerLost
            if thread not in self._workers or not self._workers[thread][0].is_alive():
                # A spawned worker inherits the command's single BLAS thread.
                context = multiprocessing.get_context("spawn")
                ours, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(theirs,), daemon=True)
                with theirs:  # once only the worker has this end, its death closes the pipe
                    process.start()
                self._workers[thread] = process, ours
            return self._workers[thread]


def _serve(pipe: Connection) -> None:
    """A worker's life: answer each task with its value or its exception."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is left to the command
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError, MemoryError):  # of the pipe; the command sees a lost worker
        while True:
            task = pipe.recv()
            try:
                pipe.send((task(), None))
            except Exception as error:
                pipe.send((None, error))


def _end_with_parent() -> None:
    """End the worker when the command ends, even if that is killed."""
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
