"""The sampled problem, and what the algorithm carries from one iteration to the next."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._checks import require_finite
from .._types import Array, Indices
from ..model.polytope import Polytope
from ..model.protocols import Objective
from ..qp.program import Entries, entries, sum_at
from .allocated import AllocatedConstraint
from .chance import QuantileConstraint
from .constraint import Constraint, Duals, Level
from .deterministic import DeterministicConstraint
from .penalty import Penalty
from .row_trust import QuantileLevel

ROW_TOLERANCE = 1e-9  # of its spread; a row fails only above this, which is a QP's rounding
DETERMINISTIC_TOLERANCE = 1e-7  # the same for a row without spread, which may be an equality
SNAP_TO_BOUND = 5e-10  # in the variables' scale; an interior-point back end stops this short


@dataclass(frozen=True, eq=False)
class State:
    """A warm start. A solve returns one, and a solve at another t can begin from it."""

    shape: tuple[tuple[int, int], ...]
    """The scenarios and rows of each constraint of the problem that it belongs to."""
    row_scales: tuple[Array, ...]
    """The units of its multipliers, and of ε and t."""
    radius: float
    duals: tuple[Duals, ...]
    blockers: tuple[Indices, ...]
    """For each constraint, the (scenario, row) pairs that made a step fail, and are now limited."""
    penalty: Penalty | None
    """None for a cold start."""
    exact_duals: tuple[Array, Array]
    """The multipliers of the linear rows, and of the bounds."""
    bound_guess: Array | None = None
    """The last QP's multipliers on the step's bounds, from which the next one is guessed."""

    def inherit(self, earlier: "State") -> "State":
        """This cold state, with what is still valid of one from before rows were added.

        That is each quantile's λ, the penalty and the active bounds. Whatever names a scenario or
        a row is dropped, as is the penalty of a constraint that did not bind.
        """
        state, count = replace(self, bound_guess=earlier.bound_guess), len(self.row_scales)
        if len(earlier.row_scales) != count:
            return state
        pairs = zip(self.duals[:count], earlier.duals, strict=False)
        duals = tuple(new._replace(multiplier=old.multiplier) for new, old in pairs)
        penalty = earlier.penalty if len(earlier.duals) == len(self.duals) else None
        fits = penalty is not None and penalty.informative
        return replace(state, duals=duals + self.duals[count:], penalty=penalty if fits else None)


@dataclass(frozen=True, eq=False)
class Point:
    """The sampled problem evaluated at x."""

    x: Array
    objective: float
    levels: tuple[Level, ...]
    values: Array
    violations: Array
    """[value − t]⁺ of each constraint."""

    def merit(self, penalties: Array) -> float:
        """φ, the penalty function."""
        return self.objective + float(penalties @ self.violations)


@dataclass(frozen=True, eq=False)
class SampledProblem:
    """Minimise the objective over the polytope, subject to the sampled constraints."""

    objective: Objective
    polytope: Polytope
    scale: Array
    """Each variable's unit: the trust region is |δ| ≤ radius · scale."""
    chance: tuple[QuantileConstraint | AllocatedConstraint, ...]
    deterministic: tuple[DeterministicConstraint, ...] = ()

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """All the penalised constraints, in the order of a point's levels."""
        return self.chance + self.deterministic

    @property
    def by_sample(self) -> list[QuantileConstraint]:
        """The chance constraints that a sample states: all of them, unless risk is allocated."""
        return [c for c in self.chance if isinstance(c, QuantileConstraint)]

    def quantiles(self, point: Point) -> list[tuple[QuantileConstraint, QuantileLevel]]:
        """Each chance constraint with its level at a point."""
        return [
            (constraint, level)
            for constraint, level in zip(self.chance, point.levels, strict=False)
            if isinstance(constraint, QuantileConstraint) and isinstance(level, QuantileLevel)
        ]

    def cold_start(self, radius: float) -> State:
        """The state with no multipliers."""
        counts = [len(constraint.included) for constraint in self.constraints]
        return State(
            shape=tuple((len(c.xi), len(c.included)) for c in self.constraints),
            row_scales=tuple(constraint.scale for constraint in self.chance),
            radius=radius,
            duals=tuple(Duals(0.0, np.zeros(count)) for count in counts),
            blockers=tuple(np.zeros((0, 2), dtype=np.intp) for _ in counts),
            penalty=None,
            exact_duals=(np.zeros(len(self.polytope.lower)), np.zeros(len(self.scale))),
        )

    def with_row_scales(self, scales: Sequence[Array]) -> "SampledProblem":
        """The same problem with its rows in other units."""
        pairs = zip(self.chance, scales, strict=True)
        return replace(self, chance=tuple(replace(c, scale=scale) for c, scale in pairs))

    def with_ts(self, ts: Mapping[int, float]) -> "SampledProblem":
        """The same problem with another t for some of its chance constraints."""
        return replace(self, chance=tuple(replace(c, t=ts.get(c.owner, c.t)) for c in self.chance))

    def evaluate(self, x: Array, *, snap: bool = True) -> Point | None:
        """The objective and every quantile, or None where one is not finite."""
        # An interior-point back end stops just short of a bound.
        lb, ub, levels = self.polytope.lb, self.polytope.ub, []
        gap = snap * SNAP_TO_BOUND * self.scale * min(1.0, np.abs(x / self.scale).max())
        x = np.where(x < lb + gap, lb, np.where(x > ub - gap, ub, x))
        with np.errstate(all="ignore"):
            objective = self.objective.value(x)
            for constraint in self.constraints:
                level = constraint.evaluate(x)
                if level is None or not math.isfinite(objective):
                    return None
                levels.append(level)
        values = np.array([level.value for level in levels])
        return Point(x, objective, tuple(levels), values, (values - self.ts).clip(min=0))

    def update_violations(self, point: Point) -> Point:
        """A point that was evaluated at another t."""
        return replace(point, violations=(point.values - self.ts).clip(min=0))

    def gather(self, owner: int, by_row: Sequence[Array]) -> Array:
        """One chance constraint's multipliers, in its own order and units, from each part's."""
        parts = [(c, d) for c, d in zip(self.constraints, by_row, strict=True) if c.owner == owner]
        rows = np.concatenate([c.included for c, _ in parts])
        return sum_at(rows, np.concatenate([duals / c.scale for c, duals in parts]))

    def tolerance(self, owner: int, relative: float = ROW_TOLERANCE) -> Array:
        """How far above zero each row of a chance constraint may be and still hold."""
        parts = [constraint for constraint in self.constraints if constraint.owner == owner]
        tolerance = np.zeros(1 + max(c.included.max() for c in parts))
        for c in parts:
            least = DETERMINISTIC_TOLERANCE if c.alpha == 0 else 0.0
            tolerance[c.included] = max(relative, least) * c.scale
        return tolerance

    def gradient(self, x: Array) -> Array:
        """The objective's gradient, checked."""
        gradient = np.asarray(self.objective.gradient(x), dtype=float)
        require_finite("the objective's gradient", gradient)
        return gradient

    def linear_gradient(self, duals: Array) -> Array:
        """The linear rows' term in the Lagrangian's gradient."""
        matrix, size = self.scaled_rows
        return matrix.transposed_times(duals * size, len(self.scale)) / self.scale

    @cached_property
    def scaled_rows(self) -> tuple[Entries, Array]:
        """The entries of the polytope's equilibrated matrix, and each row's divisor."""
        matrix, size = self.polytope.equilibrate(self.scale)
        return entries(matrix), size

    @cached_property
    def ts(self) -> Array:
        """t of each constraint."""
        return np.array([constraint.t for constraint in self.constraints])

    @cached_property
    def smoothing(self) -> Array:
        """ε of each chance constraint, then zero for each deterministic one."""
        return np.array([c.epsilon for c in self.chance] + [0.0] * len(self.deterministic))

    @cached_property
    def epsilons(self) -> Array:
        """ε of each constraint: the natural unit of its violation."""
        return np.array([constraint.epsilon for constraint in self.constraints])
