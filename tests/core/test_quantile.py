import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.integrate import quad
from scipy.stats import norm

from ccopt.quantile import smooth_quantile, smooth_step

samples = st.one_of(
    st.lists(st.floats(-10, 10), min_size=1, max_size=40),
    st.lists(st.integers(-3, 3).map(float), min_size=20, max_size=20),  # ties, whole N(1 − α)
).map(np.array)
alphas = st.sampled_from([0.01, 0.05, 0.1, 0.25, 0.37, 0.5, 0.9])
epsilons = st.floats(0.05, 5)
seeds = st.integers(0, 2**16)


def target(size, alpha):
    count = round(size * (1 - alpha), 9)
    return count - 0.5 if count == int(count) else count


def uneven(values, seed):
    return np.random.default_rng([seed, 1]).lognormal(size=len(values))


@pytest.mark.parametrize("y", [-3, -2, -1.3, 0, 0.4, 2, 7])
def test_step_is_the_integral_of_the_quartic_kernel(y):
    area = quad(lambda u: 15 / 16 * (1 - u * u) ** 2, np.clip(y / 2, -1, 1), 1)[0]
    assert smooth_step(y, 2.0) == pytest.approx(area, abs=1e-14)


@given(samples, alphas, epsilons)
def test_solves_its_equation(values, alpha, epsilon):
    value = smooth_quantile(values, alpha, epsilon).value
    total = smooth_step(values - value, epsilon).sum()
    assert total == pytest.approx(target(len(values), alpha), abs=1e-9)


@given(samples, alphas, epsilons, st.floats(-1e3, 1e3), st.floats(1e-6, 1e6))
def test_shifts_and_scales_with_its_input(values, alpha, epsilon, shift, scale):
    moved = smooth_quantile(scale * (values + shift), alpha, scale * epsilon).value
    expected = smooth_quantile(values, alpha, epsilon).value + shift
    assert moved / scale == pytest.approx(expected, abs=1e-8)


@given(samples, alphas, epsilons, seeds)
def test_ignores_order(values, alpha, epsilon, seed):
    order = np.random.default_rng(seed).permutation(len(values))
    plain, mixed = (smooth_quantile(v, alpha, epsilon) for v in (values, values[order]))
    assert mixed.value == pytest.approx(plain.value, abs=1e-10)
    assert mixed.gradient() == pytest.approx(plain.gradient()[order], abs=1e-9)


@given(samples, alphas, epsilons, seeds)
def test_rises_with_the_values_and_as_alpha_falls(values, alpha, epsilon, seed):
    rise = np.random.default_rng(seed).exponential(size=len(values)).round(0)
    base = smooth_quantile(values, alpha, epsilon).value
    assert smooth_quantile(values + rise, alpha, epsilon).value >= base - 1e-10
    if len(values) * alpha >= 1:  # a smaller fall may be undone by the half shift
        assert smooth_quantile(values, alpha / 4, epsilon).value >= base - 1e-10


@given(samples, alphas, epsilons)
def test_weights_lie_on_the_window_and_sum_to_one(values, alpha, epsilon):
    found = smooth_quantile(values, alpha, epsilon)
    distance = np.abs(values - found.value) / epsilon
    assert (found.weights > 0).all()
    assert found.gradient().sum() == pytest.approx(1)
    assert (distance[found.window] < 1 + 1e-9).all()
    assert (np.delete(distance, found.window) > 1 - 1e-9).all()


@given(samples, alphas, epsilons, seeds, st.booleans())
def test_derivatives_match_finite_differences(values, alpha, epsilon, seed, weighted):
    weights = uneven(values, seed) if weighted else None
    quantile = partial(smooth_quantile, alpha=alpha, epsilon=epsilon, weights=weights)
    jacobian, step = np.random.default_rng(seed).normal(size=(len(values), 3)), 1e-6 * epsilon
    found = quantile(values)
    hessian = found.hessian(jacobian[found.window])
    for k, direction in enumerate(jacobian.T):
        up, down = (quantile(values + s * direction) for s in (step, -step))
        slope = (up.value - down.value) / (2 * step)
        assert found.gradient() @ direction == pytest.approx(slope, abs=1e-6)
        bend = (up.gradient() - down.gradient()) @ jacobian / (2 * step)
        assert hessian[k] == pytest.approx(bend, rel=1e-4, abs=1e-3 / epsilon)


@given(samples, alphas, st.sampled_from([1.0, 1e-3, 1e-6, 1e-9]))
def test_is_within_epsilon_of_the_empirical_quantile(values, alpha, epsilon):
    empirical = np.sort(values)[math.ceil(target(len(values), alpha)) - 1]
    assert abs(smooth_quantile(values, alpha, epsilon).value - empirical) <= epsilon


@given(samples, alphas, epsilons, seeds)
def test_whole_weights_equal_repeated_values(values, alpha, epsilon, seed):
    rng = np.random.default_rng(seed)
    counts, jacobian = rng.integers(0, 4, len(values)), rng.normal(size=(len(values), 2))
    counts[0] += 1
    origin = np.repeat(np.arange(len(values)), counts)
    found = smooth_quantile(values, alpha, epsilon, weights=counts)
    repeated = smooth_quantile(values[origin], alpha, epsilon)
    assert found.value == pytest.approx(repeated.value, abs=1e-9)
    assert found.density == pytest.approx(repeated.density)
    gradient = np.bincount(origin, repeated.gradient(), len(values))
    assert found.gradient() == pytest.approx(gradient, abs=1e-8)
    hessian = repeated.hessian(jacobian[origin[repeated.window]])
    assert found.hessian(jacobian[found.window]) == pytest.approx(hessian, abs=1e-6)
    assert counts[found.window].all()


@given(samples, alphas, epsilons, seeds, st.floats(1e-12, 1e6))
def test_weighted_solves_its_equation_in_any_unit_of_weight(values, alpha, epsilon, seed, unit):
    weights = uneven(values, seed)
    found = smooth_quantile(values, alpha, epsilon, weights=unit * weights)
    held = np.average(smooth_step(values - found.value, epsilon), weights=weights)
    assert held == pytest.approx(1 - alpha, abs=1e-9)
    assert found.weights.sum() == pytest.approx(1)


@given(samples, alphas, epsilons)
def test_equal_probabilities_change_nothing(values, alpha, epsilon):
    found = smooth_quantile(values, alpha, epsilon, weights=np.full(len(values), 1 / len(values)))
    assert found.value == pytest.approx(smooth_quantile(values, alpha, epsilon).value, abs=1e-9)


@pytest.mark.parametrize("alpha", [1e-4, 1e-8, 1e-14])
def test_weights_reach_a_far_tail(alpha):
    grid = np.linspace(-10, 10, 20_001)
    found = smooth_quantile(grid, alpha, 0.02, weights=norm.pdf(grid))
    assert found.value == pytest.approx(norm.isf(alpha), abs=1e-3)
    assert found.density / norm.pdf(norm.isf(alpha)) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("weights", "words"),
    [([1], "shape"), ([1, -1], r"weights\[1\]"), ([np.nan, 1], r"weights\[0\]"), ([0, 0], "zero")],
)
def test_bad_weights_are_named(weights, words):
    with pytest.raises(ValueError, match=words):
        smooth_quantile([1, 2], 0.1, 1, weights=weights)


def test_whole_count_between_distant_values_keeps_a_weight():
    found = smooth_quantile(10.0 * np.arange(100), 0.05, 0.1)
    assert found.value == pytest.approx(940)
    assert found.window.tolist() == [94]


def test_equal_values_share_the_weight():
    found = smooth_quantile(np.full(1000, 3.0), 0.05, 0.5)
    assert 3 < found.value < 3.5
    assert found.weights == pytest.approx(np.full(1000, 1e-3))


def test_value_and_density_of_a_normal_sample():
    found = smooth_quantile(norm.ppf((np.arange(100_001) + 0.5) / 100_001), 0.05, 0.02)
    assert found.value == pytest.approx(norm.ppf(0.95), abs=1e-3)
    assert found.density == pytest.approx(norm.pdf(norm.ppf(0.95)), rel=1e-2)


@pytest.mark.parametrize(
    ("values", "alpha", "epsilon", "words"),
    [
        ([], 0.1, 1, "non-empty"),
        ([[1.0]], 0.1, 1, "vector"),
        ([1, np.nan], 0.1, 1, r"values\[1\]"),
        ([1], 0, 1, "alpha"),
        ([1], 1, 1, "alpha"),
        ([1], 0.1, 0, "epsilon"),
        ([1], 0.1, np.nan, "epsilon"),
    ],
)
def test_bad_input_is_named(values, alpha, epsilon, words):
    with pytest.raises(ValueError, match=words):
        smooth_quantile(values, alpha, epsilon)
