"""Setting outages aside, against the exact fewest from a mixed-integer program."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import ccopt_power as power
from ccopt_power import columns as col
from tests.power import grids


def flow_map(grid, without):
    """Flows as matrix @ outputs + offset, by a pseudo-inverse of the grid without that branch."""
    bus, branch = grid["bus"], grid["branch"]
    at = lambda numbers: (numbers[:, None] == bus[:, 0]).astype(float)  # noqa: E731
    ends = at(branch[:, 0]) - at(branch[:, 1])
    b = (np.arange(len(branch)) != without) / branch[:, 3] / np.where(branch[:, 8], branch[:, 8], 1)
    factors = b[:, None] * ends @ np.linalg.pinv(ends.T @ (b[:, None] * ends))
    return factors @ at(grid["gen"][:, 0]).T, -factors @ (bus[:, 2] + bus[:, 4])


def fewest_insecure(grid, outages, factor):
    gen, rating, count = grid["gen"], grid["branch"][:, col.RATE_A], len(outages)
    load = grid["bus"][:, [2, 4]].sum()
    rows = [LinearConstraint(np.r_[np.ones(len(gen)), np.zeros(count)], load, load)]
    for place, outage in enumerate([*outages, -1]):
        matrix, offset = flow_map(grid, outage)
        excused = np.outer(np.full(len(rating), load), np.arange(count) == place)
        limit = rating * (factor if outage >= 0 else 1)
        rows += [
            LinearConstraint(np.c_[s * matrix, -excused], ub=limit - s * offset) for s in (1, -1)
        ]
    binary = np.r_[np.zeros(len(gen)), np.ones(count)]
    bounds = Bounds(
        np.r_[gen[:, col.PMIN], np.zeros(count)], np.r_[gen[:, col.PMAX], np.ones(count)]
    )
    return round(milp(binary, constraints=rows, integrality=binary, bounds=bounds).fun)


@pytest.mark.parametrize(
    ("name", "factor"),
    [("case14_ieee", 1.0), ("case30_ieee", 1.0), ("case39_epri", 0.9), ("case24_ieee_rts", 0.6)],
)
def test_the_fewest_outages_are_set_aside(name, factor):
    grid = grids.pglib(name)
    settings = {"method": "nominal", "outages": "all", "emergency_rating": factor}
    refused = power.solve(grids.case(grid), **settings)
    assert refused.status == "infeasible"
    assert "after the outage of branch" in refused.message and "--skip-insecure" in refused.message

    found = power.solve(grids.case(grid), skip_insecure=True, **settings)
    status = np.array(found.outages["status"])
    assert found.success
    assert sum(status == "insecure") == fewest_insecure(
        grid, np.flatnonzero(status != "splits_island"), factor
    )
    for outage in np.flatnonzero(status == "secured"):
        matrix, offset = flow_map(grid, outage)
        assert (np.abs(matrix @ found.p_mw + offset) <= factor * grid["branch"][:, 5] + 1e-3).all()


def test_errors_can_put_more_outages_in_the_way():
    case, settings = grids.case(grids.mesh()), {"outages": "all", "skip_insecure": True}
    certain = power.solve(case, method="nominal", emergency_rating=0.9, **settings)
    risky = power.solve(case, power.RelativeErrors(0.1), emergency_rating=0.9, **settings)
    assert certain.success and risky.success
    assert risky.outages["status"].count("insecure") > certain.outages["status"].count("insecure")


def test_an_intact_grid_that_is_infeasible_stays_so():
    grid = grids.put(grids.mesh(), "branch", slice(None), col.RATE_A, 20)
    found = power.solve(grids.case(grid), method="nominal", outages="all", skip_insecure=True)
    assert found.status == "infeasible" and "--skip-insecure" not in found.message


def test_skewed_errors_set_aside_what_a_safety_factor_cannot():
    """One time in ten 90 MW flow back, which takes both circuits. It is 3 standard deviations."""
    grid = {
        "bus": np.array([grids.bus(1, 300, 3), grids.bus(2, 0)]),
        "gen": np.array([grids.gen(1, 500)]),
        "branch": np.array([grids.branch(1, 2, 0.1, 46)] * 2),
        "gencost": np.array([grids.polynomial(20, 0)]),
    }
    rng = np.random.default_rng(0)
    rows = rng.uniform(9, 11, (2000, 1)) - 100 * (rng.random((2000, 1)) < 0.1)
    settings = {"outages": "all", "emergency_rating": 1.85, "skip_insecure": True}
    found = power.solve(grids.case(grid), power.RecordedErrors(rows, [2]), **settings)
    assert found.success and found.outages["status"] == ["insecure"] * 2


def two_circuits(load, emergency):
    """One unit, which feeds a load over two circuits; and the settings to secure both."""
    grid = {
        "bus": np.array([grids.bus(1, 200, 3), grids.bus(2, load)]),
        "gen": np.array([grids.gen(1, 500)]),
        "branch": np.array([grids.branch(1, 2, 0.1, 100)] * 2),
        "gencost": np.array([grids.polynomial(20, 0)]),
    }
    return grids.case(grid), {"outages": "all", "emergency_rating": emergency / 100}


def test_short_tails_keep_outages_that_a_gaussian_would_lose():
    """The errors never exceed 10 MW, where a Gaussian with their spread needs 15 MW at this α."""
    case, settings = two_circuits(100, 111)
    errors = power.RecordedErrors(np.random.default_rng(0).beta(0.1, 0.1, (2000, 1)) * 20 - 10, [2])
    found = power.solve(case, errors, skip_insecure=True, **settings)
    assert found.success and found.outages["status"] == ["secured"] * 2


NOISE = np.random.default_rng(0).laplace(0, 3, (1000, 1))


@pytest.mark.parametrize(
    ("errors", "settings"),
    [
        (power.RelativeErrors(0.05), {"up_down": True}),
        (power.RecordedErrors(NOISE, [2]), {}),
        (power.SampledErrors(lambda rng, n: rng.uniform(-5, 5, (n, 1)), [2]), {"method": "cvar"}),
    ],
)
def test_an_insecure_grid_is_infeasible_for_any_errors_and_rule(errors, settings):
    case, outages = two_circuits(100, 98)
    found = power.solve(case, errors, **outages, **settings)
    assert found.status == "infeasible"
    assert "98 MW) after the outage of branch" in found.message and "by 2 MW" in found.message


@pytest.mark.parametrize(
    ("errors", "settings"),
    [
        (power.GaussianErrors([[1.0]], [2], mean=[-4]), {"up_down": True}),
        (power.RecordedErrors(NOISE / 10 - 4, [2]), {}),
    ],
)
def test_errors_that_relieve_an_insecure_grid_leave_it_feasible(errors, settings):
    case, outages = two_circuits(100, 98)
    assert power.solve(case, errors, **outages, **settings).success


def test_outages_are_not_blamed_where_the_intact_grid_fails():
    """200 MW of circuits cannot carry 190 ± 9.5 MW: each lacks (190 + 1.645 · 9.5) / 2 − 100."""
    case, settings = two_circuits(190, 195)
    errors = power.GaussianErrors([[9.5**2]], [2])
    found = power.solve(case, errors, skip_insecure=True, **settings)
    assert found.status == "infeasible" and "with or without outages" in found.message
    assert "100 MW) by 2.81 MW" in found.message and "after the outage" not in found.message


def test_an_outage_that_can_be_secured_with_the_rest_is_taken_back():
    """Leaving room for the joint target sets one more aside here than the method needs."""
    case, errors = grids.case(grids.pglib("case39_epri")), power.RelativeErrors(0.05)
    found = power.solve(case, errors, outages="all", emergency_rating=1.0, skip_insecure=True)
    listed = list(zip(found.outages["outage"], found.outages["status"], strict=True))
    secured, aside = ([k for k, s in listed if s == status] for status in ("secured", "insecure"))
    assert found.success and len(aside) == 7
    for branch in aside:
        assert not power.solve(
            case, errors, outages=[*secured, branch], emergency_rating=1.0
        ).success
