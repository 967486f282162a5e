"""When the period of each row starts, and how long it is. Times are seconds since 1970."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from ..._types import Indices, Mask
from ..tables.table import Table, list_headings
from .dates import DAY, HOUR, iso
from .numbered import commonest
from .offsets import Clock
from .period_ends import find_doubt
from .roles import Roles
from .time_columns import TimeColumn
from .written import read_written
from .zones import utc_offsets

_FEW_STRAYS = 0.2  # a larger share of rows between the regular times leaves those in doubt


@dataclass(frozen=True, eq=False)
class Times:
    """The periods of a table's rows."""

    starts: Indices
    """In UTC if there are `offsets`, else as written."""
    step: int | None
    """The length of a period, unless the table has one time only and does not say."""
    offsets: Indices | None
    """How far the table's clock is ahead of UTC."""
    unusable: dict[str, Mask]
    """The rows that have no clear period, by reason."""
    assumed: str | None
    """The heading of the times, if they are taken as starts only because nothing says."""


def read_times(
    table: Table,
    columns: list[TimeColumn],
    roles: Roles,
    *,
    groups: Indices,
    has_values: Callable[[int], bool],
    zone: tzinfo | None,
    date_format: str | None,
) -> Times:
    """Read the columns about time. `groups` is as in `Clock.offsets`; `has_values` takes a row."""
    clock = Clock(table, columns, read_written(table, columns, roles, date_format), zone)
    written, unusable = clock.written, {}
    times, heading = written.stamps.times, table.header[written.column.position]
    stated = written.step or (None if written.lengths is None else commonest(written.lengths))
    step = stated or _usual_gap(times)
    if written.ending and step is None:
        table.fail(0, "one row does not show how long its period is; give the period's start")
    back = step if written.ending and step else 0
    starts, offsets = times - back, None
    if (resolved := clock.offsets(back, step, groups)) is not None:
        for row in filter(has_values, np.flatnonzero(resolved.skipped).tolist()):
            table.fail(
                row,
                f"the clocks of {clock.zone} skip {iso(starts[[row]])[0]}; if the table keeps "
                "standard time all year, give its offset in the heading or as --timezone, such as "
                "UTC-06:00",
            )
        starts, offsets = starts - resolved.seconds, resolved.seconds
        unusable["unclear at a change of the clocks"] = resolved.unclear | resolved.skipped
    if written.lengths is not None and step:
        unusable["of another length"] = _other_lengths(written.lengths, step, starts, clock.zone)
    usable = ~np.any([np.zeros(len(table)), *unusable.values()], axis=0)
    step = stated or _usual_gap(starts[usable])
    if step and usable.any():
        unusable["between the regular times"] = _strays(table, times, starts, usable, step)
        rows = np.flatnonzero(usable & ~unusable["between the regular times"])
        clocks = [(times - back)[rows]]
        if zone is not None and clock.marked:
            clocks.append(starts[rows] + utc_offsets(zone, starts[rows]))
        whole_days = (times[rows].min() % DAY, times[rows].max() % DAY) == (0, DAY - step)
        if roles.shared_end and written.column.stated and back and whole_days and step < DAY:
            table.fail(
                None,
                f"{roles.say(end=heading)} applies to several tables, but this one's times run "
                "from midnight, as starts do; head them 'interval start' or 'interval end'",
            )
        regular = table if len(rows) == len(table) else table.take(rows)
        if doubt := find_doubt(regular, columns, written, clocks, step):
            headings = list_headings(table.header)
            table.fail(None, f"{doubt}; {roles.which_end(heading)}. Its headings are {headings}")
    return Times(starts, step, offsets, unusable, heading if written.ending is None else None)


def _usual_gap(times: Indices) -> int | None:
    return commonest(np.diff(np.sort(times)).astype(int))


def _other_lengths(lengths: Indices, step: int, starts: Indices, zone: tzinfo | None) -> Mask:
    """By the clock, a period in which the clocks change is an hour longer or shorter."""
    odd = lengths != step
    if zone is None:
        return np.asarray(odd & (np.abs(lengths - step) != HOUR))
    change = utc_offsets(zone, starts[odd] + step) - utc_offsets(zone, starts[odd])
    odd[odd] = lengths[odd] != step + change
    return np.asarray(odd)


def _strays(table: Table, written: Indices, starts: Indices, usable: Mask, step: int) -> Mask:
    """The odd readings between the regular times. Rows of another resolution are refused."""
    phases, counts = np.unique(starts[usable] % step, return_counts=True)
    strays = usable & (starts % step != phases[counts.argmax()])
    times = starts[strays]
    regular = np.isin(times + step, times) & np.isin(times + 2 * step, times)
    if regular.any() or len(times) > _FEW_STRAYS * usable.sum():
        row = np.flatnonzero(strays)[regular.argmax()]
        table.fail(
            row,
            f"{iso(written[[row]])[0]} is out of step with the other rows, which are "
            f"{step / 60:g} minutes apart; put each resolution in a file of its own",
        )
    return np.asarray(strays)
