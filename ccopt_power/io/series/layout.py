"""Which columns of a table give the times, which name the sites, and which hold MW."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..tables.cells import Texts
from ..tables.decimals import looks_numeric
from ..tables.quantities import MISSING, UNIT, split_unit
from ..tables.sources import read_table
from ..tables.spare import TOTAL, find_sum, is_counter
from ..tables.table import Table, list_headings, words
from .dates import DATED
from .headings import heads_names, is_share, site_name
from .long_tables import Samples, ask_for_columns, find_names, find_values, read_names
from .roles import Roles
from .time_columns import TimeColumn, heading_role, sample, time_columns

_UNIT_CELL = re.compile(rf"[(\[]?({UNIT})[)\]]?", re.IGNORECASE)
_UNIT_HEADING = re.compile(r"units?|uom|einheit")
_UNIT_IN_TITLE = re.compile(r"(?:[(\[]|\bin |\bunits?\W+)([kMG]Wh?)\b", re.IGNORECASE)
_GAPS = ("-", "n/a", "N/A", "n/e", "NA", "NaN", "nan", "null", "NULL", "None", "#N/A")
_DIGIT = re.compile(r"(?![0-9]+ [A-Za-z]+$).*[0-9].*")  # but not a trailer such as "72 lines"
_FILLED = re.compile(r".+")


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
    ask_for_columns: Callable[[], str]
    """Words the request to name the columns of a long table."""

    @property
    def headings(self) -> str:
        """What the table offers, for a message."""
        if self.names is None:
            return f"the headings {list_headings(self.table.header)}"
        return f"the names {list_headings(self.names.distinct)}"


def open_table(source: Any, name: str, roles: Roles) -> Table:
    """Read a path, or a data frame that messages call `name`."""

    def numeric(heading: str) -> bool:
        if roles.count([heading]):
            return bool(roles.find("value", [heading]))
        return not (heading_role(heading) or heads_names(heading))

    return read_table(source, name, partial(_find_header, roles), numeric, _GAPS)


def find_layout(
    table: Table, roles: Roles, listed: Callable[[str], bool], origin: object
) -> Layout:
    """`listed` tells whether the table of sites mentions a heading."""
    naming, values = (roles.find(role, table.header) for role in ("name", "value"))
    stated = {at: end == "end" for end in ("start", "end") for at in roles.find(end, table.header)}
    sites = {at for at, heading in enumerate(table.header) if listed(heading)}
    clock = time_columns(table, stated, {*naming, *values, *sites})
    parts = [column.position for column in clock if column.role not in ("zone", "repeat", "other")]
    whole, table = table, _rows_with_times(_fill_down(table, parts), clock)

    taken = {column.position for column in clock}.union(naming)
    samples = {at: sample(column) for at, column in enumerate(table.columns) if at not in taken}
    units = next((at for at in samples if _holds_units(table.header[at], samples[at])), None)
    samples = {at: cells for at, cells in samples.items() if at != units or at in values}
    # AEMO heads two columns alike, of which one holds the MW.
    values = [at for at in values if any(map(looks_numeric, samples[at]))] or values
    if not naming and not sites.intersection(values or samples):
        naming = find_names(table, clock, samples, values, listed)
    samples = {at: cells for at, cells in samples.items() if at not in naming}
    request = partial(ask_for_columns, table, roles, samples, naming)

    names = read_names(_fill_down(table, naming), naming, listed) if naming else None
    if names is None:
        positions = values or list(samples)
        headings = [table.header[at] or f"column {at + 1}" for at in positions]
        spare = set() if values else _spare_columns(table, samples) - sites
        excluded = [False] * len(values) or roles.exclude(headings)
        entries = [
            Entry(heading, site_name(heading) or "value", at, None, other, at in spare)
            for at, heading, other in zip(positions, headings, excluded, strict=True)
        ]
    elif len(values := values or find_values(table, roles, samples)) == 1:
        entries = [
            Entry(name, site_name(name) or name, values[0], code, other, bool(TOTAL.search(name)))
            for (code, name), other in zip(
                enumerate(names.distinct), roles.exclude(names.distinct), strict=True
            )
            if name
        ]
    else:
        cause = f"{table.header[naming[0]]!r} names the sites, but it is unclear which column is MW"
        table.fail(None, f"{cause}; {request()}")
    unit = {
        at: _units(whole, at, len(table)) if units is None else table.columns[units].texts
        for at in {entry.position for entry in entries}
    }
    return Layout(
        table, roles, clock, names, entries, unit, len(whole) - len(table), origin, request
    )


def _find_header(roles: Roles, rows: list[list[str]]) -> int:
    """The row with the user's headings, or else the widest above the data with one for a time."""
    candidates: list[tuple[int, bool, bool, bool, int, int]] = []
    in_data = False
    for index, cells in enumerate(rows):
        dated = any(map(DATED.match, cells))
        timed = not dated and any(map(heading_role, cells))
        named = 0 if dated else roles.count([cell for cell in cells if cell])
        numbers = sum(looks_numeric(cell) and not DATED.match(cell) for cell in cells)
        data = numbers > 0 if dated else numbers > 1 and not timed and looks_numeric(cells[0])
        in_data |= data and bool(candidates)  # a first row with a date and a number may be a title
        units = all(_UNIT_CELL.fullmatch(cell) or MISSING.fullmatch(cell) for cell in cells[1:])
        named *= timed or not units
        if len(cells) > 1 and not dated and (named or not (data or in_data)):
            cornered = not (cells[0] or units)  # the times are an index without a name
            candidates.append((named, not in_data, timed or cornered, not units, len(cells), index))
        if in_data and (not roles.headings or max(candidates)[0]):
            break
    if not candidates:
        raise ValueError("found no header above the data, such as time,North,South")
    return max(candidates)[-1]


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


def _spare_columns(table: Table, samples: Samples) -> set[int]:
    """The columns of a wide table that are totals, counters, percentages, text or empty."""
    numeric = {at for at, cells in samples.items() if any(map(looks_numeric, cells))}
    wanted = [
        at
        for at in sorted(numeric)
        if not (
            TOTAL.search(table.header[at])
            and (len(numeric) > 2 or TOTAL.fullmatch(site_name(table.header[at])))
        )
        and not is_share(table.header[at])
        and not is_counter(table, at, samples[at])
    ]
    # A table that has nothing else may be one of the total load.
    return set(samples) - (set(wanted) - {find_sum(table, wanted)} or numeric)
