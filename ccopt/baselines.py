"""The scenario approach, the CVaR approximation and the sample MIP, for rows linear in x."""

import math
import numbers
from bisect import bisect_left
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike
from scipy.special import bdtr

from .driver.fit import Answer, Fit
from .driver.fits.exact import ExactFit
from .driver.report import conclude, report_refusal
from .driver.run import Run
from .driver.verdict import refuse
from .model.adapter import AdaptedRows
from .model.objectives import Quadratic
from .model.problem import ChanceConstraint, Problem
from .model.recorded import Recorded
from .result import Result
from .sampled.build import MOST_SAMPLES, Sample, Smoothing
from .sampled.convex import ConvexProgram
from .sl1qp.loop import Outcome
from .sl1qp.optimality import find_better_scale
from .sl1qp.options import Options
from .status import Status

__all__ = ["scenario_count", "solve_cvar", "solve_mip", "solve_scenario"]

CVAR_FAILURES = 200  # scenarios in the tail of CVaR's sample: enough for a stable mean
MIP_FAILURES = 50  # expected in the MIP's sample; with continuous scenarios each adds binaries
BASELINE_TOLERANCE = 1e-6  # an answer lies on its rows only to the accuracy of a QP


def scenario_count(
    variables: int, alpha: float, doubt: float = 1e-4, *, formula: bool = False
) -> int:
    """Scenarios after which the scenario approach misses 1 − α with probability at most `doubt`.

    This is the smallest N with BinomialCDF(variables − 1; N, α) ≤ doubt (Campi and Garatti).

    Args:
        variables: n, the number of decision variables.
        alpha: The allowed probability of failure, between 0 and 1.
        doubt: The accepted probability of an unlucky sample, between 0 and 1.
        formula: Give the larger closed form (2/α)(ln(1/doubt) + variables) instead.
    """
    if variables < 1 or not 0 < alpha < 1 or not 0 < doubt < 1:
        raise ValueError("variables must be at least 1, and alpha and doubt between 0 and 1")
    closed = math.ceil(2 / alpha * (math.log(1 / doubt) + variables))
    if formula:
        return closed
    return bisect_left(
        range(closed + 1), True, variables, key=lambda n: bdtr(variables - 1, n, alpha) <= doubt
    )


def solve_scenario(
    problem: Problem,
    *,
    samples: int | None = None,
    x0: ArrayLike | None = None,
    seed: int = 0,
    backend: str = "clarabel",
    options: Options | None = None,
    lazy: bool = True,
    validate: bool = True,
) -> Result:
    """Make every row hold in every sampled scenario, and validate the answer as `solve` does.

    Args:
        problem: What to solve. Its rows must be linear in x.
        samples: N, the scenarios to fit to. By default `scenario_count` of them.
        x0: A starting point, (n,). By default one near zero.
        seed: Fixes every random draw.
        backend: The QP solver, one of `ccopt.qp.installed_backends()`.
        options: Its time limit and its settings for QPs apply.
        lazy: Add rows as they are violated. If false, all go into one QP.
        validate: If false, validation is left to the caller, and `Result.validation` is None.
    """

    def size(chance: ChanceConstraint, variables: int, width: int) -> int:
        needed = scenario_count(variables, chance.alpha)
        record = chance.scenarios
        if isinstance(record, Recorded) and len(record) - len(record.split().validation) < needed:
            raise ValueError(
                f"the scenario approach needs {needed} rows to fit to, so about "
                f"{math.ceil(needed / 0.7)} recorded rows in all; there are {len(record)}"
            )
        return needed

    run = Run(problem, x0, size if samples is None else samples, seed, backend, options, "untuned")
    return _solve(run, cvar=False, lazy=lazy, validate=validate)


def solve_cvar(
    problem: Problem,
    *,
    samples: int | None = None,
    x0: ArrayLike | None = None,
    seed: int = 0,
    backend: str = "clarabel",
    options: Options | None = None,
    lazy: bool = True,
    validate: bool = True,
) -> Result:
    """Keep the mean of the largest row, over the worst α of the scenarios, at or below zero.

    Rows are divided by their spread at the starting point, unless `options.scale_rows` is
    off. The answer is validated as `solve` does.

    Args:
        problem: What to solve. Its rows must be linear in x.
        samples: N, the scenarios to fit to. By default 200/α.
        x0: A starting point, (n,). By default one near zero.
        seed: Fixes every random draw.
        backend: The QP solver, one of `ccopt.qp.installed_backends()`.
        options: Its `scale_rows`, its time limit and its settings for QPs apply.
        lazy: Add rows as they are violated. If false, all go into one QP.
        validate: If false, validation is left to the caller, and `Result.validation` is None.
    """

    def size(chance: ChanceConstraint, variables: int, width: int) -> int:
        return math.ceil(CVAR_FAILURES / chance.alpha)

    run = Run(problem, x0, size if samples is None else samples, seed, backend, options, "untuned")
    return _solve(run, cvar=True, lazy=lazy, validate=validate)


def solve_mip(
    problem: Problem,
    *,
    samples: int | None = None,
    sample_alpha: float | None = None,
    seed: int = 0,
    backend: str = "clarabel",
    options: Options | None = None,
    validate: bool = True,
) -> Result:
    """Choose the best scenarios to give up, by a mixed-integer LP, and validate as `solve` does.

    This finds the sample's global optimum. Its time grows fast with the number of different
    scenarios that may fail, so it suits discrete distributions and small samples.

    Args:
        problem: What to solve. Its rows must be linear in x, and its objective a `Quadratic`. A
            row with random coefficients may need bounds on its variables.
        samples: N, the scenarios to fit to. By default 50/α.
        sample_alpha: The share of the sample that may fail, from 0 to below 1. By default it is
            lowered from about α until the answer is safe on other scenarios.
        seed: Fixes every random draw.
        backend: The QP solver that finds the multipliers. HiGHS solves the program.
        options: Its time limit and its settings for QPs apply. Branch and bound has ten nodes for
            each of its `max_iterations`.
        validate: If false, validation is left to the caller, and `Result.validation` is None.
    """

    def size(chance: ChanceConstraint, variables: int, width: int) -> int:
        return min(math.ceil(MIP_FAILURES / chance.alpha), MOST_SAMPLES)

    share = sample_alpha
    if share is not None and not (isinstance(share, numbers.Real) and 0 <= share < 1):
        raise ValueError(f"sample_alpha must be at least 0 and below 1, not {share!r}")
    count = size if samples is None else samples
    run = Run(problem, None, count, seed, backend, options, "tuned" if share is None else "untuned")
    _require_linear(run.problem)
    if not isinstance(run.problem.objective, Quadratic):
        raise ValueError("the objective is not a Quadratic; use ccopt.solve")
    if refusal := refuse(run):
        return report_refusal(run, refusal)
    fit = ExactFit(run, run.start, run.draws)
    outcome = fit.tune(fit.converge()) if share is None else fit.select(share)
    answer = Answer(fit, outcome, outcome.point.objective, None, outcome.note, outcome.gap)
    return conclude(answer, outcome.status, validate=validate and outcome.used is not None)


def _require_linear(problem: Problem) -> None:
    for index, chance in enumerate(problem.chance):
        if not AdaptedRows(chance.rows).linear:
            raise ValueError(f"the rows of chance[{index}] are not linear in x; use ccopt.solve")
    for rows in problem._nonlinear:
        raise ValueError(f"{rows.name} is nonlinear; use ccopt.solve")


def _solve(run: Run, *, cvar: bool, lazy: bool, validate: bool) -> Result:
    _require_linear(run.problem)
    if run.problem.integrality.any():
        name = "solve_cvar" if cvar else "solve_scenario"
        raise ValueError(f"{name} takes no integer variables; use ccopt.solve or solve_mip")
    if refusal := refuse(run):
        return report_refusal(run, refusal)
    fit = _ConvexFit(run, run.start, run.draws, cvar, lazy)
    answer = fit.check(fit.converge())
    ended = answer.outcome.status
    return conclude(answer, ended, validate=validate and ended is Status.SOLVED)


@dataclass(frozen=True, eq=False)
class _ConvexFit(Fit[Outcome]):
    """The scenario approach or CVaR. Neither has a setting to tune."""

    cvar: bool
    lazy: bool

    row_tolerance = BASELINE_TOLERANCE

    @property
    def name(self) -> str:
        return "CVaR" if self.cvar else "scenario approach"

    def converge(self) -> Outcome:
        run, x, count = self.run, self.start.x, len(self.run.chance)
        smoothing = Smoothing([1.0] * count, [0.0] * count, run.options.scale_rows or not self.cvar)
        sampled = Sample(run.problem, self.start, self.draws, smoothing).problem_at(x)
        return ConvexProgram(sampled, run.solver, cvar=self.cvar, lazy=self.lazy).solve(x)

    def check(self, tuned: Outcome) -> Answer:
        """Solve again if the answer shows that the inferred scale was wrong."""
        run, sampled = self.run, tuned.problem
        point = sampled.evaluate(tuned.point.x) if run.problem.scale is None else None
        if point is not None and (scale := find_better_scale(sampled, point)) is not None:
            sampled = replace(sampled, scale=scale)
            tuned = ConvexProgram(sampled, run.solver, cvar=self.cvar, lazy=self.lazy).solve(
                point.x
            )
        return Answer(self, tuned, tuned.point.objective, None)
