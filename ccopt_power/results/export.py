"""Tables as CSV files that are safe to open in a spreadsheet."""

import csv
import io
import os
from typing import Any

from ..io.files import write_text
from .dispatch import Table


def write_table(table: Table, path: str | os.PathLike[str]) -> None:
    """Store a table as UTF-8 CSV.

    Args:
        table: Columns of equal length by name, such as `dispatch.branches` or `batch.table()`. None
            becomes an empty cell.
        path: The file. It is replaced atomically.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(map(_as_text, row) for row in zip(*table.values(), strict=True))
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
    write_text(path, ("" if text.getvalue().isascii() else "\ufeff") + text.getvalue())


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula, however it splits the line."""
    if not isinstance(value, str):
        return value
    text = " ".join(value.split())
    for sign in "=+-@":
        text = text.replace(f";{sign}", f"; {sign}")
    return f"'{text}" if text.startswith(tuple("=+-@")) else text
