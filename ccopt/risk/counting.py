"""Counts the scenarios in which a decision fails, and says what that count is worth."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._types import Array, Mask
from ..model.adapter import AdaptedRows
from ..model.dependence import measure_dependence
from ..model.problem import ChanceConstraint
from ..model.recorded import Recorded

BLOCK_ROWS = 4096  # recorded rows that are evaluated at a time
SPREAD_ROWS = 1024  # enough of them to put the constraint's rows in common units
STEADY_SPREAD = 1e-300  # for a row that never moves, which is then very far from its limit
UNSEEN_EVENTS = 1.88  # half an interval, in standard errors, for the 3.69 events that none may hide


class Count(NamedTuple):
    """The failures of one decision."""

    failed: Mask
    """For each scenario."""
    by_row: Array
    shares: Array
    """The same as `by_row`, but rows that fail together divide the scenario."""
    worth: float
    """In independent scenarios."""
    reach: int | None = None
    """For a record, as in `Dependence`."""
    repeats: int = 1


def count_draws(
    chance: ChanceConstraint, x: Array, blocks: Iterable[Array], tolerance: Array
) -> Count:
    """The count on blocks of independent draws."""
    rows = AdaptedRows(chance.rows)
    return _count((rows.values(x, xi) for xi in blocks), tolerance)


def count_record(chance: ChanceConstraint, x: Array, record: Recorded, tolerance: Array) -> Count:
    """The count on a record. Its dependence is that of the row nearest to failing."""
    if record._block == 1:
        return count_draws(chance, x, in_blocks(record.data), tolerance)._replace(reach=0)
    rows, worst = AdaptedRows(chance.rows), []
    spreads = _spreads(rows.values(x, record.data[:: math.ceil(len(record) / SPREAD_ROWS)]))
    limits = np.nextafter(tolerance + STEADY_SPREAD**0.5, np.inf)  # at its limit, a row still holds

    def values() -> Iterator[Array]:
        for xi in in_blocks(record.data):
            block = rows.values(x, xi)
            with np.errstate(all="ignore"):
                worst.append(((block - limits).T / spreads[:, None]).max(axis=0))
            yield block

    count = _count(values(), tolerance)
    share = float(np.clip(count.failed.mean(), min(chance.alpha, 0.5), 0.5))
    block = record._block or (record._repeats if record._repeats > 1 else None)
    worth, reach = measure_dependence(
        np.nan_to_num(np.concatenate(worst), nan=np.inf), share, block
    )
    if record._repeats > 1:  # no number of draws makes up for an event that was never observed
        worth = min(worth, share * (len(record) / record._repeats / UNSEEN_EVENTS) ** 2)
    return count._replace(worth=worth, reach=reach, repeats=record._repeats)


def in_blocks(data: Array) -> list[Array]:
    """Recorded rows, in pieces whose values fit in memory."""
    return np.array_split(data, math.ceil(len(data) / BLOCK_ROWS))


def _count(blocks: Iterable[Array], tolerance: Array) -> Count:
    flags, by_row, shares = [], np.zeros(1), np.zeros(1)
    for values in blocks:
        broken = ~(values <= tolerance)  # NaN fails
        flags.append(broken.any(axis=1))
        broken = broken[flags[-1]]
        by_row = by_row + broken.sum(axis=0)
        shares = shares + (1 / broken.sum(axis=1)) @ broken
    failed = np.concatenate(flags)
    return Count(failed, by_row, shares, len(failed))


def _spreads(values: Array) -> Array:
    """Each row's mean deviation."""
    finite = np.where(np.isfinite(values), values, 0.0)
    deviation = np.abs(finite - finite.mean(axis=0)).mean(axis=0)
    return np.where(np.ptp(finite, axis=0) > 0, deviation, STEADY_SPREAD)
