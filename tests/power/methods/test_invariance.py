"""Ways of stating the same grid that must not change its nominal cost, bound or premium."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import ccopt
import ccopt_power as power
from ccopt_power import columns as col
from tests.power import grids

ERRORS = power.GaussianErrors(np.diag([3.0, 7.0, 4.0]) ** 2, [2, 3, 5])
METHODS = {
    "quantile": {},
    "gaussian": {},
    "cvar": {"samples": 200},
    "scenario": {"samples": 100},
    "paper": {"samples": 100, "epsilon": 0.02, "t": 0.0},
}
names = st.sampled_from(["plain", "phase shift", "fixed unit", "radial plant", "mixed costs"])
dear_prices = st.floats(4, 6).map(lambda exponent: 10**exponent)
quick = settings(max_examples=6, deadline=None, derandomize=True, database=None)


def solve(grid, method="quantile", **more):
    return power.solve(grids.case(grid), ERRORS, method=method, **METHODS[method], **more)


@cache
def original(name, method):
    return solve(grids.VARIANTS[name](), method)


def assert_unchanged(found, name, currency=1.0, income=0.0):
    right = original(name, found.method)
    assert found.status == right.status
    assert found.nominal_cost / currency + income == pytest.approx(right.nominal_cost, rel=1e-6)
    assert found.lower_bound / currency + income == pytest.approx(right.lower_bound, rel=1e-6)
    assert found.premium / currency == pytest.approx(right.premium, rel=5e-3)


def with_shedding(grid, price):
    for bus, load in grid["bus"][grid["bus"][:, col.PD] > 0][:, [col.BUS_I, col.PD]]:
        grids.add(grid, gen=grids.gen(bus, load), gencost=grids.polynomial(0, price, 0))
    return grid


def with_loads_as_units(grid, price):
    """The grid, and what its loads pay."""
    loads = grid["bus"][:, col.PD].copy()
    for bus, load in zip(grid["bus"][loads > 0, col.BUS_I], loads[loads > 0], strict=True):
        grids.add(grid, gen=grids.gen(bus, 0, -load), gencost=grids.polynomial(0, price, 0))
    grid["bus"][:, col.PD] = 0
    return grid, price * loads.sum()


def in_currency(grid, rate):
    for row in grid["gencost"]:
        row[
            slice(col.COST, None) if row[0] == col.POLYNOMIAL else slice(col.COST + 1, None, 2)
        ] *= rate
    return grid


@quick
@given(names, dear_prices)
def test_unused_dear_units(name, price):
    assert_unchanged(solve(with_shedding(grids.VARIANTS[name](), price)), name)


@quick
@given(names, dear_prices)
def test_loads_restated_as_units(name, price):
    grid, income = with_loads_as_units(grids.VARIANTS[name](), price)
    assert_unchanged(solve(grid), name, income=income)


@quick
@given(names, st.integers(-6, 6))
def test_currency(name, exponent):
    rate = 10.0**exponent
    assert_unchanged(solve(in_currency(grids.VARIANTS[name](), rate)), name, rate)


@quick
@given(names, st.integers(0, 1000))
def test_order_of_rows(name, seed):
    grid, rng = grids.VARIANTS[name](), np.random.default_rng(seed)
    orders = {table: rng.permutation(len(grid[table])) for table in ("bus", "gen", "branch")}
    orders["gencost"] = orders["gen"]
    assert_unchanged(solve({table: grid[table][order] for table, order in orders.items()}), name)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_with_all_at_once(method):
    grid, income = with_loads_as_units(with_shedding(grids.mesh(), 1e6), 1e5)
    assert_unchanged(solve(in_currency(grid, 1e-6), method), "plain", 1e-6, income)


@pytest.mark.parametrize("backend", ["osqp", "proxqp"])
def test_other_back_ends_on_their_own(backend):
    grid, options = with_shedding(grids.mesh(), 1e6), ccopt.Options(fallback=False)
    assert_unchanged(solve(grid, backend=backend, options=options), "plain")


@pytest.mark.parametrize("short", [0.001, 1.0, 50.0])
def test_a_dear_unit_runs_where_it_must(short):
    """Every other unit is then at its maximum, where they cost 15,145 together."""
    grid = grids.put(grids.mesh(), "branch", slice(None), col.RATE_A, 0)
    grid["bus"][2, col.PD] += 250 + short
    found = power.solve(grids.case(with_shedding(grid, 1e6)), method="nominal")
    assert found.nominal_cost == pytest.approx(15_145 + 1e6 * short, rel=1e-6)


def test_a_dear_unit_is_freed_when_only_it_can_give_the_reserve():
    grid = grids.put(grids.mesh(), "branch", slice(None), col.RATE_A, 0)
    grid["bus"][2, col.PD] += 235  # leaves 15 MW, or 1.25 standard deviations
    errors = power.SampledErrors(lambda rng, size: rng.normal(0, 12, (size, 1)), [3])
    assert power.solve(grids.case(grid), errors).status == "infeasible"
    found = power.solve(grids.case(with_shedding(grid, 1e4)), errors)
    assert found.success
    assert found.participation[3:].sum() > 0.01
