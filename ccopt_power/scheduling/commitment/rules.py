"""The rules of commitment for a case that states none of its own, and a status that is given."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from ... import columns as col
from ..._types import Array, Indices
from ...exceptions import InputError
from ...grid.case import in_service
from ...grid.commitment import Commitment
from ...grid.costs import Costs
from ...grid.horizon import Horizon
from ...grid.plants import follows_weather
from ...io.units import UnitTable
from ...notes import Note

_ROUNDING = 1e-6  # of a period
_FOREVER = 1e9  # periods


def with_case_rules(horizon: Horizon, table: UnitTable | None, own: int) -> Horizon:
    """The horizon in which those of its first `own` generators can be switched that gain by it.

    They have a minimum output or a cost at no output, or the `table` lists them. A plant that
    follows the weather can give less anyway, and a load stated as a generator is no unit.
    """
    case = horizon.cases[0]
    least, most = case.gen[:own, [col.PMIN, col.PMAX]].T
    rows = np.flatnonzero(in_service(case, "gen")[:own] & np.isfinite(most) & np.isfinite(least))
    gains = (least[rows] > 0) | (Costs.of(case, rows).constant > 0)
    chosen = gains & (least[rows] >= 0) & (most[rows] > 0) & ~follows_weather(case)[rows]
    if table is not None:
        chosen |= table.listed[rows]
        _require_finite(horizon, np.flatnonzero(table.listed & in_service(case, "gen")[:own]))
    rules = _case_rules(horizon, rows[chosen])
    return _with_rules(horizon, rules if table is None else _with_table(rules, table, horizon))


def _require_finite(horizon: Horizon, rows: Indices) -> None:
    for case in horizon.cases:
        for row in rows[np.isinf(case.gen[rows][:, [col.PMIN, col.PMAX]]).any(axis=1)]:
            raise InputError(f"{case.locate('gen', row)}: only finite limits can be switched")


def _case_rules(horizon: Horizon, rows: Indices) -> Commitment:
    """The case's own costs of a start and a stop. A unit that is too slow to reach its minimum in
    one period may still start at that minimum, and stop from it."""
    case, rules = horizon.cases[0], Commitment.free(rows, len(horizon.times))
    assert case.gencost is not None
    costs = case.gencost[rows][:, [col.STARTUP, col.SHUTDOWN]].T
    for way, unit in np.argwhere(~(np.isfinite(costs) & (costs >= 0))):
        name, place = ("STARTUP", "SHUTDOWN")[way], case.locate("gencost", int(rows[unit]))
        raise InputError(f"{place}: {name} must be zero or more, not {costs[way, unit]:g}")
    rules = replace(rules, costs=rules.costs + costs[:, None])
    if (ramps := horizon.ramps) is None:
        return rules
    least = np.array([each.gen[rows, col.PMIN] for each in horizon.cases])
    rise = np.maximum(ramps.up[:, rows], least)
    fall = np.maximum(ramps.down[:, rows], np.vstack([least[:1], least[:-1]]))
    free = np.full(rise.shape, np.inf)
    return replace(rules, start_ramps=np.array([rise, free]), stop_ramps=np.array([free, fall]))


def _with_table(rules: Commitment, table: UnitTable, horizon: Horizon) -> Commitment:
    """A time that ends within a period lasts until the end of it."""

    def periods(hours: Array) -> Indices:
        return np.ceil(hours / horizon.hours[0] - _ROUNDING).clip(0, _FOREVER).astype(np.intp)

    times, costs = np.nan_to_num(table.least_times[:, rules.rows]), table.costs[:, None, rules.rows]
    initial = np.nan_to_num(table.initial[rules.rows], nan=np.inf, posinf=np.inf)
    before = initial > 0
    return replace(
        rules,
        before=before,
        least_times=periods(times).clip(min=1),
        held=periods(times - np.abs(initial)) * np.array([before, ~before]),
        costs=np.where(np.isnan(costs), rules.costs, costs),
    )


def _with_rules(horizon: Horizon, rules: Commitment) -> Horizon:
    """A unit that was off ramps from nothing."""
    ramps = horizon.ramps
    if ramps is not None:
        initial = ramps.initial.copy()
        initial[rules.rows[~rules.before]] = 0.0
        ramps = replace(ramps, initial=initial)
    return replace(horizon, ramps=ramps, commitment=rules)


def without_forecast_plants(horizon: Horizon, status: Array, rows: Sequence[int]) -> Array:
    """A given status, less that of the generators in these rows, which follow their forecast."""
    forecast = np.isin(np.arange(status.shape[1]), rows)
    for period, row in np.argwhere((status == 0) & forecast):
        raise InputError(
            f"{horizon.cases[0].locate('gen', row)}: the commitment has it off in the period "
            f"{horizon.times[period]}, but its output is forecast, so it cannot be switched; "
            "leave it out of the commitment"
        )
    return np.where(forecast, np.nan, status)


def with_given_status(horizon: Horizon, status: Array, *, of_case: bool) -> Horizon:
    """The horizon with this `status` by period and generator, which is NaN where none is given.

    A case's unit that had no rules and is to be off at times gets them. One of a PyPSA network must
    be committable, but `optimize` stores a status of zero throughout for one that is not.
    """
    case, rules = horizon.cases[0], horizon.commitment
    running = in_service(case, "gen")
    for period, row in np.argwhere((status == 1) & ~running & of_case):
        raise InputError(
            f"{case.locate('gen', row)}: the commitment has it on in the period "
            f"{horizon.times[period]}, but it is out of service"
        )
    new = np.flatnonzero((status == 0).any(axis=0) & running)
    new = new if rules is None else np.setdiff1d(new, rules.rows)
    if not of_case:
        for row in new[status[:, new].any(axis=0)]:
            raise InputError(f"{case.locate('gen', row)}: it has a status, but is not committable")
        if rules is None:
            raise InputError(f"{case.name} has no committable generator to take the commitment")
        if len(new):
            text = f"{len(new):,} units are not committable, and run although their status is 0"
            horizon = replace(horizon, notes=(*horizon.notes, Note(topic="status", text=text)))
        new = new[:0]
    _require_finite(horizon, new)
    added = _case_rules(horizon, new)
    if rules is not None:
        order, names = np.argsort(np.r_[rules.rows, new]), [f.name for f in fields(rules)]
        both = {n: np.concatenate([getattr(rules, n), getattr(added, n)], axis=-1) for n in names}
        added = Commitment(**both).only(order)
    given = status[:, added.rows]
    for period, unit in np.argwhere(given + added.given == 1):
        raise InputError(
            f"{case.locate('gen', added.rows[unit])}: in the period {horizon.times[period]}, the "
            "commitment contradicts its p_set or its limits"
        )
    return _with_rules(horizon, replace(added, given=np.fmax(given, added.given)))
