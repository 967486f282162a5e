"""What a caller needs who solves a growing problem again and again, and validates once."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from scipy.stats import norm

import ccopt
from ccopt.baselines import solve_cvar, solve_scenario

FACTOR = np.tril(np.ones((3, 3))) / 2 + np.eye(3) / 2


def cover(rows=3, scenarios=None, **parts):
    """The cheapest x with ξⱼ ≤ xⱼ for the first few j."""
    below = ccopt.LinearRows(lambda xi: (-np.eye(3)[:rows], -xi[:, :rows]))
    if scenarios is None:
        scenarios = ccopt.Gaussian.from_factor(np.zeros(rows), FACTOR[:rows, :rows])
    chance = ccopt.ChanceConstraint(below, scenarios)
    return ccopt.Problem(ccopt.Quadratic([1.0, 2.0, 0.5]), chance, bounds=(1.5, 9), **parts)


@pytest.mark.parametrize("method", [ccopt.solve, solve_cvar, solve_scenario])
def test_validation_can_be_left_to_the_caller(method):
    checked, unchecked = (method(cover(), samples=2000, validate=flag) for flag in (True, False))
    assert np.array_equal(checked.x, unchecked.x)
    assert unchecked.success and unchecked.validation is None
    assert "not been validated" in unchecked.message


@pytest.mark.parametrize("stop_at", [None, 1, 4])
def test_a_warm_start_from_fewer_rows_reaches_the_same_answer(stop_at):
    seen = []
    first = ccopt.solve(cover(2), callback=lambda it: seen.append(it) or len(seen) == stop_at)
    assert first.status == ("stopped" if stop_at else "solved")
    larger = cover(3, constraints=LinearConstraint([[1, -1, 0]], ub=0.1))
    cold, warm = ccopt.solve(larger), ccopt.solve(larger, warm_start=first)
    assert warm.success and warm.objective == pytest.approx(cold.objective, rel=2e-3)


def test_a_warm_start_saves_iterations_and_keeps_a_given_t():
    first = ccopt.solve(cover())
    again = ccopt.solve(cover(), warm_start=first)
    assert len(again.history) < len(ccopt.solve(cover(), first.x).history)
    assert ccopt.solve(cover(), t=-0.2, warm_start=first).chance[0].t == -0.2


def test_a_warm_start_of_another_problem_is_refused():
    first, problem = ccopt.solve(cover(), samples=500), cover()
    with pytest.raises(ValueError, match="warm_start has"):
        ccopt.solve(ccopt.Problem(problem.objective, problem.chance * 2), warm_start=first)
    with pytest.raises(TypeError, match="warm_start must be"):
        ccopt.solve(problem, warm_start=first.x)


def test_a_growing_factor_keeps_the_first_columns_of_every_block():
    def two_blocks(size):
        source = ccopt.Gaussian.from_factor(np.arange(size), FACTOR[:size, :size])
        rng = np.random.default_rng(1)
        return source, np.vstack([source(rng, 20_000), source(rng, 20_000)])

    source, sample = two_blocks(3)
    assert np.allclose(sample[:, :2], two_blocks(2)[1], rtol=0, atol=1e-12)
    assert np.cov(sample.T) == pytest.approx(source.covariance, abs=0.04)
    assert sample.mean(axis=0) == pytest.approx([0, 1, 2], abs=0.03)
    with pytest.raises(ValueError, match="factor has shape"):
        ccopt.Gaussian.from_factor([0, 0], FACTOR)


def test_given_parts_replace_the_seed():
    data = np.random.default_rng(0).normal(size=(3000, 3))
    record = ccopt.Recorded(data, block=5)
    fixed = ccopt.Recorded(data, block=5, parts=record.deal(4))
    for part, (dealt, given) in enumerate(zip(record.split(4), fixed.split(9), strict=True)):
        assert np.array_equal(dealt.data, given.data)
        assert np.array_equal(dealt.data, data[record.deal(4) == part])
    result = ccopt.solve(cover(3, fixed), seed=9)
    assert result.validation.probability == np.mean(
        (fixed.split().validation.data <= result.x).all(1)
    )
    assert (
        "split as given: 1,200 to fit, 900 more to tune, 900 to validate" in result.chance[0].data
    )


@pytest.mark.parametrize("parts", [[0, 1, 2], [0, 1, 1, 1], [0, 1, 2, 3], [0, 1, 2, 0.5]])
def test_bad_parts_are_refused(parts):
    with pytest.raises(ValueError, match="parts"):
        ccopt.Recorded(np.arange(4.0), parts=parts)


def test_declaring_affine_leaves_epsilon_alone():
    plain, declared = cover(3, [norm()] * 3), cover(3, [norm()] * 3)
    declared.chance[0].rows.affine = lambda x: (-x, np.eye(3))
    first, second = (ccopt.solve(p, samples=2000).chance[0].epsilon for p in (plain, declared))
    assert first == second
