"""At a rare α, answers are near their known optima and use nearly all of the risk."""

import numpy as np
import pytest
from scipy import stats

import ccopt
from benchmarks.rare import PROBLEMS
from ccopt.risk.proposal import Proposer


@pytest.mark.parametrize(
    ("name", "alpha"),
    [
        ("Gaussian cover", 1e-8),
        ("Gaussian portfolio", 1e-6),
        ("Gaussian absolute sum", 1e-8),
        ("lognormal cover", 1e-4),
        ("lognormal product", 1e-12),
        ("exponential cover", 1e-8),
        ("exponential sum", 1e-6),
    ],
)
def test_known_optima(name, alpha):
    known = PROBLEMS[name](alpha)
    result = ccopt.solve(known.problem, seed=11)
    assert result.success and "importance sampling" in result.chance[0].data
    assert 0.9 < known.risk(result.x) / alpha < 1.02
    assert result.objective == pytest.approx(known.optimum, rel=0.01)


def test_a_second_way_to_fail_gets_its_share_of_the_risk():
    """Two demands in one row. From the start, only the first of them ever fails."""
    rows = ccopt.SmoothRows(lambda x, xi: ((xi - x) * [1, 3]).max(axis=1))
    chance = ccopt.ChanceConstraint(rows, stats.expon([0, 0]), 1e-7)
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic([1, 3]), chance), x0=[0, 200])
    assert result.success and np.exp(-result.x).sum() < 1e-7
    assert result.objective == pytest.approx(-np.log([0.25e-7, 0.75e-7]) @ [1, 3], rel=0.01)


def test_the_same_seed_gives_the_same_answer():
    problem = PROBLEMS["lognormal product"](1e-5).problem
    first, again, other = (ccopt.solve(problem, seed=seed).x[0] for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("alpha", [2e-3, 1e-8])
def test_a_blind_fitting_sample_is_replaced_or_admitted(alpha, monkeypatch):
    plain = np.random.default_rng(0).standard_normal((1000, 1))
    monkeypatch.setattr(Proposer, "draw_blocks", lambda *_: [(plain, np.ones(1000))])
    rows = ccopt.LinearRows(lambda xi: ([[-1]], -xi))
    problem = ccopt.Problem(ccopt.Quadratic([1]), ccopt.ChanceConstraint(rows, stats.norm(), alpha))
    result = ccopt.solve(problem, samples=1000)
    assert result.success == (alpha > 1e-4) and stats.norm.sf(result.x[0]) < 1.01 * alpha
    assert result.chance[0].samples == (500_000 if result.success else 1000)


@pytest.mark.slow
def test_an_importance_sample_that_is_too_small_gives_way_to_a_plain_one():
    known = PROBLEMS["Gaussian portfolio"](1e-3)
    result = ccopt.solve(known.problem, samples=60, seed=2)
    assert (result.status, result.fit) == ("solved", "sample")
    assert result.objective == pytest.approx(known.optimum, rel=1e-3)


def test_a_thin_tail_beside_a_thick_one_is_not_kept_too_safe():
    """A band around a skewed error. Smoothing that suits one side is too wide for the other."""
    law, alpha = stats.lognorm(0.4), 1e-6
    rows = ccopt.SmoothRows(lambda x, xi: (xi - x[0]) ** 2 - x[1] ** 2)
    chance = ccopt.ChanceConstraint(rows, law, alpha)
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic([0, 1]), chance, bounds=(0, None)))
    below = alpha * np.linspace(0.001, 0.999, 999)
    assert result.success
    assert result.x[1] == pytest.approx(
        (law.isf(alpha - below) - law.ppf(below)).min() / 2, rel=0.01
    )
