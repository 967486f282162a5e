"""The dispatch that keeps every limit, on its own, a given safety factor away.

This second-order cone program is solved by cutting planes over the few limits that bind. Without
errors it is the ordinary DC OPF. It also gives the start of the quantile method, the Gaussian
baseline, the lower bound, and the proof that a target cannot be met.
"""

from dataclasses import replace

import numpy as np

from .._types import Array, Indices, Mask
from ..grid.grid import Grid
from ..grid.limits import NO_LIMITS, Limits
from ..policy.policy import Loading, Policy
from ..tolerances import FEASIBLE, TOLERANCE
from .socp_qp import ConeQP, ConeSolution, Cuts
from .study import Study

RELEASES = 20
"""Rounds of dropping the pieces of limits that bend where they are not in force. Each is a step of
a local search."""
PRICE_RAISE = 30.0
"""The factor by which the price rises while a QP exceeds a limit."""
MOST_RAISED = 1e10
"""An excess that outlasts this multiple of the typical price is the back end's."""
CUT_ROUNDS = 100
"""The most QPs of one program."""
NEW_LIMITS = 30
"""The fewest violated limits that a round may add."""
_BOUND_GAIN = 0.02
"""On a large grid, the lower bound is good enough when a QP adds less than this share to it."""

_FAN = np.linspace(-np.pi / 2, np.pi / 2, 13)  # the first tangents of a cone: within 0.9% of it


class ConeProgram:
    """Keeps its cuts from one safety factor to the next. Without `random`, the errors are zero.

    `after` is the answer to a similar program, whose binding limits and units are taken over.
    A `relaxed` program asks no reserve beyond the factor, and may leave the shares undecided.
    A `cleared` one keeps the reserve-interval formulation's clearance, so as to be a start for it.

    With limits that bend the program is not convex. Its answer is then a local one, and neither its
    cost nor its infeasibility proves anything, unless the study is a `relaxation`.
    """

    def __init__(
        self,
        study: Study,
        *,
        random: bool,
        signed: bool = False,
        relaxed: bool = False,
        cleared: bool = False,
        after: ConeSolution | None = None,
    ) -> None:
        grid, self._random, self._signed, self._relaxed = study.grid, random, signed, relaxed
        self._moments = study.moments if random else study.moments.without_errors()
        self.study, self._grid = replace(study, moments=self._moments), grid
        self._price = grid.scales[1] if after is None or after.obstacles else after.price
        self._limits, self._residual = NO_LIMITS, np.zeros(0)
        self._positions, self._angles = np.zeros(0, dtype=np.intp), np.zeros(0)
        self._bound_duals = None if after is None else after.bound_duals
        self._cleared, self._released = cleared, NO_LIMITS
        self._first_cost = np.inf if after is None else after.cost
        if np.isinf(grid.most).any() and np.isinf(grid.least).any():
            self._watch(self._moments.distinct(grid.branch_limits))  # only lines bound such units
        elif after is not None:
            loading = Loading(self._moments, after.policy)
            near = self._moments.distinct(loading.near(1.0))
            most = max(10 * NEW_LIMITS, 2 * len(after.binding))
            binding = after.binding
            if grid.security is not None and grid.security.relaxed:
                binding = binding[~grid.bending(binding)]
            self._watch(binding.joined(self._urgent(loading, near, 1.0, most)))
            if grid.security is not None:
                self.secure(grid)

    def solve(
        self, factor: float, accuracy: float = 1e-3, *, rough: bool = False
    ) -> ConeSolution | None:
        """Meet `factor` to within `accuracy` standard deviations. None when a QP fails.

        Limits are elastic, so every QP has a solution. A positive bound on their excess, with cost
        ignored, proves the factor out of reach, since the cuts only relax the cones. A `rough`
        answer is for a start, and need not be `accurate`. Where QPs are slow, a bound stops
        when it hardly rises.
        """
        answers = []
        while (answer := self._converge(factor, accuracy, rough)) is not None:
            answers.append(answer)
            if len(answers) > RELEASES or not self.release(answer, factor):
                break
        return min(reversed(answers), key=lambda found: found.cost, default=None)

    def release(self, answer: ConeSolution, factor: float) -> bool:
        """Drop the pieces that hold an answer back though they are not in force there, each once
        only; false when there are none."""
        security, pieces = self._grid.security, answer.binding
        pieces = pieces[self._grid.bending(pieces)].without(self._released)
        if security is None or self._grid.convex or not pieces:
            return False
        loading = Loading(self._moments, answer.policy)
        in_force, residual = loading.pieces(security.plain(pieces), factor), self._residuals(pieces)
        stated, true = (loading.excess(limits, factor, residual) for limits in (pieces, in_force))
        stale = pieces[stated > true + TOLERANCE]
        self._released = self._released.stacked(stale)
        self._keep(~np.isin(self._limits.keys, stale.keys))
        return bool(stale)

    def _converge(self, factor: float, accuracy: float, rough: bool) -> ConeSolution | None:
        bound = -np.inf
        for _ in range(CUT_ROUNDS):
            program = self._program(factor, self._price)
            answer = program.solve(self._bound_duals)
            if answer is None:
                return None
            self._bound_duals = answer.bound_duals
            if answer.obstacles:
                test = self._program(factor, None)
                proof = test.solve(None)
                if proof is not None and (proof := test.refined(proof)).cost == np.inf:
                    obstacles = proof.obstacles or answer.obstacles
                    return replace(answer, cost=np.inf, obstacles=obstacles, proof=proof.plan)
            else:
                risen, bound = answer.cost - bound, answer.cost
                enough = self._relaxed and 0 <= risen < _BOUND_GAIN * (bound - self._first_cost)
                if enough and program.slow and not answer.underpriced:
                    return answer
                if self.refine(answer.policy, factor, accuracy):
                    continue
                if answer.accurate or (rough and not answer.underpriced):
                    return answer
                answer = program.refined(answer)
                if answer.accurate:
                    if self.refine(answer.policy, factor, accuracy):
                        continue
                    return answer
                if not answer.underpriced and not answer.obstacles:
                    return answer if self._relaxed else None  # a weaker bound is still one
            self._price *= PRICE_RAISE
            if self._price > MOST_RAISED * self._grid.scales[1]:
                break
        return None

    def secure(self, grid: Grid) -> None:
        """Go on with other outages secured, and drop the cuts of those that are not."""
        assert grid.security is not None
        self._grid, self._moments = grid, self._moments.on(grid)
        self.study = replace(self.study, moments=self._moments)
        self._keep(np.r_[grid.security.active, True][self._limits.outage])

    def _keep(self, kept: Mask) -> None:
        cuts = kept[self._positions]
        self._limits, self._residual = self._limits[kept], self._residual[kept]
        self._positions, self._angles = (
            (np.cumsum(kept) - 1)[self._positions[cuts]],
            self._angles[cuts],
        )

    def elastic(
        self, factor: float, weights: dict[int, float] | None = None
    ) -> ConeSolution | None:
        """One QP, in which each outage's worst excess has a price, times any weight."""
        answer = self._program(factor, self._price, weights or {}).solve(self._bound_duals)
        self._bound_duals = self._bound_duals if answer is None else answer.bound_duals
        return answer

    def _program(
        self, factor: float, price: float | None, weights: dict[int, float] | None = None
    ) -> ConeQP:
        """A cut holds its limit at one value of Ω, with part of the factor for the residual."""
        moments, limits = self._moments, self._limits[self._positions]
        reach, area = factor * moments.spread, moments.area(limits)
        ends = moments.mean + np.outer([-1.0, 1.0], np.maximum(reach, moments.least_reserve))
        # The ends take in Ω = 0, so that the set points keep their limits too.
        ends = np.array([ends[0].clip(max=0), ends[1].clip(min=0)])
        if not self._random or (self._relaxed and (reach < moments.least_reserve).any()):
            reach, ends = 0 * reach, moments.mean[None]
        self._follows = len(ends) == 2
        totals = moments.mean[area] + reach[area] * np.sin(self._angles)
        sides = (
            self._grid.room(limits) + limits.of(moments.offset) + limits.of(moments.slope) * totals
        )
        sides -= factor * self._residual[self._positions] * np.cos(self._angles)
        if self._cleared:
            sides -= moments.clearance(limits)
        cuts = Cuts(self._limits, self._positions, totals, sides)
        return ConeQP(self.study, ends, cuts, price, self._signed, weights)

    def _watch(self, new: Limits) -> None:
        fan = _FAN if self._random else np.zeros(1)
        positions = len(self._limits) + np.arange(len(new))
        self._cut(np.repeat(positions, len(fan)), np.tile(fan, len(new)))
        self._limits = self._limits.stacked(new)
        self._residual = np.r_[self._residual, self._residuals(new)]

    def _residuals(self, limits: Limits) -> Array:
        return self._moments.residual(limits) if self._random else np.zeros(len(limits))

    def _cut(self, positions: Indices, angles: Array) -> None:
        self._positions = np.r_[self._positions, positions]
        self._angles = np.r_[self._angles, angles]

    def refine(self, policy: Policy, factor: float, accuracy: float) -> bool:
        """Add the cuts and limits that the policy violates; false when there are none."""
        loading, needed = Loading(self._moments, policy), max(factor - accuracy, 0.0)
        loading.swing *= self._follows
        slack, swing = (part[:, 0] for part in loading.of(self._limits))
        spread = np.hypot(swing, self._residual)
        # Where a limit is in excess, only a cut that is deeper than its present ones adds anything.
        kept, lines, angles = np.maximum(slack, 0), self._positions, self._angles
        depth = swing[lines] * np.sin(angles) + self._residual[lines] * np.cos(angles)
        np.maximum.at(kept, lines, factor * depth)
        short = np.flatnonzero(needed * spread - kept > 2 * FEASIBLE)
        self._cut(short, np.arctan2(swing, self._residual)[short])

        others = self._moments.distinct(loading.near(factor, mw=-FEASIBLE / 10)).without(
            self._limits
        )
        suspects = self._urgent(loading, others, factor, max(NEW_LIMITS, len(self._limits)))
        exact = loading.excess(suspects, needed, self._residuals(suspects))
        if (exact > FEASIBLE / 10).any() or len(others) > len(suspects):
            self._watch(suspects)
            return True
        return bool(len(short))

    @staticmethod
    def _urgent(loading: Loading, limits: Limits, factor: float, most: int) -> Limits:
        """The worst of these limits, and only one for each element: the others may follow it."""
        urgency = loading.excess(limits, factor) / (np.abs(limits.bound) + 1e-9)
        limits = limits[np.argsort(-urgency, kind="stable")]
        ways = 2 * limits.element + (limits.direction < 0)
        return limits[np.sort(np.unique(ways, return_index=True)[1])[:most]]
