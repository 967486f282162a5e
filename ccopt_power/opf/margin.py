"""The dispatch that keeps every limit, on its own, a given number of standard deviations away.

This second-order cone program is solved by cutting planes over the few limits that bind. Without
errors it is the ordinary DC OPF. It also gives the start of the quantile method, the Gaussian
baseline, the lower bound, and the proof that a target cannot be met.
"""

import numpy as np

from .._types import Array, Indices
from ..grid import both_ways
from .exposure import Policy
from .margin_qp import FEASIBLE, Cuts, Margined, MarginQP
from .study import Study

_FAN = np.linspace(-np.pi / 2, np.pi / 2, 13)  # the first tangents of a cone: within 0.9% of it
_ROUNDS = 100
_LEAST_WEIGHT = 1e-8  # of the cost; a slack that outlasts it is the back end's error


class MarginProgram:
    """Keeps its cuts from one margin to the next. Without `random`, the errors are zero.

    `after` is the answer to a similar program, whose binding limits and units are taken over.
    """

    def __init__(
        self, study: Study, *, random: bool, signed: bool = False, after: Margined | None = None
    ) -> None:
        self._study, self._grid, self._exposure = study, study.grid, study.exposure
        self._random, self._signed = random, signed
        self._limits, self._rest = np.zeros(0, dtype=np.intp), np.zeros(0)
        self._positions, self._angles = np.zeros(0, dtype=np.intp), np.zeros(0)
        self._pressure = None if after is None else after.pressure
        if np.isinf(self._grid.most).any() and np.isinf(self._grid.least).any():
            self._watch(self._exposure.distinct)  # only the lines bound such units
        elif after is not None and after.plan.policy is not None:
            self._watch(np.union1d(after.binding, self._exposure.near(after.plan.policy, 1.0)))

    def solve(self, margin: float, accuracy: float = 1e-3) -> Margined | None:
        """Meet `margin` to within `accuracy` standard deviations. None when a QP fails.

        Limits are elastic, so every QP has a solution. One that still passes a limit when cost
        is ignored proves the margin out of reach, since the cuts only relax the cones.
        """
        weight = 1.0
        for _ in range(_ROUNDS):
            answer = self._program(margin, weight).solve(self._pressure)
            if answer is None or answer.plan.policy is None:
                return None
            self._pressure = answer.pressure
            if answer.obstacles:
                proof = self._program(margin, 0.0).solve(None)
                if proof is not None and proof.obstacles:
                    return Margined(answer.plan, np.inf, proof.obstacles, answer.pressure)
                weight /= 30
                if weight < _LEAST_WEIGHT:
                    break
            elif not self._refine(answer.plan.policy, margin, accuracy):
                return answer
        return None

    def _program(self, margin: float, weight: float) -> MarginQP:
        exposure, limits = self._exposure, self._limits[self._positions]
        sides, totals, ends = self._grid.room[limits], np.zeros(len(limits)), np.zeros(1)
        if self._random:
            # A tangent holds the limit at one value of Ω, with part of the margin for the rest.
            mean, reach = exposure.errors.total_mean, margin * exposure.errors.total_spread
            totals = mean + reach * np.sin(self._angles)
            sides = sides + exposure.offset[limits] + exposure.slope[limits] * totals
            sides -= margin * self._rest[self._positions] * np.cos(self._angles)
            ends = mean + max(reach, exposure.least_reserve) * np.array([-1.0, 1.0])
        cuts = Cuts(self._limits, self._positions, totals, sides)
        return MarginQP(self._study, ends, cuts, weight, self._signed)

    def _watch(self, new: Indices) -> None:
        fan = _FAN if self._random else np.zeros(1)
        positions = len(self._limits) + np.arange(len(new))
        self._cut(np.repeat(positions, len(fan)), np.tile(fan, len(new)))
        self._limits = np.r_[self._limits, new]
        self._rest = np.r_[self._rest, self._rests(new)]

    def _rests(self, limits: Indices) -> Array:
        return self._exposure.rest(limits) if self._random else np.zeros(len(limits))

    def _cut(self, positions: Indices, angles: Array) -> None:
        self._positions = np.r_[self._positions, positions]
        self._angles = np.r_[self._angles, angles]

    def _refine(self, policy: Policy, margin: float, accuracy: float) -> bool:
        """Add the cuts and limits that the policy violates; false when there are none."""
        exposure, watched = self._exposure, self._limits
        if self._random:
            slack, swing = exposure.loading(policy)
        else:
            slack = self._grid.room - both_ways(self._grid.unit_flows(policy.output))
            swing = np.zeros(len(slack))
        needed = max(margin - accuracy, 0.0)
        spread = np.hypot(swing[watched], self._rest)
        short = np.flatnonzero(needed * spread - np.maximum(slack[watched], 0) > 2 * FEASIBLE)
        self._cut(short, np.arctan2(swing[watched], self._rest)[short])

        others = np.setdiff1d(exposure.distinct, watched, assume_unique=True)
        excess = margin * np.hypot(swing[others], exposure.rest_bound[others]) - slack[others]
        urgency = excess / (np.abs(self._grid.limit[others]) + 1e-9)
        worst = np.argsort(-urgency, kind="stable")[: max(30, len(watched))]
        suspects = others[worst[excess[worst] > FEASIBLE / 10]]
        exact = needed * np.hypot(swing[suspects], self._rests(suspects)) - slack[suspects]
        if (exact > FEASIBLE / 10).any() or len(others) > len(suspects) == len(worst):
            self._watch(suspects)
            return True
        return bool(len(short))
