"""The dispatch of one period, with caps, against closed forms and plain simulation."""

import time

import numpy as np
import pytest

import ccopt
import ccopt_power as power
from ccopt_power.budget import Budget
from ccopt_power.evaluation import replay
from ccopt_power.formulations.capped import CappedModel
from ccopt_power.methods import reserve_solve
from ccopt_power.methods.caps import capped_start, curtail, enveloped, first_caps
from ccopt_power.methods.nominal import solve_nominal
from ccopt_power.policy.policy import ONE_FACTOR
from ccopt_power.preparation import prepare
from ccopt_power.settings import Settings
from tests.power import grids
from tests.power.methods.test_insecure import flow_map

pd = pytest.importorskip("pandas")
HOURS, AT = 24 * 250, "2021-03-01T12:00"
SITES = pd.DataFrame(
    [("hill", 1, "plant", 200), ("coast", 5, "plant", 120), ("town", 3, "load", 300)],
    columns=["name", "bus", "kind", "capacity_mw"],
)
FORECAST = {"hill": 120.0, "coast": 50.0, "town": 150.0}


def truth(rng, size):
    """Outcomes that owe nothing to the forecast, so that their distribution is known."""
    shared = rng.random(size)
    coast = 60 * (shared + rng.random(size))
    return {"hill": 200 * shared, "coast": coast, "town": rng.normal(150, 5, size)}


def history(names=tuple(FORECAST), certain=()):
    time, drawn = pd.date_range("2021-01-01", periods=HOURS, freq="h"), truth(rng(0), HOURS)
    forecasts = pd.DataFrame({"time": time} | {name: FORECAST[name] for name in names})
    actuals = pd.DataFrame({"time": time} | {n: drawn[n] for n in names if n not in certain})
    return power.History(forecasts, actuals, sites=SITES[SITES.name.isin(names)])


def rng(seed):
    return np.random.default_rng(seed)


def simulate(grid, dispatch, outcomes, outage=-1, factor=1.0):
    """Each outcome's largest excess over any limit, and the outputs."""
    plants, grid = dispatch.plants, dict(grid)
    caps = np.nan_to_num(np.array(plants["cap_mw"], dtype=float), nan=np.inf)[:, None]
    given = np.minimum([outcomes[name] for name in plants["name"]], caps)
    planned = np.minimum(np.array(plants["forecast_mw"])[:, None], caps)
    total = (planned - given).sum(axis=0) + outcomes["town"] - FORECAST["town"]
    output = dispatch.p_mw[:, None] + dispatch.participation[:, None] * total
    grid["bus"] = grids.put({"bus": grid["bus"].copy()}, "bus", 2, 2, 0.0)["bus"]
    grid["gen"] = np.vstack([grid["gen"], *(grids.gen(bus, 0) for bus in [*plants["bus"], 3])])
    matrix, offset = flow_map(grid, outage)
    injected = np.vstack([output, given, -outcomes["town"]])
    assert injected.sum(axis=0) == pytest.approx(grid["bus"][:, 2].sum())
    lines = np.abs(matrix @ injected + offset[:, None]) - factor * grid["branch"][:, [5]]
    units = np.r_[output - grid["gen"][:3, [8]], grid["gen"][:3, [9]] - output]
    return np.vstack([lines, units]).max(axis=0), output


@pytest.fixture(scope="module")
def period():
    return history().at(AT)


@pytest.fixture(scope="module")
def dispatch(period):
    return power.solve(grids.case(grids.mesh()), period)


def test_a_plant_behind_a_line_is_capped_at_its_rating():
    grid = {
        "bus": np.array([grids.bus(1, 0, 3), grids.bus(2, 300)]),
        "gen": np.array([grids.gen(2, 400)]),
        "branch": np.array([grids.branch(1, 2, 0.1, 100)]),
        "gencost": np.array([grids.polynomial(20, 0)]),
    }
    found = power.solve(grids.case(grid), history(["hill"]).at(AT))
    assert found.success and 98 < found.plants["cap_mw"][0] <= 100 + 1e-4
    # For an outcome uniform on (0, 200), E[min(outcome, 100)] is 75.
    assert found.expected_cost == pytest.approx(20 * (300 - 75), rel=0.01)
    assert found.plants["curtailed_mw"][0] == pytest.approx(25, abs=2)
    assert found.nominal_cost == pytest.approx(20 * 200)
    assert not power.solve(grids.case(grid), history(["hill"]).at(AT, curtail=False)).success


def test_the_dispatch_holds_under_the_true_distribution(dispatch):
    excess, output = simulate(grids.mesh(), dispatch, truth(rng(1), 100_000))
    assert dispatch.success and dispatch.validation.method == "sampled"
    assert 0.94 < np.mean(excess < 1e-4) < 0.97
    cost = sum(map(np.polyval, grids.mesh()["gencost"][:, 4:7], output)).mean()
    assert dispatch.expected_cost == pytest.approx(cost, rel=0.015)
    assert dispatch.plants["name"] == ["hill", "coast"] and dispatch.buses["load_mw"][2] == 150


@pytest.mark.parametrize("method", ["nominal", "gaussian", "cvar", "scenario"])
def test_the_other_methods_keep_the_nominal_caps(method, period, dispatch):
    found = power.solve(grids.case(grids.mesh()), period, method=method)
    assert found.nominal_cost == pytest.approx(dispatch.nominal_cost)
    if found.validation is not None:
        held = np.mean(simulate(grids.mesh(), found, truth(rng(1), 50_000))[0] < 1e-4)
        assert found.validation.probability == pytest.approx(held, abs=0.025)
    if method != "nominal" and found.success:
        assert found.expected_cost > dispatch.expected_cost


def test_outages_are_secured_with_the_caps(period):
    grid = grids.mesh()
    found = power.solve(grids.case(grid), period, outages="all", emergency_rating=1.3)
    outcomes = truth(rng(2), 50_000)
    after = [simulate(grid, found, outcomes, k, 1.3)[0] for k in range(len(grid["branch"]))]
    worst = np.max([simulate(grid, found, outcomes)[0], *after], axis=0)
    assert found.success and 0.935 < np.mean(worst < 1e-4) < 0.975
    for k in [*np.argsort(worst)[[0, -1]], *range(6)]:
        actual = np.array([outcomes[name][k] for name in FORECAST])
        real = replay(grids.case(grid), period, found, actual)
        assert real.held == (worst[k] < 1e-4)
        assert real.excess_mw == pytest.approx(max(worst[k], 0), abs=1e-3)


def test_a_plant_without_actuals_is_certain():
    found = power.solve(grids.case(grids.mesh()), history(certain=["coast"]).at(AT))
    outcomes = truth(rng(1), 50_000) | {"coast": np.full(50_000, 50.0)}
    assert found.success and found.plants["uncertain"] == [True, False]
    assert 0.94 < np.mean(simulate(grids.mesh(), found, outcomes)[0] < 1e-4) < 0.97


@pytest.mark.parametrize(
    ("grid", "offers"),
    [
        (grids.mesh, None),
        (grids.kneed, {"generator": [1, 2], "up_price": [3, 5], "down_price": [2, 1]}),
    ],
)
def test_derivatives_match_differences(grid, offers, period):
    study = prepare(grids.case(grid()), period, Settings(reserve_offers=offers))
    study, nominal = curtail(study, solve_nominal(study, Budget(study.settings)).plan)
    study = first_caps(study)
    model = CappedModel(enveloped(study), study.grid.branch_limits, ONE_FACTOR)
    start = capped_start(study, nominal.policy)
    x = model.point(start.policy, start.interval)
    x = x + rng(0).uniform(-1, 1, len(x))
    found = ccopt.check_derivatives(model.problem, x, tolerance=1e-3)
    assert found, found


def test_a_stored_period_is_judged_started_from_and_written(period, dispatch, tmp_path):
    case, path = grids.case(grids.mesh()), tmp_path / "hour.json"
    power.write_result(dispatch, path)
    assert power.read_result(path).plants == dispatch.plants
    again = power.evaluate(case, path, period)
    assert again.validation.probability == pytest.approx(dispatch.validation.probability)
    assert again.plants["cap_mw"] == dispatch.plants["cap_mw"]
    with pytest.raises(power.InputError, match=f"for the period from {AT}"):
        power.evaluate(case, path, power.RelativeErrors(0.02))
    warm = power.solve(case, period, start=dispatch)
    assert warm.success and warm.expected_cost == pytest.approx(dispatch.expected_cost, rel=2e-3)

    power.write_case(case, dispatch, tmp_path / "hour.m")
    written = power.read_case(tmp_path / "hour.m")
    assert written.gen[3:, 1].tolist() == dispatch.plants["p_mw"]
    assert written.gen[:, 1].sum() == pytest.approx(written.bus[:, 2].sum())


def line(least, most, load):
    """The plant's bus, joined by a strong line to a generator and a load."""
    grid = {
        "bus": np.array([grids.bus(1, 0, 3), grids.bus(2, load)]),
        "gen": np.array([grids.gen(2, most)]),
        "branch": np.array([grids.branch(1, 2, 0.1, 1000)]),
        "gencost": np.array([grids.polynomial(20, 0)]),
    }
    return grids.case(grids.put(grid, "gen", 0, 9, least))


@pytest.mark.parametrize(
    ("least", "most", "words"),
    [
        (310, 400, "capped at zero, the generators give at least 10 MW too much"),
        (0, 250, "with no caps, the generators have 70 MW of headroom upward"),
    ],
)
def test_headroom_rules_a_period_out_whatever_the_caps(least, most, words):
    found = power.solve(line(least, most, 300), history(["hill"]).at(AT))
    assert found.status == "infeasible" and words in found.message


def test_a_cap_makes_up_for_a_lack_of_downward_headroom():
    found = power.solve(line(260, 400, 300), history(["hill"]).at(AT))
    assert found.success and found.plants["cap_mw"][0] == pytest.approx(40, abs=1)


def test_caps_are_chosen_at_the_price_of_the_reserve_that_they_need():
    """Downward reserve is dearer than the wind that it would let in, so the cap is the forecast."""
    offers = {"generator": [1], "up_price": [1], "down_price": [30]}
    period = history(["hill"]).at(AT)
    found = power.solve(line(0, 400, 300), period, reserve_offers=offers, alpha=0.1)
    assert found.success and found.plants["cap_mw"][0] == pytest.approx(120, abs=4)
    # E[min(outcome, 120)] is 84, and upward reserve covers all but the lowest 10% of the outcomes.
    assert found.expected_cost == pytest.approx(20 * (300 - 84) + 100, rel=0.015)


def test_a_cap_keeps_a_shortfall_within_the_reserve_that_is_offered():
    offers = {"generator": [1], "up_price": [1], "up_mw": [30], "down_price": [1], "down_mw": [5]}
    period = history(["hill"]).at(AT)
    found = power.solve(line(0, 400, 300), period, reserve_offers=offers, alpha=0.1)
    # One outcome in ten is below 20 MW, and 30 MW of reserve covers a plan that much higher.
    assert found.success and found.plants["cap_mw"][0] == pytest.approx(50, abs=5)


def test_outages_are_set_aside_for_the_surplus_of_a_plant_that_must_be_taken():
    """Either circuit alone carries the forecast of 120 MW, but not the 200 MW that may come."""
    grid = {
        "bus": np.array([grids.bus(1, 0, 3), grids.bus(2, 300)]),
        "gen": np.array([grids.gen(2, 400)]),
        "branch": np.array([grids.branch(1, 2, 0.1, 170)] * 2),
        "gencost": np.array([grids.polynomial(20, 0)]),
    }
    period = history(["hill"]).at(AT, curtail=False)
    found = power.solve(grids.case(grid), period, outages="all", skip_insecure=True)
    assert found.success and found.outages["status"] == ["insecure"] * 2


@pytest.mark.parametrize("price", [4.0, 500.0])
def test_a_plant_keeps_the_cost_curve_of_its_generator(price):
    """The other unit is linear at 10, so the cost follows from the plant's mean output."""
    tables = {
        "bus": [grids.bus(1, 0, 3), grids.bus(2, 300)],
        "gen": [grids.gen(1, 600), grids.gen(2, 200)],
        "branch": [grids.branch(1, 2, 0.1)],
        "gencost": [grids.polynomial(0, 10, 0), grids.polynomial(0, price, 0)],
        "gen_names": ("coal", "ridge"),
    }
    rng, times = np.random.default_rng(0), pd.date_range("2025-01-01", periods=800, freq="h")
    forecast = rng.uniform(80, 120, len(times))
    series = forecast, forecast + rng.normal(-5, 10, len(times))
    history = power.History(*(pd.DataFrame({"time": times, "ridge": mw}) for mw in series))
    case, period = grids.case(tables), history.at(history.times[400])
    found = power.solve(case, period)
    given, planned = found.plants["expected_mw"][0], forecast[400] * (price < 10)
    assert found.success and (given > 60 if price < 10 else given < 0.01)
    assert found.nominal_cost == pytest.approx(3000 + (price - 10) * planned)
    assert found.expected_cost == pytest.approx(3000 + (price - 10) * given, rel=1e-5)
    real = replay(case, period, found, np.array([50.0])).cost
    assert real == pytest.approx(3000 + (price - 10) * min(50, given), abs=0.1)


@pytest.mark.parametrize("capped", [True, False])
def test_time_may_run_out_just_as_a_solve_stops_for_a_new_limit(capped, monkeypatch):
    """No line is monitored at first, so the first solve stops. The clock then jumps."""
    now, solve = [0.0], ccopt.solve

    def late(*arguments, **keywords):
        result = solve(*arguments, **keywords)
        now[0] += 1000 * (result.stop_reason == "stopped")
        return result

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(ccopt, "solve", late)
    monkeypatch.setattr(reserve_solve, "_MONITORED", -100.0)
    errors = history().at(AT) if capped else power.RelativeErrors(0.03)
    options = ccopt.Options(time_limit=100)
    dispatch = power.solve(grids.case(grids.mesh()), errors, up_down=True, options=options)
    assert now[0] and dispatch.stop_reason == "time_limit" and dispatch.validation is not None
