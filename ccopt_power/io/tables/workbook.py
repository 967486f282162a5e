"""An xlsx workbook, read by openpyxl.

`pandas.read_excel` would take an error such as #DIV/0! and an uncalculated formula for a gap.
"""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from ...exceptions import InputError
from ..files import check_unpacked, optional_module, reading
from .cells import cell_text
from .sheet import Sheet, trim
from .spare import TOTAL
from .table import Row, Table

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+)([0-9]+):[A-Z]+([0-9]+)""")
_NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


class Worksheet(Sheet):
    """The one visible sheet that has content or, among several, the one that has numbers."""

    noun = "row"

    def __init__(self, data: bytes, file: str, limit: int) -> None:
        with reading(file, "an xlsx workbook"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and other parts that hold no data
            archive = zipfile.ZipFile(io.BytesIO(data))
            # zipfile never unpacks more than the size that a part declares.
            check_unpacked(sum(part.file_size for part in archive.infolist()), file, limit)
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(
                    f"{file}: the file is a zip archive but no xlsx workbook; "
                    "extract the table, or save it as xlsx or CSV"
                )
            sheet = _choose(_open(data, file, formulas=False), file)
            xml = archive.read(sheet._worksheet_path)
            if _FORMULA.search(xml):
                stale = _NOT_CALCULATED.search(archive.read("xl/workbook.xml")) is not None
                _check_formulas(sheet, _open(data, file, formulas=True)[sheet.title], file, stale)
            self.file, self._values, width = file, {}, 0
            for line, values in _values(sheet, _MERGED.findall(xml)):
                self._values[line], width = values, max(width, len(values))
                check_unpacked(8 * width * len(self._values), file, limit)

    def rows(self) -> Iterator[Row]:
        """Each row that is not blank, as text."""
        for line, values in self._values.items():
            if cells := trim([cell_text(value) for value in values]):
                yield line, cells

    def _below(self, line: int, numeric: Collection[int], gaps: Sequence[str]) -> Table:
        lines = [each for each in self._values if each > line]
        columns = list(zip_longest(*(self._values[each] for each in lines)))
        return replace(Table.of_columns(self.file, [], columns), lines=np.array(lines, dtype=int))


def _open(data: bytes, file: str, *, formulas: bool) -> Any:
    book = optional_module("openpyxl", "xlsx", file).load_workbook(
        io.BytesIO(data), read_only=True, data_only=not formulas, keep_links=False
    )
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state too small a range
    return book


def _choose(book: Any, file: str) -> Any:
    def having(sheets: list[Any], kind: Any) -> list[Any]:
        return [s for s in sheets if any(isinstance(v, kind) for row in s.values for v in row)]

    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    filled = having(visible, str | int | float | datetime.date)
    if not filled:
        raise InputError(f"{file}: the workbook has no visible sheet with values")
    tables = having(filled, int | float) or filled
    if len(tables) > 1:
        raise InputError(
            f"{file}: several sheets hold data ({', '.join(repr(s.title) for s in tables)}); "
            "hide or remove all but one"
        )
    return tables[0]


def _check_formulas(values: Any, formulas: Any, file: str, stale: bool) -> None:
    """A script cannot calculate. It stores no value, or a zero and a request to recalculate."""
    totals = set()  # a column of totals is not needed, and stays empty
    for stored, written in zip(values.rows, formulas.rows, strict=True):
        for at, (cell, source) in enumerate(zip(stored, written, strict=True)):
            if isinstance(cell.value, str) and TOTAL.fullmatch(cell.value.strip()):
                totals.add(at)
            missing = cell.value is None and cell.data_type != "str"
            if source.data_type == "f" and (
                at not in totals if missing else stale and cell.value == 0
            ):
                raise InputError(
                    f"{file}, cell {source.coordinate}: the formula has no stored value; "
                    "recalculate the workbook in a spreadsheet program, and save it"
                )


def _values(
    sheet: Any, merged: list[tuple[bytes, bytes, bytes]]
) -> Iterator[tuple[int, list[Any]]]:
    """The rows that have cells. A merged cell counts in each of its rows, in its first column."""
    from openpyxl.utils import column_index_from_string

    starts: dict[int, list[tuple[int, int]]] = {}
    for letters, first, end in merged:
        column = column_index_from_string(letters.decode()) - 1
        starts.setdefault(int(first), []).append((column, int(end)))
    carried: dict[int, tuple[int, Any]] = {}
    for line, row in enumerate(sheet.values, start=1):
        values = list(row)
        for column, (last, value) in carried.items():
            if line <= last:
                values += [None] * (column + 1 - len(values))
                values[column] = value
        for column, last in starts.get(line, ()):
            carried[column] = last, values[column] if column < len(values) else None
        while values and values[-1] is None:
            values.pop()
        if values:
            yield line, values
