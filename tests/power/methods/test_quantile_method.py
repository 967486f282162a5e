import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

import ccopt
from ccopt_power import (
    GaussianErrors,
    RecordedErrors,
    RelativeErrors,
    SampledErrors,
    columns as col,
    solve,
)
from tests.power import grids, oracle
from tests.power.grids import mesh, put

DRAWS = 200_000
ERRORS = RelativeErrors(0.05, 0.2)


def confirm(grid, found, buses, errors):
    """The dispatch meets its target with little to spare, and the oracle sees the same."""
    assert found.success, found.message
    alpha, claimed = found.alpha, found.validation
    noise = 4 * np.sqrt(alpha * (1 - alpha) / len(errors)) + (claimed.upper - claimed.lower) / 2
    assert claimed.probability == pytest.approx(
        oracle.probability(grid, found, buses, errors), abs=noise
    )
    assert 1 - alpha <= claimed.probability <= 1 - 0.95 * alpha
    assert claimed.upper - claimed.lower <= alpha / 50
    assert found.participation.sum() == pytest.approx(1)
    costs = oracle.cost(grid, found.p_mw + np.outer(errors.sum(axis=1), found.participation))
    assert found.expected_cost == pytest.approx(
        costs.mean(), abs=4 * costs.std() / len(costs) ** 0.5
    )
    assert found.lower_bound is None or found.lower_bound <= found.expected_cost * (1 + 1e-8)


@pytest.fixture(scope="module")
def base():
    return solve(grids.case(mesh()), ERRORS)


@pytest.mark.parametrize("name", grids.VARIANTS)
def test_each_feature_against_the_oracle(name):
    grid = grids.VARIANTS[name]()
    found = solve(grids.case(grid), ERRORS)
    confirm(grid, found, *oracle.relative_errors(grid, 0.05, 0.2, DRAWS))
    assert found.participation.min() >= 0
    assert found.nominal_cost <= found.lower_bound


@pytest.mark.parametrize(
    ("name", "alpha"),
    [("case5_pjm", 0.01), ("case24_ieee_rts", 0.1), ("case39_epri", 0.05), ("case118_ieee", 0.05)],
)
@pytest.mark.slow
def test_pglib_against_the_oracle(name, alpha):
    grid = grids.pglib(name)
    found = solve(grids.case(grid), RelativeErrors(0.05, 0.1), alpha=alpha)
    confirm(grid, found, *oracle.relative_errors(grid, 0.05, 0.1, 100_000))


@pytest.mark.parametrize("correlation", [0.99, -0.2, -1 / 3])
def test_extreme_correlations(correlation):
    found = solve(grids.case(mesh()), RelativeErrors(0.05, correlation))
    confirm(mesh(), found, *oracle.relative_errors(mesh(), 0.05, correlation, DRAWS))


@pytest.mark.parametrize(
    ("errors", "buses", "mean", "spread"),
    [
        (RelativeErrors(0.05, 1.0), [2, 3, 4, 5], 0, [3, 7, 4.5, 3.5]),
        (GaussianErrors([[100.0]], [3]), [3], 0, [10]),
        (GaussianErrors([[100.0]], [3], mean=[8]), [3], 8, [10]),
        (GaussianErrors([[100.0]], [3], mean=[30]), [3], 30, [10]),
        (GaussianErrors([[100.0]], [3], mean=[-30]), [3], -30, [10]),
    ],
    ids=["correlation 1", "one bus", "small bias", "large bias", "large negative bias"],
)
def test_errors_of_rank_one_reach_the_exact_optimum(errors, buses, mean, spread):
    found = solve(grids.case(mesh()), errors)
    draws = mean + np.outer(norm.ppf((np.arange(DRAWS) + 0.5) / DRAWS), spread)
    held = oracle.probability(mesh(), found, buses, draws)
    best = oracle.rank_one_optimum(mesh(), buses, mean, np.array(spread), 0.05)
    assert found.success
    assert found.validation.probability == pytest.approx(held, abs=2e-5)
    assert found.expected_cost == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(
    "sampler",
    [
        lambda rng, size: 4 * rng.standard_t(3, (size, 2)),
        lambda rng, size: rng.exponential([8, 3], (size, 2)) + 2,
        lambda rng, size: rng.uniform(-20, -5, (size, 2)),
    ],
    ids=["heavy tails", "biased and skewed", "always negative"],
)
def test_sampled_errors(sampler):
    found = solve(grids.case(grids.kneed()), SampledErrors(sampler, [3, 5]))
    confirm(grids.kneed(), found, [3, 5], sampler(np.random.default_rng(77), DRAWS))
    assert found.lower_bound is None


def test_recorded_errors_hold_in_later_hours():
    shocks = np.random.default_rng(5).laplace(0.2, 2, (30_000 + DRAWS, 2))
    record, later = np.split(lfilter([1], [1, -0.8], shocks, axis=0), [30_000])
    found = solve(grids.case(mesh()), RecordedErrors(record, [3, 5]))
    claimed, counted = found.validation, oracle.probability(mesh(), found, [3, 5], record)
    assert found.success
    assert claimed.samples == len(record) > 3 * claimed.effective_samples
    assert 0.95 <= claimed.probability <= counted + 1e-12 < 0.955
    assert 0.945 <= oracle.probability(mesh(), found, [3, 5], later) <= 0.965


def test_two_units_on_one_bus_match_the_closed_form():
    """The cheap unit is full, so the dear one runs z·σ above zero to be able to fall as far."""
    grid = {
        "bus": np.array([grids.bus(1, 100, 3)]),
        "gen": np.array([grids.gen(1, 100), grids.gen(1, 100)]),
        "branch": np.zeros((0, 13)),
        "gencost": np.array([grids.polynomial(10, 0), grids.polynomial(30, 0)]),
    }
    found = solve(grids.case(grid), RelativeErrors(0.1), participation=[0, 1])
    assert found.success
    assert found.expected_cost == pytest.approx(1000 + 20 * 10 * norm.ppf(0.95), rel=1e-3)


def test_tables_match_the_oracle(base):
    buses, errors = oracle.relative_errors(mesh(), 0.05, 0.2, DRAWS)
    flows = oracle.simulate(mesh(), base, buses, errors)[1]
    units, lines = (part.mean(axis=0) for part in oracle.failures(mesh(), base, buses, errors))
    assert base.branches["mean_flow_mw"] == pytest.approx(flows.mean(axis=0), abs=0.1)
    assert base.branches["spread_mw"] == pytest.approx(flows.std(axis=0), rel=0.01)
    assert base.branches["overload_probability"] == pytest.approx(lines, abs=2e-3)
    assert base.generators["limit_probability"] == pytest.approx(units, abs=2e-3)
    assert base.risks[0].probability == pytest.approx(max(*units, *lines), abs=2e-3)
    assert sum(base.generators["reserve_up_mw"]) == pytest.approx(base.reserve_up_mw)
    assert (base.p_mw + base.generators["reserve_up_mw"] <= mesh()["gen"][:, 8] + 2e-4).all()
    assert (base.p_mw - base.generators["reserve_down_mw"] >= mesh()["gen"][:, 9] - 2e-4).all()


def test_bus_price_is_the_cost_of_more_certain_load(base):
    more = solve(grids.case(put(mesh(), "bus", 2, col.GS, 2.0)), ERRORS)
    assert base.buses["price"][2] == pytest.approx(
        (more.expected_cost - base.expected_cost) / 2, rel=0.02
    )


def test_zero_sigma_gives_the_nominal_dispatch():
    found = solve(grids.case(mesh()), RelativeErrors(0.0))
    assert found.success
    assert found.validation.probability == 1
    assert found.expected_cost == pytest.approx(found.nominal_cost, rel=1e-6)


def test_slack_constraint_keeps_more_than_the_target():
    grid = put(mesh(), "branch", slice(None), col.RATE_A, 0)
    grid["gencost"][:] = grids.polynomial(0.05, 10, 0)
    found = solve(grids.case(put(grid, "gen", slice(None), col.PMAX, 900)), ERRORS)
    assert found.success
    assert found.p_mw == pytest.approx([120] * 3, abs=0.01)
    assert found.participation == pytest.approx([1 / 3] * 3, abs=0.01)


def test_reference_bus_does_not_matter(base):
    moved = solve(grids.case(put(mesh(), "bus", [0, 3], col.BUS_TYPE, [2, 3])), ERRORS)
    assert moved.expected_cost == pytest.approx(base.expected_cost, rel=1e-4)


def test_less_risk_costs_more_and_takes_more_samples(base):
    safer = solve(grids.case(mesh()), ERRORS, alpha=0.01)
    assert safer.expected_cost > base.expected_cost > base.nominal_cost
    assert safer.samples > base.samples
    assert safer.validation.samples > base.validation.samples


@pytest.mark.filterwarnings("error")
def test_same_seed_gives_the_same_answer_in_silence(base, capfd):
    words = []
    again = solve(grids.case(mesh()), ERRORS, progress=words.append)
    assert (again.generators, again.validation) == (base.generators, base.validation)
    assert words
    assert capfd.readouterr() == ("", "")


def test_case162_is_proved_infeasible():
    found = solve(grids.case(grids.pglib("case162_ieee_dtc")), RelativeErrors(0.05, 0.1))
    assert (found.status, found.expected_cost) == ("infeasible", None)
    assert "each limit alone at 95%" in found.message
    assert "branch" in found.message


@pytest.mark.parametrize(
    ("room", "status"), [(1.5, "infeasible"), (1.8, "not_found"), (2, "solved")]
)
def test_infeasible_is_said_only_with_a_proof(room, status):
    """A spur's flow needs 1.64 standard deviations each way alone, and 1.96 jointly."""
    grid = grids.add(mesh(), bus=grids.bus(6), branch=grids.branch(5, 6, 0.1, 5 * room))
    found = solve(grids.case(grid), GaussianErrors([[25.0]], [6]))
    assert found.status == status
    assert found.success or "branch 7" in found.message


def test_time_limit_is_a_status():
    found = solve(grids.case(mesh()), ERRORS, options=ccopt.Options(time_limit=1e-9))
    assert found.status == "not_found"
    assert "time limit" in found.message


@pytest.mark.parametrize("seed", range(6))
def test_loose_tolerances_cost_money_but_not_safety(seed):
    options = ccopt.Options(feasibility=0.1, tolerance=0.05)
    found = solve("demo", RelativeErrors(0.05), seed=seed, options=options)
    assert found.success, found.message
    assert found.validation.probability >= 0.9499


def test_daqp_solves_a_degenerate_start_without_a_fall_back():
    pytest.importorskip("daqp")
    errors, alone = RelativeErrors(0.05, 0.1), ccopt.Options(fallback=False)
    found = solve("case118_ieee", errors, backend="daqp", options=alone)
    assert found.success and found.qp.failures == 0
    assert found.expected_cost == pytest.approx(solve("case118_ieee", errors).expected_cost, abs=1)


@pytest.mark.parametrize("method", ["quantile", "scenario"])
@pytest.mark.slow
def test_a_limit_that_only_rare_surges_reach_is_monitored(method):
    """One row in a hundred moves 100 MW between two buses, which is ten standard deviations."""
    grid = {
        "bus": np.array([grids.bus(1, 200, 3), grids.bus(2, 200)]),
        "gen": np.array([grids.gen(1, 900), grids.gen(2, 900)]),
        "branch": np.array([grids.branch(1, 2, 0.1, 295)]),
        "gencost": np.array([grids.polynomial(10, 0), grids.polynomial(30, 0)]),
    }
    surges = np.outer(np.arange(8000) % 100 == 0, [-100.0, 100.0])
    errors = RecordedErrors(surges, [1, 2], block=1)
    found = solve(grids.case(grid), errors, alpha=0.005, method=method, balancing=[1])
    assert found.success and found.validation.probability == 1
    assert found.p_mw[1] == pytest.approx(5, abs=0.5)
