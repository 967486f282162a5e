"""What holds for any problem, however poorly the local search does on it."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats
from scipy.optimize import LinearConstraint

import ccopt

seeds = st.integers(0, 10_000)


def defaults(rate, coupon):
    def draw(rng, size):
        noise = 0.002 * rng.standard_normal((size, len(rate)))
        return np.where(rng.random((size, len(rate))) < rate, -0.6, coupon) + noise

    return draw


@settings(max_examples=5)
@given(seeds, st.booleans())
def test_a_safe_optimum_without_the_chance_constraint_is_the_answer(seed, started):
    """All in the best bond is safe. Spreading the money meets more defaults, and is not."""
    rng = np.random.default_rng(seed)
    count = rng.integers(3, 11)
    coupon, rate = rng.uniform(0.03, 0.08, count), rng.uniform(0.02, 0.04, count)
    loss = ccopt.LinearRows(lambda xi: (-xi[:, None], [0.0]))
    chance = ccopt.ChanceConstraint(loss, defaults(rate, coupon), 0.05)
    problem = ccopt.Problem(
        ccopt.Quadratic(-coupon), chance, LinearConstraint(np.ones(count), 1, 1), (0, 1)
    )
    result = ccopt.solve(problem, rng.dirichlet(np.ones(count)) if started else None, seed=seed)
    assert result.success and result.x == pytest.approx(np.eye(count)[coupon.argmax()], abs=1e-6)
    assert result.chance[0].multiplier == 0
    assert abs(result.constraint_multipliers[0][0]) <= coupon.max() + 1e-6


SHAPES = {
    "clipped": lambda margin: np.clip(margin, -0.5, 0.5),
    "signs": np.sign,
    "rounded": np.ceil,
    "wavy": lambda margin: margin * (1.1 + np.sin(7 * margin)),
}


@pytest.mark.slow
@settings(max_examples=8)
@given(seeds, st.sampled_from(list(SHAPES)), st.floats(2.1, 9))
def test_the_answer_is_never_worse_than_a_safe_start(seed, shape, margin):
    rng = np.random.default_rng(seed)
    demand, price = stats.norm(rng.uniform(5, 10, 2)), rng.uniform(1, 3, 2)
    rows = ccopt.SmoothRows(lambda x, xi: SHAPES[shape](xi - x))
    chance, start = ccopt.ChanceConstraint(rows, demand, 0.1), demand.mean() + margin
    problem = ccopt.Problem(ccopt.Quadratic(price), chance, bounds=[(0, 30)] * 2)
    result = ccopt.solve(problem, start, samples=1000, seed=seed)
    assert result.objective <= price @ start and demand.cdf(result.x).prod() > 0.897
    assert result.point_kind in ("optimal", "feasible")


@pytest.mark.parametrize("options", [{"max_iterations": 1}, {"time_limit": 1e-3}])
def test_a_search_that_is_cut_short_keeps_a_safe_start(options):
    demand, start = stats.gamma([3, 5, 8]), np.array([12.0, 16, 20])
    chance = ccopt.ChanceConstraint(ccopt.SmoothRows(lambda x, xi: xi - x), demand, 0.1)
    problem = ccopt.Problem(ccopt.Quadratic([1, 1, 1]), chance)
    result = ccopt.solve(problem, start, options=ccopt.Options(**options))
    assert result.objective <= start.sum() and demand.cdf(result.x).prod() > 0.897


@pytest.mark.slow
@settings(max_examples=5)
@given(seeds)
def test_the_safest_point_is_the_safest_that_was_seen(seed):
    """No surge can be covered. Towards one, the quantile falls while the risk rises."""
    rng = np.random.default_rng(seed)
    usual, rate = rng.uniform(8, 12, 4), rng.uniform(0.04, 0.08, 4)

    def draw(rng, size):
        return usual + 0.5 * rng.standard_normal((size, 4)) + 20 * (rng.random((size, 4)) < rate)

    def risk(x):
        held = (1 - rate) * stats.norm.cdf(x, usual, 0.5) + rate * stats.norm.cdf(
            x, usual + 20, 0.5
        )
        return 1 - held.prod()

    chance = ccopt.ChanceConstraint(ccopt.SmoothRows(lambda x, xi: xi - x), draw, 0.05)
    budget, start = LinearConstraint(np.ones(4), ub=usual.sum() + 8), usual + 2 * rng.random(4)
    problem = ccopt.Problem(ccopt.Quadratic(np.ones(4)), chance, budget, (0, None))
    result = ccopt.solve(problem, start, samples=4000, seed=seed)
    seen = [start, *(step.x for step in result.history if step.accepted)]
    assert result.status == "locally_infeasible"
    assert risk(result.x) <= min(map(risk, seen)) + 0.005
