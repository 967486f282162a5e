"""Random small grids with everything mixed, and what happens when one follows an answer.

The simulation knows only the case and the set points: `p_mw`, the factors and `sent_mw`. It solves
a new power flow of what is left after each outage.
"""

from collections import Counter
from types import SimpleNamespace

import numpy as np
from scipy.sparse.csgraph import connected_components

import ccopt_power as power
from ccopt_power import columns as col

from .grids import branch, bus, gen, polynomial
from .outage_oracle import picked_up

SLACK, TOLERANCE = 1e-3, 1e-4  # MW: for what must be certain, and for a limit in a scenario


def random_study(seed, periods=0):
    """A case, its errors, a function that draws them, and settings. With `periods`, a day."""
    rng = np.random.default_rng([seed, periods])

    def chance(probability):
        return bool(rng.random() < probability)

    size, count = rng.integers(3, 7), rng.integers(4, 7)
    load = rng.uniform(20, 100, size)
    total, ring = load.sum(), [(k + 1, (k + 1) % size + 1) for k in range(size)]
    ends = ring + [tuple(rng.choice(size, 2, replace=False) + 1) for _ in range(rng.integers(3))]
    ends.append((rng.integers(size) + 1, size + 1))  # a spur, to a bus with nothing on it
    most = total * rng.uniform(0.25, 0.65, count)
    prices = rng.uniform(5, 60, count) - 70 * chance(0.25)  # below zero, waste would pay
    tables = {
        "bus": [bus(k + 1, mw, 1 if k else 3) for k, mw in enumerate([*load, 0])],
        "gen": [gen(rng.integers(size) + 1, mw, mw * rng.choice([0, 0.2])) for mw in most],
        "branch": [
            branch(*e, rng.uniform(0.05, 0.3), total * rng.uniform(0.12, 0.35)) for e in ends
        ],
        "gencost": [polynomial(rng.choice([0, 0.02]), price, 0) for price in prices],
        "dcline": [],
    }
    for _ in range(rng.integers(3)):
        start, end = rng.choice(size, 2, replace=False) + 1
        loss = rng.choice([0, 0.5]), rng.uniform(0.02, 0.1)
        row = [start, end, 1, rng.uniform(-20, 20), 0, 0, 0, 1, 1, -40, 40, 0, 0, 0, 0, *loss]
        tables["dcline"].append(row)
    case = power.Case(
        name=f"random {seed}",
        base_mva=100,
        **{name: np.array(rows, dtype=float) for name, rows in tables.items()},
        circuits={k: int(rng.integers(2, 4)) for k in range(len(ends)) if chance(0.3)},
        carriers=("wind" if chance(0.4) else "gas", *["gas"] * (count - 1)),
    )

    spread = load * rng.uniform(0.05, 0.12)
    mean, skewed = spread * rng.choice([0, 0, 1.5, -1.5]), chance(0.25)

    def draw(generator, samples):
        shape = samples, size
        noise = generator.gamma(4, 0.5, shape) - 2 if skewed else generator.standard_normal(shape)
        return mean + spread * noise

    buses = list(range(1, size + 1))
    errors = power.GaussianErrors(np.diag(spread**2), buses, mean=mean)
    settings = {"alpha": 0.1, "optimise_dc_lines": chance(0.7), "up_down": chance(0.2)}
    if chance(0.8):
        rating = rng.uniform(1.0, 1.6)
        settings |= {"outages": "n-1", "emergency_rating": rating, "skip_insecure": chance(0.6)}
    if periods:
        times = [f"2025-01-01T{hour:02}:00" for hour in range(periods)]
        shape = rng.uniform(0.6, 1.0, periods)
        settings["profile"] = {"time": times} | {f"bus {k}": load[k - 1] * shape for k in buses}
        settings["storage"] = {
            "name": ["a", "b"],
            "bus": [rng.integers(size) + 1, rng.integers(size + 1) + 1],
            "power_mw": rng.uniform(10, 40, 2),
            "energy_mwh": [25.0, 60.0],
            "efficiency_in": rng.uniform(0.8, 1, 2),
            "efficiency_out": rng.uniform(0.8, 1, 2),
            "initial_mwh": rng.uniform(0, 25, 2),
        }
    errors = power.SampledErrors(draw, buses) if skewed else errors
    return SimpleNamespace(case=case, errors=errors, draw=draw, settings=settings)


def flows_hold(case, injection, lost=(), rating=1.0):
    """For each row of injections, whether every flow holds once these circuits are lost."""
    table, gone = case.branch, Counter(lost)
    left = np.array([1 - gone[k] / case.circuits.get(k, 1) for k in range(len(table))])
    at = np.eye(len(case.bus))[table[:, :2].astype(int) - 1]
    incidence = at[:, 0] - at[:, 1]
    weighted = incidence * (left / table[:, col.BR_X])[:, None]
    part = connected_components(incidence.T @ weighted != 0)[1]
    balanced = np.abs(injection @ np.eye(part.max() + 1)[part]).max(axis=1) < SLACK
    flows = injection @ np.linalg.pinv(incidence.T @ weighted) @ weighted.T
    return balanced & (np.abs(flows) <= rating * left * table[:, col.RATE_A] + TOLERANCE).all(
        axis=1
    )


def dc_injection(case, dispatch):
    """What the DC lines give each bus. Each loses its share of what enters it, at either end."""
    injection = np.zeros(len(case.bus))
    sent = dispatch.dc_lines.get("sent_mw", case.dcline[:, col.DC_PF])
    for line, mw in zip(case.dcline, sent, strict=True):
        kept = 1 - line[col.DC_LOSS1]
        arrives = (mw * kept if mw > 0 else mw / kept) - line[col.DC_LOSS0]
        assert mw <= line[col.DC_PMAX] + SLACK and arrives >= line[col.DC_PMIN] - SLACK
        assert arrives <= mw
        np.add.at(injection, line[:2].astype(int) - 1, [-mw, arrives])
    return injection


def follow(study, dispatch, load=None, fed=0.0, samples=40_000):
    """The share of scenarios in which everything holds. What must hold for certain is asserted."""
    case, units = study.case, dispatch.generators
    least, most = case.gen[:, [col.PMIN, col.PMAX]].T
    at = np.eye(len(case.bus))[case.gen[:, col.GEN_BUS].astype(int) - 1]
    others = dc_injection(case, dispatch) + fed - (case.bus[:, col.PD] if load is None else load)
    assert abs(dispatch.p_mw.sum() + others.sum()) < SLACK, "generation covers load and losses"
    assert (least - SLACK <= dispatch.p_mw).all() and (dispatch.p_mw <= most + SLACK).all()

    up, down = (units.get(f"participation_{w}", units["participation"]) for w in ("up", "down"))
    certain = np.array(case.carriers) != "wind"
    assert np.array([up, down])[:, certain].sum(axis=1).round(6).tolist() == [1, 1]
    errors = np.pad(study.draw(np.random.default_rng(99), samples), ((0, 0), (0, 1)))
    total = errors.sum(axis=1, keepdims=True)
    outputs, others = dispatch.p_mw + total * np.where(total > 0, up, down), others - errors
    held = ((least - TOLERANCE <= outputs) & (outputs <= most + TOLERANCE)).all(axis=1)
    held &= flows_hold(case, outputs @ at + others)

    table = dispatch.outages
    for row in (k for k, status in enumerate(table.get("status", [])) if status == "secured"):
        lines, lost = (
            [int(number) - 1 for number in (table[name][row] or "").split()]
            for name in ("branches", "generators")
        )
        weights = most * certain * ~np.isin(np.arange(len(most)), lost)
        after = picked_up(outputs, lost, weights, most) if lost else outputs
        held &= (after <= most + TOLERANCE).all(axis=1)
        held &= flows_hold(case, after @ at + others, lines, study.settings["emergency_rating"])
    return held.mean()


def follow_day(study, plan, samples=40_000):
    """The same for each period, with every battery's energy found from its `p_mw` alone."""
    batteries, profile, size = (
        study.settings["storage"],
        study.settings["profile"],
        len(study.case.bus),
    )
    energy, held = batteries["initial_mwh"].copy(), []
    for period, dispatch in enumerate(plan.periods):
        mw = np.array(dispatch.storage["p_mw"])
        energy -= np.where(
            mw > 0, mw / batteries["efficiency_out"], mw * batteries["efficiency_in"]
        )
        assert (np.abs(mw) <= batteries["power_mw"] + SLACK).all()
        assert (energy > -SLACK).all() and (energy < np.add(batteries["energy_mwh"], SLACK)).all()
        assert np.abs(energy - dispatch.storage["energy_mwh"]).max() < SLACK
        load = [profile[f"bus {k}"][period] for k in range(1, size)] + [0.0]
        fed = np.bincount(np.array(batteries["bus"]) - 1, mw, size)
        held.append(follow(study, dispatch, np.array(load), fed, samples))
    return held
