"""The mesh's units can rise by 250 MW and fall by 345 MW."""

import numpy as np
import pytest
from scipy import stats

import ccopt_power as power
from ccopt_power import columns as col
from tests.power import grids

CASE = grids.case(grids.put(grids.mesh(), "branch", slice(None), col.RATE_A, 0))


@pytest.mark.parametrize(
    ("mean", "spread", "settings", "words", "interval"),
    [
        (0, 200, {}, "250 MW of headroom upward,", (-np.inf, 250)),
        (-200, 100, {}, "345 MW of headroom downward,", (-345, np.inf)),
        (-40, 160, {}, "250 MW of headroom upward and 345 MW downward", (-345, 250)),
        (10, 30, {"balancing": [2]}, "range of 110 MW", (-45, 65)),
        (0, 60, {"participation": [1, 1, 0]}, "range of 220 MW", (-110, 110)),
    ],
)
def test_gaussian_errors(mean, spread, settings, words, interval):
    found = power.solve(CASE, power.GaussianErrors([[spread**2]], [3], mean=[mean]), **settings)
    risk = 1 - np.diff(stats.norm(mean, spread).cdf(interval))[0]
    assert found.status == "infeasible"
    assert words in found.message
    assert f"{100 * risk:.3g}% of the time" in found.message


def surges(rows, share):
    errors = np.random.default_rng(0).normal(0, 5, rows)
    errors[np.random.default_rng(1).permutation(rows)[: round(share * rows)]] = 400
    return errors


def test_a_long_record_proves_it():
    found = power.solve(CASE, power.RecordedErrors(surges(2000, 0.12), [3]))
    assert found.status == "infeasible"
    assert "250 MW of headroom upward, which the total error exceeds 12%" in found.message


def test_a_baseline_still_shows_how_far_it_misses():
    def rare_surges(rng, size):
        return rng.standard_normal((size, 1)) + 270 * (rng.random((size, 1)) < 0.1)

    found = power.solve(CASE, power.SampledErrors(rare_surges, [3]), method="gaussian")
    assert found.status == "not_found"
    assert found.validation.probability == pytest.approx(0.9, abs=0.005)
    assert "250 MW of headroom upward" in found.message and "too few" not in found.message


@pytest.mark.parametrize(("rows", "block"), [(200, 1), (2000, 20)])
def test_few_independent_rows_prove_nothing(rows, block):
    found = power.solve(CASE, power.RecordedErrors(surges(rows, 0.12), [3], block=block))
    assert found.status == "not_found"
    assert "250 MW of headroom upward" in found.message


def test_a_sampler_and_one_balancing_unit():
    errors = power.SampledErrors([stats.uniform(-50, 125)], [3])
    found = power.solve(CASE, errors, balancing=[2])
    assert found.status == "infeasible"
    assert "range of 110 MW" in found.message
    assert power.solve(CASE, errors, balancing=[2], alpha=0.15).success
