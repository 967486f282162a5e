import numpy as np
import pytest
from scipy.stats import norm

from ccopt_power import GaussianErrors, InputError, RecordedErrors, Settings, solve
from ccopt_power.costs import Costs
from ccopt_power.opf.assess import expected_cost
from ccopt_power.opf.exposure import Policy
from ccopt_power.opf.reserve import ReserveModel
from ccopt_power.solver import prepare
from tests.power import grids, oracle
from tests.power.grids import kneed, mesh, piecewise, polynomial, put

ERRORS = GaussianErrors([[90, 20], [20, 70]], [3, 5], mean=[4, -1])
TOTALS = norm(3, np.sqrt(200)).ppf((np.arange(200_000) + 0.5) / 200_000)  # a midpoint rule for Ω
POLICY = Policy(np.array([205.0, 58.0, 97.0]), np.array([0.3, 0.45, 0.25]))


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


@pytest.mark.parametrize("share", [[0.3, 0.45, 0.25], [1.2, -0.5, 0.3], [0.0, 0.0, 1.0]])
@pytest.mark.parametrize("recorded", [False, True])
def test_expected_cost_matches_numerical_integration(share, recorded):
    totals = np.random.default_rng(0).exponential(12, 1000) if recorded else TOTALS
    errors = RecordedErrors(totals, [3]) if recorded else ERRORS
    study = prepare(grids.case(kneed()), errors, Settings(method="nominal"))
    expected = oracle.cost(kneed(), POLICY.output + np.outer(totals, share)).mean()
    found = expected_cost(study.exposure, Policy(POLICY.output, np.array(share)))
    assert found == pytest.approx(expected, abs=2e-3)


def reserve_model(grid):
    model = ReserveModel(prepare(grids.case(grid), ERRORS, Settings()), np.arange(12))
    return model, model.point(POLICY, 38.0, 29.0)


def differences(function, x, step=1e-4):
    return np.array([function(x + h) - function(x - h) for h in step * np.eye(len(x))]) / (2 * step)


@pytest.mark.parametrize(("grid", "error"), [(mesh(), 1e-3), (kneed(), 1.0)])
def test_reserve_cost_and_its_gradient(grid, error):
    model, x = reserve_model(grid)
    cost = model.problem.objective
    expected = oracle.cost(grid, POLICY.output + np.outer(TOTALS, POLICY.share)).mean()
    assert cost.value(x) == pytest.approx(expected, abs=error)
    assert cost.gradient(x) == pytest.approx(differences(cost.value, x), abs=1e-6)


def test_reserve_hessian_is_convex_and_exact_in_the_outputs():
    model, x = reserve_model(mesh())
    cost = model.problem.objective
    hessian = cost.hessian(x).toarray()
    assert np.linalg.eigvalsh(hessian).min() > -1e-12
    assert hessian[:6, :6] == pytest.approx(differences(cost.gradient, x)[:6, :6], abs=1e-8)


def test_reserve_rows_agree_with_their_jacobian_screen_and_spread():
    model, x = reserve_model(kneed())
    chance = model.problem.chance[0]
    rows, xi = chance.rows, chance.scenarios(np.random.default_rng(0), 50_000)
    values = rows.values(x, xi)
    every = np.arange(values.shape[1])
    given = rows.jacobian(x, xi[np.full(len(every), 7)], every)
    expected = differences(lambda y: rows.values(y, xi[7:8])[0], x).T
    assert (given.left @ given.right).toarray() == pytest.approx(expected, abs=1e-7)
    offset, matrix = rows.affine(x)
    np.testing.assert_allclose(offset + xi @ matrix.T, values, atol=1e-9)
    np.testing.assert_allclose(rows.screen(xi).values(x, every[1::2]), values[:, 1::2], atol=1e-9)
    assert (rows.screen(xi).bound(x) >= values.max(axis=0) - 1e-9).all()
    assert rows.spread(x, xi) == pytest.approx(values.std(axis=0), rel=0.02)


def test_policy_survives_the_change_of_variables():
    model, x = reserve_model(kneed())
    assert model.policy(x).output == pytest.approx(POLICY.output)
    assert model.policy(x).share == pytest.approx(POLICY.share)
