"""The sampled problem, and what the algorithm carries from one iteration to the next."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._checks import require_finite
from .._types import Array, Indices
from ..polytope import Polytope
from ..protocols import Objective
from ..qp.program import Entries, entries, totals
from .penalty import Penalty
from .sampled import Level, SampledConstraint

_CERTAIN_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Duals:
    """The multipliers of one constraint: λ for its quantile row, and μ for its scenario rows."""

    quantile: float
    scenarios: Indices
    rows: Indices
    shares: Array
    """μ̄: each listed row's share of its scenario's multiplier."""
    by_row: Array
    """μ summed over the scenarios, for each included row."""
    pull: Array
    """Σ μ ∇c: the constraint's term in the Lagrangian's gradient."""

    @classmethod
    def zero(cls, rows: int) -> "Duals":
        """The multipliers of a cold start."""
        nothing = np.zeros(0, dtype=np.intp)
        return cls(0.0, nothing, nothing, np.zeros(0), np.zeros(rows), np.zeros(0))


@dataclass(frozen=True, eq=False)
class State:
    """A warm start. A solve returns one, and a solve at another t can begin from it."""

    shape: tuple[tuple[int, int], ...]
    """The scenarios and rows of each constraint of the problem that it belongs to."""
    row_scales: tuple[Array, ...]
    """The units of its multipliers, and of ε and t."""
    x: Array
    radius: float
    duals: tuple[Duals, ...]
    spoilers: tuple[Indices, ...]
    """For each constraint, the (scenario, row) pairs that spoiled a step and are now guarded."""
    penalty: Penalty | None
    """None for a cold start."""
    linear_duals: Array
    bound_duals: Array
    pressure: Array | None = None
    """How firmly the last QP held each variable on a bound."""


@dataclass(frozen=True, eq=False)
class Point:
    """The sampled problem evaluated at x."""

    x: Array
    objective: float
    levels: tuple[Level, ...]
    quantiles: Array
    violations: Array
    """[Q − t]⁺ of each constraint."""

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
    constraints: tuple[SampledConstraint, ...]

    def cold_start(self, x: Array, radius: float) -> State:
        """The state at x with no multipliers."""
        counts = [len(constraint.included) for constraint in self.constraints]
        return State(
            shape=tuple((len(c.xi), len(c.included)) for c in self.constraints),
            row_scales=tuple(constraint.scale for constraint in self.constraints),
            x=x,
            radius=radius,
            duals=tuple(Duals.zero(count) for count in counts),
            spoilers=tuple(np.zeros((0, 2), dtype=np.intp) for _ in counts),
            penalty=None,
            linear_duals=np.zeros(len(self.polytope.lower)),
            bound_duals=np.zeros(len(x)),
        )

    def with_row_scales(self, scales: Sequence[Array]) -> "SampledProblem":
        """The same problem with its rows in other units."""
        pairs = zip(self.constraints, scales, strict=True)
        return replace(self, constraints=tuple(replace(c, scale=scale) for c, scale in pairs))

    def with_ts(self, ts: Mapping[int, float]) -> "SampledProblem":
        """The same problem with another t for some of its chance constraints."""
        moved = (c if c.certain else replace(c, t=ts.get(c.owner, c.t)) for c in self.constraints)
        return replace(self, constraints=tuple(moved))

    def evaluate(self, x: Array) -> Point | None:
        """The objective and every quantile, or None where one is not finite."""
        # An interior-point back end stops just short of a bound.
        lb, ub, snap = (
            self.polytope.lb,
            self.polytope.ub,
            5e-10 * self.scale * min(1.0, np.abs(x / self.scale).max()),
        )
        x, levels = np.where(x < lb + snap, lb, np.where(x > ub - snap, ub, x)), []
        with np.errstate(all="ignore"):
            objective = self.objective.value(x)
            for constraint in self.constraints:
                level = constraint.evaluate(x)
                if level is None or not math.isfinite(objective):
                    return None
                levels.append(level)
        quantiles = np.array([level.quantile.value for level in levels])
        return Point(x, objective, tuple(levels), quantiles, self._violations(quantiles))

    def at_own_ts(self, point: Point) -> Point:
        """A point that was evaluated at another t."""
        return replace(point, violations=self._violations(point.quantiles))

    def _violations(self, quantiles: Array) -> Array:
        return (quantiles - self.ts).clip(min=0)

    def gather(self, owner: int, by_row: Sequence[Array]) -> Array:
        """One chance constraint's multipliers, in its own order and units, from each part's."""
        parts = [(c, d) for c, d in zip(self.constraints, by_row, strict=True) if c.owner == owner]
        rows = np.concatenate([c.included for c, _ in parts])
        return totals(rows, np.concatenate([duals / c.scale for c, duals in parts]))

    def tolerance(self, owner: int, relative: float = 1e-9) -> Array:
        """How far above zero each row of a chance constraint may be and still hold."""
        parts = [constraint for constraint in self.constraints if constraint.owner == owner]
        tolerance = np.zeros(1 + max(c.included.max() for c in parts))
        for c in parts:
            tolerance[c.included] = max(relative, _CERTAIN_TOLERANCE * c.certain) * c.scale
        return tolerance

    def gradient(self, x: Array) -> Array:
        """The objective's gradient, checked."""
        gradient = np.asarray(self.objective.gradient(x), dtype=float)
        require_finite("the objective's gradient", gradient)
        return gradient

    def linear_pull(self, duals: Array) -> Array:
        """The linear rows' term in the Lagrangian's gradient."""
        matrix, size = self.scaled_rows
        return matrix.transposed_times(duals * size, len(self.scale)) / self.scale

    @cached_property
    def scaled_rows(self) -> tuple[Entries, Array]:
        """The entries of the polytope's equilibrated matrix, and each row's divisor."""
        matrix, size = self.polytope.scaled(self.scale)
        return entries(matrix), size

    @cached_property
    def ts(self) -> Array:
        """t of each constraint."""
        return np.array([constraint.t for constraint in self.constraints])

    @cached_property
    def epsilons(self) -> Array:
        """ε of each constraint: the natural unit of its violation."""
        return np.array([constraint.epsilon for constraint in self.constraints])
