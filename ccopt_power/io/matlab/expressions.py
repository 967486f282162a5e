"""Parsing and evaluating expressions, tables among them."""

import contextlib
import re
from collections import Counter
from typing import Any

import numpy as np

from .arithmetic import Arithmetic, Value
from .names import CONSTANTS, FILLED, FUNCTIONS
from .scanner import NAME, STRING, Scanner

MAX_DEPTH = 32  # a case nests a few levels; many more would exhaust the stack

_NUMBER = re.compile(r"(?:[0-9]+(?:\.(?![*/^'])[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_SUM = re.compile(r"[-+]")
# Between brackets, a sign with a blank before it and none after it starts the next entry.
_SUM_IN_TABLE = re.compile(r"(?<![ \t\v])[-+]|[-+](?=[ \t\v])")
_PRODUCT = re.compile(r"\.?[*/]")
_POWER = re.compile(r"\.?\^")
_TRANSPOSE = re.compile(r"(?<![ \t\v])\.?'")
_WHOLE_AXIS = re.compile(r":(?=[ \t\v]*[,)])")
_ROW_BREAKS = re.compile(r"[ \t\v\n;]*")
_PLAIN_ROW = re.compile(r"[-+0-9.eE \t\v,InfNa]++(?=[;\n\]])")
_PLAIN_TABLE = re.compile(r"[-+0-9.eE \t\n;InfNa]++\]")
_MISSING_ENTRY = re.compile(r"(?:^|,)\s*,")
_TEXT_ROW = re.compile(rf"(?:(?:{STRING.pattern})(?:[ \t,]+|(?=[;\n}}])))++(?=[;\n}}])")
_ASSIGNMENT = re.compile(rf"{NAME.pattern}[ \t]*=(?!=)")


class Evaluator:
    """Evaluates the expression at a scanner's position by recursive descent.

    `variables` holds the fields of a struct under dotted names, such as "mpc.bus".
    """

    def __init__(self, scanner: Scanner, variables: dict[str, Value]) -> None:
        self.arithmetic = Arithmetic(scanner.fail)
        self._scanner = scanner
        self._variables = variables
        self._in_table = [False]  # one entry for each open bracket or parenthesis
        self._ends: list[int] = []  # what `end` means in each open subscript
        self._last_table: tuple[Value, list[int]] = ("", [])

    def expression(self) -> Value:
        """Evaluate one expression."""
        first = self._sum()
        if not self._scanner.accept(":"):
            return first
        second = self._sum()
        if self._scanner.accept(":"):
            return self.arithmetic.span(first, second, self._sum())
        return self.arithmetic.span(first, _number(1), second)

    def row_lines(self, value: Value) -> list[int]:
        """Return the line of each row if `value` is the table that was read last, as written."""
        table, lines = self._last_table
        return lines if table is value else []

    def subscripts(self, table: np.ndarray) -> tuple[np.ndarray, ...]:
        """Evaluate "rows, columns)" as an index into `table`."""
        scanner, axes = self._scanner, []
        self._open(table=False)
        for length, what, closer in zip(table.shape, ("row", "column"), ",)", strict=True):
            scanner.peek()
            self._ends.append(length)
            index = None if scanner.take(_WHOLE_AXIS) else self.expression()
            self._ends.pop()
            if not scanner.accept(closer):
                scanner.fail("only subscripts of the form (rows, columns) are evaluated")
            axes.append(self.arithmetic.positions(index, length, what))
        self._in_table.pop()
        self.arithmetic.reserve(max(len(axes[0]), 1) * max(len(axes[1]), 1))
        return np.ix_(*axes)

    def _open(self, *, table: bool) -> None:
        if len(self._in_table) > MAX_DEPTH:
            self._scanner.fail(f"the expression nests deeper than the limit of {MAX_DEPTH}")
        self._in_table.append(table)

    def _operator(self, pattern: re.Pattern[str]) -> str:
        if self._scanner.accept("--") or self._scanner.accept("++"):
            self._scanner.fail("a doubled sign has different meanings in MATLAB and Octave")
        return self._scanner.take(pattern)

    def _sum(self) -> Value:
        value = self._product()
        while symbol := self._operator(_SUM_IN_TABLE if self._in_table[-1] else _SUM):
            value = self.arithmetic.binary(symbol, value, self._product())
        return value

    def _product(self) -> Value:
        value = self._signed()
        while symbol := self._operator(_PRODUCT):
            value = self.arithmetic.binary(symbol, value, self._signed())
        return value

    def _signed(self, *, exponent: bool = False) -> Value:
        negative = False
        while sign := self._operator(_SUM):
            self.arithmetic.count_operand()
            negative ^= sign == "-"
        value = self._operand() if exponent else self._power()
        return self.arithmetic.apply(np.negative, value) if negative else value

    def _power(self) -> Value:
        value = self._operand()
        while symbol := self._operator(_POWER) or self._operator(_TRANSPOSE):
            self.arithmetic.count_operand()
            if symbol.endswith("^"):
                value = self.arithmetic.binary(symbol, value, self._signed(exponent=True))
            elif isinstance(value, list):
                self.arithmetic.reserve(sum(map(len, value)))
                value = [list(column) for column in zip(*value, strict=False)]
            else:
                value = self.arithmetic.matrix(value).T
        return value

    def _operand(self) -> Value:
        scanner = self._scanner
        self.arithmetic.count_operand()
        scanner.peek()
        if digits := scanner.take(_NUMBER):
            return _number(float(digits.lower().replace("d", "e")))
        if quoted := scanner.take(STRING):
            return _unquote(quoted)
        if name := scanner.take(NAME):
            return self._named(name)
        if scanner.accept("["):
            plain = self._plain_table()
            return self._table() if plain is None else plain
        if scanner.accept("{"):
            return self.arithmetic.cells([row for _, row in self._rows("}")])
        if not scanner.accept("("):
            scanner.unexpected("a value")
        self._open(table=False)
        value = self.expression()
        scanner.expect(")")
        self._in_table.pop()
        return value

    def _named(self, name: str) -> Value:
        scanner = self._scanner
        called = not (self._in_table[-1] and scanner.after_blank()) and scanner.accept("(")
        if name in self._variables:
            if not called:
                return self._variables[name]
            table = self.arithmetic.matrix(self._variables[name])
            return table[self.subscripts(table)]
        if not called:
            if name == "end" and self._ends:
                return _number(self._ends[-1])
            if name not in CONSTANTS:
                scanner.fail(f"{name[:60]!r} is not a number or a variable with a value")
            return _number(CONSTANTS[name])
        if name not in FUNCTIONS and name not in FILLED:
            scanner.fail(f"{name[:60]}(...) is not evaluated; a case file is read, never run")
        self._open(table=False)
        arguments = [self.expression()]
        while name in FILLED and scanner.accept(","):
            arguments.append(self.expression())
        scanner.expect(")")
        self._in_table.pop()
        if name in FILLED:
            return self.arithmetic.filled(FILLED[name], arguments)
        return self.arithmetic.apply(FUNCTIONS[name], *arguments)

    def _plain_table(self) -> np.ndarray | None:
        """Take a table of nothing but numbers and blanks in one step, if that is what follows."""
        scanner = self._scanner
        start, first = scanner.position, scanner.line
        lines = scanner.take(_PLAIN_TABLE)[:-1].split("\n")
        rows = [(n, row) for n, line in enumerate(lines, first) for row in line.split(";")]
        rows = [(n, row) for n, row in rows if row.strip()]
        if len(rows) > 1:
            with contextlib.suppress(ValueError):  # the row-by-row parser then names the fault
                table = np.loadtxt([row for _, row in rows], ndmin=2)
                self._last_table = (table, [n for n, _ in rows])
                return table
        scanner.position = start
        return None

    def _table(self) -> Value:
        written = self._rows("]")
        if written and all(isinstance(entry, str) for _, row in written for entry in row):
            self.arithmetic.reserve(sum(len(entry) for _, row in written for entry in row))
            texts = [["".join(row)] for _, row in written]
            return texts if len(texts) > 1 else texts[0][0]
        rows: list[Any] = []
        lines: list[int] = []
        for line, row in written:
            block = [row] if isinstance(row[0], float) else self.arithmetic.beside(row)
            if len(block) > 1:
                self.arithmetic.reserve(100 * len(block))  # each row becomes an object of its own
            rows.extend(block)
            lines.extend([line] * len(block))
        widths = Counter(map(len, rows))
        if len(widths) > 1:
            usual = widths.most_common(1)[0][0]
            odd = next(index for index, row in enumerate(rows) if len(row) != usual)
            cause = f"this row has {len(rows[odd])} values, but others in the table have {usual}"
            self._scanner.fail(cause, lines[odd])
        table = np.array(rows, dtype=float) if rows else np.empty((0, 0))
        self._last_table = (table, lines)
        return table

    def _rows(self, closer: str) -> list[tuple[int, list[Any]]]:
        """Read up to `closer`, and return each row with its line."""
        scanner, rows = self._scanner, []
        opened = scanner.line
        self._open(table=True)
        while True:
            scanner.take(_ROW_BREAKS)
            line = scanner.line
            if row := self._plain_row() if closer == "]" else self._text_row():
                rows.append((line, row))
            elif scanner.accept(closer):
                self._in_table.pop()
                return rows
            elif not scanner.peek() or scanner.take(_ASSIGNMENT):
                scanner.fail(f"the table that starts here has no closing '{closer}'", opened)
            else:
                rows.append((line, self._entries(closer)))

    def _plain_row(self) -> list[Any]:
        """Take a row of nothing but numbers in one step. Nearly every row is one."""
        start = self._scanner.position
        text = self._scanner.take(_PLAIN_ROW)
        if "," in text and not _MISSING_ENTRY.search(text):
            text = text.replace(",", " ")
        try:
            return list(map(float, text.split()))
        except ValueError:
            self._scanner.position = start
            return []

    def _text_row(self) -> list[Any]:
        return [_unquote(quoted) for quoted in STRING.findall(self._scanner.take(_TEXT_ROW))]

    def _entries(self, closer: str) -> list[Value]:
        scanner, entries = self._scanner, []
        while True:
            entries.append(self.expression())
            separated = scanner.accept(",") or scanner.after_blank()
            if scanner.peek() in (";", "\n", closer, ""):
                return entries
            if not separated:
                scanner.unexpected(f"a blank, ',', ';' or '{closer}'")


def _number(value: float) -> np.ndarray:
    return np.array([[value]], dtype=float)


def _unquote(quoted: str) -> str:
    return quoted[1:-1].replace(quoted[0] * 2, quoted[0])
