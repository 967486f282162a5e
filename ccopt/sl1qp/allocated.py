"""A chance constraint on rows that are affine in Gaussian scenarios, stated without a sample.

Scaled row j is normal, with mean μⱼ(x) and spread σⱼ(x). The quantile of the largest row is taken
to be the q at which

    Σ wⱼ Φ(−zⱼ) = α,   zⱼ = (q − μⱼ) / σⱼ.

zⱼ is the row's *safety factor*. The *overlap weight* wⱼ ≤ 1 is the part of its failures that counts
as its own, since rows can fail together. With the right weights this is exact.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtri

from .._types import Array, Matrix
from ..risk.affine import AffineRows
from .allocation import AllocatedLevel, Allocation
from .constraint import Constraint, Iterate, Level

LEAST_SPREAD = 0.01  # added in quadrature to a scaled row's spread, to keep it smooth at zero
FAR_ROWS_RISK = 1e-6  # of α; far rows with less risk in all are not worth telling apart


@dataclass(frozen=True, eq=False, kw_only=True)
class AllocatedConstraint(Constraint):
    """q(x) ≤ t. Its `xi` is not used: each row is linearised where it is most likely to fail."""

    gaussian: AffineRows
    overlap: Array
    offset: Array
    """Where a row fails *alone*, against its design point: (rows, rank). It makes the gradient that
    of the joint risk, which also falls when rows turn to fail together."""
    axes: Array
    """For each row, orthonormal directions of standard normal space that span all that x can change
    of its dependence on the scenario, padded with zeros: (rows, axes, rank)."""

    def evaluate(self, x: Array) -> AllocatedLevel | None:
        """q at x, or None where a row is not finite."""
        mean, factor = self.gaussian.standard(x)
        mean, factor = mean[self.included] / self.scale, factor[self.included] / self.scale[:, None]
        mean = mean + np.einsum("ij,ij->i", factor, self.offset)
        spread = np.sqrt(np.einsum("ij,ij->i", factor, factor) + LEAST_SPREAD**2)
        if not np.isfinite(mean + spread).all():
            return None
        logs = np.log(self.overlap / self.alpha)

        def excess(q: float) -> float:
            return float(np.logaddexp.reduce(logs + log_ndtr((mean - q) / spread)))

        high = (mean - spread * ndtri(self.alpha / (2 * self.overlap.sum()))).max()
        low = (mean - 10 * spread).min()
        if not excess(high) < 0 < excess(low):  # rounding has swamped the spreads
            return None
        value = brentq(excess, low, high, xtol=1e-12)
        return AllocatedLevel(value, factor, spread, (value - mean) / spread)

    def model(self, at: Iterate) -> Allocation:
        """Its part of the subproblem."""
        return Allocation(self, at)

    def near_jacobian(self, x: Array, level: Level) -> tuple[Matrix, Matrix | None]:
        """The gradient of each row at its design point."""
        assert isinstance(level, AllocatedLevel)
        return self.jacobian_at(x, self.design_points(level), np.arange(len(self.included)))

    @property
    def safe_factor(self) -> float:
        """The safety factor beyond which all rows together have a negligible risk."""
        return float(-ndtri(FAR_ROWS_RISK * self.alpha / len(self.included)))

    def design_points(self, level: AllocatedLevel) -> Array:
        """For each row, the likeliest scenario in which it reaches q; or a nearer one, if safe."""
        reach = level.safety.clip(0, self.safe_factor) / level.spread
        return self.gaussian.scenarios(reach[:, None] * level.factor + self.offset)
