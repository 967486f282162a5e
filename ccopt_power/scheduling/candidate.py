"""A plan for each of some tied periods: its cost, and its validated figures."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import columns as col
from .._types import Array, totals
from ..formulations.margins import JointSolution
from ..formulations.study import Plan, Study
from ..grid.fingerprint import fingerprint
from ..grid.horizon import Horizon
from ..methods.multi_period import stored
from ..policy.outcome import expected_cost
from ..policy.policy import Policy
from ..registry import METHODS
from ..results.describe import describe
from ..results.dispatch import Dispatch
from ..results.ties import broken_tie, by_row, storage_costs, storage_table, sum_table, sum_values


@dataclass(frozen=True, eq=False)
class Candidate:
    """Each period's plan, in a study without storage, and the joint answer that sets storage."""

    horizon: Horizon
    studies: list[Study]
    plans: list[Plan]
    joint: JointSolution

    def policy(self, period: int) -> Policy:
        """A period's policy."""
        policy = self.plans[period].policy
        assert policy is not None
        return policy

    def factors(self, period: int) -> Array:
        """A period's participation factor in each row of the grid; the mean, if there are two."""
        grid = self.studies[period].grid
        return totals(grid.units, self.policy(period).share.mean(axis=0), len(grid.running))

    def stored(self, period: int) -> Study:
        """A period's study, with what storage feeds it."""
        return stored(self.horizon, self.studies[period], self.joint, period)

    def cost(self) -> float:
        """The expected cost of the horizon."""
        costs = [expected_cost(s.moments, self.policy(k)) for k, s in enumerate(self.studies)]
        return float(
            self.horizon.weights @ (storage_costs(self.horizon, self.joint.storage) + costs)
        )

    def sum_values(self) -> Array:
        """The value of each of the horizon's sums."""
        expected = np.array([study.grid.fixed_output for study in self.studies])
        for period, study in enumerate(self.studies):
            expected[period, study.grid.units] = self.policy(period).output
            expected[period] = self._with_mean(period, expected[period])
        return sum_values(self.horizon, expected, self.joint.storage)

    def dispatch(self, period: int, errors: str | None, nominal_cost: float) -> Dispatch:
        """A period, validated under the errors that have these words."""
        plan, case = self.plans[period], self.studies[period].grid.case
        if not self.horizon.weights[period]:  # its cost does not count, so nothing has a price
            plan = replace(plan, balance_prices=None)
        found = describe(self.stored(period), plan, errors)
        assert found.expected_cost is not None
        extra = storage_costs(self.horizon, self.joint.storage)[period]
        return replace(
            found,
            fingerprint=fingerprint(case),
            expected_cost=found.expected_cost + float(extra),
            nominal_cost=nominal_cost,
            buses=found.buses | {"load_mw": case.bus[:, col.PD].tolist()},
            storage=storage_table(self.horizon, self.joint.storage, period),
        )

    def checked(self, periods: list[Dispatch]) -> dict[str, Any]:
        """The fields of a schedule, once every tie is checked on the figures that it reports."""
        horizon, flows, grid = self.horizon, self.joint.storage, self.studies[0].grid
        expected = np.array([self._expected(*pair) for pair in enumerate(periods)])
        sums = sum_table(horizon, expected, flows, self.joint.sum_prices)
        fields: dict[str, Any] = {"periods": tuple(periods), "sums": sums}
        ranges = self.policy(0).bought is not None
        if broken := broken_tie(horizon, grid, periods, flows, sums, ranges=ranges):
            message = (
                f"the best schedule found does not keep {broken}. That does not prove that none can"
            )
            fields |= {"status": "not_found", "message": message}
        return fields

    def _expected(self, period: int, found: Dispatch) -> Array:
        """The mean output in each row of the grid."""
        return self._with_mean(period, by_row(found, self.studies[period].grid)[0])

    def _with_mean(self, period: int, output: Array) -> Array:
        study, share, expected = self.studies[period], self.policy(period).share, output.copy()
        if METHODS[study.settings.method].function:
            mass, mean, _ = study.moments.sides(len(share), study.moments.unit_area)
            expected[study.grid.units] += (mass * mean * share).sum(axis=0)
        return expected
