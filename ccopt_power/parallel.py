"""Runs many tasks, on any `concurrent.futures.Executor` or one after another."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from typing import Any, TypeVar

_Value = TypeVar("_Value")


def run_all(
    function: Callable[..., _Value], tasks: Sequence[tuple[Any, ...]], executor: Executor | None
) -> Iterator[tuple[int, _Value | Exception]]:
    """Yield each task's position with its value or its exception, as they finish.

    One failure loses no other task. Leaving the loop early cancels those not yet started.
    """
    if executor is None:
        for index, task in enumerate(tasks):
            try:
                outcome: _Value | Exception = function(*task)
            except Exception as error:
                outcome = error
            yield index, outcome
        return
    futures = {executor.submit(function, *task): index for index, task in enumerate(tasks)}
    try:
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = error
            yield futures[future], outcome
    finally:
        for future in futures:
            future.cancel()
