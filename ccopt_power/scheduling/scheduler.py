"""A horizon and its errors in, a schedule out."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

from ..errors.stated import Uncertainty
from ..exceptions import InputError
from ..formulations.study import Study
from ..grid.horizon import Horizon
from ..grid.restate import with_a_flexible_unit
from ..io.equipment import at
from ..preparation import prepare
from ..results.dispatch import Dispatch
from ..results.schedule import Schedule
from ..results.schedule_tables import adequacy_table
from ..results.schedule_words import tie_notes, verdict
from ..settings import Settings
from ..solver import Clock, solve_study
from .decomposition import Decomposition


def solve_horizon(
    horizon: Horizon,
    errors: Sequence[Uncertainty | None],
    settings: Settings,
    progress: Callable[[str], object] | None = None,
    clock: Clock | None = None,
) -> Schedule:
    """The schedule of a horizon, given each period's errors."""
    clock, say = clock or Clock(), progress or (lambda words: None)
    with clock.phase("read"):
        studies: list[Study] = []
        for time, case, uncertainty in zip(horizon.times, horizon.cases, errors, strict=True):
            say(f"preparing the period {time}")
            # A fault of the first period is most likely one of all.
            with at(f"in the period {time}") if studies else nullcontext():
                movable = case if uncertainty is not None else with_a_flexible_unit(case)
                studies.append(
                    prepare(movable, uncertainty, settings, storage=horizon.storage.buses)
                )
        horizon = horizon.on([study.grid for study in studies])
    if horizon.ramps is not None and settings.signed_participation:
        raise InputError("signed participation does not go with ramp limits")
    words = [None if uncertainty is None else str(uncertainty) for uncertainty in errors]
    if horizon.tied:
        fields = Decomposition(horizon, studies, words, clock, say).solve()
    else:
        fields = _apart(horizon, studies, words, clock, say)
    periods: Sequence[Dispatch] = fields.get("periods", ())
    found = verdict(horizon, settings, periods)
    fields = found | fields if found["status"] == "solved" else fields | found
    for name in ("expected_cost", "nominal_cost") if periods else ():
        costs = [getattr(period, name) for period in periods]
        fields[name] = None if None in costs else float(horizon.weights @ costs)
    carriers = horizon.cases[0].carriers
    return Schedule(
        case=horizon.cases[0].name,
        method=settings.method,
        uncertainty=words[0] and words[0].partition(", for the period")[0],
        alpha=float(settings.alpha),
        seed=int(settings.seed),
        times=horizon.times,
        weights=tuple(horizon.weights.tolist()),
        adequacy=adequacy_table([study.grid.case for study in studies], horizon.storage),
        carriers=carriers if len(carriers) == len(horizon.cases[0].gen) else (),
        modelled=horizon.notes + tie_notes(horizon, settings),
        seconds=sum(clock.phases.values()),
        phases=clock.phases,
        **fields,
    )


def _apart(
    horizon: Horizon,
    studies: list[Study],
    words: list[str | None],
    clock: Clock,
    say: Callable[[str], object],
) -> dict[str, Any]:
    """The fields of a schedule whose periods nothing ties together."""
    periods = []
    for time, study, errors in zip(horizon.times, studies, words, strict=True):
        say(f"solving the period {time}")
        with clock.phase("periods"):
            periods.append(solve_study(study, errors, Clock()))
    return {"periods": tuple(periods)}
