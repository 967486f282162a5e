"""From the nominal dispatch to the chosen method's plan."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ccopt import Status

from ..budget import Budget
from ..formulations.cone import ConeSolution
from ..plan import Plan
from ..policy.outcome import expected_cost
from ..study import Study
from .caps import curtail
from .choice import is_usable
from .expensive import solve_without_expensive_units
from .nominal import Nominal
from .one_way import one_way_lines
from .proofs import bound_cost, no_set_points


class Planned(NamedTuple):
    """A plan, the study that it is to be validated in, and what to compare its cost with."""

    study: Study
    plan: Plan
    nominal: Nominal
    lower_bound: float | None = None


def run_method(study: Study, budget: Budget, nominal: Nominal) -> Planned:
    """The method's plan, with each DC line running one way."""
    study, plan = curtail(study, nominal.plan)
    if study.method.function is None:
        return Planned(study, plan, nominal)

    def cost(own: Study, plan: Plan) -> float:
        if plan.policy is None or not is_usable(own, plan, budget):
            return np.inf
        return expected_cost(own.moments, plan.policy)

    plan, lower_bound = _solve(study, budget, nominal.warm_start)
    plan = one_way_lines(study, plan, lambda own: _solve(own, budget, nominal.warm_start)[0], cost)
    return Planned(study.under(plan.policy), plan, nominal, lower_bound)


def _solve(study: Study, budget: Budget, nominal: ConeSolution | None) -> tuple[Plan, float | None]:
    """The method's plan and the lower bound, unless the target is proved out of reach."""
    with budget.phase("bound", "bounding the cost"):
        bound = bound_cost(study, budget, nominal, by_headroom=not study.method.baseline)
    if bound.proof is not None:
        return Plan(status=Status.INFEASIBLE, message=bound.proof), None
    with budget.phase("solve"):
        # With limits that bend, the nominal answer has chosen among their pieces already.
        has_pieces = study.grid.bends and nominal is not None and not nominal.obstacles
        warm_start = nominal if has_pieces else bound.relaxation or nominal
        plan = solve_without_expensive_units(study, budget, warm_start)
    if (proof := no_set_points(study)) is not None:  # the attempt shows what is asked of the units
        return Plan(policy=plan.policy, status=Status.INFEASIBLE, message=proof), None
    return replace(plan, message="; ".join(filter(None, [plan.message, bound.remark]))), bound.cost
