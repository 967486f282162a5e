from dataclasses import replace

import numpy as np
import pytest

import ccopt
import ccopt_power as power
from benchmarks import bus_angles
from ccopt_power import columns as col
from ccopt_power.budget import Budget
from ccopt_power.methods.cone_program import ConeProgram
from ccopt_power.preparation import prepare
from ccopt_power.settings import Settings
from tests.power import grids

GRIDS = {
    **{name: make() for name, make in grids.VARIANTS.items()},
    "zero reactance": grids.put(grids.mesh(), "branch", 2, col.BR_X, 0),
}


def both_forms(monkeypatch, *arguments, **settings):
    dense = power.solve(*arguments, **settings)
    monkeypatch.setattr("ccopt_power.grid.dc.network._DENSE_WORK", 0)
    return dense, power.solve(*arguments, **settings)


@pytest.mark.parametrize("name", GRIDS)
def test_network_equations_give_the_nominal_cost_of_shift_factors(name, monkeypatch):
    dense, sparse = both_forms(monkeypatch, grids.case(GRIDS[name]), method="nominal")
    assert sparse.success
    assert sparse.expected_cost == pytest.approx(dense.expected_cost, rel=1e-7)


def test_network_equations_give_the_same_bound(monkeypatch):
    dense, sparse = both_forms(monkeypatch, "demo", power.RelativeErrors(0.05))
    assert sparse.lower_bound == pytest.approx(dense.lower_bound, rel=1e-7)
    assert sparse.premium == pytest.approx(dense.premium, rel=2e-3)


def test_unlimited_units_are_bounded_by_the_lines():
    def costs(limit):
        grid = grids.put(
            grids.put(grids.mesh(), "gen", [0, 1], col.PMAX, limit), "gen", [0, 1], col.PMIN, -limit
        )
        grid["gencost"][:2, col.COST] = 0
        found = power.solve(grids.case(grid), power.RelativeErrors(0.02))
        assert found.success
        return found.nominal_cost, found.expected_cost

    assert costs(float("inf")) == pytest.approx(costs(1e4), rel=1e-4)


@pytest.mark.parametrize("backend", ["clarabel", "osqp", "proxqp"])
@pytest.mark.slow
def test_a_back_ends_error_on_large_numbers_proves_no_infeasibility(backend):
    demo, errors, size = power.read_case("demo"), power.RelativeErrors(0.05, 0.1), 1000
    large = {name: getattr(demo, name).copy() for name in ("bus", "gen", "branch", "gencost")}
    large["bus"][:, [col.PD, col.GS]] *= size
    large["gen"][:, [col.PMIN, col.PMAX]] *= size
    large["branch"][:, col.RATE_A] *= size
    large["gencost"][:, [col.COST, col.COST + 1]] /= [size**2, size]
    found = power.solve(large | {"baseMVA": size * demo.base_mva}, errors, backend=backend)
    assert found.success, found.message
    assert found.premium == pytest.approx(power.solve(demo, errors).premium, rel=2e-3)


@pytest.mark.parametrize("name", ["case5_pjm", "case89_pegase", "case240_pserc", "case300_ieee"])
def test_nominal_cost_matches_the_bus_angle_form(name):
    tables = grids.pglib(name)
    found = power.solve(grids.case(tables), method="nominal")
    assert found.nominal_cost == pytest.approx(bus_angles.nominal_cost(100, **tables), rel=1e-7)


@pytest.mark.parametrize("name", ["plain", "mixed costs", "dispatchable load"])
@pytest.mark.parametrize("noise", [1e-6, 1e-3, 1.0])
def test_wrong_answers_only_weaken_the_bound(name, noise, monkeypatch):
    case, errors = grids.case(GRIDS[name]), power.RelativeErrors(0.03)
    study = prepare(case, errors, Settings())
    budget = Budget(study.settings)
    program = ConeProgram(study, budget, None, random=True, signed=True)
    right = program.solve(1.6)
    solve, rng = budget.solver.solve, np.random.default_rng(0)

    def spoiled(qp, pressure):
        found = solve(qp, pressure)
        x, y, z = (v + rng.normal(0, noise, len(v)) for v in (found.x, found.y, found.z))
        return replace(found, x=x, y=y, z=z.clip(min=0))

    monkeypatch.setattr(budget.solver, "solve", spoiled)
    for _ in range(5):
        answer = program._model(1.6, right.price).solve(budget.solver)
        assert answer.cost <= right.cost * (1 + 1e-8)
        assert noise < 1e-3 or not answer.accurate
        assert program._model(1.6, None).solve(budget.solver).cost < np.inf


def test_the_bound_asks_no_reserve_beyond_the_margin():
    """At α near a half, the 0.1 MW that is left upward is more than 0.0025 deviations."""
    grid = grids.put(grids.mesh(), "branch", slice(None), col.RATE_A, 0)
    grid["bus"][2, col.PD] += 249.9
    errors = power.GaussianErrors([[20.0**2]], [3])
    found = power.solve(grids.case(grid), errors, alpha=0.499, method="gaussian")
    assert found.status != "infeasible"
    assert found.lower_bound == pytest.approx(found.nominal_cost, rel=1e-6)


@pytest.mark.parametrize("method", ["quantile", "gaussian", "cvar", "scenario"])
def test_nothing_is_solved_or_judged_after_the_time_limit(method, monkeypatch):
    def progress(words):
        if words != "solving without errors" and words != "bounding the cost":
            monkeypatch.setattr(ccopt.qp.QPSolver, "expired", True)
            monkeypatch.setattr(ccopt.tuning, "Judge", None)
            steps.append(words)

    steps = []
    options = ccopt.Options(time_limit=1e3)
    found = power.solve(
        "demo", power.RelativeErrors(0.05), method=method, options=options, progress=progress
    )
    assert len(steps) <= 2
    assert "time limit" in found.message
