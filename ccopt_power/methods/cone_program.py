"""The dispatch that keeps every limit, on its own, a given safety factor away.

This second-order cone program is solved by cutting planes over the few limits that bind. Without
errors it is the ordinary DC OPF. It also gives the start of the quantile method, the Gaussian
baseline, the lower bound, and the proof that a target cannot be met.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import Array, Indices, Mask
from ..budget import Budget
from ..errors.flow_moments import FlowMoments
from ..formulations.cone import ConeModel, ConeSolution, Cuts
from ..grid.grid import Grid
from ..grid.limits import MANY_LIMITS, NO_LIMITS, Limits
from ..policy.policy import Loading, Policy
from ..study import Study
from ..tolerances import FEASIBLE, TOLERANCE
from .elastic import solve_elastic
from .generation import WorkingSet, generate_limits

_FAN = np.linspace(-np.pi / 2, np.pi / 2, 13)
"""The angles of a cone's first tangents, which lie within 0.9% of it."""
_NEW_LIMITS = 30
"""The fewest violated limits that a round may add."""
_FIRST_LIMITS = 300
"""The fewest that may be taken over from a warm start."""
_BOUND_GAIN = 0.02
"""On a large grid, the lower bound is good enough when a QP adds less than this share to it."""


class _Tangents(WorkingSet):
    """Limits, each with the spread of its residual and some tangents of its cone."""

    def __init__(self, moments: FlowMoments, *, random: bool) -> None:
        super().__init__()
        self._moments, self._random, self.residual = moments, random, np.zeros(0)
        self.positions, self.angles = np.zeros(0, dtype=np.intp), np.zeros(0)

    def residual_of(self, limits: Limits) -> Array:
        return self._moments.residual(limits) if self._random else np.zeros(len(limits))

    def add(self, new: Limits) -> None:
        fan = _FAN if self._random else np.zeros(1)
        positions = len(self.limits) + np.arange(len(new))
        self.add_tangents(np.repeat(positions, len(fan)), np.tile(fan, len(new)))
        self.residual = np.r_[self.residual, self.residual_of(new)]
        super().add(new)

    def add_tangents(self, positions: Indices, angles: Array) -> None:
        self.positions, self.angles = np.r_[self.positions, positions], np.r_[self.angles, angles]

    def keep(self, kept: Mask) -> None:
        tangents = kept[self.positions]
        self.positions = (np.cumsum(kept) - 1)[self.positions[tangents]]
        self.angles, self.residual = self.angles[tangents], self.residual[kept]
        super().keep(kept)


class _Violations(NamedTuple):
    """New tangents for limits of the working set, and new limits."""

    positions: Indices
    angles: Array
    limits: Limits

    def __bool__(self) -> bool:
        return bool(len(self.positions) or self.limits)


class ConeProgram:
    """Keeps its cuts from one safety factor to the next. Without `random`, the errors are zero.

    A `relaxed` program asks no reserve beyond the factor, and may leave the shares undecided.
    A `cleared` one keeps the reserve-interval formulation's clearance, so as to be a start for it.

    With limits that bend the program is not convex. Its answer is then a local one, and neither its
    cost nor its infeasibility proves anything, unless the study is a `relaxation`.
    """

    def __init__(
        self,
        study: Study,
        budget: Budget,
        warm_start: ConeSolution | None,
        *,
        random: bool,
        signed: bool = False,
        relaxed: bool = False,
        cleared: bool = False,
    ) -> None:
        """The binding limits and units of the `warm_start` are taken over."""
        grid, moments = study.grid, study.moments if random else study.moments.without_errors()
        self.study, self._solver = replace(study, moments=moments), budget.solver
        self._random, self._signed, self._relaxed, self._cleared = random, signed, relaxed, cleared
        self._working = _Tangents(moments, random=random)
        self._price, self._first_cost, self._last_cost = grid.scales[1], np.inf, -np.inf
        self._bound_duals: Array | None = None
        if warm_start is not None:
            warm_start = warm_start.on(grid)
            self._price = self._price if warm_start.obstacles else warm_start.price
            self._bound_duals, self._first_cost = warm_start.bound_duals, warm_start.cost
        if np.isinf(grid.most).any() and np.isinf(grid.least).any():
            self._working.add(moments.distinct(grid.branch_limits))  # only lines bound such units
        elif warm_start is not None:
            loading, binding = Loading(moments, warm_start.policy), warm_start.binding
            most = max(_FIRST_LIMITS, 2 * len(binding))
            if grid.security is not None and grid.security.relaxed:
                binding = binding[~grid.bending(binding)]
            near = _most_urgent(loading, moments.distinct(loading.near(1.0)), 1.0, most)
            self._working.add(binding.joined(near))
            self._working.keep_secured(grid)

    def solve(
        self, factor: float, accuracy: float = 1e-3, *, rough: bool = False
    ) -> ConeSolution | None:
        """Meet `factor` to within `accuracy` standard deviations. None when a QP fails.

        Limits are elastic, so every QP has a solution. A positive bound on their excess, with cost
        ignored, proves the factor out of reach, since the cuts only relax the cones. A `rough`
        answer is for a start, and need not be `accurate`.
        """

        def solve_at(price: float) -> ConeSolution | None:
            model, self._price = self._model(factor, price), price
            if (answer := self._solve_model(model)) is None:
                return None
            if answer.accurate or answer.obstacles or (rough and not answer.underpriced):
                return answer
            if self._violations(answer.policy, factor, accuracy):
                return answer  # it is not the last, so it need not be refined
            answer = model.refine(self._solver, answer)
            usable = answer.accurate or answer.underpriced or answer.obstacles
            return answer if usable or self._relaxed else None  # a weaker bound is still one

        def prove_infeasible(answer: ConeSolution) -> ConeSolution | None:
            model = self._model(factor, None)
            proof = model.solve(self._solver)
            if proof is None or (proof := model.refine(self._solver, proof)).cost < np.inf:
                return None
            obstacles = proof.obstacles or answer.obstacles
            return replace(answer, cost=np.inf, obstacles=obstacles, proof=proof.plan)

        def add_violated(answer: ConeSolution) -> bool:
            done = answer.obstacles or self._bound_settled(answer.cost)
            return not done and self.add_violated(answer, factor, accuracy)

        typical = self.study.grid.scales[1]
        answers = generate_limits(
            lambda: solve_elastic(solve_at, prove_infeasible, self._price, typical),
            add_violated,
            lambda answer: self.release_stale(answer, factor),
        )
        return min(answers, key=lambda answer: answer.cost, default=None)

    def _bound_settled(self, cost: float) -> bool:
        """Whether this is a lower bound that hardly rises any more, and QPs are slow."""
        risen, self._last_cost = cost - self._last_cost, cost
        slow = self._relaxed and len(self._working.limits) >= MANY_LIMITS
        return slow and 0 <= risen < _BOUND_GAIN * (cost - self._first_cost)

    def solve_by_outage(self, factor: float, weights: dict[int, float]) -> ConeSolution | None:
        """One QP, in which each outage's worst excess has a price, times any weight."""
        return self._solve_model(self._model(factor, self._price, weights))

    def secure(self, grid: Grid) -> None:
        """Go on with other outages secured, and drop the cuts of those that are not."""
        self.study = replace(self.study, moments=self.study.moments.on(grid))
        self._working.keep_secured(grid)

    def _solve_model(self, model: ConeModel) -> ConeSolution | None:
        if (answer := model.solve(self._solver, self._bound_duals)) is not None:
            self._bound_duals = answer.bound_duals
        return answer

    def _model(
        self, factor: float, price: float | None, weights: dict[int, float] | None = None
    ) -> ConeModel:
        """A cut holds its limit at one value of Ω, with part of the factor for the residual."""
        moments, working = self.study.moments, self._working
        limits, reach = working.limits[working.positions], factor * moments.spread
        ends = moments.mean[None]
        if self._has_shares(factor):
            ends = moments.mean + np.outer([-1.0, 1.0], np.maximum(reach, moments.least_reserve))
            # The ends take in Ω = 0, so that the set points keep their limits too.
            ends = np.array([ends[0].clip(max=0), ends[1].clip(min=0)])
        area = moments.area(limits)
        totals = moments.mean[area] + (len(ends) - 1) * reach[area] * np.sin(working.angles)
        sides = moments.grid.room(limits) + limits.of(moments.offset)
        sides += limits.of(moments.slope) * totals
        sides -= factor * working.residual[working.positions] * np.cos(working.angles)
        if self._cleared:
            sides -= moments.clearance(limits)
        cuts = Cuts(working.limits, working.positions, totals, sides)
        return ConeModel(self.study, ends, cuts, price, self._signed, weights)

    def _has_shares(self, factor: float) -> bool:
        """Whether the program decides participation factors, which need a reserve of some width."""
        moments = self.study.moments
        narrow = self._relaxed and (factor * moments.spread < moments.least_reserve).any()
        return self._random and not narrow

    def add_violated(self, answer: ConeSolution, factor: float, accuracy: float) -> bool:
        """Add the cuts and limits that an answer violates; false when there are none."""
        violations = self._violations(answer.policy, factor, accuracy)
        self._working.add_tangents(violations.positions, violations.angles)
        if violations.limits:
            self._working.add(violations.limits)
        return bool(violations)

    def _violations(self, policy: Policy, factor: float, accuracy: float) -> _Violations:
        moments, working, needed = self.study.moments, self._working, max(factor - accuracy, 0.0)
        loading, residual = Loading(moments, policy), working.residual
        loading.swing *= self._has_shares(factor)
        slack, swing = (part[:, 0] for part in loading.of(working.limits))
        # Where a limit is in excess, only a cut that is deeper than its present ones adds anything.
        kept, lines, angles = np.maximum(slack, 0), working.positions, working.angles
        depth = swing[lines] * np.sin(angles) + residual[lines] * np.cos(angles)
        np.maximum.at(kept, lines, factor * depth)
        short = np.flatnonzero(needed * np.hypot(swing, residual) - kept > 2 * FEASIBLE)

        others = moments.distinct(loading.near(factor, mw=-FEASIBLE / 10)).without(working.limits)
        suspects = _most_urgent(loading, others, factor, max(_NEW_LIMITS, len(working.limits)))
        exact = loading.excess(suspects, needed, working.residual_of(suspects))
        violated = (exact > FEASIBLE / 10).any() or len(others) > len(suspects)
        angles = np.arctan2(swing, residual)[short]
        return _Violations(short, angles, suspects if violated else NO_LIMITS)

    def release_stale(self, answer: ConeSolution, factor: float) -> bool:
        """Drop the pieces that hold an answer back though they are not in force there."""
        grid = self.study.grid
        pieces = answer.binding[grid.bending(answer.binding)]
        if grid.security is None or grid.convex or not pieces:
            return False
        loading = Loading(self.study.moments, answer.policy)
        in_force = loading.pieces(grid.security.plain(pieces), factor)
        residual = self._working.residual_of(pieces)
        stated, true = (loading.excess(limits, factor, residual) for limits in (pieces, in_force))
        return self._working.release(pieces[stated > true + TOLERANCE])


def _most_urgent(loading: Loading, limits: Limits, factor: float, most: int) -> Limits:
    """The worst of these limits, and only one for each element: the others may follow it."""
    urgency = loading.excess(limits, factor) / (np.abs(limits.bound) + 1e-9)
    limits = limits[np.argsort(-urgency, kind="stable")]
    ways = 2 * limits.element + (limits.direction < 0)
    return limits[np.sort(np.unique(ways, return_index=True)[1])[:most]]
