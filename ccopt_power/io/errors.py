"""Recorded forecast errors: one row for each observation, one column for each bus."""

import itertools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .decimals import read_numbers
from .files import FilePath
from .sheet import JOINER, Sheet, check_header, frame_sheet, looks_numeric, read_sheet

# A column whose header consists of such words holds a time or an index, whatever its numbers.
TIME_OR_INDEX = re.compile(
    r"(?:(?:time|date|stamp|hour|minute|second|year|month|week|day|period|interval|step|snapshot"
    r"|index|idx|row|sample|scenario|observation|obs|number|epoch|unix|utc|local|start|ending|end"
    r"|zeit|datum|stunde|fecha|hora|heure)(?:s\b)?|id|no|nr|of|h|t|n|[\W_])++",
    re.IGNORECASE,
)
_DATE = re.compile(r"[0-9]{1,4}\.[0-9]{1,2}\.[0-9]{1,4}.*")
_SUMMARY = re.compile(r"(?:grand |sub)?(?:total|sum|mean|average|std|min|max)\b", re.IGNORECASE)


def read_errors(path: FilePath) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Return the bus numbers and the errors in MW, one row an observation, in the file's order."""
    sheet = read_sheet(path)
    check_header(sheet)
    check_rows(sheet)
    return np.array(list(sheet.buses.values()), dtype=np.int64), read_numbers(sheet)


def check_rows(sheet: Sheet) -> None:
    """Refuse a sheet in which errors would be left out, or something else be read as errors."""
    _check_other_columns(sheet)
    header = JOINER.join(sheet.header)
    if len(sheet.header) > 2 and header in sheet.rows:
        sheet.fail(sheet.lines[sheet.rows.index(header)], "the header appears a second time")


def frame_errors(frame: Any, name: str, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the `values` under a data frame's buses, if the frame would be read as a file."""
    index = getattr(frame, "index", None)
    worded = index is not None and index.dtype.kind == "O"  # only then can it name a total
    _check_other_columns(frame_sheet(frame, name, index if worded else None))
    return values


def _check_other_columns(sheet: Sheet) -> None:
    for position, cells in sheet.other_columns():
        _check_not_errors(sheet, position, cells)
        if position < min(sheet.buses):
            _check_row_labels(sheet, cells)


def holds_errors(sheet: Sheet, position: int, cells: list[str]) -> bool:
    """Whether a column without a bus is not clearly a time, an index or a remark."""
    label = sheet.header[position]
    numbers = sum(looks_numeric(cell) and not _DATE.fullmatch(cell) for cell in cells)
    if TIME_OR_INDEX.fullmatch(label) or 2 * numbers < sum(map(bool, cells)):
        return False
    unnamed = not label or label.startswith("Unnamed: ")
    return not (position < min(sheet.buses, default=1) and _is_index(cells, gaps=unnamed))


def _check_not_errors(sheet: Sheet, position: int, cells: list[str]) -> None:
    label = sheet.header[position]
    if not holds_errors(sheet, position, cells):
        return
    problem = f"is headed {label[:40]!r}, which is not a bus" if label else "has no header"
    sheet.fail(
        sheet.header_line,
        f"column {position + 1} holds numbers but {problem}; "
        "head it with a bus number, call it 'time' or 'index', or remove it",
    )


def _is_index(cells: list[str], *, gaps: bool) -> bool:
    if not all(re.fullmatch(r"[0-9]{1,19}", cell) for cell in cells):
        return False
    steps = {after - before for before, after in itertools.pairwise(map(int, cells))}
    return all(step > 0 for step in steps) and (gaps or len(steps) == 1)


def _check_row_labels(sheet: Sheet, cells: list[str]) -> None:
    """Refuse a total or another row that could be mistaken for an observation."""
    dated = [re.search(r"[0-9]", cell) is not None for cell in cells]
    mostly_dated = 2 * sum(dated) > len(cells)
    for line, cell, has_digit in zip(sheet.lines, cells, dated, strict=True):
        if _SUMMARY.match(cell) or (cell and mostly_dated and not has_digit):
            sheet.fail(line, f"the row {cell[:40]!r} is not an observation; remove it")
    if not cells[-1] and len(cells) > 2 and all(dated[:-1]):
        sheet.fail(sheet.lines[-1], "only the last row has no time or index; is it a total?")
