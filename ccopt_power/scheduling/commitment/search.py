"""The search for a commitment: a MIP proposes one, and a `Trial` finds its real cost.

The MIP is the multi-period model with the status, the outputs, the factors and the margins as its
variables. Its relaxation first finds the limits that matter, and the policy to linearise about. If
a commitment turns out dearer than the MIP had it, the MIP learns that commitment's limits and
policy, and proposes another.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from ccopt import Status
from ccopt.qp import Deadline

from ..._types import Array
from ...budget import Budget
from ...formulations.margins import Margins
from ...formulations.multi_period_solution import MultiPeriodSolution
from ...grid.horizon import Horizon
from ...methods.commitment import Choice, CommitmentMIP
from ...methods.multi_period import MultiPeriodQP
from ...methods.sharing import Guess
from ...methods.skip_insecure import first_choice
from ...plan import Plan
from ...study import Study
from ...switching import relaxed
from ..infeasibility import explain_failure, unproved
from ..shares import share_out
from .trial import Trial

_GAPS = {48: (1e-6, 1e-4), 300: (1e-6, 5e-4), np.inf: (2e-3, 2e-3)}
"""The default gaps without errors and with them, for up to so many choices of on or off. A search
with the fewest is *small*, and tries harder."""
_PROPOSALS = {True: 6, False: 4}  # the most, for a small search and for another
_RADII = {True: 1.0, False: 0.2}  # likewise, as in `Linearised`
_DOUBT = 0.03
"""The share of the premium by which the MIP's cost may be off. A small search also tries what
seems dearer by that much."""
_CUT_SHORT = Status.TIME_LIMIT, Status.ITERATION_LIMIT
_RELAXED_SOLVES = 2
_MIP_TIME = 0.65  # of the time that is left
_ROUNDING = 1e-6  # of a cost
_SHOWN_GAP = 0.9  # progress is reported again when the gap falls to this share of itself


class Search:
    """To a relative `gap`, or one of `_GAPS`. Its progress is reported after these `words`.

    If it is only `for_cost`, it looks for the nominal cost, and needs no schedule. Its MIPs try to
    end within a shorter `time`, if one is given.
    """

    def __init__(
        self,
        horizon: Horizon,
        studies: Sequence[Study],
        budget: Budget,
        *,
        gap: float | None,
        for_cost: bool,
        words: str,
        time: Budget | None = None,
    ) -> None:
        assert horizon.commitment is not None
        self._horizon, self._studies, self._budget = horizon, studies, budget
        self._for_cost, self._words, self._rows = for_cost, words, horizon.commitment.rows
        self.with_errors = not for_cost and studies[0].method.function is not None
        choices = np.diff(horizon.commitment.bounds(), axis=0).sum()
        size = min(most for most in _GAPS if choices <= most)
        self._small, self._gap = (
            size == min(_GAPS),
            _GAPS[size][self.with_errors] if gap is None else gap,
        )
        self._given_gap, self._time = gap, time or budget
        self.out_of_time = False
        """Whether the time limit ended a MIP."""
        self._guesses: list[Guess] = []
        self._choice, self._shown, self._bound = Choice(), Choice(), -np.inf
        self._gaps: dict[Trial, float] = {}
        self.trials: list[Trial] = []
        self.impossible: Plan | None = None
        """The failure, if it is certain without a trial."""

    @cached_property
    def _relaxed(self) -> list[Study]:
        studies = (relaxed(study, self._rows) for study in self._studies)
        return [first_choice(study, self._budget.part()) for study in studies]

    def _cost(self, trial: Trial) -> float:
        return trial.nominal_cost if self._for_cost else trial.cost

    @property
    def best(self) -> Trial | None:
        """The cheapest trial that did not fail."""
        best = min(self.trials, key=self._cost, default=None)
        return best if best is not None and self._cost(best) < np.inf else None

    @property
    def _ceiling(self) -> float:
        return min(map(self._cost, self.trials), default=np.inf)

    @property
    def gap(self) -> float:
        """With errors it is that of the MIP which proposed the best trial, since each MIP is linear
        about another policy. Infinite if it is not known."""
        if self.with_errors:
            return np.inf if self.best is None else self._gaps[self.best]
        return Choice(cost=self._ceiling, bound=self._bound).gap

    @property
    def expired(self) -> bool:
        """Whether its time is up."""
        return self._budget.expired

    def run(self, start: Array | None = None) -> None:
        """Try the MIP's proposals, the first from a `start`, until one costs what the MIP said."""
        if not self._relax():
            return
        thorough = self._small and self.with_errors
        for _ in range(_PROPOSALS[self._small]):
            margins = self._margins()
            choice = self._propose(margins, start)
            if (answer := choice.answer) is None:
                return
            if choice.cost >= self._ceiling + (self._doubt(self._ceiling) if thorough else 0.0):
                return
            trial = self._try(answer, self._budget)
            cost = min(t.nominal_cost if self._for_cost else t.modelled for t in self.trials)
            if self.expired or (cost < np.inf and choice.status in _CUT_SHORT):
                return
            allowed = (self._gap + _ROUNDING) * abs(cost) + self._doubt(cost)
            if not thorough and cost < np.inf and cost - choice.cost <= allowed:
                return
            self._learn(margins, answer, trial)

    def _doubt(self, cost: float) -> float:
        return _DOUBT * max(cost - self._floor, 0.0) if self.with_errors else 0.0

    def hurry(self, budget: Budget) -> None:
        """If there is no schedule yet, make one of the MIP's latest answer."""
        if self.best is None and self._choice.answer is not None:
            self._try(self._choice.answer, budget)

    def failure(self) -> Plan:
        """Why no trial has a schedule."""
        last = next((trial.periods.failure for trial in self.trials if trial.periods.failure), None)
        return self.impossible or unproved(self._horizon, self._relaxed, self._budget, last)

    def _relax(self) -> bool:
        """Solve the relaxation, without errors and with them; false if it fails."""
        horizon, budget = self._horizon, self._budget
        with budget.phase("commit", self._words):
            # The least times fill the factors of an interior-point method.
            self._qp = MultiPeriodQP(horizon, self._relaxed, budget, simplex=True)
            self._mip = CommitmentMIP(horizon, self._qp, budget)
            joint = self._qp.solve_nominal(self._relaxed)
        if joint is not None and joint.obstacles:  # units that are partly on would blur them
            least = self._nearest([Margins(study) for study in self._relaxed])
            joint = replace(joint, obstacles=(least or joint).obstacles or joint.obstacles)
        if joint is None or joint.obstacles:
            self.impossible = explain_failure(horizon, self._relaxed, budget, joint)
            return False
        self._floor, answers = joint.objective, [joint]
        if self.with_errors:
            self._guesses = [Guess.first(study, joint, k) for k, study in enumerate(self._relaxed)]
            for guess in self._guesses:
                guess.idle[self._rows] = False
            solves = share_out(horizon, self._qp, self._relaxed, self._guesses, budget)
            for shares in islice(solves, _RELAXED_SOLVES):
                self._guesses = shares.guesses
                answers += [shares.joint] * (not shares.lacking)
        self._bound = self._floor
        if not self._small:
            self._qp.keep_pressed(answers)
        return True

    def _margins(self) -> list[Margins]:
        if not self.with_errors:
            return [Margins(study) for study in self._relaxed]
        pairs = zip(self._guesses, self._relaxed, strict=True)
        return [guess.margins(study, _RADII[self._small]) for guess, study in pairs]

    def _propose(self, margins: Sequence[Margins], start: Array | None) -> Choice:
        """The MIP's next answer. If it has none at all, that which lacks the least margin."""
        budget, tried = self._budget, [trial.status for trial in self.trials]
        self._shown = Choice()
        with budget.phase("commit", self._words):
            choice = self._mip.cheapest(
                margins,
                gap=self._gap,
                deadline=Deadline(_MIP_TIME * self._time.deadline.left),
                watch=self._watch,
                tried=tried,
                patient=self._given_gap is not None,
                start=None if tried else start,
            )
        self.out_of_time |= choice.status is Status.TIME_LIMIT
        if choice.status is not Status.INFEASIBLE or tried:
            return choice
        least = self._nearest(margins)
        if least is not None and least.obstacles and not self.with_errors:
            least = replace(least, proved=not self._relaxed[0].grid.bends)
            self.impossible = explain_failure(self._horizon, self._relaxed, budget, least)
            return choice
        return Choice(answer=least, cost=-np.inf)

    def _nearest(self, margins: Sequence[Margins]) -> MultiPeriodSolution | None:
        with self._budget.phase("commit", "looking for what is in the way"):
            return self._mip.nearest(margins).answer

    def _watch(self, choice: Choice) -> None:
        self._choice, self._bound = choice, max(self._bound, min(choice.bound, self._ceiling))
        now, shown = choice, self._shown
        if not self.with_errors:
            now = Choice(cost=min(choice.cost, self._ceiling), bound=self._bound)
        if now.cost < shown.cost - _ROUNDING * abs(now.cost) or now.gap < _SHOWN_GAP * shown.gap:
            self._shown = now
            gap = f", gap {now.gap:.2%}" * bool(now.gap < np.inf)
            self._budget.progress(f"{self._words}: best cost {now.cost:,.0f}{gap}")

    def _try(self, answer: MultiPeriodSolution, budget: Budget) -> Trial:
        ceiling, pairs = self._ceiling, zip(self._guesses, self._relaxed, strict=False)
        guesses = [guess.following(study, answer, k) for k, (guess, study) in enumerate(pairs)]
        trial = Trial(self._horizon, self._studies, answer.status[:, self._rows].round(), budget)
        self.trials.append(trial)
        self._gaps[trial] = self._choice.gap
        if self.with_errors:
            # A fresh start takes a few more QPs, but is not drawn to the MIP's local optimum.
            trial.with_errors(() if self._small else guesses, ceiling)
        return trial

    def _learn(self, margins: Sequence[Margins], answer: MultiPeriodSolution, trial: Trial) -> None:
        """Give the MIP what it overlooked in this answer."""
        self._qp.add_violated(margins, answer)
        if trial.periods.joint is not None:
            self._qp.take_over(self._relaxed, trial.periods.joint)
        wasting = self._qp.directions(margins, answer).wasting.reshape(len(margins), -1)
        one_way = np.asarray(wasting.any(axis=0))
        if self._for_cost:  # as in `MultiPeriodQP.cycling`
            one_way[: len(self._horizon.storage.names)] = False
        if one_way.any():
            earlier = self._mip.one_way
            self._mip = replace(
                self._mip, one_way=one_way if earlier is None else one_way | earlier
            )
        if trial.periods.guesses and self.best in (None, trial):
            self._guesses = [
                replace(guess, status=status, lacks=0, lacking=False, cushion=0.0)
                for guess, status in zip(trial.periods.guesses, answer.status, strict=True)
            ]
