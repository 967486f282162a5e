"""When the period of each row starts, and how long it is. Times are seconds since 1970."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from .._types import Indices, Mask
from ..exceptions import InputError
from .dates import DAY, HOUR, Stamps, iso, midnight, read_clocks, read_stamps
from .named_columns import Columns
from .time_columns import TimeColumn
from .zones import local_offsets, named_offset, read_zone, second_passes, stated_offset

_USUAL_STEPS = (3600, 1800, 900, 600, 300, 60)
_RANGE = re.compile(r" +(?:[-–]|to) +|^([0-9]{1,2}:[0-9]{2})[-–](?=[0-9]{1,2}:[0-9]{2}$)")
_YES = ("y", "yes", "true", "1")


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
    remarks: tuple[str, ...]
    """What a reader should check."""


@dataclass(frozen=True, eq=False)
class _Local:
    """The times as the table's own clock gives them."""

    stamps: Stamps
    ending: bool = False
    step: int | None = None
    counted: str | None = None
    """Either "hour" or "period", if the rows are numbered within their day."""
    lengths: Indices | None = None
    unsaid: bool = False
    """Whether the times are taken as starts only because nothing says what they are."""


def read_times(
    table: Columns,
    columns: list[TimeColumn],
    *,
    sites: Sequence[str],
    empty: Mask,
    zone: tzinfo | None,
    date_format: str | None,
) -> Times:
    """`sites` tells the series of a long table apart, and `empty` rows have no value."""
    first = {column.role: column for column in reversed(columns)}
    local = _local(table, columns, first, date_format)
    repeated = None
    if zone is not None and local.counted == "hour":
        local, repeated = _hour_25_placed(local, sites, zone)
    stamps, unusable = local.stamps, {}
    written = stamps.days + stamps.seconds
    step = local.step or _commonest(np.diff(np.unique(written)))
    if local.lengths is not None:
        step = _commonest(local.lengths) or step
        # By the clock, a period in which the clocks change is an hour longer or shorter.
        unusable["of another length"] = ~np.isin(local.lengths - (step or 0), (-HOUR, 0, HOUR))
    if local.ending and step is None:
        table.fail(0, "one row does not show how long its period is; give the period's start")
    back = step if local.ending and step else 0
    marks = table.cells[first["zone"].position] if "zone" in first else stamps.zones
    flags = table.cells[first["repeat"].position] if "repeat" in first else None
    flags = flags if repeated is None else list(map(str, repeated))
    if "DST" in marks:  # no zone, but the mark of the repeated hour
        flags = [str(mark == "DST") for mark in marks]
        marks = ["" if mark == "DST" else mark for mark in marks]
    if (named := _named_zone(table, marks)) is not None:
        zone, marks = named, [""] * len(marks)
    if zone is None and not any(marks):
        beyond = written - back >= stamps.days + DAY
        if local.counted and beyond.any():
            cause = "this day has more than 24 hours; if the clocks change, give --timezone"
            table.fail(int(beyond.argmax()), cause)
        starts, offsets = written - back, None
    else:
        # Where the clocks change, some tables name a period's end by the clock of its start.
        options = [
            _offsets(table, local, written - shift, marks, flags, sites, zone)
            for shift in dict.fromkeys((back, 0))
        ]
        offsets, unclear, skipped = min(options, key=lambda one: one[1].sum() + one[2].sum())
        if zone is not None and not any(marks):
            placed = ~(unclear | skipped)
            _check_headings(table, columns, zone, (written - back)[placed], offsets[placed], step)
        if (skipped & ~empty).any():
            row = int((skipped & ~empty).argmax())
            table.fail(
                row,
                f"the clocks of {zone} skip {iso(written[[row]] - back)[0]}; if the table keeps "
                "standard time all year, give its offset in the heading or as --timezone, such as "
                "UTC-06:00",
            )
        starts = written - back - offsets
        unusable["unclear at a change of the clocks"] = unclear | skipped
    usable = np.flatnonzero(~np.any([np.zeros(len(starts)), *unusable.values()], axis=0))
    if local.step is None and local.lengths is None:
        step = _commonest(np.diff(np.unique(starts[usable])))
    if step and len(usable):
        phases = starts[usable] % step
        for row in usable[phases != _commonest(phases + step) - step][:1]:  # type: ignore[operator]
            table.fail(
                row,
                f"{iso(written[[row]])[0]} is out of step with the other rows, which are "
                f"{step / 60:g} minutes apart; put each resolution in a file of its own",
            )
    remarks = []
    if local.unsaid and step and (written.min() % DAY, written.max() % DAY) == (step, 0):
        remarks.append(
            "times read as starts, although the last is midnight (if they are ends, head them "
            "'interval end')"
        )
    return Times(starts, step, offsets, unusable, tuple(remarks))


def _hour_25_placed(
    local: _Local, sites: Sequence[str], zone: tzinfo
) -> tuple[_Local, Mask | None]:
    """Some markets number hours by the clock, and call the repeated one 25. Which rows are those?

    A table shows this by listing hour 25 in that place, or by a 23-hour day that runs to 24.
    """
    days, seconds = local.stamps.days, local.stamps.seconds
    hours = (seconds - (local.step or 0) * local.ending) // HOUR
    gained = local_offsets(zone, days)[0] - local_offsets(zone, days + DAY)[0]
    extra = (hours == 24) & (gained == HOUR)
    if not extra.any():
        return local, None
    clocks = days[extra, None] + HOUR * np.arange(24)
    twice = np.greater(*local_offsets(zone, clocks.ravel())).reshape(clocks.shape).argmax(axis=1)
    listed = hours[np.argsort(sites, kind="stable")]
    listed = listed[np.diff(listed, prepend=-1) != 0]
    beside = set(listed[1:][listed[:-1] == 24]) | set(listed[:-1][listed[1:] == 24])
    if beside != {twice[0], twice[0] + 1} and not ((hours == 23) & (gained == -HOUR)).any():
        return local, None
    seconds = seconds.copy()
    seconds[extra] -= HOUR * (24 - twice)
    return replace(local, stamps=replace(local.stamps, seconds=seconds)), extra


def _named_zone(table: Columns, marks: Sequence[str]) -> tzinfo | None:
    """The zone that the rows name, such as Europe/Berlin. "CET/CEST" is no such name."""
    names = [mark for mark in dict.fromkeys(marks) if "/" in mark and not mark.isupper()]
    if not names:
        return None
    for other in set(marks) - {names[0]}:
        table.fail(marks.index(other), f"other rows are in {names[0]}; give a table one time zone")
    try:
        return read_zone(names[0])
    except InputError as error:
        table.fail(0, str(error))


def _check_headings(
    table: Columns,
    columns: list[TimeColumn],
    zone: tzinfo,
    times: Indices,
    offsets: Indices,
    step: int | None,
) -> None:
    """A heading such as "EST" may mean standard time all year, or the local clock.

    It is the latter if the zone is on it throughout, or the rows follow a change of the clocks.
    """
    instants, first = np.unique(times - offsets, return_index=True)
    follows = ((np.diff(offsets[first]) != 0) & (np.diff(instants) == step)).any()
    samples = times[np.unique(offsets, return_index=True)[1]].tolist()
    for column in (column for column in columns if column.abbreviation):
        on = [named_offset(zone, time, column.abbreviation) is not None for time in samples]
        if not all(on) and not (follows and any(on)):
            table.fail(
                None,
                f"{table.header[column.position]!r} says {column.abbreviation}, but the clocks of "
                f"{zone} are not on it at {iso(np.array(samples))[on.index(False)]}; put the "
                "table's offset in its place, such as UTC-05:00, or leave it out for local time",
            )


def _commonest(values: Indices) -> int | None:
    found, counts = np.unique(values[values > 0], return_counts=True)
    return int(found[counts.argmax()]) if len(found) else None


def _local(
    table: Columns, columns: list[TimeColumn], first: dict[str, TimeColumn], form: str | None
) -> _Local:
    dated = [column for column in columns if column.role == "stamp"]
    if dated:
        # A plain date may stand beside the full time, which says more.
        read = [(column, *_span(table, column, form)) for column in dated]
        read = [one for one in read if one[1].seconds.any()] or read
        column, stamps, ends = read[0]
        for other, theirs, _ in read[1:]:
            apart = theirs.days + theirs.seconds - stamps.days - stamps.seconds
            if other.zone == column.zone and other.end and not column.end:
                ends = ends or theirs
            elif other.end == column.end and apart.any() and not any(stamps.zones):
                one, two = (table.header[c.position] for c in (column, other))
                table.fail(None, f"both {one!r} and {two!r} hold times; remove one of them")
        if stamps.seconds.any() or not {"clock", "hour", "period"} & set(first):
            return _timed(column, stamps, ends)
        days = stamps.days
    elif {"year", "month", "day"} <= set(first):
        days = _calendar_days(table, first)
    else:
        table.fail(
            None,
            "found no dates; expected a column such as 'time' with 2020-01-03 05:00, "
            "or the columns Year, Month, Day and Period or Hour",
        )
    if clocks := [column for column in columns if column.role == "clock"]:
        column, (stamps, ends) = clocks[0], _span(table, clocks[0], None)
        if not column.end and (closing := [other for other in clocks if other.end]):
            ends = _span(table, closing[0], None)[0]
        zones = stamps.zones if any(stamps.zones) or not dated else [dated[0].zone] * len(days)
        local = _timed(column, Stamps(days, stamps.seconds, zones), None)
        if ends is not None:
            lengths = _lengths((ends.seconds - stamps.seconds) % DAY)
            local = replace(local, lengths=lengths, unsaid=False)
        return local
    mark = next((c.zone for c in (*dated[:1], first.get("hour")) if c and c.zone), "")
    return _counted(table, first, days, [mark] * len(days))


def _span(table: Columns, column: TimeColumn, form: str | None) -> tuple[Stamps, Stamps | None]:
    """The times in a column; or the starts and ends, if it has ranges such as "05:00 - 06:00"."""
    cells = table.cells[column.position]
    sides: list[Sequence[str]] = [cells]
    if _RANGE.search(cells[0]):
        pairs = [_RANGE.sub(r"\1|", cell).partition("|") for cell in cells]
        sides = [[pair[0] for pair in pairs], [pair[2] or pair[0] for pair in pairs]]
    read = [
        read_clocks(table, side) if column.role == "clock" else read_stamps(table, side, form)
        for side in sides
    ]
    if not any(read[0].zones):  # one zone may stand at the end of a range, for both its times
        read[0] = replace(read[0], zones=["" if "/" in zone else zone for zone in read[-1].zones])
    if column.zone:
        read[0] = replace(read[0], zones=[zone or column.zone for zone in read[0].zones])
    return read[0], read[1] if len(read) > 1 else None


def _timed(column: TimeColumn, stamps: Stamps, ends: Stamps | None) -> _Local:
    if ends is not None:
        lengths = ends.days + ends.seconds - stamps.days - stamps.seconds
        return _Local(stamps, lengths=_lengths(lengths))
    # Some tables close a day with 00:00 under that day's own date, where others write 24:00.
    closing = np.flatnonzero((stamps.seconds[1:] == 0) & (stamps.seconds[:-1] > 0))
    late = (stamps.days[closing] == stamps.days[closing + 1]) & (stamps.seconds[closing] > DAY / 2)
    if len(closing) and late.all() and stamps.seconds[0] > 0:
        stamps = replace(stamps, seconds=np.where(stamps.seconds == 0, DAY, stamps.seconds))
    ending = bool((stamps.seconds == DAY).any()) if column.end is None else column.end
    return _Local(stamps, ending, unsaid=column.end is None and not ending)


def _lengths(lengths: Indices) -> Indices:
    """Lengths of periods, where one that runs to 05:59 or 05:59:59 ends at 06:00."""
    return lengths + 60 * (lengths % 300 == 240) + (lengths % 60 == 59)


def _whole_numbers(table: Columns, column: TimeColumn) -> Indices:
    cells, known = table.cells[column.position], {}
    for cell in dict.fromkeys(cells):
        try:
            number = float(re.sub(r"^(?:HE|H) ?|[X*]$", "", cell).replace(",", "."))
        except ValueError:
            number = -1.0
        if not (0 <= number < 1e6 and number.is_integer()):
            heading = table.header[column.position]
            table.fail(cells.index(cell), f"{cell[:40]!r} under {heading!r} is not a whole number")
        known[cell] = int(number)
    return np.array([known[cell] for cell in cells])


def _calendar_days(table: Columns, first: dict[str, TimeColumn]) -> Indices:
    parts = (_whole_numbers(table, first[role]).tolist() for role in ("year", "month", "day"))
    dates = list(zip(*parts, strict=True))
    known = {date: midnight(*date) for date in dict.fromkeys(dates)}
    for date in (date for date, start in known.items() if start is None):
        table.fail(dates.index(date), "there is no year {}, month {}, day {}".format(*date))
    return np.array([known[date] for date in dates])


def _counted(
    table: Columns, first: dict[str, TimeColumn], days: Indices, zones: list[str]
) -> _Local:
    """Times from numbered hours, minutes or periods."""
    numbers = {
        r: _whole_numbers(table, first[r]) for r in ("hour", "minute", "period") if r in first
    }
    if "hour" not in numbers and "period" not in numbers:
        return _Local(Stamps(days, np.zeros_like(days), zones))
    if "hour" not in numbers:
        periods = numbers["period"] + (numbers["period"].min() == 0)
        step = _period_length(table, periods, days)
        return _Local(Stamps(days, periods * step, zones), True, step, "period")
    hours, heading = numbers["hour"], table.header[first["hour"].position]
    ending = first["hour"].end
    if ending is None and hours.min() > 0 and hours.max() < 24 and "minute" not in numbers:
        table.fail(
            None,
            f"{heading!r} has neither 0 nor 24, so it may count the starts or the ends of hours; "
            "head it 'hour beginning' or 'hour ending'",
        )
    ending = bool(hours.min() > 0 and hours.max() >= 24) if ending is None else ending
    for row in np.flatnonzero((hours < ending) | (hours > 24 + ending))[:1]:
        table.fail(row, f"{hours[row]} under {heading!r} is not an hour of the day")
    starts = (hours - ending) * HOUR
    if "minute" in numbers:
        minutes = numbers["minute"]
        for row in np.flatnonzero(minutes > 60)[:1]:
            table.fail(row, f"{minutes[row]} is not a minute of the hour")
        return _Local(Stamps(days, starts + 60 * minutes, zones), bool(minutes.max() == 60))
    step = HOUR
    if "period" in numbers:  # of the hour, or else of the day
        periods = numbers["period"] + (numbers["period"].min() == 0)
        if periods.max() > HOUR // 300:
            return _counted(table, {"period": first["period"]}, days, zones)
        step = HOUR // int(periods.max())
        starts = starts + (periods - 1) * step
    return _Local(Stamps(days, starts + ending * step, zones), ending, step, "hour")


def _period_length(table: Columns, periods: Indices, days: Indices) -> int:
    """The length that makes the last period of a day end at midnight."""
    last = _last_of_day(periods, days)
    for count in (_commonest(last), int(last.max())):
        for step in _USUAL_STEPS:
            if count and count * step in (DAY - HOUR, DAY, DAY + HOUR):
                return step
    if last.min() == last.max() and days.min() < days.max() and DAY % last[0] == 0:
        return DAY // int(last[0])
    table.fail(
        int(periods.argmax()),
        f"a day ends with period {periods.max()}, which does not show how long a period is; "
        "give a whole day, or times such as 2020-01-03 05:00",
    )


def _last_of_day(values: Indices, days: Indices) -> Indices:
    """For each row, the largest of the values on its day."""
    distinct, day = np.unique(days, return_inverse=True)
    last = np.zeros(len(distinct), dtype=int)
    np.maximum.at(last, day, values)
    return last[day]


def _offsets(
    table: Columns,
    local: _Local,
    times: Indices,
    marks: Sequence[str],
    flags: Sequence[str] | None,
    sites: Sequence[str],
    zone: tzinfo | None,
) -> tuple[Indices, Mask, Mask]:
    """Each row's offset from UTC; the rows in doubt; and those whose time the clocks skip."""
    offsets, settled = np.zeros(len(times), dtype=int), np.zeros(len(times), dtype=bool)
    stated = {mark: stated_offset(mark) for mark in set(marks)}
    for row, mark in enumerate(marks):
        offset = stated[mark]
        if offset is None and zone is None:
            fault = f"{mark!r} does not fix an offset" if mark else "only some times have a zone"
            table.fail(row, f"{fault}; give --timezone, such as America/Chicago")
        if offset is None and zone and mark and "/" not in mark:
            offset = named_offset(zone, int(times[row]), mark)
            if offset is None:  # perhaps the clock of the period's other end
                end = local.stamps.days[row] + local.stamps.seconds[row]
                offset = named_offset(zone, int(end), mark)
            if offset is None:
                table.fail(row, f"the clocks of {zone} are not on {mark} at this time")
        if offset is not None:
            offsets[row], settled[row] = offset, True
    if zone is None or settled.all():
        return offsets, ~settled, ~settled
    if local.counted and local.step:
        # A day that is numbered through to its 23rd or 25th hour counts the time since midnight.
        days, ends = local.stamps.days, local.stamps.seconds + local.step * (not local.ending)
        morning, last = local_offsets(zone, days)[0], _last_of_day(ends, days)
        length = DAY + morning - local_offsets(zone, days + DAY)[0]
        for row in np.flatnonzero(ends > np.maximum(length, DAY))[:1]:
            table.fail(row, f"this day has only {length[row] / HOUR:g} hours in {zone}")
        elapsed = ~settled & ((last == length) | ((last != DAY) & (local.counted == "period")))
        offsets[elapsed], settled = morning[elapsed], settled | elapsed
    before, after = local_offsets(zone, times)
    twice = ~settled & (before > after)
    second, unclear = second_passes(times, twice, sites)
    if flags is not None:
        marked = np.array([flag.lower() in _YES for flag in flags])
        if not (marked & ~twice & ~settled).any():  # else it marks all of summer time
            second, unclear = marked, np.zeros_like(marked)
    offsets = np.where(settled, offsets, np.where(second, after, before))
    return offsets, unclear, ~settled & (before < after)
