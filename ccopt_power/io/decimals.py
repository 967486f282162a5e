"""The numbers in a sheet, whichever marks its locale uses for decimals and thousands."""

import contextlib
import math
import re
from collections.abc import Iterator

import numpy as np

from .._types import Array
from .sheet import JOINER, Sheet


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{thousands} '’][0-9]{{3}})+"
    if thousands == ",":
        grouped += r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # as in India: 12,34,567
    digits = rf"(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?[0-9]+)?")


# For each decimal mark: its name, the mark of thousands that goes with it, and a number's form.
_NAME = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_NUMBER = {mark: _number_pattern(mark, other) for mark, other in _OTHER.items()}
_PLAIN = {mark: re.compile(rf"[-+0-9eE{mark}{JOINER}]+") for mark in _OTHER}


def read_numbers(sheet: Sheet) -> Array:
    """Return the cells under the buses as finite numbers, or name the first that is not one."""
    mark = _decimal_mark(sheet)
    values = np.full((len(sheet.rows), len(sheet.buses)), np.nan)
    for row, (line, cells) in zip(values, _rows(sheet), strict=True):
        text = JOINER.join(cells)
        if _PLAIN[mark].fullmatch(text):
            with contextlib.suppress(ValueError):
                row[:] = list(map(float, text.replace(",", ".").split(JOINER)))
        if not np.isfinite(row).all():
            pairs = zip(cells, sheet.buses.values(), strict=True)
            row[:] = [_number(sheet, cell, mark, line, bus) for cell, bus in pairs]
    return values


def _rows(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        cells = row.split(JOINER)
        yield line, [cells[position] for position in sheet.buses]


def _signed(cell: str) -> str:
    """Bring the minus of accountants, (1.5) or 1.5-, and of typesetters to the front."""
    if cell.startswith("(") and cell.endswith(")"):
        return "-" + cell[1:-1]
    if cell.endswith("-"):
        return "-" + cell[:-1]
    return cell.replace("\u2013", "-")


def _number(sheet: Sheet, cell: str, mark: str, line: int, bus: int | str) -> float:
    column = bus if isinstance(bus, str) else f"bus {bus}"
    if not cell:
        sheet.fail(line, f"the cell of {column} is empty")
    text = _signed(cell)
    if _NUMBER[mark].fullmatch(text):
        value = float(re.sub(rf"[{_OTHER[mark]} '’]", "", text).replace(",", "."))
        if math.isfinite(value):
            return value
    elif _NUMBER[_OTHER[mark]].fullmatch(text):
        sheet.fail(
            line,
            f"{cell[:40]!r} at {column} has a decimal {_NAME[_OTHER[mark]]}, "
            f"but earlier numbers have a decimal {_NAME[mark]}",
        )
    sheet.fail(line, f"{cell[:40]!r} at {column} is not a finite number")


def _decimal_mark(sheet: Sheet) -> str:
    """Take the mark from the first number that can be read in one way only."""
    doubtful: dict[str, tuple[int, str]] = {}
    whole_numbers = False
    for line, cells in _rows(sheet):
        for cell in cells:
            if "." not in cell and "," not in cell:
                whole_numbers = whole_numbers or cell != "0"
                continue
            marks = [mark for mark, form in _NUMBER.items() if form.fullmatch(_signed(cell))]
            if len(marks) == 1:
                return marks[0]
            if marks:
                doubtful.setdefault("." if "." in cell else ",", (line, cell))
    # Only numbers such as 1.234 are left. A fixed three decimals in the mark that goes with the
    # delimiter is safe; among whole numbers, the mark may as well separate thousands.
    usual = "," if sheet.delimiter == ";" else "."
    for mark, (line, cell) in doubtful.items():
        if mark != usual or (whole_numbers and sheet.delimiter in ";\t"):
            sheet.fail(
                line,
                f"the {_NAME[mark]} in {cell!r} may mark decimals or thousands; save the file "
                "without thousands separators, or with other than three decimals",
            )
    return usual
