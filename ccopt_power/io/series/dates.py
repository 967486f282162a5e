"""Dates and times of day as people write them. Times are whole seconds since 1970.

pandas parses each date, always with a stated format: left to guess, it reads 03.04.2020 as 4 March.
"""

import re
from dataclasses import dataclass
from operator import getitem
from typing import Any

import numpy as np

from ..._types import Array, Indices
from ...exceptions import InputError
from ..tables.cells import Texts
from ..tables.table import Table

HOUR = 3600  # times are counted in seconds
DAY = 24 * HOUR

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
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
_NUMBER = re.compile(r"[0-9]+(?:[.,][0-9]*)?(?:e\+?[0-9]+)?", re.IGNORECASE)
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
    zones: Texts
    """Such as "Z", "+01:00" or "EDT"; empty if there is none."""

    @property
    def times(self) -> Indices:
        """Both together."""
        return self.days + self.seconds


def read_stamps(table: Table, cells: Texts, date_format: str | None) -> Stamps:
    """Read dates, with or without a time of day."""
    dates, clocks = _split(_in_iso(cells, date_format))
    days, times = _days(table, dates, cells, date_format), read_clocks(table, clocks, cells)
    return Stamps(days, times.seconds, times.zones)


def read_clocks(table: Table, clocks: Texts, cells: Texts) -> Stamps:
    """Read times of day, up to 24:00. Messages quote the `cells` that they are part of."""
    seconds, zones = [], []
    for code, text in enumerate(clocks.distinct):
        time = DAY + 1
        if match := _CLOCK.fullmatch(text):
            hour, minute, second = (float(part or 0) for part in match.groups()[:3])
            if minute < 60 and second < 60 and not (match[4] and hour > 12):
                hour = hour % 12 + 12 * (match[4] in "pP") if match[4] else hour
                time = round(HOUR * hour + 60 * minute + second)
        if not match or time > DAY:
            row = clocks.first_row(code)
            table.fail(row, f"cannot read the time of day in {cells[row][:40]!r}")
        seconds.append(time)
        zones.append(match[5].strip().upper())
    return Stamps(np.zeros(len(table), int), np.array(seconds)[clocks.codes], clocks.rename(zones))


def parse_times(texts: list[str], form: str) -> Array:
    """The times that texts of this format state, in UTC if they have offsets; NaN for others."""
    import pandas as pd

    try:
        times = pd.to_datetime(texts, format=form, errors="coerce", utc=True).tz_localize(None)
    except (ValueError, re.error) as error:
        raise InputError(f"cannot use {form!r} as --date-format: {error}") from None
    return np.where(times.isna(), np.nan, times.as_unit("s").asi8)


def iso(seconds: Any) -> list[str]:
    """Times as "2020-01-03T05:00", with seconds only if some time has them."""
    times = np.asarray(seconds).astype("M8[s]")
    return np.datetime_as_string(times, "s" if (seconds % 60).any() else "m").tolist()


def _in_iso(cells: Texts, date_format: str | None) -> Texts:
    """Rewrite the cells that fit `date_format`, and those that give a time as one number."""
    numeric = cells.fit(_NUMBER)
    if not numeric.any() and not date_format:
        return cells
    texts, number = np.array(cells.distinct, dtype=object), np.full(len(numeric), np.nan)
    for at in np.flatnonzero(numeric).tolist():
        if match := _COMPACT.fullmatch(texts[at]):
            texts[at] = f"{match[1]}T{match[2] or 0}"
        else:
            number[at] = float(texts[at].replace(",", "."))
    times, in_utc = np.full(len(texts), np.nan), np.zeros(len(texts), dtype=bool)
    serial = (_SERIALS[0] < number) & (number < _SERIALS[1])
    # The few decimals of a spreadsheet's day number give no more than the minute.
    times[serial] = 60 * np.round((number[serial] - _SERIAL_1970) * DAY / 60)
    for unit in (1, 1e3, 1e6, 1e9):
        unix = (_UNIX_TIMES[0] < number / unit) & (number / unit < _UNIX_TIMES[1])
        times[unix], in_utc[unix] = np.round(number[unix] / unit), True
    if date_format:
        stated, zoned = parse_times(cells.distinct, date_format), "%z" in date_format.lower()
        # A time with an offset keeps its own clock where the date can be read on its own.
        fits = ~np.isnan(stated) & ~(zoned & cells.fit(_STAMP))
        times[fits], in_utc[fits] = stated[fits], zoned
    known = ~np.isnan(times)
    texts[known] = iso(times[known].astype(int))
    texts[in_utc] += "Z"
    return cells.rename(texts.tolist())


def _split(cells: Texts) -> tuple[Texts, Texts]:
    """The text of each date and that of each time of day. Cells of one shape split alike."""
    matches = [_STAMP.fullmatch(shape) for shape in cells.shapes.distinct]
    dates = [slice(*match.span(1)) if match else slice(None) for match in matches]
    clocks = [slice(*match.span(2)) if match else slice(0) for match in matches]
    shapes = cells.shapes.codes.tolist()
    date, clock = (
        cells.rename(list(map(getitem, cells.distinct, map(parts.__getitem__, shapes))))
        for parts in (dates, clocks)
    )
    return date, clock.rename([text or "0" for text in clock.distinct])


def _days(table: Table, dates: Texts, cells: Texts, date_format: str | None) -> Indices:
    """The midnight of each date, in the one order of day and month that suits them all."""

    def refuse(wrong: Any, cause: str) -> None:
        if wrong.any():
            row = dates.first_row(np.flatnonzero(wrong))
            table.fail(row, cause.format(repr(cells[row][:40])))

    both = _readings(dates.distinct, date_format)
    unfit, advice = np.isnan(both), "with this" if date_format else "without"
    refuse(unfit.all(axis=0), f"cannot read {{}} as a date {advice} --date-format")
    order = int(unfit.sum(axis=1).argmin())
    refuse(unfit[order], "{} has its day and month in another order than other dates")
    if not unfit.any():
        refuse(
            both[0] != both[1],
            "the date {} is ambiguous; give --date-format %d/%m/%Y if the day comes first, "
            "or %m/%d/%Y if the month does",
        )
    # 20/01/13 may start with its year. Read the wrong way, consecutive days are years apart.
    if not date_format and all(re.fullmatch(r"\d\d[/.]\d\d?[/.]\d\d", d) for d in dates.distinct):
        other = parse_times(["20" + date.replace(".", "/") for date in dates.distinct], "%Y/%m/%d")
        refuse(
            np.full(len(other), np.ptp(other) < np.ptp(both[order])),
            "the date {} is ambiguous; give --date-format %y/%m/%d if the year comes first, "
            "or %d/%m/%y if the day does",
        )
    return np.asarray(both[order].astype(int)[dates.codes])


def _readings(dates: list[str], date_format: str | None) -> Array:
    """Each date if the day comes before the month, and if it comes after; NaN where it is none."""
    parts = [
        re.findall(r"[0-9]+|[a-z]{3}", re.sub(r"(?<=[a-z]{3})[a-z]+", "", d.lower())) for d in dates
    ]
    formats = np.array([_formats(*pair, date_format) for pair in zip(dates, parts, strict=True)]).T
    both = np.full(formats.shape, np.nan)
    for form in set(formats.ravel().tolist()) - {""}:
        both[formats == form] = parse_times(
            [" ".join(parts[at]) for at in np.nonzero(formats == form)[1]], form
        )
    if date_format and (day_format := re.split(r"[ T]*%[HI]", date_format)[0]):
        stated = parse_times(dates, day_format)
        plain = np.array(
            [re.fullmatch(r"\d{4}-\d\d-\d\d|\d{8}", date) is not None for date in dates]
        )
        both = np.where(np.isnan(stated) | (plain & ~np.isnan(both)), both, stated)
    return both


def _formats(date: str, parts: list[str], date_format: str | None) -> tuple[str, str]:
    """The formats of a date's parts with the day first, and with the month first."""
    if re.fullmatch("[0-9]{8}", date):
        return "%Y%m%d", "%Y%m%d"
    if len(parts) != 3 or not _STAMP.fullmatch(date):
        return "", ""
    month = "%m" if "".join(parts).isdigit() else "%b"
    year = "%Y" if len(parts[2]) == 4 else "%y"
    if len(parts[0]) == 4:
        return (f"%Y {month} %d",) * 2
    if parts[0].isalpha():
        return (f"%b %d {year}",) * 2
    # Only a stated format tells whether 20-01-13 starts with its year.
    if month == "%m" and (date_format or (year == "%y" and "-" in date)):
        return "", ""
    if month == "%b" or "." in date:  # no country writes the month first with points
        return (f"%d {month} {year}",) * 2
    return f"%d %m {year}", f"%m %d {year}"
