"""Tied periods: one QP sets what ties them, and each period is then solved for its own risk.

1. The multi-period QP without errors gives the nominal cost, or names what cannot be met.
2. With guessed margins and reserve, it gives a first schedule of storage and ramps.
3. Each period is solved by the chosen method, with storage fixed and within its neighbours' ramps.
4. The QP moves every output and all storage again, with each period's factors fixed and its risky
   limits as far away as before, or nearer if it has risk to spare.

Steps 3 and 4 repeat while step 4 gains much. With sums, they repeat in a search for their prices.
"""

import numpy as np

from ccopt import Status
from ccopt.tuning import Incumbent

from .._types import Array
from ..budget import Budget
from ..exceptions import InputError
from ..formulations.margins import Margins
from ..formulations.multi_period import MultiPeriodSolution
from ..grid.horizon import Horizon
from ..methods.caps import curtail
from ..methods.choice import meets_target
from ..methods.margins import (
    GUESSED_RISKS,
    initial_margins,
    own_margins,
    shrink_reserve,
    spare_risk,
)
from ..methods.multi_period import MultiPeriodQP
from ..methods.skip_insecure import first_choice
from ..plan import Plan
from ..results.ties import storage_costs
from ..study import Study
from ..tolerances import GAP
from .candidate import Candidate, Outcome
from .infeasibility import explain_failure, out_of_reach
from .period import nominal_plan, solve_period
from .prices import SumPrices

_GUESSES = 8
"""The most first schedules to try. Each may mend another period, and takes a multi-period QP."""
_ROUNDS = 4
"""The most times that the periods are solved."""
_PRICE_ROUNDS = 8
"""The same in search of the sums' prices."""
_ROUND_GAIN = 0.1
"""They are solved again while moving them together gains this share of the premium."""


class Decomposition:
    """The four steps above."""

    def __init__(self, horizon: Horizon, studies: list[Study], budget: Budget) -> None:
        self._horizon, self._budget = horizon, budget
        self._parts = [budget.part() for _ in studies]
        """What each period spends. The QPs of all periods together count towards the first."""
        _require_connected(horizon, studies[0])
        with budget.phase("nominal", "solving all periods without errors"):
            self._studies = [first_choice(*pair) for pair in zip(studies, self._parts, strict=True)]
        self._qp = MultiPeriodQP(horizon, self._studies, self._parts[0])

    def solve(self) -> Outcome:
        """The validated periods, or why there are none."""
        horizon, studies = self._horizon, self._studies
        with self._budget.phase("nominal"):
            if any(study.grid.bends for study in studies):  # it chooses the first pieces
                self._qp.solve([Margins(study.without_stops()) for study in studies])
            joint = self._qp.solve([Margins(study) for study in studies])
        if joint is None or joint.obstacles:
            return Outcome(failure=explain_failure(horizon, studies, self._budget, joint))
        cheapest = self._qp.cycling or joint
        self._nominal_costs = storage_costs(horizon, cheapest.storage) + [
            study.grid.costs.at(output) + study.grid.fixed_cost
            for study, output in zip(studies, cheapest.outputs, strict=True)
        ]
        plans = [nominal_plan(study, joint, period) for period, study in enumerate(studies)]
        if studies[0].method.function is None:
            capped, plans = map(list, zip(*map(curtail, studies, plans), strict=True))
            return self._validate(Candidate(horizon, capped, plans, joint))
        first = self._first_candidate(Candidate(horizon, studies, plans, joint))
        if isinstance(first, Plan):
            return Outcome(nominal_costs=self._nominal_costs.tolist(), failure=first)
        return self._validate(self._price_sums(first) if horizon.sums else self._improve(first))

    def _first_candidate(self, nominal: Candidate) -> Candidate | Plan:
        """Steps 2 and 3, with wider margins wherever a period misses its target; or the failure."""
        horizon, studies, budget = self._horizon, self._studies, self._budget
        misses, order, failure = [0] * len(studies), list(range(len(studies))), None
        for _ in range(_GUESSES):
            with budget.phase("together", "solving all periods with margins"):
                policies = map(nominal.policy, range(len(studies)))
                joint = self._qp.solve(list(map(initial_margins, studies, policies, misses)))
            if joint is None or joint.obstacles:
                break
            if isinstance(swept := self._solve_periods(joint, order), Candidate):
                return swept
            period, cause = swept
            time, study = horizon.times[period], studies[period]
            if not misses[period] and (proof := out_of_reach(horizon, study, budget, period)):
                message = f"in the period {time}, whatever the other periods do, {proof}"
                return Plan(status=Status.INFEASIBLE, message=message)
            message = (
                "no schedule was found, which does not prove that there is none. In the period "
                f"{time}, {_left_with(horizon)}, {cause}"
            )
            failure = Plan(status=Status.LOCALLY_INFEASIBLE, message=message)
            misses[period] += 1
            if misses[period] == len(GUESSED_RISKS) or budget.expired:
                break
            # That period goes first, so that it has the first claim on the ramps, and fails early.
            order = [period, *(k for k in order if k != period)]
        return failure or budget.qp_failure()

    def _solve_periods(
        self,
        joint: MultiPeriodSolution,
        order: list[int],
        earlier: Candidate | None = None,
        factors: list[Array] | None = None,
    ) -> Candidate | tuple[int, str]:
        """Step 3; or the period that failed, and why."""
        horizon, solved, bands = self._horizon, {}, joint.bands.copy()
        for period in order:
            start = earlier.policy(period) if earlier else None
            given = factors[period] if factors else None
            study, part = self._studies[period], self._parts[period]
            with self._budget.phase("periods", f"solving the period {horizon.times[period]}"):
                own = solve_period(horizon, study, part, period, joint, bands, start, given)
            if isinstance(own, str):
                return period, own
            solved[period] = study, plan = own
            assert plan.policy is not None
            bands[period][:, study.grid.units] = plan.policy.band(study.grid)
        studies, plans = zip(*(solved[period] for period in sorted(solved)), strict=True)
        return Candidate(horizon, list(studies), list(plans), joint)

    def _solve_again(self, last: Candidate, factors: list[Array] | None = None) -> Candidate | None:
        """Step 3 from a candidate, perhaps with given factors."""
        swept = self._solve_periods(last.joint, list(range(len(self._studies))), last, factors)
        return swept if isinstance(swept, Candidate) else None

    def _improve(self, candidate: Candidate) -> Candidate:
        """Step 4, and both steps again while it gains much."""
        best = Incumbent[Candidate]()
        _offer(best, candidate)
        for rounds in range(1, _ROUNDS + 1):
            if (moved := self._move_together(candidate)) is None or not _offer(best, moved):
                break
            if abs(candidate.cost() - best.cost) <= self._least_gain(moved) or rounds == _ROUNDS:
                break
            if (swept := self._solve_again(moved)) is None:
                break
            candidate = swept
        return best.answer or candidate

    def _price_sums(self, candidate: Candidate) -> Candidate:
        """The same where step 3 only prices the sums, so that its answers may not keep them."""
        prices, best = SumPrices(candidate), Incumbent[Candidate]()
        for rounds in range(1, _PRICE_ROUNDS + 1):
            if prices.add(candidate):
                _offer(best, candidate)
            if (moved := self._move_together(candidate)) is not None:
                _offer(best, moved)
                prices.add(moved)
            leader = best.answer or candidate
            gain = self._least_gain(leader)
            if best.cost - prices.floor() <= gain:
                return leader
            settled = prices.update() - prices.floor() <= gain / 2
            if (best.safe and settled) or rounds == _PRICE_ROUNDS:
                break
            if (swept := self._solve_again(prices.tried_on(moved or candidate))) is None:
                break
            candidate = swept
        # At the right prices a period's solution is not unique, so average its factors.
        if not self._studies[0].two_factors:
            swept = self._solve_again(prices.tried_on(leader), prices.mixed_factors())
            if swept and (moved := self._move_together(swept)):
                _offer(best, moved)
        return best.answer or candidate

    def _least_gain(self, candidate: Candidate) -> float:
        """The least gain for which the periods are solved again."""
        weights, cost, studies = self._horizon.weights, candidate.cost(), candidate.studies
        # Errors that lean one way can cancel the premium, so what their mean is worth counts too.
        leaning = weights @ [np.abs(s.moments.mean).sum() * s.grid.scales[1] for s in studies]
        premium = abs(cost - weights @ self._nominal_costs)
        return float(_ROUND_GAIN * (premium + leaning) + GAP * abs(cost))

    def _move_together(self, candidate: Candidate) -> Candidate | None:
        """Step 4. If spending the spare risk overshoots, it is done again without that."""
        with self._budget.phase("together", "solving all periods with their own margins"):
            periods = range(len(candidate.studies))
            solved = [candidate.with_storage(period) for period in periods]
            policies = [shrink_reserve(candidate.policy(period)) for period in periods]
            spare = np.array(list(map(spare_risk, solved, policies)))
            while True:
                margins = list(map(own_margins, candidate.studies, solved, policies, spare))
                if (joint := self._qp.solve(margins)) is None or joint.obstacles:
                    return None
                moved = candidate.following(joint, policies)
                missed = [k for k in periods if not self._stays_safe(moved, k, spare[k])]
                if not missed:
                    return moved
                if (spare[missed] == 1).any():
                    return None
                spare[missed] = 1.0

    def _stays_safe(self, moved: Candidate, period: int, spare: float) -> bool:
        """Only for Gaussian errors and linear limits is it certain that margins keep the risk."""
        study = moved.studies[period]
        if spare == 1 and study.moments.errors.gaussian and not study.grid.bends:
            return True
        return meets_target(moved.with_storage(period), moved.plans[period], self._budget)

    def _validate(self, candidate: Candidate) -> Outcome:
        periods = []
        for period, time in enumerate(self._horizon.times):
            with self._budget.phase("validate", f"validating the period {time}"):
                nominal = float(self._nominal_costs[period])
                periods.append(candidate.dispatch(period, self._parts[period], nominal))
        return candidate.check_ties(periods)


def _offer(best: Incumbent[Candidate], candidate: Candidate) -> bool:
    """Each of its periods was found safe when it was made, so only the cost decides."""
    return best.offer(candidate, candidate.cost(), [])


def _require_connected(horizon: Horizon, study: Study) -> None:
    network, storage = study.grid.network, horizon.storage
    rows = network.positions(storage.buses)
    for name, bus, row in zip(storage.names, storage.buses, rows, strict=True):
        if row < 0 or not network.live[row]:
            raise InputError(f"storage {name}: bus {bus} is not in the case, or is isolated")


def _left_with(horizon: Horizon) -> str:
    ties = ["with storage as scheduled"] * bool(horizon.storage.names)
    ties += ["within the ramps to its neighbours"] * (horizon.ramps is not None)
    return " and ".join(ties) or "as the other periods leave it"
