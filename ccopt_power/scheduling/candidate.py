"""A plan for each of some tied periods: its cost, and its validated figures."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ccopt import Status

from .. import columns as col
from .._types import Array
from ..budget import Budget
from ..formulations.multi_period_solution import MultiPeriodSolution
from ..grid.fingerprint import fingerprint
from ..grid.horizon import Horizon
from ..plan import Plan
from ..policy.outcome import expected_cost
from ..policy.policy import Policy
from ..records import Table
from ..results.describe import describe
from ..results.dispatch import Dispatch
from ..results.ties import (
    broken_sum,
    broken_tie,
    by_row,
    storage_costs,
    storage_table,
    sum_table,
    sum_values,
)
from ..study import Study


@dataclass(frozen=True, eq=False)
class Outcome:
    """How the solve of a horizon ended."""

    periods: tuple[Dispatch, ...] = ()
    nominal_costs: Sequence[float | None] = ()
    sums: Table = field(default_factory=dict)
    failure: Plan | None = None
    """What went wrong with the horizon as a whole, in its status and its message."""
    status: Array | None = None
    """Of the units that can be switched, as in `Commitment`."""
    nominal_starts: float = 0.0
    """The cost of the starts and stops that go with the nominal costs."""
    gaps: tuple[float, float] | None = None
    """If the status was chosen, the MIP's gap; and that of the one without errors."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """Each period's plan, in a study without storage, and the joint answer that sets storage."""

    horizon: Horizon
    studies: list[Study]
    plans: list[Plan]
    joint: MultiPeriodSolution

    def policy(self, period: int) -> Policy:
        """A period's policy."""
        policy = self.plans[period].policy
        assert policy is not None
        return policy

    def with_storage(self, period: int) -> Study:
        """A period's study, with what storage feeds it."""
        return self.studies[period].fed(self.joint.fed[period])

    def following(self, joint: MultiPeriodSolution, policies: list[Policy]) -> "Candidate":
        """The same with these policies, but with the outputs, storage and prices of `joint`."""
        plans = [
            joint.priced(replace(plan, policy=replace(policies[k], output=joint.outputs[k])), k)
            for k, plan in enumerate(self.plans)
        ]
        return replace(self, plans=plans, joint=joint)

    def cost(self) -> float:
        """The expected cost of the horizon."""
        costs = [expected_cost(s.moments, self.policy(k)) for k, s in enumerate(self.studies)]
        return float(
            self.horizon.weights @ (storage_costs(self.horizon, self.joint.storage) + costs)
        )

    def keeps_sums(self) -> bool:
        """Whether each of the horizon's sums is within its limits."""
        expected = np.array([study.grid.fixed_output for study in self.studies])
        for period, study in enumerate(self.studies):
            expected[period, study.grid.units] = self.policy(period).output
            expected[period] = self._with_mean(period, expected[period])
        values = sum_values(self.horizon, expected, self.joint.storage)
        return broken_sum(self.horizon, values.tolist()) is None

    def dispatch(self, period: int, budget: Budget, nominal_cost: float) -> Dispatch:
        """A period, validated. `budget` is what its own solves spent."""
        plan, case = self.plans[period], self.studies[period].grid.case
        if not self.horizon.weights[period]:  # its cost does not count, so nothing has a price
            plan = replace(plan, balance_prices=None)
        dispatch = describe(self.with_storage(period), plan, budget)
        assert dispatch.expected_cost is not None
        extra = storage_costs(self.horizon, self.joint.storage)[period]
        return replace(
            dispatch,
            fingerprint=fingerprint(case),
            expected_cost=dispatch.expected_cost + float(extra),
            nominal_cost=nominal_cost,
            buses=dispatch.buses | {"load_mw": case.bus[:, col.PD].tolist()},
            storage=storage_table(self.horizon, self.joint.storage, period),
        )

    def check_ties(self, periods: list[Dispatch]) -> Outcome:
        """The outcome, once every tie is checked on the figures that it reports."""
        horizon, flows, grid = self.horizon, self.joint.storage, self.studies[0].grid
        expected = np.array([self._expected(*pair) for pair in enumerate(periods)])
        sums = sum_table(horizon, expected, flows, self.joint.sum_prices)
        ranges, failure = self.policy(0).bought is not None, None
        if broken := broken_tie(horizon, grid, periods, flows, sums, ranges=ranges):
            message = (
                f"the best schedule found does not keep {broken}. That does not prove that none can"
            )
            failure = Plan(status=Status.LOCALLY_INFEASIBLE, message=message)
        return Outcome(tuple(periods), [each.nominal_cost for each in periods], sums, failure)

    def _expected(self, period: int, dispatch: Dispatch) -> Array:
        """The mean output in each row of the grid."""
        return self._with_mean(period, by_row(dispatch, self.studies[period].grid)[0])

    def _with_mean(self, period: int, output: Array) -> Array:
        study, share, expected = self.studies[period], self.policy(period).share, output.copy()
        if study.method.function:
            mass, mean, _ = study.moments.sides(len(share), study.moments.unit_area)
            expected[study.grid.units] += (mass * mean * share).sum(axis=0)
        return expected
