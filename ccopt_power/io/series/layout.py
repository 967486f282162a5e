"""Which columns of a table give the times, which name the sites, and which hold MW."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..tables.cells import Column, Texts
from ..tables.decimals import looks_numeric
from ..tables.pivot import combine, first_rows
from ..tables.quantities import MISSING, UNIT, split_unit
from ..tables.sources import read_table
from ..tables.spare import COUNTER, TOTAL, counts_upward, find_sum
from ..tables.table import Table, list_headings, words
from .dates import DATED
from .roles import Roles
from .time_columns import TimeColumn, heading_role, sample, time_columns

# A heading such as "North forecast" says which of the two a column holds.
_KIND_WORDS = {"forecast": "forecasts?|forecasted|fcst", "actual": "actuals?|measured|observed"}
_AT_AN_END = {
    kind: re.compile(rf"^(?:{names})(?:[ _.:-]+|$)|[ _.:-]+[(\[]?(?:{names})[)\]]?$", re.I)
    for kind, names in _KIND_WORDS.items()
}
_NAMING = re.compile(
    r"(?:(bus|node|area|zone|site|plant|unit|generator|gen|resource|asset|region|location|series"
    r"|variable|farm|column) ?)?(?:name|id|number|no|code|uid)?"
)
_VALUE = re.compile(r"(?:value|power|output|generation|load|demand|p)?", re.IGNORECASE)
_UNIT_CELL = re.compile(rf"[(\[]?({UNIT})[)\]]?", re.IGNORECASE)
_UNIT_HEADING = re.compile(r"units?|uom|einheit")
_UNIT_IN_TITLE = re.compile(r"(?:[(\[]|\bin |\bunits?\W+)([kMG]Wh?)\b", re.IGNORECASE)
_GAPS = ("-", "n/a", "N/A", "n/e", "NA", "NaN", "nan", "null", "NULL", "None", "#N/A")
_DIGIT, _FILLED = re.compile(r".*[0-9].*"), re.compile(r".+")
_WHOLE = re.compile(r"^([0-9]+)(?:\.0)?$")
_REPEATING = 1.5  # rows for each time, from which a table is long; a wide one may repeat a few


@dataclass(frozen=True)
class Entry:
    """One series that a table offers: a column of a wide table, or a name in a long one."""

    heading: str
    """As it is written."""
    name: str
    """Without its unit, and without a word such as "forecast" at either end."""
    position: int
    """The column of its values."""
    code: int | None
    """In a long table, its place among the distinct names."""
    other_kind: bool
    """Whether its heading calls it an actual in a table of forecasts, or the reverse."""
    spare: bool
    """Whether it is a total, a counter, text or empty, so that only a site makes it count."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A table of forecasts or actuals, of which no time or value has been read yet."""

    table: Table
    """Only the rows that have a time."""
    roles: Roles
    clock: list[TimeColumn]
    names: Texts | None
    """Each row's site, in a long table."""
    entries: list[Entry]
    units: dict[int, Texts]
    """The unit in each row, for each column of values."""
    undated: int
    """How many rows were left out for want of a time."""
    origin: object
    """Equal for two readings of one file or data frame."""

    @property
    def headings(self) -> str:
        """What the table offers, for a message."""
        if self.names is None:
            return f"the headings {list_headings(self.table.header)}"
        return f"the names {list_headings(self.names.distinct)}"

    def ask_for_names(self, cause: str) -> str:
        """A message that asks which columns hold the names and the values of a long table."""
        return _ask_for_names(self.table, self.roles, self.clock, cause)


def open_table(source: Any, name: str, roles: Roles) -> Table:
    """Read a path, or a data frame that messages call `name`."""

    def numeric(heading: str) -> bool:
        if roles.count([heading]):
            return bool(roles.find("value", [heading]))
        return not (heading_role(heading) or _names_sites(heading))

    return read_table(source, name, partial(_find_header, roles), numeric, _GAPS)


def find_layout(
    table: Table, roles: Roles, listed: Callable[[str], bool], origin: object
) -> Layout:
    """`listed` tells whether the table of sites mentions a heading."""
    naming, values = (roles.find(role, table.header) for role in ("name", "value"))
    stated = {at: end == "end" for end in ("start", "end") for at in roles.find(end, table.header)}
    sites = {at for at, heading in enumerate(table.header) if listed(heading)}
    clock = time_columns(table, stated, {*naming, *values, *sites})
    whole = _fill_down(
        table, [c.position for c in clock if c.role not in ("zone", "repeat", "other")]
    )
    table = _rows_with_times(whole, clock)
    others = sorted(set(range(len(table.header))) - {c.position for c in clock} - set(naming))
    samples = {at: sample(table.columns[at]) for at in others}
    # AEMO heads two columns alike, of which one holds the MW.
    numeric = {table.header[at] for at in values if any(map(looks_numeric, samples[at]))}
    values = [
        at
        for at in values
        if table.header[at] not in numeric or any(map(looks_numeric, samples[at]))
    ]
    unit_column = next((at for at in others if _holds_units(table.header[at], samples[at])), None)
    others = [at for at in others if at != unit_column]
    spare = {at for at in others if at not in sites and _is_spare(table, at, samples[at])}
    if not naming and not sites.intersection(values or others):
        naming = _find_names(table, clock, values, {at: samples[at] for at in others}, spare)
    others = [at for at in others if at not in naming]
    if naming:
        values = values or _find_values(table, roles, others, spare)
        if len(values) != 1:
            cause = (
                f"{table.header[naming[0]]!r} names the sites, but not exactly one column holds MW;"
            )
            table.fail(None, _ask_for_names(table, roles, clock, cause, naming[0], values))
        names = _read_names(_fill_down(table, naming), naming, listed)
        entries = [
            _entry(name, roles, values[0], code, spare=TOTAL.search(name) is not None)
            for code, name in enumerate(names.distinct)
        ]
    else:
        spare.add(find_sum(table, [at for at in others if at not in spare]) or -1)
        if spare.issuperset(others):  # such as a table of the total load
            spare -= {at for at in others if any(map(looks_numeric, samples[at]))}
        names = None
        entries = [
            _entry(table.header[at] or f"column {at + 1}", roles, at, None, at in spare)
            for at in values or others
        ]
        entries = [replace(e, other_kind=False, spare=False) if values else e for e in entries]
    units = {
        at: _units(whole, at, len(table))
        if unit_column is None
        else table.columns[unit_column].texts
        for at in {entry.position for entry in entries}
    }
    return Layout(table, roles, clock, names, entries, units, len(whole) - len(table), origin)


def _find_header(roles: Roles, rows: list[list[str]]) -> int:
    """The row with the user's headings, or else the widest above the data with one for a time."""
    found: list[tuple[int, bool, bool, int, int]] = []
    in_data = False
    for index, cells in enumerate(rows):
        dated = any(map(DATED.match, cells))
        named = 0 if dated else roles.count([cell for cell in cells if cell])
        timed = not dated and any(map(heading_role, cells))
        numbers = sum(looks_numeric(cell) and not DATED.match(cell) for cell in cells)
        if not named and (
            numbers if dated else not timed and numbers > 1 and looks_numeric(cells[0])
        ):
            in_data = bool(found)  # a first row with a date and a number may yet be a title
            if in_data and not roles.headings:
                break
        elif len(cells) > 1 and not dated and (named or not in_data):
            units = all(_UNIT_CELL.fullmatch(c) or MISSING.fullmatch(c) for c in cells[1:])
            timed = timed or not (cells[0] or units)
            if not (in_data and any(each[0] for each in found)):
                found.append((named * (timed or not units), timed, not units, len(cells), index))
    if not found:
        raise ValueError("found no header above the data, such as time,North,South")
    return max(found)[-1]


def _fill_down(table: Table, positions: list[int]) -> Table:
    """The table with gaps filled from above, in those columns that are mostly gaps.

    Merged cells and pivot tables write a date or a name once for all its rows.
    """
    columns = list(table.columns)
    for at in positions:
        if "" in columns[at].words.distinct and len(table) > 2:
            filled = columns[at].holds(_FILLED)
            if 2 * filled.sum() <= len(table):
                columns[at] = columns[at].take(
                    np.maximum.accumulate(np.arange(len(table)) * filled)
                )
    return replace(table, columns=columns)


def _rows_with_times(table: Table, clock: list[TimeColumn]) -> Table:
    """The table without totals, units, repeated headers and other rows that have no date."""
    dates = [column for column in clock if column.role in ("stamp", "year")]
    if not dates:
        return table
    position = min(dates, key=lambda column: (not column.stated, column.position)).position
    column, heading = table.columns[position], table.header[position]
    if column.words.fit(_DIGIT).all():
        return table
    undated = np.flatnonzero(~column.holds(_DIGIT))
    if len(undated) == len(table):
        table.fail(0, f"cannot read {column.cell(0)[:40]!r} as a date")
    for row in undated.tolist() if heading and heading in column.words.distinct else ():
        if column.cell(row) == heading and table.row(row) != table.header:
            table.fail(row, "a second header differs from the first; split the file here")
    return table.without(undated)


def _holds_units(heading: str, cells: list[str]) -> bool:
    """Whether a column gives each row's unit. A bare "W" or "%" needs a heading that says so."""
    headed = any(map(_UNIT_HEADING.fullmatch, words(heading)))
    return bool(cells) and all(_UNIT_CELL.fullmatch(c) and (headed or len(c) > 1) for c in cells)


def _units(table: Table, position: int, rows: int) -> Texts:
    """A column's unit, from its heading, the row below that or the title."""
    below = _UNIT_CELL.fullmatch(table.columns[position].cell(0))
    title = _UNIT_IN_TITLE.search(" ".join(cell for _, cells in table.above for cell in cells))
    unit = split_unit(table.header[position])[1] or (
        below[1] if below else title[1] if title else ""
    )
    return Texts.repeat(unit, rows)


def _is_spare(table: Table, position: int, cells: list[str]) -> bool:
    heading, column = table.header[position], table.columns[position]
    if not any(map(looks_numeric, cells)) or TOTAL.search(heading):
        return True
    if COUNTER.search(heading) and all(map(_WHOLE.match, cells)):
        return True
    if split_unit(heading)[1].lower().replace(".", "") in ("%", "pu"):
        return True
    if heading and (_VALUE.fullmatch(_plain_name(heading)) or column.cell(0) not in ("0", "1")):
        return False
    return (not heading or len(table) > 2) and counts_upward(column, evenly=bool(heading))


def _names_sites(heading: str) -> bool:
    return bool(words(heading)) and _NAMING.fullmatch(" ".join(words(heading))) is not None


def _varies(column: Column) -> bool:
    return len(column.texts.distinct) > 1


def _find_names(
    table: Table,
    clock: list[TimeColumn],
    values: list[int],
    samples: dict[int, list[str]],
    spare: Collection[int],
) -> list[int]:
    """The column that names the sites, if the table is long."""
    texts = [
        at
        for at, cells in samples.items()
        if cells and 2 * sum(map(looks_numeric, cells)) < len(cells)
    ]
    numbers = [at for at, cells in samples.items() if cells and all(map(_WHOLE.match, cells))]
    headed = [at for at in texts + numbers if _names_sites(table.header[at]) and at not in values]
    values = values or [at for at in samples if at not in spare and at not in headed]
    plain = sum(_VALUE.fullmatch(_plain_name(table.header[at])) is not None for at in values)
    candidates = headed or texts * (plain > 0 or len(values) == 1)
    if not candidates or not values:
        return []
    if _rows_per_time(table, clock) >= _REPEATING:
        return [at for at in candidates + texts * (plain > 0) if _varies(table.columns[at])][
            :1
        ] or candidates[: plain > 0]
    single = [at for at in candidates if at in texts or not _varies(table.columns[at])]
    return single[: plain > 0 and (bool(headed) or len(values) == 1)]


def _rows_per_time(table: Table, clock: list[TimeColumn]) -> float:
    parts = [table.columns[c.position].texts for c in clock if c.role != "other"]
    if len(parts) < 2:
        return len(table) / len(parts[0].distinct) if parts else 1.0
    return len(table) / (int(combine([part.codes for part in parts]).max()) + 1)


def _find_values(
    table: Table, roles: Roles, others: list[int], spare: Collection[int]
) -> list[int]:
    """The columns that may hold the values of a long table."""
    found = [at for at in others if not _of_other_kind(table.header[at], roles)]
    found = [at for at in found if at not in spare] or [
        at for at in found if TOTAL.search(table.header[at])
    ]
    found = [at for at in found if _VALUE.fullmatch(_plain_name(table.header[at]))] or found
    # Of "Demand" and "Demand forecast", the second says more.
    return [at for at in found if _kinds(table.header[at])] or found


def _ask_for_names(
    table: Table,
    roles: Roles,
    clock: list[TimeColumn],
    cause: str,
    name: int | None = None,
    values: Collection[int] = (),
) -> str:
    timed = {column.position for column in clock}
    cells = {at: sample(c) for at, c in enumerate(table.columns) if at not in timed}
    numeric = [at for at, some in cells.items() if any(map(looks_numeric, some))]
    varied = [at for at in cells if at not in numeric and _varies(table.columns[at])]
    names = [name] if name is not None else varied
    spare = [at for at in numeric if _is_spare(table, at, cells[at])]
    value = next(iter([*values, *_find_values(table, roles, numeric, spare)]), None)
    flags = [roles.say(name=table.header[at]) for at in names] or [roles.say(name="HEADING")]
    flags.append(roles.say(value="HEADING" if value is None else table.header[value]))
    return f"{cause} name the columns, as in {' '.join(flags)}. Its headings are " + list_headings(
        table.header
    )


def _read_names(table: Table, positions: list[int], listed: Callable[[str], bool]) -> Texts:
    """The name in each row of a long table. A number under "bus" or "area" is marked as one."""
    names = None
    for at in positions:
        part, kind = table.columns[at].texts, "".join(words(table.header[at])[:1])
        prefix = {"bus": "bus ", "node": "bus ", "area": "area "}.get(kind, "")
        part = part.rename(
            [n if listed(n) else _WHOLE.sub(rf"{prefix}\1", n) for n in part.distinct]
        )
        if names is not None:
            both = combine([names.codes, part.codes])
            joined = [f"{names[row]} {part[row]}".strip() for row in first_rows(both).tolist()]
            part = Texts(both, joined).rename(tuple(joined))
        names = part
    assert names is not None
    return names


def _plain_name(heading: str) -> str:
    name = split_unit(heading)[0]
    return next((form.sub("", name) for form in _AT_AN_END.values() if form.search(name)), name)


def _kinds(heading: str) -> set[str]:
    """Which of "forecast" and "actual" the words of a heading say."""
    said = words(heading)
    return {k for k, names in _KIND_WORDS.items() if any(re.fullmatch(names, w) for w in said)}


def _of_other_kind(heading: str, roles: Roles) -> bool:
    return _kinds(heading) == ({"forecast"} if roles.kind == "actual" else {"actual"})


def _entry(heading: str, roles: Roles, position: int, code: int | None, spare: bool) -> Entry:
    name = _plain_name(heading) or ("value" if code is None else heading)
    return Entry(heading, name, position, code, _of_other_kind(heading, roles), spare)
