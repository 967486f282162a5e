"""The keywords and flags that may get a failed schedule out of its trouble."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from .. import columns as col
from ..errors.stated import Uncertainty
from ..grid.case import in_service
from ..grid.horizon import Horizon
from ..results.schedule import Schedule
from ..settings import Settings
from ..solver import Clock
from .scheduler import solve_horizon

_MINIMUM = "No unit can be switched off; zero_minimum (--zero-minimum) lets each go down to zero"
_RAMPS = (
    "Ramp limits are in the way; ramp_factor (--ramp-factor) multiplies them, and inf lifts them"
)


def with_advice(
    found: Schedule,
    horizon: Horizon,
    errors: Sequence[Uncertainty | None],
    settings: Settings,
    progress: Callable[[str], object] | None,
) -> Schedule:
    """The schedule, whose message names the way out if minimum outputs or ramps made it fail."""
    if found.success:
        return found
    sentences, clock = [found.message], Clock()
    least = (case.gen[in_service(case, "gen"), col.PMIN] for case in horizon.cases)
    if "minimum" in found.message and any((mw > 0).any() for mw in least):
        sentences.append(_MINIMUM)
    if re.search(r"\bthe ramp (up|down) of ", found.message):
        sentences.append(_RAMPS)
    elif (again := _settings_without_ramps(found, settings)) is not None:
        # A line or a store may be named that is only overdrawn because a unit is too slow.
        say = progress and (lambda words: progress(f"trying without ramp limits: {words}"))
        if solve_horizon(replace(horizon, ramps=None), errors, again, say, clock).success:
            sentences.append(_RAMPS)
    phases = dict(found.phases)
    for phase, seconds in clock.phases.items():
        phases[phase] = phases.get(phase, 0.0) + seconds
    return replace(found, message=". ".join(sentences), phases=phases, seconds=sum(phases.values()))


def _settings_without_ramps(found: Schedule, settings: Settings) -> Settings | None:
    """How to repeat the step that failed; or None if ramps played no part, or the time is up."""
    ramped = any(note.topic == "ramp_limits" for note in found.modelled)
    if not ramped or "whatever the other periods do" in found.message:
        return None
    if (options := settings.options) is not None and options.time_limit is not None:
        if (left := options.time_limit - found.seconds) <= 0:
            return None
        settings = replace(settings, options=replace(options, time_limit=left))
    if found.nominal_cost is None:  # it failed even without errors
        return Settings(**replace(settings, method="nominal", epsilon=None, t=None).used())
    return settings
