"""Recorded errors, from a wide or a long table whose columns may have names and gaps."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._types import Array
from ..exceptions import InputError
from .bus_header import (
    GAP,
    Header,
    bus_columns,
    check_header,
    data_rows,
    data_width,
    find_bus_header,
    find_named_header,
)
from .labels import parse_bus_label
from .tables.cells import Column
from .tables.decimals import NUMBER_LIKE, looks_numeric, read_numbers
from .tables.pivot import combine, first_rows, occurrences, pivot
from .tables.sheet import Sheet
from .tables.sources import frame_table, open_source
from .tables.spare import COUNTER, TOTAL, counts_upward, find_sum
from .tables.table import Table

# A column whose header consists of such words holds a time or an index, whatever its numbers.
_TIME_OR_INDEX = re.compile(
    r"(?:(?:time|date|stamp|hour|minute|second|year|month|week|day|period|interval|step|snapshot"
    r"|index|idx|row|sample|scenario|observation|obs|number|epoch|unix|utc|local|start|ending|end"
    r"|zeit|datum|stunde|fecha|hora|heure)(?:s\b)?|id|no|nr|of|h|t|n|[\W_])++",
    re.IGNORECASE,
)
_NAMES = re.compile(
    r"(?:name|site|plant|farm|generator|gen|unit|bus|node|area|variable|series)"
    r"[ _.-]*(?:name|no|nr|id|number|i)?",
    re.IGNORECASE,
)
_VALUES = re.compile(
    r"(?:(?:forecast[ _])?(?:value|error)s?)?[ _]*(?:[(\[]?MW[)\]]?)?", re.IGNORECASE
)
_NUMBER_NOT_DATE = re.compile(rf"(?![0-9]{{1,4}}\.[0-9]{{1,2}}\.[0-9])(?:{NUMBER_LIKE.pattern})")
_SUMMARY = re.compile(r"(?:grand |sub)?(?:total|sum|mean|average|std|min|max)\b.*", re.IGNORECASE)
_FILLED = re.compile(r".+")
_WHOLE = re.compile(r"[0-9]+")
_DIGIT = re.compile(r".*[0-9].*")
_Listed = Callable[[str], object]


@dataclass(frozen=True, eq=False)
class ErrorColumns:
    """The complete rows of a table."""

    names: tuple[str, ...]
    values: Array
    dropped: int
    above: tuple[str, ...] = ()
    """Words above a header of bare numbers. If they name sites, that header may be data."""
    unused: tuple[str, ...] = ()
    """The headings of a wide table's other columns."""
    labels: tuple[Any, ...] = field(default=(), compare=False)
    """Each column of times or of an index, for these rows."""


def read_error_columns(
    source: Any, name: str, *, listed: _Listed = lambda name: None, skip: bool = False
) -> ErrorColumns:
    """Read a file or a data frame. `listed` tells whether the table of sites has a name."""
    sheet = open_source(source, name)
    above: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
    if isinstance(sheet, Sheet):
        header, above = _find_header(sheet, listed)
        texts = (_TIME_OR_INDEX.fullmatch(cell) or _NAMES.fullmatch(cell) for cell in header[1])
        table = sheet.table(*header, [at for at, text in enumerate(texts) if not text])
    else:
        table = frame_table(sheet, name, any_index=True)
    table = data_rows(table)
    if long := _long_columns(table.header):
        names, values, labels = _read_long(table, *long, skip=skip)
    else:
        columns = _error_columns(table, listed, skip=skip)
        _check_rows(table, columns)
        names = [table.header[at] for at in columns]
        unused = tuple(cell for at, cell in enumerate(table.header) if at not in columns)
        values = read_numbers(table, columns, GAP if skip else None)
        labels = [_labels(table.columns[at]) for at in _time_columns(table, columns)]
    complete = ~np.isnan(values).any(axis=1)
    if not complete.any():
        table.fail(None, "every row has a gap")
    dropped, kept = int((~complete).sum()), tuple(column[complete] for column in labels)
    return ErrorColumns(tuple(names), values[complete], dropped, above, unused, kept)


def _time_columns(table: Table, errors: Collection[int]) -> list[int]:
    """The columns that say when a row is from; or else a frame's index, or a leading column."""
    others = [at for at in range(table.index_columns, len(table.header)) if at not in errors]
    headed = [at for at in others if _TIME_OR_INDEX.fullmatch(table.header[at])]
    return headed or list(range(table.index_columns)) or [at for at in others if at == 0]


def _labels(column: Column) -> Any:
    """The cells as numbers if they all count something, and else as text."""
    if column.numbers is not None and not np.isnan(column.numbers).any():
        return column.numbers
    texts = column.texts
    kind = float if texts.fit(_WHOLE).all() else object
    return np.array(texts.distinct, dtype=kind)[texts.codes]


def _find_header(sheet: Sheet, listed: _Listed) -> tuple[Header, tuple[str, ...]]:
    """The header, and any words above it. One of bus numbers takes precedence over one of names."""
    named = find_named_header(sheet.head, data_width(sheet.head))
    try:
        index, cells = of_buses = find_bus_header(sheet)
        check_header(sheet, of_buses)
        if named and named[0] < index and len(set(cells)) < len(cells):
            return named, ()  # no header names a bus twice
    except InputError:
        if not named or all(not cell or parse_bus_label(cell) is not None for cell in named[1]):
            raise
        return named, ()
    buses = [at for at, cell in enumerate(cells) if parse_bus_label(cell) is not None]
    words = find_named_header(sheet.head[:index], len(cells))
    if (
        not words
        or len(words[1]) != len(cells)
        or not all(looks_numeric(cells[at]) for at in buses)
    ):
        return of_buses, ()
    if _long_columns(words[1]) or any(map(listed, words[1])):
        return words, ()
    return of_buses, tuple(words[1][at] for at in buses if words[1][at])


def _error_columns(table: Table, listed: _Listed, *, skip: bool) -> dict[int, str]:
    """What messages call each column of errors, by its position."""
    columns = {at: f"bus {bus}" for at, bus in bus_columns(table).items()}
    others = [at for at in range(table.index_columns, len(table.header)) if at not in columns]
    named: list[int] = []
    for at in others:
        label = table.header[at]
        leading = at < min([*columns, *named], default=table.index_columns + 1)
        if listed(label) or _holds_errors(table, at, leading=leading):
            if not label or label.startswith("Unnamed: "):
                table.fail_header(
                    f"column {at + 1 - table.index_columns} holds numbers but has no header; head "
                    "it with a bus number, call it 'time' or 'index', or remove it"
                )
            named.append(at)
    if named or skip:  # otherwise these columns stay remarks and times, as in a table of buses
        named += [at for at in others if at not in named and _has_gaps_or_signs(table, at)]
    for at in sorted(named):
        label, rest = table.header[at], sorted({*columns, *named})
        if repr(label) in columns.values():
            table.fail_header(f"{label!r} heads two columns")
        if listed(label) or not (TOTAL.search(label) and at == find_sum(table, rest)):
            columns[at] = repr(label)
    if not columns:
        table.fail_header("no column of numbers is headed by a bus or a name")
    return dict(sorted(columns.items()))


def _holds_errors(table: Table, position: int, *, leading: bool) -> bool:
    """Whether a column without a bus is not clearly a time, an index or a remark."""
    label, column = table.header[position], table.columns[position]
    if _TIME_OR_INDEX.fullmatch(label):
        return False
    filled = column.holds(_FILLED).sum()
    if not filled or 2 * column.holds(_NUMBER_NOT_DATE).sum() < filled:
        return False
    unnamed = not label or label.startswith("Unnamed: ")
    return not ((leading or COUNTER.search(label)) and counts_upward(column, evenly=not unnamed))


def _has_gaps_or_signs(table: Table, position: int) -> bool:
    """Whether a named column has only numbers and gaps, in a way that no time or index has."""
    label, column = table.header[position], table.columns[position]
    numbers = column.holds(NUMBER_LIKE)
    if not label or not numbers.any() or not (numbers | column.holds(GAP)).all():
        return False
    sparse = 2 * numbers.sum() < len(table) and not _TIME_OR_INDEX.fullmatch(label)
    return sparse or any(len(text) > 1 and text[0] == "-" for text in column.texts.distinct)


def _check_rows(table: Table, columns: dict[int, str]) -> None:
    """Refuse a total, a second header or another row that could be mistaken for an observation."""
    for column in table.columns[: min(columns)]:
        dated, words = column.holds(_DIGIT), column.words
        odd = words.fit(_SUMMARY)[words.codes]
        if 2 * dated.sum() > len(table):
            odd |= column.holds(_FILLED) & ~dated
        for row in np.flatnonzero(odd)[:1]:
            if table.row(row) == table.header:
                table.fail(row, "the header appears a second time")
            table.fail(row, f"the row {words[row][:40]!r} is not an observation; remove it")
        if len(table) > 2 and not column.cell(-1) and dated[:-1].all():
            table.fail(-1, "only the last row has no time or index; is it a total?")
    if len(table.header) > 2 and table.header_line:
        rows = np.arange(len(table))
        for heading, column in zip(table.header, table.columns, strict=True):
            rows = rows[_equal(column.take(rows), heading)] if len(rows) else rows
        for row in rows[:1]:
            table.fail(row, "the header appears a second time")


def _equal(column: Column, heading: str) -> Any:
    same = np.array([word == heading for word in column.words.distinct])[column.words.codes]
    if column.numbers is None:
        return same
    number = float(heading) if heading.isdecimal() else np.nan
    return np.where(np.isnan(column.numbers), same, column.numbers == number)


def _long_columns(header: list[str]) -> tuple[int, int] | None:
    """The positions of the names and of the values, if this is the header of a long table."""
    names = [at for at, cell in enumerate(header) if _NAMES.fullmatch(cell)]
    values = [at for at, cell in enumerate(header) if cell and _VALUES.fullmatch(cell)]
    if not names or len(values) != 1 or any(parse_bus_label(c) is not None for c in header):
        return None
    return min(names, key=lambda at: header[at].lower() in ("unit", "area")), values[0]


def _read_long(
    table: Table, name_at: int, value_at: int, *, skip: bool
) -> tuple[list[str], Array, list[Any]]:
    """A column for each name and a row for each time, as they first appear; and the times."""
    names = table.columns[name_at].texts
    if table.header[name_at].lower().startswith("area"):
        names = names.rename([f"area {n}" if n.isdecimal() else n for n in names.distinct])
    # A column that differs in every row only counts the rows.
    shared = {
        at: column.texts
        for at, column in enumerate(table.columns)
        if at not in (name_at, value_at)
        and (len(column.texts.distinct) < len(table) or len(names.distinct) < 2)
    }
    if not shared:
        table.fail_header("a long table needs a column of times that its names share")
    parts = [texts for at, texts in shared.items() if _TIME_OR_INDEX.fullmatch(table.header[at])]
    parts = parts or [*shared.values()][:1]

    def time(row: int) -> str:
        return " ".join(texts[row] for texts in parts)

    numbers = read_numbers(table, {value_at: repr(table.header[value_at])}, GAP if skip else None)
    timed = np.any([texts.fit(_FILLED)[texts.codes] for texts in parts], axis=0)
    for row in np.flatnonzero(~(timed & names.fit(_FILLED)[names.codes]))[:1]:
        table.fail(row, f"this row has no {'time' if names[row] else 'name'}")
    times, sites = combine([texts.codes for texts in parts]), combine([names.codes])
    if repeats := occurrences(times, sites):
        row = int(repeats[0].astype(bool).argmax())
        table.fail(row, f"{names[row]!r} has a second value for {time(row)}")
    headings = [names[row] for row in first_rows(sites)]
    values = pivot(times, sites, numbers[:, 0], len(headings))
    for at, site in np.argwhere(np.isnan(values) & (not skip))[:1]:
        row = first_rows(times)[at]
        cause = f"{headings[site]!r} has no value for {time(row)}"
        table.fail(row, f"{cause}; --skip-incomplete would skip it")
    return headings, values, [_labels(Column(None, part.take(first_rows(times)))) for part in parts]
