"""Why a horizon has no schedule, and whether that is proved."""

from dataclasses import replace

import numpy as np

from ccopt import Status

from ..budget import Budget
from ..errors.flow_moments import FlowMoments
from ..formulations.margins import Margins
from ..formulations.multi_period import MultiPeriodSolution
from ..grid.grid import Grid
from ..grid.horizon import Horizon
from ..grid.restate import with_storage_as_units
from ..methods.multi_period import MultiPeriodQP
from ..methods.proofs import bound_cost, in_the_way
from ..plan import Plan
from ..study import Study

_NAMED = 3  # obstacles in a message
_BINDING = 1e-4  # MW of excess that one more MW in a sum would save; less is the QP's rounding


def explain_failure(
    horizon: Horizon, studies: list[Study], budget: Budget, least: MultiPeriodSolution | None
) -> Plan:
    """The failure of the QP without errors, whose answer exceeds its limits the `least`."""
    if least is None:
        return budget.qp_failure()
    if not least.proved and any(study.grid.bends for study in studies):
        proof = _solve(horizon, [study.relaxation() for study in studies], budget)
        least = proof if proof is not None and proof.obstacles else least
    # Errors that lean one way could make room that the forecast lacks.
    errors = (study.moments.errors for study in studies)
    centred = all(e.gaussian and not e.mean.any() for e in errors) and studies[0].alpha < 0.5
    proved = least.proved and (centred or studies[0].method.function is None)
    obstacles = _sums_at_fault(horizon, studies, budget, least) or least.obstacles
    verb = "meets" if least.proved else "was found that meets"
    message = f"no schedule {verb} every limit even without errors. {in_the_way(obstacles, _NAMED)}"
    return Plan(status=Status.INFEASIBLE if proved else Status.LOCALLY_INFEASIBLE, message=message)


def _solve(horizon: Horizon, studies: list[Study], budget: Budget) -> MultiPeriodSolution | None:
    return MultiPeriodQP(horizon, studies, budget).solve([Margins(study) for study in studies])


def _sums_at_fault(
    horizon: Horizon, studies: list[Study], budget: Budget, least: MultiPeriodSolution
) -> list[str]:
    """The sums that bind where least is exceeded, if every other limit can be met without them.

    That least excess may be on a line which is overloaded only to keep a sum.
    """
    binding = [
        f"the sum {each.name}, whose {('least', 'most')[int(price > 0)]} is "
        f"{each.upper if price > 0 else each.lower:,.8g}"
        for price, each in zip(least.sum_prices, horizon.sums, strict=True)
        if abs(price) * each.size > _BINDING
    ]
    if not binding:
        return []
    free = _solve(replace(horizon, sums=()), studies, budget)
    return [] if free is None or free.obstacles else binding


def out_of_reach(horizon: Horizon, study: Study, budget: Budget, period: int) -> str | None:
    """Why a period cannot meet its target even without ramps and sums, and with storage free to
    give or take its full power; or None if that is not proved."""
    if study.forecast is not None or not study.method.targeted:
        return None
    grid, count = study.grid, len(horizon.storage.names)
    # Outages are left out, which can only weaken the proof.
    case = with_storage_as_units(grid.case, horizon.storage, period)
    grid = Grid(case, grid.dc_model, network=grid.network)
    shares, added = np.zeros(len(grid.units)), (grid.units >= grid.own - count) & ~grid.is_line
    shares[~added] = study.shares
    study = replace(study, moments=FlowMoments(grid, study.moments.errors), shares=shares)
    return bound_cost(replace(study, start=None, offers=None), budget, None).proof
