"""Two factors and reserve offers, against simulation, closed forms and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ccopt
import ccopt_power as power
from ccopt_power.budget import Budget
from ccopt_power.evaluation import replay
from ccopt_power.methods.quantile import solve_quantile
from ccopt_power.preparation import prepare
from ccopt_power.results.describe import describe
from tests.power import grids, oracle
from tests.power.methods import test_caps
from tests.power.methods.test_insecure import flow_map

BUSES, SPREAD = [2, 3, 5], np.array([6.0, 12.0, 7.0])
GAUSSIAN = power.GaussianErrors(np.diag(SPREAD**2), BUSES)


def skewed(rng, size):
    return (rng.gamma(4.0, size=(size, 3)) - 3.8) * SPREAD / 2


def normal(rng, size):
    return rng.standard_normal((size, 3)) * SPREAD


def outputs(dispatch, total):
    table = dispatch.generators
    up, down = (table.get(f"participation_{way}", table["participation"]) for way in ("up", "down"))
    return dispatch.p_mw + np.outer(total.clip(min=0), up) + np.outer(total.clip(max=0), down)


def holds(grid, dispatch, errors, outages=(), factor=1.0):
    output, gen = outputs(dispatch, errors.sum(axis=1)), grid["gen"]
    low, high = gen[:, 9], gen[:, 8]
    if dispatch.reserve_cost is not None:
        low = np.maximum(low, dispatch.p_mw - dispatch.generators["reserve_down_mw"])
        high = np.minimum(high, dispatch.p_mw + dispatch.generators["reserve_up_mw"])
    held = ((low - 1e-4 < output) & (output < high + 1e-4)).all(axis=1)
    wider = grid | {"gen": np.vstack([gen, *(grids.gen(bus, 0) for bus in BUSES)])}
    for outage in (-1, *outages):
        matrix, offset = flow_map(wider, outage)
        rating = grid["branch"][:, 5] * (factor if outage >= 0 else 1)
        held &= (np.abs(np.c_[output, -errors] @ matrix.T + offset) < rating + 1e-4).all(axis=1)
    return held.mean(), oracle.cost(grid, output).mean()


def tight(grid):
    """The cheap unit is at its maximum, so with one factor it must back off to give any reserve."""
    return grids.put(grid, "gen", 0, 8, 190)


@pytest.mark.parametrize("grid", [grids.mesh, grids.kneed])
@pytest.mark.parametrize("kind", ["gaussian", "sampled", "recorded"])
@pytest.mark.slow
def test_two_factors_hold_and_are_never_dearer(kind, grid):
    draw, grid = normal if kind == "gaussian" else skewed, tight(grid())
    errors = {
        "gaussian": GAUSSIAN,
        "sampled": power.SampledErrors(skewed, BUSES),
        "recorded": power.RecordedErrors(skewed(np.random.default_rng(5), 30_000), BUSES),
    }[kind]
    one, two = (power.solve(grids.case(grid), errors, up_down=flag) for flag in (False, True))
    assert two.success and two.expected_cost <= one.expected_cost
    assert two.lower_bound is None and set(two.generators["participation"]) == {None}
    assert sum(two.generators["participation_up"]) == pytest.approx(1)
    held, cost = holds(grid, two, draw(np.random.default_rng(1), 200_000))
    assert held == pytest.approx(0.952, abs=0.008 if kind == "recorded" else 0.004)
    assert two.expected_cost == pytest.approx(cost, rel=2e-3)


def test_two_factors_with_outages_and_after_storing(tmp_path):
    grid, security = tight(grids.mesh()), {"outages": "all", "emergency_rating": 1.5}
    found = power.solve(grids.case(grid), GAUSSIAN, up_down=True, **security)
    held = holds(grid, found, normal(np.random.default_rng(1), 200_000), range(6), 1.5)[0]
    assert found.success and held == pytest.approx(found.validation.probability, abs=0.002)
    power.write_result(found, tmp_path / "two.json")
    again = power.evaluate(grids.case(grid), tmp_path / "two.json", GAUSSIAN, seed=3)
    assert again.validation.probability == pytest.approx(held, abs=0.002)
    assert again.expected_cost == pytest.approx(found.expected_cost)
    assert power.solve(grids.case(grid), GAUSSIAN, start=found, **security).success


def plate():
    """No line binds, and energy costs the same everywhere, so only the offers matter."""
    grid = grids.put(grids.mesh(), "branch", slice(None), 5, 5000)
    return grid | {"gencost": np.array([grids.polynomial(20, 0)] * 3)}


def offers(first=10.0):
    return {
        "generator": [1, 2, 3],
        "up_price": [2, 5, 9],
        "up_mw": [first, 100, 100],
        "down_price": [4, 7, 1],
        "down_mw": [100, 100, 100],
    }


def test_the_offers_are_taken_in_order_and_the_last_sets_the_price():
    case = grids.case(plate())
    found = power.solve(case, GAUSSIAN, up_down=True, reserve_offers=offers())
    table, sigma = found.generators, np.linalg.norm(SPREAD)
    assert found.success and table["reserve_up_mw"][0] == pytest.approx(10, abs=1e-3)
    assert table["participation_down"] == pytest.approx([0, 0, 1], abs=1e-6)
    assert table["reserve_price_up"][0] == pytest.approx(5, rel=0.01)
    assert table["reserve_price_down"][0] == pytest.approx(1, rel=0.01)
    share = np.linspace(1e-4, 0.05 - 1e-4, 2000)  # of the risk, for a shortfall
    best = (5 * stats.norm.isf(share) + stats.norm.isf(0.05 - share)).min() * sigma - 3 * 10
    assert found.reserve_cost == pytest.approx(best, rel=0.01)
    assert found.expected_cost == pytest.approx(20 * 360 + found.reserve_cost)
    # One more MW from the first unit replaces one at the marginal price.
    more = power.solve(case, GAUSSIAN, up_down=True, reserve_offers=offers(12.0))
    saved = (found.expected_cost - more.expected_cost) / 2
    assert saved == pytest.approx(table["reserve_price_up"][0] - 2, rel=0.03)


@pytest.mark.parametrize("up_down", [False, True])
def test_no_unit_is_called_beyond_what_it_sold(up_down):
    grid = grids.mesh()
    found = power.solve(grids.case(grid), GAUSSIAN, up_down=up_down, reserve_offers=offers(6.0))
    table, given = found.generators, offers(6.0)
    assert found.success and table["reserve_up_mw"][0] <= 6 + 1e-3
    paid = sum(np.dot(table[f"reserve_{way}_mw"], given[f"{way}_price"]) for way in ("up", "down"))
    assert found.reserve_cost == pytest.approx(paid)
    held, energy = holds(grid, found, normal(np.random.default_rng(1), 200_000))
    assert held == pytest.approx(0.95, abs=0.002)
    assert found.expected_cost == pytest.approx(energy + paid, rel=1e-3)
    again = power.evaluate(grids.case(grid), found, GAUSSIAN)
    assert again.validation.probability == pytest.approx(held, abs=0.002)
    assert again.expected_cost == pytest.approx(found.expected_cost)


def test_with_one_factor_the_prices_are_the_slope_of_the_cost():
    """With every row but the interval's slack, the cost is homogeneous in the errors."""
    case, given = grids.case(plate()), offers(6.0)
    errors = [power.GaussianErrors(np.diag((k * SPREAD) ** 2), BUSES) for k in (1.0, 1.04)]
    found, wider = (power.solve(case, each, reserve_offers=given) for each in errors)
    up, down = (found.generators[f"reserve_price_{way}"][0] for way in ("up", "down"))
    slope = up * found.reserve_up_mw + down * found.reserve_down_mw
    assert (wider.expected_cost - found.expected_cost) / 0.04 == pytest.approx(slope, rel=0.03)


def test_offers_too_small_are_no_success():
    few = offers() | {"up_mw": [3, 3, 3]}
    for up_down in (False, True):
        found = power.solve(grids.case(plate()), GAUSSIAN, reserve_offers=few, up_down=up_down)
        assert not found.success


@pytest.mark.parametrize("given", [None, offers(40.0)])
def test_two_factors_with_caps(given):
    case, period = grids.case(grids.mesh()), test_caps.history().at(test_caps.AT)
    one, two = (power.solve(case, period, up_down=k, reserve_offers=given) for k in (False, True))
    assert one.success and two.success and two.expected_cost <= one.expected_cost
    assert two.plants["cap_mw"] == one.plants["cap_mw"]
    again = power.evaluate(case, two, period, seed=4)
    assert again.validation.probability == pytest.approx(0.955, abs=0.01)


def test_a_replay_pays_for_the_reserve_and_keeps_to_it():
    grid, period = plate(), test_caps.history(["town"]).at(test_caps.AT)
    case = grids.case(grid)
    found = power.solve(case, period, up_down=True, reserve_offers=offers())
    for error, held in ((found.reserve_up_mw - 1, True), (found.reserve_up_mw + 1, False)):
        real = replay(case, period, found, np.array([test_caps.FORECAST["town"] + error]))
        assert real.held is held
        assert real.cost == pytest.approx(20 * (found.p_mw.sum() + error) + found.reserve_cost)


def test_other_methods_say_that_they_have_one_factor():
    case = grids.case(grids.mesh())
    with pytest.warns(UserWarning, match="ignores the setting up_down"):
        found = power.solve(case, GAUSSIAN, method="gaussian", up_down=True)
    assert "one factor for both" in repr(found) and found.lower_bound is not None
    with pytest.raises(power.InputError, match="cannot price reserve"):
        power.solve(case, GAUSSIAN, method="gaussian", reserve_offers=offers())


@pytest.mark.parametrize("rating", [100, 302])
@pytest.mark.slow
def test_a_failed_search_with_offers_gives_no_prices(rating):
    grid = {
        "bus": np.array([grids.bus(1, 0, 3), grids.bus(2, 300)]),
        "gen": np.array([grids.gen(1, 400)]),
        "branch": np.array([grids.branch(1, 2, 0.1, rating)]),
        "gencost": np.array([grids.polynomial(20, 0)]),
    }
    errors = power.RecordedErrors(np.random.default_rng(0).uniform(-9, 9, (600, 1)), [2])
    offers = {"generator": [1], "price": [1]}
    found = power.solve(grids.case(grid), errors, reserve_offers=offers, alpha=0.2)
    assert not found.success and "branch 1" in found.message
    assert not any(found.generators.get("reserve_price_up", []))
    assert not any(found.buses.get("price", []))


def test_a_unit_with_a_fixed_factor_is_held_to_its_offer():
    case, none = grids.case(plate()), offers(0.0)
    found = power.solve(case, GAUSSIAN, reserve_offers=none, participation="capacity")
    assert found.status == "infeasible" and "0 MW of reserve on offer upward" in found.message


@pytest.mark.parametrize("time_limit", [None, 1e-9])
def test_a_start_is_not_solved_by_reserve_that_nobody_offers(time_limit):
    """There is enough each way, but one factor needs a unit that offers both."""
    case, apart = grids.case(plate()), offers() | {"up_mw": [99, 0, 0], "down_mw": [0, 99, 99]}
    start, options = power.solve(case, GAUSSIAN, alpha=0.01), ccopt.Options(time_limit=time_limit)
    found = power.solve(case, GAUSSIAN, reserve_offers=apart, start=start, options=options)
    assert not found.success


@pytest.mark.parametrize("up_down", [False, True])
def test_a_direction_that_nobody_offers_counts_as_failed(up_down):
    """Ω is 20 ± 10 MW, so it is below zero 2.3% of the time. That leaves 2.7% for the top."""
    grid = grids.put(grids.mesh(), "branch", slice(None), 5, 0)
    offers = {"generator": [1, 2, 3], "up_price": [9, 2, 9], "down_price": [None] * 3}
    errors = power.GaussianErrors([[100.0]], [3], mean=[20])
    found = power.solve(grids.case(grid), errors, up_down=up_down, reserve_offers=offers)
    assert found.success and found.point_kind == "optimal"
    assert found.reserve_down_mw == 0
    assert found.reserve_up_mw == pytest.approx(20 - 10 * stats.norm.ppf(0.05 - 0.02275), rel=2e-3)


def test_one_factor_says_which_offers_it_cannot_use():
    offers = {"generator": [2, 3], "up_price": [1, None], "down_price": [None, 2]}
    found = power.solve(grids.case(grids.mesh()), GAUSSIAN, reserve_offers=offers)
    assert not found.success
    assert any("2 that offer only one direction" in note.text for note in found.modelled)


def test_a_safe_dispatch_from_a_failed_search_is_not_passed_off_as_the_cheapest():
    study = prepare(grids.case(plate()), GAUSSIAN, power.Settings())
    plan = solve_quantile(study, Budget(study.settings), None)
    found = describe(study, replace(plan, status=ccopt.Status.LOCALLY_INFEASIBLE))
    assert found.success and "a cheaper dispatch may exist" in found.message
