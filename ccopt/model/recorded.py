"""Recorded scenarios, and their division into fitting, tuning and validation rows."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_array, finite_vector, require_count, require_finite
from .._types import Array, Indices

_DEAL = np.array([0, 0, 0, 0, 1, 1, 1, 2, 2, 2])  # of ten blocks: fit, tune, validate
_FEWEST_BLOCKS = 60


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

    Neighbouring rows of a time series are alike, so the data is split, and its error estimated,
    in blocks of consecutive rows.

    Args:
        data: An (N, d) array or data frame, or (N,) for one column.
        block: The rows in a block. By default it follows from the data's autocorrelation; 1
            declares the rows independent.
        parts: Each row's part, (N,): 0 to fit, 1 to tune, 2 to validate. By default the blocks are
            dealt out at random.

    Attributes:
        data: A read-only copy of the rows, (N, d).
        block: The rows in a block.
        parts: The given parts, (N,), or None.
    """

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
        if block is None:
            block = _block_length(self.data.reshape(len(rows), -1))
        require_count("block", block, 1)
        self.block = int(block)
        self.parts = None if parts is None else _as_parts(parts, len(rows))
        self._split: Split | None = None

    def __len__(self) -> int:
        return len(self.data)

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
        return Split(*(Recorded(self.data[parts == k], block=self.block) for k in range(3)))

    def require_enough(self, alpha: float) -> None:
        """Raise unless about ten rows would fail at this α.

        Args:
            alpha: The allowed probability of failure.
        """
        needed = math.ceil(10 / alpha - 1e-9)
        if len(self) < needed:
            raise ValueError(
                f"{len(self)} recorded rows are too few for alpha = {alpha:g}: at least {needed} "
                f"are needed, and {20 * needed} or more give a close answer"
            )


def split_once(record: Recorded, seed: int) -> Recorded:
    """A copy that stores its split, and gives that same one to all who ask."""
    settled = copy.copy(record)
    settled.parts, settled._split = record.deal(seed), record.split(seed)
    return settled


def _as_parts(given: ArrayLike, rows: int) -> Indices:
    parts = finite_vector("parts", given, rows)
    if set(np.unique(parts)) != {0, 1, 2}:
        raise ValueError("parts must hold only 0 (fit), 1 (tune) and 2 (validate), and all three")
    return parts.astype(np.intp)


def _block_length(data: Array) -> int:
    """Twice the lag at which the slowest column's autocorrelation has died away."""
    size = len(data)
    columns = data[:20_000, :: math.ceil(data.shape[1] / 64)]
    centred = columns - columns.mean(axis=0)
    centred = centred[:, np.ptp(columns, axis=0) > 0]
    if size < 2 * _FEWEST_BLOCKS or centred.size == 0:
        return 1
    power = np.abs(np.fft.rfft(centred, 2 * len(centred), axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[: len(centred)]
    faded = covariance / covariance[0] < max(0.1, 4 / math.sqrt(len(centred)))
    lag = int(faded.argmax(axis=0).max())
    return 1 if lag <= 1 else min(2 * lag, size // _FEWEST_BLOCKS)
