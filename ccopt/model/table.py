"""A small discrete distribution as the table of all its outcomes, which needs no sample."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .scenarios import Sampler, Source, is_scipy

MOST_OUTCOMES = 70_000  # a table this long is counted faster than a validation is drawn
NEGLECTED = 1e-16  # the most that an endless distribution's table leaves out, at each end


class Table(NamedTuple):
    """Every scenario, with its probability."""

    scenarios: Array
    probabilities: Array


def enumerate_outcomes(source: Source) -> Table | None:
    """The table of independent discrete SciPy distributions; None for others, or if it is long."""
    if not isinstance(source, Sampler):
        return None
    if "table" not in source._derived:
        parts = [_columns(part) for part in source._distributions]
        known = bool(parts) and all(parts)
        source._derived["table"] = _combine([c for part in parts for c in part]) if known else None
    return source._derived["table"]


def _columns(part: Any) -> list[Table]:
    """A table for each column of a distribution; none unless it is discrete and small."""
    family = getattr(part, "dist", part)
    if not (is_scipy(family, "rv_discrete") or is_scipy(part, "DiscreteDistribution")):
        return []
    if hasattr(family, "xk"):  # a table of the user's, perhaps shifted
        return [
            Table(family.xk - family.xk[0] + end, family.pk) for end in np.ravel(part.support()[0])
        ]
    # The ends are searched by doubling, since SciPy's own inverse is slow or wrong in a far tail.
    middle, reach = np.asarray(part.median()), 2.0 ** np.arange(math.log2(MOST_OUTCOMES))
    above = getattr(part, "sf", None) or part.ccdf
    for far in reach:
        if (above(middle + far) <= NEGLECTED).all() and (part.cdf(middle - far) <= NEGLECTED).all():
            break
    else:
        return []
    if middle.size > math.log2(MOST_OUTCOMES):
        return []
    values = middle + np.arange(-far, far + 1).reshape(-1, *[1] * middle.ndim)
    kept = (above(values - 1) > NEGLECTED) & (part.cdf(values) > NEGLECTED)
    columns = (a.reshape(len(values), -1).T for a in (values, part.pmf(values), kept))
    return [Table(own[rows], mass[rows]) for own, mass, rows in zip(*columns, strict=True)]


def _combine(columns: list[Table]) -> Table | None:
    columns = [
        Table(c.scenarios[c.probabilities > 0], c.probabilities[c.probabilities > 0])
        for c in columns
    ]
    if math.prod(len(column.scenarios) for column in columns) > MOST_OUTCOMES:
        return None
    grids = np.meshgrid(*(column.scenarios for column in columns), indexing="ij")
    weights = functools.reduce(np.multiply.outer, (column.probabilities for column in columns))
    return Table(np.column_stack([grid.ravel() for grid in grids]).astype(float), np.ravel(weights))
