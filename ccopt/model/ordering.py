"""Puts recorded rows back in time order, since a shuffle would hide their dependence."""

from typing import Any

import numpy as np

from .._types import Array, Indices
from .dependence import longest_reach

SHUFFLED = (
    0.25  # labels that rise in at least this share of their steps, and fall too, are shuffled
)


def time_order(index: Any, data: Array) -> Indices | None:
    """What sorts the rows by their pandas index; None if they should stay as they are.

    Times are always followed. Other labels may mean anything, so only if they are unique, look
    shuffled, and put rows that are more alike next to each other.
    """
    if index is None or index.is_monotonic_increasing or index.is_monotonic_decreasing:
        return None
    times = _as_times(index)
    try:
        ranks = (index if times is None else times).factorize(sort=True)[0]
    except TypeError:  # labels of several kinds have no order
        return None
    order, steps = np.argsort(ranks, kind="stable"), np.diff(ranks)
    if times is not None:
        return order if steps.min() < 0 < steps.max() else None
    shuffled = index.is_unique and SHUFFLED < np.mean(steps > 0) < 1 - SHUFFLED
    return order if shuffled and longest_reach(data[order]) > longest_reach(data) else None


def _as_times(index: Any) -> Any:
    """The index if it is of times, or of their ISO texts; else None."""
    import pandas as pd

    if index.inferred_type.startswith(("period", "timedelta")):
        return index
    if not index.inferred_type.startswith(("date", "string")):
        return None
    times = pd.to_datetime(index, format="ISO8601", utc=True, errors="coerce")
    return None if times.hasnans else times
