import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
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


@given(samples, alphas, epsilons, seeds)
def test_derivatives_match_finite_differences(values, alpha, epsilon, seed):
    jacobian, step = np.random.default_rng(seed).normal(size=(len(values), 3)), 1e-6 * epsilon
    found = smooth_quantile(values, alpha, epsilon)
    hessian = found.hessian(jacobian[found.window])
    for k, direction in enumerate(jacobian.T):
        up, down = (smooth_quantile(values + s * direction, alpha, epsilon) for s in (step, -step))
        slope = (up.value - down.value) / (2 * step)
        assert found.gradient() @ direction == pytest.approx(slope, abs=1e-6)
        bend = (up.gradient() - down.gradient()) @ jacobian / (2 * step)
        assert hessian[k] == pytest.approx(bend, rel=1e-4, abs=1e-3 / epsilon)


@given(samples, alphas, st.sampled_from([1.0, 1e-3, 1e-6, 1e-9]))
def test_is_within_epsilon_of_the_empirical_quantile(values, alpha, epsilon):
    empirical = np.sort(values)[math.ceil(target(len(values), alpha)) - 1]
    assert abs(smooth_quantile(values, alpha, epsilon).value - empirical) <= epsilon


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
