"""A status is true from any start, under any scale, and where the rows are awkward."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import Bounds, LinearConstraint
from scipy.stats import norm

import ccopt
from benchmarks.robustness import crossing, runner

BELOW = ccopt.LinearRows(lambda xi: (-np.eye(xi.shape[1]), -xi))  # ξ ≤ x


@pytest.mark.slow
def test_a_slice_of_the_robustness_suite():
    """The suite allows a few answers to be more than 2% off, but none to be false."""
    quick = [run for run in crossing.RUNS[6::41] if run.family != "two_ways"]  # see test_focus
    found = list(runner.outcomes(quick))
    imperfect = [outcome for outcome in found if outcome.grade != "good"]
    assert [outcome.grade for outcome in imperfect] in ([], ["loose"]), list(map(str, imperfect))


def chain(scale=None):
    """Twelve springs in a row between two walls; joint 3 must clear a random level."""
    stretch = np.eye(12, 11) - np.eye(12, 11, -1)
    rows = ccopt.LinearRows(lambda xi: (-np.eye(11)[[3]], -xi))
    chance = ccopt.ChanceConstraint(rows, norm(2, 0.5))
    return ccopt.Problem(
        ccopt.Quadratic(np.zeros(11), 2 * stretch.T @ stretch), chance, scale=scale
    )


def tent(height):
    return np.interp(np.arange(1, 12), [0, 4, 12], [0, height, 0])


CHAIN_OPTIMUM = norm.ppf(0.95, 2, 0.5) ** 2 * (1 / 4 + 1 / 8)


@pytest.mark.parametrize("height", [2.0, 2.8224, 7.3])
def test_gradients_that_are_round_off_do_not_mislead(height):
    result = ccopt.solve(chain(), x0=tent(height), samples=4000)
    assert (result.status, result.stop_reason, result.point_kind) == (
        "solved",
        "converged",
        "optimal",
    )
    assert result.objective == pytest.approx(CHAIN_OPTIMUM, rel=2e-3)


@pytest.mark.parametrize(
    "scale",
    [np.full(11, 1e-13), np.r_[np.full(3, 1e-12), np.ones(8)], np.r_[1e7, np.ones(10)]],
    ids=["all tiny", "some tiny", "one huge"],
)
def test_a_wrong_scale_is_found_out(scale):
    result = ccopt.solve(chain(scale), x0=tent(5.0), samples=4000)
    assert result.success
    assert result.objective == pytest.approx(CHAIN_OPTIMUM, rel=2e-3)


def test_a_tiny_radius_is_not_taken_for_convergence():
    options = ccopt.Options(initial_radius=1e-8, max_radius=1e-7, max_iterations=40)
    result = ccopt.solve(chain(), x0=tent(3.5), samples=2000, options=options)
    assert not result.success or result.objective == pytest.approx(CHAIN_OPTIMUM, rel=5e-3)


def ellipse():
    """x₀² + 4x₁² = 9 as two rows, with P(ξ ≤ x₀) ≥ 0.9."""

    def rows(x, xi):
        level = np.full(len(xi), x[0] ** 2 + 4 * x[1] ** 2 - 9)
        return np.c_[level, xi - x[0], -level]

    def jacobian(x, xi):
        slope = np.array([2 * x[0], 8 * x[1]])
        return np.tile([slope, [-1, 0], -slope], (len(xi), 1, 1))

    chance = ccopt.ChanceConstraint(ccopt.SmoothRows(rows, jacobian), norm(), 0.1)
    return ccopt.Problem(ccopt.Quadratic([2, -1]), chance)


@pytest.mark.parametrize("x0", [[3.0, 0.1], [0.0, 1.5], [5.0, 5.0]])
def test_an_equality_given_as_two_rows(x0):
    result, edge = ccopt.solve(ellipse(), x0=x0, samples=4000), norm.ppf(0.9)
    assert result.success
    assert result.x == pytest.approx([edge, np.sqrt(9 - edge**2) / 2], abs=0.01)
    assert result.x**2 @ [1, 4] == pytest.approx(9, abs=1e-9)


def test_a_deterministic_inequality_holds_strictly():
    chance = ccopt.ChanceConstraint(BELOW, ccopt.Gaussian([0, 1e4 / 3], np.diag([1.0, 0.0])))
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic([1, 1]), chance), samples=2000)
    assert 0 <= result.x[1] - 1e4 / 3 < 1e-5
    assert ccopt.validate(chance, result.x).probability > 0.949


def plateau(load):
    """A strength that is flat near the origin, where the search begins."""
    rows = ccopt.SmoothRows(
        lambda x, xi: xi - (x.sum() - 3).clip(min=0) ** 2,
        lambda x, xi: np.full((len(xi), 1, 2), -2 * (x.sum() - 3).clip(min=0)),
    )
    chance = ccopt.ChanceConstraint(rows, norm(load, 1))
    return ccopt.Problem(ccopt.Quadratic([1, 2]), chance, bounds=Bounds(0, 9))


def test_other_starts_are_tried():
    assert ccopt.solve(plateau(9), x0=[1, 1], samples=2000).objective == pytest.approx(
        3 + np.sqrt(norm.ppf(0.95, 9)), rel=1e-3
    )
    alone = ccopt.solve(plateau(9), x0=[1, 1], samples=2000, options=ccopt.Options(restarts=0))
    assert alone.status == "locally_infeasible"


def test_apparent_infeasibility_advises_a_start():
    result = ccopt.solve(plateau(400), samples=2000)
    assert (result.status, result.point_kind) == ("locally_infeasible", "infeasible")
    assert "5 starting points" in result.message and "x0" in result.message


def test_the_only_safe_point_has_no_spread():
    mean, spread = np.array([1.01, 1.2, 1.06]), np.array([0.0, 0.3, 0.08])
    rows = ccopt.LinearRows(lambda xi: (-xi[:, None, :], [-101.0]))
    chance = ccopt.ChanceConstraint(rows, ccopt.Gaussian(mean, np.diag(spread**2)), 0.1)
    budget = LinearConstraint(np.ones(3), 100, 100)
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic(-mean), chance, budget, Bounds(0, np.inf)))
    assert result.success
    assert result.x == pytest.approx([100, 0, 0], abs=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fill", [np.nan, np.inf])
@pytest.mark.parametrize("x0", [None, [0.3], [30.0]])
def test_undefined_scenarios_are_failures(fill, x0):
    rows = ccopt.SmoothRows(
        lambda x, xi: np.where(x > xi, 1 - np.sqrt(x - xi), fill),
        lambda x, xi: (-0.5 / np.sqrt(x - xi))[:, :, None],
    )
    problem = ccopt.Problem(ccopt.Quadratic([1]), ccopt.ChanceConstraint(rows, stats.expon(), 0.1))
    result = ccopt.solve(problem, x0=x0, samples=4000)
    assert result.success
    assert result.x[0] == pytest.approx(1 + np.log(10), rel=5e-3)


def test_scenarios_that_are_always_undefined_use_up_the_risk():
    def rows(x, xi):
        return np.where(xi[:, 1:] < 0.2, np.nan, xi[:, :1] - x)

    smooth = ccopt.SmoothRows(rows, lambda x, xi: -np.ones((len(xi), 1, 1)))
    results = [
        ccopt.solve(
            ccopt.Problem(
                ccopt.Quadratic([1]),
                ccopt.ChanceConstraint(smooth, [norm(), stats.uniform()], alpha),
            ),
            samples=4000,
        )
        for alpha in (0.3, 0.15)
    ]
    assert results[0].x[0] == pytest.approx(norm.ppf(0.7 / 0.8), abs=0.03)
    assert [result.success for result in results] == [True, False]


def test_an_alpha_that_validation_cannot_confirm_is_refused_at_once():
    chance = ccopt.ChanceConstraint(BELOW, lambda rng, size: rng.gamma(2, size=size), 1e-8)
    result = ccopt.solve(ccopt.Problem(ccopt.Quadratic([1]), chance))
    assert (result.status, result.point_kind, result.history) == ("unconfirmed", "unknown", ())
    assert "5e-07" in result.message


@pytest.mark.parametrize(
    ("failures", "rows", "status"),
    [
        (0, 10, "unconfirmed"),  # 0.69 to 1
        (0, 40, "solved"),
        (5, 30, "unconfirmed"),  # 0.833, with 0.9 in its interval
        (10, 30, "target_missed"),
        (100, 1000, "solved"),
        (101, 1000, "unconfirmed"),  # under the target, however little
        (125, 1000, "target_missed"),
    ],
)
def test_a_short_record_confirms_only_what_it_can(failures, rows, status):
    record = ccopt.Recorded(np.arange(rows) < failures, block=1)
    assert ccopt.validate(ccopt.ChanceConstraint(BELOW, record, 0.1), [0.5]).verdict(0.1) == status


def test_drawing_stops_at_the_time_limit(monkeypatch):
    """On a clock that only the sampler advances, by a second for each million draws."""
    drawn = []

    def sampler(rng, size):
        drawn.append(size)
        return rng.exponential(size=size)

    monkeypatch.setattr("time.perf_counter", lambda: sum(drawn) / 1e6)
    problem = ccopt.Problem(ccopt.Quadratic([1]), ccopt.ChanceConstraint(BELOW, sampler, 1e-3))
    result = ccopt.solve(problem, options=ccopt.Options(time_limit=0.5))
    assert result.status == result.stop_reason == "time_limit"
    assert result.seconds < 2
