import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, minimize

import ccopt
from ccopt import strategies
from ccopt.quantile import smooth_quantile

ALPHA, EPSILON = 0.1, 0.3
XI = np.random.default_rng(0).normal(size=(401, 4))
MATRIX = np.array([[1.0, 0.3, 0.2], [0.2, 1.0, 0.4], [0.5, 0.1, 1.0], [-1.0, -1.0, -1.0]])
OBJECTIVE = ccopt.Quadratic([-3.0, -2.5, -2.0], 0.5 * np.eye(3))
LIMITS = np.array([2.0, 2.0, 2.0, 40.0])


def coefficients(xi, limits=LIMITS):
    return MATRIX + 0.15 * xi[:, :, None], limits + 0.2 * xi[:, ::-1]


def curved(x, xi):
    return ((x - 0.3 * xi[:, :3]) ** 2).sum(axis=1, keepdims=True) - 4


def curved_slope(x, xi):
    return 2 * (x - 0.3 * xi[:, :3])[:, None]


ROWS = {
    "linear": ccopt.LinearRows(coefficients),
    "certain": ccopt.LinearRows(lambda xi: (MATRIX, LIMITS + 0.3 * xi)),
    "curved": ccopt.SmoothRows(curved, curved_slope),
}


def problem(rows=ROWS["linear"], gap=0.3, cap=0.6, objective=OBJECTIVE):
    return ccopt.Problem(
        objective,
        ccopt.ChanceConstraint(rows, XI, ALPHA),
        LinearConstraint([[1.0, -1.0, 0.0]], -np.inf, gap),
        Bounds([-5, -5, cap], 5),
    )


def run(stated=None, options=None, **arguments):
    settings = ccopt.Options(**{"scale_rows": False, "tolerance": 1e-6, **(options or {})})
    return ccopt.solve_sampled(stated or problem(), epsilon=EPSILON, options=settings, **arguments)


def quantile(rows, x):
    return smooth_quantile(rows.values(x, XI).max(axis=1), ALPHA, EPSILON).value


@pytest.fixture(scope="module")
def base():
    return run()


@pytest.mark.parametrize("name", ROWS)
@pytest.mark.parametrize("x0", [None, [5.0, 5.0, 5.0]])
def test_matches_slsqp(name, x0):
    rows, stated = ROWS[name], problem(ROWS[name])
    chance = {"type": "ineq", "fun": lambda x: 0.1 - quantile(rows, x)}
    expected = minimize(
        OBJECTIVE.value,
        [0, 0, 1],
        method="SLSQP",
        bounds=stated.bounds,
        constraints=[chance, *stated.constraints],
        options={"ftol": 1e-10, "maxiter": 300},
    )
    found = run(stated, t=0.1, x0=x0)
    assert found.success
    assert found.objective == pytest.approx(expected.fun, abs=1e-4)
    assert found.x == pytest.approx(expected.x, abs=1e-2)
    assert found.chance[0].quantile == pytest.approx(quantile(rows, found.x), abs=1e-8)
    assert found.chance[0].quantile <= 0.1 + 1e-5
    assert found.validation is None


def test_multipliers_match_finite_differences():
    def at(t=0.0, gap=0.0, cap=0.0, limit=0.0):
        rows = ccopt.LinearRows(lambda xi: coefficients(xi, LIMITS + limit * np.eye(4)[1]))
        return run(problem(rows, gap - 0.2, cap + 1.0), t=t)

    def fall(name):
        return (at(**{name: -1e-3}).objective - at(**{name: 1e-3}).objective) / 2e-3

    found = at()
    assert found.constraint_multipliers[0][0] > 0.1 > -0.1 > found.bound_multipliers[2]
    assert found.chance[0].multiplier == pytest.approx(fall("t"), rel=0.02)
    assert found.chance[0].row_multipliers[1] == pytest.approx(fall("limit"), rel=0.02)
    assert found.constraint_multipliers[0][0] == pytest.approx(fall("gap"), rel=0.02)
    assert found.bound_multipliers == pytest.approx([0, 0, fall("cap")], rel=0.02, abs=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"hessian": strategies.ProjectedHessian()},
        {"hessian": strategies.PaperHessian()},
        {"hessian": strategies.ObjectiveHessian()},
        {"lazy": strategies.AllRows()},
        {"lazy": strategies.ThresholdRows()},
        {"lazy": strategies.WorstRows(0.0)},
        {"guard_rows": False},
        {"initial_radius": 1e-6},
        {"initial_radius": 1e4},
    ],
    ids=str,
)
def test_settings_do_not_change_the_answer(base, options):
    found = run(options=options)
    assert found.success
    assert found.objective == pytest.approx(base.objective, abs=1e-4)


@pytest.mark.parametrize("backend", ["osqp", "proxqp", "piqp", "highs", "daqp"])
def test_back_ends_agree(base, backend, capfd):
    if backend not in pytest.importorskip("qpsolvers").available_solvers:
        pytest.skip(f"{backend} is not installed")
    found = run(backend=backend)
    assert found.success
    assert found.objective == pytest.approx(base.objective, abs=1e-4)
    assert found.qp.backend == backend
    assert capfd.readouterr() == ("", "")


def test_paper_hessian_projects_the_full_second_derivative():
    found = smooth_quantile(XI[:, 0], ALPHA, EPSILON)
    values, vectors = np.linalg.eigh(found.hessian(np.eye(len(found.window))))
    gradients = XI[found.window, 1:]
    expected = gradients.T @ (vectors * values.clip(min=0)) @ vectors.T @ gradients
    given = strategies.PaperHessian().curvature(found, sp.csr_array(gradients))
    assert given == pytest.approx(expected)


class PlainRows:
    def values(self, x, xi):
        return MATRIX @ x - LIMITS - 0.3 * xi

    def jacobian(self, x, xi, rows):
        return MATRIX[rows]


class FactoredRows(PlainRows):
    def jacobian(self, x, xi, rows):
        return ccopt.Factored(sp.csr_array(2 * np.eye(4)[rows]), MATRIX / 2)


class ScreenedRows(PlainRows):
    def __init__(self):
        self.evaluated = set()

    def screen(self, xi):
        owner = self

        class Screen:
            def bound(self, x):
                return MATRIX @ x - LIMITS - 0.3 * xi.min(axis=0)

            def values(self, x, rows):
                owner.evaluated.update(rows.tolist())
                return owner.values(x, xi)[:, rows]

        return Screen()


def test_screening_and_factored_jacobians_do_not_change_the_answer():
    screened, expected = ScreenedRows(), run(problem(PlainRows()))
    listed = ccopt.LinearRows(lambda xi: ([sp.csr_array(MATRIX)] * len(xi), LIMITS + 0.3 * xi))
    for rows in (FactoredRows(), screened, ROWS["certain"], listed):
        found = run(problem(rows))
        assert found.objective == pytest.approx(expected.objective, abs=1e-5)
        assert found.x == pytest.approx(expected.x, abs=1e-3)
    assert screened.evaluated == {0, 1, 2}


def test_warm_start_saves_iterations(base):
    cold, warm = run(t=0.02), run(t=0.02, warm_start=base)
    assert warm.objective == pytest.approx(cold.objective, abs=1e-4)
    assert len(warm.history) < len(cold.history)
    assert len(run(warm_start=base).history) <= 2


def test_warm_start_keeps_the_meaning_of_t_with_scaled_rows():
    first = run(options={"scale_rows": True})
    again = run(options={"scale_rows": True}, warm_start=first)
    assert again.objective == pytest.approx(first.objective, abs=1e-4)


def test_callback_gets_every_record():
    seen, problems = [], []
    found = run(options={"on_qp": problems.append}, callback=seen.append)
    assert seen == list(found.history)
    assert [record.number for record in seen] == list(range(1, len(seen) + 1))
    assert seen[-1].x == pytest.approx(found.x, abs=1e-7)
    assert len(found.log().splitlines()) == len(seen) + 1
    assert len(problems) == found.qp.solves


def test_callback_can_stop():
    found = run(callback=lambda record: record.number == 2)
    assert (found.status, len(found.history), found.success) == ("stopped", 2, False)


def test_iteration_and_time_limits():
    found = run(options={"max_iterations": 2})
    assert (found.status, len(found.history)) == ("iteration_limit", 2)
    found = run(options={"time_limit": 1e-9}, x0=[0, 0, 1])
    assert (found.status, found.qp.solves) == ("time_limit", 0)


def test_slack_constraint_has_no_multiplier():
    found = run(problem(gap=9.0), t=100.0)
    assert found.x == pytest.approx([5, 5, 4], abs=1e-3)
    assert found.chance[0].multiplier == pytest.approx(0, abs=1e-6)


def test_statuses_tell_a_proof_from_a_failed_search():
    proved, suggested = run(problem(gap=-11.0)), run(problem(ROWS["curved"], cap=4.0))
    assert proved.status == "infeasible"
    assert "row 0 of constraints[0]" in proved.message
    assert suggested.status == "locally_infeasible"


def test_wrong_gradient_is_not_reported_as_solved():
    wrong = ccopt.SmoothObjective(OBJECTIVE.value, lambda x: -OBJECTIVE.gradient(x))
    assert run(problem(objective=wrong), x0=[0, 0, 0.7]).status == "stalled"


def test_failing_back_end_is_a_status(monkeypatch):
    def broken(*_, **__):
        raise RuntimeError

    monkeypatch.setattr("qpsolvers.solve_problem", broken)
    found = run(x0=[0, 0, 1])
    assert found.status == "qp_failed"
    assert found.qp.failures == found.qp.solves > 0


@pytest.mark.parametrize(
    "options", [{"max_iterations": 0}, {"shrink": 1}, {"time_limit": 0}, {"lazy": "all"}], ids=str
)
def test_bad_options_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        ccopt.Options(**options)
