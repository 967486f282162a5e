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

_FIRST_LINES = 50  # titles and notes above a header take fewer lines than this
_SAMPLE_CHARACTERS = 2000  # and two more lines, which show the delimiter of a wide table
_DECLARED = re.compile(r'"?sep=(.)"?[,; \t]*\n', re.IGNORECASE)
_ONE_NUMBER = re.compile(r"[-+]?[0-9][0-9.]*(?: [0-9]{3})*(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]+)?")
_WORDED = re.compile(r"[0-9][-/:][0-9]|[A-Za-z]{2}")
_NO_MARK = "\x01"  # as pandas' decimal mark, it leaves every fraction as text
_MANY_DIGITS = re.compile(r"[0-9.,]{17}")


class DelimitedText(Sheet):
    """A text file. `path` is given if the file holds `data` as it is, and can be read again."""

    noun = "line"

    def __init__(self, data: bytes, file: str, path: str | None = None) -> None:
        self.file, self._encoding = file, text_encoding(data, file)
        self._source = data if path is None else os.path.abspath(path)
        # With a zero byte, the count may be wrong: the text is UTF-16, UTF-32 or damaged.
        self._line_count = data.count(b"\n") + (not data.endswith(b"\n")) if 0 not in data else None
        with self.open() as text:
            lines = [plain_text(line) for line in itertools.islice(text, 4 * _FIRST_LINES)]
        self.declared = match[1] if lines and (match := _DECLARED.fullmatch(lines[0])) else None
        """The delimiter in a first line such as "sep=;"."""
        lines = [line.strip(" \n") for line in lines[bool(self.declared) :]]
        self.first_lines = [line for line in lines if line][:_FIRST_LINES]

    @cached_property
    def delimiter(self) -> str:
        """What separates the cells. A reader that knows better may set it before reading."""
        if self.declared or _is_one_column(self.first_lines):
            return self.declared or ";"
        return detect_delimiter(self.first_lines) or " "

    def open(self) -> TextIO:
        """The text, with Unix line ends."""
        source = self._source
        stream = io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb")  # noqa: SIM115
        return io.TextIOWrapper(stream, self._encoding, errors="replace")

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
        import pandas as pd

        last = self.head[-1][0]
        top = list(itertools.takewhile(lambda record: record[0] <= last, self._records()))
        skipped = sum(start <= line for start, _ in top)
        if skipped == len(top):
            return Table.of_columns(self.file, [], [])
        sample = [
            cells[at].strip() for _, cells in top[skipped:] for at in numeric if at < len(cells)
        ]
        mark = next(filter(None, map(clear_mark, sample)), None)
        if mark is None and self.delimiter not in ";\t" and not any("," in c for c in sample):
            mark = "."
        options: dict[str, Any] = {"skiprows": skipped, "decimal": mark or _NO_MARK}
        # Before 3.1, pandas rounds numbers of many digits wrongly unless it is asked to take care.
        if pd.__version__ < "3.1" and _MANY_DIGITS.search(" ".join(sample)):
            options["float_precision"] = "round_trip"
        lines = np.arange(top[skipped][0], (self._line_count or 0) + 1)
        width = max(1, *(len(cells) for _, cells in top[skipped:]))
        # pandas is fastest when it finds the types itself, and it finds text where the file has it.
        worded = [at for at, cell in enumerate(top[skipped][1]) if _WORDED.search(cell)]
        columns = self._parse(width, numeric, worded, gaps, options)
        if (
            not columns
            or len(columns[0].words.codes) != len(lines)
            or any(columns[at].numbers is not None for at in worded if at not in numeric)
        ):  # some row is wider, or spans several lines, or the text gives way to numbers
            sizes = ((start, len(cells)) for start, cells in self._records() if start > line)
            lines, widths = np.fromiter(sizes, dtype=(int, 2)).T
            columns = self._parse(int(widths.max(initial=1)), numeric, [], gaps, options)
            if not columns or len(columns[0].words.codes) != len(lines):
                raise InputError(f"{self.place(lines[-1])}: a quotation mark is not closed")
        return Table(
            file=self.file,
            header=[],
            columns=columns,
            lines=lines,
            noun=self.noun,
            delimiter=self.delimiter,
            decimal=mark or ".",
        )

    def _parse(
        self,
        width: int,
        numeric: Collection[int],
        worded: Collection[int],
        gaps: Sequence[str],
        options: dict[str, Any],
    ) -> list[Column]:
        """The cells of every row, or none if some row is wider. Other columns are read as text."""
        import pandas as pd

        check_unpacked(width * (self._line_count or 1), self.file, MAX_FILE_BYTES)
        # pandas reads a file on several cores, but only by its path and in UTF-8.
        direct = isinstance(self._source, str) and self._encoding == "utf-8" and self._line_count
        with self.open() as text, warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # `Column` takes mixed cells
            try:
                frame = pd.read_csv(
                    self._source if direct else text,
                    sep=r"\s+" if self.delimiter == " " else self.delimiter,
                    header=None,
                    names=range(width),
                    dtype={
                        at: object for at in range(width) if at not in numeric and at not in worded
                    },
                    na_values={at: ["", *gaps] for at in numeric if at < width},
                    keep_default_na=False,
                    skip_blank_lines=False,
                    skipinitialspace=self.delimiter != " ",
                    compression=None,
                    **options,
                )
            except pd.errors.ParserError as error:
                if "out of memory" in str(error):
                    raise MemoryError from error
                return []
        return [Column.of(values) for _, values in frame.items()]


def detect_delimiter(lines: Sequence[str]) -> str | None:
    """The comma, semicolon, tab or bar that separates the cells of these lines, if one does."""
    import clevercsv

    sizes = itertools.accumulate(map(len, lines))
    sample = lines[: sum(size < _SAMPLE_CHARACTERS for size in sizes) + 2]
    dialect = clevercsv.Detector().detect("\n".join(sample), delimiters=[",", ";", "\t", "|"])
    return (dialect and dialect.delimiter) or None


def _is_one_column(lines: list[str]) -> bool:
    """Whether each line is one number. Only a bus as their heading shows that "1,5" is one."""
    first = next((at for at, line in enumerate(lines) if _ONE_NUMBER.fullmatch(line)), None)
    if first is None:
        return False
    numbers = [line for line in lines[first:] if re.match(r"[-+.]?[0-9]", line)]
    headings = [line for line in lines[max(first - 1, 0) : first + 1] if "," not in line]
    return (
        all(map(_ONE_NUMBER.fullmatch, numbers))
        and 2 * len(numbers) >= len(lines) - first
        and (
            not any(re.search("[, ]", line) for line in numbers)
            or any(parse_bus_label(line.strip('"# ')) is not None for line in headings)
        )
    )


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds rows of data rather than a wrapped text."""
    tails = (tail.rstrip(delimiter) for cell in cells for tail in cell.split("\n")[1:])
    return any(NUMBER_LIKE.fullmatch(tail.split(delimiter)[-1].strip()) for tail in tails)
