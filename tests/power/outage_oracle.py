"""Security by brute force: a new power flow of what is left after each outage."""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from ccopt_power import columns as col
from ccopt_power.grid.outages import Outage

from . import grids, oracle


def grid(linear=False):
    """The mesh with a phase shifter, parallel circuits, a chord, a fourth unit and a spur."""
    tables = grids.add(
        grids.put(grids.mesh(), "branch", 4, col.SHIFT, 1.0),
        bus=grids.bus(6, 15),
        gen=grids.gen(3, 150),
        gencost=grids.polynomial(0.03, 45, 0),
        branch=[
            grids.branch(3, 1, 0.2, 60),
            grids.branch(1, 5, 0.2, 70),
            grids.branch(5, 6, 0.1, 40),
        ],
    )
    tables["gen"][:, col.PMAX] = [320, 160, 170, 150]
    tables["branch"][:, col.RATE_C] = 1.2 * tables["branch"][:, col.RATE_A]
    tables["gencost"][:, col.COST] *= not linear
    return tables


SINGLES = [Outage(f"line {row + 1}", (row,)) for row in range(8)]
OUTAGES = [
    *SINGLES,
    Outage("two lines", (2, 6)),
    Outage("unit 1", (), (0,)),
    Outage("line and unit", (5,), (1,)),
]


def picked_up(outputs, lost, weights, most):
    """Each row of outputs once the others have made up for the lost units, round by round.

    Where they lack the room, those that were the last to have some go beyond their maximum.
    """
    moved, rest = outputs.copy(), outputs[:, lost].sum(axis=1)
    moved[:, lost] = 0
    most, free = np.maximum(most, moved), np.tile(weights > 0, (len(moved), 1))
    for _ in weights:
        moved += (free * weights) * (rest / (free @ weights))[:, None]
        over = free & (moved > most)
        over &= (free & ~over).any(axis=1, keepdims=True)
        rest = np.where(over, moved - most, 0).sum(axis=1)
        moved, free = np.where(over, most, moved), free & ~over
    return moved


def after(tables, outage, outputs, buses, errors, pickup=None):
    """The flows, and the MW of room that the other units lack, for each row of outputs."""
    left, lost = {name: table.copy() for name, table in tables.items()}, list(outage.generators)
    left["branch"][list(outage.branches), col.BR_STATUS] = 0
    weights = np.array(tables["gen"][:, col.PMAX] if pickup is None else pickup, dtype=float)
    weights[lost] = 0
    moved = picked_up(outputs, lost, weights, tables["gen"][:, col.PMAX])
    policy = SimpleNamespace(p_mw=moved, participation=np.zeros(len(weights)))
    lack = (moved - tables["gen"][:, col.PMAX])[:, weights > 0].sum(axis=1)
    return oracle.simulate(left, policy, buses, errors)[1], lack


def exceeded(tables, dispatch, outages, buses, errors):
    """Overloads as (outages, scenarios, branches), and lack of room as (outages, scenarios)."""
    outputs = oracle.simulate(tables, dispatch, buses, errors)[0]
    flows, lack = zip(*(after(tables, o, outputs, buses, errors) for o in outages), strict=True)
    return np.abs(flows) > tables["branch"][:, col.RATE_C] + 1e-4, np.array(lack) > 1e-4


def probability(tables, dispatch, outages, buses, errors):
    """The share of scenarios in which every limit holds, before and after every outage."""
    lines, lack = exceeded(tables, dispatch, outages, buses, errors)
    intact = np.hstack(oracle.failures(tables, dispatch, buses, errors)).any(axis=1)
    return 1 - (intact | lines.any(axis=(0, 2)) | lack.any(axis=0)).mean()


def cheapest(tables, outages, pickup=None):
    """The least linear cost, or None: a MIP in which a binary says whether a unit stops."""
    gen, branch, load = tables["gen"], tables["branch"], tables["bus"][:, col.PD].sum()
    count, (least, most) = len(gen), gen[:, [col.PMIN, col.PMAX]].T
    losses = [outage for outage in outages if outage.generators]
    # The variables: the outputs; and for each loss, those after it, the binaries, and the level.
    size = count + len(losses) * (2 * count + 1)
    x, rows, lower, upper = np.eye(size), [], [], []

    def require(matrix, low, high):
        rows.append(np.atleast_2d(matrix))
        lower.append(np.broadcast_to(low, len(rows[-1])))
        upper.append(np.broadcast_to(high, len(rows[-1])))

    ends = np.array([np.r_[least, np.zeros(size - count)], np.r_[most, np.ones(size - count)]])
    whole, corners, still = np.zeros(size), load * np.eye(count), np.zeros((count, 1))
    for outage in [Outage("none"), *outages]:
        outputs = x[:count]
        if outage.generators:
            own = count + losses.index(outage) * (2 * count + 1) + np.arange(2 * count + 1)
            outputs, stops, level = x[own[:count]], x[own[count:-1]], x[own[-1]]
            weights = np.array(most if pickup is None else pickup, dtype=float)
            kept = ~np.isin(np.arange(count), outage.generators)
            weights *= kept / weights.max()
            top = (most / np.where(weights > 0, weights, np.inf)).max()
            ends[1, own[:count]], ends[1, own[-1]], whole[own[count:-1]] = most * kept, top, 1
            short = (x[:count] + np.outer(weights, level) - outputs)[kept]
            require(short, 0, np.inf)
            require(short - (top * weights[:, None] * stops)[kept], -np.inf, 0)
            require((outputs - most[:, None] * stops)[kept], 0, np.inf)
        # Balanced outputs are mixtures of the corners, in which one unit serves all the load.
        flows = after(tables, Outage("", outage.branches), corners, [1], still)[0]
        rating = branch[:, col.RATE_A if outage.name == "none" else col.RATE_C]
        require(flows.T / load @ outputs, -rating, rating)
        require(outputs.sum(axis=0), load, load)
    price, fixed = tables["gencost"][:, col.COST + 1], tables["gencost"][:, col.COST + 2]
    limits = LinearConstraint(np.vstack(rows), np.concatenate(lower), np.concatenate(upper))
    found = milp(
        price @ x[:count],
        constraints=limits,
        integrality=whole,
        bounds=Bounds(*ends),
        options={"mip_rel_gap": 1e-9},
    )
    return found.fun + fixed.sum() if found.success else None
