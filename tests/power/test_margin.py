import pytest

import ccopt_power as power
from ccopt_power import columns as col
from ccopt_power.opf import margin_qp
from tests.power import grids

GRIDS = {
    **{name: make() for name, make in grids.VARIANTS.items()},
    "zero reactance": grids.put(grids.mesh(), "branch", 2, col.BR_X, 0),
}


def both_forms(monkeypatch, *arguments, **settings):
    dense = power.solve(*arguments, **settings)
    monkeypatch.setattr(margin_qp, "_DENSE_WORK", 0)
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
