"""Derivatives by finite differences, for functions that come without them.

No one step suits every unit, so each is judged by what it shows. Three points give a parabola.
A step is too long if the parabola bends much against its slope, and too short if the change is
lost in the rounding of the function's terms. Each entry keeps the step with the least error.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds

from .._types import Array, Indices, Mask, Matrix

DIFFERENCE_STEP = 6e-6  # the first step, as a share of the variable: the cube root of the rounding
DIFFERENCE_BEND = 1e-3  # a step that bends by less of its rise leaves a slope about seven digits
DIFFERENCE_SLACK = 300  # so does a step that is up to so many times shorter than the ideal one
DIFFERENCE_TRUST = 0.1  # a parabola says nothing over a step that bends by more of its rise
DIFFERENCE_SHORTENING = 0.01  # the factor on a step that is too long
DIFFERENCE_LENGTHENING = 1e3  # the largest factor on a step that is too short
DIFFERENCE_ROUNDS = 7  # the most steps each way: enough for units 1e14 apart
FULL_CURVATURE = 100  # beyond so many variables, only a Hessian's diagonal is worth differencing

_DOUBLE, _SINGLE = float(np.finfo(float).eps), float(np.finfo(np.float32).eps)
_ROUNDINGS = 4  # a difference of a few values carries this many times their rounding


class _Parabolas(NamedTuple):
    """K functions along each of some variables. NaN where a function is undefined."""

    step: Array
    """(variables, 1)."""
    slope: Array
    rise: Array
    """The size of the linear term over the step: (variables, K), like `slope` and `bend`."""
    bend: Array
    """The size of the quadratic term."""
    precision: Array
    """The relative rounding of the functions' values: (variables, 1)."""

    def error(self, size: Array) -> Array:
        """The likely error of each slope, where the functions' terms are of this size."""
        truncation = self.bend * np.fmin(self.bend / self.rise, 1.0)
        return np.nan_to_num((self.precision * size + truncation) / self.step, nan=np.inf)

    def straight(self, size: Array, share: float) -> Mask:
        """Where the bend is at most this share of the rise, or too small to matter."""
        return self.bend <= np.maximum(share * self.rise, self.precision**0.6 * size)

    def shortfall(self, size: Array) -> Array:
        """How many times longer the best step for the slope would be."""
        rounding = self.precision * size
        balanced = np.cbrt(rounding * np.maximum(self.rise, self.bend) / self.bend**2)
        linear = np.cbrt(self.precision) * size / self.rise
        return np.where(self.bend > _ROUNDINGS * rounding, np.fmin(linear, balanced), linear)

    def second_step(self, size: Array) -> Array:
        """A step for second differences: long enough to show the bend, yet still straight."""
        bend = np.maximum(self.bend, self.precision * size)
        visible = np.cbrt(self.precision) * np.sqrt(size / bend)
        least = visible * self.precision ** (1 / 15)
        factor = np.clip(DIFFERENCE_TRUST * self.rise / bend, least, visible)
        return np.where(self.rise + self.bend > 0, self.step * factor, np.inf)


class Differences:
    """The derivatives at x of `function`, `x -> (K,)`, which is never called beyond the bounds.

    A slope is zero where the function is undefined at x, or the variable is fixed.
    """

    def __init__(self, function: Callable[[Array], Array], x: Array, bounds: Bounds | None) -> None:
        self._function, self._x = function, np.asarray(x, dtype=float)
        lb, ub = (-np.inf, np.inf) if bounds is None else (bounds.lb, bounds.ub)
        self._lb, self._ub = np.minimum(lb, x), np.maximum(ub, x)
        with np.errstate(all="ignore"):
            self._centre = function(self._x)
            self._defined = np.isfinite(self._centre)
            self._search()

    def _search(self) -> None:
        size = np.abs(self._x)
        self._usual = max(size.max(), 1.0)
        steps = DIFFERENCE_STEP * np.where(size > 0, size, size.max() or 1.0)
        first = self._parabolas(np.arange(len(size)), steps)
        terms = size @ np.where(first.rise > first.bend, np.abs(first.slope), 0.0)
        self._size = np.where(self._defined, np.abs(self._centre) + terms, 0.0)
        self._error, self._second_steps = np.full((2, *first.slope.shape), np.inf)
        self._trusted = np.zeros(first.slope.shape, dtype=bool)
        self.slopes = np.zeros(first.slope.shape[::-1])
        """The Jacobian, (K, n)."""
        free = np.flatnonzero(self._lb < self._ub)
        first = _Parabolas(*(part[free] for part in first))
        self._precision = first.precision.min(initial=_SINGLE)
        self._keep(free, first, np.isfinite(first.slope))
        self._shorten(free, first)
        self._lengthen(free, first)

    def _shorten(self, variables: Indices, parabolas: _Parabolas) -> None:
        """Try shorter steps for as long as some function bends too much, or is undefined."""
        for _ in range(DIFFERENCE_ROUNDS):
            bent = (~parabolas.straight(self._size, DIFFERENCE_BEND) & self._defined).any(axis=1)
            if not bent.any():
                return
            variables = variables[bent]
            parabolas = self._parabolas(variables, parabolas.step[bent, 0] * DIFFERENCE_SHORTENING)
            better = (parabolas.error(self._size) < self._error[variables]) & (parabolas.rise > 0)
            needed = ~self._trusted[variables] & np.isfinite(parabolas.slope)
            self._keep(variables, parabolas, better | needed)

    def _lengthen(self, variables: Indices, parabolas: _Parabolas) -> None:
        """Try longer steps for as long as some function's change is too near its rounding.

        No change at all means that it does not depend on the variable, unless that is about zero.
        """
        for _ in range(DIFFERENCE_ROUNDS):
            steps, factor = parabolas.step[:, 0], parabolas.shortfall(self._size)
            changed = parabolas.rise + parabolas.bend > 0
            faint = changed & (factor > DIFFERENCE_SLACK * (_DOUBLE / parabolas.precision) ** 0.2)
            growth = np.where(faint, factor.clip(max=DIFFERENCE_LENGTHENING), np.inf)
            small = np.abs(self._x[variables]) < np.sqrt(parabolas.precision[:, 0]) * self._usual
            blind = small & (~changed & self._defined).any(axis=1) & (steps < self._usual)
            leap = np.clip(steps / _DOUBLE**0.5, _DOUBLE**0.5 * self._usual, self._usual)
            wanted = np.minimum(steps * growth.min(axis=1), np.where(blind, leap, np.inf))
            room = np.maximum(self._ub - self._x, self._x - self._lb)[variables]
            again = np.isfinite(wanted) & (steps < room)
            if not again.any():
                return
            variables = variables[again]
            parabolas = self._parabolas(variables, wanted[again])
            # A function that levels off looks flat from afar, so a shorter step must agree.
            error = self._error[variables]
            agrees = np.abs(parabolas.slope - self.slopes.T[variables]) <= _ROUNDINGS**3 * error
            self._keep(variables, parabolas, agrees & (parabolas.error(self._size) < error))

    def _keep(self, variables: Indices, parabolas: _Parabolas, better: Mask) -> None:
        """Take the `better` slopes."""
        # A slope that rounding or bending alone would explain is zero, as that of x³ is at 0.
        real = parabolas.rise > _ROUNDINGS * parabolas.precision * self._size + 1.1 * parabolas.bend
        for kept, new in (
            (self.slopes.T, np.where(real, parabolas.slope, 0.0)),
            (self._error, parabolas.error(self._size)),
            (self._trusted, parabolas.straight(self._size, DIFFERENCE_TRUST)),
            (self._second_steps, parabolas.second_step(self._size)),
        ):
            kept[variables] = np.where(better, new, kept[variables])

    def _parabolas(self, variables: Indices, steps: Array) -> _Parabolas:
        """Through x and a point on either side; or two on one side, at a bound or a domain's edge.

        The points are not symmetric, or an odd function would look straight over any step.
        """
        above, below = (self._ub - self._x)[variables], (self._x - self._lb)[variables]
        steps = np.minimum(steps, np.maximum(above, below))
        slope, second = np.full((2, len(steps), len(self._centre)), np.nan)
        precision = np.full((len(steps), 1), _DOUBLE)
        for k, (variable, step) in enumerate(zip(variables, steps, strict=True)):
            for far, near in ((step, -step / 2), (step, step / 2), (-step, -step / 2)):
                if not step or max(far, near) > above[k] or -min(far, near) > below[k]:
                    continue
                ends = [self._move({variable: move}) for move in (far, near)]
                far, near = (end[variable] - self._x[variable] for end in ends)
                values = np.array([self._value(end) for end in ends])
                chords = (values - self._centre) / [[far], [near]]
                curve = (chords[0] - chords[1]) / (far - near)
                new = np.isnan(second[k]) & np.isfinite(curve)
                slope[k, new], second[k, new] = (chords[0] - far * curve)[new], curve[new]
                if (values.astype(np.float32) == values).all():
                    precision[k] = _SINGLE
                if not np.isnan(second[k, self._defined]).any():
                    break
        # Round values that no step has changed are no sign of single precision.
        step = steps[:, None]
        rise, bend = np.abs(slope) * step, np.abs(second) * step**2
        if not (rise + bend)[precision[:, 0] == _SINGLE].any():
            precision[:] = _DOUBLE
        return _Parabolas(step, slope, rise, bend, precision)

    def _move(self, moves: dict[int, float]) -> Array:
        point = self._x.copy()
        for variable, move in moves.items():
            point[variable] = min(
                max(point[variable] + move, self._lb[variable]), self._ub[variable]
            )
        return point

    def _value(self, point: Array) -> Array:
        try:
            return self._function(point)
        except (ArithmeticError, ValueError):  # `math` raises where NumPy gives NaN
            return np.full(len(self._centre), np.nan)

    def hessian(self, weights: Array) -> Matrix:
        """Of weights @ function: (n, n). With many variables, only its diagonal.

        An entry is zero if it is lost in rounding, or if the function is undefined nearby.
        """
        used, count = (weights != 0) & self._defined, len(self._x)
        above, below = self._ub - self._x, self._x - self._lb
        steps = self._second_steps[:, used].min(axis=1, initial=np.inf)
        usual = np.where(self._x != 0, np.abs(self._x), self._usual)
        steps = np.where(np.isfinite(steps), steps, _DOUBLE**0.25 * usual)
        steps = np.minimum(steps, np.maximum(above, below) / 2)
        steps = np.where(2 * steps <= above, steps, -steps)

        def change(moves: dict[int, float]) -> float:
            return weights[used] @ (self._value(self._move(moves)) - self._centre)[used]

        def drop_rounding(second: Array, lengths: Array) -> Array:
            rounding = _ROUNDINGS**2 * self._precision * np.abs(weights) @ self._size
            return np.where(np.isfinite(second) & (abs(second) > rounding), second / lengths, 0.0)

        with np.errstate(all="ignore"):
            once, twice = (
                np.array([change({j: k * steps[j]}) for j in range(count)]) for k in (1, 2)
            )
            diagonal = drop_rounding(twice - 2 * once, steps**2)
            if count > FULL_CURVATURE:
                return sp.diags_array(diagonal)
            mixed = np.zeros((count, count))
            for i, j in combinations(range(count), 2):
                mixed[i, j] = change({i: steps[i], j: steps[j]}) - once[i] - once[j]
            return drop_rounding(mixed + mixed.T, np.outer(steps, steps)) + np.diag(diagonal)
