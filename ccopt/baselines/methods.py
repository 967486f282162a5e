"""The scenario approach and the CVaR approximation."""

import math
from bisect import bisect_left

from numpy.typing import ArrayLike
from scipy.special import bdtr

from ..problem import ChanceConstraint, Problem
from ..recorded import Recorded
from ..result import Result
from ..run import Run, SampleSize
from ..sampling import Sample
from ..sl1qp.options import Options
from ..status import Status
from ..verdict import verdict
from .program import ConvexProgram


def scenario_count(
    variables: int, alpha: float, doubt: float = 1e-4, *, formula: bool = False
) -> int:
    """Scenarios after which the scenario approach misses 1 − α with probability at most `doubt`.

    This is the smallest N with BinomialCDF(variables − 1; N, α) ≤ doubt (Campi and Garatti), or
    with `formula`, the larger closed form (2/α)(ln(1/doubt) + variables).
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
) -> Result:
    """Make every row hold in each of `samples` scenarios, by default `scenario_count` of them.

    The answer is validated like that of `solve`. `lazy=False` puts all rows in one QP.
    """

    def size(chance: ChanceConstraint, variables: int, width: int) -> int:
        needed = scenario_count(variables, chance.alpha)
        record = chance.scenarios
        if (
            isinstance(record, Recorded)
            and len(record) - len(record.split(seed).validation) < needed
        ):
            raise ValueError(
                f"the scenario approach needs {needed} rows to fit to, so about "
                f"{math.ceil(needed / 0.7)} recorded rows in all; there are {len(record)}"
            )
        return needed

    return _solve(problem, x0, samples, size, seed, backend, options, False, lazy)


def solve_cvar(
    problem: Problem,
    *,
    samples: int | None = None,
    x0: ArrayLike | None = None,
    seed: int = 0,
    backend: str = "clarabel",
    options: Options | None = None,
    lazy: bool = True,
) -> Result:
    """Keep the mean of the largest row, over the worst α of the scenarios, at or below zero.

    Rows are divided by their spread at the starting point unless `options.scale_rows` is off.
    The default sample has 200 scenarios in that tail. The answer is validated like `solve`'s.
    """

    def size(chance: ChanceConstraint, variables: int, width: int) -> int:
        return math.ceil(200 / chance.alpha)

    return _solve(problem, x0, samples, size, seed, backend, options, True, lazy)


def _solve(
    problem: Problem,
    x0: ArrayLike | None,
    samples: int | None,
    size: SampleSize,
    seed: int,
    backend: str,
    options: Options | None,
    cvar: bool,
    lazy: bool,
) -> Result:
    options = options or Options()
    run = Run(problem, x0, size if samples is None else samples, seed, backend, options, "untuned")
    for index, chance in enumerate(problem.chance):
        if not getattr(chance.rows, "linear", False):
            raise ValueError(f"the rows of chance[{index}] are not linear in x; use ccopt.solve")
    if not run.start.feasible:
        return run.without_start()
    ones = [1.0] * len(problem.chance)
    sample = Sample(problem, run.start, run.samples)
    sampled = sample.problem_at(
        run.start.x, ones, [0.0] * len(ones), options.scale_rows or not cvar
    )
    answer = ConvexProgram(sampled, run.solver, cvar=cvar, lazy=lazy).solve(run.start.x)
    if answer.status is not Status.SOLVED:
        return run.result(answer.x, *verdict(answer.status, []))

    results = []
    for index in range(len(problem.chance)):
        found = run.validate(index, answer.x, sampled.tolerance(index, 1e-6))
        multipliers = sampled.gather(index, answer.row_duals)
        results.append(run.chance_result(index, validation=found, row_multipliers=multipliers))
    return run.result(answer.x, *verdict(Status.SOLVED, results), results, answer.duals)
