"""Seeded PyPSA networks with committable units, and every commitment of one, without ccopt."""

from itertools import groupby, product

import numpy as np


def network(seed, *, units=3, hours=4, ramps=False, storage=False, squares=False, rating=1e4):
    """A ring of three buses. One small unit always runs, and the others are committable."""
    import pandas as pd
    import pypsa

    rng = np.random.default_rng(seed)
    net = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=hours, freq="h"))
    net.add("Bus", list("abc"))
    net.add("Line", ["ab", "bc", "ca"], bus0=list("abc"), bus1=list("bca"), x=0.1, s_nom=rating)
    shape = rng.uniform(0.25, 0.75, 2) @ [np.linspace(1, 0, hours), np.linspace(0, 1, hours)]
    demand = 110 * units * (shape + rng.uniform(-0.12, 0.12, hours))
    for bus, share in zip("abc", rng.dirichlet([4, 4, 4]), strict=True):
        net.add("Load", bus, bus=bus, p_set=share * demand)
    net.add("Generator", "peaker", bus="c", p_nom=60, marginal_cost=rng.uniform(60, 120))
    for number in range(units):
        running, spell = rng.random() < 0.6, rng.integers(1, 4)
        rules = {
            "p_nom": rng.uniform(80, 160),
            "p_min_pu": rng.uniform(0.2, 0.5),
            "marginal_cost": rng.uniform(10, 50),
            "marginal_cost_quadratic": rng.uniform(0.01, 0.1) * squares,
            "stand_by_cost": rng.uniform(0, 400),
            "start_up_cost": rng.uniform(0, 1200),
            "shut_down_cost": rng.uniform(0, 200),
            "min_up_time": rng.integers(0, 4),
            "min_down_time": rng.integers(0, 3),
            "up_time_before": spell * running,
            "down_time_before": spell * (not running),
        }
        for name, least in (("up", 0.3), ("down", 0.3), ("start_up", 0.5), ("shut_down", 0.5)):
            if rng.random() < 0.8 * ramps:
                rules[f"ramp_limit_{name}"] = rng.uniform(least, least + 0.4)
        bus = "abc"[rng.integers(3)]
        net.add("Generator", f"unit {number}", bus=bus, committable=True, **rules)
    if storage:
        sizes = {"p_nom": 25, "max_hours": 2, "efficiency_store": 0.9}
        net.add("StorageUnit", "cell", bus="b", cyclic_state_of_charge=True, **sizes)
    return net


def switching_cost(unit, states):
    """That of one unit's starts and stops, or None if it runs or rests for too short a time."""
    was_on = unit.up_time_before > 0
    past = [int(was_on)] * (unit.up_time_before if was_on else unit.down_time_before or 99)
    spells = [(on, len(list(run))) for on, run in groupby([*past, *map(int, states)])]
    if any(length < (unit.min_up_time if on else unit.min_down_time) for on, length in spells[:-1]):
        return None
    return sum(unit.start_up_cost if on else unit.shut_down_cost for on, _ in spells[1:])


def commitments(net):
    """Each status that keeps the least times, as (periods, units), with its cost of switching."""
    choices = []
    for unit in net.generators[net.generators.committable].itertuples():
        every = product((0, 1), repeat=len(net.snapshots))
        priced = [(states, switching_cost(unit, states)) for states in every]
        choices.append([pair for pair in priced if pair[1] is not None])
    for choice in product(*choices):
        states, costs = zip(*choice, strict=True)
        yield np.transpose(states), sum(costs)
