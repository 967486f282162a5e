"""The table in an xlsx workbook, as text in which line n is the sheet's row n."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from ..exceptions import InputError
from .cells import cell_text, check_unpacked, csv_text, optional_module, reading

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+)([0-9]+):[A-Z]+([0-9]+)""")
_NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


def workbook_text(data: bytes, file: str, limit: int) -> str:
    """The one visible sheet that has content or, among several, the one that has numbers."""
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
        return csv_text(_rows(sheet, _MERGED.findall(xml)), file, limit)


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
    for stored, written in zip(values.rows, formulas.rows, strict=True):
        for cell, source in zip(stored, written, strict=True):
            missing = cell.value is None and cell.data_type != "str"
            if source.data_type == "f" and (missing or (stale and cell.value == 0)):
                raise InputError(
                    f"{file}, cell {source.coordinate}: the formula has no stored value; "
                    "recalculate the workbook in a spreadsheet program, and save it"
                )


def _rows(sheet: Any, merged: list[tuple[bytes, bytes, bytes]]) -> Iterator[list[str]]:
    """A merged cell counts in each of its rows, but only in its first column."""
    from openpyxl.utils import column_index_from_string

    starts: dict[int, list[tuple[int, int]]] = {}
    for letters, first, end in merged:
        column = column_index_from_string(letters.decode()) - 1
        starts.setdefault(int(first), []).append((column, int(end)))
    carried: dict[int, tuple[int, str]] = {}
    for number, row in enumerate(sheet.rows, start=1):
        cells = list(map(_text, row))
        for column, (last, text) in carried.items():
            if number <= last:
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
        for column, last in starts.get(number, ()):
            carried[column] = last, "".join(cells[column : column + 1])
        yield cells


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        # Times are fractions of a day, which drift when a column is filled by adding 1/24.
        value = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        if value.time() == datetime.time() and "h" not in cell.number_format.lower():
            value = value.date()
    return cell_text(value)
