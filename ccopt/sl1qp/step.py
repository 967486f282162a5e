"""A step of the algorithm: what the model expects of it, and what it then achieves."""

import math
from dataclasses import dataclass, replace

from .._types import Array, Mask
from .constraint import Duals
from .penalty import Penalty
from .state import Point, SampledProblem, State

ELASTIC_NOISE = 1e-6  # of ε; a QP's rounding in a slack
OBJECTIVE_NOISE = 1e-8  # of the objective's slope; a QP's rounding in the objective


@dataclass(frozen=True, eq=False)
class Step:
    """The subproblem's answer."""

    delta: Array
    radius: float
    """The trust radius that it was found within."""
    norm: float
    """The smallest radius that holds the step."""
    objective_change: float
    """∇fᵀδ + δᵀHδ/2, with the constraints' curvature in H."""
    slope: float
    """The objective's largest change over one unit of one variable."""
    values: Array
    """Each linearised constraint after the step."""
    violations: Array
    """Their [value − t]⁺."""
    multipliers: Array
    """λ of each constraint."""
    elastic: Mask
    """Where the QP left its linearised constraint violated, at the price of the penalty."""
    stale_hessian: bool
    """Whether the Hessian was built with a far larger λ than the step's own, which shortens it."""
    duals: tuple[Duals, ...]
    exact_duals: tuple[Array, Array]
    """The multipliers of the linear rows, and of the bounds."""
    bound_guess: Array | None
    stationarity: float
    """The Lagrangian's scaled gradient at the current point, against the objective's."""
    rows: int
    """Scenario rows in the last QP's working set."""
    rounds: int
    """QPs solved."""

    def predicted_reduction(self, point: Point, penalties: Array) -> float:
        """m(0) − m(δ)."""
        return float(penalties @ (point.violations - self.violations)) - self.objective_change

    def penalty_too_low(self, point: Point) -> Mask:
        """Where the step is elastic, and makes no progress towards feasibility."""
        return self.elastic & (self.violations > (1 - ELASTIC_NOISE) * point.violations)

    def update_multipliers(self, state: State, *, taken: bool = True) -> State:
        """The state with this step's multipliers.

        Those of a step that was not `taken` only replace ones that are missing or far too large.
        """
        if not (taken or self.stale_hessian) and any(duals.multiplier for duals in state.duals):
            return state
        state = replace(state, duals=self.duals, exact_duals=self.exact_duals)
        return replace(state, bound_guess=self.bound_guess)


@dataclass(frozen=True, eq=False)
class Trial:
    """The reductions of φ that a step promised and gave. An untried step stays at its start."""

    point: Point
    predicted: float
    actual: float = 0.0
    ratio: float = -math.inf
    attempted: bool = True
    """False when the step is not worth trying until the penalty has risen."""

    @classmethod
    def of(
        cls, problem: SampledProblem, start: Point, delta: Array, predicted: float, penalty: Penalty
    ) -> "Trial":
        """Evaluate a step, if it promises anything."""
        end = problem.evaluate(start.x + delta) if predicted > 0 else None
        if end is None:
            return cls(start, predicted)
        actual = start.merit(penalty.merit) - end.merit(penalty.merit)
        return cls(end, predicted, actual, actual / predicted)
