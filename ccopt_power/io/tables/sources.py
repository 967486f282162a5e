"""Opens a table in whichever form it is given."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ...exceptions import InputError
from ..files import MAX_FILE_BYTES, check_unpacked, optional_module, read_bytes, reading, unpack
from .delimited import DelimitedText
from .sheet import Sheet
from .table import Table
from .workbook import Worksheet


def source_name(source: Any, name: str) -> str:
    """What messages call a source: its path, or else `name`."""
    return os.fsdecode(source) if isinstance(source, str | os.PathLike) else name


@contextmanager
def in_memory(file: str) -> Iterator[None]:
    """Name the table that memory runs out on."""
    try:
        yield
    except MemoryError:
        raise InputError(f"{file}: too large for memory; give fewer rows or columns") from None


def open_source(source: Any, name: str) -> Sheet | Any:
    """A `Sheet`, whose header is yet to be found, or a data frame. Messages call a frame `name`."""
    if hasattr(source, "columns"):
        return source
    if hasattr(source, "to_frame"):
        return source.to_frame("value" if source.name is None else source.name)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{name} must be a path or a data frame, not {type(source).__name__}")
    file = os.fsdecode(source)
    return open_bytes(read_bytes(file), file, file if os.path.isfile(file) else None)


def open_bytes(
    stored: bytes, file: str, path: str | None = None, *, limit: int = MAX_FILE_BYTES
) -> Sheet | Any:
    """The same for a file's content, which tells its format. `path` can be read again for it."""
    data = unpack(stored, file, limit=limit)
    if data.startswith(b"PK\x03\x04"):
        return Worksheet(data, file, limit)
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data):
        return _read_parquet(data, file, limit)
    return DelimitedText(data, file, path if data is stored else None)


def _read_parquet(data: bytes, file: str, limit: int) -> Any:
    import pandas as pd

    parquet = optional_module("pyarrow.parquet", "parquet", file)
    with reading(file, "parquet"):
        about = parquet.read_metadata(io.BytesIO(data))
        stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        check_unpacked(max(stored, 8 * about.num_rows * about.num_columns), file, limit)
        # As a dictionary, a text that many rows repeat is unpacked once.
        return pd.read_parquet(io.BytesIO(data), "pyarrow", read_dictionary=about.schema.names)


def frame_table(frame: Any, name: str, *, any_index: bool = False) -> Table:
    """A data frame's table. Its index comes first, unless it only numbers the rows."""
    header = list(frame.columns)
    columns = [
        frame.iloc[:, at] if hasattr(frame, "iloc") else frame[label]
        for at, label in enumerate(header)
    ]
    index, levels = getattr(frame, "index", None), []
    if index is not None and (any_index or any(index.names) or index.dtype.kind not in "iu"):
        levels = [index.get_level_values(at).to_series() for at in range(index.nlevels)]
        unnamed = ["index"] if len(levels) == 1 else [f"level_{at}" for at in range(len(levels))]
        header[:0] = [own or default for own, default in zip(index.names, unnamed, strict=True)]
    table = replace(Table.of_columns(name, header, levels + columns), index_columns=len(levels))
    if not len(table):
        table.fail(None, "there are no rows below the header")
    return table


def read_table(
    source: Any,
    name: str,
    find_header: Callable[[list[list[str]]], int],
    numeric: Callable[[str], object] = lambda heading: False,
    gaps: tuple[str, ...] = (),
) -> Table:
    """Read a path or a data frame whose columns are headed by names.

    Args:
        source: The path or the frame.
        name: What messages call a frame.
        find_header: Picks the header among the first rows, or raises ValueError with the cause.
        numeric: Tells the headings under which there may be measurements.
        gaps: Words that stand for an empty cell there.
    """
    if isinstance(source, Table):
        return source
    with in_memory(name := source_name(source, name)):
        sheet = open_source(source, name)
        if not isinstance(sheet, Sheet):
            return frame_table(sheet, name)
        rows = [cells for _, cells in sheet.head]
        try:
            index = find_header(rows)
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
        header, below = [rows[index][0].lstrip("# "), *rows[index][1:]], rows[index + 1 :]
        if below and all(
            len(row) == len(header) + 1 and row[0] == str(at) for at, row in enumerate(below, 1)
        ):
            header = ["", *header]  # R leaves out the corner above its row numbers
        positions = [at for at, heading in enumerate(header) if numeric(heading)]
        return sheet.table(index, header, positions, gaps)
