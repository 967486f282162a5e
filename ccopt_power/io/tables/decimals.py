"""The numbers in a table, whichever marks its locale uses for decimals and thousands."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..._types import Array
from .cells import Column
from .table import Table


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{thousands} '’][0-9]{{3}})+"
    if thousands == ",":
        grouped += r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # as in India: 12,34,567
    digits = rf"(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?[0-9]+)?")


NUMBER_LIKE = re.compile(r"[-+(]?[.,]?[0-9][0-9.,'’ ]*(?:[eE][-+]?[0-9]+)?[-)]?")

# For each decimal mark: its name, the mark of thousands that goes with it, and a number's form.
_NAME = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_NUMBER = {mark: _number_pattern(mark, other) for mark, other in _OTHER.items()}
_PLAIN = {mark: re.compile(rf"[-+]?[0-9]+(?:[{mark}][0-9]*)?") for mark in _OTHER}
_WHOLE = re.compile(r"[-+]?[1-9][0-9]*")


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number in any locale."""
    return NUMBER_LIKE.fullmatch(cell) is not None


def clear_mark(cell: str) -> str | None:
    """The decimal mark, if a cell is a number that can be read in one way only."""
    marks = _marks(cell)
    return marks[0] if len(marks) == 1 else None


def read_numbers(
    table: Table,
    labels: Mapping[int, str],
    gaps: re.Pattern[str] | None = None,
    largest: float = np.finfo(float).max,
) -> Array:
    """The numbers in some columns, (rows, columns), or a refusal of the first cell that is none.

    Args:
        table: The table.
        labels: What messages call each column, by its position.
        gaps: The cells that give NaN. Without it, every cell needs a number.
        largest: A number beyond this is refused.
    """
    columns = [table.columns[at] for at in labels]
    mark = _decimal_mark(table, columns)
    values, faults = np.empty((len(table), len(columns)), order="F"), []
    for numbers, column, label in zip(values.T, columns, labels.values(), strict=True):
        if column.numbers is not None and gaps and not any(column.words.distinct):
            numbers[:] = column.numbers
        else:
            numbers[:] = _parse(column, mark, gaps)[column.words.codes]
            if column.numbers is not None:
                np.copyto(numbers, column.numbers, where=~np.isnan(column.numbers))
        if np.fmax.reduce(numbers) > largest or np.fmin.reduce(numbers) < -largest:
            faults.append((int((np.abs(numbers) > largest).argmax()), column, label))
    for row, column, label in sorted(faults, key=lambda fault: fault[0])[:1]:
        cell, other = column.cell(row), _OTHER[mark]
        if not cell:
            table.fail(row, f"the cell of {label} is empty")
        cause = "is not a finite number"
        if column.words[row] and _marks(cell) == [other]:
            cause = f"has a decimal {_NAME[other]}, but other numbers have a decimal {_NAME[mark]}"
        table.fail(row, f"{cell[:40]!r} at {label} {cause}")
    return values


def _parse(column: Column, mark: str, gaps: re.Pattern[str] | None) -> Array:
    """The value of each distinct text: NaN for a gap, and infinity if it is no number."""
    texts, plain = np.array(column.words.distinct, dtype=object), column.words.fit(_PLAIN[mark])
    values = np.full(len(texts), np.inf)
    values[plain] = " ".join(texts[plain]).replace(",", ".").split()
    for at in np.flatnonzero(~plain).tolist():
        if gaps and gaps.fullmatch(texts[at]):
            values[at] = np.nan
        elif _NUMBER[mark].fullmatch(text := _signed(texts[at])):
            values[at] = float(re.sub(rf"[{_OTHER[mark]} '’]", "", text).replace(",", "."))
    return values


def _signed(cell: str) -> str:
    """Bring the minus of accountants, (1.5) or 1.5-, and of typesetters to the front."""
    if cell.startswith("(") and cell.endswith(")"):
        return "-" + cell[1:-1]
    if cell.endswith("-"):
        return "-" + cell[:-1]
    return cell.replace("\u2013", "-")


def _marks(cell: str) -> list[str]:
    """The decimal marks with which a cell that has a point or a comma is a number."""
    if "." not in cell and "," not in cell:
        return []
    return [mark for mark, form in _NUMBER.items() if form.fullmatch(_signed(cell))]


def _decimal_mark(table: Table, columns: Sequence[Column]) -> str:
    """Take the mark from the first number that can be read in one way only."""
    clear, doubtful = [], []
    for column in columns:
        words = column.words
        unclear: dict[str, int] = {}
        for code, text in enumerate(words.distinct):
            if len(marks := _marks(text)) == 1:
                clear.append((words.first_row(code), marks[0]))
                break
            if marks:
                unclear.setdefault("." if "." in text else ",", code)
        doubtful += [(words.first_row(code), mark, column) for mark, code in unclear.items()]
    stored = (column.numbers for column in columns if column.numbers is not None)
    if not (clear or doubtful) or any((np.modf(numbers)[0] ** 2 > 0).any() for numbers in stored):
        return table.decimal
    if clear:
        return min(clear, key=lambda evidence: evidence[0])[1]
    # Only numbers such as 1.234 are left. A fixed three decimals in the mark that goes with the
    # delimiter is safe; among whole numbers, the mark may as well separate thousands.
    usual = "," if table.delimiter == ";" else "."
    if table.grouped or any(groups_thousands(table, column) for _, _, column in doubtful):
        return "."
    among_whole = table.delimiter in ";\t" and any(map(_has_whole_numbers, columns))
    for row, mark, column in sorted(doubtful, key=lambda evidence: evidence[0]):
        if mark != usual or among_whole:
            table.fail(
                row,
                f"the {_NAME[mark]} in {column.cell(row)!r} may mark decimals or thousands; save "
                "the file without thousands separators, or with other than three decimals",
            )
    return usual


def _has_whole_numbers(column: Column) -> bool:
    return any(map(_WHOLE.fullmatch, column.texts.distinct))


def groups_thousands(table: Table, column: Column) -> bool:
    """Whether it has both "950" and "1,230". No format of decimals pads one and not the other."""
    padded = any("," in text and text.endswith("0") for text in column.words.distinct)
    return table.delimiter == "," and padded and _has_whole_numbers(column)
