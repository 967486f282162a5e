"""Units that a schedule's prices keep far from moving, which a period's solve can leave out."""

from dataclasses import replace

import numpy as np

from .._types import Array, Mask
from ..errors.flow_moments import FlowMoments
from ..formulations.study import Study
from ..policy.policy import Policy
from ..tolerances import TIE_TOLERANCE

_FREE_UNITS = 40
"""Of an island's units at a limit, so many that are cheapest to move stay free. If the period then
fails all are freed, and the multi-period QP moves all anyway."""
_FREE_ROOM = 10.0
"""So do enough units for so many spreads of Ω each way."""


def idle_units(study: Study, output: Array, reduced_costs: Array) -> Mask:
    """The generators at a limit, less those that are cheapest to move from it in each island.

    A reduced cost is positive for a unit that its price holds at its minimum.
    """
    grid, moments, cost = study.grid, study.moments, np.abs(reduced_costs)
    gap = np.where(reduced_costs > 0, output - grid.least, grid.most - output)
    idle = (np.abs(gap) < TIE_TOLERANCE) & (grid.units < grid.own) & ~(study.shares > 0)
    if study.start is not None:
        idle &= ~study.start.share.any(axis=0) & (np.abs(study.start.output - output) < 1e-6)
    order, island = np.argsort(cost, kind="stable"), grid.network.island[grid.sites]
    rooms = np.array([grid.most - output, output - grid.least])
    rooms[:, study.shares == 0] = 0.0
    for number in np.unique(island[idle]):
        own = order[idle[order] & (island[order] == number)]
        idle[own[:_FREE_UNITS]] = False
        wanted = _FREE_ROOM * moments.scale[moments.unit_area[own[0]]]
        for room in rooms[:, own]:
            idle[own[(room > TIE_TOLERANCE) & (np.r_[0, np.cumsum(room)[:-1]] < wanted)]] = False
    return idle


def holding(study: Study, held: Mask, output: Array) -> Study:
    """The study without these units, which stay at the limits that these outputs are at."""
    grid = study.grid
    limit = np.where(grid.most - output < output - grid.least, grid.most, grid.least)
    smaller = grid.holding(dict(zip(grid.units[held].tolist(), limit[held].tolist(), strict=True)))
    moments, start = FlowMoments(smaller, study.moments.errors), study.start
    return replace(
        study, moments=moments, shares=study.shares[~held], start=start and start.of_units(~held)
    )


def with_held(policy: Policy, part: Study, whole: Study) -> Policy:
    """The policy of a study from `holding`, as one of the whole study."""
    free = np.isin(whole.grid.units, part.grid.units)
    output = part.grid.fixed_output[whole.grid.units]
    share = np.zeros((len(policy.share), len(free)))
    output[free], share[:, free] = policy.output, policy.share
    return replace(policy, output=output, share=share)
