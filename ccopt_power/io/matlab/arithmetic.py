"""MATLAB's operations on matrices, within a budget of work."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

# A matrix (a number is 1 x 1), a string, or the rows of a cell array.
Value = np.ndarray | str | list[list[Any]]

MAX_OPERANDS = 100_000  # bounds the time that a file's expressions can take
MAX_COMPUTED_ENTRIES = 100_000_000  # bounds their memory, to 800 MB

_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


class Arithmetic:
    """Computes on behalf of one file, and calls `fail` with the cause when it cannot."""

    def __init__(self, fail: Callable[[str], NoReturn]) -> None:
        self._fail = fail
        self._operands = 0
        self._entries = 0.0

    def count_operand(self) -> None:
        """Count a value outside the plain rows of tables, each of which is slow to parse."""
        self._operands += 1
        if self._operands > MAX_OPERANDS:
            self._fail(f"expressions exceed the limit of {MAX_OPERANDS:,} operands in a file")

    def reserve(self, entries: float) -> None:
        """Count the entries of a result before it is computed."""
        self._entries += entries
        if not self._entries <= MAX_COMPUTED_ENTRIES:
            self._fail(f"expressions exceed the limit of {MAX_COMPUTED_ENTRIES:,} computed numbers")

    def matrix(self, value: Value) -> np.ndarray:
        """Return a value that has to be numeric."""
        if not isinstance(value, np.ndarray):
            self._fail("found text or a cell array where numbers are needed")
        return value

    def scalar(self, value: Value) -> float:
        """Return a value that has to be one finite number."""
        matrix = self.matrix(value)
        if matrix.size != 1 or not np.isfinite(matrix.item()):
            self._fail("expected one finite number")
        return matrix.item()

    def apply(self, function: Callable[..., np.ndarray], *values: Value) -> np.ndarray:
        """Apply a function entry by entry."""
        operands = [self.matrix(value) for value in values]
        shapes = [operand.shape for operand in operands]
        try:
            rows, columns = np.broadcast_shapes(*shapes)
        except ValueError:
            self._fail(f"the sizes {' and '.join(map(_size, shapes))} do not match")
        self.reserve(rows * columns)
        try:
            with np.errstate(all="ignore", invalid="raise"):
                return function(*operands)
        except FloatingPointError:
            self._fail("the result of this arithmetic is not a real number")

    def binary(self, symbol: str, left: Value, right: Value) -> np.ndarray:
        """Apply an operator, unless it stands for linear algebra on these operands."""
        one_left, one_right = self.matrix(left).size == 1, self.matrix(right).size == 1
        by_entry = {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}
        if not by_entry.get(symbol, True):
            self._fail(f"'{symbol}' on matrices is not evaluated; '.{symbol}' works entry by entry")
        return self.apply(_OPERATIONS[symbol[-1]], left, right)

    def span(self, first: Value, step: Value, last: Value) -> np.ndarray:
        """Return first:step:last."""
        start, stride, stop = self.scalar(first), self.scalar(step), self.scalar(last)
        if start % 1 or stride % 1 or stride == 0:
            self._fail("a range needs whole numbers and a step other than zero")
        count = max((stop - start) // stride + 1, 0) if abs(stop - start) < np.inf else np.inf
        self.reserve(count)
        return start + stride * np.arange(count, dtype=float)[None, :]

    def filled(self, fill: float, sizes: list[Value]) -> np.ndarray:
        """Return zeros(...) or ones(...)."""
        counts = [self.scalar(size) for size in sizes]
        if len(counts) > 2 or any(count < 0 or count % 1 for count in counts):
            self._fail("a size is one or two whole numbers")
        self.reserve(max(counts[0], 1) * max(counts[-1], 1))
        return np.full((int(counts[0]), int(counts[-1])), fill)

    def beside(self, values: list[Value]) -> np.ndarray:
        """Return [a, b, ...]."""
        blocks = [block for block in map(self.matrix, values) if block.size]
        if len({len(block) for block in blocks}) > 1:
            self._fail("the blocks of this row differ in height")
        self.reserve(sum(block.size for block in blocks))
        return np.hstack(blocks) if blocks else np.empty((0, 0))

    def cells(self, rows: list[list[Value]]) -> list[list[Value]]:
        """Return {a, b; c, d}."""
        entries = [entry for row in rows for entry in row]
        if any(isinstance(entry, list) for entry in entries):
            self._fail("a cell array inside a cell array is not evaluated")
        self.reserve(sum(getattr(entry, "size", len(entry)) for entry in entries))
        return rows

    def positions(self, index: Value | None, length: int, what: str) -> np.ndarray:
        """Turn subscripts counted from one into positions counted from zero; None means all."""
        if index is None:
            return np.arange(length)
        numbers = self.matrix(index).ravel(order="F")
        self.reserve(numbers.size)
        bad = (numbers != np.floor(numbers)) | (numbers < 1) | (numbers > length)
        if bad.any():
            self._fail(f"there is no {what} {numbers[bad][0]:g}: the table has {length}")
        return numbers.astype(int) - 1

    def assigned(self, table: np.ndarray, cells: tuple[np.ndarray, ...], new: Value) -> np.ndarray:
        """Return a copy of `table` after table(rows, columns) = new."""
        values, shape = self.matrix(new), (cells[0].size, cells[1].size)
        if values.size == 0:
            self._fail("deleting rows or columns is not evaluated; edit the table itself")
        if 1 in shape and values.shape == shape[::-1]:
            values = values.T
        if values.size != 1 and values.shape != shape:
            self._fail(f"cannot assign {_size(values.shape)} values to {_size(shape)} entries")
        self.reserve(table.size)
        table = table.copy()
        table[cells] = values
        return table


def _size(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))
