"""Units that a schedule's prices keep far from moving, which a period's solve can leave out."""

import numpy as np

from .._types import Array, Mask
from ..study import Study
from ..tolerances import TIE_TOLERANCE

_FREE_UNITS = 40
"""Of an island's units at a limit, so many that are cheapest to move stay free. If the period then
fails all are freed, and the multi-period QP moves all anyway."""
_FREE_ROOM = 10.0
"""So do enough units for so many spreads of Ω each way."""


def idle_units(study: Study, outputs: Array, reduced_costs: Array) -> tuple[Mask, Array]:
    """The generators at a limit, less those that are cheapest to move from it in each island; and
    each unit's nearer limit.

    The arguments are by row. A reduced cost is positive for a unit that stays at its minimum.
    """
    grid, moments = study.grid, study.moments
    output, reduced_costs = outputs[grid.units], reduced_costs[grid.units]
    gap = np.where(reduced_costs > 0, output - grid.least, grid.most - output)
    idle = (np.abs(gap) < TIE_TOLERANCE) & (grid.units < grid.own) & ~(study.shares > 0)
    if study.start is not None:
        idle &= ~study.start.share.any(axis=0) & (np.abs(study.start.output - output) < 1e-6)
    order, island = np.argsort(np.abs(reduced_costs), kind="stable"), grid.unit_island
    rooms = np.array([grid.most - output, output - grid.least])
    rooms[:, study.shares == 0] = 0.0
    for number in np.unique(island[idle]):
        own = order[idle[order] & (island[order] == number)]
        idle[own[:_FREE_UNITS]] = False
        wanted = _FREE_ROOM * moments.scale[moments.unit_area[own[0]]]
        for room in rooms[:, own]:
            idle[own[(room > TIE_TOLERANCE) & (np.r_[0, np.cumsum(room)[:-1]] < wanted)]] = False
    return idle, np.where(grid.most - output < output - grid.least, grid.most, grid.least)
