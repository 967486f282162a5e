"""Risk that comes in lumps, against optima that are known without ccopt."""

import functools
import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, minimize_scalar

import ccopt
from ccopt.sampled.tails import has_lumps, has_shoulder

ABOVE = ccopt.LinearRows(lambda xi: (-np.eye(xi.shape[1]), -xi))
RATE, PRICE = np.array([0.06, 0.03, 0.035, 0.02, 0.05]), np.array([1, 4, 3, 1.5, 2])


def surges(rng, size):
    return 10 + 0.1 * rng.standard_normal((size, 5)) + 10 * (rng.random((size, 5)) < RATE)


@pytest.mark.parametrize("rows", [ABOVE, ccopt.SmoothRows(lambda x, xi: xi - x)])
@pytest.mark.parametrize("recorded", [False, True])
def test_the_cheapest_surges_are_covered(rows, recorded):
    choices = np.array(list(itertools.product([0, 1], repeat=5)))
    best = min(choices[np.prod(1 - RATE * (1 - choices), axis=1) > 0.9], key=PRICE.dot)
    scenarios = surges(np.random.default_rng(0), 10_000) if recorded else surges
    chance = ccopt.ChanceConstraint(rows, scenarios, 0.1)
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic(PRICE), chance, bounds=(0, None)))
    assert result.success and result.x == pytest.approx(10.3 + 10 * best, abs=0.25)


def test_wide_surges_with_no_valley_before_them():
    def draw(rng, size):
        usual = rng.standard_normal((size, 5))
        return np.where(rng.random((size, 5)) < RATE, 30 + 10 * usual, usual)

    levels = np.r_[2:4:0.25, 30:60:2.5]
    logs = np.log(
        (1 - RATE) * stats.norm.cdf(levels[:, None])
        + RATE * stats.norm.cdf(levels[:, None], 30, 10)
    )
    held, costs = (functools.reduce(np.add.outer, t.T) for t in (logs, np.outer(levels, PRICE)))
    chance = ccopt.ChanceConstraint(ABOVE, draw, 0.1)
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic(PRICE), chance))
    assert result.success and result.objective < 1.03 * costs[held >= np.log(0.9)].min()


def test_an_atom_beside_a_density():
    """One of two parts is stocked. Sharing the risk between them costs half as much again."""

    def draw(rng, size):
        return (rng.random((size, 2)) < 0.08) * rng.normal(10, 1, (size, 2))

    chance = ccopt.ChanceConstraint(ABOVE, draw, 0.1)
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic([1, 1.2]), chance, bounds=(0, None)))
    best = stats.norm.isf((1 - 0.9 / 0.92) / 0.08, 10)
    assert result.success and result.x == pytest.approx([best, 0], abs=0.08)


def test_one_reliable_supplier_or_several_others():
    rate, price = np.array([0.1, 0.1, 0.1, 0.02]), np.array([1, 1, 1, 1.8])

    def draw(rng, size):
        return np.c_[rng.random((size, 4)) > rate, rng.normal(10, 0.2, size)]

    rows = ccopt.LinearRows(lambda xi: (-xi[:, None, :4], -xi[:, 4:]))
    chance = ccopt.ChanceConstraint(rows, draw, 0.05)
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic(price), chance, bounds=(0, None)))
    half = stats.norm.isf((0.05 - 0.028) / 0.243, 10, 0.2) / 2  # any two of three suffice
    assert result.success and result.objective == pytest.approx(3 * half, rel=0.005)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_lump_that_is_given_up_leaves_the_cost_without_a_floor(noise):
    """Either variable may grow without limit, at a risk of 4% or 3%. Both together may not."""

    def draw(rng, size):
        return (rng.random((size, 2)) < [0.04, 0.03]) * rng.normal(1, noise, (size, 2))

    rows = ccopt.LinearRows(lambda xi: (xi[:, None], [10]))
    law = draw if noise else stats.bernoulli([0.04, 0.03])

    def solved(alpha):
        chance = ccopt.ChanceConstraint(rows, law, alpha)
        return ccopt.solve(ccopt.Problem(ccopt.Quadratic([-1, -1.2]), chance, bounds=(0, None)))

    assert solved(0.05).status == "unbounded"
    assert solved(0.02).success


def test_a_row_that_is_switched_off_is_no_lump(monkeypatch):
    monkeypatch.setattr("ccopt.driver.improvements.lumps.LadderFit", None)
    loss = ccopt.LinearRows(lambda xi: (np.c_[-xi, -np.ones(len(xi))][:, None], [-1]))
    chance = ccopt.ChanceConstraint(loss, stats.t(5, [1.05, 1.1], [0.2, 0.3]), 0.05)
    invested = LinearConstraint([1, 1, 1], 1, 1)
    result = ccopt.solve(
        ccopt.Problem(ccopt.Quadratic([-1.05, -1.1, -1]), chance, invested, (0, 1))
    )
    assert result.success and result.x == pytest.approx([0, 0, 1], abs=1e-6)


@pytest.mark.parametrize("floor", [0, -1])
def test_rows_that_are_clipped_flat(floor):
    demand = stats.norm([10, 6], [1, 1.5])
    rows = ccopt.SmoothRows(lambda x, xi: np.maximum(xi - x, floor))
    result = ccopt.solve(
        ccopt.Problem(ccopt.Quadratic([3, 2]), ccopt.ChanceConstraint(rows, demand, 0.05))
    )
    best = minimize_scalar(lambda p: demand.ppf([p, 0.95 / p]) @ [3, 2], bounds=(0.951, 0.999))
    assert result.success and result.objective == pytest.approx(best.fun, rel=0.015)


@pytest.mark.parametrize("seed", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_free_leverage(seed):
    """With seed 2 the sample's problem is unbounded, and the search comes back from 10²⁶."""
    rows = ccopt.LinearRows(lambda xi: (np.c_[-xi, -np.ones(len(xi))][:, None], [0]))
    chance = ccopt.ChanceConstraint(rows, stats.norm([2, 1, 0]), 0.075)
    invested = LinearConstraint([1, 1, 1, 0], 1, 1)
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic([0, 0, 0, 1]), chance, invested), seed=seed)
    best = np.sqrt((stats.norm.isf(0.075) ** 2 - 2) / 3) - 1
    assert result.success and result.objective == pytest.approx(best, rel=0.02)


@pytest.mark.parametrize(
    "law",
    [
        stats.rv_discrete(values=([10, 20, 30], [0.5, 0.45, 0.05])),
        stats.randint(1, 21),
        [stats.binom(5, 0.3), stats.poisson(2)],
    ],
)
def test_a_small_discrete_distribution_is_enumerated(law):
    """The first two hold with exactly 0.95 at their optimum, which no sample could confirm."""
    laws = law if isinstance(law, list) else [law]
    levels = np.array(list(itertools.product(range(31), repeat=len(laws))))
    held = np.prod([own.cdf(levels[:, k]) for k, own in enumerate(laws)], axis=0)
    chance = ccopt.ChanceConstraint(ABOVE, law, 0.05)
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic(np.ones(len(laws))), chance))
    assert result.success and result.objective == levels[held > 0.95 - 1e-12].sum(axis=1).min()
    found = result.validation
    assert found.method == "exact" and "outcomes" in result.chance[0].data
    exact = np.prod([own.cdf(x) for own, x in zip(laws, result.x, strict=True)])
    assert found.lower == found.upper == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("alpha", [0.2, 0.05, 0.01])
def test_lumps_are_told_from_one_peak(alpha):
    def seen(values):
        return has_lumps(values, alpha) or has_shoulder(values, alpha)

    rng, shape = np.random.default_rng(0), (round(1000 / alpha), 4)
    for law in (stats.norm, stats.expon, stats.uniform, stats.cauchy, stats.lognorm(1.5)):
        assert not seen(law.rvs(size=shape, random_state=rng)), law
    usual, rare = rng.standard_normal(shape), rng.random(shape) < alpha / 5
    assert not seen(usual.round(3))
    wide = np.where(rare, 30 + 8 * usual, usual)
    assert seen(np.where(rng.random(shape) < alpha / 2, rng.uniform(10, 130, shape), usual))
    for lumpy in (usual + 7 * rare, usual - 12 * rare, wide, rare * (5 + usual), usual.round()):
        assert seen(lumpy)
