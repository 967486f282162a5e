"""Mistakes in a user's functions that would otherwise give a wrong answer quietly."""

import numpy as np
import pytest
from scipy import stats

import ccopt

COVER = ccopt.LinearRows(lambda xi: (-np.eye(2), -xi))


def solve(rows, scenarios, **arguments):
    chance = ccopt.ChanceConstraint(rows, scenarios)
    return ccopt.solve(ccopt.Problem(ccopt.Quadratic([1, 1]), chance), **arguments)


def test_a_sampler_that_ignores_its_rng_is_refused():
    with pytest.raises(ValueError, match="must use its rng"):
        solve(COVER, lambda rng, size: np.random.default_rng(0).normal(size=(size, 2)))


def test_a_sampler_of_one_argument_is_refused():
    with pytest.raises(TypeError, match=r"\(rng, size\)"):
        solve(COVER, lambda size: np.zeros((size, 2)))


def test_rows_that_take_xi_for_one_scenario_are_refused():
    with pytest.raises(ValueError, match=r"xi\[:, j\]"):
        solve(ccopt.LinearRows(lambda xi: (-np.eye(2), -xi[0])), stats.norm([0, 0]))


def test_options_as_a_dict_are_refused():
    with pytest.raises(TypeError, match="Options"):
        solve(COVER, stats.norm([0, 0]), options={"time_limit": 1})


def test_a_given_t_is_blamed_for_a_miss():
    result = solve(COVER, stats.norm([0, 0]), t=1.0, samples=1000)
    assert result.status == "target_missed"
    assert "t was given" in result.message
