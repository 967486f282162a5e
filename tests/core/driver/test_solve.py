import ast
import importlib
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import Bounds, LinearConstraint, minimize
from scipy.stats import norm

import ccopt

BELOW = ccopt.LinearRows(lambda xi: (-np.eye(xi.shape[1]), -xi))  # ξ ≤ x
ROOT = Path(ccopt.__file__).parent.parent


def cover(scenarios=None, cost=(1.0,), alpha=0.05, **parts):
    """The cheapest x that is at least ξ."""
    chance = ccopt.ChanceConstraint(BELOW, norm() if scenarios is None else scenarios, alpha)
    return ccopt.Problem(ccopt.Quadratic(cost), chance, **parts)


@pytest.mark.parametrize(
    "distribution", [norm(3, 2), stats.expon(), stats.uniform(), stats.t(2), stats.lognorm(2)]
)
def test_one_row_gives_the_quantile(distribution):
    result = ccopt.solve(cover(distribution))
    found, true = result.validation, distribution.cdf(result.x[0])
    assert result.success
    assert 0.95 <= true <= 0.952
    assert found.probability == pytest.approx(true, abs=1e-3)
    assert max(found.upper - found.probability, found.probability - found.lower) <= 5e-4


def test_discrete_scenarios_give_the_step_that_meets_the_target():
    result = ccopt.solve(cover(stats.poisson(4)))
    assert result.success
    assert result.x[0] == pytest.approx(stats.poisson(4).ppf(0.95), abs=0.02)


def test_joint_risk_is_shared_as_in_the_exact_problem():
    cost, spread = np.array([1.0, 5.0, 0.2]), np.array([1.0, 2.0, 3.0])
    result = ccopt.solve(cover(norm(0, spread), cost))
    true = norm.cdf(result.x / spread).prod()
    same_risk = {"type": "ineq", "fun": lambda x: 100 * (norm.cdf(x / spread).prod() - true)}
    best = minimize(lambda x: cost @ x, 2.5 * spread, method="SLSQP", constraints=same_risk)
    assert result.success
    assert 0.95 <= true <= 0.952
    assert result.objective == pytest.approx(best.fun, rel=2e-3)


def test_portfolio_matches_its_cone_program():
    mean, spread = np.array([1.02, 1.08, 1.15]), np.array([0.02, 0.06, 0.15])
    rows = ccopt.LinearRows(lambda xi: (np.c_[-xi, np.ones(len(xi))][:, None], [0.0]))
    problem = ccopt.Problem(
        ccopt.Quadratic([0, 0, 0, -1.0]),
        ccopt.ChanceConstraint(rows, norm(mean, spread)),
        LinearConstraint([1, 1, 1, 0], 1, 1),
        Bounds([0, 0, 0, -np.inf], np.inf),
    )
    best = minimize(
        lambda w: norm.ppf(0.95) * np.linalg.norm(spread * w) - mean @ w,
        np.full(3, 1 / 3),
        method="SLSQP",
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(np.ones(3), 1, 1),
        tol=1e-12,
    )
    result = ccopt.solve(problem)
    assert result.success
    assert best.fun <= result.objective <= best.fun + 1e-3
    assert result.x[:3].sum() == pytest.approx(1, abs=1e-8)


def test_smooth_rows_and_objective():
    rows = ccopt.SmoothRows(lambda x, xi: xi * x**2 - 1, lambda x, xi: (2 * xi * x)[:, :, None])
    objective = ccopt.SmoothObjective(lambda x: np.exp(-x[0]), lambda x: -np.exp(-x))
    problem = ccopt.Problem(objective, ccopt.ChanceConstraint(rows, stats.expon()))
    result = ccopt.solve(problem, x0=[0.0])
    assert result.success
    assert 0.95 <= stats.expon.cdf(result.x[0] ** -2) <= 0.952


def test_each_of_several_constraints_meets_its_own_alpha():
    chances = [
        ccopt.ChanceConstraint(ccopt.LinearRows(lambda xi, row=row: (-row, -xi)), norm(), alpha)
        for row, alpha in zip(np.eye(2), (0.05, 0.2), strict=True)
    ]
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic([1.0, 3.0]), chances))
    assert result.success
    assert norm.cdf(result.x) == pytest.approx([0.951, 0.802], abs=2e-3)
    assert "probability[1]" in repr(result)


def test_row_without_spread_is_met_exactly():
    result = ccopt.solve(cover(ccopt.Gaussian([0, 7], np.diag([1.0, 0.0])), [1.0, 2.0]))
    assert result.success
    assert result.x[1] == pytest.approx(7, abs=1e-4)
    assert result.chance[0].row_multipliers == pytest.approx([1, 2], rel=1e-2)


@pytest.mark.parametrize(("size", "price"), [(1e-6, 1.0), (1e6, 1.0), (1.0, 1e-8), (1.0, 1e8)])
def test_units_do_not_matter(size, price):
    result = ccopt.solve(cover(norm(0, size), [price], 0.1))
    assert result.success
    assert 0.9 <= norm.cdf(result.x[0] / size) <= 0.904


def test_samples_grow_as_alpha_shrinks():
    wide, narrow = (ccopt.solve(cover(alpha=alpha)) for alpha in (0.1, 0.01))
    assert narrow.chance[0].samples > wide.chance[0].samples
    assert narrow.validation.samples > wide.validation.samples
    assert 0.99 <= norm.cdf(narrow.x[0]) <= 0.9905


def test_slack_constraint_costs_nothing():
    result = ccopt.solve(cover(bounds=Bounds(3, 9)))
    assert result.success
    assert result.x == pytest.approx([3])
    assert result.bound_multipliers == pytest.approx([-1], abs=1e-5)


def test_given_epsilon_and_t_are_kept_and_judged():
    result = ccopt.solve(cover(), samples=500, epsilon=0.2, t=1.0)
    chance = result.chance[0]
    assert (chance.samples, chance.epsilon, chance.t) == (500, 0.2, 1.0)
    assert (result.status, result.success) == ("target_missed", False)


@pytest.mark.parametrize(
    ("parts", "status"),
    [
        ({"bounds": Bounds(-1, 1)}, "locally_infeasible"),
        ({"bounds": Bounds(0, 1), "constraints": LinearConstraint([1], 2, 3)}, "infeasible"),
        ({"cost": [-1.0]}, "unbounded"),
    ],
)
def test_status_says_why_there_is_no_answer(parts, status):
    result = ccopt.solve(cover(**parts), samples=1000)
    assert (result.status, result.success) == (status, False)
    assert status in repr(result)


def test_callback_stops_the_whole_search():
    result = ccopt.solve(cover(), callback=lambda record: record.number == 1)
    assert (result.status, len(result.history)) == ("stopped", 1)


def test_time_limit_stops_the_whole_search():
    assert ccopt.solve(cover(), options=ccopt.Options(time_limit=1e-9)).status == "time_limit"


def test_seed_decides_the_answer():
    first, again, other = (ccopt.solve(cover(alpha=0.1), seed=seed) for seed in (5, 5, 6))
    assert first.x == again.x != other.x
    assert first.validation.probability == again.validation.probability


@pytest.mark.filterwarnings("error")
def test_callers_data_is_unchanged_and_nothing_is_printed(capfd):
    data = np.random.default_rng(0).normal(size=(3000, 2))
    arrays = data, cost, x0, matrix, lb = data, *np.ones((2, 2)), np.ones((1, 2)), np.zeros(2)
    copies = [array.copy() for array in arrays]
    limits = {"constraints": LinearConstraint(matrix, 3, 9), "bounds": Bounds(lb, 8)}
    assert ccopt.solve(cover(data, cost, **limits), x0).success
    assert all(map(np.array_equal, arrays, copies))
    assert all(array.flags.writeable for array in arrays)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"x0": [1, 2]}, "x0"),
        ({"x0": [np.nan]}, "x0"),
        ({"samples": 1}, "samples"),
        ({"seed": 0.5}, "seed"),
        ({"epsilon": 0}, "epsilon"),
        ({"t": [0, 0]}, "t has shape"),
        ({"backend": "none"}, "not installed"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        ccopt.solve(cover(), **arguments)


def test_reliability_given_as_alpha_warns():
    with pytest.warns(UserWarning, match="0.05 was probably meant"):
        cover(alpha=0.95)


def test_concave_objective_is_refused():
    with pytest.raises(ValueError, match="not convex"):
        ccopt.Quadratic([0, 0], [[1, 2], [2, 1]])


def outside_names(package):
    """Every dotted name that a package's source imports absolutely, or reads from `ccopt`."""
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Attribute) and re.fullmatch(r"[\w.]+", ast.unparse(node)):
                yield ast.unparse(node)


def is_public(name):
    owner = importlib.import_module("ccopt")
    for part in name.split(".")[1:]:
        if part.startswith("_") or part not in getattr(owner, "__all__", dir(owner)):
            return False
        owner = getattr(owner, part)
    return True


def test_core_never_imports_the_power_package():
    assert not [name for name in outside_names("ccopt") if name.startswith("ccopt_power")]


def test_power_package_uses_only_public_names_of_the_core():
    used = {name for name in outside_names("ccopt_power") if name.startswith("ccopt.")}
    assert "ccopt.Problem" in used
    assert not [name for name in used if not is_public(name)]


def test_names_in_advice_exist():
    text = (ROOT / "ccopt" / "driver" / "verdict.py").read_text(encoding="utf-8")
    assert not [name for name in re.findall(r"ccopt\.\w+", text) if not is_public(name)]
