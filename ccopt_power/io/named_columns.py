"""A file or data frame whose columns are headed by names, as text."""

import itertools
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from ..exceptions import InputError
from .sheet import column_texts, read_rows, read_text

_SAMPLE_ROWS = 200
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])")


@dataclass(frozen=True, eq=False, kw_only=True)
class Columns:
    """The header, and the cells of each column."""

    file: str
    header: list[str]
    cells: list[Sequence[str]]
    lines: Sequence[int]
    delimiter: str = ","
    title: str = ""
    """The text above the header."""
    noun: str = "line"

    def where(self, row: int) -> str:
        """The place of a row, for a message."""
        return f"{self.file}, {self.noun} {self.lines[row]}"

    def fail(self, row: int | None, cause: str) -> NoReturn:
        """Refuse the table, at a row if one is at fault."""
        raise InputError(f"{self.file if row is None else self.where(row)}: {cause}")

    def only(self, keep: Sequence[bool]) -> "Columns":
        """Some of the rows."""
        if all(keep):
            return self
        lines, *cells = (list(itertools.compress(c, keep)) for c in (self.lines, *self.cells))
        return replace(self, lines=lines, cells=cells)  # type: ignore[arg-type]


def words(heading: str) -> list[str]:
    """The words and numbers of a heading such as "DSTFlag" or "hour_ending", in lower case."""
    return re.findall(r"[^\W\d_]+|[0-9]+", _CAMEL.sub(" ", heading).lower())


def read_columns(source: Any, name: str, find_header: Callable[[list[list[str]]], int]) -> Columns:
    """Read a path, or a data frame that messages call `name`.

    `find_header` picks the header among the first rows, or raises ValueError with the cause.
    """
    if isinstance(source, Columns):
        return source
    if hasattr(source, "columns"):
        table = _from_frame(source, name)
    elif hasattr(source, "to_frame"):
        table = _from_frame(source.to_frame("value" if source.name is None else source.name), name)
    elif isinstance(source, str | os.PathLike):
        table = _from_file(os.fsdecode(source), find_header)
    else:
        raise InputError(f"{name} must be a path or a data frame, not {type(source).__name__}")
    if not table.lines:
        table.fail(None, "there are no rows below the header")
    return table


def _from_file(file: str, find_header: Callable[[list[list[str]]], int]) -> Columns:
    text = read_text(file)
    delimiter, rows = read_rows(text)
    records = (row for row in rows if not row[1][0].startswith("```"))
    top = list(itertools.islice(records, _SAMPLE_ROWS))
    try:
        index = find_header([cells for _, cells in top])
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None
    (header_line, header), below = top[index], top[index + 1 :]
    header = [" ".join(cell.split()) for cell in (header[0].lstrip("# "), *header[1:])]
    if below and all(len(row) == len(header) + 1 and row[0].isdecimal() for _, row in below):
        numbers = [int(row[0]) for _, row in below]
        if numbers == list(range(1, len(below) + 1)):
            header = ["", *header]  # R leaves out the corner above its row numbers
    # One flat list, because the garbage collector is slow with a list for each row.
    lines, flat, width = [], [], len(header)
    for line, cells in itertools.chain(below, records):
        if _is_remark(cells):
            continue
        if len(cells) > width:
            raise InputError(
                f"{text.place(line)}: this row has {len(cells)} cells, "
                f"but the header on {text.noun} {header_line} has {width}"
            )
        lines.append(line)
        flat += cells + [""] * (width - len(cells))
    return Columns(
        file=file,
        header=header,
        cells=[flat[position::width] for position in range(width)],
        lines=lines,
        delimiter=delimiter,
        title=" ".join(cell for _, cells in top[:index] for cell in cells),
        noun=text.noun,
    )


def _is_remark(cells: list[str]) -> bool:
    """Whether a row is a comment or a footnote, such as "Source: the operator"."""
    first = cells[0]
    return first[:2] in ("#", "# ") or (len(cells) == 1 and bool(re.match(r"\D\D.*[ :]", first)))


def _from_frame(frame: Any, name: str) -> Columns:
    index = getattr(frame, "index", None)
    if index is not None and (any(index.names) or index.dtype.kind not in "iu"):
        frame = frame.reset_index(allow_duplicates=True)
    return Columns(
        file=name,
        header=[str(label).strip() for label in frame.columns],
        cells=[column_texts(frame, position) for position in range(len(frame.columns))],
        lines=range(1, len(frame) + 1),
        noun="row",
    )
