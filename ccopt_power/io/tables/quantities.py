"""Columns of power, with their units and their gaps."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from ..._types import Array
from .cells import Column
from .decimals import read_numbers
from .table import Table

MISSING = re.compile(r"|[-–—?.]+|nan|n[/.]?[ae]\.?|<na>|null|none|missing|#[a-z/0]+[!?]?", re.I)
UNIT = r"[kMG]Wh?|W|%|p\.?u\.?"
# Without brackets, "Farm W" and "Solar 500 kW" are whole names, but "309 kW" is a bus in kW.
_WITH_UNIT = (
    re.compile(rf"(.*?)[ _]*[(\[](?:in )?({UNIT})[)\]](.*)", re.IGNORECASE),
    re.compile(r"(.*?)(?:_| in | ?/ ?)([kMG]Wh?)", re.IGNORECASE),
    re.compile(r"(?:((?:bus |area )?[0-9]+|.*\D) )?([kMG]Wh?|%)", re.IGNORECASE),
)
_MEGAWATTS = {"": 1.0, "w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}
_LARGEST_VALUE = 1e30  # beyond any real limit, and its square cannot overflow


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit, if any, in a heading such as "North (kW)"."""
    for form in _WITH_UNIT:
        if match := form.fullmatch(heading):
            return (match[1] or "") + "".join(match.groups()[2:]), match[2]
    return heading, ""


def with_units(table: Table, key: int) -> Table:
    """The table with a row of units moved into its headings. It has no name in the column `key`."""
    first = table.row(0)
    if len(table) < 2 or not MISSING.fullmatch(first[key]) or re.search("[0-9]", str(first)):
        return table
    header = [
        heading if MISSING.fullmatch(unit) else f"{heading} ({unit.strip('([])')})"
        for heading, unit in zip(table.header, first, strict=True)
    ]
    return replace(table.without([0]), header=header)


def read_limits(
    table: Table, positions: Sequence[int], clean: Callable[[int, str], str] | None = None
) -> Array:
    """As `read_values`, where a gap takes a default, so a spreadsheet's error is no gap.

    `clean` takes a column's position and a cell, and returns the cell without its unit.
    """
    columns = list(table.columns)
    for position in positions:
        cells = table.cells[position]
        for row in (row for row, cell in enumerate(cells) if cell.startswith("#")):
            fault = "is not a number; it looks like a spreadsheet's error"
            table.fail(row, f"{cells[row][:40]!r} under {table.header[position]!r} {fault}")
        if clean:
            columns[position] = Column.of(clean(position, cell) for cell in cells)
    distinct = list(dict.fromkeys(positions))
    values = read_values(replace(table, columns=columns), distinct)
    return values[:, [distinct.index(position) for position in positions]]


def megawatts(table: Table, name: str, unit: str, hours: float | None = None) -> float:
    """One `unit` in MW. An energy is spread over `hours`."""
    power = unit.lower().removesuffix("h")
    if power not in _MEGAWATTS or (power != unit.lower() and hours is None):
        table.fail(None, f"{name!r} is in {unit}; give it in MW")
    return _MEGAWATTS[power] / (hours if hours and power != unit.lower() else 1.0)


def read_values(table: Table, positions: Sequence[int]) -> Array:
    """The numbers in some columns, NaN where a cell says that there is none: (rows, columns)."""
    labels = {at: repr(table.header[at]) for at in positions}
    return read_numbers(table, labels, MISSING, _LARGEST_VALUE)
