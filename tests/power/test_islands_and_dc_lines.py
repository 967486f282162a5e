"""Islands and DC lines, against a simulation and a linear program that share no code with ccopt."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import ccopt_power as power
from ccopt_power import GaussianErrors, InputError, columns as col
from ccopt_power.cli import main

from . import grids
from .grids import branch, bus, gen, polynomial

BUSES = [3, 5, 7, 8]
ROOT = np.array([[9, 0, 0, 0], [2, 5, 0, 0], [3, 0, 5, 0], [-1, 1, 0, 4.0]])
MEAN = np.array([1.0, 0, -2, 0])
ERRORS = GaussianErrors(ROOT @ ROOT.T, BUSES, mean=MEAN)


def line(start, end, least, most, loss=(0.0, 0.0), status=1):
    return [start, end, status, 0, 0, 0, 0, 1, 1, least, most, 0, 0, 0, 0, *loss]


def islands(*lines):
    """The mesh, and a dearer triangle of buses 6 to 8."""
    grid = grids.add(
        grids.mesh(),
        bus=[bus(6, 0, 3), bus(7, 70), bus(8, 50)],
        gen=[gen(6, 130), gen(8, 110)],
        gencost=[polynomial(0.03, 38, 0), polynomial(0.02, 55, 0)],
        branch=[branch(6, 7, 0.1, 55), branch(7, 8, 0.1, 60), branch(6, 8, 0.1, 60)],
    )
    return grids.add(grid, dcline=np.array(lines, dtype=float)) if lines else grid


def linked():
    lines = line(1, 7, -30, 25, (0.5, 0.03)), line(2, 8, 0, 9, status=0), line(3, 1, -15, 40)
    return islands(*lines) | {"dclinecost": np.array([polynomial(0.01, 2, 1)] * 3)}


def shift_factors(grid, lost=None):
    ends = np.eye(len(grid["bus"]))[grid["branch"][:, :2].astype(int) - 1]
    incidence = ends[:, 0] - ends[:, 1]
    weighted = incidence / grid["branch"][:, [col.BR_X]] * (np.arange(len(ends)) != lost)[:, None]
    return weighted @ np.linalg.pinv(incidence.T @ weighted)


def gaussian(rng, size):
    return MEAN + rng.standard_normal((size, 4)) @ ROOT.T


def skewed(rng, size):
    return (rng.gamma(4, 0.5, (size, 4)) - 2) @ ROOT.T


def simulate(grid, dispatch, draw=gaussian, lost=(), emergency=1.0):
    """How often every limit holds, and the mean cost."""
    errors = draw(np.random.default_rng(5), 60_000)
    totals = np.c_[errors[:, :2].sum(axis=1), errors[:, 2:].sum(axis=1)]
    total, units = totals[:, [0, 0, 0, 1, 1]], dispatch.generators
    up, down = (units.get(f"participation_{w}", units["participation"]) for w in ("up", "down"))
    output = dispatch.p_mw + total * np.where(total > 0, up, down)
    injection = output @ np.eye(8)[grid["gen"][:, 0].astype(int) - 1] - grid["bus"][:, col.PD]
    injection[:, np.array(BUSES) - 1] -= errors
    square, linear, constant = grid["gencost"][:, 4:7].T
    cost = np.mean(output**2 @ square + output @ linear) + constant.sum()
    for row, sent in enumerate(dispatch.dc_lines.get("sent_mw", [])):
        start, end, status, *_, fixed, share = grid["dcline"][row]
        assert grid["dcline"][row, 9] - 1e-5 <= sent <= grid["dcline"][row, 10] + 1e-5
        injection[:, int(start) - 1] -= sent
        injection[:, int(end) - 1] += status * (min(sent * (1 - share), sent / (1 - share)) - fixed)
        cost += status * np.polyval(grid["dclinecost"][row, 4:7], sent)
    assert abs(injection[:, :5].sum(axis=1)).max() + abs(injection[:, 5:].sum(axis=1)).max() < 1e-6
    over = [output - grid["gen"][:, col.PMAX], grid["gen"][:, col.PMIN] - output]
    for row in (None, *lost):
        rating = grid["branch"][:, col.RATE_A] * (1.0 if row is None else emergency)
        over.append(abs(injection @ shift_factors(grid, row).T) - rating)
    return np.mean(np.hstack(over).max(axis=1) <= 1e-4), cost


def solve(grid, errors=ERRORS, **settings):
    return power.solve(grids.case(grid), errors, optimise_dc_lines="dcline" in grid, **settings)


def check(grid, dispatch, **conditions):
    assert dispatch.success, dispatch.message
    held, cost = simulate(grid, dispatch, **conditions)
    assert held == pytest.approx(dispatch.validation.probability, abs=0.012)
    assert held > 0.94
    assert cost == pytest.approx(dispatch.expected_cost, rel=2e-3)


@pytest.mark.parametrize("make", [islands, linked])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "gaussian"},
        {"method": "cvar", "samples": 500},
        {"method": "scenario", "samples": 200},
        {"method": "paper", "epsilon": 0.03, "samples": 200},
        {"participation": [1, 2, 3, 1, 1]},
        {"balancing": [2, 3, 5]},
    ],
    ids=str,
)
def test_each_island_balances_its_own_errors(make, settings):
    dispatch = solve(make(), **settings)
    check(make(), dispatch)
    assert dispatch.lower_bound <= dispatch.expected_cost
    assert dispatch.islands["bus"] == [1, 6]
    assert dispatch.islands["error_spread_mw"] == pytest.approx([146**0.5, 46**0.5])
    assert sum(dispatch.distributions["margin"]["probabilities"]) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("recorded", [False, True])
def test_errors_of_any_distribution(recorded):
    errors = power.SampledErrors(skewed, BUSES)
    if recorded:
        errors = power.RecordedErrors(skewed(np.random.default_rng(1), 30_000), BUSES)
    check(linked(), solve(linked(), errors), draw=skewed)


def test_two_factors_and_reserve_offers():
    dispatch = solve(linked(), up_down=True)
    check(linked(), dispatch)
    assert dispatch.expected_cost <= solve(linked()).expected_cost + 1e-6
    offers = {"generator": [1, 2, 3, 4, 5], "price": [3, 2, 1, 2, 1]}
    bought = solve(linked(), reserve_offers=offers)
    assert bought.success and bought.reserve_cost > 0
    assert simulate(linked(), bought)[0] > 0.945
    prices = bought.islands["reserve_price_up"]
    paid = bought.participation * bought.generators["reserve_price_up"]
    assert prices == pytest.approx([paid[:3].sum(), paid[3:].sum()])
    assert f"{prices[1]:.2f} up" in next(s for s in str(bought).splitlines() if "of bus 6" in s)


def test_a_unit_at_its_limit_is_left_exactly_there():
    grid = grids.put(islands(), "gencost", 2, 5, 500)
    grid = grids.put(grid, "branch", slice(None), col.RATE_A, 5000)
    assert solve(grid).p_mw[2] == grid["gen"][2, col.PMIN]


def test_a_period_is_dispatched_and_replayed():
    pytest.importorskip("pandas")
    from ccopt_power.evaluation import replay

    from .methods.test_caps import AT, history

    period, case = history().at(AT), grids.case(linked())
    dispatch = solve(linked(), period)
    assert dispatch.success and dispatch.dc_lines["sent_mw"][0] == pytest.approx(25, abs=0.01)
    judged = power.evaluate(case, dispatch, period)
    assert judged.expected_cost == pytest.approx(dispatch.expected_cost, rel=5e-3)
    mild = np.array([100.0, 55, 150])
    assert replay(case, period, dispatch, mild).held
    assert not replay(case, period, dispatch, mild + np.array([0, 0, 400])).held


def test_outages_in_both_islands():
    dispatch = solve(linked(), outages=[3, 7], emergency_rating=1.3)
    check(linked(), dispatch, lost=(2, 6), emergency=1.3)
    assert dispatch.expected_cost > solve(linked()).expected_cost


def test_insecure_outages_are_set_aside():
    dispatch = solve(linked(), outages="all", emergency_rating=1.0, skip_insecure=True)
    secured = np.flatnonzero(np.array(dispatch.outages["status"]) == "secured")
    assert 0 < len(secured) < 9
    check(linked(), dispatch, lost=secured)


@pytest.mark.parametrize("row", [2, 6])
def test_prices_match_finite_differences(row):
    def cost(step):
        grid = linked()
        grid["bus"][row, col.PD] += step
        return solve(grid).expected_cost

    assert solve(linked()).buses["price"][row] == pytest.approx((cost(1) - cost(-1)) / 2, rel=0.01)


@pytest.mark.parametrize(
    ("grid", "settings", "words"),
    [
        (islands(), {"balancing": [1, 2]}, "island of bus 7.*none of the balancing"),
        (islands(), {"participation": [0, 0, 0, 1, 1]}, "island of bus 3.*no participation"),
        (grids.put(linked(), "gen", [3, 4], col.GEN_STATUS, 0), {}, "bus 7.*no generator can move"),
        (islands(line(1, 7, 5, 4)), {}, r"dcline row 1.*no flow lies between"),
        (islands(line(1, 7, 0, np.nan)), {}, r"dcline row 1.*no flow lies between"),
        (grids.put(linked(), "dclinecost", 2, 4, -1), {}, r"dclinecost row 3.*not convex"),
    ],
)
def test_bad_input_is_named(grid, settings, words):
    with pytest.raises(InputError, match=words):
        solve(grid, **settings)


def linear_program(grid, backwards):
    """MATPOWER's model for lines that run in these directions: each is a pair of generators,
    limited at the end that draws. Backwards, the loss is that end's too."""
    count, lines = len(grid["gen"]), grid["dcline"]
    at = np.eye(len(grid["bus"]))[
        :, np.r_[grid["gen"][:, 0], lines[:, 0], lines[:, 1]].astype(int) - 1
    ]
    bounds = [*grid["gen"][:, [col.PMIN, col.PMAX]]]
    bounds += [(-b if b >= 0 else None, -a if a >= 0 else None) for a, b in lines[:, 9:11]]
    bounds += [(a if a < 0 else None, b if b < 0 else None) for a, b in lines[:, 9:11]]
    gain, ways = (1 - lines[:, 16]) ** np.where(backwards, -1, 1), np.where(backwards, -1.0, 1.0)
    tied = np.c_[np.zeros((len(lines), count)), np.diag(gain), np.eye(len(lines))]
    one_way = np.c_[np.zeros((len(lines), count)), np.diag(ways), 0 * np.eye(len(lines))]
    sums, factors = np.repeat(np.eye(2), [5, 3], axis=1), shift_factors(grid)
    load, rating = grid["bus"][:, col.PD], grid["branch"][:, col.RATE_A]
    return linprog(
        np.r_[grid["gencost"][:, 5], -grid["dclinecost"][:, 5], np.zeros(len(lines))],
        np.r_[factors @ at, -factors @ at, one_way],
        np.r_[rating + factors @ load, rating - factors @ load, 0 * ways],
        np.r_[sums @ at, tied],
        np.r_[sums @ load, -lines[:, 15]],
        bounds,
    )


@pytest.mark.parametrize("seed", range(25))
def test_nominal_cost_matches_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    limits = np.sort(rng.uniform(-90, 90, (3, 2))) + np.array([-20, 20])
    ends = [(rng.integers(1, 6), rng.integers(6, 9)), (8, 4), (1, 3)]
    grid = islands(
        *(line(*e, *mw, rng.uniform(0, [2, 0.1])) for e, mw in zip(ends, limits, strict=True))
    )
    grid["gencost"][:, [4, 6]] = 0
    grid["gen"][3:, col.GEN_STATUS] = on = seed % 3 > 0  # or the triangle lives on its DC lines
    grid["gen"][3:, col.PMAX] *= on
    grid["dclinecost"] = np.array([polynomial(0, price, 0) for price in rng.uniform(0, 3, 3)])
    grid["gencost"][:, 5] *= 1 if seed % 4 else -1  # so that it would pay to waste power
    programs = (linear_program(grid, ways) for ways in itertools.product([False, True], repeat=3))
    costs = [program.fun for program in programs if program.success]
    dispatch = solve(grid, None, method="nominal")
    assert dispatch.status == ("solved" if costs else "infeasible")
    assert (dispatch.expected_cost or 0) == pytest.approx(min(costs, default=0), rel=1e-6)


def test_headroom_counts_what_dc_lines_can_bring():
    def status(most):
        grid = islands(line(1, 7, 0, most))
        grid["gen"][3:, col.PMAX] = 60
        return solve(grid)

    assert "headroom upward" in status(2).message
    assert status(30).success


def test_a_result_is_stored_judged_restarted_and_written(tmp_path):
    case, dispatch = grids.case(linked()), solve(linked())
    power.write_result(dispatch, tmp_path / "result.json")
    stored = power.read_result(tmp_path / "result.json")
    assert (stored.dc_lines, stored.islands) == (dispatch.dc_lines, dispatch.islands)
    judged = power.evaluate(case, stored, ERRORS)
    assert judged.expected_cost == pytest.approx(dispatch.expected_cost)
    assert judged.validation.probability == pytest.approx(0.95, abs=0.003)
    one_island = power.evaluate(case, stored, GaussianErrors(np.eye(1), [7]))
    assert one_island.validation.probability > 0.99
    again = solve(linked(), start=stored)
    assert again.expected_cost == pytest.approx(dispatch.expected_cost, rel=1e-4)
    with pytest.raises(InputError, match="limits of DC lines"):
        power.evaluate(grids.case(grids.put(linked(), "dcline", 0, 10, 5)), stored, ERRORS)

    power.write_case(case, stored, tmp_path / "written.m")
    written = power.read_case(tmp_path / "written.m")
    assert written.dcline[:, col.DC_PF].tolist() == dispatch.dc_lines["sent_mw"]
    assert np.array_equal(written.dclinecost, case.dclinecost)
    command = ["solve", str(tmp_path / "written.m"), "--sigma", "0.03", "--optimise-dc-lines"]
    assert main([*command, "--csv", str(tmp_path), "--report", str(tmp_path / "r.html")]) == 0
    assert "delivered_mw" in (tmp_path / "dc_lines.csv").read_text()
    assert "delivered, MW" in (tmp_path / "r.html").read_text(encoding="utf-8")


def two_buses(sent, least=0):
    """A unit and a load on one island, with a lossy DC line beside the branch."""
    dcline = np.array([line(1, 2, -1000, 1000, (0, 0.05))], dtype=float)
    dcline[0, col.DC_PF] = sent
    return {
        "bus": [bus(1, 0, 3), bus(2, 100)],
        "gen": [gen(1, 500, least)],
        "branch": [branch(1, 2, 0.1, 30)],
        "gencost": [polynomial(0, 50, 0)],
        "dcline": dcline,
    }


def test_a_line_that_is_held_backwards_loses_power():
    grid = two_buses(-19) | {"branch": [branch(1, 2, 0.1)]}
    assert power.solve(grids.case(grid), method="nominal").p_mw == pytest.approx([101])


@pytest.mark.parametrize("errors", [None, GaussianErrors(np.eye(1), [1])])
def test_a_line_cannot_lose_a_surplus_by_running_both_ways(errors):
    """The branch can carry 30 MW back, so the line loses at most 130 / 0.95 − 130 = 6.8 MW."""
    method = "quantile" if errors else "nominal"
    enough, too_much = (solve(two_buses(0, least), errors, method=method) for least in (104, 110))
    assert enough.success
    lost = enough.dc_lines["sent_mw"][0] - enough.dc_lines["delivered_mw"][0]
    assert enough.p_mw[0] - 100 == pytest.approx(lost, abs=1e-4)
    assert (
        too_much.status == "infeasible" and "both ways at once along DC line 1" in too_much.message
    )
