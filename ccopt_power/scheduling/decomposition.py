"""Tied periods: one QP sets what ties them, and each period is then solved for its own risk.

1. The multi-period QP without errors gives the nominal cost, or names what cannot be met.
2. With the factors and the margins as variables too, it gives a first schedule.
3. Each period is solved by the chosen method, with storage fixed and within its neighbours' ramps.
4. The QP moves every output and all storage again, with each period's factors fixed and its risky
   limits as far away as before, or nearer if it has risk to spare.

Steps 3 and 4 repeat while step 4 gains much.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ccopt import Status

from .._types import Array
from ..budget import Budget, OverworkedError
from ..exceptions import InputError
from ..formulations.multi_period_solution import MultiPeriodSolution
from ..grid.horizon import Horizon
from ..methods.caps import curtail
from ..methods.choice import meets_target
from ..methods.margins import own_margins, shrink_reserve, spare_risk
from ..methods.multi_period import MultiPeriodQP
from ..methods.sharing import CAUTION, Guess
from ..methods.skip_insecure import first_choice
from ..plan import Plan
from ..results.ties import storage_costs
from ..study import Study
from ..tolerances import GAP
from .candidate import Candidate, Outcome
from .infeasibility import NOT_FOUND, explain_failure, out_of_reach
from .period import nominal_plan, solve_period
from .shares import Shares, share_out

_ATTEMPTS = 8
"""The most times that step 2 is asked for wider margins. Each may mend another period."""
_ROUNDS = 4
"""The most times that the periods are solved."""
_ROUND_GAIN = 0.1
"""They are solved again while moving them together gains this share of the premium."""
_PATIENCE, _USUAL_PERIODS = 10, 3
"""A period that step 2 has made safe gets so many times the usual work, once so many show that."""
_LARGE = 5_000
"""From so many outputs, step 2 takes a good part of the time."""
_SMALL_GAIN = 0.01
"""The share of the premium for which step 2 goes on, or its schedule is preferred to the method's,
which has prices of risk and of reserve."""


class Decomposition:
    """The four steps above. `solve` takes them all, and a `Trial` one at a time."""

    def __init__(self, horizon: Horizon, studies: list[Study], budget: Budget) -> None:
        self.horizon, self._budget = horizon, budget
        self._parts = [budget.part() for _ in studies]
        """What each period spends. The QPs of all periods together count towards the first."""
        require_connected(horizon, studies[0])
        with budget.phase("nominal", "solving all periods without errors"):
            self._studies = [first_choice(*pair) for pair in zip(studies, self._parts, strict=True)]
        self._qp = MultiPeriodQP(horizon, self._studies, self._parts[0])
        self.joint: MultiPeriodSolution | None = None
        """The QP's answer in step 1, and then its best in step 2."""
        self.estimate = np.inf
        """Its expected cost; or where it is not safe, that of the first schedule which is."""
        self.guesses: list[Guess] = []
        """The periods' policies in step 2."""
        self.nominal_costs: Array | None = None
        """Each period's, per hour."""
        self.best: Candidate | None = None
        """The cheapest schedule so far in which each period was found safe."""
        self.failure: Plan | None = None
        """Why there is none."""
        self.out_of_time = False
        """Whether the time limit may have cut a step short."""

    def solve(self) -> Outcome:
        """The validated periods, or why there are none."""
        if self.solve_nominal():
            self.share()
            self.refine()
        return self.outcome(self._budget)

    def salvage(self) -> Outcome | None:
        """After an interruption, the best schedule so far, if there is one."""
        return None if self.best is None else self.outcome(self._budget.afresh())

    def solve_nominal(self) -> bool:
        """Step 1; false if it fails."""
        horizon, studies = self.horizon, self._studies
        with self._budget.phase("nominal"):
            self.joint = joint = self._qp.solve_nominal(studies)
        if (cheapest := self._qp.cycling) is not None:
            self.nominal_costs = storage_costs(horizon, cheapest.storage) + [
                study.grid.costs.at(output) + study.grid.fixed_cost
                for study, output in zip(studies, cheapest.outputs, strict=True)
            ]
        if joint is None or joint.obstacles:
            self.failure = explain_failure(horizon, studies, self._budget, joint)
        elif studies[0].method.function is None:
            plans = [nominal_plan(study, joint, period) for period, study in enumerate(studies)]
            capped, plans = map(list, zip(*map(curtail, studies, plans), strict=True))
            self.best, self.estimate = Candidate(horizon, capped, plans, joint), joint.objective
        return self.failure is None

    def share(self, guesses: Sequence[Guess] = ()) -> None:
        """Step 2, from these guesses or from the nominal schedule."""
        horizon, studies, joint = self.horizon, self._studies, self.joint
        assert joint is not None
        if studies[0].method.function is None:
            return
        # Where this is slow, step 3 settles the factors. Storage alone hardly ties them.
        slow = not guesses and joint.by_row.size > _LARGE
        left = 1 + bool(horizon.ramps or horizon.sums) if slow else np.inf
        self.guesses = [*guesses] or [Guess.first(s, joint, k) for k, s in enumerate(studies)]
        safe, gain = None, partial(self._gain, share=_SMALL_GAIN)
        for shares in share_out(horizon, self._qp, studies, self.guesses, self._budget, gain):
            if shares.safe and (safe is None or shares.cost < safe.cost):
                safe = shares
                self.best = self._own_candidate(shares) or self.best
            kept = safe or shares
            self.joint, self.guesses, self.estimate = kept.joint, kept.guesses, kept.cost
            if (left := left - (not shares.lacking)) == 0:
                break

    def _own_candidate(self, shares: Shares) -> Candidate | None:
        """Step 2's own schedule, if it may stand for the method's."""
        periods = range(len(self._studies))
        planned = [self._guessed(shares.joint, shares.guesses[k], k) for k in periods]
        if None in planned:
            return None
        studies, plans = zip(*filter(None, planned), strict=True)
        own = Candidate(self.horizon, list(studies), list(plans), shares.joint)
        return own if own.keeps_sums() else self._move_together(own)

    def _guessed(
        self, joint: MultiPeriodSolution, guess: Guess, period: int
    ) -> tuple[Study, Plan] | None:
        """A period's policy from step 2, if it is safe and the method only asks for that.

        A record that is used whole cannot confirm a policy that was not cross-validated.
        """
        study, settings = self._studies[period], self._studies[period].settings
        tuned = settings.method == "quantile" and settings.t is None
        if not (guess.safe and tuned) or study.moments.errors.whole:
            return None
        study, plan = guess.planned(study, ranged=self.horizon.ramps is not None)
        return study, joint.priced(plan, period)

    def refine(self) -> None:
        """Steps 3 and 4."""
        if self._studies[0].method.function is None:
            return
        first = self._first_candidate()
        improved, self.out_of_time = first and self._improve(first), self._budget.expired
        if improved is None:
            return
        if self.best is None:
            self.best, self.estimate = improved, improved.cost()
            return
        dearest = self.best.cost() + self._gain(improved.cost(), _SMALL_GAIN)
        secures_more = self._studies[0].settings.skip_insecure  # or at least, it may
        self.best = improved if secures_more or improved.cost() <= dearest else self.best

    def _first_candidate(self) -> Candidate | None:
        """Step 3, after step 2 with wider margins wherever a period misses its target."""
        horizon, studies, budget = self.horizon, self._studies, self._budget
        order, missed = list(range(len(studies))), set()
        for _ in range(_ATTEMPTS):
            assert self.joint is not None
            if isinstance(swept := self._solve_periods(self.joint, order), Candidate):
                return swept
            period, cause = swept
            time, guess = horizon.times[period], self.guesses[period]
            if period not in missed and (
                proof := out_of_reach(horizon, studies[period], budget, period)
            ):
                message = f"in the period {time}, whatever the other periods do, {proof}"
                self.failure = Plan(status=Status.INFEASIBLE, message=message)
                break
            message = f"{NOT_FOUND}In the period {time}, {_left_with(horizon)}, {cause}"
            self.failure = Plan(status=Status.LOCALLY_INFEASIBLE, message=message)
            if guess.caution + 1 == len(CAUTION) or guess.hopeless or budget.expired:
                break
            missed.add(period)
            self.guesses[period] = replace(guess, caution=guess.caution + 1)
            self.share(self.guesses)
            # That period goes first, so that it has the first claim on the ramps, and fails early.
            order = [period, *(k for k in order if k != period)]
        return None

    def _solve_periods(
        self, joint: MultiPeriodSolution, order: Sequence[int], earlier: Candidate | None = None
    ) -> Candidate | tuple[int, str]:
        """Step 3; or the period that failed, and why."""
        horizon, solved, bands = self.horizon, {}, joint.bands.copy()
        for period in order:
            with self._budget.phase("periods", f"solving the period {horizon.times[period]}"):
                own = self._solve_period(joint, period, bands, earlier)
            if isinstance(own, str):
                return period, own
            solved[period] = study, plan = own
            assert plan.policy is not None
            bands[period][:, study.grid.units] = plan.policy.band(study.grid)
        studies, plans = zip(*(solved[period] for period in sorted(solved)), strict=True)
        return Candidate(horizon, list(studies), list(plans), joint)

    def _solve_period(
        self, joint: MultiPeriodSolution, period: int, bands: Array, earlier: Candidate | None
    ) -> tuple[Study, Plan] | str:
        """By the method; or if that fails or takes too long, as in step 2."""
        study, part, guess = self._studies[period], self._parts[period], self.guesses[period]
        start, factors = earlier.policy(period) if earlier else None, None
        if self.horizon.sums and not study.two_factors:  # at their prices, any factors might do
            factors = guess.share[0]
        guessed = None if earlier else self._guessed(joint, guess, period)
        others = [each.work for each in self._parts if each.work]
        patient = guessed is None or len(others) < _USUAL_PERIODS
        part.most_work = np.inf if patient else part.work + _PATIENCE * float(np.median(others))
        own: tuple[Study, Plan] | str = part.qp_failure().message
        with suppress(OverworkedError):
            if not part.expired:
                own = solve_period(self.horizon, study, part, period, joint, bands, start, factors)
        return (guessed or own) if isinstance(own, str) or part.expired else own

    def _improve(self, candidate: Candidate) -> Candidate | None:
        """Step 4, and both steps again while it gains much. Step 3 alone may not keep the sums."""
        first, best = candidate, candidate if candidate.keeps_sums() else None
        for rounds in range(1, _ROUNDS + 1):
            moved = self._move_together(candidate)
            if moved is None or (best is not None and moved.cost() >= best.cost()):
                break
            best = moved
            if abs(candidate.cost() - best.cost()) <= self._gain(best.cost(), _ROUND_GAIN):
                break
            periods = range(len(self._studies))
            if rounds == _ROUNDS or not isinstance(
                swept := self._solve_periods(best.joint, periods, best), Candidate
            ):
                break
            candidate = swept
        return best or (None if self.best else first)

    def _gain(self, cost: float, share: float) -> float:
        """This share of the premium of a schedule that costs so much."""
        weights, studies = self.horizon.weights, self._studies
        # Errors that lean one way can cancel the premium, so what their mean is worth counts too.
        leaning = weights @ [np.abs(s.moments.mean).sum() * s.grid.scales[1] for s in studies]
        assert self.nominal_costs is not None
        premium = abs(cost - weights @ self.nominal_costs)
        return float(share * (premium + leaning) + GAP * abs(cost))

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
        safe = meets_target(moved.with_storage(period), moved.plans[period], self._budget)
        return safe and not self._budget.expired

    def outcome(self, budget: Budget, nominal_costs: Array | None = None) -> Outcome:
        """The best schedule, validated; or the failure. The nominal costs may be another's."""
        costs = self.nominal_costs if nominal_costs is None else nominal_costs
        if self.best is None:
            failed = costs is None or (self.joint is not None and self.joint.obstacles)
            known = [] if failed or costs is None else costs.tolist()
            return Outcome(nominal_costs=known, failure=self.failure or budget.qp_failure())
        assert costs is not None
        periods = []
        for period, time in enumerate(self.horizon.times):
            with budget.phase("validate", f"validating the period {time}"):
                nominal = float(costs[period])
                periods.append(self.best.dispatch(period, self._parts[period], nominal))
        return self.best.check_ties(periods)


def require_connected(horizon: Horizon, study: Study) -> None:
    """Refuse storage at a bus that the grid does not reach."""
    network, storage = study.grid.network, horizon.storage
    rows = network.positions(storage.buses)
    for name, bus, row in zip(storage.names, storage.buses, rows, strict=True):
        if row < 0 or not network.live[row]:
            raise InputError(f"storage {name}: bus {bus} is not in the case, or is isolated")


def _left_with(horizon: Horizon) -> str:
    ties = ["with storage as scheduled"] * bool(horizon.storage.names)
    ties += ["within the ramps to its neighbours"] * (horizon.ramps is not None)
    return " and ".join(ties) or "as the other periods leave it"
