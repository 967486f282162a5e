"""A quick look at a point's risk on the fitting sample, to see if it is worth a judge's time."""

import math

import numpy as np

from .._types import Array
from ..model.adapter import AdaptedRows
from ..model.scenarios import PROBE_SCENARIOS
from ..risk.validation import EXCLUDED_RISK
from .run import Run

SCREENED_FAILURES = 60  # expected in the scenarios that are looked at: they tell α from 2α
ROUNDING = 1e-7  # of a row's largest value; a smaller violation may be a solver's


def screened_risk(run: Run, x: Array, failures: float = SCREENED_FAILURES) -> float:
    """The largest share of a sample that fails, in units of its α."""
    worst = 0.0
    for chance, xi in zip(run.chance, run.draws.samples, strict=True):
        values = AdaptedRows(chance.rows).values(
            x, xi[: math.ceil(min(failures / chance.alpha, len(xi)))]
        )
        some = np.nan_to_num(values[:PROBE_SCENARIOS], posinf=0.0, neginf=0.0)
        size = np.abs(some).max(axis=0)
        allowed = ROUNDING * (size + size.max() * (np.ptp(some, axis=0) == 0)) + 1e-9
        count = np.count_nonzero(~(values <= allowed).all(axis=1))
        worst = max(worst, count / len(values) / max(chance.alpha, 3 / len(values)))
    return worst


def could_be_safe(run: Run, x: Array) -> bool:
    """Whether the sample leaves that open."""
    return screened_risk(run, x) <= EXCLUDED_RISK
