"""Times that are given as numbers: years, months and days, and the hours or periods of a day."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._types import Indices
from ..tables.cells import Texts
from ..tables.pivot import combine, first_rows
from ..tables.table import Table
from .dates import DAY, HOUR, Stamps, parse_times
from .roles import Roles
from .time_columns import TimeColumn

_USUAL_STEPS = (3600, 1800, 900, 600, 300, 60)
_MOST_IN_HOUR = 12  # more periods than this are those of a day


@dataclass(frozen=True, eq=False)
class Written:
    """The times of a table's rows as its own clock gives them."""

    stamps: Stamps
    column: TimeColumn
    """The one that gives the time of day."""
    ending: bool | None = False
    """Whether they are the ends of periods; None if nothing says which end they are."""
    step: int | None = None
    numbered: str | None = None
    """Either "hour" or "period", if the rows are numbered within their day."""
    lengths: Indices | None = None
    """Each row's length by the clock, if it has a start and an end."""


def commonest(values: Indices) -> int | None:
    """The commonest of the positive values."""
    distinct, counts = np.unique(values[values > 0], return_counts=True)
    return int(distinct[counts.argmax()]) if len(distinct) else None


def last_of_day(values: Indices, days: Indices) -> Indices:
    """For each row, the largest of the values on its day."""
    distinct, day = np.unique(days, return_inverse=True)
    last = np.zeros(len(distinct), dtype=int)
    np.maximum.at(last, day, values)
    return last[day]


def calendar_days(table: Table, first: Mapping[str, TimeColumn]) -> Indices:
    """The midnights that the columns of years, months and days give."""
    parts = [whole_numbers(table, first[role]) for role in ("year", "month", "day")]
    codes = combine(parts)
    dates = np.array(parts).T[first_rows(codes)].tolist()
    days = parse_times(["{} {} {}".format(*date) for date in dates], "%Y %m %d")
    for code in np.flatnonzero(np.isnan(days))[:1]:
        cause = "there is no year {}, month {}, day {}".format(*dates[code])
        table.fail(first_rows(codes)[code], cause)
    return np.asarray(days.astype(int)[codes])


def read_numbered(
    table: Table, first: Mapping[str, TimeColumn], days: Indices, zones: Texts, roles: Roles
) -> Written:
    """Times from numbered hours, minutes or periods. `first` has a column for each role."""
    if "period" in first:
        periods = whole_numbers(table, first["period"])
        periods += periods.min() == 0
        if "hour" not in first or (periods.max() > _MOST_IN_HOUR and "minute" not in first):
            step = _period_length(table, periods, days)
            stamps = Stamps(days, periods * step, zones)
            return Written(stamps, first["period"], True, step, "period")
    column = first["hour"]
    hours, heading = whole_numbers(table, column), table.header[column.position]
    # Beside minutes, or from 0, what the user states is of the whole time, not of how hours count.
    as_clock = column.stated and ("minute" in first or hours.min() == 0)
    from_one = None if as_clock else column.end
    if from_one is None and hours.min() > 0 and hours.max() < 24 and "minute" not in first:
        table.fail(None, f"{heading!r} has neither 0 nor 24; {roles.which_end(heading)}")
    from_one = bool(hours.min() > 0 and hours.max() >= 24) if from_one is None else from_one
    for row in np.flatnonzero((hours < from_one) | (hours > 24 + from_one))[:1]:
        table.fail(row, f"{hours[row]} under {heading!r} is not an hour of the day")
    starts = (hours - from_one) * HOUR
    if "minute" in first:
        minutes = whole_numbers(table, first["minute"])
        for row in np.flatnonzero(minutes > 60)[:1]:
            table.fail(row, f"{minutes[row]} is not a minute of the hour")
        ending = column.end if column.stated else True if minutes.max() == 60 else None
        return Written(Stamps(days, starts + 60 * minutes, zones), column, ending)
    step, ending = HOUR, column.end if column.stated else from_one or column.end
    if "period" in first:
        step, ending = HOUR // int(periods.max()), from_one
        starts = starts + (periods - 1) * step
    return Written(Stamps(days, starts + from_one * step, zones), column, ending, step, "hour")


def whole_numbers(table: Table, column: TimeColumn) -> Indices:
    """A column's numbers. An hour may be written as "HE01", and the repeated one as "02X"."""
    cells, numbers = table.columns[column.position].texts, []
    for code, cell in enumerate(cells.distinct):
        match = re.fullmatch(r"(?:HE ?|H ?)?\+?([0-9]{1,6})(?:[.,]0*)?[X*]?", cell)
        if not match:
            heading = table.header[column.position]
            cause = f"{cell[:40]!r} under {heading!r} is not a whole number"
            table.fail(cells.first_row(code), cause)
        numbers.append(int(match[1]))
    return np.asarray(np.array(numbers)[cells.codes])


def _period_length(table: Table, periods: Indices, days: Indices) -> int:
    """The length that makes the last period of a day end at midnight."""
    last = last_of_day(periods, days)
    for count in (commonest(last), int(last.max())):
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
