"""The parts of a QP that are exact: the step's bounds and the linear rows."""

import numpy as np

from .._types import Array, Indices
from ..qp import Builder, QPSolution
from ..qp.program import sum_at
from .state import SampledProblem


class LinearPart:
    """The polytope around a point x inside it, so that its rows need no penalty."""

    def __init__(self, problem: SampledProblem, x: Array) -> None:
        self._problem, self._x = problem, x
        self._value = problem.polytope.matrix @ x

    def assemble(self, qp: Builder, cost: Array, radius: float, box: float = 1.0) -> Indices:
        """Add the variables u of the step radius · scale · u, with |u| ≤ box, and their rows."""
        polytope, unit = self._problem.polytope, radius * self._problem.scale
        self._box = box
        self.low = np.maximum((polytope.lb - self._x) / unit, -box)
        self.high = np.minimum((polytope.ub - self._x) / unit, box)
        step = qp.add_variables(len(cost), cost, self.low, self.high)

        (rows, columns, values), size = self._problem.scaled_rows
        reach = box * sum_at(rows, np.abs(values), len(size))
        equal = polytope.lower == polytope.upper
        self._placed: list[tuple[Indices, Indices, float]] = []
        for block, sign, slack in (
            (qp.equalities, 1.0, np.where(equal, 0.0, np.inf)),
            (qp.inequalities, 1.0, np.where(equal, np.inf, polytope.upper - self._value)),
            (qp.inequalities, -1.0, np.where(equal, np.inf, self._value - polytope.lower)),
        ):
            side = slack.clip(min=0) / (size * radius)
            kept = side < reach  # the others cannot be met within the box
            placed, mine = block.add_rows(side[kept]), kept[rows]
            block.put(placed[(np.cumsum(kept) - 1)[rows[mine]]], columns[mine], sign * values[mine])
            self._placed.append((np.flatnonzero(kept), placed, sign))
        return step

    def duals(self, solution: QPSolution, unit: float) -> tuple[Array, Array]:
        """Multipliers of the linear rows and of the bounds, without those of the box alone."""
        scale, size = self._problem.scale, self._problem.scaled_rows[1]
        linear = np.zeros(len(size))
        sources = (solution.y, solution.z, solution.z)
        for (rows, placed, sign), source in zip(self._placed, sources, strict=True):
            linear[rows] += sign * unit * source[placed] / size[rows]
        box = solution.z_box[: len(scale)]
        own = np.where(box > 0, self.high < self._box, self.low > -self._box)
        return linear, np.where(own, unit * box / scale, 0.0)
