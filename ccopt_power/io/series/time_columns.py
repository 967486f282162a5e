"""Finds the columns of a table that say when each row is, by their headings and their cells."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..tables.cells import Column
from ..tables.quantities import MISSING
from ..tables.table import Table, words
from .dates import DATED

# The word that decides what a heading means, in order of precedence.
_ROLES = {
    "repeat": "dst dstflag repeated",
    "zone": "timezone tz",
    "date": "date datum fecha dt",
    "time": "time timestamp datetime snapshot snapshots epoch ts t mtu zeit uhrzeit zeitstempel",
    "minute": "minute minutes min",
    "hour": "hour hours hr h he hb hourending stunde hora heure",
    "period": "period interval sp settlementperiod periodid periodo ptu isp",
    "day": "day dy tag",
    "month": "month mo monat",
    "year": "year yr jahr",
    "other": "week weekday second",
}
_ENDS = frozenset({"end", "ending", "ended", "to", "he", "hourending", "bis", "ende"})
_STARTS = frozenset({"start", "starting", "begin", "beginning", "from", "hb", "von"})
_QUALIFIERS = re.compile(
    r"utc|gmt|unix|local|[ecmp][sdp]t|[cew]es?t|stamp|flag|of|the|delivery|opr|oper|operating"
    r"|trade|trading|settlement|market|valid|target|forecast|number|no"
)
# Words that headings such as "INTERVALENDTIME" run together. Shorter ones would match any name.
_PARTS = {*" ".join(_ROLES.values()).split(), *_ENDS, *_STARTS, "utc", "gmt", "local", "settlement"}
_PART = re.compile("|".join(sorted((p for p in _PARTS if len(p) > 2), key=len, reverse=True)))
_ABBREVIATION = re.compile(r"[ecmp][sd]t|[cew]es?t|a[cew][sd]t|nz[sd]t|[bijk]st")
_ISSUED = re.compile(r"issue|creat|publi|updat|vintage|\b(?:run|init|made|as of|reference)\b")
_ZONE_IN_HEADING = re.compile(r"(?<![a-z])(?:UTC|GMT)(?: ?[-+][0-9:]+)?(?![a-rt-z])", re.I)
_OF_DAY = re.compile(r"[0-9]{1,2}(?::[0-9]{2}| ?[ap]\.?m\b)", re.IGNORECASE)
_OF_DAY_BARE = re.compile(r"0|[0-2]?[0-9](?:00|15|30|45)|[0-2][0-9] [-–] [0-2][0-9]")
_FRACTION = re.compile(r"-?[0-9]*[.,][0-9]*[1-9][0-9]*")
_SAMPLE_CELLS = 25  # enough to tell what a column holds


@dataclass(frozen=True)
class TimeColumn:
    """A column that gives all or part of a time."""

    position: int
    role: str
    """A key of `_ROLES`; or by its cells, "stamp" for a date and "clock" for a time of day."""
    end: bool | None
    """Whether it names the ends of periods or their starts, if its heading or the user says."""
    zone: str
    """The offset that its heading states, such as "UTC"."""
    abbreviation: str
    """The one name of a clock in its heading, such as "EST"."""
    stated: bool = False
    """Whether it was the user who said which end of a period it names."""


def _words(heading: str) -> list[str]:
    """The words of a heading, where one that is only words about time is taken apart."""
    split = ((word, _PART.findall(word)) for word in words(heading))
    return [part for word, parts in split for part in (parts if "".join(parts) == word else [word])]


def heading_role(heading: str) -> str | None:
    """The part of a time that a heading names, if that is all that it names."""
    said = set(_words(re.sub(r"\(.*\)|\[.*\]", "", _ZONE_IN_HEADING.sub("", heading))))
    if said == {"time", "zone"} or (said == {"offset"} and _ZONE_IN_HEADING.search(heading)):
        return "zone"
    roles = [role for role, names in _ROLES.items() if said & set(names.split())]
    rest = said - {name for role in roles for name in _ROLES[role].split()} - _ENDS - _STARTS
    return roles[0] if roles and all(map(_QUALIFIERS.fullmatch, rest)) else None


def sample(column: Column) -> list[str]:
    """Cells from all along a column that are not missing."""
    rows = np.arange(0, len(column.words.codes), len(column.words.codes) // _SAMPLE_CELLS + 1)
    if cells := [cell for cell in map(column.cell, rows.tolist()) if not MISSING.fullmatch(cell)]:
        return cells
    return [cell for cell in column.texts.distinct if not MISSING.fullmatch(cell)][:_SAMPLE_CELLS]


def time_columns(
    table: Table, stated: Mapping[int, bool], skip: Collection[int]
) -> list[TimeColumn]:
    """Every column about time, with the best of each role first: stated, in UTC, and of starts.

    Args:
        table: The table.
        stated: The columns that the user named, and whether each has the ends of periods.
        skip: The columns that are known to hold something else.
    """
    columns = []
    for position, (heading, column) in enumerate(zip(table.header, table.columns, strict=True)):
        role, said = heading_role(heading), set(_words(heading))
        if position in stated:
            role = (
                role
                if role in ("hour", "minute", "period", "day", "month", "year", "date")
                else "time"
            )
        elif position in skip or not (role or any(column.words.distinct)):
            continue
        if not (cells := sample(column)):
            if position in stated:
                table.fail(None, f"{heading!r} holds no times")
            continue
        if role := _role_by_cells(role, cells):
            if (
                role == "stamp"
                and position not in stated
                and _ISSUED.search(" ".join(words(heading)))
            ):
                role = "other"
            end = stated.get(position, True if said & _ENDS else False if said & _STARTS else None)
            zone = _ZONE_IN_HEADING.search(" ".join(heading.split("_")))
            zone = zone or _ZONE_IN_HEADING.search(" ".join(_words(heading)))
            names = [word.upper() for word in said if _ABBREVIATION.fullmatch(word)]
            clock = zone[0].upper() if zone else "", names[0] if len(names) == 1 else ""
            columns.append(TimeColumn(position, role, end, *clock, position in stated))
    # Beside a column that is headed as the time, one such as "last modified" is not.
    headed = [
        c for c in columns if c.zone or c.end is not None or heading_role(table.header[c.position])
    ]
    if any(column.role in ("stamp", "year") for column in headed):
        columns = [
            c if c in headed or c.role == "clock" else replace(c, role="other") for c in columns
        ]
    return sorted(columns, key=lambda c: (not c.stated, not c.zone and not c.stated, bool(c.end)))


def _role_by_cells(role: str | None, cells: list[str]) -> str | None:
    """A column's role, given that of its heading and a sample of its cells."""
    if 2 * sum(DATED.match(cell) is not None for cell in cells) > len(cells):
        return "stamp"
    if 2 * sum(_OF_DAY.match(cell) is not None for cell in cells) > len(cells):
        return "clock"
    if role in ("hour", "time") and all(map(_OF_DAY_BARE.fullmatch, cells)):
        return "hour" if set(cells) == {"0"} else "clock"  # such as 100, 0100 or "00 - 01"
    if role == "time" and all(
        re.fullmatch(r"[1-9][0-9]{0,2}(?:\.0)?|0[0-9]?", cell) for cell in cells
    ):
        return "hour" if max(map(float, cells)) <= 25 else "period"
    if role == "time" and all(re.fullmatch(r"[0-2][0-9][0-5][0-9]", cell) for cell in cells):
        return "clock"
    if role in ("date", "time"):  # such as a spreadsheet's day numbers
        return "stamp"
    if role not in ("zone", "repeat") and not re.search("[0-9]", "".join(cells)):
        return None  # such as the names of days, or ISO-NE's "D" under "H"
    # A plant may be called "H" or "SP".
    return None if any(map(_FRACTION.fullmatch, cells)) else role
