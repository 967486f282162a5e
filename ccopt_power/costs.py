"""Generators' cost curves: quadratic or piecewise linear, in currency per hour of MW."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from . import columns as col
from ._types import Array, Indices, Matrix
from .case import Case
from .exceptions import InputError

_ROUNDING = 1e-4  # a breakpoint may lie this share of the curve's range above its convex hull


@dataclass(frozen=True, eq=False)
class Costs:
    """square·p² + linear·p + constant + Σ jump·(p − knee)⁺ for each unit."""

    square: Array
    linear: Array
    constant: Array
    owner: Indices
    """The unit of each knee, ascending."""
    knee: Array
    jump: Array
    """The rise in marginal cost at each knee: positive."""

    @classmethod
    def of(cls, case: Case, rows: Indices) -> "Costs":
        """The curves of these rows of the generator table."""
        if case.gencost is None:
            raise InputError(f"{case.name}: the case has no gencost table, so nothing to minimise")
        coefficients = np.zeros((len(rows), 3))
        knees: list[tuple[int, float, float]] = []
        for unit, (row, entry) in enumerate(zip(rows, case.gencost[rows].tolist(), strict=True)):
            count, values = int(entry[col.NCOST]), entry[col.COST :]
            if entry[col.MODEL] == col.POLYNOMIAL:
                coefficients[unit] = _polynomial(case, row, values[:count])
            else:
                output, cost = _hull(case, row, np.reshape(values[: 2 * count], (count, 2)))
                slopes = np.diff(cost) / np.diff(output)
                coefficients[unit, 1:] = slopes[0], cost[0] - slopes[0] * output[0]
                knees += [(unit, *pair) for pair in zip(output[1:-1], np.diff(slopes), strict=True)]
        owner, knee, jump = np.reshape(knees, (-1, 3)).T
        square, linear, constant = coefficients.T
        return cls(square, linear, constant, owner.astype(np.intp), knee, jump)

    def smooth(self, mean: Array, variance: Array | float = 0.0) -> float:
        """The expected cost of the polynomial part, from the outputs' means and variances."""
        return float(self.square @ (mean**2 + variance) + self.linear @ mean + self.constant.sum())

    def at(self, output: Array) -> float:
        """The cost of certain outputs."""
        return self.smooth(output) + float(self.jump @ self.beyond(output).clip(min=0))

    def beyond(self, output: Array) -> Array:
        """How far each knee's unit is above it."""
        return output[self.owner] - self.knee

    def epigraph(self, outputs: list[Matrix]) -> tuple[Matrix, Array]:
        """Rows G [x; e] ≤ h that hold each e above p − knee, where p = outputs[node] @ x.

        With e ≥ 0, the knees cost `jump @ e` at each node. e is ordered by node, then by knee.
        """
        picked = sp.vstack([sp.csr_array(matrix)[self.owner] for matrix in outputs])
        rows = sp.hstack([picked, -sp.eye_array(picked.shape[0])], format="csr")
        return rows, np.tile(self.knee, len(outputs))


def _polynomial(case: Case, row: int, values: list[float]) -> list[float]:
    if any(values[:-3]):
        raise InputError(
            f"{case.locate('gencost', row)}: polynomial costs above degree 2 are not supported"
        )
    padded = [0.0, 0.0, *values][-3:]
    if padded[0] < 0:
        raise InputError(
            f"{case.locate('gencost', row)}: the cost is not convex; its quadratic coefficient "
            f"is {padded[0]:g}"
        )
    return padded


def _hull(case: Case, row: int, points: Array) -> Array:
    """The curve's lower convex hull, which must match the curve up to rounding."""
    points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
    if len(points) == 1:  # a unit with one possible output
        return np.array([points[0], points[0] + [1.0, 0.0]]).T
    if (np.diff(points[:, 0]) <= 0).any():
        raise InputError(f"{case.locate('gencost', row)}: the cost's MW points must increase")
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
        raise InputError(
            f"{case.locate('gencost', row)}: the piecewise-linear cost is not convex; its slope "
            f"falls at {points[above.argmax(), 0]:g} MW"
        )
    return hull
