"""Finds forecasts and actuals that are one period apart, as one table has periods' ends."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._types import Array, Indices, Mask
from ..exceptions import InputError
from ..io.series.series import Series
from .record import Record

# The errors shrink sharply if their standard deviation falls below this share...
_SHARPLY = 0.8
# ...and by this many standard errors, which chance does not reach among a hundred columns.
_BEYOND_CHANCE = 5.0
_FEWEST = 12  # periods; the errors of fewer may be equal by chance
_ENOUGH = 1000  # periods, spread over the table, from which chance matters no more
_ROUNDING = 1e-6  # MW


def check_lag(
    forecasts: Sequence[Series],
    actuals: Sequence[Series],
    record: Record,
    gather: Callable[[Series, Indices], Array],
) -> None:
    """Refuse a table whose times were only assumed to be starts, if they fit better as ends.

    `gather` gives a table's values in the record's columns, for the periods with these starts.
    """
    starts, observed = record.starts.astype(int), record.observed
    for series in (each for each in (*actuals, *forecasts) if each.assumed is not None):
        rows = observed[np.isin(starts[observed], series.starts)]
        if len(rows := rows[:: len(rows) // _ENOUGH + 1]) < _FEWEST:
            continue
        forecast, actual = record.forecast[rows], record.actual[rows]
        moved = gather(replace(series, starts=series.starts - (series.step or 0)), starts[rows])
        as_read, as_ends = (
            actual - forecast,
            moved - forecast if series in actuals else actual - moved,
        )
        both = np.isfinite(as_read + as_ends)
        count, before, after = both.sum(axis=0), _spread(as_read, both), _spread(as_ends, both)
        # Without a lag, the logarithm of their ratio has a standard error below 1 / √count.
        share = np.minimum(_SHARPLY, np.exp(-_BEYOND_CHANCE / np.sqrt(np.maximum(count, 1))))
        for at in np.flatnonzero((after + _ROUNDING < share * before) & (count >= _FEWEST))[:1]:
            raise InputError(
                f"{series.file}: the errors of {record.names[at]!r} have a standard deviation of "
                f"{before[at]:.3g} MW, but only {after[at]:.3g} MW if the times under "
                f"{series.assumed!r} are one period earlier; check --timezone, or "
                + series.roles.which_end(series.assumed or "")
            )


def _spread(errors: Array, rows: Mask) -> Array:
    count, known = np.maximum(rows.sum(axis=0), 1), np.where(rows, errors, 0.0)
    centred = np.where(rows, known - known.sum(axis=0) / count, 0.0)
    return np.asarray(np.sqrt((centred**2).sum(axis=0) / count))
