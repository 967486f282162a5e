"""The reserve-interval formulation, under one factor and under one for each sign of Ω."""

import numpy as np
import pytest
from scipy.stats import norm

from ccopt_power import GaussianErrors, RecordedErrors, Settings
from ccopt_power.formulations.reserve import ReserveModel
from ccopt_power.policy.outcome import expected_cost
from ccopt_power.policy.policy import ONE_FACTOR, UP_DOWN, Policy
from ccopt_power.preparation import prepare
from tests.power import grids, oracle
from tests.power.grids import kneed, mesh

ERRORS = GaussianErrors([[90, 20], [20, 70]], [3, 5], mean=[4, -1])
TOTALS = norm(3, np.sqrt(200)).ppf((np.arange(200_000) + 0.5) / 200_000)  # a midpoint rule for Ω
OUTPUT = np.array([205.0, 58.0, 97.0])


@pytest.fixture(params=["one factor", "two"])
def policy(request):
    if request.param == "two":
        return Policy(OUTPUT, np.array([[0.6, 0.0, 0.4], [0.3, 0.45, 0.25]]), UP_DOWN)
    return Policy(OUTPUT, np.array([[0.3, 0.45, 0.25]]))


def mean_cost(grid, policy, totals):
    down, up = (
        np.outer(totals.clip(max=0), policy.share[0]),
        np.outer(totals.clip(min=0), policy.share[-1]),
    )
    return oracle.cost(grid, policy.output + down + up).mean()


@pytest.mark.parametrize(
    "share",
    [
        [[0.3, 0.45, 0.25]],
        [[1.2, -0.5, 0.3]],
        [[0.0, 0.0, 1.0]],
        [[0.0, 0.9, 0.1], [0.7, 0.0, 0.3]],
        [[1.5, -0.5, 0.0], [-0.4, 0.6, 0.8]],
    ],
)
@pytest.mark.parametrize("output", [OUTPUT, [200.0, 60.0, 100.0]], ids=["off", "on breakpoints"])
@pytest.mark.parametrize("recorded", [False, True])
def test_expected_cost_matches_numerical_integration(share, output, recorded):
    totals = np.random.default_rng(0).exponential(12, 1000) - 5 if recorded else TOTALS
    errors = RecordedErrors(totals, [3]) if recorded else ERRORS
    study = prepare(grids.case(kneed()), errors, Settings(method="nominal"))
    policy = Policy(np.array(output), np.array(share), UP_DOWN if len(share) > 1 else ONE_FACTOR)
    assert expected_cost(study.moments, policy) == pytest.approx(
        mean_cost(kneed(), policy, totals), abs=2e-3
    )


def reserve_model(grid, policy):
    study = prepare(grids.case(grid), ERRORS, Settings())
    model = ReserveModel(study, study.grid.branch_limits, policy.rule)
    return model, model.point(policy, np.array([[38.0, 29.0]]))


def differences(function, x, step=1e-4):
    return np.array([function(x + h) - function(x - h) for h in step * np.eye(len(x))]) / (2 * step)


@pytest.mark.parametrize(("grid", "error"), [(mesh(), 1e-3), (kneed(), 2.0)])
def test_reserve_cost_and_its_gradient(grid, error, policy):
    model, x = reserve_model(grid, policy)
    cost = model.problem.objective
    expected = mean_cost(grid, policy, TOTALS)
    assert -1e-3 < cost.value(x) - expected < error * len(policy.share) / 2  # chords lie above
    assert cost.gradient(x) == pytest.approx(differences(cost.value, x), abs=1e-6)


def test_reserve_hessian_is_convex_and_exact_in_the_outputs(policy):
    model, x = reserve_model(mesh(), policy)
    cost = model.problem.objective
    hessian = cost.hessian(x).toarray()
    assert np.linalg.eigvalsh(hessian).min() > -1e-12
    assert hessian[:6, :6] == pytest.approx(differences(cost.gradient, x)[:6, :6], abs=1e-8)


def test_reserve_rows_agree_with_their_jacobian_screen_and_spread(policy):
    model, x = reserve_model(kneed(), policy)
    chance = model.problem.chance[0]
    rows, xi = chance.rows, chance.scenarios(np.random.default_rng(0), 50_000)
    values = rows.values(x, xi)
    every = np.arange(values.shape[1])
    given = rows.jacobian(x, xi[np.full(len(every), 7)], every)
    expected = differences(lambda y: rows.values(y, xi[7:8])[0], x).T
    assert (given.left @ given.right).toarray() == pytest.approx(expected, abs=1e-7)
    np.testing.assert_allclose(rows.screen(xi).values(x, every[1::2]), values[:, 1::2], atol=1e-9)
    assert (rows.screen(xi).bound(x) >= values.max(axis=0) - 1e-9).all()
    if policy.rule is ONE_FACTOR:
        offset, matrix = rows.affine(x)
        np.testing.assert_allclose(offset + xi @ matrix.T, values, atol=1e-9)
        assert rows.spread(x, xi) == pytest.approx(values.std(axis=0), rel=0.02)


def test_policy_survives_the_change_of_variables(policy):
    model, x = reserve_model(kneed(), policy)
    assert model.policy(x).output == pytest.approx(policy.output)
    assert model.policy(x).share == pytest.approx(policy.share)
