"""States and held variables change a QP's size, and not its solution."""

import numpy as np
import pytest
import scipy.sparse as sp

from ccopt.qp import Builder, QPSolver, backends


def chain(as_states, cost_unit):
    """Sources feed a chain of resistors, and the potentials along it are limited."""
    count, rng, qp = 30, np.random.default_rng(0), Builder()
    system = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(count, count))
    sources = qp.add_variables(count, -cost_unit * rng.uniform(1, 2, count), 0.0, 1.0)
    qp.hessian.put(sources, sources, cost_unit)
    rows = qp.inequalities.add_rows(rng.uniform(20, 60, count))
    if as_states:
        qp.inequalities.put(rows, qp.add_states(system, sp.eye_array(count), sources), 1.0)
    else:
        qp.inequalities.put_matrix(rows, sources, np.linalg.inv(system.toarray()))
    return qp.build()


@pytest.mark.parametrize("cost_unit", [1.0, 1e4])
def test_states_stand_for_dense_rows_under_every_setting(cost_unit):
    dense, qp = QPSolver().solve(chain(False, cost_unit)), chain(True, cost_unit)
    assert dense.z.max() > 0.01 * cost_unit
    for settings in backends.settings_for(qp, "clarabel"):
        found = backends.call(qp, "clarabel", settings, 60)
        assert found.x[:30] == pytest.approx(dense.x, abs=1e-4)
        assert found.z == pytest.approx(dense.z, abs=1e-4 * cost_unit)


def test_a_right_guess_needs_one_solve_where_a_held_variable_would_pin_another():
    count, qp = 300, Builder()
    low = qp.add_variables(count, -0.01, 0.0, 1.0)
    high = qp.add_variables(count, -0.1, 0.0, 1.0)
    qp.inequalities.put(qp.inequalities.add_rows(np.zeros(count)), [low, high], [[1.0], [-1.0]])
    guess, solver = np.r_[np.linspace(1, 2, count), np.ones(count - 1), 0.0], QPSolver()
    assert solver.solve(qp.build(), guess).x == pytest.approx(1, abs=1e-6)
    assert solver.statistics.solves == 1


def test_a_wrong_guess_gives_way_to_the_whole_program_once_it_has_cost_as_much():
    count, qp, widths = 2000, Builder(), []
    x = qp.add_variables(count, -1.0, 0.0, 1.0)
    guess = np.r_[-np.ones(count // 2), np.zeros(count // 2)]
    solver = QPSolver(observer=lambda problem: widths.append(len(problem.q)))
    assert solver.solve(qp.build(), guess).x[x] == pytest.approx(1, abs=1e-6)
    assert widths[-1] == count and sum(widths[:-2]) < count


def test_the_conditioning_that_solved_one_program_is_tried_first_on_the_next(monkeypatch):
    call, tried = backends.call, []

    def only_if_penalised(qp, backend, settings, seconds):
        tried.append(settings.get("penalised", False))
        return call(qp, backend, settings, seconds) if tried[-1] else None

    monkeypatch.setattr(backends, "call", only_if_penalised)
    solver = QPSolver()
    assert solver.solve(chain(True, 1.0)) and solver.solve(chain(True, 2.0))
    assert tried == [False, True, True]
