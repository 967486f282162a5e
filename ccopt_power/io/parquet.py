"""The table in a parquet file, as text: a header, then a line for each row."""

import io
from collections.abc import Iterator
from typing import Any

from ..exceptions import InputError
from .cells import cell_text, check_unpacked, csv_text, optional_module, reading

_BATCH_CELLS = 1_000_000  # decoded at a time, so that the size limit acts before memory runs out


def parquet_text(data: bytes, file: str, limit: int) -> str:
    """A pandas index comes first, as it does in the CSV file that pandas writes."""
    parquet = optional_module("pyarrow.parquet", "parquet", file)
    with reading(file, "parquet"):
        about = parquet.read_metadata(io.BytesIO(data))
        stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        check_unpacked(max(stored, about.num_rows * about.num_columns), file, limit)
        schema = about.schema.to_arrow_schema()
        for field in schema:
            if field.type.num_fields:
                raise InputError(f"{file}: the column {field.name!r} holds lists or records")
        # As a dictionary, a text that many rows repeat is decoded once.
        table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=schema.names)
        return csv_text(_rows(table), file, limit)


def _rows(table: Any) -> Iterator[list[str]]:
    names = table.schema_arrow.names
    index = (table.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    order = sorted(range(len(names)), key=lambda at: names[at] not in index)
    # pandas stores an evenly spaced index as its start and step. The default one says nothing.
    ranges = [part for part in index if isinstance(part, dict)]
    ranges = [r for r in ranges if (r["name"], r["start"], r["step"]) != (None, 0, 1)]
    header = [cell_text(r["name"]) for r in ranges] + [cell_text(names[at]) for at in order]
    yield ["" if name.startswith("__index_level_") else name for name in header]
    done = 0
    for batch in table.iter_batches(_BATCH_CELLS // max(len(names), 1) + 1, use_threads=False):
        for row in zip(*(_texts(batch.column(at)) for at in order), strict=True):
            cells = [*(str(r["start"] + done * r["step"]) for r in ranges), *row]
            yield cells if any(cells) else ["NaN"] * len(cells)  # a gap, not a blank line
            done += 1


def _texts(column: Any) -> list[str]:
    import pyarrow

    if pyarrow.types.is_dictionary(column.type):
        texts = _texts(column.dictionary)
        return ["" if at is None else texts[at] for at in column.indices.to_pylist()]
    if pyarrow.types.is_timestamp(column.type):  # Python's times have no nanoseconds
        column = column.cast(pyarrow.timestamp("us", column.type.tz), safe=False)
    return list(map(cell_text, column.to_pylist()))
