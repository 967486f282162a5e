"""Why a horizon has no schedule, and whether that is proved."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccopt import Status

from ..budget import OUT_OF_TIME, Budget
from ..errors.flow_moments import FlowMoments
from ..formulations.margins import Margins
from ..formulations.multi_period_solution import MultiPeriodSolution
from ..grid.grid import Grid
from ..grid.horizon import Horizon
from ..grid.restate import with_storage_as_units
from ..methods.multi_period import MultiPeriodQP
from ..methods.proofs import bound_cost, in_the_way
from ..plan import Plan
from ..study import Study

ANY_UNITS = "whichever units run"
NOT_FOUND = "no schedule was found, which does not prove that there is none. "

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
    message += _held_units(horizon, studies[0].grid, obstacles[0])
    return Plan(status=Status.INFEASIBLE if proved else Status.LOCALLY_INFEASIBLE, message=message)


def _held_units(horizon: Horizon, grid: Grid, obstacle: str) -> str:
    """A sentence on the units whose status is not free in an obstacle's period, if that matters."""
    rules, periods = horizon.commitment, _periods_in(horizon, obstacle)
    if rules is None or not periods:
        return ""
    least, most = rules.bounds()[:, periods[0]]
    held, word = (least > 0, "on") if "minimum" in obstacle else (most < 1, "off")
    names = [grid.label(row) for row in rules.rows[held]]
    if not names:
        lasting = (rules.least_times > 1).any() and "generators'" in obstacle
        return ". The least times up and down leave no better choice" * bool(lasting)
    listed = ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
    cause = (
        "A given status or limit"
        if np.isfinite(rules.given[periods[0], held]).any()
        else "The state before the first period"
    )
    return f". {cause} keeps {listed} {word} then"


def _periods_in(horizon: Horizon, words: str) -> list[int]:
    return [k for k, time in enumerate(horizon.times) if f"the period {time}," in words]


def explain_conflict(horizon: Horizon, grid: Grid) -> Plan | None:
    """The failure of a status that is given, or follows from the past, against a least time."""
    assert horizon.commitment is not None
    if (conflict := horizon.commitment.conflict()) is None:
        return None
    period, unit, cause = conflict
    label = grid.label(horizon.commitment.rows[unit])
    message = f"in the period {horizon.times[period]}, {label} {cause}"
    return Plan(status=Status.INFEASIBLE, message=message)


def unproved(horizon: Horizon, relaxed: Sequence[Study], budget: Budget, last: Plan | None) -> Plan:
    """The failure of a search for a commitment, from that of one which it tried.

    That proves nothing of the others, unless the period fails in its `relaxed` study too.
    """
    if last is None:
        message = (
            "the search for a commitment ended without one, which does not prove that there is none"
        )
        return (
            OUT_OF_TIME
            if budget.expired
            else Plan(status=Status.LOCALLY_INFEASIBLE, message=message)
        )
    for period in _periods_in(horizon, last.message)[:1]:
        study = relaxed[period]
        if np.isnan(study.shares).any() and (proof := out_of_reach(horizon, study, budget, period)):
            message = f"in the period {horizon.times[period]}, {ANY_UNITS}, {proof}"
            return Plan(status=Status.INFEASIBLE, message=message)
    cause = last.message.removeprefix(NOT_FOUND)
    message = f"{NOT_FOUND}With the best commitment tried, {cause[0].lower()}{cause[1:]}"
    return Plan(status=Status.LOCALLY_INFEASIBLE, message=message)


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
    off = np.insert(grid.off, len(grid.case.gen), np.zeros(count, dtype=bool))
    grid = Grid(case, grid.dc_model, network=grid.network, off=off)
    shares, added = np.zeros(len(grid.units)), (grid.units >= grid.own - count) & ~grid.is_line
    shares[~added] = study.shares
    study = replace(study, moments=FlowMoments(grid, study.moments.errors), shares=shares)
    return bound_cost(replace(study, start=None, offers=None), budget, None).proof
