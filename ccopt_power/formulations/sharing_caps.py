"""The block by which the multi-period model chooses a period's caps, along with its factors.

The errors stay those under the old caps. A plant gives its old planned output, plus what its new
cap gains on average. Where a limit is at risk, the plant gains more or less than that, and
the difference is added to the limit's margin.
"""

import numpy as np

from .. import columns as col
from .._types import Array, Indices, totals
from ..grid.limits import Limits
from .linearised import Linearised
from .model import Model, Solution, Term

_STEPS = np.array([-3.0, -1.2, -0.3, 0.0, 0.3, 1.2, 3.0])
"""From the old cap to those that are mixed, in the radius times the spread of the outcomes."""
_BEYOND_CAP = 0.3
"""The weight of what the old caps cut off, in ranking outcomes. Without it many would tie."""


class CapsBlock:
    """Each plant's cap is a mixture of a few."""

    def __init__(
        self,
        model: Model,
        period: int,
        about: Linearised,
        limits: Limits,
        ends: Indices,
        weight: float,
    ) -> None:
        """`ends` are the variables of each area's R↑ and R↓."""
        forecast, grid = about.study.forecast, about.study.grid
        assert forecast is not None and about.caps is not None
        self._about, self._forecast, self._planned = about, forecast, forecast.planned(about.caps)
        self._outcomes = outcomes = about.outcomes[:, : len(about.caps)]
        self.buses = grid.network.positions(grid.case.gen[forecast.rows, col.GEN_BUS])
        self.area = about.moments.meter_area[grid.branches + forecast.rows]
        highest = outcomes.max(axis=0).clip(min=0)
        self._old = old = np.minimum(about.caps, highest)
        near = old + np.outer(_STEPS, about.radius * outcomes.std(axis=0))
        caps = np.vstack([near, 0 * old, old / 2, forecast.planned(near[-1])])
        self._caps = np.sort(caps.clip(0, highest), axis=0)
        self._gain = self._gains(outcomes)

        self._mix = mix = model.add_variables(("caps", period), caps.shape, 0.0, 1.0, scale=1.0)
        gained = model.add_variables(("gained", period), len(old), *self._gain[[0, -1]])
        terms = [(1.0, gained), *zip(-self._gain, mix, strict=True)]
        model.add_constraints(("gained", period), terms, 0 * old, 0)
        self.supply: Term = 1.0 * (grid.islands[:, None] == grid.network.island[self.buses]), gained
        """What that gives each of the grid's islands."""
        model.add_terms(("balance", period), [self.supply])
        model.add_terms(("limits", period), [(grid.shift_factors(limits, self.buses), gained)])
        model.add_cost(gained, weight * forecast.costs.marginal(self._planned))
        one = model.unit + 0 * old
        model.add_constraints(("one cap", period), [(model.unit, m) for m in mix], one, one)

        # The set points are the outputs at zero error under the new caps: within the interval.
        shift = forecast.planned(self._caps) - self._planned - self._gain
        for way, sign in enumerate((1.0, -1.0)):
            name = "zero within", period, way
            model.add_constraints(name, [(1.0, ends[way])], about.moments.least_reserve, np.inf)
            model.add_terms(name, list(zip(sign * shift, mix, strict=True)), self.area)

    def _gains(self, outcomes: Array) -> Array:
        """What each of the caps gives more than the old one, on average: (caps, plants)."""
        old = np.minimum(outcomes, self._old).mean(axis=0)
        return np.array([np.minimum(outcomes, cap).mean(axis=0) for cap in self._caps]) - old

    def margins(self, strays: Array, loading: Array) -> Term:
        """What the caps add to the margins of some quantities.

        `strays` has those in each outcome, and `loading` what a MW more from each plant adds.
        """
        ranks = strays + _BEYOND_CAP * loading @ (self._outcomes - self._old).clip(min=0).T
        count = max(int(self._about.target * len(self._outcomes)), 1)
        worst = np.argpartition(-ranks, count - 1, axis=1)[:, :count]
        added = [
            own * (self._gains(self._outcomes[rows]) - self._gain)
            for own, rows in zip(loading, worst, strict=True)
        ]
        return np.reshape(added, (len(strays), self._mix.size)), self._mix.ravel()

    def read(self, solution: Solution, output: Array) -> tuple[Array, Array]:
        """Every uncertain plant's cap, and how far each area's Ω is above the model's.

        The plants' entries in `output`, which is by flexible unit, become their planned outputs.
        """
        forecast, units = self._forecast, self._about.study.grid.units
        gained = (solution.x[self._mix] * self._gain).sum(axis=0)
        caps = np.array([*map(np.interp, gained, self._gain.T, self._caps.T)])
        planned = forecast.planned(caps)
        output[np.isin(units, forecast.rows)] = planned[np.isin(forecast.rows, units)]
        return caps, totals(self.area, planned - self._planned - gained, len(self._about.interval))
