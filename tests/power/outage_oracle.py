"""Security by brute force: a new power flow of what is left after each outage."""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import linprog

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


def after(tables, outage, outputs, buses, errors, pickup=None):
    """The flows, and the MW of room that the other units lack, for each row of outputs."""
    left, lost = {name: table.copy() for name, table in tables.items()}, list(outage.generators)
    left["branch"][list(outage.branches), col.BR_STATUS] = 0
    weights = np.array(tables["gen"][:, col.PMAX] if pickup is None else pickup, dtype=float)
    weights[lost] = 0
    moved = outputs + np.outer(outputs[:, lost].sum(axis=1), weights / weights.sum())
    moved[:, lost] = 0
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
    """The least linear cost, with every pair of line and outage as a row of one LP."""
    gen, branch, load = tables["gen"], tables["branch"], tables["bus"][:, col.PD].sum()
    # Balanced outputs are mixtures of these corners, in which one unit serves all the load.
    corners, still, rows, bounds = load * np.eye(len(gen)), np.zeros((len(gen), 1)), [], []
    for outage in [Outage("none"), *outages]:
        flows, lack = after(tables, outage, corners, [1], still, pickup)
        rating = branch[:, col.RATE_A if outage.name == "none" else col.RATE_C]
        rows += [flows.T / load, -flows.T / load, lack[None] / load * bool(outage.generators)]
        bounds += [rating, rating, [0]]
    price, fixed = tables["gencost"][:, col.COST + 1], tables["gencost"][:, col.COST + 2]
    limits, balance = (np.vstack(rows), np.concatenate(bounds)), (np.ones((1, len(gen))), [load])
    return linprog(price, *limits, *balance, gen[:, [col.PMIN, col.PMAX]]).fun + fixed.sum()
