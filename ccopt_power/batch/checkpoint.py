"""Keeps the finished solves of a batch or backtest in a file, and resumes from that file."""

import os
import time
from collections.abc import Callable, Mapping
from typing import Generic, Protocol, TypeVar

from ..exceptions import InputError
from ..io.files import FilePath
from ..results.stored_file import KINDS, refuse_other_kind
from .inputs import differences


class _Work(Protocol):
    @property
    def inputs(self) -> Mapping[str, str]: ...


_Whole = TypeVar("_Whole", bound=_Work)
_Row = TypeVar("_Row")


def read_earlier(
    path: FilePath | None, kind: str, inputs: Mapping[str, str], read: Callable[[FilePath], _Whole]
) -> _Whole | None:
    """What an earlier run of the same work stored, if any. A file of other work is refused."""
    if path is None or not os.path.isfile(path) or not os.path.getsize(path):
        return None
    refuse_other_kind(path, kind)
    stored = read(path)
    advice = "Name another file, or delete this one to start again"
    if not stored.inputs:
        raise InputError(
            f"{path} holds {KINDS[kind]} with no record of its inputs, as an older release wrote "
            f"it, so it cannot be resumed. {advice}"
        )
    if changed := differences(stored.inputs, inputs):
        another = KINDS[kind].removeprefix("a ")
        raise InputError(
            f"{path} holds another {another}, which differs in: {', '.join(changed)}. {advice}"
        )
    return stored


class Checkpoint(Generic[_Row, _Whole]):
    """The finished rows of some work, kept in a file if there is one.

    Args:
        done: The rows to start from, by their place in the whole.
        assemble: Makes the whole from its rows so far, in order.
        write: Stores the whole in a file.
        path: That file, or None. It is written at once, so that a bad path costs no work.
        pause: Work goes on for so many times the length of one write before the next.
    """

    def __init__(
        self,
        done: dict[int, _Row],
        assemble: Callable[[tuple[_Row, ...]], _Whole],
        write: Callable[[_Whole, FilePath], None],
        path: FilePath | None,
        *,
        pause: float = 0,
    ) -> None:
        self.done, self._assemble, self._write = done, assemble, write
        self._path, self._pause, self._due = path, pause, 0.0
        self.save()

    def add(self, place: int, row: _Row) -> None:
        """Keep a row, and write the file if that is due."""
        self.done[place] = row
        if time.monotonic() >= self._due:
            self.save()

    def whole(self) -> _Whole:
        """The work so far."""
        return self._assemble(tuple(self.done[place] for place in sorted(self.done)))

    def save(self) -> None:
        """Write the work so far."""
        if self._path is not None:
            began = time.monotonic()
            self._write(self.whole(), self._path)
            self._due = began + self._pause * (time.monotonic() - began)
