"""A delimited text file with a header of bus numbers, as spreadsheets and scripts save it."""

import csv
import itertools
import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

from ccopt_power.exceptions import InputError
from ccopt_power.io.files import FilePath, decode, read_bytes
from ccopt_power.io.labels import parse_bus_label

# A row is kept as one string, its cells joined by this, which takes far less memory than a list.
JOINER = "\v"

_SAMPLE_ROWS = 200
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,; \t]*', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_NUMBER_LIKE = re.compile(r"[-+(]?[.,]?[0-9][0-9.,'’ ]*(?:[eE][-+]?[0-9]+)?[-)]?")
_ONE_NUMBER = re.compile(r"[-+]?[0-9][0-9. ]*(?:,[0-9]+)?(?:[eE][-+]?[0-9]+)?")
_UNIT = re.compile(r"[(\[]?MW(?:\^?2|²)?[)\]]?", re.IGNORECASE)
_Row = tuple[int, list[str]]


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """The header of a file and the rows of text below it."""

    file: str
    delimiter: str
    header_line: int
    header: list[str]
    buses: dict[int, int]  # from the position of a column to the bus that heads it
    lines: list[int]
    rows: list[str]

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
        raise InputError(f"{self.file}, line {line}: {cause}")


def read_sheet(path: FilePath) -> Sheet:
    """Find the delimiter, the header and the rows; pass over titles, notes and blank rows."""
    data = read_bytes(path)
    file = os.fsdecode(path)
    lines = decode(data, file).split("\n")
    del data
    if declared := _DECLARED_DELIMITER.fullmatch(lines[0]):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _delimiter(lines)
    records = _records(lines, delimiter, file)
    sample = list(itertools.islice(records, _SAMPLE_ROWS))
    index, header = _header(sample, file)
    header_line = sample[index][0]
    buses = _buses(header, f"{file}, line {header_line}")
    numbers, rows = [], []
    for line, cells in _body(itertools.chain(sample[index + 1 :], records), buses, file):
        if len(cells) > len(header):
            raise InputError(
                f"{file}, line {line}: this row has {len(cells)} cells, "
                f"but the header on line {header_line} has {len(header)}"
            )
        numbers.append(line)
        rows.append(JOINER.join(cells) + JOINER * (len(header) - len(cells)))
    if not rows:
        raise InputError(f"{file}, line {header_line}: there are no rows below the header")
    return Sheet(
        file=file,
        delimiter=delimiter,
        header_line=header_line,
        header=header,
        buses=buses,
        lines=numbers,
        rows=rows,
    )


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is a number in any locale."""
    return _NUMBER_LIKE.fullmatch(cell) is not None


def _delimiter(lines: list[str]) -> str:
    sample = list(itertools.islice(filter(str.strip, lines), _SAMPLE_ROWS))
    # One column with decimal commas looks like two columns, except in its header.
    for index, line in enumerate(sample[:-1]):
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


def _records(lines: list[str], delimiter: str, file: str) -> Iterator[_Row]:
    """Yield the line and the trimmed cells of each row, without the empty cells at its end."""
    source = (line.strip() + "\n" if delimiter == " " else line + "\n" for line in lines)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = list(map(str.strip, raw))
            while cells and not cells[-1]:
                cells.pop()
            if reader.line_num > line and _swallows_rows(raw, delimiter):
                raise InputError(f"{file}, line {line}: a quotation mark is not closed")
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{file}, line {line}: cannot split the row: {error}") from error


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Tell whether a cell of several lines holds rows of data rather than a wrapped text."""
    tails = (tail for cell in cells for tail in cell.split("\n")[1:])
    return any(looks_numeric(tail.rstrip(delimiter).split(delimiter)[-1].strip()) for tail in tails)


def _header(sample: list[_Row], file: str) -> tuple[int, list[str]]:
    """Return the first row that has numbers or buses and is as wide as the data."""
    widths = Counter(len(cells) for _, cells in sample if any(map(looks_numeric, cells)))
    width = max(widths, key=lambda count: (widths[count], count), default=1)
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
            if not bus and (looks_numeric(cell) or re.match(r"[0-9]+[-/:.][0-9]", cell)):
                raise InputError(
                    f"{file}, line {line}: expected a header of bus numbers, "
                    f"such as 309 or 'bus 309', but found {cell[:40]!r}{_skipped(sample, index)}"
                )
        if any(is_bus):
            return index, cells
    raise InputError(f"{file}: found no header of bus numbers, such as 309 or 'bus 309'")


def _skipped(sample: list[_Row], index: int) -> str:
    if index == 0:
        return ""
    line, cells = sample[index - 1]
    return f"; line {line} ({', '.join(cells)[:60]!r}) does not give a bus for each column"


def _buses(header: list[str], place: str) -> dict[int, int]:
    columns: dict[int, int] = {}
    for position, cell in enumerate(header):
        bus = parse_bus_label(cell)
        if bus is not None and columns.setdefault(bus, position) != position:
            raise InputError(f"{place}: bus {bus} heads two columns")
    return {position: bus for bus, position in columns.items()}


def _body(records: Iterator[_Row], buses: dict[int, int], file: str) -> Iterator[_Row]:
    """Yield the rows of data, leaving out comments, a row of units and notes at the end."""
    note: _Row | None = None
    for index, (line, cells) in enumerate(records):
        first = cells[0]
        if first.startswith("# ") or first == "#":
            continue
        if index == 0 and all(at < len(cells) and _UNIT.fullmatch(cells[at]) for at in buses):
            continue
        if not any(map(looks_numeric, cells)) and re.match(r"[^\W\d]{2}.*[ :]\s*\S", first):
            note = note or (line, cells)
        elif note:
            raise InputError(f"{file}, line {note[0]}: text among the data: {note[1][0][:40]!r}")
        else:
            yield line, cells
