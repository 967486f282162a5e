"""Runs many tasks, on any `concurrent.futures.Executor` or one after another."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from functools import partial
from typing import Any, TypeVar

_Value = TypeVar("_Value")


def run_all(
    function: Callable[..., _Value], tasks: Sequence[tuple[Any, ...]], executor: Executor | None
) -> Iterator[tuple[int, _Value | Exception]]:
    """Yield each task's position with its value or its exception, as they finish.

    One failure loses no other task. Leaving the loop early cancels those not yet started.
    """
    futures = {}
    calls: Iterable[tuple[int, Callable[[], _Value]]]
    if executor is None:
        calls = enumerate(partial(function, *task) for task in tasks)
    else:
        futures = {executor.submit(function, *task): index for index, task in enumerate(tasks)}
        calls = ((futures[future], future.result) for future in as_completed(futures))
    try:
        for index, call in calls:
            try:
                outcome: _Value | Exception = call()
            except Exception as error:
                outcome = error
            yield index, outcome
    finally:
        for future in futures:
            future.cancel()
