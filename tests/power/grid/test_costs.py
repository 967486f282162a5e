import numpy as np
import pytest

from ccopt_power import InputError, solve
from ccopt_power.grid.costs import Costs
from tests.power import grids, oracle
from tests.power.grids import mesh, piecewise, polynomial, put


def with_curve(curve):
    return put(mesh(), "gencost", 1, slice(None), curve)


@pytest.mark.parametrize(
    "curve",
    [
        polynomial(7),
        polynomial(3, 7),
        polynomial(0, 0, 0.1, 3, 7),
        piecewise((10, 5), (120, 900)),
        piecewise((0, 0), (40, 400), (80, 800), (120, 2000)),
        piecewise((-50, 100), (0, -20), (120, 2000)),
    ],
)
def test_curves_have_their_stated_values(curve):
    grid, outputs = with_curve(curve), np.random.default_rng(0).uniform(-80, 200, (30, 3))
    costs = Costs.of(grids.case(grid), np.arange(3))
    assert [costs.at(output) for output in outputs] == pytest.approx(oracle.cost(grid, outputs))


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        (polynomial(1e-3, 0.1, 3, 7), "above degree 2"),
        (polynomial(-0.1, 30, 0), "not convex"),
        (piecewise((0, 0), (60, 2000), (120, 3000)), "not convex.*60 MW"),
        (piecewise((0, 0), (60, 900), (50, 3000)), "must increase"),
    ],
)
def test_unsupported_curve_is_refused_with_its_row(curve, words):
    with pytest.raises(InputError, match=f"gencost row 2.*{words}"):
        solve(grids.case(with_curve(curve)), method="nominal")


def test_curve_of_a_unit_out_of_service_is_not_judged():
    grid = grids.add(mesh(), gen=grids.gen(3, 50, status=0), gencost=polynomial(-1, 0, 0))
    assert solve(grids.case(grid), method="nominal").success


def test_case_without_costs_is_refused():
    with pytest.raises(InputError, match="no gencost"):
        solve(grids.case(mesh() | {"gencost": None}), method="nominal")
