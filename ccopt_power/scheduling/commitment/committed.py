"""The schedule of a horizon whose units can be switched, beside the cheapest without errors."""

from dataclasses import replace

import numpy as np

from ccopt import Status

from ...budget import OUT_OF_TIME, Budget
from ...grid.horizon import Horizon
from ...plan import Plan
from ...study import Study
from ..candidate import Outcome
from ..decomposition import require_connected
from ..infeasibility import NOT_FOUND, explain_conflict
from .rolling import RollingSearch, window_length
from .search import Search
from .trial import Trial

_SCHEDULE_TIME = 0.85
"""The share of the time limit for the schedule itself. The nominal cost takes some of the rest."""
_NOMINAL_TIME = 0.8


class Committed:
    """Like a `Decomposition`, for a horizon with a commitment. `gap` is as in `Search`."""

    def __init__(
        self, horizon: Horizon, studies: list[Study], budget: Budget, gap: float | None
    ) -> None:
        assert horizon.commitment is not None
        require_connected(horizon, studies[0])
        self._horizon, self._studies, self._budget, self._gap = horizon, studies, budget, gap
        self._rules = horizon.commitment
        self._search = self._nominal = self._new_search(for_cost=False)
        self._given: Trial | None = None

    def _new_search(self, *, for_cost: bool) -> Search:
        kind = RollingSearch if window_length(self._horizon) < len(self._horizon.times) else Search
        budget = self._budget.within(_NOMINAL_TIME if for_cost else _SCHEDULE_TIME)
        words = "committing units" + " without errors" * for_cost
        return kind(
            self._horizon, self._studies, budget, gap=self._gap, for_cost=for_cost, words=words
        )

    @property
    def out_of_time(self) -> bool:
        """Whether the time limit may have cost the schedule something."""
        trials = filter(None, [self._given, *self._search.trials])
        return self._search.out_of_time or any(trial.periods.out_of_time for trial in trials)

    def solve(self) -> Outcome:
        """The validated periods, or why there are none."""
        horizon, studies, search = self._horizon, self._studies, self._search
        if (conflict := explain_conflict(horizon, studies[0].grid)) is not None:
            return Outcome(failure=conflict)
        if self._rules.decided:
            self._given = Trial(horizon, studies, self._rules.given, self._budget)
            self._given.with_errors(()).refine()
            return self._outcome(self._given, self._budget)
        search.run()
        if search.expired:
            search.hurry(self._budget.afresh())
            search.out_of_time = True
        elif search.best is not None:
            search.best.refine()
        best, errors = search.best, studies[0].method.function is not None
        if errors and (best or not search.impossible) and not self._budget.expired:
            self._nominal = self._new_search(for_cost=True)
            self._nominal.run(None if best is None else best.status)
        return self._failure() if best is None else self._outcome(best, self._budget)

    def salvage(self) -> Outcome | None:
        """After an interruption, the best schedule that the commitments so far lead to at once."""
        self._search.hurry(budget := self._budget.afresh())
        best = self._given or self._search.best
        return None if best is None or best.periods.best is None else self._outcome(best, budget)

    def _failure(self) -> Outcome:
        search, cheapest = self._search, self._nominal.best
        failure = OUT_OF_TIME if search.expired and not search.trials else search.failure()
        if cheapest is None or cheapest.periods.nominal_costs is None:
            impossible = None if self._nominal.expired else self._nominal.impossible
            return Outcome(failure=impossible or failure)
        costs = cheapest.periods.nominal_costs.tolist()
        return Outcome(nominal_costs=costs, failure=failure, nominal_starts=cheapest.start_cost)

    def _outcome(self, trial: Trial, budget: Budget) -> Outcome:
        """The trial's schedule, beside the cheapest that any trial has without errors."""
        others = [*self._search.trials, *self._nominal.trials]
        cheapest = min([trial, *others], key=lambda each: each.nominal_cost)
        outcome = trial.periods.outcome(budget, cheapest.periods.nominal_costs)
        # The MIP kept the least times, but a window saw only its own part of them.
        chosen = replace(self._horizon, commitment=replace(self._rules, given=trial.status))
        if (broken := explain_conflict(chosen, self._studies[0].grid)) is not None:
            message = f"{NOT_FOUND}In the best commitment found, {broken.message}"
            outcome = replace(
                outcome, failure=Plan(status=Status.LOCALLY_INFEASIBLE, message=message)
            )
        gaps, searched = None, self._nominal.best and not self._nominal.with_errors
        if self._given is None:
            gaps = self._search.gap, self._nominal.gap if searched else np.inf
        return replace(outcome, status=trial.status, nominal_starts=cheapest.start_cost, gaps=gaps)
