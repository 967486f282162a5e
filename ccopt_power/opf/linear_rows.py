"""Chance rows that are linear in x = (g, β): one for each limit of each unit, then the flows."""

import numpy as np
import scipy.sparse as sp

import ccopt

from .._types import Array, Indices
from .exposure import Exposure
from .rows import AffineRows


class LinearPolicyRows(AffineRows):
    """The units' finite limits, then the monitored flows."""

    linear = True

    def __init__(self, exposure: Exposure, limits: Indices, unit: float, extra: int = 0) -> None:
        super().__init__(exposure, limits, unit)
        grid = exposure.grid
        self._count = count = len(grid.units)
        room = np.r_[grid.most, -grid.least]
        self.unit_limits: Indices = np.flatnonzero(np.isfinite(room))
        """Which of the units' maxima, then minima, have a row."""
        self._room = np.r_[room[self.unit_limits], grid.room[limits]] / unit
        self._source = np.r_[self.unit_limits % max(count, 1), count + np.arange(len(limits))]
        self._sign = np.r_[np.where(self.unit_limits < count, 1.0, -1.0), np.ones(len(limits))]
        quantities = sp.vstack([sp.eye_array(count), sp.csr_array(grid.sensitivity(limits))])
        blocks = [quantities, quantities, sp.csr_array((0, extra))]
        self._lifting = sp.csr_array(sp.block_diag(blocks))

    def coefficients(self, x: Array) -> tuple[Array, Array]:
        """Each row's intercept and slope."""
        level, slope = (self._lifting @ x).reshape(2, -1)[:, self._source] * self._sign
        return level - self._room, slope

    def jacobian(self, x: Array, xi: Array, rows: Indices) -> ccopt.Factored:
        """Two nonzeros for each row: on its quantity's level, and Ω on its slope."""
        height = self._lifting.shape[0]
        sign, source = self._sign[rows], self._source[rows]
        values = np.column_stack([sign, sign * xi[:, 0]]).ravel()
        columns = np.column_stack([source, source + height // 2]).ravel()
        starts = 2 * np.arange(len(rows) + 1)
        left = sp.csr_array((values, columns, starts), shape=(len(rows), height))
        return ccopt.Factored(left, self._lifting)
