"""Recorded errors whose columns may have names and gaps, from a wide or a long table."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._types import Array
from ..exceptions import InputError
from .decimals import read_numbers
from .errors import TIME_OR_INDEX, check_rows, holds_errors
from .labels import parse_bus_label
from .sheet import (
    GAP,
    JOINER,
    Sheet,
    check_header,
    frame_sheet,
    looks_numeric,
    named_header,
    read_sheet,
    read_text,
)

_NAMES = re.compile(
    r"(?:name|site|plant|farm|generator|gen|unit|bus|node|area|variable|series)"
    r"[ _.-]*(?:name|no|nr|id|number|i)?",
    re.IGNORECASE,
)
_VALUES = re.compile(
    r"(?:(?:forecast[ _])?(?:value|error)s?)?[ _]*(?:[(\[]?MW[)\]]?)?", re.IGNORECASE
)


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


def read_error_columns(
    source: Any, name: str, *, listed: Callable[[str], object] | None, skip: bool
) -> ErrorColumns:
    """Read a file or a data frame. `listed` tells whether the table of sites has a name."""
    sheet, above = _sheet(source, name, listed)
    long = _long_columns(sheet.header)
    unused: tuple[str, ...] = ()
    if long:
        names, values = _pivot(sheet, *long, skip=skip)
    else:
        sheet = _with_named_columns(sheet, listed, skip=skip)
        check_rows(sheet)
        unused = tuple(cell for at, cell in enumerate(sheet.header) if at not in sheet.buses)
        names, values = [sheet.header[at] for at in sheet.buses], _numbers(sheet, skip=skip)
    complete = ~np.isnan(values).any(axis=1)
    if not complete.any():
        sheet.fail(0, "every row has a gap")
    return ErrorColumns(tuple(names), values[complete], int((~complete).sum()), above, unused)


def _sheet(
    source: Any, name: str, listed: Callable[[str], object] | None
) -> tuple[Sheet, tuple[str, ...]]:
    """A header of bus numbers takes precedence over one of names."""
    if not isinstance(source, str | os.PathLike):
        index = getattr(source, "index", None)
        if index is not None and _long_columns(list(map(str, source.columns))):
            source = source.reset_index(allow_duplicates=True)  # the index may hold the times
        worded = index is not None and index.dtype.kind == "O" and source.index is index
        return frame_sheet(source, name, index if worded else None, named=True), ()
    text = read_text(source)
    try:
        sheet = read_sheet(text)
        check_header(sheet)
    except InputError as refusal:
        named = read_sheet(text, named=True, otherwise=refusal)
        if not any(cell and at not in named.buses for at, cell in enumerate(named.header)):
            raise
        return named, ()
    bare = all(looks_numeric(sheet.header[at]) for at in sheet.buses)
    found = named_header(list(sheet.above), len(sheet.header)) if bare else None
    if found is None or len(found[1]) != len(sheet.header):
        return sheet, ()
    if _long_columns(found[1]) or (listed and any(map(listed, found[1]))):
        return read_sheet(text, named=True), ()
    return sheet, tuple(found[1][at] for at in sheet.buses if found[1][at])


def _with_named_columns(
    sheet: Sheet, listed: Callable[[str], object] | None, *, skip: bool
) -> Sheet:
    """The sheet, with its columns of errors that are headed by names among its `buses`."""
    others = {
        at: (label, sheet.column(at))
        for at, label in enumerate(sheet.header)
        if at not in sheet.buses and label and not label.startswith("Unnamed: ")
    }
    named: set[int] = set()
    for at, (label, cells) in others.items():
        so_far = replace(sheet, buses=dict.fromkeys([*sheet.buses, *named]))
        if (listed and listed(label)) or (any(cells) and holds_errors(so_far, at, cells)):
            named.add(at)
    if named or skip:  # otherwise these columns stay remarks and times, as in a table of buses
        for at, (label, cells) in others.items():
            given = [cell for cell in cells if not GAP.fullmatch(cell)]
            mostly_gaps = 2 * len(given) < len(cells) and not TIME_OR_INDEX.fullmatch(label)
            signed = any(cell.startswith("-") for cell in given)  # no time or index is
            if given and all(map(looks_numeric, given)) and (mostly_gaps or signed):
                named.add(at)
    labels = [others[at][0] for at in sorted(named)]
    for label in labels:
        if labels.count(label) > 1:
            sheet.fail(sheet.header_line, f"{label!r} heads two columns")
    columns = {**sheet.buses, **{at: repr(others[at][0]) for at in named}}
    if not columns:
        sheet.fail(sheet.header_line, "no column of numbers is headed by a bus or a name")
    return replace(sheet, buses=dict(sorted(columns.items())))


def _numbers(sheet: Sheet, *, skip: bool) -> Array:
    """With `skip`, a gap is NaN. Any other cell that is no number is refused all the same."""
    if not skip:
        return read_numbers(sheet)
    gaps, rows = np.zeros((len(sheet.rows), len(sheet.buses)), bool), []
    for missing, row in zip(gaps, sheet.rows, strict=True):
        cells = row.split(JOINER)
        for column, at in enumerate(sheet.buses):
            if GAP.fullmatch(cells[at]):
                missing[column], cells[at] = True, "0"
        rows.append(JOINER.join(cells))
    return np.where(gaps, np.nan, read_numbers(replace(sheet, rows=rows)))


def _long_columns(header: list[str]) -> tuple[int, int] | None:
    """The positions of the names and of the values, if this is the header of a long table."""
    names = [at for at, cell in enumerate(header) if _NAMES.fullmatch(cell)]
    values = [at for at, cell in enumerate(header) if cell and _VALUES.fullmatch(cell)]
    if not names or len(values) != 1 or any(parse_bus_label(c) is not None for c in header):
        return None
    return min(names, key=lambda at: header[at].lower() in ("unit", "area")), values[0]


def _pivot(sheet: Sheet, name_at: int, value_at: int, *, skip: bool) -> tuple[list[str], Array]:
    """A column for each name and a row for each time, both in order of first appearance."""
    names = sheet.column(name_at)
    if sheet.header[name_at].lower().startswith("area"):
        names = [f"area {name}" if name.isdecimal() else name for name in names]
    columns = {name: at for at, name in enumerate(dict.fromkeys(names))}
    others = [at for at in range(len(sheet.header)) if at not in (name_at, value_at)]
    timed = [at for at in others if TIME_OR_INDEX.fullmatch(sheet.header[at])]
    # A column that differs in every row only counts the rows.
    parts = [
        [
            cells
            for cells in map(sheet.column, some)
            if len(set(cells)) < len(cells) or len(columns) < 2
        ]
        for some in (timed, others)
    ]
    if not any(parts):
        sheet.fail(sheet.header_line, "a long table needs a column of times that its names share")
    times = [" ".join(cells) for cells in zip(*(parts[0] or parts[1][:1]), strict=True)]
    rows = {time: at for at, time in enumerate(dict.fromkeys(times))}
    values, seen = np.full((len(rows), len(columns)), np.nan), set()
    numbers = _numbers(replace(sheet, buses={value_at: repr(sheet.header[value_at])}), skip=skip)
    for line, time, name, number in zip(sheet.lines, times, names, numbers[:, 0], strict=True):
        if not name or not time.strip():
            sheet.fail(line, f"this row has no {'time' if name else 'name'}")
        if (time, name) in seen:
            sheet.fail(line, f"{name!r} has a second value for {time}")
        seen.add((time, name))
        values[rows[time], columns[name]] = number
    if not skip and np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        time = list(rows)[row]
        sheet.fail(
            sheet.lines[times.index(time)],
            f"{list(columns)[column]!r} has no value for {time}; --skip-incomplete would skip it",
        )
    return list(columns), values
