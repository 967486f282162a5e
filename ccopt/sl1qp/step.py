"""A step of the algorithm: what the model expects of it, and what it then achieves."""

import math
from dataclasses import dataclass, replace

from .._types import Array, Mask
from .penalty import Penalty
from .state import Duals, Point, SampledProblem, State


@dataclass(frozen=True, eq=False)
class Step:
    """The subproblem's answer."""

    delta: Array
    norm: float
    """The smallest radius that holds the step."""
    objective_change: float
    """∇fᵀδ + δᵀHδ/2, with the constraints' curvature in H."""
    slope: float
    """The objective's largest change over one unit of one variable."""
    quantiles: Array
    """Each linearised quantile after the step."""
    violations: Array
    """Their [Q − t]⁺."""
    multipliers: Array
    """λ of each constraint."""
    paid: Mask
    """Where the QP paid the penalty and did not meet its linearised constraint."""
    stiff: bool
    """Whether the curvature came from a far larger λ than the step's own, and so held it back."""
    duals: tuple[Duals, ...]
    linear_duals: Array
    bound_duals: Array
    pressure: Array | None
    stationarity: float
    """The Lagrangian's scaled gradient at the current point, against the objective's."""
    rows: int
    """Scenario rows in the last QP's working set."""
    rounds: int
    """QPs solved."""

    def predicted_reduction(self, point: Point, penalties: Array) -> float:
        """m(0) − m(δ)."""
        return float(penalties @ (point.violations - self.violations)) - self.objective_change

    def surrendered(self, point: Point) -> Mask:
        """Where the QP paid the penalty without any progress towards feasibility."""
        return self.paid & (self.violations > (1 - 1e-6) * point.violations)

    def multipliers_into(self, state: State) -> State:
        """The state with this step's multipliers."""
        return replace(
            state,
            duals=self.duals,
            linear_duals=self.linear_duals,
            bound_duals=self.bound_duals,
            pressure=self.pressure,
        )


@dataclass(frozen=True, eq=False)
class Trial:
    """The reductions of φ that a step promised and gave. An untried step stays at its start."""

    point: Point
    predicted: float
    actual: float = 0.0
    ratio: float = -math.inf

    @classmethod
    def of(
        cls, problem: SampledProblem, start: Point, step: Step, penalty: Penalty, *, attempt: bool
    ) -> "Trial":
        """Evaluate the step, if it promises anything and is to be attempted."""
        predicted = step.predicted_reduction(start, penalty.merit)
        end = problem.evaluate(start.x + step.delta) if attempt and predicted > 0 else None
        if end is None:
            return cls(start, predicted)
        actual = start.merit(penalty.merit) - end.merit(penalty.merit)
        return cls(end, predicted, actual, actual / predicted)
