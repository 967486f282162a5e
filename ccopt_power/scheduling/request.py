"""Many periods: a network, or a case with a profile or a history, in; a validated schedule out."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..budget import Budget
from ..errors.history import History
from ..errors.pairing import column_key
from ..errors.period import Period
from ..errors.profile import Profile
from ..errors.stated import Uncertainty, on_case
from ..errors.timetable import Timetable
from ..exceptions import InputError
from ..grid.case import Case
from ..grid.horizon import Horizon, Storage
from ..grid.ramps import case_ramps
from ..grid.restate import without_minimum
from ..io.cases import load, named, naming, read_case
from ..io.pypsa_horizon import read_horizon
from ..io.pypsa_net import is_pypsa
from ..io.reading import Reading
from ..io.status import read_status
from ..io.storage import read_storage
from ..io.units import read_units
from ..notes import Note
from ..ranges import check
from ..results.schedule import Schedule
from ..settings import Settings, takes_settings, warn_of_ignored
from .advice import with_advice
from .commitment.rules import with_case_rules, with_given_status, without_forecast_plants
from .scheduler import solve_horizon

_RampFactor = Annotated[float, Field(ge=1e-9)]
_Gap = Annotated[float, Field(ge=0, lt=1, description="It is a share, such as 0.002")] | None


@takes_settings
def schedule(
    case: Any,
    uncertainty: Uncertainty | None = None,
    *,
    first: Any = None,
    last: Any = None,
    profile: Any = None,
    profile_columns: Mapping[str, str | Sequence[str]] | None = None,
    sites: Any = None,
    timezone: str | tzinfo | None = None,
    date_format: str | None = None,
    storage: Any = None,
    commit: bool = False,
    units: Any = None,
    commitment: Any = None,
    mip_gap: float | None = None,
    ramp_factor: float = 1.0,
    zero_minimum: bool = False,
    pooled: bool = False,
    curtail: bool = True,
    phase_shifts: bool | None = None,
    progress: Callable[[str], object] | None = None,
    **settings: Any,
) -> Schedule:
    """Find the cheapest schedule in which each period keeps all its limits with probability 1 − α.

    The periods are a PyPSA network's snapshots, the rows of `profile`, or those of a `History`.
    Bad input raises `InputError`; a target that is not met is a `status`.

    Args:
        case: A PyPSA network, or a grid in any form that `read_case` takes. It is not changed.
        uncertainty: The forecast errors, which apply to each period: relative ones to its own
            loads, and a `History` as `history.at(time)`. Only "nominal" does without them.
        first: The first period, as a snapshot's label or a time; by default the earliest. A
            `History` on its own needs both ends.
        last: The last period, which is included. A date stands for the end of that day.
        profile: MW of loads and plants by time: a file, a data frame, or a list of them. Its
            columns are named as those of forecasts are. "demo" is a made-up day for that case.
        profile_columns: For the profile, as `forecast_columns` in `History`.
        sites: For the profile, as in `History`. By default, those that `uncertainty` was read with.
        timezone: Likewise.
        date_format: Likewise.
        storage: A file or data frame with the columns `name,bus,power_mw,energy_mwh`, or "demo".
        commit: Choose when the case's units run. PyPSA's committable units do not need this.
        units: A file or data frame with the column `name` and any of `min_up_h,min_down_h,
            initial_h,start_cost,stop_cost`, or "demo". It implies `commit`.
        commitment: A file or data frame with a status that is already decided: 0 or 1, by time
            and unit.
        mip_gap: The share of the cost by which a commitment may be above the MIP's bound. By
            default 0.002; with few units and periods, next to none.
        ramp_factor: Multiplies every ramp limit; `inf` lifts them.
        zero_minimum: Let each generator go down to zero while it runs.
        pooled: With a `History`, as in `History.at`.
        curtail: Whether the plants of a profile or a `History` may give less than they could.
        phase_shifts: For a PyPSA network, as in `from_pypsa`.
        progress: Called with a few words whenever the work moves on.
        **settings: The fields of `Settings`.
    """
    chosen = Settings(**settings)
    warn_of_ignored(chosen, stacklevel=3)
    budget = Budget(chosen, progress)
    check("ramp_factor", ramp_factor, _RampFactor)
    check("mip_gap", mip_gap, _Gap)
    history = uncertainty if isinstance(uncertainty, History) else None
    profiled = profile is not None
    given = Reading.of(sites=sites, timezone=timezone, date_format=date_format).keywords()
    for name, stated, useful, use in (
        ("profile_columns", profile_columns is not None, profiled, "a profile"),
        *((name, True, profiled, "a profile; a History takes its own") for name in given),
        ("pooled", pooled, history, "a History"),
        ("curtail", not curtail, profiled or history, "a profile or a History"),
    ):
        if stated and not useful:
            raise InputError(f"{name} goes with {use}")

    with budget.phase("read"):
        source, file = load(case)
        timetable: Timetable | None = None if history is None else history._timetable
        if own_periods := _has_own_periods(source, timed=profiled or history is not None):
            if profiled or storage is not None:
                raise InputError(
                    "a PyPSA network has its own snapshots and storage; put the "
                    f"{'profile' if profiled else 'storage'} into it"
                )
            with naming(file):
                horizon = read_horizon(source, first, last, phase_shifts)
            if units is not None or (commit and horizon.commitment is None):
                raise InputError(
                    f"{'commit' if units is None else 'units'} is for other cases: a PyPSA network "
                    "marks its units as committable, and has their times and costs"
                )
            horizon = replace(horizon, cases=tuple(named(each, file) for each in horizon.cases))
            uncertainty = on_case(uncertainty, horizon.cases[0])
        else:
            if phase_shifts is not None:
                raise InputError("phase_shifts goes with the snapshots of a PyPSA network")
            with naming(file):
                one = named(read_case(source), file)
            uncertainty, day = on_case(uncertainty, one), None
            if profiled:
                timetable = day = Profile(
                    profile, profile_columns, _reading(uncertainty, given), one
                )
            horizon = _case_horizon(one, day, uncertainty, (first, last), curtail=curtail)
            if storage is not None:
                horizon = replace(horizon, storage=read_storage(storage, one, horizon.hours))
        horizon = _with_ramp_factor(horizon, ramp_factor)
        if not own_periods and (commit or units is not None):
            horizon = with_case_rules(
                horizon, None if units is None else read_units(units, one), len(one.gen)
            )
        if commitment is not None:
            instants = (
                None if own_periods or timetable is None else timetable.instants(horizon.times)
            )
            status = read_status(commitment, horizon.cases[0], horizon.times, instants)
            sites = () if history is None else history._sites(horizon.cases[0])
            forecast = [site.generator for site in sites if site.generator is not None]
            status = without_forecast_plants(horizon, status, forecast)
            horizon = with_given_status(horizon, status, of_case=not own_periods)
        if mip_gap is not None and horizon.commitment is None:
            raise InputError("mip_gap goes with commit, or with committable units")
        horizon = _without_minimum(horizon) if zero_minimum else horizon
        errors = _errors(horizon, uncertainty, pooled=pooled, curtail=curtail)
    plan = solve_horizon(horizon, errors, chosen, budget, mip_gap)
    return with_advice(plan, horizon, errors, chosen, budget, of_pypsa=own_periods)


def _reading(uncertainty: Uncertainty | None, given: dict[str, Any]) -> Reading:
    """How to read a profile: as the errors' tables were read, unless the caller says otherwise."""
    theirs = uncertainty._reading if isinstance(uncertainty, Uncertainty) else Reading()
    reading = replace(theirs, **given)
    if isinstance(uncertainty, History) and reading.sites and not theirs.sites:
        for name in filter(reading.sites.mentions, uncertainty._record.names):
            raise InputError(f"the sites list {name!r}, so give them to the History too")
    return reading


def _has_own_periods(source: Any, *, timed: bool) -> bool:
    """Whether it is a PyPSA network, other than one undated snapshot that is given times."""
    if not is_pypsa(source):
        return False
    return not timed or len(source.snapshots) > 1 or source.snapshots.dtype.kind == "M"


def _case_horizon(
    case: Case,
    profile: Profile | None,
    uncertainty: Uncertainty | None,
    ends: tuple[Any, Any],
    *,
    curtail: bool,
) -> Horizon:
    """The periods of a profile or a history; or the case as it is, for one period."""
    notes: tuple[Note, ...] = ()
    history = uncertainty._timetable if isinstance(uncertainty, History) else None
    if profile is not None:
        span = profile.span(*ends)
        times, hours = profile.times[span.start : span.stop], profile.record.hours
        cases, notes = profile.cases(case, span, curtail=curtail)
        stated = set(map(column_key, profile.record.names))
        for name in history.record.names if history else ():
            if column_key(name) in stated:
                raise InputError(f"{name!r} is in both the profile and the forecasts; keep one")
    elif history is not None:
        if any(end is None for end in ends):
            raise InputError(
                "say which periods to schedule with first and last (--first, --last), such as "
                f"{history.times[0][:10]} for both; the forecasts end at {history.times[-1]}"
            )
        span = history.span(*ends)
        times, hours = history.times[span.start : span.stop], history.record.hours
        cases = (case,) * len(span)
    elif any(end is not None for end in ends):
        raise InputError(
            f"{case.name} has no times for first and last; give a profile or forecasts"
        )
    else:
        times, hours, cases = ("1",), 1.0, (case,)
        if isinstance(uncertainty, Period):
            record = uncertainty._record
            times, hours = (record.labels[uncertainty._row],), record.hours
    ramps, note = case_ramps(cases[0], hours, len(times))
    return Horizon(
        times=times,
        cases=cases,
        hours=np.full(len(times), hours),
        weights=np.full(len(times), hours),
        storage=Storage.none(len(times)),
        ramps=ramps,
        notes=(*notes, note),
    )


def _with_ramp_factor(horizon: Horizon, factor: float) -> Horizon:
    ramps, rules = horizon.ramps, horizon.commitment
    if factor == 1:
        return horizon
    if factor == math.inf:
        ramps, text = None, "all ramp limits are lifted"
    elif ramps is None:
        raise InputError(f"{horizon.cases[0].name} has no ramp limits for ramp_factor to multiply")
    else:
        ramps = replace(ramps, up=factor * ramps.up, down=factor * ramps.down)
        text = f"every ramp limit is multiplied by {factor:g}"
        if rules is not None:
            starts, stops = factor * rules.start_ramps, factor * rules.stop_ramps
            rules = replace(rules, start_ramps=starts, stop_ramps=stops)
    notes = (*horizon.notes, Note(topic="ramp_factor", text=text))
    return replace(horizon, ramps=ramps, commitment=rules, notes=notes)


def _without_minimum(horizon: Horizon) -> Horizon:
    lowered = {case: without_minimum(case) for case in set(horizon.cases)}
    text = "every generator may go down to zero, so an output may be below the case's minimum"
    notes = (*horizon.notes, Note(topic="zero_minimum", text=text))
    return replace(horizon, cases=tuple(lowered[case] for case in horizon.cases), notes=notes)


def _errors(
    horizon: Horizon, uncertainty: Uncertainty | None, *, pooled: bool, curtail: bool
) -> list[Uncertainty | None]:
    """Each period's errors."""
    if isinstance(uncertainty, Period) and len(horizon.times) > 1:
        raise InputError("History.at is one period; give schedule the History itself")
    if not isinstance(uncertainty, History):
        return [uncertainty] * len(horizon.times)
    errors = [uncertainty.at(time, pooled=pooled, curtail=curtail) for time in horizon.times]
    hours = uncertainty._record.hours
    if len(errors) > 1 and not np.allclose(horizon.hours, hours):
        raise InputError(f"the forecasts' periods are {60 * hours:g} minutes long; these are not")
    for site in uncertainty._sites(horizon.cases[0]):
        for each in horizon.sums if site.generator is not None else ():
            if each.outputs[:, site.generator].any():
                raise InputError(
                    f"the sum {each.name} covers {site.name}, whose output is forecast. That is "
                    "not supported"
                )
    return [*errors]
