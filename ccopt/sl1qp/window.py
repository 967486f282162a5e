"""One sampled constraint's part of the subproblem: the model of its window at the current point.

All QP variables are divided by the trust radius, which keeps small radii well conditioned.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._types import Array, Indices, Mask, Matrix
from ..qp import Builder, QPSolution
from ..qp.builder import Block
from ..qp.program import entries, totals
from .bending import row_curvature
from .guards import Guards
from .linear import lift
from .options import Options
from .sampled import Level, SampledConstraint
from .state import Duals


class Window:
    """The linearised rows of the weighted scenarios, and the working set of those in the QP.

    A scenario with a single row in the working set needs no zᵢ: its row goes straight into the
    quantile row. So the QP grows with the near-ties in the window, not with the window.
    """

    def __init__(
        self,
        constraint: SampledConstraint,
        x: Array,
        inward: Array,
        level: Level,
        duals: Duals,
        spoilers: Indices,
        options: Options,
    ) -> None:
        self.constraint, self.quantile, self._x = constraint, level.quantile, x
        window = self.quantile.window
        self._xi = constraint.xi[window]
        self.values = constraint.values(x, self._xi)
        self._leaders = leaders = self.values.argmax(axis=1)
        self._maxima = self.values[np.arange(len(window)), leaders]

        mixture = self._mixture(duals, leaders)
        self.chosen = (mixture > 0) | options.lazy.initial(self.values)
        self.chosen[np.arange(len(window)), leaders] = True
        guarded = options.guard_rows and not constraint.certain
        self._guards = Guards.choose(constraint, x, level, leaders, spoilers, guarded)
        self._linearise()
        self._right_entries = None if self._right is None else entries(self._right)
        self._guard_gradients = self._guards.gradients(self._left, self._leading)
        self._curvature: list[tuple[Indices, Indices, Array]] = []
        if duals.quantile > 0:
            self._add_curvature(duals.quantile, mixture, inward, options)

    def _add_curvature(
        self, multiplier: float, mixture: Array, inward: Array, options: Options
    ) -> None:
        gradients, columns = self._mixed_gradients(mixture)
        matrix = options.hessian.curvature(self.quantile, gradients)
        if matrix is None:
            return
        rows, others, values = entries(matrix)
        self._curvature.append((columns[rows], columns[others], multiplier * values))
        if self._right is None and not getattr(self.constraint.rows, "linear", False):
            scenario, row = self._pairs
            weights = self.quantile.weights[scenario] * mixture[self._pairs]
            pairs = self.quantile.window[scenario], row
            own = row_curvature(self.constraint, self._x, inward, *pairs, weights)
            self._curvature.append(entries(multiplier * own))

    def _mixture(self, duals: Duals, leaders: Indices) -> Array:
        """μ̄ on this window; a scenario without multipliers puts all weight on its largest row."""
        window = self.quantile.window
        mixture = np.zeros(self.values.shape)
        place = np.searchsorted(window, duals.scenarios).clip(max=len(window) - 1)
        kept = window[place] == duals.scenarios
        mixture[place[kept], duals.rows[kept]] = duals.shares[kept]
        fresh = np.ones(len(window), dtype=bool)
        fresh[place[kept]] = False
        mixture[fresh, leaders[fresh]] = 1.0
        return mixture

    def _linearise(self) -> None:
        """Fetch the gradients of the working set, followed by those of the guards."""
        self._pairs = np.nonzero(self.chosen)
        self._leading = np.flatnonzero(self._pairs[1] == self._leaders[self._pairs[0]])
        scenarios = np.r_[self.quantile.window[self._pairs[0]], self._guards.scenarios]
        rows = np.r_[self._pairs[1], self._guards.rows]
        self._left, self._right = self.constraint.jacobian(self._x, scenarios, rows)
        self._entries = entries(self._left)

    def _mixed_gradients(self, mixture: Array) -> tuple[Matrix, Indices]:
        """Each scenario's gradient under μ̄, on the columns that any of them touches."""
        pair, column, value = self._entries
        share = self._padded(mixture[self._pairs])[pair]
        used = (share > 0) & (value != 0)
        touched = np.bincount(column[used], minlength=self._left.shape[1]) > 0
        places = self._pairs[0][pair[used]], (np.cumsum(touched) - 1)[column[used]]
        shape = len(mixture), int(touched.sum())
        return sp.csr_array(((share * value)[used], places), shape=shape), np.flatnonzero(touched)

    def _padded(self, values: Array | Mask) -> Array:
        """A value for each pair of the working set, then zero for the guards' pairs."""
        return np.concatenate([values, np.zeros(len(self._guards.rows))])

    def add(self, rows: Mask) -> bool:
        """Enlarge the working set; false when it had them all."""
        if not (rows & ~self.chosen).any():
            return False
        self.chosen |= rows
        self._linearise()
        return True

    def steepness(self, scale: Array) -> float:
        """A bound on how much any row in the QP changes over a box of half-width `scale`."""
        return float(self._reaches(scale).max())

    def _reaches(self, scale: Array) -> Array:
        if self._right_entries is not None:
            rows, columns, values = self._right_entries
            scale = totals(rows, np.abs(values) * scale[columns], self._left.shape[1])
        rows, columns, values = self._entries
        return totals(rows, np.abs(values) * scale[columns], self._left.shape[0])

    def assemble(
        self, qp: Builder, step: Indices, scale: Array, radius: float, penalty: float
    ) -> None:
        """Add this constraint's variables, rows and curvature, for δ = radius · scale · step."""
        pair, column, value = self._entries
        variable, unit = lift(qp, step, scale, self._left, self._right_entries)
        value = value * unit[column]
        scenario, weights = self._pairs[0], self.quantile.weights

        # Scenario rows: c + ∇cᵀδ ≤ C + z, where a scenario has more than one.
        # A row that no step within the radius can make its scenario's largest is left out.
        gaps, reaches = self._maxima[scenario] - self.values[self._pairs], self._reaches(scale)
        pairs = reaches[: len(scenario)]
        self._live = gaps <= radius * (pairs + pairs[self._leading][scenario])
        has_z = np.bincount(scenario[self._live], minlength=len(weights)) > 1
        self._tied = tied = has_z[scenario] & self._live
        z = qp.add_variables(int(has_z.sum()))
        self._tied_rows = qp.inequalities.add_rows(gaps[tied] / radius)
        qp.inequalities.put(self._tied_rows, z[(np.cumsum(has_z) - 1)[scenario[tied]]], -1.0)
        kept = self._padded(tied)[pair] > 0
        rows = self._tied_rows[(np.cumsum(tied) - 1)[pair[kept]]]
        qp.inequalities.put(rows, variable[column[kept]], value[kept])

        def put_sum(block: Block, row: Indices, shares: Array) -> None:
            gradient = totals(column, self._padded(shares)[pair] * value, len(unit))
            block.put(row, variable[gradient != 0], gradient[gradient != 0])

        # The quantile row: Q + ∇Qᵀz − t ≤ w. Its side is clipped to what a step can reach.
        reach = 2 * reaches.max() + 1e-6
        room = np.clip((self.constraint.t - self.quantile.value) / radius, -reach, reach)
        self._quantile_row = qp.inequalities.add_rows(room)
        put_sum(qp.inequalities, self._quantile_row, weights[scenario] * (self._live & ~tied))
        qp.inequalities.put(self._quantile_row, z, weights[has_z])
        qp.inequalities.put(self._quantile_row, qp.add_variables(1, penalty, lb=0.0), -1.0)

        if len(self._guards.headroom):
            change, definition = qp.add_variables(1), qp.equalities.add_rows(0.0)
            put_sum(qp.equalities, definition, totals(self._leading, weights, len(scenario)))
            qp.equalities.put(definition, change, -1.0)
            self._guards.assemble(qp, self._guard_gradients, variable, unit, change, radius, reach)

        for rows, others, values in self._curvature:
            values = radius * values * unit[rows] * unit[others]
            qp.hessian.put(variable[rows], variable[others], values)

    def predict(self, step: Array) -> "Prediction":
        """What the model expects of a step."""
        lifted = step if self._right is None else self._right @ step
        change = self._left @ lifted
        count = len(self._pairs[0])
        first = np.searchsorted(self._pairs[0], np.arange(len(self.values)))
        z = np.maximum.reduceat(self.values[self._pairs] + change[:count], first)
        excess = self.constraint.linearised(self._x, step, self._xi, self.values) - z[:, None]
        excess[self.chosen | ~(excess > 1e-9 * self.quantile.epsilon)] = 0.0

        bend = sum(float(v @ (lifted[i] * lifted[j])) for i, j, v in self._curvature) / 2
        shift = float(self.quantile.weights @ (z - self._maxima))
        overlooked = float(self.quantile.weights @ excess.max(axis=1))
        hoped = self.quantile.value + shift
        needed = self._guards.radius_needed(
            self._guard_gradients @ lifted - self.quantile.weights @ change[self._leading]
        )
        return Prediction(hoped, hoped + overlooked, bend, needed, excess)

    def duals(self, solution: QPSolution, unit: float) -> Duals:
        """Read λ and μ̄ from the QP that `assemble` last built."""
        scenario, row = self._pairs
        shares = self._live.astype(float)
        shares[self._tied] = solution.z[self._tied_rows]
        shares /= np.maximum(np.bincount(scenario, shares), 1e-300)[scenario]
        multiplier = unit * float(solution.z[self._quantile_row[0]])
        weighted = multiplier * shares * self.quantile.weights[scenario]
        pull = self._entries.transposed_times(self._padded(weighted), self._left.shape[1])
        right, kept = self._right_entries, self._tied & (shares > 1e-3)
        return Duals(
            multiplier,
            self.quantile.window[scenario[kept]],
            row[kept],
            shares[kept],
            totals(row, weighted, self.values.shape[1]),
            pull if right is None else right.transposed_times(pull, len(self._x)),
        )


@dataclass(frozen=True, eq=False)
class Prediction:
    """The model of one constraint at a trial step."""

    hoped: float
    """The linearised quantile over the working set, as the QP saw it."""
    quantile: float
    """The linearised quantile over all rows."""
    curvature: float
    """λ δᵀHδ / 2."""
    guard_move: float
    """The radius that the guards needed."""
    excess: Array
    """How far each row outside the working set lies above its zᵢ."""
