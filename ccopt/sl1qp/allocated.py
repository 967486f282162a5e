"""A chance constraint on rows that are affine in Gaussian scenarios, stated without a sample.

Scaled row j is normal, with mean μⱼ(x) and spread σⱼ(x). The quantile of the largest row is taken
to be the q at which

    Σ wⱼ Φ(−zⱼ) = α,   zⱼ = (q − μⱼ) / σⱼ.

zⱼ is the row's *safety factor*. The *overlap weight* wⱼ ≤ 1 is the part of its failures that counts
as its own, since rows can fail together. With the right weights this is exact.

In the subproblem, the QP shares the risk among the rows:

    μⱼ + zⱼ σⱼ, linearised, ≤ q ≤ t + w        for each row j
    rⱼ ≥ chords of wⱼ Φ(−zⱼ),   Σ rⱼ ≤ α

The chords hold for any change of zⱼ, so one step can move the risk anywhere. σⱼ is convex in x. Its
curvature enters the Hessian, and a few more tangents keep a long step from turning it round.
All QP variables are changes, divided by the trust radius.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr, ndtri

from .._types import Array, Indices, Matrix
from ..qp import Builder, QPSolution
from ..qp.program import entries, max_at, sum_at
from ..risk.affine import AffineRows
from .constraint import REACH_FACTOR, REACH_FLOOR, Constraint, Duals, Iterate, Level, Prediction
from .lifting import Lifted
from .row_hessian import row_hessian

LEAST_SPREAD = 0.01  # added in quadrature to a scaled row's spread, to keep it smooth at zero
FAR_ROWS_RISK = 1e-6  # of α; far rows with less risk in all are not worth telling apart
# Changes of a safety factor, between which its risk is interpolated. The nearest decide the
# accuracy: about 0.05% of the premium.
KNOTS = (-3.0, -1.3, -0.6, -0.25, -0.08, 0.0, 0.08, 0.25, 0.7, 3.0)
UNSAFE_KNOTS = (-1.0, 0.0, 0.7, 1.5)  # further knots, from where a row alone has the risk α
# Angles of a spread's further tangents, in radians. The Hessian covers smaller turns.
FAN = (-3.2, -1.9, -1.0, -0.45, 0.45, 1.0, 1.6)


@dataclass(frozen=True, eq=False)
class AllocatedLevel(Level):
    """The scaled rows at one point. Each is its mean + factor @ (standard normal values)."""

    factor: Array
    spread: Array
    safety: Array
    """z, each row's distance below the level in its own spreads."""


@dataclass(frozen=True, eq=False, kw_only=True)
class AllocatedConstraint(Constraint):
    """q(x) ≤ t. Its `xi` is not used: each row is linearised where it is most likely to fail."""

    gaussian: AffineRows
    overlap: Array
    offset: Array
    """Where a row fails *alone*, against its design point: (rows, rank). It makes the gradient that
    of the joint risk, which also falls when rows turn to fail together."""
    axes: Array
    """For each row, orthonormal directions of standard normal space that span all that x can change
    of its dependence on the scenario, padded with zeros: (rows, axes, rank)."""

    def evaluate(self, x: Array) -> AllocatedLevel | None:
        """q at x, or None where a row is not finite."""
        mean, factor = self.gaussian.standard(x)
        mean, factor = mean[self.included] / self.scale, factor[self.included] / self.scale[:, None]
        mean = mean + np.einsum("ij,ij->i", factor, self.offset)
        spread = np.sqrt(np.einsum("ij,ij->i", factor, factor) + LEAST_SPREAD**2)
        if not np.isfinite(mean + spread).all():
            return None
        logs = np.log(self.overlap / self.alpha)

        def excess(q: float) -> float:
            return float(np.logaddexp.reduce(logs + log_ndtr((mean - q) / spread)))

        high = (mean - spread * ndtri(self.alpha / (2 * self.overlap.sum()))).max()
        low = (mean - 10 * spread).min()
        if not excess(high) < 0 < excess(low):  # rounding has swamped the spreads
            return None
        value = brentq(excess, low, high, xtol=1e-12)
        return AllocatedLevel(value, factor, spread, (value - mean) / spread)

    def model(self, at: Iterate) -> "AllocationModel":
        """Its part of the subproblem."""
        return AllocationModel(self, at)

    def near_jacobian(self, x: Array, level: Level) -> tuple[Matrix, Matrix | None]:
        """The gradient of each row at its design point."""
        assert isinstance(level, AllocatedLevel)
        return self.jacobian_at(x, self.design_points(level), np.arange(len(self.included)))

    @property
    def safe_factor(self) -> float:
        """The safety factor beyond which all rows together have a negligible risk."""
        return float(-ndtri(FAR_ROWS_RISK * self.alpha / len(self.included)))

    def design_points(self, level: AllocatedLevel) -> Array:
        """For each row, the likeliest scenario in which it reaches q; or a nearer one, if safe."""
        reach = level.safety.clip(0, self.safe_factor) / level.spread
        return self.gaussian.scenarios(reach[:, None] * level.factor + self.offset)


class AllocationModel:
    """The model at one point. A *cut* is one tangent of one row; each row's own comes first."""

    def __init__(self, constraint: AllocatedConstraint, at: Iterate) -> None:
        level = at.level
        assert isinstance(level, AllocatedLevel)
        self._constraint, self._level, self._at = constraint, level, at
        self._distance = level.safety.clip(0, constraint.safe_factor)
        count, axes = constraint.axes.shape[:2]
        self.chosen = np.ones(count, dtype=bool)

        points, rows = constraint.design_points(level), np.arange(count)
        moves = constraint.gaussian.moves(constraint.axes.reshape(count * axes, -1 if axes else 0))
        owners = np.repeat(rows, axes)
        xi = np.vstack([points, points[owners] + moves]) if axes else points
        left, right = constraint.jacobian_at(at.x, xi, np.r_[rows, owners])
        tangents, turns = left[:count], left[count:] - left[owners]
        leaning = np.einsum("jak,jk->ja", constraint.axes, level.factor) / level.spread[:, None]
        self._add_cuts(tangents, turns, leaning)
        self._lifted = Lifted(self._cuts, right, constraint.rows.equations())
        self._add_chords()

        prices, self._curvature_in_x = at.duals.by_row, entries(None)
        if not prices.any():  # a warm start knows λ, but not its parts
            prices = self._touching / self._touching.sum() * at.duals.multiplier
        self._curvature = [entries(self._spread_hessian(turns, leaning, prices))]
        if at.duals.multiplier > 0 and not constraint.rows.linear:
            priced = np.flatnonzero(prices > 0)
            pairs, sampled = (priced, priced), replace(constraint, xi=points)
            own = row_hessian(sampled, at, pairs, prices[priced], lift=True)
            if own.lifted:
                self._curvature.append(own.matrix)
            else:
                self._curvature_in_x = own.matrix

    def _add_cuts(self, tangents: Matrix, turns: Matrix, leaning: Array) -> None:
        """σ is the length of a fixed part and one that x moves. The cuts fan out in their plane."""
        count, axes = leaning.shape
        size = np.linalg.norm(leaning, axis=1)
        angle = np.arcsin(size.clip(max=1))[:, None]
        fan = (angle + np.array(FAN)).clip(-np.pi / 2, np.pi / 2)
        distinct = np.diff(fan, axis=1, prepend=-np.inf) > 0
        moving = np.count_nonzero(self._constraint.axes, axis=(1, 2))[:, None] > 0
        row, which = np.nonzero(distinct & moving & (np.abs(fan - angle) > 1e-3))
        new, old = fan[row, which], angle[row, 0]
        along = (
            np.where(size[:, None] > 0, leaning, np.eye(1, axes)) / np.where(size, size, 1)[:, None]
        )
        weights = (self._distance[row] * (np.sin(new) - np.sin(old)))[:, None] * along[row]
        places = (
            np.repeat(np.arange(len(row)), axes),
            (row[:, None] * axes + np.arange(axes)).ravel(),
        )
        turning = sp.csr_array((weights.ravel(), places), (len(row), count * axes))
        self._cuts = sp.vstack([tangents, tangents[row] + turning @ turns], format="csr")
        self._owner = np.r_[np.arange(count), row]
        gaps = (self._distance * self._level.spread)[row] * (1 - np.cos(new - old))
        self._gaps = np.r_[np.zeros(count), gaps]

    def _add_chords(self) -> None:
        """Lines whose largest is the risk of a row, over α, as its safety factor changes."""
        constraint, safety = self._constraint, self._level.safety
        knots = (self._distance[:, None] + np.array(KNOTS)).clip(min=0)
        # A safe row's chords are nearly flat, so it needs steep ones too, from where it is unsafe.
        unsafe = (np.array(UNSAFE_KNOTS) - ndtri(constraint.alpha)).clip(min=0)
        knots = np.c_[np.minimum(unsafe, knots[:, :1]), knots]
        risks = (constraint.overlap / constraint.alpha)[:, None] * ndtr(-knots)
        widths = np.diff(knots, axis=1)
        slopes = np.diff(risks, axis=1) / np.where(widths > 0, widths, 1.0)
        heights = np.where(
            widths > 0, risks[:, :-1] + slopes * (safety[:, None] - knots[:, :-1]), -np.inf
        )
        heights = np.c_[heights, risks[:, -1]]
        self._slopes = np.c_[slopes, np.zeros(len(knots))] / self._level.spread[:, None]
        self._drops = heights.max(axis=1, keepdims=True) - heights
        self._touching = -self._slopes[np.arange(len(knots)), heights.argmax(axis=1)]

    def _spread_hessian(self, turns: Matrix, leaning: Array, prices: Array) -> Matrix:
        """Σ λⱼ zⱼ ∇²σⱼ."""
        count, axes = leaning.shape
        blocks = np.eye(axes) - leaning[:, :, None] * leaning[:, None, :]
        blocks *= (prices * self._distance / self._level.spread)[:, None, None]
        row, first, second = np.nonzero(blocks)
        places = row * axes + first, row * axes + second
        middle = sp.csr_array((blocks[row, first, second], places), (count * axes,) * 2)
        return turns.T @ (middle @ turns)

    def steepness(self, scale: Array) -> float:
        """A bound on how much the level changes over a box of half-width `scale`.

        Lowering it moves every row that shares the risk, and each has its own price.
        """
        sharing = self._touching.sum() / self._touching.max()
        return float(self._lifted.reaches(scale)[: len(self.chosen)].max() / sharing)

    def assemble(
        self, qp: Builder, step: Indices, scale: Array, radius: float, penalty: float
    ) -> None:
        """Add this constraint's variables, rows and curvature, for δ = radius · scale · step."""
        variable, unit = self._lifted.assemble(qp, step, scale)
        reach = REACH_FACTOR * self._lifted.reaches(scale).max() + REACH_FLOOR
        count, shift = len(self.chosen), qp.add_variables(1)
        margin, risk = qp.add_variables(count), qp.add_variables(count)

        cut, column, value = entries(self._cuts)
        value = value * unit[column]
        norm = max_at(self._owner[cut], value, count)
        norm[norm == 0] = 1.0
        self._norms = norms = norm[self._owner]
        self._cut_rows = qp.inequalities.add_rows(np.minimum(self._gaps / radius, reach) / norms)
        qp.inequalities.put(self._cut_rows[cut], variable[column], value / norms[cut])
        qp.inequalities.put(self._cut_rows, margin[self._owner], 1.0)
        qp.inequalities.put(self._cut_rows, shift, -1 / norms)

        # Risks count in the rows' mean slope, which keeps the QP well scaled for any number.
        typical = self._touching.mean() * np.median(norm)
        slopes, sides = self._slopes / typical, self._drops / (typical * radius)
        steepest = np.abs(slopes).max(axis=1, keepdims=True)
        row, chord = np.nonzero(sides <= 2 * reach * steepest)
        slopes = slopes * norm[:, None]
        size = np.maximum(np.abs(slopes), 1.0)
        rows = qp.inequalities.add_rows((sides / size)[row, chord])
        qp.inequalities.put(rows, margin[row], (slopes / size)[row, chord])
        qp.inequalities.put(rows, risk[row], -1 / size[row, chord])
        qp.inequalities.put(qp.inequalities.add_rows(0.0), risk, 1 / np.sqrt(count))

        room = np.clip((self._constraint.t - self._level.value) / radius, -reach, reach)
        self._level_row = qp.inequalities.add_rows(room)
        qp.inequalities.put(self._level_row, shift, 1.0)
        qp.inequalities.put(self._level_row, qp.add_variables(1, penalty, lb=0.0), -1.0)

        for rows, others, values in (part.scaled(unit, radius) for part in self._curvature):
            qp.hessian.put(variable[rows], variable[others], values)
        qp.hessian.put(*self._curvature_in_x.scaled(scale, radius))

    def _rises(self, lifted: Array) -> Array:
        rises = np.full(len(self.chosen), -np.inf)
        np.maximum.at(rises, self._owner, self._cuts @ lifted - self._gaps)
        return rises

    def predict(self, delta: Array) -> Prediction:
        """What the model expects of a step."""
        lifted = self._lifted.of(delta)
        rises = self._rises(lifted)

        def added_risk(shift: float) -> float:
            return float((self._slopes * (shift - rises)[:, None] - self._drops).max(axis=1).sum())

        pad = 1e-9 * (1 + np.abs(rises).max())
        shift = brentq(added_risk, rises.min() - pad, rises.max() + pad, xtol=1e-12)
        curvature = sum(part.half_form(lifted) for part in self._curvature)
        curvature += self._curvature_in_x.half_form(delta)
        return Prediction(self._level.value + shift, self._level.value + shift, curvature)

    def duals(self, solution: QPSolution, unit: float) -> Duals:
        """Read λ, and each row's part of it, from the QP that `assemble` last built."""
        prices = unit * solution.z[self._cut_rows] / self._norms
        by_row = sum_at(self._owner, prices, len(self.chosen))
        gradient = self._lifted.back(prices @ self._cuts)
        return Duals(unit * float(solution.z[self._level_row[0]]), by_row, gradient)

    def grow(self, prediction: Prediction, error: float) -> bool:
        """No row is ever overlooked."""
        return False

    def correct(self, delta: Array) -> bool:
        """No second-order correction: the next iteration costs no more, and does better."""
        return False

    def blockers(self, after: Level, x: Array, radius: float) -> Indices:
        """None are added, since every row is in the model already."""
        return self._at.blockers
