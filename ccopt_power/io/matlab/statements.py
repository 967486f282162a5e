"""Following the assignments of a case file to the fields that it returns."""

import re
from typing import Any, NoReturn

import numpy as np

from .arithmetic import Value
from .expressions import MAX_DEPTH, Evaluator
from .names import INDEX_FUNCTIONS
from .scanner import NAME, STRING, Scanner

_STATEMENT_ENDS = (";", ",", "\n", "")
_BREAKS = re.compile(r"[ \t\v\n;,]*")
_NAME_LIST = re.compile(r"\[[\w \t\v,~]*\]", re.ASCII)
_NO_ARGUMENTS = re.compile(r"[ \t]*\([ \t]*\)")
_HEADER_REST = re.compile(r"[ \t\v]*[\w.-]+(?:[ \t]*\([\w \t,~]*\))?")
_EMPTY_STRUCT = re.compile(r"struct\b(?:[ \t]*\([ \t]*\))?(?=[ \t]*[;,\n])")
_ASSIGNS = re.compile(r"(?:[^=\n;]*+)=(?!=)")
_SKIPPED_TOKEN = re.compile(rf"(?<=[\w)\]}}.'])'|{STRING.pattern}|{NAME.pattern}|.", re.DOTALL)
_CONTROL = frozenset(
    {"if", "else", "elseif", "for", "parfor", "while", "do", "switch", "try", "function", "spmd"}
)
_VERSION_1_OUTPUTS = {
    4: ("baseMVA", "bus", "gen", "branch"),
    6: ("baseMVA", "bus", "gen", "branch", "areas", "gencost"),
}


def read_fields(text: str, file: str) -> tuple[dict[str, Any], dict[str, tuple[int, ...]]]:
    """Return the fields of the case in `text`, and for each the lines of its rows."""
    script = _Script(Scanner(text, file))
    outputs = script.header()
    script.body()
    if len(outputs) > 1:
        names = dict(zip(outputs, _VERSION_1_OUTPUTS[len(outputs)], strict=True))
    else:
        prefix = f"{outputs[0]}."
        names = {name: name[len(prefix) :] for name in script.variables if name.startswith(prefix)}
    fields: dict[str, Any] = {}
    lines: dict[str, tuple[int, ...]] = {}
    for name, path in names.items():
        if name in script.variables:
            field, _, member = path.partition(".")
            if member:
                fields.setdefault(field, {})[member] = script.variables[name]
            else:
                fields[field] = script.variables[name]
            lines.setdefault(field, script.lines[name])
    return fields, lines


class _Script:
    """The variables of a file as its statements are read in order."""

    def __init__(self, scanner: Scanner) -> None:
        self.variables: dict[str, Value] = {}
        self.lines: dict[str, tuple[int, ...]] = {}
        self._structs: set[str] = set()
        self._scanner = scanner
        self._evaluator = Evaluator(scanner, self.variables)

    def header(self) -> list[str]:
        """Read the function line, if there is one, and return the names of its outputs."""
        scanner = self._scanner
        scanner.take(_BREAKS)
        start = scanner.position
        if scanner.take(NAME) != "function":
            scanner.position = start
            return ["mpc"]
        scanner.peek()
        outputs = _listed(scanner.take(_NAME_LIST) or scanner.take(NAME))
        well_formed = scanner.accept("=") and scanner.take(_HEADER_REST)
        if not well_formed or len(outputs) not in (1, *_VERSION_1_OUTPUTS):
            scanner.fail("a case file starts with 'function mpc = name'")
        return outputs

    def body(self) -> None:
        """Read statements up to `return` or the end of the function."""
        scanner = self._scanner
        open_ifs: list[int] = []
        closed = False
        scanner.take(_BREAKS)
        while scanner.peek():
            self._evaluator.arithmetic.count_operand()
            start, line = scanner.position, scanner.line
            name = scanner.take(NAME)
            if name == "return":
                return
            if closed:
                self._refuse(start)
            if name == "if":
                condition = self._evaluator.expression()
                if scanner.peek() not in _STATEMENT_ENDS:
                    self._refuse(start)
                if self._evaluator.arithmetic.scalar(condition):
                    open_ifs.append(line)
                else:
                    self._skip_block(line)
            elif name in ("end", "endif") and open_ifs:
                open_ifs.pop()
            elif name in ("end", "endfunction"):
                closed = True
            else:
                self._statement(name, start, line)
            if scanner.peek() not in _STATEMENT_ENDS:
                scanner.unexpected("the end of the statement")
            scanner.take(_BREAKS)
        if open_ifs:
            scanner.fail("this 'if' has no 'end'", open_ifs[-1])

    def _statement(self, name: str, start: int, line: int) -> None:
        scanner = self._scanner
        if name == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self._define(list(constants), constants, line)
        elif not name and (targets := scanner.take(_NAME_LIST)) and scanner.accept("="):
            scanner.peek()
            constants = INDEX_FUNCTIONS.get(scanner.take(NAME), {})
            scanner.take(_NO_ARGUMENTS)
            if not 0 < len(_listed(targets)) <= len(constants):
                self._refuse(start)
            self._define(_listed(targets), constants, line)
        elif name and scanner.accept("="):
            self._assign(name, line)
        elif name in self.variables and scanner.accept("("):
            if not _ASSIGNS.match(scanner.text, scanner.position):
                self._refuse(start)
            self._assign_entries(name)
        else:
            self._refuse(start)

    def _assign(self, name: str, line: int) -> None:
        self._scanner.peek()
        if self._scanner.take(_EMPTY_STRUCT):
            if name in self.variables or name in self._structs:
                self._scanner.fail(f"{name} already has a value", line)
            return
        value = self._evaluator.expression()
        self._store(name, value, tuple(self._evaluator.row_lines(value)) or (line,))

    def _assign_entries(self, name: str) -> None:
        arithmetic = self._evaluator.arithmetic
        table = arithmetic.matrix(self.variables[name])
        cells = self._evaluator.subscripts(table)
        self._scanner.expect("=")
        self.variables[name] = arithmetic.assigned(table, cells, self._evaluator.expression())

    def _define(self, names: list[str], constants: dict[str, int], line: int) -> None:
        # MATLAB binds outputs by position, whatever the file calls them.
        for name, number in zip(names, constants.values(), strict=False):
            self._evaluator.arithmetic.count_operand()
            self._store(name, np.array([[float(number)]]), (line,))

    def _store(self, name: str, value: Value, lines: tuple[int, ...]) -> None:
        parts = name.split(".")
        if len(parts) > MAX_DEPTH:
            self._scanner.fail(f"the field nests deeper than the limit of {MAX_DEPTH}", lines[0])
        parents = [".".join(parts[:length]) for length in range(1, len(parts))]
        for parent in parents:
            former = self.variables.pop(parent, "")
            if len(former):
                self._scanner.fail(f"{parent} is not a struct", lines[0])
        if name in self._structs:
            self._scanner.fail(f"replacing the whole struct {name} is not evaluated", lines[0])
        self._structs.update(parents)
        self.variables[name], self.lines[name] = value, lines

    def _skip_block(self, line: int) -> None:
        """Skip the body of an `if` whose condition is zero."""
        scanner, depth = self._scanner, 0
        while token := scanner.take(_SKIPPED_TOKEN):
            self._evaluator.arithmetic.count_operand()
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
            if depth == 0 and token in ("end", "endif"):
                return
            if token in _CONTROL:
                self._refuse(scanner.position - len(token))
        scanner.fail("this 'if' has no 'end'", line)

    def _refuse(self, start: int) -> NoReturn:
        scanner = self._scanner
        scanner.position = start
        code = re.split(r"[\n\v]", scanner.text[start : start + 60])[0].strip()
        scanner.fail(
            f"cannot evaluate {code!r}: only tables and simple assignments are read; "
            "write the case out with MATPOWER's savecase"
        )


def _listed(names: str) -> list[str]:
    return re.findall(r"\w+|~", names)
