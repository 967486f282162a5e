"""Storage in the joint QP of a horizon."""

import numpy as np

from ccopt.qp import Builder

from .._types import Array, Indices, Mask
from ..grid.horizon import Horizon, Storage


def resting_energy(storage: Storage) -> Array:
    """What would be left of the initial energy in each period without any flows: (T, units).

    The QP's energies count from this, so that a huge stock of fuel costs it no digits.
    """
    retained = np.vstack([np.ones(len(storage.names)), storage.retained[1:]])
    return np.where(storage.cyclic, 0.0, storage.initial) * np.cumprod(retained, axis=0)


def add_storage(
    qp: Builder,
    horizon: Horizon,
    closed: Mask,
    unit: float,
    worth: Array,
    cycling: float,
    far: float,
) -> tuple[Indices, Indices]:
    """The variables of charge, discharge, spill and energy, and the rows of the energy balance.

    `closed` marks where a unit may not charge, and where it may not discharge.
    Powers are in `unit` MW, and each period's costs count `worth` times. The price `cycling` keeps
    a unit from charging and discharging at once where energy is free. A limit on energy is left out
    if it would take more than `far` MW to reach.
    """
    storage, hours = horizon.storage, horizon.hours[:, None]
    shape, spill = storage.inflow.shape, np.array([0 * storage.inflow, storage.inflow.clip(min=0)])
    costs = storage.costs * worth[:, None]
    costs[0] += cycling * worth[:, None]
    held, outward = storage.energy - resting_energy(storage), np.array([-1, 1])[:, None, None]
    held = np.where(outward * held > far * hours.sum(), outward * np.inf, held)
    flows = np.where(closed[:, None], 0.0, [storage.charge, storage.discharge])
    ranges = *flows, spill, held
    variables = charge, discharge, spilt, energy = np.array(
        [
            qp.add_variables(cost.size, cost.ravel(), *(ends.reshape(2, -1) / unit))
            for cost, ends in zip(costs, ranges, strict=True)
        ]
    ).reshape(4, *shape)
    square = 2 * unit * storage.square_cost * worth[:, None]
    qp.hessian.put(discharge, discharge, square[0])
    pair, signs = np.array([discharge, charge]), np.array([1.0, -1.0])[:, None, None]
    qp.hessian.put(pair[:, None], pair, signs[:, None] * signs * square[1])
    for sign, side in zip((-1.0, 1.0), storage.net, strict=True):
        rows = qp.inequalities.add_rows(sign * side[np.isfinite(side)] / unit)
        qp.inequalities.put(rows, pair[:, np.isfinite(side)], sign * signs[:, 0])

    retained = storage.retained.copy()
    retained[0] *= storage.cyclic
    rows = qp.equalities.add_rows((hours * storage.inflow).ravel() / unit).reshape(shape)
    qp.equalities.put(rows, energy, 1.0)
    qp.equalities.put(rows, np.roll(energy, 1, axis=0), -retained)
    qp.equalities.put(rows, charge, -hours * storage.efficiency_in)
    qp.equalities.put(rows, discharge, hours / storage.efficiency_out)
    qp.equalities.put(rows, spilt, hours)
    return variables, rows
