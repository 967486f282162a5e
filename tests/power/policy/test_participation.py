import numpy as np
import pytest

from ccopt_power import GaussianErrors, InputError, RelativeErrors, columns as col, solve
from tests.power import grids, oracle
from tests.power.grids import add, branch, bus, gen, mesh, put

ERRORS = RelativeErrors(0.05, 0.2)


def grid():
    """The mesh, then a fixed unit, one out of service, and one in an island without errors."""
    tables = put(mesh(), "gen", slice(None), col.APF, [1, 1, 2])
    units = [gen(5, 10, 10), gen(3, 50, status=0), gen(6, 50)]
    add(tables, gen=units, gencost=[grids.CHEAP] * 3, branch=branch(6, 7, 0.1))
    return put(add(tables, bus=[bus(6, 0, 3), bus(7)]), "bus", 6, col.GS, 9)


def run(errors=ERRORS, **settings):
    return solve(grids.case(grid()), errors, **settings)


def assert_holds(found):
    assert found.success, found.message
    held = oracle.probability(grid(), found, *oracle.relative_errors(grid(), 0.05, 0.2, 100_000))
    assert held == pytest.approx(0.95, abs=0.003)
    assert found.p_mw[3:] == pytest.approx([10, 0, 9])
    assert not found.participation[3:].any()


@pytest.fixture(scope="module")
def free():
    return run()


def test_only_flexible_units_in_the_island_take_part(free):
    assert_holds(free)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([2, 0, 6, 0, 0, 0], [0.25, 0, 0.75]),
        ("apf", [0.25, 0.25, 0.5]),
        ("capacity", np.array([320, 120, 170]) / 610),
    ],
)
def test_fixed_factors_are_scaled_and_kept(free, given, expected):
    found = run(participation=given)
    assert_holds(found)
    assert found.participation[:3] == pytest.approx(expected, abs=1e-12)
    assert found.expected_cost >= free.expected_cost * (1 - 1e-4)


@pytest.mark.parametrize("units", [[1], [1, 2], [3, 2]])
def test_only_the_balancing_units_take_part(free, units):
    found = run(balancing=units)
    assert_holds(found)
    assert found.participation[np.array(units) - 1].sum() == pytest.approx(1)
    assert found.expected_cost >= free.expected_cost * (1 - 1e-4)


def test_signed_factors_cost_no_more(free):
    found = run(signed_participation=True)
    assert_holds(found)
    assert found.expected_cost <= free.expected_cost * (1 + 1e-4)


@pytest.mark.parametrize("settings", [{"balancing": [2]}, {"participation": [0, 1, 0, 0, 0, 0]}])
def test_unit_too_small_to_balance_is_infeasible(settings):
    found = run(GaussianErrors([[40.0**2]], [2]), **settings)
    assert found.status == "infeasible"
    assert "balancing" in found.message


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"balancing": []}, "empty"),
        ({"balancing": [0]}, "no generator 0"),
        ({"balancing": [4]}, "gen row 4.*cannot balance"),
        ({"balancing": [5]}, "gen row 5.*cannot balance"),
        ({"participation": [1, 0, 0, 0, 0, 1]}, "gen row 6.*cannot balance"),
        ({"participation": [1, 1]}, "2 values for 6"),
        ({"participation": [2, -1, 0, 0, 0, 0]}, "zero or positive"),
        ({"participation": [0] * 6}, "not all zero"),
        ({"participation": "capacty"}, "did you mean 'capacity'"),
        ({"participation": "apf", "balancing": [1]}, "not both"),
        ({"errors": GaussianErrors(np.eye(2), [3, 7]), "balancing": [1]}, "island of bus 7"),
    ],
)
def test_bad_choices_are_named(settings, words):
    with pytest.raises(InputError, match=words):
        run(**settings)
