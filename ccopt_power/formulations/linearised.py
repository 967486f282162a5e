"""A period's policy as the point about which the multi-period model is linear, and its risks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from .._types import Array, Indices, Mask
from ..errors.flow_moments import FlowMoments
from ..grid.limits import Limits
from ..policy.policy import Loading, Policy
from ..study import Study

LEVELS = np.array([1e-3, 0.01, 0.04, 0.1, 0.2, 0.33, 0.5, 0.7, 0.85, 1.0])
"""The shares of a period's risk between which a limit's margin is interpolated. The first counts as
none."""
FAR_LEVEL = 0.02
"""The share of the risk to which each limit is held that was not near."""
_DRAWS = 20_000  # of errors that are not Gaussian
_BLOCK = 40  # limits whose values in that sample are held at a time


@dataclass(frozen=True, eq=False, kw_only=True)
class Linearised:
    """The policy about which a period is linearised, and what is asked of the next."""

    study: Study
    moments: FlowMoments
    """With the errors as the caps leave them."""
    policy: Policy
    caps: Array | None
    """Of the uncertain plants."""
    interval: Array
    """Each area's R↑ and R↓, above zero: (areas, 2)."""
    status: Array
    """Of each generator."""
    near: Indices
    """The keys of limits that count as near, however far they are now."""
    target: float
    """The risk to aim at."""
    allowed: float = 0.0
    """The most that the risks may add up to. It is above the target where failures coincide."""
    sharers: Mask
    """The flexible units that may take part."""
    radius: float = 1.0
    """In spreads of Ω, how far the interval's middle may move."""
    cushion: float = 0.0
    """The spreads to add to every margin, for what the linear model misses."""
    lack_price: float = 1.0
    """In typical prices, of each MW by which the margins fall short."""

    @cached_property
    def loading(self) -> Loading:
        """The policy's."""
        return Loading(self.moments, self.policy)

    @cached_property
    def levels(self) -> Array:
        """`LEVELS` as probabilities."""
        return LEVELS * self.target

    @property
    def chooses_caps(self) -> bool:
        """Only the default method does."""
        return self.study.may_cap and self.study.settings.method == "quantile"

    @property
    def outcomes(self) -> Array:
        """Those of the period's forecast that `sample` is made from."""
        assert self.study.forecast is not None
        return self.study.forecast.fitted[:_DRAWS]

    @cached_property
    def sample(self) -> Array:
        """Errors to fit to: (N, buses with errors)."""
        if (forecast := self.study.forecast) is None or self.caps is None:
            return self.moments.errors.draw(_DRAWS, np.random.default_rng(self.study.settings.seed))
        errors = forecast.column_errors(self.outcomes, self.caps, forecast.planned(self.caps))
        return errors @ forecast.placing.T

    def tails(self, levels: Array) -> Array:
        """The R↑ and R↓ that are each exceeded with these probabilities: (2, areas, levels)."""
        ends = [[t.quantile(1 - levels), -t.quantile(levels)] for t in self.moments.errors.totals]
        return np.swapaxes(ends, 0, 1)

    def response(self, limits: Limits) -> Array:
        """What the units add to each limit for a MW of Ω, on the side that Ω's mean is on."""
        response, mean = limits.of(self.loading.response), self.moments.mean
        return np.where(mean[self.moments.area(limits)] > 0, response[:, -1], response[:, 0])

    def of_errors(self, limits: Limits) -> Array:
        """What the errors' mean itself adds to each limit."""
        moments = self.moments
        mean = moments.mean[moments.area(limits)]
        return -limits.of(moments.offset) - limits.of(moments.slope) * mean

    def shift(self, limits: Limits) -> Array:
        """The same with the units' answer to it."""
        mean = self.moments.mean[self.moments.area(limits)]
        return self.of_errors(limits) + self.response(limits) * mean

    def slack(self, limits: Limits) -> Array:
        """The MW that the policy keeps clear of each limit at the errors' mean."""
        slack = limits.bound - limits.of(self.loading.at_zero) - self.shift(limits)
        return slack - self.study.grid.pickup_room(limits) @ (1 - self.status)

    def swing(self, limits: Limits) -> Array:
        """The spread that Ω gives each limit, on the side on which it loads it more."""
        swing = limits.of(self.loading.swing)
        return np.maximum(swing[:, -1], -swing[:, 0]).clip(min=0)

    def far_margin(self, limits: Limits) -> Array:
        """What a limit that is not near keeps clear at the errors' mean."""
        spread = np.hypot(self.swing(limits), self.moments.residual_bound(limits))
        return -ndtri(FAR_LEVEL * self.target) * spread

    def strays(self, limits: Limits) -> Array:
        """How far each limit is above its value at the errors' mean, in a sample: (limits, N)."""
        moments, response = self.moments, limits.of(self.loading.response)
        total = (moments.errors.summing @ self.sample.T)[moments.area(limits)]
        moved = np.where(total > 0, response[:, -1:], response[:, :1]) * total
        return moved - moments.noise(limits) @ self.sample.T - self.shift(limits)[:, None]

    def margins(self, limits: Limits, spread: Array) -> Array:
        """The slack that gives limits of this `spread` each level of risk: (limits, levels)."""
        if self.moments.errors.gaussian or not limits:
            return np.outer(spread, -ndtri(self.levels))
        return np.quantile(self.strays(limits), 1 - self.levels, axis=1).T

    def summed_risk(self, interval: Array) -> float:
        """The policy's risks with this interval, added up as the block does."""
        moments, ends = self.moments, zip(self.moments.errors.totals, interval, strict=True)
        risk = sum(total.above(up) + 1 - total.above(-down - 1e-9) for total, (up, down) in ends)
        near = self.loading.near(float(-ndtri(self.levels[0])))
        near = moments.distinct(near[~moments.only_total(near)])
        if moments.errors.gaussian or not near:
            spread = np.hypot(self.swing(near), moments.residual(near))
            return float(risk + ndtr(-self.slack(near) / spread).sum())
        parts = (near[k : k + _BLOCK] for k in range(0, len(near), _BLOCK))
        failures = sum((self.strays(part) > self.slack(part)[:, None]).sum() for part in parts)
        return float(risk + failures / len(self.sample))
