"""The part of a mixed-integer program that has no risk in it: x, its constraints and its cost.

HiGHS takes no quadratic cost beside integers. So the curvature is written as a sum of squares, and
each square is bounded by its tangents at the points that have been visited.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds

from .._types import Array, Indices, Matrix
from ..qp.milp import MILP
from ..sl1qp.state import DETERMINISTIC_TOLERANCE, SampledProblem

FIRST_TANGENTS = 2.0 ** np.arange(-3, 4)  # on each side of a square, in its typical size
WALL = 1e6  # in the variables' sizes; a safe point so far out shows unboundedness


def power_of_two(sizes: Array) -> Array:
    """Units that round nothing, so that a whole demand gives a whole answer."""
    return np.exp2(np.round(np.log2(sizes)))


class Master:
    """States a problem over x / `unit`. Any cost but a `Quadratic` is expanded `around` a point."""

    def __init__(self, problem: SampledProblem, around: Array) -> None:
        polytope, self.problem, self.around = problem.polytope, problem, around
        self.unit = unit = np.where(polytope.whole, 1.0, power_of_two(problem.scale))
        self.box = Bounds(polytope.lb / unit, polytope.ub / unit)
        self._walls: Array | None = None
        self._slope = problem.gradient(around) * unit
        self._roots = _roots(problem.objective.hessian(around), unit)
        squares = self._roots.multiply(self._roots).sum(axis=0)
        self._money = max(np.abs(self._slope).max(), squares.max(initial=0.0)) or 1.0
        self._roots = self._roots / math.sqrt(self._money)
        # Each square's least point is among its first tangents' reach, so they bound the cost.
        lengths = self._roots.multiply(self._roots).sum(axis=1)
        least = np.abs(self._roots @ self._slope) / self._money / lengths
        size = np.maximum(abs(self._roots) @ (problem.scale / unit), least)
        self._touching = [sign * far * size for far in FIRST_TANGENTS for sign in (-1, 1)]
        self._tangents = self._linearise(around, linear=True) + self._linearise(around)

    @property
    def curved(self) -> bool:
        """Whether the program learns anything from a `visit`."""
        return self._roots.shape[0] > 0 or not all(
            c.rows.linear for c in self.problem.deterministic
        )

    def begin(self) -> tuple[MILP, Indices]:
        """A new program, and the numbers of its variables x / `unit`."""
        polytope, program = self.problem.polytope, MILP()
        ends = (self.box.lb, self.box.ub) if self._walls is None else self._walls / self.unit
        x = program.add_variables(len(self.unit), self._slope / self._money, *ends)
        program.require_whole(x[polytope.whole])
        matrix, size = polytope.equilibrate(self.unit)
        matrix = sp.csr_array(sp.diags_array(size / (size := power_of_two(size))) @ matrix)
        lower, upper, equal = (
            polytope.lower / size,
            polytope.upper / size,
            polytope.lower == polytope.upper,
        )
        program.equalities.put_matrix(program.equalities.add_rows(upper[equal]), x, matrix[equal])
        for sign, sides in ((1, upper), (-1, -lower)):
            rows = ~equal & np.isfinite(sides)
            program.at_most(sides[rows], (sign * matrix[rows], x))
        for slopes, limit in self._tangents:
            program.at_most(limit, (slopes, x))
        if count := self._roots.shape[0]:
            roots, squares = program.add_variables(count), program.add_variables(count, 1.0, lb=0.0)
            rows = program.equalities.add_rows(self._roots @ (self.around / self.unit))
            program.equalities.put_matrix(rows, x, self._roots)
            program.equalities.put(rows, roots, -1.0)
            for at in self._touching:
                rows = program.inequalities.add_rows(at**2 / 2)
                program.inequalities.put(rows, roots, at)
                program.inequalities.put(rows, squares, -1.0)
        return program, x

    def point(self, values: Array) -> Array:
        """x, from the values of a program's variables."""
        polytope = self.problem.polytope
        return np.clip(values[: len(self.unit)] * self.unit, polytope.lb, polytope.ub)

    def cost(self, x: Array) -> float:
        """The cost in the program's units, with its squares exact."""
        roots = self._roots @ ((x - self.around) / self.unit)
        return float(self._slope @ (x / self.unit) / self._money + roots @ roots / 2)

    def in_money(self, difference: float) -> float:
        """A difference of such costs, in the objective's units."""
        return difference * self._money

    def visit(self, x: Array) -> float:
        """Add the tangents at x, and return by how much it violates a nonlinear row."""
        if self._roots.shape[0]:
            self._touching.append(self._roots @ ((x - self.around) / self.unit))
        tangents = self._linearise(x)
        self._tangents += tangents
        return max((float((a @ (x / self.unit) - b).max()) for a, b in tangents), default=0.0)

    def allows(self, x: Array) -> bool:
        """Whether x is within its bounds, and meets the rows that no scenario changes."""
        polytope, rows = self.problem.polytope, self.problem.deterministic
        inside = (x == x.clip(polytope.lb, polytope.ub)).all()
        return inside and all(c.values(x, c.xi).max() <= DETERMINISTIC_TOLERANCE for c in rows)

    def build_walls(self) -> bool:
        """Bound every variable, far out; false if that was done before."""
        if self._walls is not None:
            return False
        polytope, reach = (
            self.problem.polytope,
            WALL * np.maximum(self.problem.scale, abs(self.around)),
        )
        open_ended = np.isinf(ends := np.array([polytope.lb, polytope.ub]))
        far = self.around + np.maximum(reach, WALL * polytope.whole) * [[-1], [1]]
        self._walls = np.where(open_ended, np.where(polytope.whole, far.round(), far), ends)
        return True

    def is_at_wall(self, x: Array) -> bool:
        """Whether x is at least half way to such a bound."""
        if self._walls is None:
            return False
        open_ended = np.isinf([self.box.lb, self.box.ub])
        reach = self._walls - self.around
        near = (x - self.around) * np.sign(reach) >= np.abs(reach) / 2
        return bool((near & open_ended).any())

    def _linearise(self, x: Array, *, linear: bool = False) -> list[tuple[Matrix, Array]]:
        """The deterministic rows that are `linear`, or else the others, as slopes @ x ≤ limit."""
        tangents = []
        for c in (c for c in self.problem.deterministic if c.rows.linear == linear):
            if np.isfinite(values := c.values(x, c.xi).ravel()).all():
                slopes = c.gradients(x)
                tangents.append((slopes @ sp.diags_array(self.unit), slopes @ x - values))
        return tangents


def _roots(hessian: Matrix | None, unit: Array) -> Matrix:
    """R with RᵀR the Hessian over x / unit, and rows that are orthogonal."""
    if hessian is None:
        return sp.csr_array((0, len(unit)))
    scaled = sp.csr_array(sp.diags_array(unit) @ sp.csr_array(hessian) @ sp.diags_array(unit))
    scaled.eliminate_zeros()
    diagonal, entries = scaled.diagonal(), np.diff(scaled.indptr)
    alone = sp.csr_array(sp.diags_array(np.sqrt(diagonal.clip(min=0))))[
        (entries == 1) & (diagonal > 0)
    ]
    tied = np.flatnonzero(entries > 1)
    values, vectors = np.linalg.eigh(scaled[tied][:, tied].toarray())
    kept = values > 1e-12 * values.max(initial=0.0)
    together = sp.csr_array((vectors[:, kept] * np.sqrt(values[kept])).T)
    return sp.csr_array(sp.vstack([alone, together @ sp.eye_array(len(unit), format="csr")[tied]]))
