"""A commitment for a horizon that is too long for one MIP, from one window after another."""

from dataclasses import replace

import numpy as np

from ccopt import Status

from ..._types import Array
from ...budget import OUT_OF_TIME, Budget
from ...formulations.multi_period_solution import MultiPeriodSolution
from ...grid.horizon import Horizon
from ...grid.windows import first_periods, later_periods
from ...methods.multi_period import MultiPeriodQP
from ...methods.sharing import Guess
from ...plan import Plan
from ..infeasibility import ANY_UNITS, explain_failure
from .search import Search
from .trial import Trial

_CHOICES = 1_800  # of on or off, in the periods that a window settles
_FEWEST_PERIODS = 24
_LOOK_AHEAD = 0.25  # times as many periods more are solved with them, and then again
_WINDOWS_TIME = 0.7  # of the time that is left; the rest is for all periods together


def window_length(horizon: Horizon) -> int:
    """The periods that a window settles: all, unless there are enough for three windows."""
    if horizon.commitment is None:
        return len(horizon.times)
    length = max(_CHOICES // len(horizon.commitment.rows), _FEWEST_PERIODS)
    return length if len(horizon.times) >= 3 * length else len(horizon.times)


class RollingSearch(Search):
    """A search whose gap is the largest of its windows'. If a window fails, it searches them all
    at once after all: an earlier window may be to blame."""

    _window_gap: float | None = None

    @property
    def gap(self) -> float:
        """The largest of the windows', unless they failed."""
        return super().gap if self._window_gap is None else self._window_gap

    def run(self, start: Array | None = None) -> None:
        """Each window ends with what a rough schedule of all periods leaves in storage, and leaves
        the later ones as much of each sum."""
        if (rough := self._rough()) is None:
            return
        rest, length, first = self._horizon, window_length(self._horizon), 0
        time, statuses, guesses, gaps = self._budget.within(_WINDOWS_TIME), [], list[Guess](), []
        while rest.times:
            left = max(round(len(rest.times) / length), 1)
            settled = round(len(rest.times) / left)
            span = slice(first, first + settled + round(_LOOK_AHEAD * length))
            window = first_periods(
                rest, span.stop - first, rough.by_row[first:], rough.storage[3, first:]
            )
            search = Search(
                window,
                self._studies[span],
                self._budget,
                gap=self._given_gap,
                for_cost=self._for_cost,
                words=f"{self._words} from {rest.times[0]}",
                time=time.within(1 / left),
            )
            search.run(None if start is None else start[span])
            if (best := search.best) is None or (joint := best.periods.joint) is None:
                self._after_failure(search.failure(), start)
                return
            statuses.append(best.status[:settled])
            guesses += best.periods.guesses[:settled]
            gaps.append(search.gap)
            self.out_of_time |= search.out_of_time
            if left == 1:
                break
            known = joint.bands[:settled], joint.storage[3, :settled], statuses[-1]
            rest, first = later_periods(rest, *known), first + settled
        self._window_gap, self._joined = max(gaps), (np.vstack(statuses), guesses)
        self.hurry(self._budget)

    def hurry(self, budget: Budget) -> None:
        """If there is no schedule yet, make one of the windows' commitment."""
        if self._window_gap is None:
            super().hurry(budget)
        elif self.best is None:
            status, guesses = self._joined
            self.trials.append(trial := Trial(self._horizon, self._studies, status, budget))
            if guesses:
                trial.with_errors(guesses)

    def _rough(self) -> MultiPeriodSolution | None:
        """Without errors, ramps or minimum outputs."""
        free, budget = replace(self._horizon, commitment=None, ramps=None), self._budget
        with budget.phase("commit", self._words):
            rough = MultiPeriodQP(free, self._relaxed, budget).solve_nominal(self._relaxed)
        if rough is None or rough.obstacles:
            self.impossible = explain_failure(free, self._relaxed, budget, rough)
            return None
        return rough

    def _after_failure(self, failure: Plan, start: Array | None) -> None:
        if self._budget.expired:
            self.impossible = OUT_OF_TIME
        elif failure.status is Status.INFEASIBLE and ANY_UNITS in failure.message:
            self.impossible = failure
        else:
            super().run(start)
