import os
import re

import numpy as np
import pytest

from ccopt_power import RelativeErrors, columns as col, solve
from tests.power import grids, oracle
from tests.power.grids import add, branch, bus, gen, mesh, polynomial, put


def nominal(grid):
    return solve(grids.case(grid), method="nominal")


def optimum(grid):
    return oracle.pypower("rundcopf", grid, PDIPM_GRADTOL=1e-8, PDIPM_COMPTOL=1e-8)


@pytest.mark.parametrize("name", grids.VARIANTS)
def test_each_feature_matches_pypower(name):
    grid = grids.VARIANTS[name]()
    found, expected = nominal(grid), optimum(grid)
    live = grid["bus"][:, col.BUS_TYPE] != col.NONE
    prices = np.array(found.buses["price"], dtype=float)
    assert found.success
    assert found.expected_cost == pytest.approx(expected["f"], rel=1e-7)
    assert found.nominal_cost == pytest.approx(found.expected_cost)
    assert found.p_mw == pytest.approx(expected["gen"][:, col.PG], abs=1e-3)
    assert found.branches["flow_mw"] == pytest.approx(expected["branch"][:, 13], abs=1e-3)
    assert prices[live] == pytest.approx(expected["bus"][live, 13], abs=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "case5_pjm",
        "case24_ieee_rts",
        "case30_ieee",
        "case39_epri",
        "case89_pegase",
        "case118_ieee",
        "case300_ieee",
    ],
)
def test_pglib_costs_and_prices_match_pypower(name):
    grid = grids.pglib(name)
    found, expected = nominal(grid), optimum(grid)
    assert found.expected_cost == pytest.approx(expected["f"], rel=1e-7)
    assert found.buses["price"] == pytest.approx(expected["bus"][:, 13], abs=1e-2)


@pytest.mark.parametrize(("name", "cost"), [("case14_ieee", 2051.5), ("case57_ieee", 34772.9)])
def test_published_costs(name, cost):
    assert nominal(grids.pglib(name)).expected_cost == pytest.approx(cost, abs=0.05)


def test_infinite_limits_act_like_distant_ones():
    def within(far):
        grid = put(mesh(), "gen", 0, [col.PMAX, col.PMIN], [far, -far])
        return put(grid, "branch", 0, [col.RATE_A, col.ANGMIN, col.ANGMAX], [far, -far, far])

    assert nominal(within(np.inf)).expected_cost == pytest.approx(optimum(within(5000))["f"])


def test_rating_of_a_zero_reactance_branch_binds():
    tie, small = (put(mesh(), "branch", 1, col.BR_X, x) for x in (0, 1e-6))
    for grid in (tie, small):
        put(grid, "branch", 1, col.RATE_A, 200)
    found = nominal(tie)
    assert found.expected_cost == pytest.approx(optimum(small)["f"], rel=1e-5)
    assert found.branches["flow_mw"][1] == pytest.approx(200)


@pytest.mark.parametrize("kind", [col.REF, col.PV])
def test_each_island_balances_on_its_own(kind):
    island = {"bus": [bus(6, 0, kind), bus(7, 30)], "branch": branch(6, 7, 0.1)}
    found = nominal(add(mesh(), **island, gen=gen(6, 50), gencost=polynomial(2, 0)))
    assert found.expected_cost == pytest.approx(optimum(mesh())["f"] + 60)
    assert found.buses["price"][5:] == pytest.approx([2, 2])
    assert found.participation[3] == 0


@pytest.mark.parametrize("status", [1, 0])
def test_dc_line_moves_its_scheduled_power_less_its_losses(status):
    line = [1, 3, status, 20, 18.6, *[0] * 4, 20, 20, *[0] * 4, 1, 0.02]
    as_loads = mesh()
    as_loads["bus"][[0, 2], col.PD] += status * np.array([20, -18.6])
    assert nominal(add(mesh(), dcline=line)).expected_cost == pytest.approx(optimum(as_loads)["f"])


def test_single_bus_follows_the_merit_order():
    grid = put(mesh(), "gen", slice(None), col.GEN_BUS, 1)
    grid |= {"bus": np.array([bus(1, 400, 3)]), "branch": np.zeros((0, 13))}
    assert nominal(grid).p_mw == pytest.approx([320, 75, 5])


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        (put(mesh(), "gen", 0, col.PMAX, 50), "capacity, short by 20 MW"),
        (put(mesh(), "gen", [0, 2], col.PMIN, [300, 100]), "minimum output"),
        (put(mesh(), "branch", [4, 5], col.RATE_A, 30), "branch [56] "),
        (add(mesh(), bus=bus(6, 5)), "island of bus 6"),
    ],
)
def test_infeasible_case_names_the_cause(grid, words):
    found = nominal(grid)
    assert (found.status, found.expected_cost) == ("infeasible", None)
    assert re.search(words, found.message)


def test_nominal_dispatch_is_solved_however_risky():
    found = solve(grids.case(mesh()), RelativeErrors(0.05), method="nominal")
    expected = oracle.probability(mesh(), found, *oracle.relative_errors(mesh(), 0.05, 0, 100_000))
    assert found.success
    assert found.validation.probability == pytest.approx(expected, abs=0.006)
    assert expected < 0.6


@pytest.mark.skipif("CCOPT_CASE118_V18" not in os.environ, reason="needs the PGLib v18.08 file")
def test_published_cost_of_the_papers_118_bus_case():
    found = solve(os.environ["CCOPT_CASE118_V18"], method="nominal")
    assert found.expected_cost == pytest.approx(109_791.1, abs=0.05)
