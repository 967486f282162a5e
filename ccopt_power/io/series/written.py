"""The times of a table's rows by its own clock, from whichever columns give them."""

import re
from dataclasses import replace

import numpy as np

from ..._types import Indices
from ..tables.cells import Texts
from ..tables.table import Table, list_headings
from .dates import DAY, HOUR, Stamps, read_clocks, read_stamps
from .numbered import Written, calendar_days, read_numbered
from .roles import Roles
from .time_columns import TimeColumn

_RANGE = re.compile(r" +(?:[-–]|to) +|^([0-9]{1,2}:[0-9]{2})[-–](?=[0-9]{1,2}:[0-9]{2}$)")
_Span = tuple[TimeColumn, Stamps, Stamps | None]


def read_written(
    table: Table, columns: list[TimeColumn], roles: Roles, date_format: str | None
) -> Written:
    """`columns` come best first. One that the user named sets aside the others that do its job."""
    lead = columns[0] if columns and columns[0].stated else None
    dated = [column for column in columns if column.role == "stamp"]
    if lead and lead.role != "stamp":  # it needs only a date, best one on its own clock
        dated = sorted(dated, key=lambda column: column.zone != lead.zone)[:1]
    elif lead:
        dated = [column for column in dated if column.stated]
    of_day = _time_of_day(columns, lead)
    first = {column.role: column for column in reversed(columns)}
    zone = ""
    if dated:
        column, stamps, ends = _best_stamps(table, dated, roles, date_format)
        timed = stamps.seconds.any() and (not lead or lead.role == "stamp")
        if timed or not of_day:
            return _from_stamps(column, stamps, ends)
        days, zone = stamps.days, column.zone
    elif {"year", "month", "day"} <= set(first):
        days = calendar_days(table, first)
    else:
        table.fail(
            None,
            f"found no dates under {list_headings(table.header)}; name their column with "
            f"{roles.say(start='HEADING')}. Expected are times such as 2020-01-03 05:00, or the "
            "columns Year, Month, Day and Period or Hour",
        )
    if not of_day:
        return Written(Stamps(days, np.zeros_like(days), Texts.repeat("", len(days))), first["day"])
    if clocks := [column for column in of_day if column.role == "clock"]:
        return _from_clocks(table, clocks, days, zone)
    first = {column.role: column for column in reversed(of_day)}
    zone = zone or (first["hour"].zone if "hour" in first else "")
    return read_numbered(table, first, days, Texts.repeat(zone, len(days)), roles)


def _time_of_day(columns: list[TimeColumn], lead: TimeColumn | None) -> list[TimeColumn]:
    """The columns that may give the time within a day. They take on what is said of `lead`."""
    numbered = ("hour", "minute", "period")
    wanted = numbered if lead and lead.role in numbered else (*numbered, "clock")
    candidates = [column for column in columns if column.role in wanted]
    if all(column.role == "minute" for column in candidates):
        return []
    if lead is None or lead.role == "period":
        return candidates
    if lead.role == "clock":
        return [column for column in candidates if column.stated]
    # Of two columns of one role, such as "from" and "to", the first takes it on.
    first = {column.role: column for column in reversed(candidates)}
    return [replace(c, end=lead.end, stated=True) if c is first[c.role] else c for c in candidates]


def _best_stamps(
    table: Table, dated: list[TimeColumn], roles: Roles, date_format: str | None
) -> _Span:
    """The column that says most, with the ends of its periods if another column has them."""
    read = [_read_span(table, column, date_format) for column in dated]
    # A plain date may stand beside the full time, which says more.
    (column, stamps, ends), *others = [span for span in read if span[1].seconds.any()] or read
    for other, theirs, _ in others:
        if other.zone == column.zone and other.end and not column.end:
            ends = ends or theirs
        elif other.end == column.end and (theirs.times != stamps.times).any():
            one, two = (table.header[c.position] for c in (column, other))
            if column.stated or not any(stamps.zones.distinct):
                table.fail(
                    None,
                    f"both {one!r} and {two!r} hold times; name the one to use, as in "
                    f"{roles.say(start=one)} or {roles.say(end=two)}",
                )
    return column, stamps, ends


def _read_span(table: Table, column: TimeColumn, date_format: str | None) -> _Span:
    """The times in a column; or the starts and ends, if it has ranges such as "05:00 - 06:00"."""
    sides = [cells := table.columns[column.position].texts]
    if _RANGE.search(cells[0]):
        pairs = [_RANGE.sub(r"\1|", cell).partition("|") for cell in cells.distinct]
        sides = [cells.rename([pair[at] or pair[0] for pair in pairs]) for at in (0, 2)]
    starts, *ends = (
        read_clocks(table, side, cells)
        if column.role == "clock"
        else read_stamps(table, side, date_format)
        for side in sides
    )
    zones = starts.zones
    if ends and not any(zones.distinct):  # one zone may stand at the end, for both times
        zones = ends[0].zones.rename(["" if "/" in z else z for z in ends[0].zones.distinct])
    zones = zones.rename([zone or column.zone for zone in zones.distinct])
    return column, replace(starts, zones=zones), ends[0] if ends else None


def _from_clocks(table: Table, clocks: list[TimeColumn], days: Indices, zone: str) -> Written:
    """From dates, which may be in `zone`, and one or two columns of times of day."""
    column, stamps, ends = _read_span(table, clocks[0], None)
    if not column.end and (closing := [other for other in clocks if other.end]):
        ends = _read_span(table, closing[0], None)[1]
    zones = stamps.zones if any(stamps.zones.distinct) else Texts.repeat(zone, len(days))
    starts = Stamps(days, stamps.seconds, zones)
    return _from_stamps(column, starts, ends and replace(ends, days=days), same_day=True)


def _from_stamps(
    column: TimeColumn, stamps: Stamps, ends: Stamps | None, *, same_day: bool = False
) -> Written:
    if ends is not None:
        lengths = ends.times - stamps.times
        if same_day:  # 23:45 to 00:00 passes midnight, but 02:45 to 02:00 is the clocks going back
            lengths = (lengths + HOUR) % DAY - HOUR
        # A period that runs to 05:59 or 05:59:59 ends at 06:00.
        lengths = lengths + 60 * (lengths % 300 == 240) + (lengths % 60 == 59)
        return Written(stamps, column, lengths=lengths)
    if column.end is not False and len(stamps.days) > 1 and (stamps.seconds % 300 == 299).all():
        return Written(replace(stamps, seconds=stamps.seconds + 1), column, True)  # 05:59:59
    # Some tables close a day with 00:00 under that day's own date, where others write 24:00.
    closing = np.flatnonzero((stamps.seconds[1:] == 0) & (stamps.seconds[:-1] > 0))
    late = (stamps.days[closing] == stamps.days[closing + 1]) & (stamps.seconds[closing] > DAY / 2)
    if len(closing) and late.all() and stamps.seconds[0] > 0:
        stamps = replace(stamps, seconds=np.where(stamps.seconds == 0, DAY, stamps.seconds))
    if column.end is None and (stamps.seconds == DAY).any():
        return Written(stamps, column, True)
    return Written(stamps, column, column.end)
