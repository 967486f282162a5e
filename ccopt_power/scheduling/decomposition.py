"""Tied periods: a joint QP sets what ties them, and each period is then solved for its own risk.

1. The joint QP without errors gives the nominal cost, or names what cannot be met.
2. With guessed margins and reserve, it gives a first schedule of storage and ramps.
3. Each period is solved by the chosen method, with storage held and within its neighbours' ramps.
4. The joint QP moves every output and all storage again, with each period's factors held and its
   risky limits as far away as before, or nearer if it has risk to spare.

Steps 3 and 4 repeat while step 4 gains much. With sums, they repeat in a search for their prices.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._types import Array
from ..exceptions import InputError
from ..formulations.margins import JointSolution, Margins
from ..formulations.study import Plan, Study
from ..grid.horizon import Horizon
from ..methods.caps import curtailed
from ..methods.margins import GUESSED_RISKS, initial_margins, kept, shrink_reserve, spare_risk
from ..methods.multi_period import MultiPeriodQP
from ..policy.participation import shares_by_room
from ..policy.policy import Policy
from ..registry import METHODS
from ..results.ties import storage_costs
from ..solver import Clock, meets_target, securable
from ..tolerances import GAP
from .candidate import Candidate
from .period import out_of_reach, solve_period
from .prices import SumPrices

_GUESSES = 8
"""The most first schedules to try. Each may mend another period, and takes a multi-period QP."""
_SCHEDULE_ROUNDS = 4
"""The most times that the periods are solved."""
_ROUND_GAIN = 0.1
"""They are solved again while moving them together gains this share of the premium."""

_NAMED = 3  # obstacles in a message
_BINDING = 1e-4  # MW of excess that one more MW in a sum would save; less is the QP's rounding
_PRICE_ROUNDS = 8  # the most sweeps in search of the sums' prices


@dataclass
class Decomposition:
    """The four steps above. `words` are those of each period's errors."""

    horizon: Horizon
    studies: list[Study]
    words: list[str | None]
    clock: Clock
    say: Callable[[str], object]

    def solve(self) -> dict[str, Any]:
        """The fields of the schedule."""
        horizon, settings = self.horizon, self.studies[0].settings
        self._require_connected()
        with self.clock.phase("nominal"):
            self.say("solving all periods without errors")
            self.studies = [securable(study) for study in self.studies]
            self._together = MultiPeriodQP(horizon, self.studies)
            if any(study.grid.bends for study in self.studies):  # it chooses the first pieces
                self._together.solve([Margins(study.without_stops()) for study in self.studies])
            joint = self._together.solve([Margins(study) for study in self.studies])
        if joint is None or joint.obstacles:
            return self._failure(joint)
        plans = [self._nominal_plan(period, joint) for period in range(len(self.studies))]
        cheapest = self._together.cycling or joint
        self._nominal_costs = storage_costs(horizon, cheapest.storage) + [
            study.grid.costs.at(output) + study.grid.fixed_cost
            for study, output in zip(self.studies, cheapest.outputs, strict=True)
        ]
        if METHODS[settings.method].function is None:
            pairs = [curtailed(*pair, None)[:2] for pair in zip(self.studies, plans, strict=True)]
            return self._report(
                Candidate(horizon, [s for s, _ in pairs], [p for _, p in pairs], joint)
            )
        candidate = self._first_candidate(Candidate(horizon, self.studies, plans, joint))
        if not isinstance(candidate, Candidate):
            return candidate | {"nominal_cost": float(horizon.weights @ self._nominal_costs)}
        return self._report(
            self._within_sums(candidate) if horizon.sums else self._improved(candidate)
        )

    def _require_connected(self) -> None:
        network, storage = self.studies[0].grid.network, self.horizon.storage
        rows = network.positions(storage.buses)
        for name, bus, row in zip(storage.names, storage.buses, rows, strict=True):
            if row < 0 or not network.live[row]:
                raise InputError(f"storage {name}: bus {bus} is not in the case, or is isolated")

    def _failure(self, joint: JointSolution | None) -> dict[str, Any]:
        first = self.studies[0]
        if joint is None:
            return {"status": "not_found", "message": first.budget.qp_failure().message}
        # Errors that lean one way could make room that the forecast lacks.
        errors = (study.moments.errors for study in self.studies)
        centred = all(e.gaussian and not e.mean.any() for e in errors) and first.alpha < 0.5
        if not joint.proved and any(study.grid.bends for study in self.studies):
            relaxed = [study.relaxation() for study in self.studies]
            proof = MultiPeriodQP(self.horizon, relaxed).solve(
                [Margins(study) for study in relaxed]
            )
            joint = proof if proof is not None and proof.obstacles else joint
        proved = joint.proved and (centred or METHODS[first.settings.method].function is None)
        obstacles = self._sums_at_fault(joint) or joint.obstacles
        more = len(obstacles) - _NAMED
        named = "; ".join(obstacles[:_NAMED]) + f"; and {more} more" * (more > 0)
        verb = "meets" if joint.proved else "was found that meets"
        return {
            "status": "infeasible" if proved else "not_found",
            "message": f"no schedule {verb} every limit even without errors. In the way: {named}",
        }

    def _sums_at_fault(self, least: JointSolution) -> list[str]:
        """The sums that bind where least is exceeded, if every other limit can be met without them.

        That least excess may be on a line which is overloaded only to keep a sum.
        """
        pairs = zip(least.sum_prices, self.horizon.sums, strict=True)
        binding = [
            f"the sum {each.name}, whose {('least', 'most')[int(price > 0)]} is "
            f"{each.upper if price > 0 else each.lower:,.8g}"
            for price, each in pairs
            if abs(price) * np.abs(np.r_[each.outputs.ravel(), each.stored]).max() > _BINDING
        ]
        if not binding:
            return []
        free = MultiPeriodQP(replace(self.horizon, sums=()), self.studies)
        joint = free.solve([Margins(study) for study in self.studies])
        return [] if joint is None or joint.obstacles else binding

    def _nominal_plan(self, period: int, joint: JointSolution) -> Plan:
        study, output = self.studies[period], joint.outputs[period]
        policy = Policy(output, shares_by_room(study.grid, output, study.shares))
        centre, message = 0 * study.moments.mean, "the cheapest dispatch, ignoring any errors"
        return _priced(Plan(policy=policy, centre=centre, message=message), period, joint)

    def _first_candidate(self, nominal: Candidate) -> Candidate | dict[str, Any]:
        """Steps 2 and 3, with wider margins wherever a period misses its target; or the failure."""
        failures, order = np.zeros(len(self.studies), dtype=int), list(range(len(self.studies)))
        message = self.studies[0].budget.qp_failure().message
        for _ in range(_GUESSES):
            with self.clock.phase("together"):
                self.say("solving all periods with margins")
                pairs = enumerate(zip(self.studies, failures, strict=True))
                stages = [
                    initial_margins(study, nominal.policy(k), count) for k, (study, count) in pairs
                ]
                joint = self._together.solve(stages)
            if joint is None or joint.obstacles:
                break
            if isinstance(swept := self._sweep(joint, order), Candidate):
                return swept
            period, cause = swept
            time, study = self.horizon.times[period], self.studies[period]
            if not failures[period] and (proof := out_of_reach(self.horizon, study, period)):
                message = f"in the period {time}, whatever the other periods do, {proof}"
                return {"status": "infeasible", "message": message}
            message = (
                "no schedule was found, which does not prove that there is none. In the period "
                f"{time}, {self._left_with()}, {cause}"
            )
            failures[period] += 1
            if failures[period] == len(GUESSED_RISKS) or study.budget.expired:
                break
            # That period goes first, so that it has the first claim on the ramps, and fails early.
            order = [period, *(k for k in order if k != period)]
        return {"status": "not_found", "message": message}

    def _left_with(self) -> str:
        ties = ["with storage as scheduled"] * bool(self.horizon.storage.names)
        ties += ["within the ramps to its neighbours"] * (self.horizon.ramps is not None)
        return " and ".join(ties) or "as the other periods leave it"

    def _sweep(
        self,
        joint: JointSolution,
        order: list[int],
        earlier: Candidate | None = None,
        factors: list[Array] | None = None,
    ) -> Candidate | tuple[int, str]:
        """Step 3; or the period that failed, and why."""
        found, bands = {}, joint.bands.copy()
        for period in order:
            time, start = self.horizon.times[period], earlier.policy(period) if earlier else None
            self.say(f"solving the period {time}")
            study, given = self.studies[period], factors[period] if factors else None
            with self.clock.phase("periods"):
                own = solve_period(self.horizon, study, period, joint, bands, start, given)
            if isinstance(own, str):
                return period, own
            found[period] = study, plan = own
            assert plan.policy is not None
            bands[period][:, study.grid.units] = plan.policy.band(study.grid)
        studies, plans = zip(*(found[period] for period in sorted(found)), strict=True)
        return Candidate(self.horizon, list(studies), list(plans), joint)

    def _improved(self, candidate: Candidate) -> Candidate:
        """Step 4, and both steps again while it gains much."""
        best = candidate
        for rounds in range(1, _SCHEDULE_ROUNDS + 1):
            if (moved := self._moved(candidate)) is None or moved.cost() >= best.cost():
                break
            best = moved
            if abs(candidate.cost() - best.cost()) <= self._worth(best):
                break
            if rounds == _SCHEDULE_ROUNDS or (swept := self._again(best)) is None:
                break
            candidate = swept
        return best

    def _within_sums(self, candidate: Candidate) -> Candidate:
        """The same where step 3 only prices the sums, so that its answers may not keep them."""
        prices, found = SumPrices(candidate), []
        for rounds in range(1, _PRICE_ROUNDS + 1):
            if prices.add(candidate):
                found.append(candidate)
            if (moved := self._moved(candidate)) is not None:
                found.append(moved)
                prices.add(moved)
            best = min(found, key=Candidate.cost, default=candidate)
            if found and best.cost() - prices.floor() <= self._worth(best):
                return best
            settled = prices.update() - prices.floor() <= self._worth(best) / 2
            if (found and settled) or rounds == _PRICE_ROUNDS:
                break
            if (swept := self._again(prices.tried_on(moved or candidate))) is None:
                break
            candidate = swept
        # At the right prices a period is torn between several sets of factors, and needs a mixture.
        if not self.studies[0].two_factors:
            swept = self._again(prices.tried_on(best), prices.mixed_factors())
            found += filter(None, [swept and self._moved(swept)])
        return min(found, key=Candidate.cost, default=candidate)

    def _worth(self, candidate: Candidate) -> float:
        """The least gain for which the periods are solved again."""
        weights, cost = self.horizon.weights, candidate.cost()
        # Errors that lean one way can cancel the premium, so what their mean is worth counts too.
        leaning = weights @ [
            np.abs(s.moments.mean).sum() * s.grid.scales[1] for s in candidate.studies
        ]
        premium = abs(cost - weights @ self._nominal_costs)
        return float(_ROUND_GAIN * (premium + leaning) + GAP * abs(cost))

    def _again(self, candidate: Candidate, factors: list[Array] | None = None) -> Candidate | None:
        """Step 3 from a candidate, perhaps with given factors."""
        swept = self._sweep(candidate.joint, list(range(len(self.studies))), candidate, factors)
        return swept if isinstance(swept, Candidate) else None

    def _moved(self, candidate: Candidate) -> Candidate | None:
        """Step 4."""
        with self.clock.phase("together"):
            self.say("solving all periods with their own margins")
            return self._moved_safely(candidate)

    def _moved_safely(self, candidate: Candidate) -> Candidate | None:
        """If spending the spare risk overshoots, the step is done again without that."""
        solved = [candidate.stored(period) for period in range(len(candidate.studies))]
        policies = [shrink_reserve(candidate.policy(period)) for period in range(len(solved))]
        spare = np.array([spare_risk(*pair) for pair in zip(solved, policies, strict=True)])
        while True:
            stages = [
                kept(study, solved[k], policies[k], spare[k])
                for k, study in enumerate(candidate.studies)
            ]
            joint = self._together.solve(stages)
            if joint is None or joint.obstacles:
                return None
            plans = [
                _priced(replace(plan, policy=replace(policies[k], output=output)), k, joint)
                for k, (plan, output) in enumerate(zip(candidate.plans, joint.outputs, strict=True))
            ]
            moved = replace(candidate, plans=plans, joint=joint)
            # Only for Gaussian errors and linear limits is it certain that margins keep the risk.
            missed = [
                k
                for k, study in enumerate(solved)
                if (spare[k] > 1 or study.grid.bends or not study.moments.errors.gaussian)
                and not meets_target(moved.stored(k), plans[k])
            ]
            if not missed:
                return moved
            if (spare[missed] == 1).any():
                return None
            spare[missed] = 1.0

    def _report(self, candidate: Candidate) -> dict[str, Any]:
        periods = []
        for period, time in enumerate(self.horizon.times):
            self.say(f"validating the period {time}")
            with self.clock.phase("validate"):
                nominal = float(self._nominal_costs[period])
                periods.append(candidate.dispatch(period, self.words[period], nominal))
        return candidate.checked(periods)


def _priced(plan: Plan, period: int, joint: JointSolution) -> Plan:
    return replace(
        plan,
        balance_prices=joint.balance_prices[period],
        limits=joint.limits[period],
        limit_prices=joint.limit_prices[period],
    )
