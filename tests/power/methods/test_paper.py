"""The published method and its two tuning procedures."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ccopt
from ccopt_power import InputError, PaperErrors, RelativeErrors, solve, tune_epsilon
from ccopt_power.methods.paper import scaled_epsilon
from tests.power import grids, oracle
from tests.power.grids import case, mesh, put

ERRORS = RelativeErrors(0.1)


def paper(grid, **settings):
    return solve(case(grid), ERRORS, **{"method": "paper", "epsilon": 0.05} | settings)


@pytest.fixture(scope="module")
def pilot_epsilon():
    return tune_epsilon(case(mesh()), ERRORS)


@pytest.mark.parametrize("name", ["plain", "phase shift", "radial plant", "mixed costs"])
def test_tuned_dispatch_against_the_oracle(name):
    grid = grids.VARIANTS[name]()
    found = paper(grid, samples=200)
    buses, errors = oracle.relative_errors(grid, 0.1, 0, 200_000)
    assert found.success, found.message
    assert found.validation.probability == pytest.approx(0.95, abs=0.002)
    assert oracle.probability(grid, found, buses, errors) == pytest.approx(0.95, abs=0.003)
    outputs = oracle.simulate(grid, found, buses, errors)[0]
    assert found.expected_cost == pytest.approx(oracle.cost(grid, outputs).mean(), rel=1e-3)


def test_quantile_method_is_no_dearer_with_the_same_freedom():
    """On the mesh it pays to give one unit a negative factor, as the paper's method may."""
    default = solve(case(mesh()), ERRORS, signed_participation=True)
    costs = [paper(mesh(), samples=200, seed=seed).expected_cost for seed in range(3)]
    assert default.lower_bound <= default.expected_cost <= np.mean(costs)


def test_case57_is_near_its_published_cost_and_the_default_is_cheaper():
    """Table I gives a mean of 35,394 at N = 200, with ε̂ = 0.19."""
    settings = {"method": "paper", "samples": 200, "epsilon": scaled_epsilon(0.19, 200, 0.05)}
    grid = case(grids.pglib("case57_ieee"))
    found = solve(grid, PaperErrors(0.1), **settings)
    assert solve(grid, PaperErrors(0.1)).expected_cost <= found.expected_cost
    assert found.expected_cost == pytest.approx(35_394, rel=0.005)
    assert found.validation.probability == pytest.approx(0.95, abs=0.002)


def test_given_epsilon_and_t_are_kept_and_judged():
    found = paper(mesh(), t=0.05)
    assert (found.epsilon, found.t, found.samples) == (0.05, 0.05, 500)
    assert found.status == "not_found"
    assert found.validation.upper < 0.95


def test_default_epsilon_is_the_pilots_by_the_cube_root_rule(pilot_epsilon):
    found = paper(mesh(), epsilon=None, samples=800, t=0.0)
    assert found.epsilon == pytest.approx(pilot_epsilon / 2)


def test_pilot_epsilon_makes_a_small_sample_safe(pilot_epsilon):
    runs = [paper(mesh(), epsilon=pilot_epsilon, samples=100, t=0.0, seed=k) for k in range(7)]
    assert np.median([run.validation.probability for run in runs]) > 0.95


def test_pilot_epsilon_is_a_maximum_that_does_not_depend_on_the_executor(pilot_epsilon):
    with ThreadPoolExecutor(2) as executor:
        threaded = tune_epsilon(case(mesh()), ERRORS, replications=3, executor=executor)
    assert 0 < threaded == tune_epsilon(case(mesh()), ERRORS, replications=3) <= pilot_epsilon


def test_time_limit_is_a_status():
    found = paper(mesh(), epsilon=None, options=ccopt.Options(time_limit=1e-9))
    assert found.status == "not_found"
    assert "time limit" in found.message


def test_bad_input_for_the_pilot_is_named():
    with pytest.raises(InputError, match="replications"):
        tune_epsilon(case(mesh()), ERRORS, replications=0)
    with pytest.raises(InputError, match="even without errors"):
        tune_epsilon(case(put(mesh(), "bus", 2, 2, 2000)), ERRORS)


def test_rows_for_the_near_limits_alone_give_the_same_answer(monkeypatch):
    def cost():
        errors = RelativeErrors(0.05)
        return solve("demo", errors, method="paper", epsilon=0.05, t=0.0).premium

    whole = cost()
    monkeypatch.setattr("ccopt_power.methods.paper._ALL_LIMITS", 0)
    assert cost() == pytest.approx(whole, rel=2e-3)
