"""Differences match closed forms in any units, at bounds, and beside undefined values."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.optimize import Bounds

import ccopt
from ccopt.model.differences import Differences


def curved(u):
    return np.array([np.exp(u[0]) * u[1], np.tanh(u[1]) + u[2] ** 2, u[0], 3 + u[0] + u[2]])


def slopes(u):
    first = [np.exp(u[0]) * u[1], np.exp(u[0]), 0]
    return np.array([first, [0, np.cosh(u[1]) ** -2, 2 * u[2]], [1, 0, 0], [1, 0, 1]])


def three(elements):
    return st.lists(elements, min_size=3, max_size=3).map(np.array)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    three(st.sampled_from([0, 1e-17, 1e-12, 1e-6, 0.3, -1.7])),
    three(st.integers(-6, 6)),
    st.sampled_from([0, 1e3]),
    st.sampled_from([0, 1e5]),
)
def test_slopes_in_any_units(u, powers, origin, constant):
    unit = 10.0**powers
    found = Differences(lambda x: constant + curved(x * unit - origin), (u + origin) / unit, None)
    assert found.slopes / unit == pytest.approx(slopes(u), abs=1e-4 if constant else 1e-5)


@pytest.mark.parametrize("unit", [1.0, np.array([1e-6, 1, 1e6])])
@pytest.mark.parametrize("constant", [0, 1e5])
def test_hessian(unit, constant):
    u, weights = np.array([0.3, -1.7, 0.0]), np.array([1.0, 2, 0, 5])
    found = Differences(lambda x: constant + curved(x * unit), u / unit, None).hessian(weights)
    e, bend = np.exp(u[0]), -4 * np.tanh(u[1]) / np.cosh(u[1]) ** 2
    right = np.array([[e * u[1], e, 0], [e, bend, 0], [0, 0, 4]])
    assert found / np.outer(unit, unit) == pytest.approx(right, abs=0.05)


@pytest.mark.parametrize("x", [[0, 1, 2], [1e-9, 1 - 1e-9, 2], [1, 0, 2]])
def test_no_call_leaves_the_bounds(x):
    bounds, seen = Bounds([0, 0, 2], [1, 1, 2]), []
    found = Differences(lambda u: seen.append(u) or curved(u), np.array(x, float), bounds)
    found.hessian(np.ones(4))
    assert (bounds.lb <= seen).all() and (seen <= bounds.ub).all()
    assert found.slopes[:, :2] == pytest.approx(slopes(x)[:, :2], abs=1e-6)


@pytest.mark.parametrize("gap", [1e-3, 1e-7, 1e-10])
def test_beside_the_edge_of_a_domain(gap):
    x = np.array([5.0])
    edges = np.array([5 - gap, 0, 6])
    found = Differences(lambda u: np.log(u - edges), x, None).slopes[:, 0]
    assert found == pytest.approx([1 / (5 - edges[0]), 0.2, 0], rel=1e-3)
    raising = Differences(lambda u: np.array([math.log(u[0] - edges[0])]), x, None)
    assert raising.slopes[0] == pytest.approx(found[0], rel=1e-4)


@pytest.mark.parametrize("power", [2, 3, 4])
@pytest.mark.parametrize("bounds", [None, Bounds(0, 1)])
def test_a_flat_point_has_no_slope_at_all(power, bounds):
    assert not Differences(lambda u: u**power - [0, 7], np.zeros(1), bounds).slopes.any()


@pytest.mark.parametrize(
    "blur", [lambda v: v.astype(np.float32).astype(float), lambda v: v.round(7)]
)
def test_functions_of_few_digits(blur):
    u = np.array([0.3, -1.7, 2.0])
    assert Differences(lambda x: blur(curved(x)), u, None).slopes == pytest.approx(
        slopes(u), abs=0.1
    )


def test_rows_are_differenced_on_the_scenarios_asked_for_and_all_at_once():
    sizes, xi = [], np.repeat(np.arange(1.0, 6)[:, None], 2, axis=0)
    rows = ccopt.SmoothRows(lambda x, xi: sizes.append(len(xi)) or xi * x**2)
    found = rows.jacobian(np.array([1.0, 3]), xi, np.tile([0, 1], 5))
    assert found.toarray() == pytest.approx(xi * np.tile([[2, 0], [0, 6]], (5, 1)))
    assert sizes == [5] * 5
