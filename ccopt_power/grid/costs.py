"""Generators' cost curves: quadratic or piecewise linear, in currency per hour of MW."""

from dataclasses import dataclass, replace

import numpy as np

from .. import columns as col
from .._types import Array, Indices, totals
from ..exceptions import InputError
from .case import Case

_ROUNDING = 1e-4  # a breakpoint may lie this share of the curve's range above its convex hull


@dataclass(frozen=True, eq=False)
class Costs:
    """square·p² + linear·p + constant + Σ jump·(p − breakpoint)⁺ for each unit."""

    square: Array
    linear: Array
    constant: Array
    owner: Indices
    """The unit of each breakpoint, ascending."""
    breakpoint: Array
    jump: Array
    """The rise in marginal cost at each breakpoint: positive."""

    @classmethod
    def of(cls, case: Case, rows: Indices) -> "Costs":
        """The curves of these rows of the generator table, which the DC lines' legs continue.

        Both legs of a line have its curve, but only the first pays the cost of no flow.
        """
        if case.gencost is None:
            raise InputError(f"{case.name}: the case has no gencost table, so nothing to minimise")
        coefficients = np.zeros((len(rows), 3))
        breakpoints: list[tuple[int, float, float]] = []
        lines = (
            np.zeros((len(case.dcline), col.COST)) if case.dclinecost is None else case.dclinecost
        )
        plain = np.zeros(len(rows), dtype=bool)  # convex quadratics, which are read all at once
        if case.gencost.shape[1] >= col.COST + 3:
            own = case.gencost[rows.clip(max=len(case.gen) - 1)]
            plain = (own[:, col.MODEL] == col.POLYNOMIAL) & (own[:, col.NCOST] == 3)
            plain &= (rows < len(case.gen)) & (own[:, col.COST] >= 0)
            coefficients[plain] = own[plain, col.COST : col.COST + 3]
        for unit in np.flatnonzero(~plain).tolist():
            row = int(rows[unit])
            second = row >= len(case.gen) + len(lines)
            row -= second * len(lines)
            line = row - len(case.gen)
            entry = (case.gencost[row] if line < 0 else lines[line]).tolist()
            count, values = int(entry[col.NCOST]), entry[col.COST :]
            if entry[col.MODEL] == col.POLYNOMIAL or count == 0:
                coefficients[unit] = _polynomial(case, row, values[:count])
                coefficients[unit, 2] *= not second
            else:
                output, cost = _hull(case, row, np.reshape(values[: 2 * count], (count, 2)))
                slopes = np.diff(cost) / np.diff(output)
                coefficients[unit, 1:] = slopes[0], cost[0] - slopes[0] * output[0]
                if second:
                    coefficients[unit, 2] = np.diff(slopes) @ output[1:-1].clip(max=0)
                jumps = zip(output[1:-1], np.diff(slopes), strict=True)
                breakpoints += [(unit, *pair) for pair in jumps]
        owner, breakpoint, jump = np.reshape(breakpoints, (-1, 3)).T
        square, linear, constant = coefficients.T
        return cls(square, linear, constant, owner.astype(np.intp), breakpoint, jump)

    def smooth(self, mean: Array, variance: Array | float = 0.0) -> float:
        """The expected cost of the polynomial part, from the outputs' means and variances."""
        return float(self.square @ (mean**2 + variance) + self.linear @ mean + self.constant.sum())

    def at(self, output: Array) -> float:
        """The cost of certain outputs."""
        return self.smooth(output) + float(self.jump @ self.beyond(output).clip(min=0))

    def mean(self, outputs: Array) -> float:
        """The mean cost of a sample of outputs, one in each row."""
        beyond = (outputs[:, self.owner] - self.breakpoint).clip(min=0).mean(axis=0)
        return self.smooth(outputs.mean(axis=0), outputs.var(axis=0)) + float(self.jump @ beyond)

    def beyond(self, output: Array) -> Array:
        """How far each breakpoint's unit is above it."""
        return output[self.owner] - self.breakpoint

    def slopes(self) -> Array:
        """The marginal cost just above each breakpoint."""
        risen = np.cumsum(self.jump)
        earlier = (risen - self.jump)[np.searchsorted(self.owner, self.owner)]
        return self.linear[self.owner] + risen - earlier

    def marginal(self, output: Array) -> Array:
        """Each unit's marginal cost; at a breakpoint, the lower one."""
        risen = totals(self.owner, self.jump * (self.beyond(output) > 0), len(output))
        return self.linear + 2 * self.square * output + risen

    def leaving(self, least: Array, most: Array) -> tuple[Array, Array]:
        """What the first MW above `least` costs, and the first below `most`. Zero if infinite."""
        low, high = np.isfinite(least), np.isfinite(most)
        raising = self.marginal(np.where(low, np.nextafter(least, np.inf), 0.0))
        return raising * low, -self.marginal(np.where(high, most, 0.0)) * high

    def capped(self, ceiling: float, least: Array, most: Array) -> "Costs":
        """Curves that are never above these, and equal outside a unit's expensive range.

        That range is where a MW away from a limit or a breakpoint costs more than `ceiling`.
        """
        raising, lowering = ((cost - ceiling).clip(min=0) for cost in self.leaving(least, most))
        anchor = np.select([raising > 0, lowering > 0], [least, most])
        cut = raising - lowering
        excess = (self.slopes() - cut[self.owner] - ceiling).clip(0, self.jump)
        linear, constant = self.linear - cut, self.constant + cut * anchor
        jump = self.jump - excess * (self.breakpoint > least[self.owner])
        return replace(self, linear=linear, constant=constant, jump=jump)


def _polynomial(case: Case, row: int, values: list[float]) -> list[float]:
    if any(values[:-3]):
        raise _fault(case, row, "polynomial costs above degree 2 are not supported")
    padded = [0.0, 0.0, 0.0, *values][-3:]
    if padded[0] < 0:
        words = f"the cost is not convex; its quadratic coefficient is {padded[0]:g}"
        raise _fault(case, row, words)
    return padded


def _hull(case: Case, row: int, points: Array) -> Array:
    """The curve's lower convex hull, which must match the curve up to rounding."""
    points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
    if len(points) == 1:  # a unit with one possible output
        return np.array([points[0], points[0] + [1.0, 0.0]]).T
    if (np.diff(points[:, 0]) <= 0).any():
        raise _fault(case, row, "the cost's MW points must increase")
    kept: list[Array] = []
    for point in points:
        while len(kept) > 1:
            (run, rise), (far_run, far_rise) = kept[-1] - kept[-2], point - kept[-2]
            if rise * far_run < far_rise * run:
                break
            kept.pop()
        kept.append(point)
    hull = np.array(kept).T
    above = points[:, 1] - np.interp(points[:, 0], *hull)
    if above.max() > _ROUNDING * np.ptp(points[:, 1]):
        place = f"its slope falls at {points[above.argmax(), 0]:g} MW"
        raise _fault(case, row, f"the piecewise-linear cost is not convex; {place}")
    return hull


def _fault(case: Case, row: int, words: str) -> InputError:
    place = ("gencost", row) if row < len(case.gen) else ("dclinecost", row - len(case.gen))
    return InputError(f"{case.locate(*place)}: {words}")
