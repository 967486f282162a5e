"""A battery charges or discharges, never both, even where wasting energy would pay."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import ccopt_power as power

from .. import grids
from ..grids import branch, bus, gen, polynomial


def day(load, units, batteries, errors=None):
    """`units` have a least, a most and a price; `batteries` MW, MWh, efficiency and initial MWh."""
    tables = {
        "bus": [bus(1, 0, 3), bus(2, 90)],
        "gen": [gen(1, most, least) for least, most, _ in units],
        "branch": [branch(1, 2, 0.1)],
        "gencost": [polynomial(0, price, 0) for *_, price in units],
    }
    times = pd.date_range("2025-01-01", periods=len(load), freq="h")
    storage = pd.DataFrame(
        batteries, columns=["power_mw", "energy_mwh", "efficiency_in", "initial_mwh"]
    )
    return power.schedule(
        grids.case(tables),
        errors,
        method="quantile" if errors else "nominal",
        profile=pd.DataFrame({"time": times, "bus 2": load}),
        storage=storage.assign(name=list("abc")[: len(storage)], bus=2, efficiency_out=0.9),
    )


def least_cost(load, units, batteries, *, one_way=True):
    """By a MIP with a binary for each battery and hour; None if there is no schedule."""
    hours, (least, most, price) = len(load), np.transpose(units)
    mw, mwh, efficiency, initial = (np.repeat(column, hours) for column in np.transpose(batteries))
    count, size = len(units) * hours, len(mw)
    x = np.eye(count + 3 * size)
    output, (charge, discharge, charging) = x[:count], x[count:].reshape(3, size, -1)
    gained = efficiency[:, None] * charge - discharge / 0.9
    energy = gained.reshape(-1, hours, len(x)).cumsum(axis=1).reshape(size, -1)
    served = np.r_[output, discharge - charge].reshape(-1, hours, len(x)).sum(axis=0)
    rows = [LinearConstraint(served, load, load), LinearConstraint(energy, -initial, mwh - initial)]
    if one_way:
        rows.append(LinearConstraint(charge - mw[:, None] * charging, ub=0))
        rows.append(LinearConstraint(discharge + mw[:, None] * charging, ub=mw))
    lower = np.r_[least.repeat(hours), np.zeros(3 * size)]
    bounds = Bounds(lower, np.r_[most.repeat(hours), mw, mw, np.ones(size)])
    cost = price.repeat(hours) @ output
    return milp(cost, constraints=rows, bounds=bounds, integrality=charging.sum(axis=0)).fun


def check_from_set_points(plan, batteries):
    _, mwh, efficiency, initial = np.transpose(batteries)
    mw = np.array([period.storage["p_mw"] for period in plan.periods])
    energy = initial - np.where(mw > 0, mw / 0.9, mw * efficiency).cumsum(axis=0)
    assert (energy > -1e-3).all() and (energy < mwh + 1e-3).all()
    table = plan.table("storage")
    assert energy.ravel() == pytest.approx(table["energy_mwh"], abs=1e-3)
    assert np.minimum(table["charge_mw"], table["discharge_mw"]).max() == 0


def random_day(seed, hours):
    rng = np.random.default_rng(seed)
    units = [(rng.choice([0, 85]), 140, rng.choice([-30, 10])), (0, 200, 50)]
    batteries = [
        (rng.uniform(20, 60), rng.uniform(20, 60), rng.uniform(0.7, 0.95), rng.uniform(0, 20))
        for _ in range(rng.integers(1, 3))
    ]
    return rng.uniform(55, 120, hours), units, batteries


def test_a_surplus_that_only_cycling_could_lose_is_infeasible():
    plan = day([92.0] * 12, [(100, 300, 10)], [(60, 20, 0.9, 0)])
    assert plan.status == "infeasible"
    assert "storage a cannot charge and discharge at once" in plan.message
    assert "minimum output" in plan.message


def test_two_batteries_can_lose_a_surplus_between_them():
    given = [93.0] * 4, [(100, 300, 10)], [(60, 40, 0.8, 38), (60, 40, 0.8, 20)]
    plan = day(*given)
    assert plan.expected_cost == pytest.approx(least_cost(*given), rel=1e-6)
    check_from_set_points(plan, given[2])


@pytest.mark.parametrize("seed", range(12))
def test_the_cost_is_near_that_of_a_mixed_integer_program(seed):
    given = random_day(seed, 4)
    plan, best = day(*given), least_cost(*given)
    assert plan.status == ("infeasible" if best is None else "solved")
    if plan.success:
        check_from_set_points(plan, given[2])
        assert -1e-6 <= (plan.expected_cost - best) / abs(best) <= 0.01
        assert plan.nominal_cost == pytest.approx(least_cost(*given, one_way=False), rel=1e-6)


def test_with_errors_and_a_negative_price():
    batteries = [(60, 20, 0.9, 0)]
    plan = day([92.0] * 4, [(0, 300, -20), (0, 50, 40)], batteries, power.RelativeErrors(0.03))
    assert plan.success
    check_from_set_points(plan, batteries)
