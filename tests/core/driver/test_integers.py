"""Integer variables, against enumeration."""

import itertools
import time

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint, milp

import ccopt
from ccopt import baselines

ABOVE = ccopt.LinearRows(lambda xi: (-np.eye(xi.shape[1]), -xi))


def knapsack(count, seed=0, rows=1):
    """The problem, and the exact risk of any choices."""
    rng = np.random.default_rng(seed)
    mean = rng.uniform(3, 15, (rows, count))
    spread, room = mean * rng.uniform(0.1, 0.4, count), mean.sum(axis=1) / 2
    weights = ccopt.LinearRows(lambda xi: (xi.reshape(-1, rows, count), room))
    chance = ccopt.ChanceConstraint(weights, stats.norm(mean.ravel(), spread.ravel()), 0.05)
    value = ccopt.Quadratic(-mean.mean(axis=0) * rng.uniform(0.7, 1.3, count))

    def risk(x):
        return 1 - stats.norm.cdf(room, x @ mean.T, np.sqrt(x @ spread.T**2 + 1e-12)).prod(axis=-1)

    return ccopt.Problem(value, chance, bounds=(0, 1), integrality=1), risk


def stock(demand, cost=(3, 2), **others):
    chance = ccopt.ChanceConstraint(ABOVE, demand, 0.1)
    return ccopt.Problem(ccopt.Quadratic(cost), chance, **{"integrality": 1} | others)


@pytest.mark.parametrize("seed", range(3))
def test_a_knapsack_with_random_weights(seed):
    problem, risk = knapsack(10, seed)
    choices = np.array(list(itertools.product([0, 1], repeat=10)))
    best = min(map(problem.objective.value, choices[risk(choices) <= 0.05]))
    result = ccopt.solve(problem)
    assert result.success and set(result.x) == {0, 1} and risk(result.x) <= 0.05
    assert result.objective == pytest.approx(best, rel=0.005)
    assert result.fit == "sample MIP" and 0 <= result.mip_gap < 0.01 and "MIP gap" in str(result)


@pytest.mark.parametrize("law", [stats.gamma([4, 9]), stats.poisson([4, 9])])
@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("recorded", [False, True])
def test_whole_stocks(law, curved, recorded):
    cost = ccopt.Quadratic([3, 2], np.array([[2, 0.5], [0.5, 0.3]]) * curved)
    scenarios = law.rvs((20_000, 2), random_state=0) if recorded else law
    chance = ccopt.ChanceConstraint(ABOVE, scenarios, 0.1)
    result = ccopt.solve(ccopt.Problem(cost, chance, integrality=[1, 1]))
    levels = np.mgrid[:30, :30].reshape(2, -1).T
    best = min(map(cost.value, levels[law.cdf(levels).prod(axis=1) >= 0.9]))
    assert result.success and result.objective <= best + 1e-9
    assert law.cdf(result.x).prod() >= 0.9 - 0.004 * recorded
    assert (result.x == result.x.round()).all()


def test_the_smooth_solve_sets_the_other_variables():
    demand = stats.norm([10, 20, 30], [1, 2, 3])
    result = ccopt.solve(stock(demand, [3, 2, 1], integrality=[1, 0, 0]))
    first, share = np.meshgrid(np.arange(12, 16), np.linspace(0.01, 0.99, 999))
    left = 0.9 / stats.norm.cdf(first, 10)
    costs = 3 * first + 2 * stats.norm.ppf(left**share, 20, 2)
    costs += stats.norm.ppf(left ** (1 - share), 30, 3)
    assert result.success and result.x[0] == first.flat[costs.argmin()]
    assert result.objective == pytest.approx(costs.min(), rel=1e-3)
    assert result.history and result.mip_gap < 0.01
    assert result.chance[0].row_multipliers[1:] == pytest.approx([2, 1], rel=0.02)


def test_a_few_assets_out_of_many():
    """The row turns with the shares, so the smooth solve must settle them for each choice."""
    mean, sd, eye = np.linspace(0.1, 0.4, 5), np.array([1, 1.6, 1.1, 1.5, 1.3]), np.eye(5)
    loss = ccopt.LinearRows(lambda xi: (np.c_[0 * xi, -xi, -np.ones(len(xi))][:, None], [0]))
    rows = np.c_[np.r_[np.c_[-eye, eye], np.kron(np.eye(2), np.ones(5))], np.zeros(7)]
    problem = ccopt.Problem(
        ccopt.Quadratic(np.eye(11)[-1]),
        ccopt.ChanceConstraint(loss, stats.norm(mean, sd), 0.02),
        LinearConstraint(rows, [-np.inf] * 6 + [1], [0] * 5 + [2, 1]),
        [(0, 1)] * 10 + [(None, None)],
        integrality=np.arange(11) < 5,
    )
    pairs = itertools.combinations(eye, 2)
    shares = np.vstack([np.linspace(one, other, 500) for one, other in pairs])
    best = (stats.norm.isf(0.02) * np.sqrt(shares**2 @ sd**2) - shares @ mean).min()
    result = ccopt.solve(problem)
    assert result.success and result.objective == pytest.approx(best, rel=0.003)


def one_row(sign, law, limit, alpha, cost, **others):
    """sign·ξᵀx ≤ sign·limit, over whole x ≥ 0."""
    rows = ccopt.LinearRows(lambda xi: (sign * xi[:, None], [sign * limit]))
    chance = ccopt.ChanceConstraint(rows, law, alpha)
    return ccopt.Problem(cost, chance, bounds=(0, None), integrality=1, **others)


@pytest.mark.parametrize("budget", [np.inf, 89.8])
def test_tangents_from_a_sample_that_suits_another_point_hide_nothing(budget):
    law, price = stats.norm([5.9, 4.4, 3.4, 7.3], [2.5, 1.3, 1.1, 0.9]), [7.5, 4.8, 4.3, 8.5]
    within = LinearConstraint(price, ub=budget)
    result = ccopt.solve(one_row(-1, law, 50, 1e-3, ccopt.Quadratic(price), constraints=within))
    assert result.success and result.x.tolist() == [1, 1, 2, 8]  # by enumeration


@pytest.mark.parametrize("seed", [4, 10, 30])
def test_whole_numbers_of_items_at_a_small_alpha(seed):
    rng = np.random.default_rng(seed)
    mean = rng.uniform(3, 9, 4)
    spread, value = mean * rng.uniform(0.1, 0.35, 4), mean * rng.uniform(1, 1.5, 4)
    counts = np.indices([17] * 4).reshape(4, -1).T[1:]
    risks = stats.norm.sf(50, counts @ mean, np.linalg.norm(counts * spread, axis=1))
    result = ccopt.solve(one_row(1, stats.norm(mean, spread), 50, 1e-4, ccopt.Quadratic(-value)))
    assert result.success and -result.objective >= (counts @ value)[risks < 0.95e-4].max() - 1e-9


@pytest.mark.parametrize(
    ("law", "best"), [(stats.norm(-1), 15), (stats.cauchy(0.2, 0.08), 14)], ids=["far", "heavy"]
)
def test_a_poor_tangent_is_refuted_by_a_neighbour(law, best):
    assert law.sf(10 / best) < 0.05 < law.sf(10 / (best + 1)) * 1.06
    result = ccopt.solve(one_row(1, law, 10, 0.05, ccopt.Quadratic([-1])))
    assert result.success and best <= result.x[0] and law.sf(10 / result.x[0]) <= 0.05


@pytest.mark.slow
def test_whole_orders_from_suppliers_that_may_fail():
    rows = ccopt.LinearRows(lambda xi: (-xi[:, None, :4], -xi[:, 4:]))
    law = [stats.bernoulli([0.946, 0.929, 0.931, 0.932]), stats.norm(20)]
    cost, chance = (
        ccopt.Quadratic([1.99, 1.63, 1.67, 1.33]),
        ccopt.ChanceConstraint(rows, law, 0.02),
    )
    result = ccopt.solve(ccopt.Problem(cost, chance, bounds=(0, None), integrality=1))
    assert result.success and result.x.tolist() == [0, 11, 11, 11]  # by enumeration


def test_a_lump_that_is_given_up_limits_nothing():
    law = stats.bernoulli([0.04, 0.03])
    assert ccopt.solve(one_row(1, law, 10, 0.05, ccopt.Quadratic([-1, -1.2]))).status == "unbounded"
    curved = ccopt.Quadratic([-1, -1.2], 0.02 * np.eye(2))
    assert ccopt.solve(one_row(1, law, 10, 0.05, curved)).x.tolist() == [10, 60]


def test_a_big_m_that_hides_in_the_tolerance_for_integers():
    rows = ccopt.LinearRows(lambda xi: ([[0, 0, -1, -1]], -xi))
    problem = ccopt.Problem(
        ccopt.Quadratic([100, 30, 1, 3]),
        ccopt.ChanceConstraint(rows, stats.poisson(50), 0.05),
        LinearConstraint(np.c_[-1e8 * np.eye(2), np.eye(2)], ub=0),
        [(0, 1)] * 2 + [(0, None)] * 2,
        integrality=[1, 1, 0, 0],
    )
    result = ccopt.solve(problem)
    assert result.success and result.x.tolist() == [1, 0, stats.poisson.ppf(0.95, 50), 0]


def test_several_chance_constraints():
    laws, alphas = (stats.norm(10, 2), stats.expon(scale=3)), (0.01, 0.2)
    rows = [ccopt.LinearRows(lambda xi, k=k: (-np.eye(2)[[k]], -xi)) for k in range(2)]
    chance = list(map(ccopt.ChanceConstraint, rows, laws, alphas))
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic([1, 1]), chance, integrality=1))
    assert result.success and result.x.tolist() == [15, 5]


def test_a_rare_failure():
    chance = ccopt.ChanceConstraint(ABOVE, stats.expon(scale=3), 1e-6)
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic([1]), chance, integrality=1))
    assert result.success and result.x == np.ceil(3 * np.log(1e6))


@pytest.mark.parametrize(
    ("others", "status", "words"),
    [
        ({"constraints": LinearConstraint([2, 2], 31, 31)}, "infeasible", "no integers meet"),
        ({"bounds": [(0.2, 0.8), (0, 9)]}, "infeasible", "no integer lies within"),
        ({"bounds": [(0, 5.9), (0, 20)]}, "locally_infeasible", "safest point"),
        ({"cost": [1, -1]}, "unbounded", "without limit"),
    ],
)
def test_a_problem_without_an_optimum(others, status, words):
    result = ccopt.solve(stock(stats.norm([5, 9]), **others))
    assert result.status == status and words in result.message
    if status == "locally_infeasible":
        assert result.x[0] == 5 and result.validation.probability == pytest.approx(0.5, abs=0.02)


def test_a_time_limit_returns_the_best_safe_answer_so_far(monkeypatch):
    """The clock jumps past the limit while the first program with the risk is solved."""
    (problem, risk), programs, clock = knapsack(30, rows=3), [], time.perf_counter

    def solver(*given, **named):
        programs.append(milp(*given, **named))
        return programs[-1]

    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 2000 * (len(programs) > 1))
    result = ccopt.solve(problem, options=ccopt.Options(time_limit=1000, milp=solver))
    assert result.status == "time_limit" and result.point_kind == "feasible"
    assert set(result.x) == {0, 1} and risk(result.x) <= 0.05 and 0 < result.mip_gap < 0.3


def test_a_program_that_is_cut_short_leaves_a_safe_start():
    problem, start = knapsack(30, rows=3)[0], np.arange(30) < 8
    result = ccopt.solve(problem, start, options=ccopt.Options(time_limit=1e-3))
    assert result.status == "time_limit" and result.point_kind == "feasible"
    assert set(result.x) == {0, 1} and result.objective <= problem.objective.value(start)


def test_another_solver_can_take_the_programs():
    calls = []

    def solver(*given, **named):
        calls.append(named["integrality"].sum())
        return milp(*given, **named)

    problem = stock(stats.gamma([4, 9]))
    result = ccopt.solve(problem, options=ccopt.Options(milp=solver))
    assert result.success and min(calls) >= 2 and (result.x == ccopt.solve(problem).x).all()
    with pytest.raises(TypeError, match="milp must be a function"):
        ccopt.Options(milp="gurobi")


def test_the_same_seed_gives_the_same_answer():
    first, second = (ccopt.solve(knapsack(14, rows=2)[0], seed=3) for _ in range(2))
    assert (first.x == second.x).all() and first.mip_gap == second.mip_gap


def test_the_baseline_takes_integers():
    result = baselines.solve_mip(stock(stats.poisson([4, 9])))
    assert result.success and (result.x == result.x.round()).all()


LAW = stats.norm([5, 9])
SMOOTH = ccopt.ChanceConstraint(ccopt.SmoothRows(lambda x, xi: xi - x), LAW)


@pytest.mark.parametrize(
    ("words", "attempt"),
    [
        ("integrality has shape", lambda: ccopt.solve(stock(LAW, integrality=[1, 0, 1]))),
        (r"integrality\[1\] is 2: semi-continuous", lambda: stock(LAW, integrality=[0, 2])),
        (r"integrality\[0\] is 0.5", lambda: stock(LAW, integrality=[0.5, 1])),
        ("NonlinearConstraint", lambda: stock(LAW, constraints=NonlinearConstraint(sum, 0, 9))),
        ("SmoothRows", lambda: ccopt.Problem(ccopt.Quadratic([1, 1]), SMOOTH, integrality=1)),
        (
            "SmoothObjective",
            lambda: ccopt.Problem(ccopt.SmoothObjective(sum), stock(LAW).chance, integrality=1),
        ),
        ("t cannot be combined", lambda: ccopt.solve(stock(LAW), t=0)),
        ("solve_sampled", lambda: ccopt.solve_sampled(stock(LAW), epsilon=1, samples=99)),
        ("solve_cvar", lambda: baselines.solve_cvar(stock(LAW))),
        ("solve_scenario", lambda: baselines.solve_scenario(stock(LAW))),
    ],
)
def test_what_cannot_go_with_integers_is_named(words, attempt):
    with pytest.raises(ValueError, match=words):
        attempt()
