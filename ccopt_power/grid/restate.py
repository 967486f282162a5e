"""A period's case as its ties to the others leave it."""

from dataclasses import replace

import numpy as np

from .. import columns as col
from .._types import Array, Indices
from .case import Case, in_service
from .costs import Costs
from .grid import Grid
from .horizon import Storage
from .network import delivered
from .plants import Plant, period_case

_LEAST_RANGE = 1e-7  # MW, so that a unit that ramps pin down is still one of the flexible ones


def with_storage(case: Case, fed: Array) -> Case:
    """The case, with the MW that storage feeds each bus taken off the loads."""
    bus = case.bus.copy()
    bus[:, col.PD] -= fed
    return replace(case, bus=bus)


def with_storage_as_units(case: Case, storage: Storage, period: int) -> Case:
    """The case with a last generator for each storage unit, as if its energy were no limit."""
    taken, given = storage.charge[::-1, period], storage.discharge[:, period]
    least, most = np.clip(given - taken, *storage.net[:, period])
    units = [Plant(*pair, 0.0, None) for pair in zip(storage.names, storage.buses, strict=True)]
    case = period_case(case, case.bus[:, col.PD], units, curtail=True)
    gen = case.gen.copy()
    gen[len(gen) - len(units) :, [col.PMIN, col.PMAX]] = np.c_[least, most]
    return replace(case, gen=gen)


def within(grid: Grid, least: Array, most: Array) -> Case:
    """The grid's case, with its flexible units within these limits too: one for each row."""
    case, rows, lines = grid.case, grid.units, grid.dc_lines
    least = np.minimum(np.maximum(grid.least, least[rows]), grid.most - _LEAST_RANGE)
    most = np.maximum(np.minimum(grid.most, most[rows]), least + _LEAST_RANGE)
    limits, gen, dcline = np.c_[least, most], case.gen.copy(), case.dcline.copy()
    gen[rows[~grid.is_line, None], [col.PMIN, col.PMAX]] = limits[~grid.is_line]
    # A line's most is that of its first leg, and its least that of its last.
    legs = np.c_[lines.least, lines.most]
    legs[rows[grid.is_line] - len(gen)] = limits[grid.is_line]
    first, second = legs.reshape(2, -1, 2)
    sent = np.c_[np.where(lines.two_way, second[:, 0], first[:, 0]), first[:, 1]]
    line = np.unique((rows[grid.is_line] - len(gen)) % max(len(sent), 1))
    for column, flow in zip((col.DC_PMIN, col.DC_PMAX), sent[line].T, strict=True):
        at_limit = dcline[line]
        at_limit[:, col.DC_PF] = flow.clip(max=0)
        dcline[line, column] = np.where(flow < 0, delivered(at_limit), flow)
    return replace(case, gen=gen, dcline=dcline)


def with_a_flexible_unit(case: Case) -> Case:
    """The case, with a range of no account for one generator if storage and links do all else."""
    running = np.flatnonzero(in_service(case, "gen"))
    if not len(running) or (case.gen[running, col.PMIN] < case.gen[running, col.PMAX]).any():
        return case
    gen = case.gen.copy()
    gen[running[0], col.PMAX] += _LEAST_RANGE
    return replace(case, gen=gen)


def with_zero_in_range(case: Case, rows: Indices) -> Case:
    """The case with these generators' limits widened to take in what they give when off."""
    gen = case.gen.copy()
    gen[rows, col.PMIN] = gen[rows, col.PMIN].clip(max=0)
    gen[rows, col.PMAX] = gen[rows, col.PMAX].clip(min=0)
    return replace(case, gen=gen)


def with_placeholders(case: Case, rows: Indices) -> Case:
    """The case in which these generators cost nothing, and have a range of no account."""
    if not len(rows) or case.gencost is None:
        return case
    gen, costs = case.gen.copy(), case.gencost.copy()
    gen[rows, col.PMIN], gen[rows, col.PMAX] = 0.0, _LEAST_RANGE
    costs[rows, col.MODEL], costs[rows, col.COST :] = col.POLYNOMIAL, 0.0
    return replace(case, gen=gen, gencost=costs)


def without_minimum(case: Case) -> Case:
    """The case with generators that may go down to zero.

    A piecewise-linear cost goes on along its first segment, or to the origin if that would take it
    below zero. So it stays convex, and the same within the old range.
    """
    gen, costs = case.gen.copy(), case.gencost
    lowered = np.flatnonzero(in_service(case, "gen") & (gen[:, col.PMIN] > 0))
    gen[lowered, col.PMIN] = 0.0
    if costs is None:
        return replace(case, gen=gen)
    at_zero, costs = Costs.of(case, lowered).constant, np.pad(costs, ((0, 0), (0, 2)))
    for row in lowered[(at_zero < 0) & (costs[lowered, col.MODEL] == col.PW_LINEAR)]:
        if costs[row, col.COST] > 0:
            costs[row, col.COST :] = np.r_[0.0, 0.0, costs[row, col.COST : -2]]
            costs[row, col.NCOST] += 1
    return replace(case, gen=gen, gencost=costs, reactive_gencost=None)


def with_surcharge(case: Case, prices: Array) -> Case:
    """The case with these prices per MWh added to its first generators' costs."""
    prices = prices[: len(case.gen)]
    if not prices.any() or case.gencost is None:
        return case
    costs = np.pad(case.gencost, ((0, 0), (0, 2)))
    for row in np.flatnonzero(prices * (case.gen[: len(prices), col.GEN_STATUS] > 0)):
        count, values = int(costs[row, col.NCOST]), costs[row, col.COST :]
        if costs[row, col.MODEL] == col.PW_LINEAR and count:
            values[1 : 2 * count : 2] += prices[row] * values[: 2 * count : 2]
        else:
            polynomial = np.polyadd(values[:count], [prices[row], 0.0])
            costs[row, [col.MODEL, col.NCOST]] = col.POLYNOMIAL, len(polynomial)
            values[: len(polynomial)] = polynomial
    return replace(case, gencost=costs, reactive_gencost=None)
