import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

import ccopt_power as power
from ccopt.driver.fits.sample import SampleFit
from tests.power import grids

TWO_BUSES = {
    "bus": np.array([grids.bus(1, 0, 3), grids.bus(2, 300)]),
    "gen": np.array([grids.gen(1, 400), grids.gen(2, 200)]),
    "branch": np.array([grids.branch(1, 2, 0.1, 250)]),
    "gencost": np.array([grids.polynomial(10, 0), grids.polynomial(40, 0)]),
}


def errors(rows, seed, memory=0.0):
    shocks = np.random.default_rng(seed).normal(0, 10, (rows, 1))
    return power.RecordedErrors(lfilter([(1 - memory**2) ** 0.5], [1, -memory], shocks, 0), [2])


def solve(record, **settings):
    return power.solve(grids.case(TWO_BUSES), record, participation=[1, 0], **settings)


def truth(dispatch):
    return norm.cdf((250 - dispatch.p_mw[0]) / 10)


@pytest.mark.parametrize("seed", [35, 36, 37])
def test_the_whole_record_is_used_and_the_estimate_meets_the_target(seed):
    found = solve(errors(1000, seed))
    assert found.success and found.samples == found.validation.samples == 1000
    assert 0.95 <= found.validation.probability < 0.957
    assert found.validation.lower < truth(found) < found.validation.upper
    assert "1,000 recorded rows, by cross-validation" in str(found)


def test_a_hundred_rows_give_a_dispatch():
    found = solve(errors(100, 0), alpha=0.1)
    assert found.success and found.validation.lower < truth(found)


def test_slow_errors_confirm_nothing():
    found = solve(errors(1000, 0, memory=0.99))
    assert found.status == "not_found" and "such rows or more" in found.message


@pytest.mark.parametrize("form", ["frame", "wide", "long", "counted"])
def test_shuffled_rows_are_put_back_in_time_order(form, tmp_path):
    values = lfilter([0.4], [1, -0.9], np.random.default_rng(0).normal(0, 10, 600)).round(3)
    hours = pd.date_range("2020", periods=600, freq="h", name="time")
    frame = pd.DataFrame(
        {"2": values}, pd.RangeIndex(600, name="hour") if form == "counted" else hours
    )
    source = frame = frame.sample(frac=1, random_state=0)
    if form == "long":
        frame = frame.melt(var_name="bus", ignore_index=False)
    if form != "frame":
        frame.to_csv(source := tmp_path / "errors.csv")
    tidy, shuffled = power.RecordedErrors(values[:, None], [2]), power.RecordedErrors(source)
    found = [solve(record, method="nominal").validation for record in (tidy, shuffled)]
    assert found[0] == found[1] and found[0].effective_samples < 150


def test_a_baseline_is_priced_on_all_the_rows():
    found = solve(record := errors(1000, 0), method="gaussian")
    whole = power.evaluate(grids.case(TWO_BUSES), found, record)
    assert found.validation.samples == 300
    assert found.expected_cost == pytest.approx(whole.expected_cost, rel=1e-12)


@pytest.mark.slow
def test_the_optimism_of_many_limits_is_allowed_for():
    buses = [11, 15, 27, 40, 54, 59, 80, 90, 105, 116]
    record = power.RecordedErrors(np.random.default_rng(0).normal(0, 20, (200, 10)), buses)
    found = power.solve("case118_ieee", record, alpha=0.1)
    counted = power.evaluate("case118_ieee", found, record).validation.probability
    assert found.success and 0.9 <= found.validation.probability < counted


def test_an_estimate_just_under_the_target_is_no_success():
    found = solve(record := errors(4000, 0))
    risk = 1 - power.evaluate(grids.case(TWO_BUSES), found, record).validation.probability
    judged = power.evaluate(grids.case(TWO_BUSES), found, record, alpha=risk - 0.001)
    assert not judged.success and "neither confirms" in judged.message


def test_rows_that_were_fitted_to_confirm_nothing_alone(monkeypatch):
    monkeypatch.setattr(SampleFit, "repeat", lambda *_: None)
    found = solve(errors(1000, 0), t=-0.5)
    assert not found.success and "cross-validation did not finish" in found.message
