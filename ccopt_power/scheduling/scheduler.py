"""A horizon and its errors in, a schedule out."""

from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np

from ..budget import Budget
from ..errors.stated import Uncertainty
from ..exceptions import InputError
from ..grid.horizon import Horizon
from ..grid.restate import with_a_flexible_unit
from ..io.equipment import at
from ..preparation import prepare
from ..results.commitment import commitment_costs, commitment_notes, with_status
from ..results.schedule import Schedule
from ..results.schedule_tables import adequacy_table
from ..results.ties import tie_notes
from ..results.verdict import judge_schedule
from ..settings import Settings
from ..solver import solve_study
from ..study import Study
from .candidate import Outcome
from .commitment.committed import Committed
from .commitment.rolling import window_length
from .decomposition import Decomposition


def solve_horizon(
    horizon: Horizon,
    errors: Sequence[Uncertainty | None],
    settings: Settings,
    budget: Budget,
    gap: float | None = None,
) -> Schedule:
    """The schedule of a horizon, given each period's errors. `gap` is that of a commitment."""
    with budget.phase("read"):
        studies: list[Study] = []
        for time, case, uncertainty in zip(horizon.times, horizon.cases, errors, strict=True):
            budget.progress(f"preparing the period {time}")
            # A fault of the first period is most likely one of all.
            with at(f"in the period {time}") if studies else nullcontext():
                movable = case if uncertainty is not None else with_a_flexible_unit(case)
                studies.append(
                    prepare(movable, uncertainty, settings, storage=horizon.storage.buses)
                )
        horizon = horizon.on([study.grid for study in studies])
    if horizon.ramps is not None and settings.signed_participation:
        raise InputError("signed participation does not go with ramp limits")
    outcome, stop = _solve(horizon, studies, budget, gap)
    periods, words = with_status(horizon, outcome.periods, outcome.status), studies[0].uncertainty
    verdict = judge_schedule(horizon.times, settings, periods, outcome.failure, stop)
    standby_cost, start_cost = commitment_costs(horizon, outcome.status if periods else None)
    carriers = horizon.cases[0].carriers
    return Schedule(
        case=horizon.cases[0].name,
        method=settings.method,
        uncertainty=words and words.partition(", for the period")[0],
        alpha=float(settings.alpha),
        seed=int(settings.seed),
        status=verdict.status,
        message=verdict.message,
        times=horizon.times,
        weights=tuple(horizon.weights.tolist()),
        periods=periods,
        expected_cost=_total(horizon, [period.expected_cost for period in periods], start_cost),
        nominal_cost=_total(horizon, outcome.nominal_costs, outcome.nominal_starts),
        standby_cost=standby_cost,
        start_cost=start_cost,
        mip_gap=outcome.gaps[0] if periods and outcome.gaps and outcome.gaps[0] < np.inf else None,
        sums=outcome.sums,
        adequacy=adequacy_table([study.grid.case for study in studies], horizon),
        carriers=carriers if len(carriers) == len(horizon.cases[0].gen) else (),
        modelled=horizon.notes
        + tie_notes(horizon, settings)
        + commitment_notes(horizon, outcome.gaps, window_length(horizon)),
        seconds=sum(budget.phases.values()),
        phases=budget.phases,
    )


def _solve(
    horizon: Horizon, studies: list[Study], budget: Budget, gap: float | None
) -> tuple[Outcome, str]:
    """The outcome, and what cut the search short, if anything did."""
    if not horizon.tied:
        return _solve_apart(horizon, studies, budget), ""
    search: Committed | Decomposition
    if horizon.commitment is None:
        search = Decomposition(horizon, studies, budget)
    else:
        search = Committed(horizon, studies, budget, gap)
    try:
        return search.solve(), "stopped at its time limit" * search.out_of_time
    except KeyboardInterrupt:
        if (outcome := search.salvage()) is None:
            raise
        return outcome, "was interrupted"


def _solve_apart(horizon: Horizon, studies: list[Study], budget: Budget) -> Outcome:
    """Periods that nothing ties together."""
    periods = []
    for time, study in zip(horizon.times, studies, strict=True):
        with budget.phase("periods", f"solving the period {time}"):
            periods.append(solve_study(study, budget.part()))
    return Outcome(tuple(periods), [period.nominal_cost for period in periods])


def _total(horizon: Horizon, costs: Sequence[float | None], starts: float | None) -> float | None:
    """The cost of the horizon, if each period has one."""
    if not costs or None in costs:
        return None
    return float(horizon.weights @ np.array(costs)) + (starts or 0.0)
