"""The translated rows, objective and constraints equal what CVXPY itself evaluates."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats

import ccopt
from ccopt.model.adapter import AdaptedRows, multiply_factors

cp = pytest.importorskip("cvxpy")
cc = pytest.importorskip("ccopt.cvx")

RNG = np.random.default_rng(0)
B, W = RNG.normal(size=(5, 3)), RNG.normal(size=(2, 3))
x, X, s = cp.Variable(3), cp.Variable((3, 2)), cp.Variable(nonneg=True)
r, R = cc.Random(stats.gamma([2, 5, 9])), cc.Random(stats.norm(1, 2), (2, 3))
u, p = cc.Random(stats.uniform()), cp.Parameter(3, value=np.array([2.0, -1.0, 0.5]))
ROWS = {
    "constant": lambda: [r - x, B @ x + u],
    "matrix": lambda: [R @ x - 1, R @ X, X @ R, x @ R.T, r @ X],
    "entries": lambda: [cp.multiply(R.T + 2, X - 1), cp.multiply(x + p, r)],
    "scalar": lambda: [u * x + s * r, u * s, (2 - u) * X / 4],
    "indexed": lambda: [r[::-1] @ x + R[1, 2] * s, R[:, [0, 2]] @ x[:2], r[[0, 0]] - x[1:]],
    "reshaped": lambda: [cp.reshape(R, (3, 2), order=o) - X for o in "CF"],
    "stacked": lambda: [cp.vstack([r, np.ones(3)]) @ x, cp.hstack([r @ x, u, s])],
    "factored": lambda: [(B @ r) @ (B @ x + 1), cp.multiply(B @ r, B @ x) + B @ x],
    "policy": lambda: [B @ (x * cp.sum(r) - r), -B @ (x * cp.sum(r) - r)],
    "summed": lambda: [cp.sum(cp.multiply(R, X.T), axis=0), cp.trace(R @ X), cp.diff(r - x)],
    "running": lambda: [cp.cumsum(r - x), *(cp.cumsum(R - X.T, axis=k) for k in (0, 1))],
    "kron": lambda: [cp.kron(R, X), cp.kron(X, R), cp.kron(W, R) - s, cp.outer(r, x)],
    "broadcast": lambda: [cp.multiply(R, cp.reshape(x, (1, 3), order="C")), R - s],
    "parameter": lambda: [cp.multiply(p, cp.multiply(r, x)), (p @ p) * r - cp.exp(p) + x],
    "sparse": lambda: [sp.csc_matrix(B) @ cp.multiply(r, x), cp.diag(r) @ x],
    "cancelled": lambda: [(r - r) @ x + u, 0 * r + x],
}


def both_ways(expressions):
    """The rows, a point with four scenarios, and the values there: ours, and CVXPY's."""
    chance = cc.prob([e <= 0 for e in expressions]) >= 0.9
    problem = cc.Problem(cp.Minimize(0), [chance])
    translation, rng = problem._translate(0), np.random.default_rng(1)
    chance, size = translation.problem.chance[0], len(translation.problem.objective.q)
    point, xi = rng.uniform(0.5, 2, size), chance.scenarios(rng, 4)
    for variable, value in zip(problem.variables(), translation.values(point), strict=True):
        variable.value = value
    randoms = {q.id: q for e in expressions for q in e.parameters() if isinstance(q, cc.Random)}
    expected = []
    for scenario in xi:
        for random in randoms.values():
            random.value = scenario[: random.size].reshape(random.shape)
            scenario = scenario[random.size :]
        expected.append(np.concatenate([np.ravel(e.value) for e in expressions]))
    rows = AdaptedRows(chance.rows)
    return rows, (point, xi), rows.values(point, xi), np.array(expected)


@pytest.mark.parametrize("name", ROWS)
def test_rows_agree_with_cvxpy(name):
    rows, (point, xi), found, expected = both_ways(ROWS[name]())
    rng, size = np.random.default_rng(1), len(point)
    assert np.allclose(found, expected)
    offset, matrix = rows.affine(point)
    assert np.allclose(offset + xi @ matrix.T, expected)
    screen, some = rows.screen(xi), np.arange(expected.shape[1])[::2]
    assert np.allclose(screen.values(point, some), expected[:, some])
    assert (screen.bound(point) >= expected.max(axis=0) - 1e-9).all()
    which, step = rng.integers(expected.shape[1], size=4), rng.normal(size=size)
    change = (rows.values(point + step, xi) - expected)[np.arange(4), which]
    assert np.allclose(multiply_factors(*rows.jacobian(point, xi, which)) @ step, change)


KINKS = {
    "abs": lambda: [cp.abs(r - x) - s, 2 * cp.abs(R @ x) + cp.abs(u), cp.abs(cp.pos(u - s))],
    "max": lambda: [cp.max(R - X.T), *(cp.max(R - X.T, axis=k) for k in (0, 1))],
    "maximum": lambda: [cp.maximum(r - x, u * s, 1), -cp.minimum(R, s), cp.neg(3 - r)],
    "min": lambda: [s - cp.min(cp.multiply(r, x)), -cp.min(R, axis=1, keepdims=True) / 3],
    "norms": lambda: [cp.norm1(r - x), cp.norm(R @ X, "inf"), cp.norm1(R - X.T, axis=0)],
    "nested": lambda: [cp.max(cp.cumsum(cp.abs(x - r)) - p), B**2 @ cp.pos(cp.abs(r - x) - 2)],
}


@pytest.mark.parametrize("name", KINKS)
def test_the_largest_piece_of_an_entry_is_its_value(name):
    for expression in KINKS[name]():
        for entry in {0, expression.size - 1}:
            row = cp.vec(expression, order="C")[entry] + x[0]
            found, expected = both_ways([row])[2:]
            assert np.allclose(found.max(axis=1), expected[:, 0])


def test_the_pieces_of_each_entry_stay_together():
    found, expected = both_ways([cp.abs(r - x), u - s])[2:]
    assert np.allclose(np.maximum.reduceat(found, [0, 2, 4, 6], axis=1), expected)


PAIR = np.random.default_rng(2).gamma(2, size=(50, 3)).cumsum(axis=1)
SQUARES = {
    "constant": lambda a, b: cp.sum_squares(x - a) + 3 * (b - s) ** 2,
    "policy": lambda a, b: np.arange(3) @ cp.square(x + X[:, 0] * cp.sum(a)) + a @ x,
    "feedback": lambda a, b: cp.sum_squares(B @ (X @ a[:2] + x - a) + b) / 5,
    "form": lambda a, b: cp.quad_form(cp.multiply(a, x) - b, B.T @ B) + b * cp.sum_squares(x),
    "divided": lambda a, b: cp.quad_over_lin(b * X + 1, 4) + cp.sum_squares(a) + cp.norm1(x),
}


@pytest.mark.parametrize("name", SQUARES)
def test_a_squared_random_costs_its_average_over_the_record(name):
    a, b = cc.Random(PAIR), cc.Random(PAIR[:, 1] ** 0.5)
    cost = SQUARES[name](a, b)
    fixed = [x == [1, -2, 3], X == W.T, s == 2]
    problem = cc.Problem(cp.Maximize(-cost), [*fixed, cc.prob(u <= cp.Variable()) >= 0.9])
    assert problem.solve(samples=200, t=0, validate=False).success
    costs = []
    for a.value, b.value in zip(PAIR, PAIR[:, 1] ** 0.5, strict=True):
        costs.append(cost.value)
    assert -problem.value == pytest.approx(np.mean(costs), rel=1e-5)


@pytest.mark.parametrize(
    ("scenarios", "shape", "square_of_sum"),
    [
        (stats.gamma(2, scale=3), (2, 2), 4 * 18 + 24**2),
        (stats.poisson(mu=3), 2, 6 + 36),
        (stats.uniform, 3, 0.25 + 1.5**2),
        ([stats.expon(), ccopt.Gaussian([1, 2], [[2, -1], [-1, 3]])], 3, 4 + 16),
        (stats.multivariate_t([1, 2], [[2, 1], [1, 2]], df=6), 2, 9 + 9),
        (lambda rng, size: rng.normal(size=(size, 1)) * [1, 2] + 1, 2, 9 + 4),
    ],
)
def test_the_variance_of_a_distribution_is_in_the_objective(scenarios, shape, square_of_sum):
    cost = cp.square(s * cp.sum(cc.Random(scenarios, shape)))
    problem = cc.Problem(cp.Minimize(cost), [s == 1, cc.prob(u <= cp.Variable()) >= 0.9])
    problem.solve(samples=200, t=0, validate=False)
    assert problem.value == pytest.approx(square_of_sum, rel=0.01 if callable(scenarios) else 1e-6)


def translated(*constraints, objective=0):
    return cc.Problem(cp.Minimize(objective), list(constraints))._translate(0).problem


def test_a_balancing_policy_has_two_entries_in_each_scenario_row():
    flows = np.random.default_rng(0).normal(size=(30, 20))
    output, share, error = cp.Variable(20), cp.Variable(20), cc.Random(stats.norm(), 20)
    chance = translated(
        cc.prob(flows @ (output + share * cp.sum(error) - error) <= 1) >= 0.9
    ).chance
    found = chance[0].rows.jacobian(np.zeros(40), np.ones((30, 20)), np.arange(30))
    assert isinstance(found, ccopt.Factored) and found.left.nnz == 60
    assert isinstance(chance[0].scenarios, ccopt.Gaussian)


def test_limits_on_single_variables_become_bounds():
    y = cp.Variable(3, bounds=[np.array([0, -np.inf, 1]), 9])
    problem = translated(2 * y <= [4, 30, 6], cc.prob(y >= r) >= 0.9)
    assert problem.bounds.lb.tolist() == [0, -np.inf, 1] and problem.bounds.ub.tolist() == [2, 9, 3]
    assert not any(constraint.A.shape[0] for constraint in problem.constraints)


def test_gaussians_join_into_one():
    pair = cc.Random(stats.multivariate_normal([1, 2], [[1, 0.5], [0.5, 1]]))
    source = translated(cc.prob(pair + cc.Random(stats.norm(3, 2)) <= s) >= 0.9).chance[0].scenarios
    assert np.allclose(source.covariance, [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 4]])


def test_records_pair_by_row_and_are_split_alike():
    data, parts = np.random.default_rng(0).normal(size=(1000, 2)), np.arange(1000) % 3
    first, second = cc.Random(data[:, 0]), cc.Random(ccopt.Recorded(data[:, 1], parts=parts))
    both, alone = cc.prob(first + second + u <= s) >= 0.9, cc.prob(first <= s) >= 0.9
    problem = translated(both, alone, objective=first * s)
    joint, single = (chance.scenarios for chance in problem.chance)
    draws = len(joint) // 1000
    assert np.array_equal(joint.data[:, :2], np.repeat(data, draws, axis=0)) and draws > 10
    assert 0.49 < joint.data[:, 2].mean() < 0.51
    assert np.array_equal(joint.parts, np.repeat(single.parts, draws))
    assert problem.objective.q == pytest.approx(data[parts < 2, 0].mean())


@pytest.mark.parametrize(
    ("scenarios", "mean"),
    [
        (stats.expon(scale=np.arange(1.0, 7).reshape(2, 3)), np.arange(1, 7).reshape(2, 3)),
        ([stats.poisson(3), stats.norm([1, 2])], [3, 1, 2]),
        (stats.multivariate_t([1, 2], df=3), [1, 2]),
        (stats.dirichlet([1, 3]), [0.25, 0.75]),
        (stats.gaussian_kde([1.0, 2.0, 6.0]), 3),
        (ccopt.Gaussian([4, 5], np.eye(2)), [4, 5]),
        (np.arange(12.0).reshape(2, 3, 2), np.arange(3, 9).reshape(3, 2)),
        (lambda rng, size: rng.uniform(0, [2, 4], (size, 2)), [1, 2]),
    ],
)
def test_a_random_has_its_scenarios_shape_and_its_mean_in_the_objective(scenarios, mean):
    random = cc.Random(scenarios)
    assert random.shape == np.shape(mean)
    y = cp.Variable(random.shape)
    problem = translated(cc.prob(y >= u) >= 0.9, objective=cp.sum(cp.multiply(random, y) + random))
    assert np.allclose(problem.objective.q, np.ravel(mean), rtol=0.005)
    assert problem.objective.constant == pytest.approx(np.sum(mean), rel=0.005)


HOLDS = cc.prob(x >= r) >= 0.9


@pytest.mark.parametrize(
    ("words", "attempt"),
    [
        ("is complex", lambda: translated(HOLDS, cp.Variable(complex=True) == 0)),
        ("semidefinite", lambda: translated(HOLDS, cp.Variable((2, 2), PSD=True) <= 1)),
        (r"constraints\[1\] is of the kind SOC", lambda: translated(HOLDS, cp.SOC(s, x))),
        (r"constraints\[1\] must be .* Pnorm", lambda: translated(HOLDS, cp.norm(x) <= 1)),
        ("objective must be .* exp", lambda: translated(HOLDS, objective=cp.exp(s) + s)),
        ("objective is not convex", lambda: translated(HOLDS, objective=-cp.norm1(x))),
        ("objective is not affine", lambda: translated(HOLDS, objective=cp.norm1(x - r))),
        ("objective is not affine", lambda: translated(HOLDS, objective=(s - u) ** 4)),
        ("objective is not affine", lambda: translated(HOLDS, objective=u * (s - u) ** 2)),
        ("objective is not affine", lambda: translated(HOLDS, objective=s * u**2)),
        ("objective is not affine", lambda: translated(HOLDS, objective=(u**2) ** 2)),
        ("no finite var", lambda: translated(HOLDS, objective=(s - cc.Random(stats.t(2))) ** 2)),
        ("no finite mean", lambda: translated(HOLDS, objective=cc.Random(stats.cauchy()) * s)),
        ("outside prob", lambda: translated(HOLDS, x >= r)),
        ("no prob", lambda: translated(x >= 0)),
        ("no variables", lambda: translated(cc.prob(u <= 1) >= 0.9)),
        ("a probability, not", lambda: translated(cc.prob(x >= r))),
        ("not bool", lambda: translated(HOLDS, True)),
        ("q has no value", lambda: translated(HOLDS, s <= cp.Parameter(name="q"))),
        ("not affine .* abs", lambda: cc.prob(cp.abs(r) >= x)),
        ("not affine .* abs", lambda: cc.prob(cp.abs(cp.abs(r) - 1) <= x)),
        ("not affine .* multiply", lambda: cc.prob(s * cp.abs(u) <= 1)),
        ("not affine .* exp", lambda: cc.prob(cp.exp(u) <= s)),
        ("not affine .* quad_over_lin", lambda: cc.prob(cp.sum_squares(x - r) <= 1)),
        ("its Random values", lambda: translated(cc.prob(cp.kron(cp.abs(R), -(W**2)) <= s) >= 0.9)),
        ("2ᵏ", lambda: translated(cc.prob(cp.norm1(cc.Random(stats.t(3), 40)) <= s) >= 0.9)),
        ("not affine .* multiply", lambda: cc.prob(u * (r @ x) <= 1)),
        ("not affine .* Div", lambda: cc.prob(x / u <= 1)),
        ("not convex", lambda: cc.prob((s + u) * x[0] <= 1)),
        ("not convex", lambda: cc.prob(u * cp.norm1(x) <= 1)),
        ("constraint 1 of prob is an equality", lambda: cc.prob(s >= u, x == r)),
        ("has real", lambda: cc.prob(cp.real(x) >= r)),
        ("no Random", lambda: cc.prob(x >= 0)),
        ("only prob", lambda: cc.prob(x >= r) <= 0.1),
        ("only prob", lambda: cc.prob(x >= r) == 0.9),
        ("cannot chain", lambda: 0.8 <= cc.prob(x >= r) <= 0.9),
        ("part of an expression", lambda: 1 - cc.prob(x >= r)),
        ("between 0 and 1, not 95", lambda: cc.prob(x >= r) >= 95),
        ("a number or a Parameter", lambda: cc.prob(x >= r) >= s),
        ("has 3 numbers", lambda: cc.Random(stats.gamma([2, 5, 9]), 2)),
        (r"has shape \(2, 3\)", lambda: cc.Random(np.ones((9, 2, 3)), (3, 2))),
        (
            "paired row by row",
            lambda: translated(cc.prob(cc.Random(B[:, 0]) + cc.Random(B[0]) <= s) >= 0.9),
        ),
    ],
)
def test_what_is_not_supported_is_refused_by_name(words, attempt):
    with pytest.raises((ValueError, TypeError), match=words):
        attempt()
