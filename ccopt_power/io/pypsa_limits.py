"""Limits in a PyPSA network. They may be infinite, and may cross by rounding, as in `optimize`."""

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from .frames import Elements

_ROUNDING = 1e-6  # MW or MWh, a little above the tolerance of PyPSA's solvers
SHARE_ROUNDING = 1e-9  # the same for a share of a size, or any other number of order one


def times(shares: Array, sizes: Array) -> Array:
    """The product, in which zero outweighs infinity."""
    return np.where(sizes == 0, 0.0, shares) * np.where(shares == 0, 0.0, sizes)


def stated(table: Elements, column: str, needed: ArrayLike = True) -> Array:
    """A column that may be infinite, but has a value where it is `needed`; zero in other gaps."""
    values = table.numbers(column)
    table.refuse(np.isnan(values) & np.asarray(needed), f"{column} is missing")
    return np.where(np.isnan(values) | np.isinf(values) & ~np.asarray(needed), 0.0, values)


def settled(values: Array) -> Array:
    """The values, with zero for any that only rounding took below it."""
    return np.where((values < 0) & (values >= -SHARE_ROUNDING), 0.0, values)


def not_negative(table: Elements, column: str) -> Array:
    """A column that has a value from zero to infinity."""
    values = settled(stated(table, column))
    table.refuse(values < 0, f"{column} is negative")
    return values


def ordered(
    table: Elements, least: Array, most: Array, cause: str, needed: ArrayLike = True
) -> tuple[Array, Array]:
    """Two limits. Where rounding has crossed them, both become the one nearer to zero."""
    nearer = _nearer_zero(least, most)
    crossed = least > most + _ROUNDING + SHARE_ROUNDING * np.abs(np.nan_to_num(nearer))
    table.refuse(crossed & np.asarray(needed), cause)
    mended = (least > most) & ~crossed
    return np.where(mended, nearer, least), np.where(mended, nearer, most)


def sized_range(table: Elements, letter: str, needed: ArrayLike = True) -> tuple[Array, Array]:
    """`p_min_pu` and `p_max_pu` times `p_nom`; or the same for the letter `e`."""
    low, high, size = f"{letter}_min_pu", f"{letter}_max_pu", f"{letter}_nom"
    lowest, highest = (stated(table, name, needed) for name in (low, high))
    # The shares are mended first, since a large size would make much of their rounding.
    close = (lowest > highest) & (lowest <= highest + SHARE_ROUNDING)
    shares = np.where(close, _nearer_zero(lowest, highest), [lowest, highest])
    least, most = times(shares, settled(stated(table, size, needed)))
    endless = (least == np.inf) | (most == -np.inf)
    table.refuse(endless, f"{low}, {high} and {size} leave no finite value")
    return ordered(table, least, most, f"{low} is above {high}, or {size} is negative", needed)


def pinned(
    table: Elements,
    column: str,
    least: Array | float,
    most: Array | float,
    needed: ArrayLike = True,
) -> Array:
    """The least and the most, which are both the column's set point wherever it has one."""
    fixed = table.numbers(column)
    outside = (fixed < least - _ROUNDING) | (fixed > most + _ROUNDING) | np.isinf(fixed)
    table.refuse(outside & np.asarray(needed), f"{column} is outside its limits")
    return np.array([np.where(np.isnan(fixed), end, fixed) for end in (least, most)])


def _nearer_zero(first: Array, second: Array) -> Array:
    return np.where(np.abs(first) < np.abs(second), first, second)
