"""Errors that lean one way never put a set point outside its unit's limits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ccopt_power as power

from .. import grids
from ..grids import branch, bus, gen, polynomial


def case(load, rating=0):
    return grids.case(
        {
            "bus": [bus(1, 0, 3), bus(2, load)],
            "gen": [gen(1, 250, 100), gen(2, 200, 20)],
            "branch": [branch(1, 2, 0.1, rating)],
            "gencost": [polynomial(0, 10, 0), polynomial(0, 40, 0)],
        }
    )


def leaning(mean):
    return power.GaussianErrors([[64.0]], [2], mean=[mean])


def within_limits(dispatch):
    return (dispatch.p_mw > [99.999, 19.999]).all() and (dispatch.p_mw < [250.001, 200.001]).all()


@pytest.mark.parametrize("method", ["quantile", "gaussian", "cvar", "scenario", "paper"])
@pytest.mark.parametrize(("load", "mean"), [(260, 60), (300, -60)])
def test_every_method_keeps_them(method, load, mean):
    chosen = {"epsilon": 0.02} if method == "paper" else {}
    found = power.solve(case(load), leaning(mean), method=method, **chosen)
    assert found.success and within_limits(found)
    assert found.p_mw.sum() == pytest.approx(load)


def test_in_a_schedule():
    times = pd.date_range("2025-01-01", periods=2, freq="h")
    profile = pd.DataFrame({"time": times, "bus 2": [260.0, 240.0]})
    storage = pd.DataFrame([{"name": "b", "bus": 2, "power_mw": 5, "energy_mwh": 5}])
    plan = power.schedule(case(260), leaning(60), profile=profile, storage=storage)
    assert plan.success and all(map(within_limits, plan.periods))


def test_with_a_wind_forecast_that_is_always_too_high():
    times = pd.date_range("2025-01-01", periods=1500, freq="h")
    rng = np.random.default_rng(0)
    forecast = 120 + rng.uniform(-5, 5, len(times))
    tables = forecast, forecast - 60 + rng.normal(0, 8, len(times))
    sites = pd.DataFrame([{"name": "farm", "bus": 2, "kind": "plant", "capacity_mw": 200}])
    history = power.History(
        *(pd.DataFrame({"time": times, "farm": t}) for t in tables), sites=sites
    )
    found = power.solve(case(340), history.at(history.times[700]))
    assert found.success and within_limits(found)
    assert found.p_mw.sum() + found.plants["p_mw"][0] == pytest.approx(340)


def test_a_flow_need_hold_only_under_the_errors():
    found = power.solve(case(420, rating=200), leaning(-60))
    assert found.success and within_limits(found) and found.branches["flow_mw"][0] > 219.99


def test_a_forecast_beyond_the_units_is_infeasible_whatever_the_errors():
    record = power.RecordedErrors(np.random.default_rng(0).normal(-60, 8, (4000, 1)), [2])
    found = power.solve(case(460), record)
    assert found.status == "infeasible" and "10 MW short of the forecast load" in found.message


def test_a_stored_dispatch_outside_them_is_no_success():
    found = power.solve(case(260), leaning(60))
    edited = replace(
        found, generators=found.generators | {"p_mw": [250, 10], "participation": [0, 1]}
    )
    judged = power.evaluate(case(260), edited, leaning(60))
    assert judged.validation.probability > 0.99
    assert not judged.success and "set point of generator 2 is 10 MW" in judged.message
