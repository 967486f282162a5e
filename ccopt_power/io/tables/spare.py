"""Columns that only total the others or count the rows."""

import re
from collections.abc import Sequence

import numpy as np

from ...exceptions import InputError
from .cells import Column
from .quantities import read_values
from .table import Table

TOTAL = re.compile(r"(?<![^\W\d_])(?:total|sum|summe|gesamt)(?![^\W\d_])", re.IGNORECASE)
COUNTER = re.compile(
    r"(?<![^\W\d_])(?:count|counter|seq|sequence|record|row|index|idx|version|revision|group"
    r"|(?:pt)?id|no|nr)\.?$|^unnamed: [0-9]+$|^level_[0-9]$",
    re.IGNORECASE,
)
WHOLE = re.compile(r"[0-9]{1,18}(?:\.0)?")

_COMPARED_ROWS = 100  # so many rows do not add up by chance
_ROUNDING = 0.01  # of the parts' sizes; a published total is rounded apart from its parts


def counts_upward(column: Column, *, evenly: bool) -> bool:
    """Whether each cell is a whole number above the one before, and if `evenly`, by one step."""
    if not WHOLE.fullmatch(column.cell(0)) or not column.texts.fit(WHOLE).all():
        return False
    steps = np.diff(np.array(column.texts.distinct, dtype=float)[column.texts.codes])
    return bool((steps > 0).all() and not (evenly and (steps != steps[:1]).any()))


def is_counter(table: Table, position: int, cells: list[str]) -> bool:
    """Whether a column with these sample cells is headed as a counter, or numbers the rows."""
    heading, column = table.header[position], table.columns[position]
    if not heading:
        return counts_upward(column, evenly=False)
    if COUNTER.search(heading):
        return all(map(WHOLE.fullmatch, cells))
    return len(table) > 2 and column.cell(0) in ("0", "1") and counts_upward(column, evenly=True)


def find_sum(table: Table, positions: Sequence[int]) -> int | None:
    """The one among some columns of numbers that is the sum of at least two others, if any."""
    rows = np.arange(0, len(table), max(1, len(table) // _COMPARED_ROWS))
    try:
        values = read_values(table.take(rows), positions) if len(positions) > 2 else None
    except InputError:  # the columns that are used are refused when they are read
        return None
    if values is None or not len(values := values[np.isfinite(values).all(axis=1)]):
        return None
    slack = _ROUNDING * np.abs(values).sum(axis=1, keepdims=True) / 2
    fits = (np.abs(2 * values - values.sum(axis=1, keepdims=True)) <= slack).all(axis=0)
    return positions[int(fits.argmax())] if fits.sum() == 1 else None
