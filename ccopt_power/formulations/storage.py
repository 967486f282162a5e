"""The block of storage in the multi-period model."""

import numpy as np

from .._types import Array, Indices, Mask
from ..grid.horizon import Horizon, Storage
from . import opf
from .model import Model

_ENERGY_LAST = 30.0
"""How much more a MW from nowhere costs than an overload, since it would cure anything."""


def resting_energy(storage: Storage) -> Array:
    """What would be left of the initial energy in each period without any flows: (T, units).

    The model's energies count from this, so that a huge stock of fuel costs a QP no digits.
    """
    retained = np.vstack([np.ones(len(storage.names)), storage.retained[1:]])
    return np.where(storage.cyclic, 0.0, storage.initial) * np.cumprod(retained, axis=0)


def add_storage(
    model: Model, horizon: Horizon, closed: Mask, far: float, elastic: float
) -> Indices:
    """The variables of charge, discharge, spill and energy, and the "energy" balance.

    `closed` marks where a unit may not charge, and where it may not discharge. A limit on energy is
    left out if it would take more than `far` MW to reach. `elastic` prices an excess.
    """
    storage, hours = horizon.storage, horizon.hours[:, None]
    spill = np.array([0 * storage.inflow, storage.inflow.clip(min=0)])
    levels, outward = storage.energy - resting_energy(storage), np.array([-1, 1])[:, None, None]
    levels = np.where(outward * levels > far * hours.sum(), outward * np.inf, levels)
    flows = np.where(closed[:, None], 0.0, [storage.charge, storage.discharge])
    lower, upper = np.stack([*flows, spill, levels], axis=1)
    variables = model.add_variables("storage", lower.shape, lower, upper)
    charge, discharge, spilt, energy = variables
    net = [(1.0, discharge.ravel()), (-1.0, charge.ravel())]
    model.add_constraints("net power", net, *storage.net.reshape(2, -1))

    retained = storage.retained.copy()
    retained[0] *= storage.cyclic
    terms = [
        (np.ones(energy.shape), energy),
        (-retained, np.roll(energy, 1, axis=0)),
        (-hours * storage.efficiency_in, charge),
        (hours / storage.efficiency_out, discharge),
        (hours * np.ones(energy.shape), spilt),
    ]
    inflow = (hours * storage.inflow).ravel()
    model.add_constraints("energy", [(w.ravel(), v.ravel()) for w, v in terms], inflow, inflow)
    opf.add_imbalance(model, "energy", _ENERGY_LAST * elastic / hours[hours > 0].min(initial=1.0))
    return variables


def add_storage_costs(model: Model, storage: Storage, weights: Array, cycling: float) -> None:
    """Each period's costs count `weights` times. The price `cycling` keeps a unit from charging
    and discharging at once where energy is free."""
    variables, weights = model.variables["storage"], weights[:, None]
    charge, discharge = variables[:2]
    model.add_cost(variables, storage.costs * weights)
    model.add_cost(charge, cycling * weights)
    of_discharge, of_net = 2 * storage.square_cost * weights
    model.add_curvature(discharge, discharge, of_discharge)
    pair, signs = np.array([discharge, charge]), np.array([1.0, -1.0])[:, None, None]
    model.add_curvature(pair[:, None], pair, signs[:, None] * signs * of_net)
