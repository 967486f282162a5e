"""What the fits and the improvements share about discrete scenarios."""

import numpy as np

from .._types import Array
from ..sl1qp.state import Point, SampledProblem

ATOM_INSET = 1e-6  # in spreads; keeps rounding on the safe side of an atom
ATOM_RANGE = 20  # the most units that a row's values span: more than a Gaussian sample's do


def has_atoms(problem: SampledProblem, point: Point) -> bool:
    """Whether most weighted scenarios tie with another.

    Nonlinear rows also tie where they saturate, so their scenarios must be discrete themselves.
    """
    return any(
        _mostly_repeats(level.maxima[level.quantile.window])
        and (constraint.rows.linear or _mostly_repeats(constraint.xi[level.quantile.window]))
        for constraint, level in problem.quantiles(point)
    )


def _mostly_repeats(values: Array) -> bool:
    return 2 * len(np.unique(values)) < values.size


def in_steps(problem: SampledProblem, x: Array) -> SampledProblem:
    """The rows in units that suit a QP. With a rare atom, a spread is far below the step to it."""
    ranges = (
        np.ptp(c.rows.defined(x, c.xi)[1], axis=0)[c.included] / c.scale for c in problem.chance
    )
    pairs = zip(problem.chance, ranges, strict=True)
    return problem.with_row_scales([c.scale * np.fmax(r / ATOM_RANGE, 1) for c, r in pairs])
