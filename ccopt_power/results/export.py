"""Tables in the format that a file's name says, and safe to open in a spreadsheet."""

import csv
import importlib
import io
import math
import numbers
import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import PurePath
from typing import Any

from ..exceptions import InputError
from ..io.files import FilePath, write_bytes
from ..records import Table

_COMPRESSORS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_LIBRARIES = {".xlsx": "openpyxl", ".parquet": "pyarrow"}  # each extra is named after its ending
_NO_FORMAT = ("", ".txt", ".dat", ".out", ".tmp")  # endings that leave the format open
_SHEET_ROWS = 1_048_576  # Excel's limit
_SHEET_COLUMNS = 16_384  # Excel's limit
_LARGEST_EXACT = 10**15  # a workbook keeps 15 digits of a whole number
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_table(table: Table, path: str | os.PathLike[str]) -> None:
    """Store a table in the format that the file's name says.

    Args:
        table: Columns of equal length by name, such as `dispatch.branches` or `batch.table()`. None
            becomes an empty cell.
        path: The file, which ends in .csv, .tsv, .xlsx or .parquet, and then perhaps in .gz, .bz2
            or .xz. A name with no ending, or with .txt, .dat, .out or .tmp, gets CSV. The file is
            replaced atomically.

    Raises:
        InputError: The ending is another, its extra is not installed, or the table does not fit.
    """
    encode = table_encoder(path)
    try:
        if len({len(column) for column in table.values()}) > 1:
            raise ValueError("the table's columns differ in length")
        data = encode(table)
    except ValueError as error:
        raise InputError(f"{path}: cannot write the file: {error}") from error
    write_bytes(path, data)


def table_encoder(path: FilePath) -> Callable[[Table], bytes]:
    """The function that gives the content of a file of this name. Raise if there is none."""
    name = PurePath(os.fsdecode(path).lower())
    compressor = _COMPRESSORS.get(name.suffix)
    ending = PurePath(name.stem if compressor else name).suffix
    if ending in _NO_FORMAT or ending[1:].isdigit():  # digits as in "alpha-0.05"
        ending = ".csv"
    if ending not in _ENCODERS:
        raise InputError(
            f"{path}: a table cannot be written as {ending}; name a file ending in "
            f"{', '.join(_ENCODERS)}, or add one of {', '.join(_COMPRESSORS)} to compress it"
        )
    if library := _LIBRARIES.get(ending):
        try:
            importlib.import_module(library)
        except ImportError:
            hint = f"pip install 'ccopt[{ending[1:]}]'"
            raise InputError(f"{path}: writing it needs {library}: {hint}") from None
    if compressor is None:
        return _ENCODERS[ending]
    compress = importlib.import_module(compressor).compress
    return lambda table: compress(_ENCODERS[ending](table))


def _rows(table: Table) -> Iterator[Sequence[Any]]:
    """The headings, and then each row."""
    yield list(table)
    yield from zip(*table.values(), strict=True)


def _delimited(delimiter: str, table: Table) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerows([_as_text(value, delimiter) for value in row] for row in _rows(table))
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _as_text(value: Any, delimiter: str) -> Any:
    """Keep a spreadsheet from running a name as a formula, however it splits the line."""
    if not isinstance(value, str):
        return value
    text = " ".join(value.split())
    for mark in ";,".replace(delimiter, ""):  # the file's own delimiter gets quoted
        for sign in "=+-@":
            text = text.replace(f"{mark}{sign}", f"{mark} {sign}")
    return f"'{text}" if text.startswith(tuple("=+-@")) else text


def _workbook(table: Table) -> bytes:
    import openpyxl

    if len(table) > _SHEET_COLUMNS or any(len(c) >= _SHEET_ROWS for c in table.values()):
        raise ValueError("the table is larger than a worksheet; use .csv or .parquet")
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row, values in enumerate(_rows(table), start=1):
        for column, value in enumerate(values, start=1):
            cell = book.active.cell(row, column)
            if value is None or _fits_a_number_cell(value):
                cell.value = value
            else:
                cell.value = _NOT_IN_XML.sub(" ", str(value))
                cell.data_type = "s"  # or else "=1+1" would be a formula, and "#N/A" an error
    book.save(data)
    return data.getvalue()


def _fits_a_number_cell(value: Any) -> bool:
    if isinstance(value, numbers.Integral):
        return abs(int(value)) < _LARGEST_EXACT
    return isinstance(value, numbers.Real) and math.isfinite(value)


def _parquet(table: Table) -> bytes:
    import pyarrow
    import pyarrow.parquet

    columns, data = {}, io.BytesIO()
    for name, values in table.items():
        try:
            columns[str(name)] = pyarrow.array(values)
        except (pyarrow.ArrowException, OverflowError):  # no one type holds them all, but text
            columns[str(name)] = pyarrow.array([v if v is None else str(v) for v in values])
    pyarrow.parquet.write_table(pyarrow.table(columns), data)
    return data.getvalue()


_ENCODERS: dict[str, Callable[[Table], bytes]] = {
    ".csv": partial(_delimited, ","),
    ".tsv": partial(_delimited, "\t"),
    ".xlsx": _workbook,
    ".parquet": _parquet,
}
