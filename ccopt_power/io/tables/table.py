"""The one kind of table that every format becomes."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ..._types import Indices, Mask
from ...exceptions import InputError
from .cells import Column, cell_text

Row = tuple[int, list[str]]
"""A line's number and its cells, without the empty ones at its end."""

_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])")
_SHOWN_HEADINGS = 20  # in a message, which should stay a few lines long


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """The header, the columns below it, and where each row stands in its file."""

    file: str
    header: list[str]
    columns: list[Column]
    lines: Indices
    noun: str = "row"
    """What the format calls a line."""
    header_line: int = 0
    """Zero if the header is no line of the file."""
    above: tuple[Row, ...] = ()
    """Titles and other rows above the header."""
    notes: tuple[Row, ...] = ()
    """Rows of prose below the header, such as "Source: the operator"."""
    delimiter: str = ","
    decimal: str = "."
    """The decimal mark of the cells that are stored as numbers."""
    grouped: bool = False
    """Whether its commas are known to separate thousands."""
    index_columns: int = 0
    """How many of the first columns are a data frame's index."""

    @classmethod
    def of_columns(cls, file: str, header: Sequence[Any], columns: Sequence[Any]) -> "Table":
        """A table from sequences of equal length."""
        lines = np.arange(1, len(columns[0]) + 1 if columns else 1)
        headings = [cell_text(heading) for heading in header]
        return cls(file=file, header=headings, columns=[*map(Column.of, columns)], lines=lines)

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def cells(self) -> list[list[str]]:
        """Each column as text, for the readers of short tables."""
        return [column.texts.tolist() for column in self.columns]

    def row(self, row: int) -> list[str]:
        """The cells of one row, as text."""
        return [column.cell(row) for column in self.columns]

    def take(self, rows: Indices) -> "Table":
        """Some of the rows."""
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def without(self, rows: Sequence[int] | Indices) -> "Table":
        """All but some of the rows."""
        return self.take(np.delete(np.arange(len(self)), rows)) if len(rows) else self

    def only(self, keep: Sequence[bool] | Mask) -> "Table":
        """The rows that are marked."""
        return self.without(np.flatnonzero(np.logical_not(keep)))

    def place(self, line: int) -> str:
        """Such as "wind.xlsx, row 7"."""
        return self.file + f", {self.noun} {line}" * bool(line > 0)

    def where(self, row: int) -> str:
        """The place of a row."""
        return self.place(self.lines[row])

    def fail(self, row: int | None, cause: str) -> NoReturn:
        """Refuse the table, at a row if one is at fault."""
        raise InputError(f"{self.file if row is None else self.where(row)}: {cause}")

    def fail_header(self, cause: str) -> NoReturn:
        """Refuse the table at its header."""
        raise InputError(f"{self.place(self.header_line)}: {cause}")


def list_headings(header: Sequence[str]) -> str:
    """The headings, for a message."""
    shown, more = ", ".join(repr(cell[:80]) for cell in header[:_SHOWN_HEADINGS]), len(header)
    return shown + f" and {more - _SHOWN_HEADINGS} more" * (more > _SHOWN_HEADINGS)


def csv_row(cells: Sequence[str]) -> str:
    """A row as it would be typed into a CSV file, for a message."""
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(cells)
    return text.getvalue()


def words(heading: str) -> list[str]:
    """The words and numbers of a heading such as "DSTFlag" or "hour_ending", in lower case."""
    return re.findall(r"[^\W\d_]+|[0-9]+", _CAMEL.sub(" ", heading).lower())
