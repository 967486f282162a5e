"""The keywords and flags that may get a failed schedule out of its trouble."""

import re
from collections.abc import Sequence
from dataclasses import replace

from .. import columns as col
from ..budget import Budget
from ..errors.stated import Uncertainty
from ..grid.case import in_service
from ..grid.horizon import Horizon
from ..results.schedule import Schedule
from ..settings import Settings
from .scheduler import solve_horizon

_COMMIT = "No unit can be switched off; commit (--commit) chooses which units run"
_COMMITTABLE = "No unit can be switched off; with committable=True, the schedule chooses which run"
_RAMPS = (
    "Ramp limits are in the way; ramp_factor (--ramp-factor) multiplies them, and inf lifts them"
)
_ANY_GAP = 0.5  # any commitment shows that there is one


def with_advice(
    schedule: Schedule,
    horizon: Horizon,
    errors: Sequence[Uncertainty | None],
    settings: Settings,
    budget: Budget,
    *,
    of_pypsa: bool,
) -> Schedule:
    """The schedule, whose message names the way out if minimum outputs or ramps made it fail."""
    if schedule.success:
        return schedule
    sentences = [schedule.message]
    least = (case.gen[in_service(case, "gen"), col.PMIN] for case in horizon.cases)
    if (
        "minimum" in schedule.message
        and not horizon.commitment
        and any((mw > 0).any() for mw in least)
    ):
        sentences.append(_COMMITTABLE if of_pypsa else _COMMIT)
    if re.search(r"\bthe ramp (up|down) of ", schedule.message):
        sentences.append(_RAMPS)
    elif not budget.expired and (again := _settings_without_ramps(schedule, settings)) is not None:
        # A line or a store may be named that is only overdrawn because a unit is too slow.
        part = budget.part(lambda words: budget.progress(f"trying without ramp limits: {words}"))
        with budget.phase("advice"):
            if solve_horizon(replace(horizon, ramps=None), errors, again, part, _ANY_GAP).success:
                sentences.append(_RAMPS)
    phases = budget.phases
    return replace(
        schedule, message=". ".join(sentences), phases=phases, seconds=sum(phases.values())
    )


def _settings_without_ramps(schedule: Schedule, settings: Settings) -> Settings | None:
    """How to repeat the step that failed; or None if ramps played no part."""
    ramped = any(note.topic == "ramp_limits" for note in schedule.modelled)
    if not ramped or "whatever the other periods do" in schedule.message:
        return None
    if schedule.nominal_cost is None:  # it failed even without errors
        return Settings(**replace(settings, method="nominal", epsilon=None, t=None).used())
    return settings
