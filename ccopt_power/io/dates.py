"""Dates and times of day as people write them. Times are whole seconds since 1970."""

import calendar
import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

from .._types import Indices
from .named_columns import Columns

HOUR, DAY = 3600, 86400
EPOCH = datetime(1970, 1, 1)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = (
    r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}"
    rf"|[0-9]{{1,4}}[-/. ]*{_MONTH}[-/., ]*[0-9]{{1,4}}"
    rf"|{_MONTH}[-/. ]+[0-9]{{1,2}}[-/, ]+[0-9]{{4}}"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
DATED = re.compile(rf"{_WEEKDAY}(?:{_DATE}|[0-9]{{8}}(?=[T ][0-9]))(?![0-9])", re.IGNORECASE)
_STAMP = re.compile(rf"{_WEEKDAY}({_DATE}|[0-9]{{8}})(?:(?:T|,? +|[_:])(.+))?", re.IGNORECASE)
_CLOCK = re.compile(
    r"([0-9]{1,2})(?::?([0-9]{2})(?::?([0-9]{2}(?:\.[0-9]+)?))?)? ?(?:([ap])\.?m\b\.?)?"
    r" ?\(?((?:[a-z]{1,5}(?:/[a-z]{3,5})?)? ?(?:[-+][0-9:]{1,5})?)\)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)[0-9]{2}[01][0-9][0-3][0-9])((?:[0-9]{2}){0,3})")
_SERIAL_1970 = 25569  # a spreadsheet counts days from 30 December 1899
_SERIALS = (20_000, 80_000)  # the years 1954 to 2119
_UNIX_TIMES = (3e8, 4e9)  # the years 1979 to 2096


@dataclass(frozen=True, eq=False)
class Stamps:
    """What a column of dates or times says in each row."""

    days: Indices
    """The midnight before."""
    seconds: Indices
    """From that midnight; 24:00 is a whole day."""
    zones: Sequence[str]
    """Such as "Z", "+01:00" or "EDT"; empty if there is none."""


def read_stamps(table: Columns, cells: Sequence[str], date_format: str | None) -> Stamps:
    """Read dates, with or without a time of day."""
    parts = {cell: _split(cell, date_format) for cell in dict.fromkeys(cells)}
    written = {day: cell for cell, (day, _) in reversed(parts.items())}
    days = _days(table, written, cells, date_format)
    clocks = _clocks(table, {clock: cell for cell, (_, clock) in parts.items()}, cells)
    rows = [parts[cell] for cell in cells]
    return Stamps(
        np.array([days[day] for day, _ in rows]),
        np.array([clocks[clock][0] for _, clock in rows]),
        [clocks[clock][1] for _, clock in rows],
    )


def read_clocks(table: Columns, cells: Sequence[str]) -> Stamps:
    """Read times of day."""
    clocks = _clocks(table, {cell: cell for cell in dict.fromkeys(cells)}, cells)
    seconds = np.array([clocks[cell][0] for cell in cells])
    return Stamps(np.zeros_like(seconds), seconds, [clocks[cell][1] for cell in cells])


def iso(seconds: Indices) -> list[str]:
    """Times as "2020-01-03T05:00", with seconds only if some time has them."""
    times = np.asarray(seconds).astype("M8[s]")
    return np.datetime_as_string(times, "s" if (seconds % 60).any() else "m").tolist()


def _split(cell: str, date_format: str | None) -> tuple[str, str]:
    """The text of the date and that of the time of day."""
    if date_format:
        with contextlib.suppress(ValueError, re.error):
            return _iso_parts(datetime.strptime(cell, date_format))
    if match := _COMPACT.fullmatch(cell) or _STAMP.fullmatch(cell):
        return match[1], match[2] or "0"
    with contextlib.suppress(ValueError):
        number = float(cell.replace(",", "."))
        if _SERIALS[0] < number < _SERIALS[1]:  # few decimals give no more than the minute
            minutes = round((number - _SERIAL_1970) * DAY / 60)
            return _iso_parts(np.datetime64(minutes, "m").item())
        for unit in (1, 1e3, 1e6, 1e9):
            if _UNIX_TIMES[0] < number / unit < _UNIX_TIMES[1]:
                day, clock = _iso_parts(np.datetime64(round(number / unit), "s").item())
                return day, f"{clock}Z"
    return cell, "0"


def _iso_parts(time: datetime) -> tuple[str, str]:
    day, clock = time.isoformat().split("T")
    return day, clock


def _clocks(
    table: Columns, written: dict[str, str], cells: Sequence[str]
) -> dict[str, tuple[int, str]]:
    """The seconds and the zone of each time of day. `written` gives a cell that has it."""
    found = {}
    for text, cell in written.items():
        seconds = DAY + 1
        if match := _CLOCK.fullmatch(text):
            hour, minute, second = (float(part or 0) for part in match.groups()[:3])
            if minute < 60 and second < 60 and not (match[4] and hour > 12):
                hour = hour % 12 + 12 * (match[4] in "pP") if match[4] else hour
                seconds = round(HOUR * hour + 60 * minute + second)
        if not match or seconds > DAY:
            table.fail(cells.index(cell), f"cannot read the time of day in {cell[:40]!r}")
        found[text] = seconds, match[5].strip().upper()
    return found


def _days(
    table: Columns, written: dict[str, str], cells: Sequence[str], date_format: str | None
) -> dict[str, int]:
    """The midnight of each date, in the one order of day and month that suits them all."""
    readings = {text: _readings(text, date_format) for text in written}

    def refuse(texts: list[str], cause: str) -> None:
        if texts:
            row = min(cells.index(written[text]) for text in (texts[0], texts[-1]))
            table.fail(row, cause.format(repr(cells[row][:40])))

    advice = "with this --date-format" if date_format else "without --date-format"
    unread = [text for text, both in readings.items() if both == (None, None)]
    refuse(unread, f"cannot read {{}} as a date {advice}")
    unfit = [[text for text, both in readings.items() if both[order] is None] for order in (0, 1)]
    if all(unfit):
        refuse(min(unfit, key=len), "{} has its day and month in another order than other dates")
    if not any(unfit):
        refuse(
            [text for text, both in readings.items() if both[0] != both[1]],
            "the date {} is ambiguous; give --date-format %d/%m/%Y if the day comes first, "
            "or %m/%d/%Y if the month does",
        )
    days = {text: both[bool(unfit[0])] or 0 for text, both in readings.items()}
    # 20/01/13 may start with its year. Read the wrong way, consecutive days are years apart.
    other = [day for day in map(_year_first, days) if day is not None]
    if not date_format and len(other) == len(days) and np.ptp(other) < np.ptp([*days.values()]):
        refuse(
            list(days),
            "the date {} is ambiguous; give --date-format %y/%m/%d if the year comes first, "
            "or %d/%m/%y if the day does",
        )
    return days


def _year_first(text: str) -> int | None:
    match = re.fullmatch(r"([0-9]{2})[/.]([0-9]{1,2})[/.]([0-9]{2})", text)
    return midnight(2000 + int(match[1]), int(match[2]), int(match[3])) if match else None


def _readings(text: str, date_format: str | None) -> tuple[int | None, int | None]:
    """The date if the day comes before the month, and if it comes after. None where it is none."""
    parts = re.findall(r"[0-9]+|[a-z]+", text.lower())
    if date_format and not re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text):
        for form in (date_format, re.split(r"[ T]*%[HI]", date_format)[0]):
            with contextlib.suppress(ValueError, re.error):
                day = datetime.strptime(text, form)
                return (midnight(day.year, day.month, day.day),) * 2
        if len(parts) == 3 and len(parts[0]) < 4 and text[0].isdigit() and parts[1].isdigit():
            return None, None
    if re.fullmatch("[0-9]{8}", text):
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3 or not _STAMP.fullmatch(text) or not parts[2].isdigit():
        return None, None
    first, second, last = (
        int(part) if part.isdigit() else _MONTHS.index(part[:3]) + 1 if part[:3] in _MONTHS else 0
        for part in parts
    )
    if len(parts[0]) == 4 and parts[0].isdigit():
        return (midnight(first, second, last),) * 2
    if len(parts[2]) == 2 and not re.fullmatch(r"[0-9-]+", text):  # 20-01-13 may start with a year
        last += 2000 if last < 69 else 1900
    day_first, month_first = midnight(last, second, first), midnight(last, first, second)
    if parts[0].isalpha():
        return month_first, month_first
    if parts[1].isalpha() or "." in text:  # no country writes the month first with points
        return day_first, day_first
    return day_first, month_first


def midnight(year: int, month: int, day: int) -> int | None:
    """The start of a day, if there is such a day."""
    with contextlib.suppress(ValueError, OverflowError):
        if 1000 < year < 9000:
            return calendar.timegm(date(year, month, day).timetuple())
    return None
