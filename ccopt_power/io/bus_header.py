"""A header of bus numbers, which has to be told from titles above it and from data below it."""

import re
from collections import Counter

from ..exceptions import InputError
from .labels import parse_bus_label
from .tables.decimals import looks_numeric
from .tables.sheet import Sheet
from .tables.table import Row, Table

GAP = re.compile(r"|nan|n/?a|#n/a|null|none|[-–—]", re.IGNORECASE)

_COMPARED_ROWS = 5  # errors do not count upward for this many rows by chance
_SIGNED_ROWS = 20  # the only unsigned row among so many is the first in under 5% of records
_DECIMALS_OR_PLUS = re.compile(r"[.,+][0-9]")
_BUS_COLUMN = re.compile(r"[# ]*(?:bus|node)[ _.-]*(?:no|nr|id|number|name|i)?", re.IGNORECASE)
_UNIT = re.compile(r"[(\[]?MW(?:\^?2|²)?[)\]]?", re.IGNORECASE)
_DATE_LIKE = re.compile(r"[0-9]+[-/:.][0-9]")

Header = tuple[int, list[str]]
"""Its position among a sheet's first rows, and a cell for each column."""


def bus_columns(table: Table) -> dict[int, int]:
    """The bus of each column that is headed by one, by the column's position."""
    columns: dict[int, int] = {}
    for position, bus in _buses(table.header).items():
        if position >= table.index_columns and columns.setdefault(bus, position) != position:
            table.fail_header(f"bus {bus} heads two columns")
    return {position: bus for bus, position in columns.items()}


def data_rows(table: Table) -> Table:
    """The table without its row of units. Notes may only follow the data."""
    first, buses = table.row(0), _buses(table.header)
    units = (
        all(_UNIT.fullmatch(first[at]) for at in buses)
        if buses
        else _gives_units(first[table.index_columns :])
    )
    if units and len(table) > 1:
        table = table.without([0])
    for line, cells in table.notes:
        if line < table.lines[-1] and not (line < table.lines[0] and _gives_units(cells)):
            raise InputError(f"{table.place(line)}: text among the data: {cells[0][:40]!r}")
    return table


def find_bus_header(sheet: Sheet) -> Header:
    """The first row that has numbers or buses and is as wide as the data."""
    rows, width = sheet.head, data_width(sheet.head)
    for index, (line, written) in enumerate(rows):
        cells = _strip_comment(written, width)
        is_bus = [parse_bus_label(cell) is not None for cell in cells]
        if all(is_bus) and len(cells) == width - 1:
            return index, ["", *cells]  # R leaves out the corner above its row names
        if len(cells) < width and sum(is_bus) < 2:
            continue
        for cell, bus in zip(cells, is_bus, strict=True):
            if not bus and _is_data(cell):
                cause = f"such as 309 or 'bus 309', but found {cell[:40]!r}"
                for above, names in rows[:index][-1:]:
                    cause += f"; {sheet.noun} {above} ({', '.join(names)[:60]!r}) does not give a "
                    cause += f"bus for each column{_long_format(names)}"
                raise InputError(f"{sheet.place(line)}: expected a header of bus numbers, {cause}")
        if any(is_bus):
            return index, cells
    hint = _long_format(rows[0][1]) if rows else ""
    raise InputError(
        f"{sheet.file}: found no header of bus numbers, such as 309 or 'bus 309'{hint}"
    )


def find_named_header(rows: list[Row], width: int) -> Header | None:
    """The last row of words above the data, if it is as wide as they are."""
    candidate = None
    for index, (_, written) in enumerate(rows):
        cells = _strip_comment(written, width)
        if any(map(_is_data, cells)):
            if len(cells) >= width or candidate:
                break
        elif candidate and all(map(GAP.fullmatch, cells)):
            break
        elif len(cells) >= width - 1 and not (candidate and _gives_units(cells)):
            commented = candidate and written[0].startswith("#")
            if not commented and (
                candidate is None or len(cells) >= min(width, len(rows[candidate[0]][1]))
            ):
                candidate = index, [""] * (width - len(cells)) + cells  # R leaves out the corner
    return candidate


def check_header(sheet: Sheet, located: Header) -> None:
    """Refuse a header of bare numbers that may as well be the first row of data."""
    (index, header), buses = located, _buses(located[1])
    below = [cells + [""] * len(header) for _, cells in sheet.head[index + 1 :]]
    if not below or not all(looks_numeric(header[position]) for position in buses):
        return
    continued = False
    for position, cell in enumerate(header):
        cells = [row[position] for row in below[:_COMPARED_ROWS]]
        if position in buses:
            counting = [str(buses[position] + 1 + step) for step in range(_COMPARED_ROWS)]
            continued |= cells == counting
        elif re.search("[0-9]", cell):
            continued |= all(_shape(other) == _shape(cell) for other in cells)
        elif position < min(buses) and cell and all(re.search("[0-9]", other) for other in cells):
            return  # a word above times or numbers is a heading
    # A comment mark set apart by a blank is no cell.
    named = [row for row in sheet.head[:index] if len(row[1]) - (row[1][0] == "#") == len(header)]
    if named and (len(header) == 1 or not _long_format(named[0][1])):
        numbers = [" ".join(row[at] for at in buses) for row in (header, *below)]
        named = [] if _unlike_data(numbers[0], numbers[1:]) else named
    if not (named or continued):
        return
    cause = "it continues like the rows below it"
    for line, names in named[:1]:
        shown = ", ".join(names)[:60]
        cause = f"{sheet.noun} {line} ({shown!r}) names the columns{_long_format(names)}"
    raise InputError(
        f"{sheet.place(sheet.head[index][0])}: {', '.join(header)[:40]!r} may be data, not a "
        f"header of bus numbers, because {cause}. Head each column with its bus, written as "
        "'bus 309'"
    )


def data_width(rows: list[Row]) -> int:
    """The usual number of cells in a row of data."""
    widths = Counter(len(cells) for _, cells in rows if any(map(looks_numeric, cells)))
    return max(widths, key=lambda count: (widths[count], count), default=1)


def _buses(header: list[str]) -> dict[int, int]:
    labels = enumerate(map(parse_bus_label, header))
    return {position: bus for position, bus in labels if bus is not None}


def _strip_comment(written: list[str], width: int) -> list[str]:
    """A row without the mark by which numpy.savetxt comments its header out."""
    return [written[0].lstrip("# "), *written[1:]][written[0] == "#" and len(written) > width :]


def _is_data(cell: str) -> bool:
    return looks_numeric(cell) or _DATE_LIKE.match(cell) is not None


def _gives_units(cells: list[str]) -> bool:
    return any(map(_UNIT.fullmatch, cells)) and not any(map(looks_numeric, cells))


def _unlike_data(header: str, rows: list[str]) -> bool:
    """Whether the numbers below the header are written in a way that its own are not."""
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
