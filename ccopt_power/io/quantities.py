"""Columns of power, with their units and their gaps."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._types import Array
from .decimals import _NUMBER, _OTHER, _decimal_mark, _signed
from .named_columns import Columns
from .sheet import JOINER, Sheet

MISSING = re.compile(r"|[-–—?.]+|nan|n[/.]?[ae]\.?|<na>|null|none|missing|#[a-z/0]+[!?]?", re.I)
UNIT = r"[kMG]Wh?|W|%|p\.?u\.?"
# Without brackets, "Farm W" and "Solar 500 kW" are whole names, but "309 kW" is a bus in kW.
_WITH_UNIT = (
    re.compile(rf"(.*?)[ _]*[(\[](?:in )?({UNIT})[)\]](.*)", re.IGNORECASE),
    re.compile(r"(.*?)(?:_| in | ?/ ?)([kMG]Wh?)", re.IGNORECASE),
    re.compile(r"(?:((?:bus |area )?[0-9]+|.*\D) )?([kMG]Wh?|%)", re.IGNORECASE),
)
_MEGAWATTS = {"": 1.0, "w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}
_LARGEST_VALUE = 1e30


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit, if any, in a heading such as "North (kW)"."""
    for form in _WITH_UNIT:
        if match := form.fullmatch(heading):
            return (match[1] or "") + "".join(match.groups()[2:]), match[2]
    return heading, ""


def with_units(table: Columns, key: int) -> Columns:
    """The table with a row of units moved into its headings. It has no name in the column `key`."""
    first = [cells[0] for cells in table.cells]
    if len(table.lines) < 2 or not MISSING.fullmatch(first[key]) or re.search("[0-9]", str(first)):
        return table
    header = [
        heading if MISSING.fullmatch(unit) else f"{heading} ({unit.strip('([])')})"
        for heading, unit in zip(table.header, first, strict=True)
    ]
    return replace(table.only([row > 0 for row in range(len(table.lines))]), header=header)


def read_limits(table: Columns, positions: Sequence[int]) -> Array:
    """As `read_values`, where a gap takes a default, so a spreadsheet's error is no gap."""
    for position in positions:
        for row, cell in enumerate(table.cells[position]):
            if cell.startswith("#"):
                fault = "is not a number; it looks like a spreadsheet's error"
                table.fail(row, f"{cell[:40]!r} under {table.header[position]!r} {fault}")
    return read_values(table, positions)


def megawatts(table: Columns, name: str, unit: str, hours: float | None = None) -> float:
    """One `unit` in MW. An energy is spread over `hours`."""
    power = unit.lower().removesuffix("h")
    if power not in _MEGAWATTS or (power != unit.lower() and hours is None):
        table.fail(None, f"{name!r} is in {unit}; give it in MW")
    return _MEGAWATTS[power] / (hours if hours and power != unit.lower() else 1.0)


def read_values(table: Columns, positions: Sequence[int]) -> Array:
    """The numbers in some columns, NaN where a cell says that there is none: (rows, columns)."""
    columns = [table.cells[position] for position in positions]
    mark = "."
    if table.delimiter in ";\t" or any("," in "".join(cells) for cells in columns):
        sheet = Sheet(
            file=table.file,
            delimiter=table.delimiter,
            header_line=0,
            header=[],
            buses=dict.fromkeys(range(len(columns)), 0),
            lines=list(table.lines),
            rows=[
                JOINER.join("0" if MISSING.fullmatch(cell) else cell for cell in row)
                for row in zip(*columns, strict=True)
            ],
            noun=table.noun,
        )
        mark = _decimal_mark(sheet)
    return np.column_stack([_numbers(table, position, mark) for position in positions])


def _numbers(table: Columns, position: int, mark: str) -> Array:
    cells = table.cells[position]
    if mark == "." and "_" not in "".join(cells):  # Python would read 1_0 as ten
        with contextlib.suppress(ValueError):
            values = np.array([float(cell or "nan") for cell in cells])
            if not (np.abs(values) > _LARGEST_VALUE).any():
                return values
    known = {}
    for cell in dict.fromkeys(cells):
        text, value = _signed(cell), np.nan if MISSING.fullmatch(cell) else np.inf
        if _NUMBER[mark].fullmatch(text):
            value = float(re.sub(rf"[{_OTHER[mark]} '’]", "", text).replace(",", "."))
        if abs(value) > _LARGEST_VALUE:
            fault = "is not a finite number"
            if _NUMBER[_OTHER[mark]].fullmatch(text) and _OTHER[mark] in text:
                fault = f"has the decimal mark {_OTHER[mark]!r}, but earlier numbers have {mark!r}"
            table.fail(cells.index(cell), f"{cell[:40]!r} under {table.header[position]!r} {fault}")
        known[cell] = value
    return np.array([known[cell] for cell in cells])
