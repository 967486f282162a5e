import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import multivariate_normal, norm

import ccopt
from ccopt.model.dependence import measure_dependence

SUM = ccopt.LinearRows(lambda xi: ([[-1.0]], -xi.sum(axis=1, keepdims=True)))


def autoregression(size, memory, seed=0):
    shocks = np.random.default_rng(seed).normal(size=size)
    shocks[1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks)


def windows(size, width=30, seed=0):
    days = np.random.default_rng(seed).normal(size=size + width - 1)
    return np.lib.stride_tricks.sliding_window_view(days, width)


def inflation(correlations, share):
    """τ for the highest `share` of a Gaussian series, from the bivariate normal distribution."""
    corner = [norm.ppf(share)] * 2
    both = np.array([multivariate_normal(cov=[[1, r], [r, 1]]).cdf(corner) for r in correlations])
    return 1 + 2 * (both - share**2).sum() / (share * (1 - share))


@pytest.mark.parametrize("size", [5000, 200_000])
@pytest.mark.parametrize("memory", [0.0, 0.5, 0.9])
def test_an_autoregression_is_worth_a_little_less_than_its_closed_form(size, memory):
    exact = size / inflation(memory ** np.arange(1, 60), 0.1)
    found = [measure_dependence(autoregression(size, memory, seed), 0.1) for seed in range(5)]
    assert 0.6 * exact < np.median([each.worth for each in found]) < exact
    assert memory ** (np.median([each.reach for each in found]) + 1) < 0.15


def test_dependence_that_no_column_shows_is_found_in_the_rows():
    exact = 6000 / inflation(1 - np.arange(1, 30) / 30, 0.1)
    found = ccopt.validate(ccopt.ChanceConstraint(SUM, windows(6000), 0.1), [7.0])
    assert exact / 2.5 < found.effective_samples < exact
    assert ccopt.Recorded(windows(6000)).block >= 30


def test_a_column_that_the_rows_ignore_costs_nothing():
    data = np.c_[autoregression(4000, 0.0), autoregression(4000, 0.99, seed=1)]
    first = ccopt.LinearRows(lambda xi: ([[-1.0]], -xi[:, :1]))
    assert ccopt.validate(ccopt.ChanceConstraint(first, data), [1.6]).effective_samples > 2500


def test_a_variance_that_drifts_counts_though_the_values_are_uncorrelated():
    values = np.exp(autoregression(5000, 0.99, seed=1) / 2) * autoregression(5000, 0.0)
    assert measure_dependence(values, 0.1).worth < 600


def test_a_row_that_sits_at_its_limit_does_not_hide_the_others():
    rows = ccopt.LinearRows(lambda xi: ([[-1.0], [0.0]], np.c_[-xi, 0 * xi]))
    chance = ccopt.ChanceConstraint(rows, autoregression(2000, 0.95))
    assert ccopt.validate(chance, [10.0]).effective_samples < 200


def test_neither_units_nor_an_outlier_change_it():
    values = autoregression(2000, 0.8)
    assert measure_dependence(np.exp(40 * values), 0.1) == measure_dependence(values, 0.1)


def test_rows_that_are_declared_independent_count_in_full():
    record = ccopt.Recorded(np.sort(autoregression(500, 0.0)), block=1)
    assert ccopt.validate(ccopt.ChanceConstraint(SUM, record), [1.0]).effective_samples == 500


HOURS = pd.date_range("2020", periods=1000, freq="h")


def worth(data):
    return ccopt.validate(ccopt.ChanceConstraint(SUM, data), [1.5]).effective_samples


@pytest.mark.parametrize(
    "index", [HOURS, HOURS.astype(str), HOURS.to_period(), None, [HOURS.date, HOURS.hour]]
)
def test_a_shuffled_frame_shows_the_same_dependence(index):
    series = pd.Series(autoregression(1000, 0.9), index)
    shuffled = series.sample(frac=1, random_state=0)
    assert worth(shuffled) == worth(series) < 200
    kept_back = (ccopt.Recorded(s).with_parts().split().validation.data for s in (series, shuffled))
    assert np.array_equal(*kept_back)


@pytest.mark.parametrize(
    "index",
    [
        np.random.default_rng(0).permutation(1000),
        HOURS.hour,
        [HOURS.hour, HOURS.date],
        HOURS.strftime("%H:%M %d/%m/%Y"),
        ["a", 1] * 500,
    ],
)
def test_labels_that_are_no_shuffled_times_leave_the_order_alone(index):
    values = autoregression(1000, 0.9) + np.sin(HOURS.hour.to_numpy() / 24 * 2 * np.pi)
    assert worth(pd.Series(values, index)) == worth(values)


@pytest.mark.parametrize(("memory", "size"), [(0.99, 1000), (0.9, 110)])
def test_a_record_that_is_worth_too_little_says_what_it_needs(memory, size):
    chance = ccopt.ChanceConstraint(SUM, autoregression(size, memory), 0.1)
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic([1.0]), chance))
    needed = result.validation.rows_needed(0.1)
    assert result.status == "unconfirmed" and f"needs {needed:,} such rows" in result.message
    assert needed > 3 * size


@pytest.mark.slow
def test_answers_from_rolling_windows_lie_within_their_intervals():
    solved = below = 0
    for seed in range(40):
        chance = ccopt.ChanceConstraint(SUM, windows(2000, seed=seed), 0.05)
        result = ccopt.solve(ccopt.Problem(ccopt.Quadratic([1.0]), chance))
        solved += result.success
        below += result.success and norm.cdf(result.x[0] / 30**0.5) < result.validation.lower
    assert solved >= 20 and below <= 3
