"""A policy's expected cost, and the reserve that it holds."""

import numpy as np

from .._types import Array
from ..errors.flow_moments import FlowMoments
from ..tolerances import TOLERANCE
from .policy import Policy

_COUNTED = 500  # reserve counts only up to the Ω that is exceeded with probability α / _COUNTED


def expected_cost(moments: FlowMoments, policy: Policy) -> float:
    """E[cost(output + share·Ω)], in closed form, and the reserve that is bought."""
    costs, sides = moments.grid.costs, len(policy.share)
    mass, mean, spread = moments.sides(sides, moments.unit_area)
    output, swing = policy.output + policy.share * mean, policy.share * spread
    cost = np.sum(mass * (costs.square * (output**2 + swing**2) + costs.linear * output))

    # How far a unit is above a breakpoint is piecewise linear in Ω, with at most three kinks.
    beyond, share = costs.beyond(policy.output), policy.share[[0, -1]][:, costs.owner]
    crossings = -beyond / np.where(np.abs(share) > 1e-12, share, np.inf)
    kinks = np.sort([*crossings, 0 * beyond], axis=0)
    inside = np.vstack([kinks[0] - 1, (kinks[1:] + kinks[:-1]) / 2, kinks[-1] + 1])
    slopes = np.where(inside > 0, share[1], share[0])
    slopes *= (beyond + slopes * inside > 0) & (np.abs(slopes) > 1e-12)
    for area, total in enumerate(moments.errors.totals):
        # Counted outwards from Ω = 0, so that a far kink adds nothing but its tail.
        tails = total.excess(kinks) - (kinks < 0) * (total.mean - kinks)
        left = np.take_along_axis(slopes, (kinks < 0).sum(axis=0)[None], 0)[0]
        from_kinks = (np.diff(slopes, axis=0) * tails).sum(axis=0)
        above = beyond.clip(min=0) + left * total.mean + from_kinks
        cost += costs.jump @ (above * (moments.unit_area[costs.owner] == area))
    cost += costs.constant.sum() + moments.grid.fixed_cost + moments.errors.plant_cost
    return float(cost + (policy.reserve_cost or 0.0))


def reserve_interval(moments: FlowMoments, policy: Policy, alpha: float) -> Array:
    """How far each area's Ω may rise and fall before a unit meets a limit: (areas, 2)."""
    if policy.bought is not None:
        return policy.bought[moments.errors.areas]
    grid, levels = moments.grid, np.array([1 - alpha / _COUNTED, alpha / _COUNTED])
    interval = np.array([total.quantile(levels) * [1, -1] for total in moments.errors.totals])
    for way, moves in enumerate([policy.share[-1], -policy.share[0]]):
        room = np.where(moves > 0, grid.most - policy.output, policy.output - grid.least)
        moving = np.abs(moves) > 1e-7
        reach = (room[moving] + TOLERANCE) / np.abs(moves[moving])
        np.minimum.at(interval[:, way], moments.unit_area[moving], reach)
    return interval.clip(min=0)
