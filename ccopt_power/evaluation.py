"""Judges a stored dispatch under other errors, or against what really happened."""

import os
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ccopt.qp import Deadline

from ._types import Array, totals
from .errors.period import Period
from .errors.stated import Uncertainty
from .exceptions import InputError
from .grid.case import Case
from .grid.limits import Limits, Listed
from .grid.outages import Outage
from .grid.security import INSECURE
from .io import read_case
from .notes import Note
from .plan import Plan
from .preparation import build_grid, period_network, prepare
from .results.describe import describe
from .results.dispatch import Dispatch
from .results.plant_table import stored_caps, stored_grid
from .results.store import read_result
from .results.stored_outages import listed_outages, stored_choices
from .results.stored_policy import changed_parts, stored_policy
from .settings import Settings
from .switching import switched_off
from .tolerances import TOLERANCE


def evaluate(
    case: Any,
    dispatch: Dispatch | str | os.PathLike[str],
    uncertainty: Uncertainty,
    *,
    alpha: float | None = None,
    seed: int = 0,
    outages: Any = None,
    emergency_rating: str | float | None = None,
    pickup: Any = None,
    snapshot: Any = None,
) -> Dispatch:
    """The same outputs and factors, with their cost and probability under `uncertainty`.

    Args:
        case: The dispatch's case, in any form that `read_case` takes.
        dispatch: A `Dispatch`, or the path of a result file.
        uncertainty: The forecast errors. Recorded ones are used whole.
        alpha: The allowed probability of failure; by default the dispatch's own.
        seed: Decides the scenarios.
        outages: As in `Settings`; by default those that the dispatch was secured against.
        emergency_rating: As in `Settings`; by default the dispatch's own.
        pickup: As in `Settings`; by default the dispatch's own.
        snapshot: Which snapshot of a PyPSA network to read, as in `read_case`.

    Returns:
        A dispatch whose status says whether the target is met.
    """
    clock = Deadline()
    if not isinstance(dispatch, Dispatch):
        dispatch = read_result(dispatch)
    if uncertainty is None:
        raise InputError("a dispatch is evaluated under forecast errors; none were given")
    stored = listed_outages(dispatch) if outages is None else ()
    same_security = all(given is None for given in (outages, emergency_rating, pickup))
    case = read_case(case, snapshot=snapshot)
    if stored:  # their rows mean nothing on another grid
        stored_policy(stored_grid(case, dispatch), dispatch)
        _require_rows(case, stored)
    own_rating, own_pickup = stored_choices(dispatch)
    settings = Settings(
        method="nominal",  # the one method that fits nothing, and so splits no record
        alpha=dispatch.alpha if alpha is None else alpha,
        seed=seed,
        dc_model=dispatch.dc_model,
        optimise_dc_lines=bool(dispatch.dc_lines),
        outages=stored or outages,
        emergency_rating=own_rating if emergency_rating is None else emergency_rating,
        pickup=own_pickup if pickup is None else pickup,
    )
    study = prepare(case, uncertainty, settings, judging=True)
    if "committed" in dispatch.generators and len(dispatch.p_mw) == study.grid.own:
        off = np.flatnonzero(np.array(dispatch.generators["committed"]) == 0)
        study = switched_off(study, off[study.grid.running[off]])
    if stored:
        study = study.securing_all_but(
            np.flatnonzero(np.array(dispatch.outages["status"]) == INSECURE)
        )
    policy = stored_policy(study.grid, dispatch)
    if study.forecast is not None:
        study = study.capped(np.zeros(0) if policy.caps is None else policy.caps)
        policy = stored_policy(study.grid, dispatch)
    if (policy.share @ study.grid.members.T)[:, study.moments.has_errors].min() < 0.5:
        raise InputError("the errors lie in another island than the units that balance them")
    # In an island without errors Ω is zero, so its factors do nothing.
    policy = replace(policy, share=policy.share * (study.moments.has_errors @ study.grid.members))
    judged = describe(study, Plan(policy=policy), stored=True)
    repriced, notes = "costs" in changed_parts(study.grid, dispatch), judged.modelled
    if stored:
        then, now = (d.digests.get("emergency_ratings") for d in (dispatch, judged))
        if emergency_rating is None and then not in (None, now):
            raise InputError(
                f"the result is from another version of {case.name}: the emergency ratings (rateB "
                "or rateC) differ. Give an emergency rating to judge it by the present ones"
            )
        text = "the result's own list" + ", emergency rating and pickup" * same_security
        notes += (Note(topic="outage_source", text=text),)
    return replace(
        judged,
        method=dispatch.method,
        modelled=notes,
        nominal_cost=dispatch.nominal_cost if same_security and not repriced else None,
        base_cost=None if repriced else dispatch.base_cost,
        seconds=clock.elapsed,
    )


class Replay(NamedTuple):
    """What a period's dispatch did when the actuals came."""

    held: bool
    excess_mw: float
    """The most by which a limit was exceeded."""
    limit: str | None
    """That limit."""
    cost: float
    """Per hour: the reserve bought, and the outputs called for, even beyond the units' limits."""
    curtailed_mw: float


def replay(case: Case, period: Period, dispatch: Dispatch, actual: Array) -> Replay:
    """Apply `actual`, a row of the record's actuals, to the dispatch of that period."""
    forecast, (rating, pickup) = period._forecast(case), stored_choices(dispatch)
    outages = listed_outages(dispatch) or None
    settings = Settings(
        dc_model=dispatch.dc_model,
        optimise_dc_lines=bool(dispatch.dc_lines),
        outages=outages,
        emergency_rating=rating,
        pickup=pickup,
    )
    grid = build_grid(
        case, period_network(case, forecast, settings), forecast, settings, forecast.buses
    )
    if grid.security is not None:
        aside = np.flatnonzero(np.array(dispatch.outages["status"]) == INSECURE)
        grid = grid.securing(grid.security.setting_aside(aside))
    policy, caps = stored_policy(grid, dispatch), stored_caps(dispatch)
    outcome, errors = period._outcomes(case, actual[None]), np.zeros(len(grid.load))
    by_column = forecast.column_errors(outcome, caps, forecast.planned(caps))[0]
    errors[forecast.buses] = forecast.placing @ by_column

    network = grid.network
    output = policy.at(totals(network.island, errors)[grid.unit_island])
    readings = grid.idle + grid.readings(output)
    readings[: grid.branches] -= network.flows(errors)
    if policy.bought is not None:
        grid = grid.within(*policy.band(grid))
    kinds = Listed(grid.unit_limits), *grid.kinds
    limits = reduce(Limits.stacked, (kind.near(readings, 0 * readings, 0.0) for kind in kinds))
    limits = grid.pieces(limits, readings)
    excess = limits.of(readings) - limits.bound
    held = bool(excess.max(initial=0.0) <= TOLERANCE)
    columns = (dispatch.plants.get(name, []) for name in ("curtailed_mw", "uncertain"))
    certain = sum(mw for mw, uncertain in zip(*columns, strict=True) if not uncertain)
    cost = grid.costs.at(output) + grid.fixed_cost + forecast.cost_beyond_plan(outcome, caps)
    return Replay(
        held=held,
        excess_mw=0.0 if held else float(excess.max()),
        limit=None if held else grid.name(limits, int(excess.argmax())),
        cost=cost + (policy.reserve_cost or 0.0),
        curtailed_mw=float(certain + (outcome[0, : len(caps)] - caps).clip(min=0).sum()),
    )


def _require_rows(case: Case, outages: tuple[Outage, ...]) -> None:
    for outage in outages:
        for rows, table in ((outage.branches, case.branch), (outage.generators, case.gen)):
            if not all(0 <= row < len(table) for row in rows):
                raise InputError(
                    f"the result's outage {outage.name} has a row that {case.name} lacks"
                )
