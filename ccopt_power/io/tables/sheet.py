"""A file's rows before its header is known, and the table below a header."""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._types import Indices
from ...exceptions import InputError
from .cells import Column
from .decimals import NUMBER_LIKE
from .table import Row, Table

_HEAD_ROWS = 200  # a header is sought in so many rows, which is more than any title takes
_HEAD_CELLS = 2000  # a wide table's head ends sooner, to save time
_FEWEST_ROWS = 25  # but it keeps enough rows to show data below the header
_ANYTHING = re.compile(r".+")
_BLANK = re.compile(r"\x1a?")  # DOS ends a file with this mark
_COMMENT = re.compile(r"#(?: .*)?|```.*")
# Words, but not those of a date such as "Sun, 12 Jan 2020" or "January 12, 2020".
_PROSE = re.compile(r"(?![A-Za-z]{3,9},? [0-9]{1,2}(?:,| [A-Za-z]+) [0-9]{4})\D\D.*[ :].*")


class Sheet(ABC):
    """Rows of cells, as a spreadsheet shows them: titles, a header, data and notes."""

    file: str
    noun: str

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Each row that is not blank, as text."""

    @abstractmethod
    def _below(self, line: int, numeric: Collection[int], gaps: Sequence[str]) -> Table:
        """All the cells below a line, without a header."""

    @cached_property
    def head(self) -> list[Row]:
        """The first rows, among which the header is sought. Of a wide table, a few are enough."""
        head, size = [], 0
        for row in (row for row in self.rows() if not row[1][0].startswith("```")):
            head.append(row)
            size += len(row[1])
            if len(head) == _HEAD_ROWS or (size > _HEAD_CELLS and len(head) >= _FEWEST_ROWS):
                break
        return head

    def place(self, line: int) -> str:
        """Such as "wind.xlsx, row 7"."""
        return f"{self.file}, {self.noun} {line}"

    def table(
        self,
        index: int,
        header: list[str],
        numeric: Collection[int] = (),
        gaps: Sequence[str] = (),
    ) -> Table:
        """The table below a row of `head`, without blank rows, comments and notes.

        Args:
            index: The header's position in `head`.
            header: Its cells, one for each column.
            numeric: The columns that may hold measurements. The others are read as text.
            gaps: Words that stand for an empty cell in those columns.
        """
        line, width = self.head[index][0], len(header)
        table = self._below(line, numeric, gaps)
        first, *others = table.columns or [Column.of([])]
        blank = first.words.rows_like(_BLANK)
        if first.numbers is not None:
            blank = blank[np.isnan(first.numbers[blank])]
        # In a table of measurements, a row without a number may be a note with commas in it.
        notes = _lacking(
            NUMBER_LIKE if numeric else _ANYTHING, others, first.words.rows_like(_PROSE)
        )
        comments = first.words.rows_like(_COMMENT)
        noted = [(int(table.lines[row]), table.row(row)) for row in np.setdiff1d(notes, comments)]
        table = table.without(np.r_[_lacking(_ANYTHING, others, blank), comments, notes])
        for column in table.columns[width:]:
            for row in np.flatnonzero(column.holds(_ANYTHING))[:1]:
                count = max(at for at, cell in enumerate(table.row(row), 1) if cell)
                cause = f"this row has {count} cells, but the header on {self.noun} {line} has"
                table.fail(row, f"{cause} {width}")
        if not len(table):
            raise InputError(f"{self.place(line)}: there are no rows below the header")
        empty = [Column.of(np.full(len(table), "")) for _ in range(len(table.columns), width)]
        return replace(
            table,
            header=header,
            columns=table.columns[:width] + empty,
            header_line=line,
            above=tuple(self.head[:index]),
            notes=tuple(noted),
        )


def _lacking(pattern: re.Pattern[str], columns: Sequence[Column], rows: Indices) -> Indices:
    """Those of the rows in which no column has a number, or a text that matches the pattern."""
    for column in columns:
        rows = rows[~column.holds(pattern, rows)] if len(rows) else rows
    return rows


def trim(cells: list[str]) -> list[str]:
    """A row without the empty cells at its end."""
    return cells[: max((at for at, cell in enumerate(cells, 1) if cell), default=0)]
