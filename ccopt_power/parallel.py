"""Runs many tasks, on any `concurrent.futures.Executor` or one after another."""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

from .exceptions import InputError

_Value = TypeVar("_Value")

WORKER_DIED = "its worker died twice, perhaps for lack of memory"
"""The message of a task that was given up."""


class WorkerLost(Exception):
    """The process that ran one task died. The executor can still run others."""


class SchedulerLost(Exception):
    """The cluster is gone, so no more tasks can run."""


def run_all(
    function: Callable[..., _Value], tasks: Sequence[tuple[Any, ...]], executor: Executor | None
) -> Iterator[tuple[int, _Value | Exception]]:
    """Yield each task's position with its value or its exception, as they finish.

    One failure loses no other task. A task whose worker died runs once more at the end, alone, so
    that it has all the memory and no other task can be the cause. `SchedulerLost` is raised after
    the tasks that did finish. Leaving the loop early cancels those not yet started.
    """
    lost = []
    with closing(_run_once(function, dict(enumerate(tasks)), executor)) as outcomes:
        for index, outcome in outcomes:
            if isinstance(outcome, WorkerLost):
                lost.append(index)
            else:
                yield index, outcome
    for index in lost:
        ((_, outcome),) = _run_once(function, {index: tasks[index]}, executor)
        yield index, WorkerLost(WORKER_DIED) if isinstance(outcome, WorkerLost) else outcome


def describe_failure(error: Exception) -> str:
    """A task's exception in words, with its type unless the message was written for users."""
    if isinstance(error, InputError | WorkerLost):
        return str(error)
    return f"{type(error).__name__}: {error}"


def _run_once(
    function: Callable[..., _Value], tasks: dict[int, tuple[Any, ...]], executor: Executor | None
) -> Generator[tuple[int, _Value | Exception], None, None]:
    if executor is None:
        for index, task in tasks.items():
            yield index, _outcome(partial(function, *task))
        return
    futures = {_submit(executor, function, task): index for index, task in tasks.items()}
    gone = None
    try:
        for future in as_completed(futures):
            outcome = _outcome(future.result)
            if isinstance(outcome, SchedulerLost):
                gone = outcome
            else:
                yield futures[future], outcome
    finally:
        for future in futures:
            future.cancel()
    if gone is not None:
        raise gone


def _submit(
    executor: Executor, function: Callable[..., _Value], task: tuple[Any, ...]
) -> Future[_Value]:
    """A task that a broken executor turns away fails like those that it had accepted."""
    try:
        return executor.submit(function, *task)
    except (BrokenExecutor, SchedulerLost) as error:
        failed: Future[_Value] = Future()
        failed.set_exception(error)
        return failed


def _outcome(call: Callable[[], _Value]) -> _Value | Exception:
    try:
        return call()
    except Exception as error:
        return error
