"""The stored histograms agree with the validation and with the branch table."""

import json

import numpy as np
import pytest
from scipy import stats

import ccopt_power as power
from ccopt_power import columns as col
from tests.power import grids

RECORD = np.random.default_rng(0).laplace(1, 6, (5000, 2))
ERRORS = {
    "gaussian": power.RelativeErrors(0.05),
    "biased": power.GaussianErrors(np.diag([60.0, 90.0]), [5, 7], mean=[8, -3]),
    "sampled": power.SampledErrors([stats.t(5, scale=6), stats.expon(0, 8)], buses=[5, 7]),
    "recorded": power.RecordedErrors(RECORD, buses=[5, 7]),
}


def centres(edges):
    return np.convolve(edges, [0.5, 0.5], "valid")


def below_zero(dispatch):
    margin = dispatch.distributions["margin"]
    return np.dot(margin["probabilities"], centres(margin["edges"]) < 0)


@pytest.fixture(scope="module", params=ERRORS)
def dispatch(request):
    return power.solve("demo", ERRORS[request.param], samples=1000)


def test_the_margin_is_negative_as_often_as_a_limit_is_passed(dispatch):
    assert below_zero(dispatch) == pytest.approx(1 - dispatch.validation.probability, abs=0.007)


def test_idle_units_at_their_limits_do_not_flatten_the_margin(dispatch):
    assert dispatch.p_mw[0] == pytest.approx(dispatch.generators["p_max_mw"][0], abs=1e-3)
    assert max(dispatch.distributions["margin"]["probabilities"]) < 0.4


def test_flows_agree_with_the_table(dispatch):
    table, flows = dispatch.branches, dispatch.distributions["flows"]
    assert len({flow["branch"] for flow in flows}) == len(flows) > 2
    assert flows[0]["branch"] == 1 + np.argmax(table["overload_probability"])
    for flow in flows:
        row, middle, shares = flow["branch"] - 1, centres(flow["edges_mw"]), flow["probabilities"]
        assert sum(shares) == pytest.approx(1, abs=1e-4)
        assert abs(flow["limit_mw"]) == table["rating_mw"][row]
        assert abs(middle @ shares - table["mean_flow_mw"][row]) < 0.1 * table["spread_mw"][row]
        beyond = np.dot(np.abs(middle) > table["rating_mw"][row], shares)
        assert beyond == pytest.approx(table["overload_probability"][row], abs=0.007)


def test_the_data_is_small_strict_json(dispatch):
    text = json.dumps(dispatch.distributions, allow_nan=False)
    assert json.loads(text) == dispatch.distributions
    assert len(text) < 8000


@pytest.mark.parametrize("method", ["nominal", "quantile"])
def test_a_record_gives_the_rows_that_validated(method):
    found = power.solve("demo", ERRORS["recorded"], method=method)
    assert found.distributions["margin"]["samples"] == found.validation.samples
    counted = power.evaluate("demo", found, ERRORS["recorded"]).validation.probability
    assert below_zero(found) == pytest.approx(1 - counted, abs=1e-4)


def test_the_seed_decides_the_sample():
    first, again, other = (
        power.solve("demo", ERRORS["gaussian"], method="nominal", seed=seed).distributions
        for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize("variant", grids.VARIANTS)
def test_the_margin_on_every_kind_of_grid(variant):
    found = power.solve(grids.case(grids.VARIANTS[variant]()), ERRORS["gaussian"], method="nominal")
    assert below_zero(found) == pytest.approx(1 - found.validation.probability, abs=0.015)


def test_nothing_is_stored_where_nothing_limited_varies():
    still = power.solve("demo", power.RelativeErrors(0.0), method="nominal")
    assert still.distributions == {"flows": []}
    grid = grids.put(grids.mesh(), "branch", slice(None), col.RATE_A, 0)
    grids.put(grid, "gen", slice(None), [col.PMIN, col.PMAX], [-np.inf, np.inf])
    free = power.solve(grids.case(grid), ERRORS["gaussian"], method="nominal")
    assert free.distributions == {"flows": []}


def test_units_that_only_move_away_from_their_limits_do_not_flatten_the_margin():
    found = power.solve("case118_ieee", power.RelativeErrors(0.02, 0.1), up_down=True)
    assert max(found.distributions["margin"]["probabilities"]) < 0.4
    assert below_zero(found) == pytest.approx(1 - found.validation.probability, abs=0.007)
