import numpy as np
import pytest
from scipy.stats import norm

import ccopt
from ccopt.tuning import Estimate, Judge, Secant

BELOW = ccopt.LinearRows(lambda xi: ([[-1.0]], -xi))  # ξ ≤ x


def search(risk, setting, slope):
    """The settings that a search tries before it settles or gives up."""
    secant, tried = Secant(resolution=1e-4, largest_step=2.0), []
    while setting is not None:
        tried.append(setting)
        assert len(tried) < 40
        estimate = Estimate(risk(setting), 0.0495, 0.0499)
        setting = None if estimate.settled else secant.propose(setting, estimate, slope)
    return tried


@pytest.mark.parametrize("start", [-4.0, -1.7, 1.0])
@pytest.mark.parametrize("slope", [0.5, 1.0, 3.0])
def test_secant_needs_few_steps_on_a_gaussian_risk(start, slope):
    tried = search(norm.cdf, start, slope)
    assert 0.0495 <= norm.cdf(tried[-1]) <= 0.0499
    assert len(tried) <= 6
    assert np.abs(np.diff(tried)).max() <= 2 + 1e-12


@pytest.mark.parametrize("start", [-5.0, 5.0])
def test_secant_crosses_a_plateau(start):
    assert 0.0495 <= search(lambda s: np.clip(s, 0, 1), start, 1.0)[-1] <= 0.0499


def test_secant_pins_down_a_jump():
    tried = np.array(search(lambda s: 0.01 if s < 0.3 else 0.2, 0.0, 1.0))
    assert tried[tried < 0.3].max() == pytest.approx(0.3, abs=1e-4)


@pytest.mark.parametrize(
    ("failure", "safe", "settled"), [(0.01, True, False), (0.045, True, True), (0.06, False, False)]
)
def test_estimate_is_settled_only_inside_its_range(failure, safe, settled):
    estimate = Estimate(failure, 0.04, 0.05)
    assert (estimate.safe, estimate.settled) == (safe, settled)


def test_judge_reuses_its_draw_and_keeps_it_from_validation():
    chance = ccopt.ChanceConstraint(BELOW, lambda rng, size: rng.standard_normal(size))
    judge = Judge(chance, seed=4)
    found = judge([1.6])
    assert found == judge([1.6]) == Judge(chance, seed=4)([1.6])
    assert found.failure == pytest.approx(norm.sf(1.6), abs=1e-3)
    assert found.failure != Judge(chance, seed=4, index=1)([1.6]).failure
    assert found.failure != 1 - ccopt.validate(chance, [1.6], seed=4).probability
    assert 0.048 < found.least < found.most < 0.05


def test_short_record_gets_a_wider_margin():
    data = np.random.default_rng(0).normal(size=50_000)
    short, long = (Judge(ccopt.ChanceConstraint(BELOW, d))([1.6]) for d in (data[:500], data))
    assert 0 < short.most < long.most < 0.05


def test_tuned_answer_is_rarely_below_its_target_and_never_far_above():
    chance = ccopt.ChanceConstraint(BELOW, lambda rng, size: rng.normal(size=size), 0.1)
    problem = ccopt.Problem(ccopt.Quadratic([1.0]), chance)
    results = [ccopt.solve(problem, samples=500, seed=seed) for seed in range(20)]
    true = norm.cdf([result.x[0] for result in results])
    assert ((true >= 0.9) & (true <= 0.904)).all()
    assert sum(result.validation.probability < 0.9 for result in results) <= 1
