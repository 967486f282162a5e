"""Chooses which units run: a MIP proposes a commitment, and a `Decomposition` finds its real cost.

The MIP is the multi-period model of step 2, with the status, the outputs, the factors and the
margins as its variables. Its relaxation first finds the limits that matter, and the policy to
linearise about. If a commitment turns out dearer than the MIP had it, the MIP learns that
commitment's limits and policy, and proposes another. The same search without errors gives the
nominal cost.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from ccopt import Status
from ccopt.qp import Deadline

from .._types import Array
from ..budget import OUT_OF_TIME, Budget
from ..formulations.margins import Margins
from ..formulations.multi_period import MultiPeriodSolution
from ..grid.horizon import Horizon
from ..methods.commitment import Choice, CommitmentMIP
from ..methods.multi_period import MultiPeriodQP
from ..methods.sharing import Guess
from ..methods.skip_insecure import first_choice
from ..plan import Plan
from ..study import Study
from ..switching import relaxed, switched_off
from .candidate import Outcome
from .decomposition import Decomposition, require_connected
from .infeasibility import explain_conflict, explain_failure, unproved
from .shares import share_out

_GAPS = {48: (1e-6, 1e-4), 300: (1e-6, 5e-4), np.inf: (2e-3, 2e-3)}
"""The default gaps without errors and with them, for up to so many choices of on or off. A search
with the fewest is *small*, and tries harder."""
_ROUNDING = 1e-6  # of a cost
_PROPOSALS = {True: 6, False: 4}  # the most, for a small search and for another
_RADII = {True: 1.0, False: 0.2}  # likewise, as in `Linearised`
_DOUBT = 0.03
"""A small search also tries a commitment that seems dearer by this share of the premium."""
_SHOWN_GAP = 0.9  # progress is reported again when the gap falls to this share of itself
_RELAXED_SOLVES = 2
_MIP_TIME, _TRIAL_TIME = 0.5, 0.7
"""The shares of the time that is left which a MIP may take, and the solves of its commitment."""


@dataclass(eq=False)
class _Trial:
    """One commitment, and how far it has been solved."""

    status: Array
    periods: Decomposition
    switching_cost: float
    cost: float = np.inf
    """That of its best schedule so far, or infinite if it failed."""
    modelled: float = np.inf
    """The same as the multi-period model sees it."""
    proposed: float = np.inf
    """As the MIP saw it."""
    refined: bool = False


@dataclass(eq=False)
class _Search:
    """The search with errors, or that without."""

    wanted_gap: float
    guesses: list[Guess] = field(default_factory=list)
    trials: list[_Trial] = field(default_factory=list)
    choice: Choice = field(default_factory=Choice)
    """The MIP's latest word."""
    bound: float = -np.inf

    @property
    def best(self) -> _Trial | None:
        best = min(self.trials, key=lambda trial: trial.cost, default=None)
        return best if best is not None and best.cost < np.inf else None

    @property
    def gap(self) -> float:
        """With errors the bound is that of the MIP's own model, so the cost is too."""
        cost = np.inf if self.best is None else self.best.cost
        cost = min(cost, self.best.proposed) if self.guesses and self.best else cost
        return Choice(cost=cost, bound=self.bound).gap


class CommitmentSearch:
    """The search above, to a relative `gap`; by default one of `_GAPS`."""

    def __init__(
        self, horizon: Horizon, studies: list[Study], budget: Budget, gap: float | None
    ) -> None:
        assert horizon.commitment is not None
        require_connected(horizon, studies[0])
        self._horizon, self._studies, self._budget = horizon, studies, budget
        self._rules = rules = horizon.commitment
        size = min(most for most in _GAPS if np.diff(rules.bounds(), axis=0).sum() <= most)
        self._small, gaps = size == min(_GAPS), _GAPS[size] if gap is None else (gap, gap)
        self._nominal = _Search(gaps[0])
        self._wanted = self._nominal if studies[0].method.function is None else _Search(gaps[1])
        """The search whose answer is the schedule."""

    def solve(self) -> Outcome:
        """The validated periods, or why there are none."""
        rules, wanted = self._rules, self._wanted
        if (conflict := explain_conflict(self._horizon, self._studies[0].grid)) is not None:
            return Outcome(failure=conflict)
        if rules.decided:
            trial = self._try(wanted, rules.given, (), self._budget)
            self._refine(trial)
            return self._outcome(trial, self._budget)
        if (failure := self._relax()) is not None:
            return Outcome(failure=failure)
        self._search(wanted)
        if (best := wanted.best) is not None:
            self._refine(best)
        elif self._budget.expired or wanted.choice.status is Status.TIME_LIMIT:
            return self.salvage() or Outcome(failure=OUT_OF_TIME)
        if wanted is not self._nominal:
            self._search(self._nominal)
        return self._outcome(best, self._budget) if best else self._failure()

    @property
    def out_of_time(self) -> bool:
        """Whether the time limit may have cost the schedule something."""
        search = self._wanted
        cut_short = any(trial.periods.out_of_time for trial in search.trials)
        return cut_short or search.choice.status is Status.TIME_LIMIT

    def salvage(self) -> Outcome | None:
        """After an interruption, the best schedule that the commitments so far lead to at once."""
        wanted, budget = self._wanted, self._budget.afresh()
        if wanted.best is None and (answer := wanted.choice.answer) is not None:
            self._try(wanted, self._status(answer), self._following(wanted, answer), budget)
        return wanted.best and self._outcome(wanted.best, budget)

    def _relax(self) -> Plan | None:
        """Solve the relaxation, without errors and with them; or say why it fails."""
        horizon, budget, rows = self._horizon, self._budget, self._rules.rows
        with budget.phase("commit", "relaxing the commitment"):
            self._relaxed = [first_choice(relaxed(s, rows), budget.part()) for s in self._studies]
            self._qp = MultiPeriodQP(horizon, self._relaxed, budget)
            self._mip = CommitmentMIP(horizon, self._qp, budget)
            joint = self._qp.solve_nominal(self._relaxed)
        if joint is None or joint.obstacles:
            return explain_failure(horizon, self._relaxed, budget, joint)
        self._nominal.bound = self._wanted.bound = joint.objective
        answers = [joint]
        if self._wanted is not self._nominal:
            guesses = [Guess.first(study, joint, k) for k, study in enumerate(self._relaxed)]
            for guess in guesses:
                guess.idle[rows] = False
            solves = share_out(horizon, self._qp, self._relaxed, guesses, budget)
            for shares in islice(solves, _RELAXED_SOLVES):
                guesses, self._wanted.bound = shares.guesses, shares.joint.objective
                answers.append(shares.joint)
            self._wanted.guesses = guesses
        if not self._small:
            self._qp.keep_pressed(answers)
        return None

    def _margins(self, search: _Search) -> list[Margins]:
        if not search.guesses:
            return [Margins(study) for study in self._relaxed]
        pairs = zip(search.guesses, self._relaxed, strict=True)
        return [guess.margins(study, _RADII[self._small]) for guess, study in pairs]

    def _search(self, search: _Search) -> None:
        """Try the MIP's proposals until one is about as cheap as the MIP had it."""
        budget, thorough = self._budget, self._small and bool(search.guesses)
        for _ in range(_PROPOSALS[self._small]):
            margins = self._margins(search)
            choice = self._propose(search, margins)
            if choice.answer is None and choice.status is Status.INFEASIBLE and not search.trials:
                if not search.guesses:
                    return
                with budget.phase("commit", "looking for the safest commitment"):
                    choice = replace(self._mip.nearest(margins, budget.deadline), cost=-np.inf)
            if (answer := choice.answer) is None or answer.obstacles:
                return
            if search.best and choice.cost >= search.best.cost + thorough * self._doubt(search):
                return
            part = budget.within(_TRIAL_TIME)
            trial = self._try(search, self._status(answer), self._following(search, answer), part)
            trial.proposed = choice.cost if choice.cost > -np.inf else np.inf
            cost = min(each.modelled for each in search.trials)
            content = cost < np.inf and cost - choice.cost <= (search.wanted_gap + _ROUNDING) * abs(
                cost
            )
            if (content and not thorough) or part.expired:
                return
            self._learn(search, margins, answer, trial)

    def _doubt(self, search: _Search) -> float:
        assert search.best is not None
        return _DOUBT * max(search.best.cost - self._nominal.bound, 0.0)

    def _propose(self, search: _Search, margins: Sequence[Margins]) -> Choice:
        budget, known = self._budget, self._wanted.best
        words = "committing units" + " without errors" * (search is not self._wanted)
        ceiling = np.inf if search.best is None else search.best.cost

        shown = Choice()

        def watch(choice: Choice) -> None:
            nonlocal shown
            search.choice, search.bound = choice, max(search.bound, min(choice.bound, ceiling))
            now = Choice(cost=min(choice.cost, ceiling), bound=search.bound)
            if (
                now.cost < shown.cost - _ROUNDING * abs(now.cost)
                or now.gap < _SHOWN_GAP * shown.gap
            ):
                shown = now
                budget.progress(f"{words}: best cost {now.cost:,.0f}, gap {now.gap:.2%}")

        tried = [trial.status for trial in search.trials]
        start = None if known is None or search is self._wanted else known.status
        with budget.phase("commit", words):
            for share in (_MIP_TIME, 1.0):
                deadline = Deadline(share * budget.deadline.left)
                choice = self._mip.cheapest(
                    margins, tried, search.wanted_gap, deadline, start, watch
                )
                if choice.answer or known or choice.status is not Status.TIME_LIMIT:
                    break
        return choice

    def _status(self, answer: MultiPeriodSolution) -> Array:
        return answer.status[:, self._rules.rows].round()

    def _following(self, search: _Search, answer: MultiPeriodSolution) -> list[Guess]:
        pairs = enumerate(zip(search.guesses, self._relaxed, strict=False))
        return [guess.following(study, answer, period) for period, (guess, study) in pairs]

    def _try(
        self, search: _Search, status: Array, guesses: Sequence[Guess], budget: Budget
    ) -> _Trial:
        """Solve the periods under a commitment, as far as it takes to know that it will do."""
        rules = self._rules
        with budget.phase("commit"):
            studies = [
                switched_off(study, rules.rows[own == 0])
                for study, own in zip(self._studies, status, strict=True)
            ]
            horizon = self._horizon.under(status, [study.grid for study in studies])
        periods = Decomposition(horizon, studies, budget)
        trial = _Trial(status, periods, float(np.sum(rules.costs * rules.switches(status))))
        feasible = periods.solve_nominal()
        if search is not self._wanted:
            if periods.nominal_costs is not None:
                trial.cost = horizon.emphasis @ periods.nominal_costs + trial.switching_cost
                trial.modelled = trial.cost
        elif feasible:
            periods.share(guesses)
            cost = periods.estimate + trial.switching_cost
            if periods.best is None and (search.best is None or cost < search.best.cost):
                self._refine(trial)
            if periods.best is not None and periods.joint is not None:
                trial.cost, trial.modelled = cost, periods.joint.objective + trial.switching_cost
        search.trials.append(trial)
        return trial

    def _refine(self, trial: _Trial) -> None:
        if not trial.refined and trial.periods.failure is None:
            trial.refined = True
            trial.periods.refine()

    def _learn(
        self,
        search: _Search,
        margins: Sequence[Margins],
        answer: MultiPeriodSolution,
        trial: _Trial,
    ) -> None:
        """Give the MIP what it overlooked in this answer."""
        periods, count = trial.periods, len(self._horizon.storage.names)
        self._qp.add_violated(margins, answer)
        if periods.joint is not None:
            self._qp.take_over(self._relaxed, periods.joint)
        wasting = self._qp.directions(margins, answer).wasting.reshape(len(margins), -1).any(axis=0)
        wasting[:count] &= search is self._wanted  # as in `MultiPeriodQP.cycling`
        if wasting.any():
            self._mip.one_way = wasting | (self._mip.one_way is not None and self._mip.one_way)
        if search.guesses and periods.guesses and search.best in (None, trial):
            search.guesses = [
                replace(guess, status=status, lacks=0, cushion=0.0)
                for guess, status in zip(periods.guesses, answer.status, strict=True)
            ]

    def _failure(self) -> Outcome:
        horizon, budget, wanted, nominal = self._horizon, self._budget, self._wanted, self._nominal
        if nominal.choice.status is Status.INFEASIBLE and nominal.best is None:
            with budget.phase("commit", "looking for what is in the way"):
                least = self._mip.nearest(self._margins(nominal), budget.deadline).answer
            if least is not None and least.obstacles:
                least = replace(least, proved=not self._relaxed[0].grid.bends)
                return Outcome(failure=explain_failure(horizon, self._relaxed, budget, least))
        trials = wanted.trials or nominal.trials
        last = next((t.periods.failure for t in trials if t.periods.failure), None)
        failure = unproved(horizon, self._relaxed, budget, last)
        if (best := nominal.best) is None or best.periods.nominal_costs is None:
            return Outcome(failure=failure)
        costs = best.periods.nominal_costs.tolist()
        return Outcome(nominal_costs=costs, failure=failure, nominal_starts=best.switching_cost)

    def _outcome(self, trial: _Trial, budget: Budget) -> Outcome:
        """The trial's schedule, beside the cheapest that any trial has without errors."""

        def nominal_cost(other: _Trial) -> float:
            costs = other.periods.nominal_costs
            return np.inf if costs is None else self._horizon.weights @ costs + other.switching_cost

        cheapest = min([trial, *self._wanted.trials, *self._nominal.trials], key=nominal_cost)
        outcome = trial.periods.outcome(budget, cheapest.periods.nominal_costs)
        gaps = None
        if not self._rules.decided:
            nominal = Choice(cost=nominal_cost(cheapest), bound=self._nominal.bound)
            gaps = self._wanted.gap, nominal.gap
        return replace(
            outcome, status=trial.status, nominal_starts=cheapest.switching_cost, gaps=gaps
        )
