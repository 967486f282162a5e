from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats
from scipy.special import expit, ndtr

from ccopt_power import InputError
from ccopt_power.errors.conditional import outcomes
from ccopt_power.errors.record import Record, Site

LEVELS = [0.05, 0.5, 0.95]


def made(forecast, actual, capacity=np.inf, plant=True):
    starts = np.datetime64("2021-01-01T00:00") + np.arange(len(forecast)) * np.timedelta64(60, "m")
    names = tuple(f"site {k}" for k in range(forecast.shape[1]))
    uncertain = np.isfinite(actual).any(axis=0)
    record = Record(names, starts, tuple(map(str, starts)), 1.0, forecast, actual, uncertain)
    return record, [Site(name, plant, np.array([0]), np.ones(1), capacity) for name in names]


def normal(seed, days=300, sites=2, memory=0.0, correlation=0.6):
    z = np.random.default_rng(seed).standard_normal((24 * days, sites + 1))
    z = np.sqrt(correlation) * z[:, :1] + np.sqrt(1 - correlation) * z[:, 1:]
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], z, axis=0)


def wind(days=300, sites=2, capacity=100.0):
    """Given its forecast f, a farm gives 100·expit(logit(f/100) + 0.6·z)."""
    foreseen = 1.5 * normal(1, days, sites, memory=0.9)
    actual = 100 * expit(foreseen + 0.6 * normal(2, days, sites))
    return made(100 * expit(foreseen), actual, capacity)


def drawn(record, sites, row, size=20_000, **options):
    return outcomes(record, sites, row, **options).draw(np.random.default_rng(0), size)


@pytest.mark.parametrize("forecast", [10, 50, 90])
def test_quantiles_and_dependence_are_those_of_the_process_that_made_the_data(forecast):
    record, sites = wind()
    row = int(abs(record.forecast - forecast).sum(axis=1).argmin())
    sample, centre = drawn(record, sites, row), stats.logistic.ppf(record.forecast[row] / 100)
    found = stats.logistic.ppf(np.quantile(sample, LEVELS, axis=0) / 100)
    assert ndtr((found - centre) / 0.6) == pytest.approx(np.c_[LEVELS, LEVELS], abs=0.04)
    # Near the ends of the range it is understated by up to 0.08, as the manual says.
    assert -0.08 < stats.spearmanr(sample).statistic - 6 / np.pi * np.arcsin(0.3) < 0.04
    assert sample.min() >= 0
    assert sample.max() <= 100
    assert len(np.unique(sample[:, 0])) > 0.99 * len(sample)


@pytest.mark.parametrize("pooled", [False, True])
def test_actuals_within_a_day_change_nothing_and_the_next_ones_do(pooled):
    record, sites = wind(days=40)
    before = drawn(record, sites, 500, pooled=pooled)
    for rows, value, same in [(slice(476, 525), 1.0, True), (slice(476, 525), np.nan, True)] + [
        (row, 1.0, False) for row in (475, 525)
    ]:
        actual = record.actual.copy()
        actual[rows] = value
        after = drawn(replace(record, actual=actual), sites, 500, pooled=pooled)
        assert np.array_equal(before, after) == same


def test_the_whole_of_a_long_day_is_left_out():
    record, sites = wind(days=10)
    labels = list(record.labels)
    labels[72:74] = labels[70:72]  # two more hours on the third day
    record, actual = replace(record, labels=tuple(labels)), record.actual.copy()
    actual[73] = 0.0
    assert np.array_equal(
        drawn(record, sites, 48), drawn(replace(record, actual=actual), sites, 48)
    )


def test_a_load_above_every_past_one_keeps_its_errors_and_gets_a_note():
    forecast = 1000 + 200 * normal(1, memory=0.9)
    forecast[100] = 2000
    record, sites = made(forecast, forecast + 20 * normal(2), plant=False)
    errors = np.quantile(drawn(record, sites, 100), LEVELS, axis=0) - 2000
    assert errors[1:] == pytest.approx(np.array([[0, 0], [32.9, 32.9]]), abs=10)
    assert errors[0] == pytest.approx(-32.9 * 2000 / 1300, abs=10)  # a fall keeps its share
    (note,) = outcomes(record, sites, 100).notes
    assert "2,000 MW" in note.text
    assert note.data["sites"] == ["site 0", "site 1"]
    assert not outcomes(record, sites, 300).notes


def test_solar_is_zero_at_night_and_its_tail_is_calibrated_by_day():
    sun = 80 * np.sin(np.pi * (np.arange(24 * 90)[:, None] - 6) / 12).clip(0).round(6)
    clouds = 0.5 + 0.7 * normal(1, 90, memory=0.9)
    record, sites = made(sun * ndtr(clouds), sun * ndtr(clouds + 0.7 * normal(2, 90)))
    assert not any(drawn(record, sites, row).any() for row in (240, 246, 258))
    assert drawn(record, sites, 252).max() <= 80  # no capacity is given
    rows = np.flatnonzero(sun)[::5]
    ranks = [np.mean(drawn(record, sites, r, 200).sum(1) < record.actual[r].sum()) for r in rows]
    assert np.quantile(ranks, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.06)


def test_a_forecast_that_is_always_early_is_corrected_from_its_ramp():
    forecast = 500 + 100 * normal(1, memory=0.8)
    record, sites = made(forecast, np.roll(forecast, 1, axis=0), plant=False)
    rows = range(100, 7000, 230)
    errors = np.array([drawn(record, sites, r, 200).mean(axis=0) - record.actual[r] for r in rows])
    assert errors.std() < 0.7 * (record.actual - forecast).std()


def test_many_sites_keep_the_spread_of_their_total():
    forecast = 100 + 10 * normal(1, 60, sites=80)
    record, sites = made(forecast, forecast + normal(2, 60, sites=80, correlation=0.3), plant=False)
    assert drawn(record, sites, 700, 5000).sum(axis=1).std() == pytest.approx(
        np.sqrt(80 + 0.3 * 80 * 79), rel=0.12
    )


def test_certain_stuck_and_identical_columns():
    record, _ = wind(days=40, sites=1)
    flat = np.full_like(record.forecast, 7.0)
    forecast = np.hstack([flat, record.forecast, flat, record.forecast])
    record, sites = made(forecast, np.hstack([np.nan * flat, record.actual, flat, record.actual]))
    sample = drawn(record, sites, 500)
    assert sample[:, 1] == pytest.approx(7.0)
    assert sample[:, 0] == pytest.approx(sample[:, 2], abs=1e-6)


def test_pooled_outcomes_are_past_errors_whatever_the_range():
    record, sites = wind(days=20)
    row = int(record.forecast[:, 0].argmin())
    sample = drawn(record, sites, row, 500, pooled=True)
    errors = sample[:, None] - record.forecast[row] - (record.actual - record.forecast)
    assert abs(errors).max(axis=2).min(axis=1).max() < 1e-9
    assert sample.min() < 0


def test_a_short_history_is_refused():
    with pytest.raises(InputError, match=r"too short for 2021-01-03T02:00.* 71 periods on 4 days"):
        outcomes(*wind(days=5), 50)
