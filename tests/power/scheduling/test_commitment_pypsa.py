"""Committable units, against PyPSA's `optimize` and against every commitment in turn."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.stats import norm

import ccopt_power as power
from ccopt_power.scheduling.commitment import rolling
from tests.power import schedule_oracle as oracle
from tests.power.commitment_oracle import commitments, network

pytest.importorskip("pypsa")
SIGMA, DRAWS = 0.07, 20_000
ERRORS = power.RelativeErrors(SIGMA)


def seeds(quick, count):
    return [pytest.param(k, marks=[pytest.mark.slow] * (k >= quick)) for k in range(count)]


def audited(net, plan):
    assert plan.success, plan.message
    found = oracle.audit(net, plan, SIGMA, DRAWS)
    assert plan.expected_cost == pytest.approx(found.cost, rel=1e-7)
    assert found.held.min() >= oracle.least_share(0.05, DRAWS, len(plan.times))
    return plan


@pytest.mark.parametrize("seed", seeds(2, 16))
def test_the_nominal_cost_is_that_of_pypsa(seed):
    net = network(seed, units=4, hours=7, ramps=True, storage=seed % 2, rating=90)
    plan, optimum = power.schedule(net, method="nominal"), oracle.optimum(net.copy())
    if optimum is None:
        assert plan.status == "infeasible" and "in the period 2030" in plan.message
    else:
        assert plan.nominal_cost == pytest.approx(optimum, rel=2e-6)
        assert plan.expected_cost == pytest.approx(oracle.audit(net, plan).cost, rel=1e-7)


def cheapest_hour(net, hour, on):
    """Without lines: one LP for each split of the risk between too much load and too little."""
    units, loads = net.generators, net.loads_t.p_set.iloc[hour].to_numpy()
    size, spread = units.p_nom.to_numpy() * np.r_[1, on], SIGMA * np.linalg.norm(loads)
    eye, costs = np.eye(len(size)), []
    for part in np.r_[1e-4, 0.01, np.linspace(0.05, 0.95, 10), 0.99, 1 - 1e-4]:
        up, down = spread * norm.isf(0.0497 * np.array([part, 1 - part]))
        rows, room = (
            np.block([[eye, up * eye], [-eye, down * eye]]),
            np.r_[size, -size * units.p_min_pu],
        )
        sums = np.kron(np.eye(2), np.ones(len(size)))
        found = linprog(np.r_[units.marginal_cost, 0 * size], rows, room, sums, [loads.sum(), 1])
        costs.append(found.fun if found.success else np.inf)
    return min(costs) + units.stand_by_cost.to_numpy() @ np.r_[0, on]


@pytest.mark.parametrize("seed", seeds(1, 10))
def test_the_cost_is_that_of_the_best_of_all_commitments(seed):
    net = network(seed)
    hours = {
        (k, on): cheapest_hour(net, k, on) for k in range(4) for on in product((0, 1), repeat=3)
    }
    least = min(
        starts + sum(hours[k, tuple(on)] for k, on in enumerate(status))
        for status, starts in commitments(net)
    )
    plan = power.schedule(net, ERRORS)
    if least == np.inf:
        assert not plan.success
    else:
        assert audited(net, plan).expected_cost == pytest.approx(least, rel=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_no_given_commitment_is_cheaper_with_ramps_lines_and_squares(seed):
    import pandas as pd

    net = network(seed, units=2, hours=3, ramps=True, storage=True, squares=True, rating=70)
    tables = (pd.DataFrame(s, net.snapshots, ["unit 0", "unit 1"]) for s, _ in commitments(net))
    given = (power.schedule(net, ERRORS, commitment=table) for table in tables)
    costs, plan = (
        [each.expected_cost for each in given if each.success],
        power.schedule(net, ERRORS),
    )
    assert plan.success == bool(costs)
    if costs:
        assert audited(net, plan).expected_cost == pytest.approx(min(costs), rel=5e-4)


@pytest.mark.parametrize("settings", [{}, {"up_down": True}, {"method": "gaussian"}])
def test_a_schedule_keeps_every_rule(settings):
    net = network(2, ramps=True, storage=True, rating=80)
    plan = audited(net, power.schedule(net, ERRORS, **settings))
    assert plan.energy_cost + plan.standby_cost + plan.start_cost == pytest.approx(
        plan.expected_cost
    )
    assert plan.mip_gap < 1e-3 and plan.premium > 0


def test_a_sum_holds_with_commitment():
    net = network(1, hours=5)
    free = power.schedule(net, ERRORS)
    energy = oracle.column(free, "generators", "p_mw").sum(axis=0)
    net.generators.loc[net.generators.index[energy.argmax()], "e_sum_max"] = 0.6 * energy.max()
    plan = audited(net, power.schedule(net, ERRORS))
    assert plan.nominal_cost == pytest.approx(oracle.optimum(net.copy()), rel=2e-6)
    assert plan.expected_cost > free.expected_cost


def test_prices_are_those_of_the_network_with_its_status_fixed():
    net = network(5, rating=70)
    plan = power.schedule(net, method="nominal")
    solved = power.to_pypsa(plan, net)
    status = solved.generators_t.status
    assert status.to_numpy() == pytest.approx(oracle.column(plan, "generators", "committed"))
    assert solved.generators_t.start_up.to_numpy().sum() == plan.starts
    assert solved.generators_t.shut_down.to_numpy().sum() == plan.stops
    net.generators_t.p_min_pu, net.generators_t.p_max_pu = status * net.generators.p_min_pu, status
    net.generators["committable"] = False
    assert oracle.optimum(net) == pytest.approx(plan.energy_cost)
    prices = oracle.column(plan, "buses", "price")
    assert prices == pytest.approx(net.buses_t.marginal_price.to_numpy(), abs=1e-3)


def test_a_later_start_goes_on_from_the_stored_status():
    net = network(3, hours=8, ramps=True)
    whole = power.schedule(net, method="nominal")
    rest = power.schedule(power.to_pypsa(whole, net), first=net.snapshots[3], method="nominal")
    for name in ("committed", "starts", "p_mw"):
        then, now = (oracle.column(plan, "generators", name) for plan in (whole, rest))
        assert now == pytest.approx(then[3:], abs=1e-3)


@pytest.mark.parametrize("seed", seeds(1, 4))
def test_windows_keep_the_rules_between_them(seed, monkeypatch):
    net = network(seed, hours=12, ramps=True, storage=True)
    net.generators.loc["peaker", "e_sum_max"] = 300.0
    monkeypatch.setattr(rolling, "_CHOICES", 1)
    monkeypatch.setattr(rolling, "_FEWEST_PERIODS", 4)
    words = []
    plan = audited(net, power.schedule(net, ERRORS, progress=words.append, mip_gap=0.01))
    assert any(each.startswith("committing units from 2030-01-01T08:00") for each in words)
    assert 1 - 1e-6 <= plan.nominal_cost / oracle.optimum(net.copy()) < 1.1


def test_what_cannot_be_committed_is_refused():
    net = network(0)
    with pytest.raises(power.InputError, match=r"committable units need `schedule`"):
        power.solve(net, ERRORS, snapshot=net.snapshots[0])
    with pytest.raises(power.InputError, match="units is for other cases"):
        power.schedule(net, ERRORS, units="demo")
    net.generators.loc["unit 1", "start_up_cost"] = -1.0
    with pytest.raises(power.InputError, match=r"unit 1.*start_up_cost is negative"):
        power.schedule(net, ERRORS)
    net.add("Link", "tie", bus0="a", bus1="b", p_nom=10, committable=True)
    with pytest.raises(power.InputError, match=r"Link tie.*only generators"):
        power.schedule(net, ERRORS)


def test_the_status_that_optimize_stores_can_be_given():
    net = network(1)
    net.generators.rename(index=dict(zip(net.generators.index, "3012", strict=True)), inplace=True)
    optimum = oracle.optimum(solved := net.copy())
    plan = power.schedule(net, method="nominal", commitment=solved.generators_t.status)
    assert plan.expected_cost == pytest.approx(optimum, rel=1e-6)
    table = solved.generators_t.status.assign(**{"3": [1, 0, 1, 1]})
    with pytest.raises(power.InputError, match="has a status, but is not committable"):
        power.schedule(net, method="nominal", commitment=table)


@pytest.mark.parametrize("change", ["maintenance", "unlimited"])
def test_odd_limits_mean_what_they_mean_to_pypsa(change):
    net = network(4, units=4)
    net.generators.loc["unit 0", ["marginal_cost", "min_up_time", "min_down_time"]] = 5.0, 0, 0
    if change == "maintenance":
        net.generators_t.p_max_pu["unit 0"] = [1.0, 0.0, 0.0, 1.0]
    else:
        net.generators.loc["unit 0", ["p_nom", "p_min_pu"]] = 1e4, 1e-3
    optimum = oracle.optimum(net.copy())
    if change == "unlimited":
        net.generators.loc["unit 0", ["p_nom", "p_min_pu"]] = 1e12, 1e-11
    plan = power.schedule(net, ERRORS)
    assert plan.success and plan.nominal_cost == pytest.approx(optimum, rel=1e-6)


def test_a_unit_that_cannot_start_is_named_with_its_real_shortfall():
    net = network(0, units=1)
    net.loads_t.p_set[:] = np.outer([30, 30, 100, 100], [1, 0, 0])
    rules = {"p_nom": 100, "p_min_pu": 0.3, "ramp_limit_start_up": 0.2, "up_time_before": 0}
    net.generators.loc["unit 0", list(rules)] = list(rules.values())
    message = power.schedule(net, method="nominal").message
    assert "the ramp up of generator unit 0 by 10 MW" in message
