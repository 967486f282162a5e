import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ccopt
import ccopt.cvx as cc

DAYS = pd.date_range("2015-01-01", periods=400)
FIRST = pd.Series(np.random.default_rng(0).normal(size=400), DAYS)
SECOND = FIRST + np.random.default_rng(1).normal(0, 0.3, 400)


def covering(*sources):
    x, total = cp.Variable(), sum(cc.Random(source) for source in sources)
    return cc.Problem(cp.Minimize(x), [cc.prob(x >= total) >= 0.9]).solve()


@pytest.mark.parametrize(
    "sources",
    [
        (FIRST, SECOND[::-1]),
        (FIRST, SECOND.set_axis(DAYS.as_unit("s"))),
        (FIRST.sample(frac=1, random_state=0), SECOND.to_frame().sample(frac=1, random_state=1)),
        (FIRST.tz_localize("UTC"), SECOND.tz_localize("UTC").tz_convert("Asia/Tokyo")[::-1]),
        (FIRST.reset_index(drop=True), SECOND.reset_index(drop=True).sort_values()),
        (FIRST.sort_values(), SECOND[FIRST.sort_values().index].to_numpy()),
    ],
)
def test_series_are_paired_as_pandas_would_add_them(sources):
    assert covering(*sources).x == pytest.approx(covering(FIRST, SECOND).x)


@pytest.mark.parametrize(
    ("sources", "words"),
    [
        ((FIRST, SECOND.shift(freq="D")), "only the first has 2015-01-01"),
        ((FIRST, SECOND.reset_index(drop=True)), "to_numpy"),
        ((FIRST, SECOND.tz_localize("UTC")), "labels of type"),
        ((FIRST, SECOND.to_period()), "labels of type"),
        ((FIRST, SECOND.set_axis([DAYS.year, DAYS.dayofyear])), "Align them"),
        ((FIRST.set_axis(DAYS.month), SECOND.set_axis(DAYS.month)[::-1]), "labels repeat"),
        ((FIRST, SECOND[::-1], SECOND.to_numpy()), "has no index"),
    ],
)
def test_rows_that_cannot_be_paired_are_refused(sources, words):
    with pytest.raises(ValueError, match=words):
        covering(*sources)


def test_one_record_does_not_set_the_order_of_an_unrelated_one():
    slow, (x, y) = np.cumsum(FIRST.to_numpy()), cp.Variable(2)
    shuffled = cc.prob(x >= cc.Random(FIRST.sample(frac=1, random_state=0))) >= 0.9
    result = cc.Problem(
        cp.Minimize(x + y), [shuffled, cc.prob(y >= cc.Random(slow)) >= 0.9]
    ).solve()
    assert result.status == "unconfirmed" and result.chance[1].validation.effective_samples < 20


def test_the_objective_pairs_series_by_their_index_too():
    w = cp.Variable()
    error = cp.square(cc.Random(FIRST) * w - cc.Random(SECOND[::-1]))
    cc.Problem(cp.Minimize(error), [cc.prob(w <= cc.Random(stats.norm(9))) >= 0.9]).solve()
    assert w.value == pytest.approx(FIRST @ SECOND / (FIRST @ FIRST), abs=1e-3)


@pytest.mark.parametrize("block", [None, 1])
def test_a_distribution_beside_a_short_record_is_drawn_often(block):
    result = covering(ccopt.Recorded(FIRST[:100], block=block), stats.norm(0, 30))
    assert result.success and result.validation.samples == 100
    assert 0.9 <= stats.norm.cdf(result.x[0] / 30) < 0.915


def test_many_draws_do_not_make_a_record_longer():
    alone, beside = covering(FIRST), covering(FIRST, stats.norm(0, 0.01))
    worth = alone.validation.effective_samples
    assert worth / 2 < beside.validation.effective_samples < 1.2 * len(FIRST)
    with pytest.raises(ValueError, match="20 recorded rows are too few"):
        covering(FIRST[:20], stats.norm())


@pytest.mark.slow
def test_the_mean_of_a_record_in_the_objective_is_refitted():
    """All assets are alike, so the best mean in the record is luck, which flatters the risk."""
    data = np.random.default_rng(0).normal(0.03, 0.15, (150, 30))
    w, returns = cp.Variable(30, nonneg=True), cc.Random(data)
    limits = [cp.sum(w) <= 1, cc.prob(returns @ w >= -0.05) >= 0.9]
    refitted, fixed = (
        cc.Problem(cp.Maximize(mean @ w), limits).solve(t=0.0).chance[0].optimism
        for mean in (returns, data.mean(axis=0))
    )
    assert refitted > fixed + 0.01


@pytest.mark.skipif(not hasattr(stats, "normal_inverse_gamma"), reason="SciPy is too old")
def test_draws_that_come_as_a_tuple_keep_their_columns():
    law = stats.normal_inverse_gamma(mu=10, lmbda=1, a=5, b=1)
    drawn = ccopt.as_scenarios(law)(np.random.default_rng(0), 5000)
    assert drawn.mean(axis=0) == pytest.approx([10, 0.25], rel=0.03)
    assert cc.Random(law).shape == (2,)
