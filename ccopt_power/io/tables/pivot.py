"""The rows of a long table that share a time."""

from collections.abc import Sequence

import numpy as np

from ..._types import Array, Indices


def combine(codes: Sequence[Indices]) -> Indices:
    """Number the distinct combinations of some columns' codes, in the order of their first rows."""
    import pandas as pd

    combined = codes[0] if len(codes) > 1 else pd.factorize(codes[0])[0]
    for more in codes[1:]:
        combined = pd.factorize(combined * (int(more.max()) + 1) + more)[0]
    return np.asarray(combined)


def first_rows(codes: Indices) -> Indices:
    """The first row of each combination that `combine` numbered."""
    highest = np.maximum.accumulate(codes)
    return np.searchsorted(highest, np.arange(highest[-1] + 1))


def occurrences(times: Indices, names: Indices) -> tuple[Indices, Indices] | None:
    """For each row, how many earlier rows have its time and name, and how many have in all.

    None if no two rows have the same.
    """
    import pandas as pd

    seen = np.zeros((int(times.max()) + 1, int(names.max()) + 1), dtype=bool)
    seen[times, names] = True
    if np.count_nonzero(seen) == len(times):
        return None
    slots = times * seen.shape[1] + names
    counts = np.bincount(slots)
    total, earlier = counts[slots], np.zeros_like(slots)
    repeated = pd.Series(slots[total > 1])
    earlier[total > 1] = repeated.groupby(repeated).cumcount()
    return earlier, total


def pivot(times: Indices, names: Indices, values: Array, width: int) -> Array:
    """A row for each time and a column for each name, with NaN where there is no value.

    `DataFrame.pivot` would find the codes again, which takes longer than reading the file.
    """
    wide = np.full((int(times.max()) + 1, width), np.nan, order="F")
    wide[times, names] = values
    return wide
