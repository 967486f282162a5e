"""A table with a header of bus numbers, as spreadsheets and scripts save it."""

import csv
import itertools
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from ..exceptions import InputError
from .files import FilePath, Text, decode_table, read_bytes
from .labels import parse_bus_label

# A row is kept as one string, its cells joined by this, which takes far less memory than a list.
JOINER = "\v"

_SAMPLE_ROWS = 200
_COMPARED_ROWS = 5  # errors do not count upward for this many rows by chance
_SIGNED_ROWS = 20  # the only unsigned row among so many is the first in under 5% of records
_DECIMALS_OR_PLUS = re.compile(r"[.,+][0-9]")
_BUS_COLUMN = re.compile(r"[# ]*(?:bus|node)[ _.-]*(?:no|nr|id|number|name|i)?", re.IGNORECASE)
DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,; \t]*', re.IGNORECASE)
GAP = re.compile(r"|nan|n/?a|#n/a|null|none|[-–—]", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_NUMBER_LIKE = re.compile(r"[-+(]?[.,]?[0-9][0-9.,'’ ]*(?:[eE][-+]?[0-9]+)?[-)]?")
_ONE_NUMBER = re.compile(r"[-+]?[0-9][0-9. ]*(?:,[0-9]+)?(?:[eE][-+]?[0-9]+)?")
_UNIT = re.compile(r"[(\[]?MW(?:\^?2|²)?[)\]]?", re.IGNORECASE)
_DATE_LIKE = re.compile(r"[0-9]+[-/:.][0-9]")
_Row = tuple[int, list[str]]


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """The header of a file and the rows of text below it."""

    file: str
    delimiter: str
    header_line: int
    header: list[str]
    buses: dict[int, Any]  # from the position of a column to its bus, or to its name in quotes
    lines: list[int]
    rows: list[str]
    above: tuple[_Row, ...] = ()  # the line and cells of each row above the header
    noun: str = "line"

    def column(self, position: int) -> list[str]:
        """Return the cells of one column."""
        return [row.split(JOINER, position + 1)[position] for row in self.rows]

    def other_columns(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the position and cells of each column that has content but no bus."""
        for position in range(len(self.header)):
            if position not in self.buses and any(cells := self.column(position)):
                yield position, cells

    def fail(self, line: int, cause: str) -> NoReturn:
        """Refuse the file at `line`."""
        raise InputError(f"{self.file}{f', {self.noun} {line}' * (line > 0)}: {cause}")


def read_rows(source: Text) -> tuple[str, Iterator[_Row]]:
    """The delimiter, and the number and cells of each row that is not blank."""
    lines, delimiter = source.text.split("\n"), source.delimiter
    if delimiter is None and (declared := DECLARED_DELIMITER.fullmatch(lines[0])):
        delimiter, lines[0] = declared[1], ""
    delimiter = delimiter or _delimiter(lines)
    return delimiter, split_rows(lines, delimiter, source.file, source.first)


def read_text(path: FilePath) -> Text:
    """A table in any format."""
    return decode_table(read_bytes(path), os.fsdecode(path))


def read_sheet(
    path: FilePath | Text, *, named: bool = False, otherwise: InputError | None = None
) -> Sheet:
    """Find the delimiter, the header and the rows; skip titles, notes and blank rows.

    If `named`, the header is one of words, and a table that has none raises `otherwise`.
    """
    source = path if isinstance(path, Text) else read_text(path)
    delimiter, records = read_rows(source)
    sample = list(itertools.islice(records, _SAMPLE_ROWS))
    top = sample if source.first else sample[:1]
    found = named_header(top, _width(top)) if named else _header(top, source)
    if found is None:
        raise otherwise or InputError(f"{source.file}: found no header")
    index, header = found
    header_line = sample[index][0]
    buses = _buses(header, source.place(header_line))
    numbers, rows = [], []
    for line, cells in _body(itertools.chain(sample[index + 1 :], records), buses, source):
        if len(cells) > len(header):
            raise InputError(
                f"{source.place(line)}: this row has {len(cells)} cells, "
                f"but the header on {source.noun} {header_line} has {len(header)}"
            )
        numbers.append(line)
        rows.append(JOINER.join(cells) + JOINER * (len(header) - len(cells)))
    if not rows:
        raise InputError(f"{source.place(header_line)}: there are no rows below the header")
    return Sheet(
        file=source.file,
        delimiter=delimiter,
        header_line=header_line,
        header=header,
        buses=buses,
        lines=numbers,
        rows=rows,
        above=tuple(sample[:index]),
        noun=source.noun,
    )


def frame_sheet(
    frame: Any, name: str, index: Sequence[object] | None, *, named: bool = False
) -> Sheet:
    """A data frame with `index` as its first column. Unless `named`, buses have blank cells."""
    header = [str(label).strip() for label in frame.columns]
    buses = _buses(list(frame.columns), name)
    if not buses and not named:
        raise InputError(f"{name}: no column is headed by a bus number{_long_format(header)}")
    columns = [
        [""] * len(frame) if position in buses and not named else column_texts(frame, position)
        for position in range(len(header))
    ]
    if index is not None:
        header, columns = ["index", *header], [list(map(str, index)), *columns]
        buses = {position + 1: bus for position, bus in buses.items()}
    if not len(frame):
        raise InputError(f"{name}: there are no rows below the header")
    return Sheet(
        file=name,
        delimiter=",",
        header_line=0,
        header=header,
        buses=buses,
        lines=list(range(1, len(frame) + 1)),
        rows=[JOINER.join(cells) for cells in zip(*columns, strict=True)],
        noun="row",
    )


def column_texts(frame: Any, position: int) -> list[str]:
    """The cells of one column of a data frame, blank where a value is missing."""
    column = frame.iloc[:, position] if hasattr(frame, "iloc") else frame[frame.columns[position]]
    cells = (" ".join(str(value).split()) for value in column)
    return ["" if cell in ("nan", "None", "NaT", "<NA>") else cell for cell in cells]


def check_header(sheet: Sheet) -> None:
    """Refuse a header of bare numbers that may as well be the first row of data."""
    header, buses = sheet.header, sheet.buses
    if not all(looks_numeric(header[position]) for position in buses):
        return
    below = [row.split(JOINER) for row in sheet.rows[:_COMPARED_ROWS]]
    continued = False
    for position, cell in enumerate(header):
        cells = [row[position] for row in below]
        if position in buses:
            counting = [str(buses[position] + 1 + step) for step in range(_COMPARED_ROWS)]
            continued |= cells == counting
        elif re.search("[0-9]", cell):
            continued |= all(_shape(other) == _shape(cell) for other in cells)
        elif position < min(buses) and cell and all(re.search("[0-9]", other) for other in cells):
            return  # a word above times or numbers is a heading
    # A comment mark set apart by a blank is no cell.
    named = [row for row in sheet.above if len(row[1]) - (row[1][0] == "#") == len(header)]
    if named and (len(header) == 1 or not _long_format(named[0][1])) and _unlike_data(sheet):
        named = []
    if not (named or continued):
        return
    cause = "it continues like the rows below it"
    if named:
        line, names = named[0]
        shown = ", ".join(names)[:60]
        cause = f"{sheet.noun} {line} ({shown!r}) names the columns{_long_format(names)}"
    sheet.fail(
        sheet.header_line,
        f"{', '.join(header)[:40]!r} may be data, not a header of bus numbers, because {cause}. "
        "Head each column with its bus, written as 'bus 309'",
    )


def _unlike_data(sheet: Sheet) -> bool:
    """Tell whether the numbers below the header are written in a way that its own are not."""
    lines = [JOINER.join(sheet.header), *sheet.rows[:_SAMPLE_ROWS]]
    header, *rows = (" ".join(line.split(JOINER)[at] for at in sheet.buses) for line in lines)
    # Any observation may happen to be positive, so minus signs count only if no row lacks one.
    if len(rows) >= _SIGNED_ROWS and all("-" in row for row in rows):
        return True
    marked = sum(_DECIMALS_OR_PLUS.search(row) is not None for row in rows)
    return 2 * marked > len(rows) and header != rows[0] and not _DECIMALS_OR_PLUS.search(header)


def _shape(cell: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub("[0-9]+", "9", cell))


def _long_format(names: list[str]) -> str:
    if not any(_BUS_COLUMN.fullmatch(name) for name in names):
        return ""
    return "; a long table, with the buses in a column, must be pivoted to a column for each bus"


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is a number in any locale."""
    return _NUMBER_LIKE.fullmatch(cell) is not None


def _delimiter(lines: list[str]) -> str:
    sample = list(itertools.islice(filter(str.strip, lines), _SAMPLE_ROWS))
    # One column with decimal commas looks like two columns, except in its header.
    for index, line in enumerate(sample[:-1]):
        if (
            index
            and _ONE_NUMBER.fullmatch(line)
            and sample[index - 1].count(",") == 1 == line.count(",")
        ):
            break  # a first row such as "3,0" below two names
        if parse_bus_label(line.strip('"# ')) is not None:
            if all(_ONE_NUMBER.fullmatch(row.strip()) for row in sample[index + 1 :]):
                return ";" if any("," in row for row in sample[index + 1 :]) else ","
            break
        if all(parse_bus_label(cell.strip('"# ')) is not None for cell in line.split(",")):
            break  # the header has several buses, so a later "3,0" is not bus 3.0
    heads = [line[:400] for line in sample]
    data = [line for line in heads if sum(map(str.isdigit, line)) > sum(map(str.isalpha, line))]
    bare = [_QUOTED.sub("x", line).strip(" ") for line in data or heads]
    for delimiter in "\t;|, ":
        if 2 * sum(delimiter in line for line in bare) > len(bare):
            return delimiter
    return ","


def split_rows(lines: list[str], delimiter: str, file: str, first: int = 1) -> Iterator[_Row]:
    """Yield the line and the trimmed cells of each row, without the empty cells at its end."""
    source = (line.strip() + "\n" if delimiter == " " else line + "\n" for line in lines)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    line = first
    try:
        for raw in reader:
            cells = list(map(str.strip, raw))
            while cells and not cells[-1]:
                cells.pop()
            if reader.line_num + first - 1 > line and _swallows_rows(raw, delimiter):
                raise InputError(f"{file}, line {line}: a quotation mark is not closed")
            if cells:
                yield line, cells
            line = reader.line_num + first
    except csv.Error as error:
        raise InputError(f"{file}, line {line}: cannot split the row: {error}") from error


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Tell whether a cell of several lines holds rows of data rather than a wrapped text."""
    tails = (tail for cell in cells for tail in cell.split("\n")[1:])
    return any(looks_numeric(tail.rstrip(delimiter).split(delimiter)[-1].strip()) for tail in tails)


def _width(sample: list[_Row]) -> int:
    """The usual number of cells in a row of data."""
    widths = Counter(len(cells) for _, cells in sample if any(map(looks_numeric, cells)))
    return max(widths, key=lambda count: (widths[count], count), default=1)


def named_header(sample: list[_Row], width: int) -> tuple[int, list[str]] | None:
    """Return the last row of words above the data, if it is as wide as they are."""
    found = None
    for index, (_, written) in enumerate(sample):
        cells = [written[0].lstrip("# "), *written[1:]][
            written[0] == "#" and len(written) > width :
        ]
        if any(looks_numeric(cell) or _DATE_LIKE.match(cell) for cell in cells):
            if len(cells) >= width or found:
                break
        elif found and all(map(GAP.fullmatch, cells)):
            break
        elif len(cells) >= width - 1 and not (found and _gives_units(cells, {})):
            commented = found and written[0].startswith("#")
            if not commented and (
                found is None or len(cells) >= min(width, len(sample[found[0]][1]))
            ):
                found = index, [""] * (width - len(cells)) + cells  # R leaves out the corner
    return found


def _header(sample: list[_Row], source: Text) -> tuple[int, list[str]]:
    """Return the first row that has numbers or buses and is as wide as the data."""
    width = _width(sample)
    for index, (line, written) in enumerate(sample):
        cells = [written[0].lstrip("# "), *written[1:]]  # numpy.savetxt comments its header out
        if written[0] == "#" and len(cells) > width:
            del cells[0]
        is_bus = [parse_bus_label(cell) is not None for cell in cells]
        if all(is_bus) and len(cells) == width - 1:
            return index, ["", *cells]  # R leaves out the corner above its row names
        if len(cells) < width and sum(is_bus) < 2:
            continue
        for cell, bus in zip(cells, is_bus, strict=True):
            if not bus and (looks_numeric(cell) or _DATE_LIKE.match(cell)):
                raise InputError(
                    f"{source.place(line)}: expected a header of bus numbers, "
                    f"such as 309 or 'bus 309', but found {cell[:40]!r}"
                    + _skipped(sample, index, source.noun)
                )
        if any(is_bus):
            return index, cells
    hint = _long_format(sample[0][1]) if sample else ""
    raise InputError(
        f"{source.file}: found no header of bus numbers, such as 309 or 'bus 309'{hint}"
    )


def _skipped(sample: list[_Row], index: int, noun: str) -> str:
    if index == 0:
        return ""
    line, cells = sample[index - 1]
    shown = ", ".join(cells)[:60]
    where = f"{noun} {line}" if line else "the header"
    return f"; {where} ({shown!r}) does not give a bus for each column{_long_format(cells)}"


def _buses(header: Sequence[object], place: str) -> dict[int, int]:
    columns: dict[int, int] = {}
    for position, cell in enumerate(header):
        bus = parse_bus_label(cell)
        if bus is not None and columns.setdefault(bus, position) != position:
            raise InputError(f"{place}: bus {bus} heads two columns")
    return {position: bus for bus, position in columns.items()}


def _gives_units(cells: list[str], buses: dict[int, int]) -> bool:
    if not buses:
        return any(map(_UNIT.fullmatch, cells)) and not any(map(looks_numeric, cells))
    return all(at < len(cells) and _UNIT.fullmatch(cells[at]) for at in buses)


def _body(records: Iterator[_Row], buses: dict[int, int], source: Text) -> Iterator[_Row]:
    """Yield the rows of data, leaving out comments, a row of units and notes at the end."""
    note: _Row | None = None
    for index, (line, cells) in enumerate(records):
        first = cells[0]
        if first.startswith("# ") or first == "#":
            continue
        if index == 0 and _gives_units(cells, buses):
            continue
        if not any(map(looks_numeric, cells)) and re.match(r"[^\W\d]{2}.*[ :]\s*\S", first):
            note = note or (line, cells)
        elif note:
            raise InputError(f"{source.place(note[0])}: text among the data: {note[1][0][:40]!r}")
        else:
            yield line, cells
