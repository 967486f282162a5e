"""One sampled constraint's part of the subproblem: the model of its window at the current point.

All QP variables are divided by the trust radius, which keeps small radii well conditioned.
"""

import numpy as np

from .._types import Array, Indices, Mask, Matrix
from ..qp import Builder, QPSolution
from ..qp.builder import Block
from ..qp.program import Entries, entries, sum_at, to_csr
from .constraint import REACH_FACTOR, REACH_FLOOR, Constraint, Duals, Iterate, Level, Prediction
from .lifting import Lifted
from .repeats import find_first_alike
from .row_hessian import pick_representatives, row_hessian
from .row_trust import QuantileLevel, RowTrustRegion

LEAST_SHARE = 1e-3  # a row with less of its scenario's multiplier is not carried to the next QP


class Window:
    """The linearised rows of the weighted scenarios, and the working set of those in the QP.

    A scenario with a single row in the working set needs no zᵢ: its row goes straight into the
    quantile row. So the QP grows with the near-ties in the window, not with the window.
    """

    def __init__(self, constraint: Constraint, at: Iterate) -> None:
        x, _, level, duals, _, options = at
        assert isinstance(level, QuantileLevel)
        self.constraint, self.quantile, self._x = constraint, level.quantile, x
        window = self.quantile.window
        self._xi = constraint.xi[window]
        self.values = constraint.values(x, self._xi)
        self._leaders = leaders = self.values.argmax(axis=1)
        self._maxima = self.values[np.arange(len(window)), leaders]

        mixture = self._mixture(duals, leaders)
        self.chosen = (mixture > 0) | (options.lazy.initial(self.values) & (self.values > -np.inf))
        self.chosen[np.arange(len(window)), leaders] = True
        self._lazy = options.lazy
        self._trust = RowTrustRegion(constraint, at, level, leaders)
        self._linearise()
        self._trust.linearise(self._left, self._leading)
        self._curvature: list[Entries] = []
        self._curvature_in_x = entries(None)
        if duals.multiplier > 0:
            self._add_curvature(at, mixture)

    def _add_curvature(self, at: Iterate, mixture: Array) -> None:
        """λ times the quantile's Hessian and, for nonlinear rows, their own."""
        multiplier = at.duals.multiplier
        gradients, columns = self._mixed_gradients(mixture)
        matrix = at.options.hessian.curvature(self.quantile, gradients)
        if matrix is None:
            return
        rows, others, values = entries(matrix)
        self._curvature.append(Entries(columns[rows], columns[others], multiplier * values))
        if not self.constraint.rows.linear:
            scenario, row = self._pairs
            shares = self.quantile.weights[scenario] * mixture[self._pairs]
            picks, weights = pick_representatives(shares)
            pairs = self.quantile.window[scenario[picks]], row[picks]
            own = row_hessian(self.constraint, at, pairs, multiplier * weights, lift=True)
            if own.lifted:
                self._curvature.append(own.matrix)
            else:
                self._curvature_in_x = own.matrix

    def _mixture(self, duals: Duals, leaders: Indices) -> Array:
        """μ̄: how each scenario's weight divides among its rows; by default, all to the largest."""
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
        """Fetch the gradients of the working set, followed by those of the row trust region."""
        self._pairs = np.nonzero(self.chosen)
        self._leading = np.flatnonzero(self._pairs[1] == self._leaders[self._pairs[0]])
        scenarios = np.r_[self.quantile.window[self._pairs[0]], self._trust.scenarios]
        rows = np.r_[self._pairs[1], self._trust.rows]
        self._left, right = self.constraint.jacobian(self._x, scenarios, rows)
        self._entries = entries(self._left)
        self._lifted = Lifted(self._left, right, self.constraint.rows.equations())

    def _mixed_gradients(self, mixture: Array) -> tuple[Matrix, Indices]:
        """Each scenario's gradient under μ̄, on the columns that any of them touches."""
        pair, column, value = self._entries
        share = self._pad(mixture[self._pairs])[pair]
        used = (share > 0) & (value != 0)
        touched = np.bincount(column[used], minlength=self._left.shape[1]) > 0
        places = self._pairs[0][pair[used]], (np.cumsum(touched) - 1)[column[used]]
        gradients = Entries(*places, (share * value)[used])
        return to_csr(gradients, len(mixture), int(touched.sum())), np.flatnonzero(touched)

    def _pad(self, values: Array | Mask) -> Array:
        """A value for each pair of the working set, then zero for the row trust region's pairs."""
        return np.concatenate([values, np.zeros(len(self._trust.rows))])

    def correct(self, delta: Array) -> bool:
        """No second-order correction: π stays so close to λ that curvature rejects no good step."""
        return False

    def blockers(self, after: Level, x: Array, radius: float) -> Indices:
        """The (scenario, row) pairs to limit from now on, after a poor step to x."""
        assert isinstance(after, QuantileLevel)
        return self._trust.blockers(after, x, radius)

    def grow(self, prediction: Prediction, error: float) -> bool:
        """Enlarge the working set by the lazy rule; false when it adds nothing."""
        assert prediction.excess is not None
        rows = self._lazy.missing(prediction.excess, error)
        if not (rows & ~self.chosen).any():
            return False
        self.chosen |= rows
        self._linearise()
        return True

    def steepness(self, scale: Array) -> float:
        """A bound on how much any row in the QP changes over a box of half-width `scale`."""
        return float(self._lifted.reaches(scale).max())

    def assemble(
        self, qp: Builder, step: Indices, scale: Array, radius: float, penalty: float
    ) -> None:
        """Add this constraint's variables, rows and curvature, for δ = radius · scale · step."""
        pair, column, value = self._entries
        variable, unit = self._lifted.assemble(qp, step, scale)
        value = value * unit[column]
        scenario, weights = self._pairs[0], self.quantile.weights

        # Scenario rows: c + ∇cᵀδ ≤ C + z, where a scenario has more than one.
        # A row that no step within the radius can make its scenario's largest is left out.
        gaps, reaches = (
            self._maxima[scenario] - self.values[self._pairs],
            self._lifted.reaches(scale),
        )
        pairs = reaches[: len(scenario)]
        self._reachable = gaps <= radius * (pairs + pairs[self._leading][scenario])
        has_z = np.bincount(scenario[self._reachable], minlength=len(weights)) > 1
        self._tied = has_z[scenario] & self._reachable
        first, first_pair = self._find_first_alike(has_z, gaps)
        has_z &= first == np.arange(len(first))
        placed = has_z[scenario] & self._reachable
        z = qp.add_variables(int(has_z.sum()))
        rows, place = qp.inequalities.add_rows(gaps[placed] / radius), np.cumsum(placed) - 1
        qp.inequalities.put(rows, z[(np.cumsum(has_z) - 1)[scenario[placed]]], -1.0)
        kept = self._pad(placed)[pair] > 0
        qp.inequalities.put(rows[place[pair[kept]]], variable[column[kept]], value[kept])
        self._tied_rows = rows[place[first_pair[self._tied]]]

        def put_sum(block: Block, row: Indices, shares: Array) -> None:
            gradient = sum_at(column, self._pad(shares)[pair] * value, len(unit))
            block.put(row, variable[gradient != 0], gradient[gradient != 0])

        # The quantile row: Q + ∇Qᵀz − t ≤ w. Its side is clipped to what a step can reach.
        reach = REACH_FACTOR * reaches.max() + REACH_FLOOR
        room = np.clip((self.constraint.t - self.quantile.value) / radius, -reach, reach)
        self._quantile_row = qp.inequalities.add_rows(room)
        alone = self._reachable & ~self._tied
        put_sum(qp.inequalities, self._quantile_row, weights[scenario] * alone)
        qp.inequalities.put(self._quantile_row, z, sum_at(first, weights, len(first))[has_z])
        qp.inequalities.put(self._quantile_row, qp.add_variables(1, penalty, lb=0.0), -1.0)

        if len(self._trust.headroom):
            change, definition = qp.add_variables(1), qp.equalities.add_rows(0.0)
            put_sum(qp.equalities, definition, sum_at(self._leading, weights, len(scenario)))
            qp.equalities.put(definition, change, -1.0)
            self._trust.assemble(qp, (variable, unit), change, radius, reach)

        for rows, others, values in (part.scaled(unit, radius) for part in self._curvature):
            qp.hessian.put(variable[rows], variable[others], values)
        qp.hessian.put(*self._curvature_in_x.scaled(scale, radius))

    def _find_first_alike(self, among: Mask, gaps: Array) -> tuple[Indices, Indices]:
        """Which scenario stands for each in the QP, and which pair. Only `among` are compared."""
        first, scenario = np.arange(len(among)), self._pairs[0]
        if len(np.unique(self._maxima[among])) < among.sum():
            pairs = np.flatnonzero(among[scenario])
            first[among] = find_first_alike(scenario[pairs], gaps[pairs], self._left[pairs])
        starts = scenario.searchsorted(np.arange(len(first)))
        return first, np.arange(len(scenario)) + (starts[first] - starts)[scenario]

    def predict(self, step: Array) -> Prediction:
        """What the model expects of a step."""
        lifted = self._lifted.of(step)
        change = self._left @ lifted
        count = len(self._pairs[0])
        first = np.searchsorted(self._pairs[0], np.arange(len(self.values)))
        z = np.maximum.reduceat(self.values[self._pairs] + change[:count], first)
        excess = self.constraint.linearise_values(self._x, step, self._xi, self.values) - z[:, None]
        excess[self.chosen | ~(excess > 1e-9 * self.quantile.epsilon) | np.isinf(excess)] = 0.0

        curvature = sum(part.half_form(lifted) for part in self._curvature)
        curvature += self._curvature_in_x.half_form(step)
        shift = float(self.quantile.weights @ (z - self._maxima))
        overlooked = float(self.quantile.weights @ excess.max(axis=1))
        in_qp = self.quantile.value + shift
        needed = self._trust.radius_needed(lifted, self.quantile.weights @ change[self._leading])
        return Prediction(in_qp, in_qp + overlooked, curvature, needed, excess)

    def duals(self, solution: QPSolution, unit: float) -> Duals:
        """Read λ and μ̄ from the QP that `assemble` last built."""
        scenario, row = self._pairs
        shares = self._reachable.astype(float)
        shares[self._tied] = solution.z[self._tied_rows]
        shares /= np.maximum(np.bincount(scenario, shares), 1e-300)[scenario]
        multiplier = unit * float(solution.z[self._quantile_row[0]])
        weighted = multiplier * shares * self.quantile.weights[scenario]
        gradient = self._entries.transposed_times(self._pad(weighted), self._left.shape[1])
        gradient, kept = self._lifted.back(gradient), self._tied & (shares > LEAST_SHARE)
        per_row = sum_at(row, weighted, self.values.shape[1])
        scenarios = self.quantile.window[scenario[kept]]
        return Duals(multiplier, per_row, gradient, scenarios, row[kept], shares[kept])
