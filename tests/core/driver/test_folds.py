from itertools import count

import numpy as np
import pytest
from scipy import stats

import ccopt
from ccopt.baselines import solve_mip
from ccopt.driver.fits.sample import SampleFit
from ccopt.driver.folds import CrossValidation
from ccopt.risk.counting import Count
from ccopt.sampled.build import Draws


def cover(data, alpha=0.1, curvature=0.0):
    """Stock at each site for its demand, a column of the data."""
    sites = np.shape(getattr(data, "data", data))[1]
    rows = ccopt.LinearRows(lambda xi: (-np.eye(sites), -xi))
    cost = ccopt.Quadratic(np.geomspace(1, 3, sites), curvature * np.eye(sites))
    return ccopt.Problem(cost, ccopt.ChanceConstraint(rows, data, alpha))


def normal(rows, sites, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, sites))


def cross_validate(record, reach, refit, fitted=None):
    """The optimism of a decision that never fails, with the rows fitted to in their own order."""
    size, chance = len(record), cover(record).chance
    validation = CrossValidation(chance, {0: np.arange(size)}, seed=0, always=False)
    counts = {0: Count(np.zeros(size, dtype=bool), np.zeros(1), np.zeros(1), size, reach)}
    draws = Draws((record.data[:fitted],), (None,))
    return validation.optimism(counts, draws, lambda index: np.zeros(1), refit)


def test_each_row_is_tested_once_and_its_neighbours_are_left_out():
    record, folds = ccopt.Recorded(np.arange(1000.0)[:, None]), []
    cross_validate(record, 30, lambda fold: folds.append(fold) or np.zeros(1))
    assert (sum(fold.tested[0] for fold in folds) == 1).all()
    for fold in folds:
        kept = fold.remaining(Draws((record.data,), (None,))).samples[0]
        assert np.abs(kept - np.flatnonzero(fold.tested[0])).min() == 31


def test_optimism_is_the_share_that_fails_the_refits():
    record = ccopt.Recorded(np.arange(1000.0)[:, None])
    assert cross_validate(record, 0, lambda fold: np.array([949.0])) == {0: 0.05}
    assert cross_validate(record, 0, lambda fold: None) is None


@pytest.mark.parametrize(("reach", "expected"), [(0, {0: 0.0}), (900, None)])
def test_a_long_record_needs_no_refit_unless_its_rows_are_too_alike(reach, expected):
    record = ccopt.Recorded(np.zeros((1000, 1)))
    assert cross_validate(record, reach, lambda fold: None, fitted=100) == expected


def test_the_estimate_is_the_count_less_the_optimism():
    data = normal(300, 10)
    result = ccopt.solve(problem := cover(data))
    fit, counted = result.chance[0], np.mean((data <= result.x).all(axis=1))
    assert result.success and fit.samples == result.validation.samples == 300
    assert fit.optimism > 0.01
    assert result.validation.probability == pytest.approx(counted - fit.optimism)
    assert 0.9 <= result.validation.probability < 0.93

    unvalidated = ccopt.solve(problem, validate=False)
    again = ccopt.validate(
        problem.chance[0], unvalidated.x, optimism=unvalidated.chance[0].optimism
    )
    assert again.lower == pytest.approx(result.validation.lower)


def test_refits_stay_out_of_the_history_and_the_callback():
    seen = []
    result = ccopt.solve(cover(normal(200, 3)), callback=seen.append)
    assert len(seen) == len(result.history) < result.qp.solves / 2


def test_a_given_t_that_overfits_is_no_success():
    data = normal(100, 40)
    result = ccopt.solve(cover(data), epsilon=0.05, t=-0.05)
    assert np.mean((data <= result.x).all(axis=1)) >= 0.9
    assert stats.norm.cdf(result.x).prod() < 0.8 and not result.success


def test_a_stopped_solve_is_still_cross_validated():
    calls = count()
    result = ccopt.solve(cover(normal(200, 10)), callback=lambda _: next(calls) > 4)
    assert result.status == "stopped" and result.chance[0].optimism > 0


def test_without_refits_nothing_is_confirmed(monkeypatch):
    monkeypatch.setattr(SampleFit, "repeat", lambda *_: None)
    result = ccopt.solve(cover(normal(200, 2)), t=-1.0)
    assert result.status == "unconfirmed" and "cross-validation did not finish" in result.message
    assert result.validation.lower == 0 and result.chance[0].optimism is None


def test_sorted_rows_that_are_declared_independent_give_the_quantile():
    result = ccopt.solve(cover(ccopt.Recorded(np.sort(normal(2000, 1), axis=0), block=1)))
    assert result.success and 0.885 < stats.norm.cdf(result.x[0]) < 0.92


@pytest.mark.slow
def test_a_poor_smoothing_is_replaced(monkeypatch):
    """With so wide a window, a rare and large demand would count as if it were common."""
    rng = np.random.default_rng(0)
    data = np.c_[rng.uniform(size=(3000, 2)), rng.uniform(size=3000) ** 0.1]
    usual = ccopt.solve(cover(data))
    monkeypatch.setattr("ccopt.driver.run.choose_epsilon", lambda *_: 9.0)
    chosen, fixed = ccopt.solve(cover(data)), ccopt.solve(cover(data), epsilon=9.0)
    assert chosen.success and chosen.chance[0].epsilon < 9
    assert chosen.objective - usual.objective < (fixed.objective - usual.objective) / 2


@pytest.mark.slow
def test_an_answer_that_is_dearer_than_a_safe_start_is_no_success():
    """x = 0 is safe and costs nothing. So many free variables fit the noise of so few rows."""
    weights = np.random.default_rng(0).normal(1, 0.5, (120, 70))
    chance = ccopt.ChanceConstraint(ccopt.LinearRows(lambda xi: (xi[:, None], [1.0])), weights, 0.1)
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic(-np.ones(70)), chance, bounds=(-1, 1)))
    assert result.objective > 0 and result.status == "stalled"
    assert "too short to choose 70 variables" in result.message


def test_the_sample_mip_is_cross_validated_too():
    data = stats.poisson(3).rvs((200, 8), random_state=1)
    result = solve_mip(cover(data))
    assert result.success and result.chance[0].optimism > 0
    assert result.validation.probability >= 0.9


@pytest.mark.parametrize("optimism", [-0.1, 2, np.nan])
def test_bad_optimism_is_refused(optimism):
    with pytest.raises(ValueError, match="optimism"):
        ccopt.validate(cover(normal(100, 1)).chance[0], [0.0], optimism=optimism)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "curvature", "slack"), [(stats.norm(), 0.0, 0.0), (stats.poisson(3), 0.01, 1e-6)]
)
def test_short_records_meet_the_target_on_average(law, curvature, slack):
    records = (law.rvs((120, 10), random_state=seed) for seed in range(25))
    solved = [r for data in records if (r := ccopt.solve(cover(data, 0.1, curvature))).success]
    truths = np.array([law.cdf(result.x + slack).prod() for result in solved])
    assert len(solved) >= 20 and 0.9 <= truths.mean() <= 0.94
    assert all(result.validation.probability >= 0.9 for result in solved)
    assert sum(truths < [result.validation.lower for result in solved]) <= 2
