"""The ordinary DC OPF, without errors. Every method starts from it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ccopt import Status

from ..budget import Budget
from ..formulations.cone import ConeSolution
from ..plan import Plan
from ..policy.participation import polished, shares_by_room
from ..policy.policy import Policy
from ..study import Study
from ..tolerances import GAP
from .cone_program import ConeProgram
from .one_way import one_way_lines
from .proofs import in_the_way, stranded_island

IGNORES_ERRORS = "the cheapest dispatch, ignoring any errors"


class Nominal(NamedTuple):
    """The plan without errors, what other programs can start from, and the plan's cost."""

    plan: Plan
    warm_start: ConeSolution | None
    cost: float | None = None


def solve_nominal(study: Study, budget: Budget, warm_start: ConeSolution | None = None) -> Nominal:
    """The cheapest dispatch, with each DC line running one way."""

    def cost(own: Study, plan: Plan) -> float:
        if plan.policy is None:
            return np.inf
        output = polished(own.moments, plan.policy, own.shares, plan.centre).output
        return own.grid.costs.at(output) + own.grid.fixed_cost

    plan, answer = _solve(study, budget, warm_start)
    plan = one_way_lines(study, plan, lambda own: _solve(own, budget, warm_start)[0], cost)
    return Nominal(plan, answer, None if plan.policy is None else cost(study, plan))


def _solve(
    study: Study, budget: Budget, warm_start: ConeSolution | None
) -> tuple[Plan, ConeSolution | None]:
    grid = study.grid
    if (proof := stranded_island(grid)) is not None:
        return Plan(status=Status.INFEASIBLE, message=proof), None
    answer = _without_errors(study.relaxation(), budget, warm_start)
    if answer is not None and not answer.obstacles and grid.bends:
        answer = _local_optimum(study, budget, answer, warm_start)
        if answer is not None and answer.obstacles:
            message = (
                "no dispatch was found that meets every limit even without errors, which does not "
                f"prove that there is none. {in_the_way(answer.obstacles)}"
            )
            plan = Plan(status=Status.LOCALLY_INFEASIBLE, message=message)
            return plan, replace(answer, proof=None)
    if answer is None:
        return budget.qp_failure(), None
    if answer.obstacles:
        words = f"no dispatch meets every limit even without errors. {in_the_way(answer.obstacles)}"
        return Plan(status=Status.INFEASIBLE, message=words), answer
    output = answer.policy.output
    policy = Policy(output, shares_by_room(grid, output.clip(grid.least, grid.most), study.shares))
    return replace(answer.plan, policy=policy, message=IGNORES_ERRORS), answer


def _without_errors(
    study: Study, budget: Budget, warm_start: ConeSolution | None
) -> ConeSolution | None:
    return ConeProgram(study, budget, warm_start, random=False).solve(0.0)


def _local_optimum(
    study: Study, budget: Budget, relaxed: ConeSolution, warm_start: ConeSolution | None
) -> ConeSolution | None:
    """With limits that bend: the better answer from two starts, unless the first meets its bound.

    A unit that stops hides what lowering its output would gain, so the second start has none stop.
    """
    first = _without_errors(study, budget, relaxed)
    if first is not None and first.cost <= relaxed.cost + 10 * GAP * abs(relaxed.cost):
        return first
    start = _without_errors(study.without_stops(), budget, warm_start)
    second = _without_errors(study, budget, start)
    return min(filter(None, [first, second]), key=lambda answer: answer.cost, default=None)
