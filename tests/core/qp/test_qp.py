from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import qpsolvers
import scipy.sparse as sp
from scipy.optimize import linprog

from ccopt.qp import Builder, QPSolution, QPSolver, QPStatistics

BACKENDS = ["clarabel", "osqp", "proxqp", "piqp", "highs", "daqp"]


@pytest.fixture(params=BACKENDS)
def solver(request):
    if request.param not in qpsolvers.available_solvers:
        pytest.skip(f"{request.param} is not installed")
    return QPSolver(request.param, fallback=False)


def nearest_point():
    """The point nearest to (3, 3, −2, 5, 0) with x₀ + x₁ ≤ 2, x₂ ≥ 0, x₃ ≤ 1 and x₄ = 4."""
    qp, free = Builder(), np.inf
    lb, ub = [-free, -free, 0, -free, -free], [free, free, free, 1, free]
    x = qp.add_variables(5, [-3, -3, 2, -5, 0], lb, ub)
    qp.hessian.put(x, x, 1.0)
    qp.inequalities.put(qp.inequalities.add_rows(2.0), x[:2], 1.0)
    qp.inequalities.put(qp.inequalities.add_rows(50.0), x[0], 1.0)
    qp.equalities.put(qp.equalities.add_rows(4.0), x[4], 1.0)
    return qp.build()


EXACT = QPSolution(*map(np.array, ([1.0, 1, 0, 1, 4], [-4.0], [2.0, 0], [0.0, 0, -2, 4, 0])))


def test_point_and_signs_of_the_multipliers(solver, capfd):
    found = solver.solve(nearest_point())
    for name in ("x", "y", "z", "z_box"):
        assert getattr(found, name) == pytest.approx(getattr(EXACT, name), abs=1e-5), name
    assert (solver.statistics.solves, solver.statistics.failures) == (1, 0)
    assert capfd.readouterr() == ("", "")


def test_linear_program_matches_linprog(solver):
    rng = np.random.default_rng(0)
    matrix, sides, cost = rng.normal(size=(12, 6)), rng.uniform(1, 2, 12), rng.normal(size=6)
    qp = Builder()
    x = qp.add_variables(6, cost, -1, 1)
    qp.inequalities.put_matrix(qp.inequalities.add_rows(sides), x, sp.csr_array(matrix))
    found, expected = solver.solve(qp.build()), linprog(cost, matrix, sides, bounds=(-1, 1))
    assert found.x == pytest.approx(expected.x, abs=1e-4)
    assert found.z == pytest.approx(-expected.ineqlin.marginals, abs=1e-4)


def test_empty_blocks_and_repeated_entries(solver):
    qp = Builder()
    x = qp.add_variables(2, [-4, 8])
    qp.hessian.put(x, x, 1.0)
    qp.hessian.put(x, x, 3.0)
    assert solver.solve(qp.build(unit=7.0)).x == pytest.approx([1, -2], abs=1e-5)


def test_infeasible_program_has_no_solution(solver):
    assert solver.solve(replace(nearest_point(), lb=np.array([5.0, 5, 0, 0, 0]))) is None
    assert solver.statistics.failures == 1


def test_unbounded_program_has_no_solution(solver):
    qp = Builder()
    x = qp.add_variables(2, [-1, 1], lb=0)
    qp.inequalities.put(qp.inequalities.add_rows(1.0), x[1], 1.0)
    assert solver.solve(qp.build()) is None


@pytest.mark.parametrize("name", ["q", "h", "b", "lb", "ub"])
def test_nan_never_reaches_a_back_end(name, monkeypatch):
    monkeypatch.setattr(qpsolvers, "solve_problem", lambda *_, **__: pytest.fail("was called"))
    qp = nearest_point()
    getattr(qp, name)[0] = np.nan
    assert QPSolver("proxqp").solve(qp) is None


def test_residuals_notice_each_kind_of_error():
    qp = nearest_point()
    assert qp.residuals(EXACT) == pytest.approx((0, 0, 0))
    assert qp.residuals(replace(EXACT, x=EXACT.x + 0.1))[0] > 0.01
    assert qp.residuals(replace(EXACT, y=-EXACT.y))[1] > 0.01
    inside = replace(EXACT, x=np.array([0.0, 0, 0, 1, 4]), z=np.array([3.0, 0]))
    primal, dual, gap = qp.residuals(inside)
    assert (primal, dual) == pytest.approx((0, 0))
    assert gap > 0.01


@pytest.mark.parametrize("fault", ["wrong", "nan", "raises"])
@pytest.mark.parametrize("backend", ["clarabel", "osqp"])
@pytest.mark.parametrize("fallback", [True, False])
def test_failure_is_counted_and_handed_on_if_allowed(fault, backend, fallback, monkeypatch):
    genuine = qpsolvers.solve_problem

    def faulty(problem, solver, **settings):
        answer = genuine(problem, solver=solver, **settings)
        if solver != backend:
            return answer
        if fault == "raises":
            raise qpsolvers.SolverError("broken")
        return replace(answer, x=answer.x + (0.1 if fault == "wrong" else np.nan))

    monkeypatch.setattr(qpsolvers, "solve_problem", faulty)
    solver = QPSolver(backend, fallback=fallback)
    found, counts = solver.solve(nearest_point()), solver.statistics
    assert (counts.solves, counts.failures, counts.fallbacks) == (1, 1, int(fallback))
    assert found.x == pytest.approx(EXACT.x, abs=1e-5) if fallback else found is None


def test_interrupt_caught_by_osqp_is_passed_on(monkeypatch):
    """OSQP handles Ctrl-C itself, and reports it only as a status."""
    genuine = qpsolvers.solve_problem

    def interrupted(problem, **settings):
        answer = genuine(problem, **settings)
        info = SimpleNamespace(status="interrupted", status_val=10, iter=1)
        return replace(answer, found=False, extras={"info": info})

    monkeypatch.setattr(qpsolvers, "solve_problem", interrupted)
    with pytest.raises(KeyboardInterrupt):
        QPSolver("osqp").solve(nearest_point())


def merit_order(size=400):
    rng, qp = np.random.default_rng(1), Builder()
    x = qp.add_variables(size, rng.uniform(1, 50, size), 0, 1)
    qp.hessian.put(x, x, 1.0)
    qp.equalities.put(qp.equalities.add_rows(size / 2), x, 1.0)
    qp.inequalities.put_matrix(qp.inequalities.add_rows(np.zeros(4)), x, rng.normal(size=(4, size)))
    rows = qp.inequalities.add_rows(np.zeros(20))
    qp.inequalities.put(rows, x[:40].reshape(2, -1), [[1.0], [-1.0]])
    return qp.build()


@pytest.mark.parametrize("wrong", [0, 5, 200])
def test_held_columns_do_not_change_the_answer(wrong):
    qp, widths = merit_order(), []
    full = QPSolver().solve(qp)
    guess = full.z_box * (np.abs(full.z_box) > 1e-4)
    guess[len(guess) - wrong :] *= -1
    solver = QPSolver(observer=lambda problem: widths.append(len(problem.q)))
    found = solver.solve(qp, guess)
    assert found.x == pytest.approx(full.x, abs=1e-4)
    assert max(qp.residuals(found)) < 1e-6
    assert solver.statistics.failures == 0
    assert wrong or max(widths) < len(qp.q) / 2


def test_nothing_is_solved_after_the_time_limit():
    solver = QPSolver(time_limit=0.0)
    assert solver.solve(nearest_point()) is None
    assert solver.expired
    assert solver.statistics == QPStatistics("clarabel")


def test_statistics_add_counts_and_keep_the_worst_residual():
    first = QPStatistics("osqp", 1, 2, 3, 4.0, 1e-7, 1e-9, 1e-8)
    second = QPStatistics("osqp", 1, 1, 1, 1.0, 1e-8, 1e-8, 1e-8)
    assert first + second == QPStatistics("osqp", 2, 3, 4, 5.0, 1e-7, 1e-8, 1e-8)


def test_unknown_back_end_gets_a_suggestion():
    with pytest.raises(ValueError, match="did you mean 'clarabel'"):
        QPSolver("Clarabell")


def raising(monkeypatch, error, wrapped=False):
    def solve_problem(*arguments, **settings):
        if wrapped:
            raise qpsolvers.ProblemError("could not build") from error
        raise error

    monkeypatch.setattr(qpsolvers, "solve_problem", solve_problem)


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("kind", [KeyboardInterrupt, SystemExit, MemoryError])
def test_what_must_stop_the_program_gets_through(kind, wrapped, monkeypatch):
    raising(monkeypatch, kind(), wrapped)
    with pytest.raises(kind):
        QPSolver().solve(nearest_point())


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("kind", [Exception, type("PanicException", (BaseException,), {})])
def test_a_back_ends_own_exception_is_a_failure(kind, wrapped, monkeypatch):
    raising(monkeypatch, kind(), wrapped)
    solver = QPSolver()
    try:
        raise MemoryError
    except MemoryError:  # the caller's own, which is not ours to raise again
        assert solver.solve(nearest_point()) is None
    assert solver.statistics.failures == 1


def test_refinements_bring_a_rough_answer_closer(solver):
    rough = replace(EXACT, x=EXACT.x + 1e-5, y=EXACT.y + 1e-5)
    closer = next(solver.refinements(nearest_point(), rough))
    assert closer.x == pytest.approx(EXACT.x, abs=1e-6)
    assert closer.y == pytest.approx(EXACT.y, abs=1e-6)
