"""Finds the columns of a table that say when each row is, by their headings and their cells."""

import re
from dataclasses import dataclass, replace

from .dates import DATED
from .named_columns import Columns, words
from .quantities import MISSING

# The word that decides what a heading means, in order of precedence.
_ROLES = {
    "repeat": "dst dstflag repeated",
    "zone": "timezone tz",
    "date": "date datum fecha dt",
    "time": "time timestamp datetime snapshot snapshots epoch ts t mtu zeit uhrzeit zeitstempel",
    "minute": "minute minutes min",
    "hour": "hour hours hr h he hb hourending stunde hora heure",
    "period": "period interval sp settlementperiod",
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
_SAMPLE_CELLS = 50


@dataclass(frozen=True)
class TimeColumn:
    """A column that gives all or part of a time."""

    position: int
    role: str
    """A key of `_ROLES`; or by its cells, "stamp" for a date and "clock" for a time of day."""
    end: bool | None
    """Whether it names the ends of periods or their starts, if its heading says."""
    zone: str
    """The offset that its heading states, such as "UTC"."""
    abbreviation: str
    """The one name of a clock in its heading, such as "EST"."""


def _words(heading: str) -> list[str]:
    """The words of a heading, where one that is only words about time is taken apart."""
    split = ((word, _PART.findall(word)) for word in words(heading))
    return [part for word, parts in split for part in (parts if "".join(parts) == word else [word])]


def heading_role(heading: str) -> str | None:
    """The part of a time that a heading names, if that is all that it names."""
    found = set(_words(re.sub(r"\(.*\)|\[.*\]", "", _ZONE_IN_HEADING.sub("", heading))))
    if found == {"time", "zone"} or (found == {"offset"} and _ZONE_IN_HEADING.search(heading)):
        return "zone"
    roles = [role for role, names in _ROLES.items() if found & set(names.split())]
    rest = found - {name for role in roles for name in _ROLES[role].split()} - _ENDS - _STARTS
    return roles[0] if roles and all(map(_QUALIFIERS.fullmatch, rest)) else None


def sample(table: Columns, position: int) -> list[str]:
    """Cells from all along a column that are not missing."""
    cells = table.cells[position]
    for some in (cells[:: max(1, len(cells) // _SAMPLE_CELLS)], cells):
        if found := [cell for cell in some if not MISSING.fullmatch(cell)]:
            return found
    return []


def time_columns(table: Columns) -> list[TimeColumn]:
    """Every column about time, with the best of each role first: in UTC, and of starts."""
    found = []
    for position, heading in enumerate(table.header):
        cells, role, said = sample(table, position), heading_role(heading), set(_words(heading))
        if 2 * sum(DATED.match(cell) is not None for cell in cells) > len(cells):
            role = "other" if _ISSUED.search(" ".join(words(heading))) else "stamp"
        elif 2 * sum(_OF_DAY.match(cell) is not None for cell in cells) > len(cells):
            role = "clock"
        elif role in ("hour", "time") and all(map(_OF_DAY_BARE.fullmatch, cells)):
            role = "hour" if set(cells) == {"0"} else "clock"  # such as 100, 0100 or "00 - 01"
        elif role in ("date", "time"):  # as numbers: days of a spreadsheet, or parts of a day
            short = all(re.fullmatch(r"[0-9]{1,2}(?:\.0)?", cell) for cell in cells)
            packed = all(re.fullmatch(r"[0-2][0-9][0-5][0-9]", cell) for cell in cells)
            role = (
                "stamp" if role == "date" else "hour" if short else "clock" if packed else "stamp"
            )
        elif any(map(_FRACTION.fullmatch, cells)):  # such as a plant called "H" or "SP"
            role = None
        if role and cells:
            end = True if said & _ENDS else False if said & _STARTS else None
            zone = _ZONE_IN_HEADING.search(" ".join(heading.split("_")))
            zone = zone or _ZONE_IN_HEADING.search(" ".join(_words(heading)))
            names = [word.upper() for word in said if _ABBREVIATION.fullmatch(word)]
            name = names[0] if len(names) == 1 else ""
            found.append(TimeColumn(position, role, end, zone[0].upper() if zone else "", name))
    # Beside a column that is headed as the time, one such as "last modified" is not.
    headed = [
        c for c in found if c.zone or c.end is not None or heading_role(table.header[c.position])
    ]
    if any(column.role in ("stamp", "year") for column in headed):
        found = [c if c in headed or c.role == "clock" else replace(c, role="other") for c in found]
    return sorted(found, key=lambda column: (not column.zone, bool(column.end)))
