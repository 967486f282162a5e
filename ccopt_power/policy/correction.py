"""Corrects the Gaussian risk of linear pieces to that of the limits that bend."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._types import Array, Mask
from ..errors.model import OUT_OF_REACH
from ..grid.limits import Limits
from ..tolerances import TOLERANCE
from .fixed_rows import NO_DECISION, ExactRows, FixedRows
from .policy import Loading, Policy

_BLOCK_ENTRIES = 4_000_000
_NEGLIGIBLE = 1e-4  # of α: a risk that pieces may misjudge, far within any interval
_CORRECTION_ERROR = 1e-3  # the standard error to aim at, as a share of α
_MOST_CORRECTING = 400_000  # draws, for the time's sake
_AT_RISK = 5.0  # spreads, beyond which a limit would not fail in those draws


class Pieces(NamedTuple):
    """Gaussian rows, some of which are pieces of limits that bend.

    Linear rows can be measured far more closely than the rule can. So the rule's risk is theirs,
    plus the difference between the two in a plain sample.
    """

    rows: FixedRows
    at_risk: Mask
    """Which of all the rows these are."""
    draws: int

    @classmethod
    def of(cls, loading: Loading, policy: Policy, limits: Limits, alpha: float) -> "Pieces | None":
        """None if the pieces are as good as exact."""
        if not (bends := loading.moments.grid.bending(limits)).any():
            return None
        slices, pieces, misjudged = loading.slices(OUT_OF_REACH), limits[bends], 0.0 * bends
        residual = loading.moments.residual_bound(pieces)
        both = slices.excess(pieces), slices.stated_excess(pieces)
        misjudged[bends] = np.abs(np.subtract(*(slices.risks(e, residual) for e in both))).sum(1)
        if misjudged.sum() <= _NEGLIGIBLE * alpha:
            return None
        at_risk = (misjudged > ndtr(-_AT_RISK)) | (loading.excess(limits, _AT_RISK) > 0)
        draws = min(misjudged.sum() / (_CORRECTION_ERROR * alpha) ** 2, _MOST_CORRECTING)
        return cls(FixedRows(loading, limits[at_risk], policy), at_risk, math.ceil(draws))

    def correction(self, rng: np.random.Generator) -> tuple[float, float]:
        """The risk that the rule adds, and its standard error."""
        source, exact = self.rows.scenarios(), ExactRows(self.rows)
        step, added, differing = 1 + _BLOCK_ENTRIES // len(self.rows.limits), 0, 0
        for done in range(0, self.draws, step):
            xi = source(rng, min(step, self.draws - done))
            true, stated = (r.values(NO_DECISION, xi) > TOLERANCE for r in (exact, self.rows))
            change = 1 * true.any(axis=1) - stated.any(axis=1)
            added, differing = added + change.sum(), differing + int(np.count_nonzero(change))
        return added / self.draws, math.sqrt(differing + 1) / self.draws

    def row_probabilities(self, of_pieces: Array) -> Array:
        """That each of all the rows fails under the rule, given the same for the pieces."""
        limits, moments, corrected = self.rows.limits, self.rows.moments, of_pieces.copy()
        bends = moments.grid.bending(limits)
        exact = self.rows.loading.bends.probabilities(
            limits[bends], moments.residual(limits[bends])
        )
        corrected[np.flatnonzero(self.at_risk)[bends]] = exact
        return corrected
