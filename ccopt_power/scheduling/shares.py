"""All periods' outputs, factors and margins together: the multi-period QP, linearised again and
again about its own answer."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..budget import Budget
from ..formulations.multi_period_solution import MultiPeriodSolution
from ..grid.horizon import Horizon
from ..methods.multi_period import MultiPeriodQP
from ..methods.sharing import Guess
from ..results.ties import storage_costs
from ..study import Study

_FIRST_RADIUS = 1.0  # as in `Linearised`
_SHRINK = 0.3  # of the radius, after the first solve and after each that gains little
_MOST_SOLVES = 12


@dataclass(frozen=True, eq=False)
class Shares:
    """One answer, and each period's policy in it."""

    joint: MultiPeriodSolution
    guesses: list[Guess]
    cost: float
    """The expected cost of those policies, without any starts."""

    @property
    def safe(self) -> bool:
        """Whether every period was judged to meet its target."""
        return all(guess.safe for guess in self.guesses)

    @property
    def lacking(self) -> bool:
        """Whether some margins fell short."""
        return any(guess.lacking for guess in self.guesses)


def share_out(
    horizon: Horizon,
    qp: MultiPeriodQP,
    studies: Sequence[Study],
    guesses: Sequence[Guess],
    budget: Budget,
    least_gain: Callable[[float], float] = lambda cost: np.inf,
) -> Iterator[Shares]:
    """Ever closer answers, until a safe one gains no more than the `least_gain` at its cost.

    They also end if a QP fails, or the margins are hopeless.
    """
    radius, last = _FIRST_RADIUS, None
    for _ in range(_MOST_SOLVES):
        with budget.phase("together", "sharing out the reserve in all periods"):
            pairs = list(zip(guesses, studies, strict=True))
            joint = qp.solve([guess.margins(study, radius) for guess, study in pairs])
            if joint is None or joint.obstacles:
                return
            guesses = [g.following(s, joint, k).judged(s) for k, (g, s) in enumerate(pairs)]
        costs = storage_costs(horizon, joint.storage) + [guess.cost for guess in guesses]
        yield (shares := Shares(joint, guesses, float(horizon.emphasis @ costs)))
        gain, least = np.nan if last is None else last.cost - shares.cost, least_gain(shares.cost)
        if (shares.safe and abs(gain) <= least) or any(guess.hopeless for guess in guesses):
            return
        if radius < _FIRST_RADIUS and not gain > least:
            guesses = [guess.cushioned() for guess in guesses]
        radius, last = radius * (1.0 if shares.lacking or gain > least else _SHRINK), shares
