"""Which fit is used, that a new one is an addition, and that improvements lose nothing."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import ccopt
from ccopt.baselines import solve_cvar, solve_mip, solve_scenario
from ccopt.driver import fits
from ccopt.driver.fit import Fit
from ccopt.sampled.build import Sample
from ccopt.sampled.convex import program_outcome
from ccopt.tuning import tune

BELOW = ccopt.LinearRows(lambda xi: (-np.eye(xi.shape[1]), -xi))  # ξ ≤ x


def cover(law, alpha=0.1, **parts):
    chance = ccopt.ChanceConstraint(BELOW, law, alpha)
    return ccopt.Problem(ccopt.Quadratic(np.ones(np.size(law.mean()))), chance, **parts)


@pytest.mark.parametrize(
    ("method", "problem", "name"),
    [
        (ccopt.solve, cover(stats.norm()), "sample"),
        (ccopt.solve, cover(stats.norm(), 1e-6), "importance sample"),
        (ccopt.solve, cover(stats.norm(np.zeros(20))), "allocation"),
        (ccopt.solve, cover(stats.poisson(3)), "sample MIP"),
        (solve_mip, cover(stats.norm()), "sample MIP"),
        (solve_cvar, cover(stats.norm()), "CVaR"),
        (solve_scenario, cover(stats.norm()), "scenario approach"),
    ],
)
def test_the_result_names_its_fit(method, problem, name):
    result = method(problem)
    assert result.success and result.fit == name


@dataclass(frozen=True, eq=False)
class WholeNumberFit(Fit):
    """One variable in whole numbers. The setting is the variable itself."""

    name = "whole number"

    def at(self, x):
        problem = Sample(self.run.problem, self.start, self.draws, self.run.smoothing).problem_at(x)
        return program_outcome(ccopt.Status.SOLVED, problem, x)

    def converge(self):
        return self.at(np.floor(np.median(self.draws.samples[0], axis=0)))

    def tune(self, first):
        def measure(outcome):
            return outcome.point.objective, self.judges(outcome.problem, outcome.point.x)

        def move(tried, estimates):
            return None if estimates[0].safe else self.at(tried[-1].point.x + 1)

        return tune(first, measure, move)[0].answer

    def check(self, tuned):
        return self.judge(tuned)


def test_a_new_fit_needs_only_its_place_in_the_list(monkeypatch):
    def make(run, start):
        return WholeNumberFit(run, start, run.draws)

    monkeypatch.setattr(fits, "FITS", (make, *fits.FITS))
    law = stats.norm(10, 3)
    result = ccopt.solve(cover(law))
    assert (result.status, result.fit) == ("solved", "whole number")
    assert result.x == np.ceil(law.isf(0.1))
    assert result.validation.probability == pytest.approx(law.cdf(result.x[0]), abs=2e-3)


@pytest.mark.parametrize("cause", ["time_limit", "stopped"])
def test_an_answer_is_not_given_up_for_an_improvement_that_is_cut_short(cause, monkeypatch):
    """A band around a skewed error, which is solved again with a narrower window."""
    law, alpha, now = stats.lognorm(0.4), 1e-6, [0.0]
    rows = ccopt.SmoothRows(lambda x, xi: (xi - x[0]) ** 2 - x[1] ** 2)
    chance = ccopt.ChanceConstraint(rows, law, alpha)
    problem = ccopt.Problem(ccopt.Quadratic([0, 1]), chance, bounds=(0, None))
    whole = ccopt.solve(problem, validate=False)

    def cut_short(record):
        last = record.number == len(whole.history)
        now[0] += 100 * (last and cause == "time_limit")
        return last and cause == "stopped"

    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    result = ccopt.solve(problem, callback=cut_short, options=ccopt.Options(time_limit=10))
    assert (result.status, result.point_kind) == (cause, "feasible")
    assert law.cdf(result.x[0] - result.x[1]) + law.sf(result.x.sum()) <= alpha
    assert result.objective == pytest.approx(whole.objective, rel=0.02)
