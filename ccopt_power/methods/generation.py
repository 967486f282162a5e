"""Constraint generation: the one loop over limits.

A grid has far too many limits to state. So every method solves over a working set of them, and adds
those that its answer violates or comes near. A limit that bends is stated by some of its linear
pieces. A piece that is not in force at the answer can still hold it back, so it is dropped, and the
search goes on from there. With such limits the answer is a local optimum.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._types import Mask
from ..grid.grid import Grid
from ..grid.limits import NO_LIMITS, Limits

_Answer = TypeVar("_Answer")

_MOST_SOLVES = 100
"""In a row that each add limits. The working set about doubles each time, so more is a failure."""
_MOST_RELEASES = 20
"""Rounds of dropping pieces. Each is a step of the local search."""


def generate_limits(
    solve: Callable[[], _Answer | None],
    add_violated: Callable[[_Answer], bool],
    release_stale: Callable[[_Answer], bool],
) -> list[_Answer]:
    """The answers that needed no more limits, latest first: one for each step of the local search.

    `solve` works over the working set as it stands, and gives None if it fails. The next two change
    that set for an answer, and say whether they did.
    """
    answers: list[_Answer] = []
    solves = 0
    while solves < _MOST_SOLVES and (answer := solve()) is not None:
        solves += 1
        if add_violated(answer):
            continue
        answers.append(answer)
        if len(answers) > _MOST_RELEASES or not release_stale(answer):
            break
        solves = 0
    return answers[::-1]


class WorkingSet:
    """The limits that a model states."""

    def __init__(self, limits: Limits = NO_LIMITS) -> None:
        self.limits, self._released = limits, NO_LIMITS

    def add(self, new: Limits) -> None:
        """Append these."""
        self.limits = self.limits.stacked(new)

    def keep(self, kept: Mask) -> None:
        """Drop all others."""
        self.limits = self.limits[kept]

    def keep_secured(self, grid: Grid) -> None:
        """Drop those of outages that this grid does not secure."""
        if grid.security is not None:
            self.keep(np.r_[grid.security.active, True][self.limits.outage])

    def release(self, stale: Limits) -> bool:
        """Drop these pieces, each once only so that the search ends. False if none is dropped."""
        stale = stale.without(self._released)
        self._released = self._released.stacked(stale)
        self.keep(~np.isin(self.limits.keys, stale.keys))
        return bool(stale)
