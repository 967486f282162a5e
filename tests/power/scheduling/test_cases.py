"""Schedules of a case with a profile, against closed forms and plain simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import ccopt_power as power
from ccopt_power import columns as col
from ccopt_power.results import ties
from ccopt_power.scheduling import candidate, decomposition
from tests.power import grids, oracle, outage_oracle
from tests.power.methods import test_caps
from tests.power.schedule_oracle import column, least_share

pd = pytest.importorskip("pandas")
ERRORS, DRAWS = power.RelativeErrors(0.05), 20_000


def profile(loads, start="2030-01-01", step="h"):
    times = pd.date_range(start, periods=len(loads), freq=step)
    return pd.DataFrame({"time": times, "area 1": loads})


def battery(bus, **columns):
    usual = {"name": "cell", "bus": bus, "power_mw": 30, "energy_mwh": 60}
    return pd.DataFrame([usual | columns])


def radial(*units, rating=0.0):
    """Units of (MW, price, MW an hour) at bus 1, which feed a town at bus 2."""
    gen = np.array([grids.gen(1, most) for most, _, _ in units], dtype=float)
    gen[:, col.RAMP_30] = [ramp / 2 for _, _, ramp in units]
    tables = {
        "bus": [grids.bus(1, 0, 3), grids.bus(2, 100)],
        "gen": gen,
        "branch": [grids.branch(1, 2, 0.1, rating)],
        "gencost": [grids.polynomial(price, 0) for _, price, _ in units],
    }
    return grids.case({name: np.array(rows, dtype=float) for name, rows in tables.items()})


def assert_ramps(plan, hourly):
    output, up, down = (
        column(plan, "generators", name) for name in ("p_mw", "reserve_up_mw", "reserve_down_mw")
    )
    high, low = output + up, output - down
    widest = np.maximum(high[1:] - low[:-1], high[:-1] - low[1:])
    assert (widest < np.array(hourly) + 1e-3).all()
    assert (widest > 0.95 * np.array(hourly)).any(), "no ramp matters"
    return low, high


def test_a_battery_buys_cheap_energy_in_half_hours():
    case, storage = radial((100, 10, 0), (100, 50, 0)), battery(2, efficiency_in=0.8)
    day = profile([60, 140], step="30min")
    plan = power.schedule(case, profile=day, storage=storage, method="nominal")
    assert column(plan, "storage", "p_mw")[:, 0] == pytest.approx([-30, 24], abs=1e-5)
    assert -np.diff(column(plan, "storage", "energy_mwh")[:, 0]) == pytest.approx(12, abs=1e-5)
    assert plan.expected_cost == pytest.approx((90 * 10 + 100 * 10 + 16 * 50) / 2)
    assert plan.table()["price"] == pytest.approx([10, 50], rel=1e-5)


@pytest.mark.parametrize("method", ["quantile", "gaussian"])
def test_storage_relieves_a_line_by_no_more_than_the_target_needs(method):
    case, storage = radial((300, 10, 0), rating=100), battery(2, efficiency_in=0.5)
    plan = power.schedule(case, ERRORS, profile=profile([40, 100]), storage=storage, method=method)
    needed = 5 * norm.ppf(0.95)
    assert plan.success and needed <= plan.periods[1].storage["p_mw"][0] < 1.01 * needed
    assert plan.premium == pytest.approx(10 * needed, rel=0.01)


@pytest.mark.parametrize(("factor", "possible"), [(1.6, False), (1.8, True)])
def test_a_ramp_covers_the_reserve_of_both_periods(factor, possible):
    """The rise is from the least load of the first period to the most of the second."""
    ramp = 60 + factor * (5 + 8)
    plan = power.schedule(radial((300, 10, ramp)), ERRORS, profile=profile([100, 160]))
    assert plan.success == possible
    if possible:
        low, high = ((end[:, 0] - [100, 160]) / [5, 8] for end in assert_ramps(plan, [ramp]))
        assert (norm.cdf(high) - norm.cdf(low) >= 0.95).all()
    else:
        assert "period 2030-01-01T0" in plan.message and "within the ramps" in plan.message


@pytest.mark.parametrize("settings", [{}, {"method": "gaussian"}, {"outages": "all"}], ids=str)
def test_each_period_holds_within_its_ramps(settings):
    grid, hourly, shares = outage_oracle.grid(), [40, 25, 30, 60], [0.7, 0.9, 0.8]
    grid["gen"][:, col.RAMP_30] = np.array(hourly) / 2
    day = profile(grid["bus"][:, col.PD].sum() * np.array(shares))
    plan = power.schedule(grids.case(grid), ERRORS, profile=day, storage=battery(3), **settings)
    assert plan.success
    for period, share, *ends in zip(plan.periods, shares, *assert_ramps(plan, hourly), strict=True):
        now = {name: table.copy() for name, table in grid.items()}
        now["bus"][:, col.PD] *= share
        buses, errors = oracle.relative_errors(now, 0.05, 0, DRAWS)
        now["bus"][2, col.PD] -= period.storage["p_mw"][0]
        now["gen"][:, col.PMIN] = np.maximum(now["gen"][:, col.PMIN], ends[0])
        now["gen"][:, col.PMAX] = np.minimum(now["gen"][:, col.PMAX], ends[1])
        held = oracle.probability(now, period, buses, errors)
        if "outages" in settings:
            held = outage_oracle.probability(now, period, outage_oracle.SINGLES, buses, errors)
        assert held >= least_share(0.05, DRAWS, 3)
        assert held == pytest.approx(period.validation.probability, abs=0.006)


def test_storage_makes_room_for_a_unit_to_move_both_ways():
    """The dear unit needs 8.2 MW to balance the first hour, which costs nothing if it is stored."""
    case, storage = radial((100, 0, 0), (200, 50, 0)), battery(2)
    plan = power.schedule(case, ERRORS, profile=profile([100, 160]), storage=storage)
    assert plan.success and plan.expected_cost == pytest.approx(60 * 50, abs=0.1)


def test_prices_stay_finite_where_the_reserve_uses_all_the_room():
    case = radial((100, 10, 0), (10, 50, 0))
    day = profile([50, 110 / (1 + 0.05 * 1.66)])
    plan = power.schedule(case, ERRORS, profile=day, storage=battery(2, power_mw=0))
    assert plan.success and plan.table()["price"][0] == pytest.approx(10, rel=1e-3)
    assert 10 <= plan.table()["price"][1] < 100


def test_placeholders_for_no_limit_cost_no_accuracy():
    case = radial((100, 10, 0), (1e9, 1e9, 0))
    stock = battery(2, energy_mwh=1e9, initial_mwh=5e8, marginal_cost=40)
    for peak, shed in ((120, 0), (131, 1)):
        plan = power.schedule(case, profile=profile([50, peak]), storage=stock, method="nominal")
        assert plan.expected_cost == pytest.approx(1500 + 40 * (peak - 100 - shed) + 1e9 * shed)


def test_plants_are_capped_in_each_period(monkeypatch):
    monkeypatch.setattr(decomposition, "_ROUND_GAIN", -1.0)  # so that the periods are solved again
    grid, span = grids.mesh(), {"first": test_caps.AT, "last": "2021-03-01T13:00"}
    storage = battery(4, initial_mwh=20, efficiency_out=0.9)
    plan = power.schedule(grids.case(grid), test_caps.history(), storage=storage, **span)
    assert plan.success and column(plan, "storage", "p_mw").sum() == pytest.approx(18, abs=1e-3)
    for period in plan.periods:
        now = grids.put(grids.mesh(), "bus", 3, col.PD, 90 - period.storage["p_mw"][0])
        excess = test_caps.simulate(now, period, test_caps.truth(test_caps.rng(1), DRAWS))[0]
        assert any(period.plants["cap_mw"]) and np.mean(excess < 1e-4) > 0.94


def test_leaving_idle_units_out_costs_next_to_nothing():
    grid, rng = grids.mesh(), np.random.default_rng(3)
    grid["gen"] = np.array([grids.gen(bus, 8) for bus in rng.integers(1, 6, 150)], dtype=float)
    grid["gencost"] = np.array(
        [grids.polynomial(10 * bus + rng.random(), 0) for bus in grid["gen"][:, 0]]
    )
    grid["branch"][:, col.RATE_A] *= 0.7
    case = grids.case(grid)
    plan = power.schedule(case, ERRORS, storage=battery(3, energy_mwh=0))
    assert plan.success and plan.premium == pytest.approx(power.solve(case, ERRORS).premium, 0.02)


def test_one_period_is_what_solve_gives():
    hour = power.History("demo", "demo").at("2025-01-15T18:00")
    for errors, settings in ((ERRORS, {"up_down": True}), (hour, {})):
        plan, alone = (job("demo", errors, **settings) for job in (power.schedule, power.solve))
        (period,) = plan.periods
        assert period.generators == alone.generators | {"committed": [1] * 5}
        assert period.plants == alone.plants
        assert period.validation == alone.validation
        assert (plan.expected_cost, plan.nominal_cost) == (alone.expected_cost, alone.nominal_cost)


@pytest.mark.parametrize(
    ("case", "storage", "words"),
    [
        (radial((300, 10, 45)), None, "01:00, the ramp up of generator 1 by 15 MW"),
        (radial((300, 10, 0), rating=120), battery(2), "01:00, branch 1 (bus 1 to 2, 120 MW) by"),
        (radial((300, 10, 0), rating=135), battery(2), "01:00, whatever the other periods do"),
        (radial((135, 10, 0)), battery(2), "01:00, whatever the other periods do"),
    ],
)
def test_an_infeasible_schedule_names_the_period_and_the_limit(case, storage, words):
    plan = power.schedule(case, ERRORS, profile=profile([100, 160, 120]), storage=storage)
    assert plan.status == "infeasible" and plan.expected_cost is None
    assert words in plan.message and "In the way" in plan.message


def test_a_broken_tie_is_never_called_solved(monkeypatch):
    def overcharged(horizon, grid, periods, flows, *rest, **keywords):
        flows = flows.copy()
        flows[3, 1] += 0.01
        return ties.broken_tie(horizon, grid, periods, flows, *rest, **keywords)

    monkeypatch.setattr(candidate, "broken_tie", overcharged)
    case = radial((300, 10, 0))
    plan = power.schedule(case, profile=profile([50, 90]), storage=battery(2), method="nominal")
    assert plan.status == "not_found" and "the energy of storage cell" in plan.message


def test_the_horizon_is_less_sure_than_its_periods():
    plan = power.schedule(radial((200, 10, 0), (200, 50, 0)), ERRORS, profile=profile([199] * 3))
    assert plan.horizon_probability == pytest.approx((0.85, 0.95), abs=0.003)
    assert "not that of the whole horizon" in " ".join(str(plan).split())
    assert replace(plan, periods=plan.periods[:2]).horizon_probability is None


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"first": "2030-01-01"}, "has no times for first and last"),
        ({"profile": profile([1, np.nan, 3])}, "no value for 2030-01-01T01:00"),
        ({"profile": profile([1, 2]), "ramp_factor": 0.5}, "no ramp limits for ramp_factor"),
        ({"pooled": True}, "pooled goes with a History"),
    ],
)
def test_bad_requests_are_refused(keywords, words):
    with pytest.raises(power.InputError, match=words):
        power.schedule(radial((300, 10, 0)), ERRORS, **keywords)
