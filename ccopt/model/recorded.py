"""Recorded scenarios, and their division into fitting, tuning and validation rows."""

import copy
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_array, finite_vector, require_count, require_finite
from .._types import Array, Indices
from .dependence import longest_reach
from .ordering import time_order

FEWEST_FAILURES = 5  # expected in a record; with fewer, not even independent rows confirm an answer
ENOUGH_FAILURES = 10  # expected in independent rows, which then confirm any estimate up to α
CLOSE_FAILURES = 100  # the same, for an answer within a twentieth of the premium

_DEAL = np.array([0, 0, 0, 0, 1, 1, 1, 2, 2, 2])  # of ten blocks: fit, tune, validate
_CHANCE_REACH = 2  # among several independent columns, one often seems to reach so far


class Split(NamedTuple):
    """Three disjoint parts of recorded data, by default 40%, 30% and 30% of it.

    Attributes:
        fit: The rows that the decision is fitted to.
        tune: The rows on which t is tuned.
        validation: The rows that only the final validation sees.
    """

    fit: "Recorded"
    tune: "Recorded"
    validation: "Recorded"


class Recorded:
    """Observed scenarios, one in each row, in the order they occurred.

    Neighbouring rows of a time series are alike, so they are worth fewer independent ones than
    they number. That is measured on the constraint's values, and the interval allows for it.

    Args:
        data: An (N, d) array or data frame, or (N,) for one column. If its index shows that the
            rows were shuffled, they are sorted by it.
        block: How many consecutive rows are known to be alike. 1 declares the rows independent.
        parts: Each row's part, (N,): 0 to fit, 1 to tune, 2 to validate. By default `solve` uses
            every row for all three, by cross-validation.

    Attributes:
        data: A read-only copy of the rows, (N, d).
        parts: The given parts, (N,), or None.
    """

    _repeats = 1
    """Each observation takes so many consecutive rows, each with another draw beside it."""

    def __init__(
        self, data: Any, *, block: int | None = None, parts: ArrayLike | None = None
    ) -> None:
        rows = as_array("scenarios", data)
        if rows.ndim == 0 or rows.size == 0:
            raise ValueError(
                "scenarios must be an (N, d) array or data frame, a function (rng, size), or a "
                f"frozen scipy.stats distribution; got shape {rows.shape}"
            )
        require_finite("scenarios", rows)
        self.data: Array = rows[:, None] if rows.ndim == 1 else rows
        self.data.flags.writeable = False
        if block is not None:
            require_count("block", block, 1)
        self._block = None if block is None else int(block)
        self.parts = None if parts is None else _as_parts(parts, len(rows))
        self._index: Any = data.index if hasattr(data, "iloc") else None
        self._split: Split | None = None

    def __len__(self) -> int:
        return len(self.data)

    @cached_property
    def block(self) -> int:
        """The consecutive rows that `deal` keeps together: as given, or from their dependence."""
        if self._block is not None:
            return self._block
        return self._repeats * _block_length(self.data[:: self._repeats])

    def like(self, data: ArrayLike) -> "Recorded":
        """A record of other values at the same times, with the same `block` and `parts` given.

        Args:
            data: The values, (N, any).
        """
        other = Recorded(data, block=self._block, parts=self.parts)
        if len(other) != len(self):
            raise ValueError(f"data has {len(other):,} rows, but the record has {len(self):,}")
        other._repeats, other._index = self._repeats, self._index
        return other

    def in_time_order(self) -> "Recorded":
        """The record as `solve` uses it: sorted by its pandas index, if the rows were shuffled."""
        order = time_order(self._index, self.data)
        record = copy.copy(self) if order is None else self._take(order)
        record._index = None
        return record

    def _take(self, rows: Any) -> "Recorded":
        """A record of some rows, in this order."""
        other = Recorded(self.data[rows], block=self._block)
        other.parts = None if self.parts is None else self.parts[rows]
        other._repeats = self._repeats
        other._index = None if self._index is None else self._index[rows]
        return other

    def deal(self, seed: int = 0) -> Indices:
        """Each row's part in `split(seed)`, (N,): 0 to fit, 1 to tune, 2 to validate.

        Blocks are dealt out at random, ten at a time, so that each part spans the record.

        Args:
            seed: Fixes the deal. It is ignored if `parts` was given.
        """
        if self.parts is not None:
            return self.parts.copy()
        blocks = math.ceil(len(self) / self.block)
        if blocks < len(_DEAL):
            raise ValueError(
                f"{len(self)} rows in blocks of {self.block} cannot be split; "
                f"at least {len(_DEAL) * self.block} are needed"
            )
        rounds = np.tile(_DEAL, (math.ceil(blocks / len(_DEAL)), 1))
        dealt = np.random.default_rng(seed).permuted(rounds, axis=1).ravel()
        return dealt[np.arange(len(self)) // self.block]

    def split(self, seed: int = 0) -> Split:
        """The rows to fit, to tune and to validate, each in their recorded order.

        Args:
            seed: Fixes the deal. It is ignored if `parts` was given.
        """
        if self._split is not None:
            return self._split
        parts = self.deal(seed)
        split = Split(*(self._take(parts == k) for k in range(3)))
        for part in split:
            part.parts = None
        return split

    def with_parts(self, seed: int = 0) -> "Recorded":
        """The record in time order and dealt into parts, so that `solve` keeps some rows back.

        Args:
            seed: Fixes the deal. It is ignored if `parts` was given.
        """
        settled = self.in_time_order()  # or a block would not be of neighbours
        settled.parts, settled._split = settled.deal(seed), settled.split(seed)
        return settled

    def require_enough(self, alpha: float) -> None:
        """Raise unless about five rows would fail at this α.

        Args:
            alpha: The allowed probability of failure.
        """
        rows, needed = len(self) // self._repeats, math.ceil(FEWEST_FAILURES / alpha - 1e-9)
        if rows < needed:
            enough, close = (math.ceil(n / alpha - 1e-9) for n in (ENOUGH_FAILURES, CLOSE_FAILURES))
            raise ValueError(
                f"{rows} recorded rows are too few for alpha = {alpha:g}: at least {needed} are "
                f"needed to try. {enough} independent ones give an answer, and {close} a close one"
            )


def _as_parts(given: ArrayLike, rows: int) -> Indices:
    parts = finite_vector("parts", given, rows)
    if set(np.unique(parts)) != {0, 1, 2}:
        raise ValueError("parts must hold only 0 (fit), 1 (tune) and 2 (validate), and all three")
    return parts.astype(np.intp)


def _block_length(data: Array) -> int:
    """Twice the rows' reach, as far as ten blocks remain."""
    reach = longest_reach(data)
    return 1 if reach <= _CHANCE_REACH else max(min(2 * reach, len(data) // len(_DEAL)), 1)
