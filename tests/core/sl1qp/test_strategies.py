"""Every back end with every pair of strategies, and what each strategy promises."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, strategies as st
from scipy import stats
from scipy.optimize import Bounds, brentq, minimize

import ccopt
from ccopt.driver.run import Run
from ccopt.qp import QPSolver, installed_backends
from ccopt.quantile import smooth_quantile
from ccopt.sampled.build import Sample, Smoothing
from ccopt.sl1qp.subproblem import Subproblem
from ccopt.strategies import (
    AllRows,
    CovarianceHessian,
    ObjectiveHessian,
    PaperHessian,
    ProjectedHessian,
    ThresholdRows,
    WorstRows,
)

HESSIANS = [CovarianceHessian, ProjectedHessian, PaperHessian, ObjectiveHessian]
LAZY = [WorstRows, ThresholdRows, AllRows]
BACKENDS = ["clarabel", "osqp", "proxqp"] + [
    pytest.param(name, marks=pytest.mark.skipif(name not in installed_backends(), reason="absent"))
    for name in ("piqp", "daqp", "highs")
]
COST, EPSILON = np.array([1.0, 2.0]), 0.8
XI = np.random.default_rng(0).standard_normal((205, 2))


def cover(scenarios):
    rows = ccopt.LinearRows(lambda xi: (-np.eye(2), -xi))
    return ccopt.Problem(ccopt.Quadratic(COST), ccopt.ChanceConstraint(rows, scenarios, 0.1))


@pytest.fixture(scope="module")
def optimum():
    """The sampled problem by direct search: for each x₂ − x₁, the smooth count fixes the level."""

    def cost(gap):
        def excess(level):
            u = np.clip((XI - level - [0, gap[0]]).max(axis=1) / EPSILON, -1, 1)
            return (0.5 - 15 / 16 * (u - 2 * u**3 / 3 + u**5 / 5)).mean() - 0.9

        return COST @ (brentq(excess, -20, 20) + np.array([0, gap[0]]))

    return minimize(cost, [-0.3], method="Nelder-Mead", tol=1e-9).fun


@pytest.mark.parametrize("lazy", LAZY)
@pytest.mark.parametrize("hessian", HESSIANS)
@pytest.mark.parametrize("backend", BACKENDS)
def test_every_combination_finds_the_known_answer(backend, hessian, lazy, optimum, capfd):
    options = ccopt.Options(hessian=hessian(), lazy=lazy(), fallback=False, scale_rows=False)
    result = ccopt.solve_sampled(cover(XI), epsilon=EPSILON, backend=backend, options=options)
    assert result.success, result.message
    assert result.objective == pytest.approx(optimum, rel=1e-3)
    assert (result.qp.backend, result.qp.fallbacks) == (backend, 0)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("lazy", LAZY)
@pytest.mark.parametrize("hessian", HESSIANS)
def test_every_pair_can_be_tuned_to_the_true_optimum(hessian, lazy):
    exact = minimize(
        COST.dot,
        [2, 2],
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: stats.norm.cdf(x).prod() - 0.9},
    )
    options = ccopt.Options(hessian=hessian(), lazy=lazy())
    result = ccopt.solve(cover(stats.norm([0, 0])), samples=1000, options=options)
    assert result.success, result.message
    assert result.objective == pytest.approx(exact.fun, rel=0.01)
    assert stats.norm.cdf(result.x).prod() >= 0.898


@pytest.mark.parametrize("guard", [False, True], ids=["plain", "guarded"])
@given(
    seed=st.integers(0, 10_000),
    variables=st.integers(1, 4),
    count=st.integers(2, 8),
    radius=st.sampled_from([0.03, 0.3, 3.0]),
    penalty=st.sampled_from([0.5, 5.0, 50.0]),
    lazy=st.sampled_from([WorstRows(tolerance=0), ThresholdRows()]),
    hessian=st.sampled_from(HESSIANS),
)
@pytest.mark.slow
def test_lazy_rows_give_the_step_of_all_rows(
    guard, seed, variables, count, radius, penalty, lazy, hessian
):
    """The objective is strictly convex, so the step is unique."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(count, variables))
    rows = ccopt.LinearRows(lambda xi: (matrix + 0.3 * xi[:, :, 1:], 2 + xi[:, :, 0]))
    problem = ccopt.Problem(
        ccopt.Quadratic(3 * rng.normal(size=variables), np.eye(variables)),
        ccopt.ChanceConstraint(rows, rng.normal(size=(60, count, variables + 1)), 0.2),
        bounds=Bounds(-4, 4),
        scale=np.ones(variables),
    )
    x = 0.3 * rng.normal(size=variables)
    options = ccopt.Options(hessian=hessian(), guard_rows=guard)
    run = Run(problem, x, None, 0, "clarabel", options, "unvalidated")
    sampled = Sample(problem, run.start, run.draws, Smoothing([0.7], [0.0], False)).problem_at(x)

    def step(state, rule):
        model = Subproblem(sampled, sampled.evaluate(x), state, replace(options, lazy=rule))
        return model.solve(radius, np.array([penalty]), QPSolver())

    cold = sampled.cold_start(radius)
    for state in (cold, step(cold, AllRows()).update_multipliers(cold)):
        found, full = step(state, lazy), step(state, AllRows())
        assert found.delta == pytest.approx(full.delta, abs=1e-3 * radius)
        assert found.violations == pytest.approx(full.violations, abs=1e-3 * radius)
        assert found.rows <= full.rows


@given(seed=st.integers(0, 10_000), hessian=st.sampled_from(HESSIANS[:3]))
def test_curvature_is_symmetric_and_positive_semidefinite(seed, hessian):
    rng = np.random.default_rng(seed)
    quantile = smooth_quantile(rng.normal(size=50), rng.uniform(0.02, 0.9), rng.uniform(0.05, 2))
    gradients = sp.csr_array(rng.normal(size=(len(quantile.window), 4)))
    matrix = hessian().curvature(quantile, gradients)
    assert matrix == pytest.approx(matrix.T, abs=1e-9)
    assert np.linalg.eigvalsh(matrix)[0] >= -1e-9


def test_worst_rows_adds_the_worst_along_each_axis_while_the_error_matters():
    excess = np.array([[3.0, 2.0, 0.0], [1.0, 0.5, 0.0], [0.0, 0.0, 0.0]])
    assert np.argwhere(WorstRows().missing(excess, 1.0)).tolist() == [[0, 0], [0, 1], [1, 0]]
    assert not WorstRows().missing(excess, 0.1).any()


def test_own_strategies_are_used(optimum):
    calls = set()

    class Own:
        def curvature(self, quantile, gradients):
            calls.add("curvature")
            return sp.eye_array(gradients.shape[1])

        def initial(self, values):
            calls.add("initial")
            return values > 0

        def missing(self, excess, error):
            calls.add("missing")
            return np.ones(excess.shape, dtype=bool)  # never empty, yet the search must end

    options = ccopt.Options(hessian=Own(), lazy=Own(), scale_rows=False)
    result = ccopt.solve_sampled(cover(XI), epsilon=EPSILON, options=options)
    assert result.objective == pytest.approx(optimum, rel=1e-3)
    assert calls == {"curvature", "initial", "missing"}


@pytest.mark.parametrize("given", [{"hessian": PaperHessian}, {"lazy": "all"}])
def test_class_or_name_is_not_a_strategy(given):
    with pytest.raises(TypeError, match="strategy object"):
        ccopt.Options(**given)
