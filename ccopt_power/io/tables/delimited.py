"""Delimited text. chardet tells its encoding, CleverCSV its delimiter, and pandas reads it."""

import csv
import io
import itertools
import os
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any, TextIO

import numpy as np

from ...exceptions import InputError
from ..files import MAX_FILE_BYTES, check_unpacked, plain_text, text_encoding
from ..labels import parse_bus_label
from .cells import Column, cell_text
from .decimals import NUMBER_LIKE, clear_mark
from .sheet import Sheet, trim
from .table import Row, Table

_FIRST_LINES = 200  # titles and notes above a header take fewer lines than this
_SAMPLE_CHARACTERS = 1000  # from the top, to tell the delimiter by; more only takes longer
_FIRST_CHARACTERS = 200  # of a line, which hold its first few cells
_DECLARED = re.compile(r'"?sep=(.)"?[,; \t]*\n', re.IGNORECASE)
_ONE_NUMBER = re.compile(
    r"[-+(]?[0-9][0-9.'’]*(?: [0-9]{3})*(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]+)?\)?"
)
_WORDED = re.compile(r"[0-9][-/:][0-9]|[A-Za-z]{2}")
_LONE_RETURN = re.compile(rb"\r[^\n]")
_FIRST_BYTES = 100_000  # enough to show a file's line ends
_QUOTED = re.compile(r'"[^"]*"')
_SEPARATING_COMMA = re.compile(r"[^0-9A-Za-z],|,[^0-9 ]")
_NO_MARK = "\x01"  # as pandas' decimal mark, it leaves every fraction as text
_MANY_DIGITS = re.compile(r"[0-9.,]{17}")


class DelimitedText(Sheet):
    """A text file. `path` is given if the file holds `data` as it is, and can be read again."""

    noun = "line"

    def __init__(self, data: bytes, file: str, path: str | None = None) -> None:
        self.file, self._encoding = file, text_encoding(data, file)
        self._source = data if path is None else os.path.abspath(path)
        self._version = None if path is None else (len(data), os.stat(path).st_mtime_ns)
        # Lines cannot be counted so in UTF-16 or UTF-32, or if they end with a carriage return.
        plain = 0 not in data and not _LONE_RETURN.search(data, 0, _FIRST_BYTES)
        self._line_count = data.count(b"\n") + (not data.endswith(b"\n")) if plain else None
        with self.open() as text:
            lines = [plain_text(line) for line in itertools.islice(text, 2 * _FIRST_LINES)]
        self.declared = match[1] if lines and (match := _DECLARED.fullmatch(lines[0])) else None
        """The delimiter in a first line such as "sep=;"."""
        lines = [line.strip(" \n") for line in lines[bool(self.declared) :]]
        self.first_lines = [line for line in lines if line][:_FIRST_LINES]

    @cached_property
    def delimiter(self) -> str:
        """What separates the cells. A reader that knows better may set it before reading."""
        if self.declared:
            return self.declared
        if numbers := _one_column(self.first_lines):
            return ";" if any("," in number for number in numbers) else ","
        # CleverCSV chooses among the marks that most rows of data have: any other stands in a title
        # or a remark. Blanks also stand inside times, so they count only on their own.
        rows = [_QUOTED.sub("x", line[:_FIRST_CHARACTERS]) for line in self.first_lines]
        data = [row for row in rows if sum(map(str.isdigit, row)) > sum(map(str.isalpha, row))]
        rows = data or rows
        marks = [mark for mark in ",;\t| " if 2 * sum(mark in row for row in rows) > len(rows)]
        marks = [mark for mark in marks if mark != " "] or marks or [","]
        if len(marks) > 1 and not any(_SEPARATING_COMMA.search(row) for row in data):
            marks = [mark for mark in marks if mark != ","]  # it stands within numbers or dates
        return (len(marks) > 1 and detect_delimiter(self.first_lines, marks)) or marks[0]

    def open(self) -> TextIO:
        """The text, with Unix line ends."""
        source = self._source
        self._check_unchanged()
        stream = io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb")  # noqa: SIM115
        return io.TextIOWrapper(stream, self._encoding, errors="replace")

    def _check_unchanged(self) -> None:
        if isinstance(self._source, str):
            now = os.stat(self._source)
            if (now.st_size, now.st_mtime_ns) != self._version:
                raise InputError(f"{self.file}: the file changed while it was read; try again")

    def rows(self) -> Iterator[Row]:
        """Each row that is not blank, as text."""
        for line, written in itertools.islice(self._records(), bool(self.declared), None):
            if cells := trim([cell_text(cell.rstrip("\x1a")) for cell in written]):
                yield line, cells

    def _records(self) -> Iterator[Row]:
        """Each row's first line, and its cells as they are written."""
        line, delimiter = 1, self.delimiter
        with self.open() as text:
            lines = (each.strip() + "\n" for each in text) if delimiter == " " else text
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            try:
                for cells in reader:
                    if "\0" in "".join(cells):
                        raise InputError(f"{self.place(line)}: binary data where text was expected")
                    if reader.line_num > line and _swallows_rows(cells, delimiter):
                        raise InputError(f"{self.place(line)}: a quotation mark is not closed")
                    yield line, cells
                    line = reader.line_num + 1
            except csv.Error as error:
                raise InputError(f"{self.place(line)}: cannot split the row: {error}") from error

    def _below(self, line: int, numeric: Collection[int], gaps: Sequence[str]) -> Table:
        last = self.head[-1][0]
        top = list(itertools.takewhile(lambda record: record[0] <= last, self._records()))
        rows = [cells for start, cells in top if start > line]
        if not rows:
            return Table.of_columns(self.file, [], [])
        numbers = [cells[at].strip() for cells in rows for at in numeric if at < len(cells)]
        options: dict[str, Any] = _number_options(numbers, self.delimiter) | {
            "skiprows": len(top) - len(rows),
            "na_values": {at: ["", *gaps] for at in numeric},
        }
        lines = np.arange(top[-len(rows)][0], (self._line_count or 0) + 1)
        columns = self._read_like(rows, numeric, options) if len(lines) else []
        if not columns or len(columns[0].words.codes) != len(lines):
            # A later row is wider or spans several lines, so each row has to be measured.
            sizes = ((start, len(cells)) for start, cells in self._records() if start > line)
            lines, widths = np.fromiter(sizes, dtype=(int, 2)).T
            width = int(widths.max(initial=1))
            check_unpacked(width * len(lines), self.file, MAX_FILE_BYTES)
            texts = dict.fromkeys(set(range(width)).difference(numeric), object)
            with self.open() as text:
                columns = self._parse(text, width, dtype=texts, skipinitialspace=True, **options)
            if not columns or len(columns[0].words.codes) != len(lines):
                raise InputError(f"{self.place(lines[-1])}: a quotation mark is not closed")
        self._check_unchanged()
        return Table(
            file=self.file,
            header=[],
            columns=columns,
            lines=lines,
            noun=self.noun,
            delimiter=self.delimiter,
            decimal=options["decimal"].replace(_NO_MARK, "."),
        )

    def _read_like(
        self, rows: list[list[str]], numeric: Collection[int], options: dict[str, Any]
    ) -> list[Column]:
        """The columns, if all rows are like these first ones.

        pandas reads several times faster given a path in UTF-8, and no types that it would find.
        """
        width = max(1, *map(len, rows))
        check_unpacked(width * (self._line_count or 0), self.file, MAX_FILE_BYTES)
        texts = set(range(width)).difference(numeric)
        worded = {at for at, cell in enumerate(rows[0]) if at in texts and _WORDED.search(cell)}
        with self.open() as text:
            columns = self._parse(
                self._source
                if isinstance(self._source, str) and self._encoding == "utf-8"
                else text,
                width,
                dtype=dict.fromkeys(texts - worded, object) or None,
                skipinitialspace=any(f"{self.delimiter} " in each for each in self.first_lines),
                **options,
            )
        return columns if all(columns[at].numbers is None for at in worded if columns) else []

    def _parse(self, source: Any, width: int, **options: Any) -> list[Column]:
        """The cells of every row, or none if some row is wider."""
        import pandas as pd

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # `Column` takes mixed cells
            try:
                frame = pd.read_csv(
                    source,
                    sep=r"\s+" if self.delimiter == " " else self.delimiter,
                    header=None,
                    names=range(width),
                    keep_default_na=False,
                    skip_blank_lines=False,
                    compression=None,
                    **options,
                )
            except pd.errors.ParserError as error:
                if "out of memory" in str(error):
                    raise MemoryError from error
                return []
        return [Column.of(values) for _, values in frame.items()]


def _number_options(cells: list[str], delimiter: str) -> dict[str, Any]:
    """How pandas is to read numbers such as these. What is ambiguous stays text."""
    import pandas as pd

    mark = next(filter(None, map(clear_mark, cells)), None)
    if mark is None and delimiter not in ";\t" and not any("," in cell for cell in cells):
        mark = "."
    # Before 3.1, pandas rounds numbers of many digits wrongly unless it is asked to take care.
    careful = pd.__version__ < "3.1" and _MANY_DIGITS.search(" ".join(cells))
    return {"decimal": mark or _NO_MARK} | ({"float_precision": "round_trip"} if careful else {})


def detect_delimiter(lines: Sequence[str], marks: Sequence[str] = ",;\t|") -> str | None:
    """Which of the marks separates the cells of these lines, if one does."""
    import clevercsv

    # Titles and the header stand first, and data last.
    count = _SAMPLE_CHARACTERS // max(map(len, lines), default=1) + 2
    sample = [*lines[:count], *lines[count:][-2 * count :]]
    dialect = clevercsv.Detector().detect("\n".join(sample), delimiters=list(marks))
    return (dialect and dialect.delimiter) or None


def _one_column(lines: list[str]) -> list[str]:
    """The lines below one bus, if each is one number. Only that heading shows that "1,5" is."""
    for at, line in enumerate(lines):
        if "," not in line and parse_bus_label(line.strip('"# ')) is not None:
            rows = [row.strip('"') for row in lines[at + 1 :] if re.match(r'"?[-+(]?[0-9]', row)]
            return rows if all(map(_ONE_NUMBER.fullmatch, rows)) else []
        if _ONE_NUMBER.fullmatch(line):
            break
    return []


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds rows of data rather than a wrapped text."""
    tails = (tail.rstrip(delimiter) for cell in cells for tail in cell.split("\n")[1:])
    return any(NUMBER_LIKE.fullmatch(tail.split(delimiter)[-1].strip()) for tail in tails)
