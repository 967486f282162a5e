"""The scenario approach, CVaR, the Gaussian margin and the lower bound on grids."""

import re
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

import ccopt
from ccopt_power import InputError, RecordedErrors, RelativeErrors, SampledErrors, solve
from tests.power import grids, oracle
from tests.power.grids import case, mesh

SIGMA = 0.06
ERRORS, BUSES = RelativeErrors(SIGMA), [2, 3, 4, 5]
SPREAD = SIGMA * np.array([60, 140, 90, 70])


def least_cost(room):
    """The least expected cost on the mesh by SLSQP; `room` gets a map from errors to margins."""
    grid = mesh()
    gen, rating = grid["gen"], grid["branch"][:, 5]

    def simulate(v, errors):
        policy = SimpleNamespace(
            p_mw=np.r_[100 * v[:2], 360 - 100 * v[:2].sum()],
            participation=np.r_[v[2:], 1 - v[2:].sum()],
        )
        return oracle.simulate(grid, policy, BUSES, errors)[:2]

    def margins(v, errors):
        outputs, flows = simulate(v, errors)
        return np.c_[gen[:, 8] - outputs, outputs - gen[:, 9], rating - flows, rating + flows] / 100

    ends = np.outer([-1, 1], [np.linalg.norm(SPREAD), 0, 0, 0])
    exact = minimize(
        lambda v: oracle.cost(grid, simulate(v, ends)[0]).mean() / 1000,
        [2, 0.8, 0.3, 0.3],
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda v: room(partial(margins, v))},
        tol=1e-10,
    )
    assert room(partial(margins, exact.x)).min() > -1e-7
    return 1000 * exact.fun


def cone_program(margin):
    def room(margins):
        found = margins(np.vstack([np.zeros(4), np.diag(SPREAD)]))
        return found[0] - margin * np.linalg.norm(found[1:] - found[0], axis=0)

    return least_cost(room)


@pytest.mark.parametrize("method", ["scenario", "cvar", "gaussian"])
@pytest.mark.parametrize("name", ["plain", "fixed unit", "radial plant", "mixed costs"])
def test_validation_agrees_with_the_oracle(name, method):
    grid = grids.VARIANTS[name]()
    found = solve(case(grid), ERRORS, method=method)
    assert found.success, found.message
    true = oracle.probability(grid, found, *oracle.relative_errors(grid, SIGMA, 0, 100_000))
    assert found.validation.probability == pytest.approx(true, abs=0.003)
    assert true > 0.947
    assert found.nominal_cost <= found.lower_bound <= found.expected_cost


@pytest.mark.parametrize("method", ["scenario", "cvar"])
def test_lazy_rows_do_not_change_the_cost(method, monkeypatch):
    lazy = solve(case(mesh()), ERRORS, method=method, samples=300)
    name = f"solve_{method}"
    monkeypatch.setattr(ccopt.baselines, name, partial(getattr(ccopt.baselines, name), lazy=False))
    full = solve(case(mesh()), ERRORS, method=method, samples=300)
    assert lazy.premium == pytest.approx(full.premium, rel=1e-4)


def test_scenario_approach_matches_slsqp_on_its_own_sample():
    drawn = {}

    def sampler(rng, size):
        drawn[size] = SPREAD * rng.standard_normal((size, 4))
        return drawn[size]

    found = solve(case(mesh()), SampledErrors(sampler, BUSES), method="scenario", samples=77)
    assert oracle.probability(mesh(), found, BUSES, drawn[77]) == 1
    exact = least_cost(lambda margins: margins(drawn[77]).ravel())
    assert found.expected_cost == pytest.approx(exact, rel=2e-4)


def test_scenario_count_includes_fixed_units_and_may_use_the_formula():
    grid = case(grids.VARIANTS["fixed unit"]())
    exact = solve(grid, ERRORS, method="scenario")
    formula = solve(grid, ERRORS, method="scenario", scenario_bound="formula")
    assert exact.samples == np.argmax(stats.binom.cdf(7, np.arange(999), 0.05) <= 1e-4)
    assert formula.samples == np.ceil(40 * (np.log(1e4) + 8))


@pytest.mark.parametrize("method", ["scenario", "cvar"])
def test_infeasible_sample_is_not_an_infeasible_problem(method):
    def rare_surge(rng, size):
        return rng.standard_normal((size, 1)) + 2000 * (rng.random((size, 1)) < 0.02)

    found = solve(case(mesh()), SampledErrors(rare_surge, [3]), method=method)
    assert found.status == "not_found"
    assert "sample" in found.message
    assert "does not make the problem so" in found.message


def test_short_record_is_refused_by_the_scenario_approach():
    errors = RecordedErrors(np.random.default_rng(0).normal(size=(300, 1)), [3])
    with pytest.raises(InputError, match=r"needs \d+ rows"):
        solve(case(mesh()), errors, method="scenario")


def test_gaussian_margin_and_lower_bound_match_their_cone_programs():
    found = solve(case(mesh()), ERRORS, method="gaussian")
    margin = float(re.search(r"safety factor of ([\d.]+)", found.message)[1])
    assert found.validation.probability == pytest.approx(0.95, abs=0.001)
    assert found.expected_cost == pytest.approx(cone_program(margin), abs=0.003 * found.premium)
    bound = cone_program(stats.norm.ppf(0.95))
    assert bound - 0.03 * found.premium <= found.lower_bound <= bound + 1e-3


def test_gaussian_margin_is_judged_on_the_real_errors():
    """A feeder has 250 MW to spare: enough for a Gaussian with these moments, not for a surge."""

    def surges(rng, size):
        return rng.standard_normal((size, 1)) + 270 * (rng.random((size, 1)) < 0.1)

    unrated = grids.put(mesh(), "branch", slice(None), 5, 0)
    grids.add(unrated, bus=grids.bus(6), branch=grids.branch(3, 6, 0.1, 250))
    grids.put(unrated, "gen", 0, 8, 900)
    found = solve(case(unrated), SampledErrors(surges, [6]), method="gaussian")
    assert found.status == "not_found"
    assert found.validation.probability == pytest.approx(0.9, abs=0.005)
    assert found.lower_bound is None
