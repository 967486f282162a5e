"""A case's branches and generators: finding the one that a list means, and its name."""

import difflib
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from .. import columns as col
from ..exceptions import InputError
from ..grid.case import Case
from .labels import parse_bus_label
from .tables.table import Table


class Element(NamedTuple):
    """A generator, or one circuit of a branch."""

    kind: str  # "branch" or "generator"
    row: int  # counted from zero
    circuit: int = 1


Entry = tuple[str, list[Element]]  # a label, which may be empty, and what is lost

KINDS = {
    "branch": r"branch(?:es)?|lines?|transformers?|trafos?|xfmrs?",
    "generator": r"generators?|gens?|units?",
}
_WITH_KIND = re.compile(
    rf"(?:({'|'.join(KINDS.values())})(?![a-z])[ _:#]*)?(?:(row|name) )?(.+)", re.DOTALL
)
_BETWEEN = re.compile(r"(?:from )?bus (\S+?) ?(?:-|–| to ) ?(?:bus )?(\S+)")
_WITH_CIRCUIT = re.compile(r"(.+?),? (?:(?:circuit|ckt) (\S+)|all circuits)")
_NUMBER = re.compile(r"\+?[0-9][0-9.e+]*|[0-9]+,0{1,2}")
_SEPARATORS = (r"[;|\n\t]", r"\+|&| and ", ",", r"(?<=[0-9]) +(?=[0-9]+(?: |$))")
_MOST_NAMED = 3  # rows in a message


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put the place before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def kind_of(word: str) -> str | None:
    """The kind of element that a word such as "line" or "unit" stands for."""
    return next((kind for kind, words in KINDS.items() if re.fullmatch(words, _key(word))), None)


def whole(text: str) -> int | None:
    """The number in a cell such as "8" or "8.0"."""
    return parse_bus_label(text.lstrip("+")) if _NUMBER.fullmatch(text.lower()) else None


def _key(name: str) -> str:
    return " ".join(name.casefold().split())


class _UnknownError(InputError):
    """The text names no single element, though its parts may."""


class Equipment:
    """The branches and generators of one case."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.by_name = bool(case.origin and case.origin.by_name)
        self._names = {"branch": case.branch_names, "generator": case.gen_names}
        self._sizes = {"branch": len(case.branch), "generator": len(case.gen)}
        self._named: dict[str, list[Element]] = {}
        self._short: dict[str, list[Element]] = {}  # "north" for another tool's "Line north"
        for kind, names in self._names.items():
            for row, name in enumerate(map(_key, names or ())):
                self._named.setdefault(name, []).append(Element(kind, row))
                word, _, rest = name.partition(" ")
                if self.by_name and kind_of(word):
                    self._short.setdefault(rest, []).append(Element(kind, row))
        self._first_words = {name.partition(" ")[0] for name in self._named if self.by_name}
        self._groups = {_key(name): rows for name, rows in case.branch_groups.items()}
        self.group_of = {row: name for name, rows in case.branch_groups.items() for row in rows}

    def row(self, kind: str, number: float) -> Element:
        """The element in a row counted from one."""
        if not 1 <= number <= self._sizes[kind] or number % 1:
            raise InputError(
                f"there is no {kind} {number}: those of {self.case.name} are numbered "
                f"from 1 to {self._sizes[kind]}"
            )
        return Element(kind, int(number) - 1)

    def find(self, text: str, kind: str | None = None, by: str | None = None) -> list[Element]:
        """The elements in a cell. `by` is "row" or "name" if the cell is known to hold those."""
        try:
            return self._find_piece(text, kind, by)
        except _UnknownError as unknown:
            bare = text.strip("[]() ")
            if re.fullmatch(r"[0-9]{1,3}[, ][0-9]{3}", bare):
                joined = int(re.sub("[, ]", "", bare))
                if joined <= self._sizes[kind or "branch"]:
                    raise InputError(
                        f"{bare!r} may be one row or two; write {joined}, or join two with +"
                    ) from None
            for separator in _SEPARATORS:
                parts = [part.strip() for part in re.split(separator, bare) if part.strip()]
                if len(parts) > 1:
                    return self.find_all(parts, kind, by)
            if (bare := bare.strip(";|,")) and bare != text:
                return self.find(bare, kind, by)
            if not self._named:
                raise
            names = [*self.case.branch_groups, *chain(*filter(None, self._names.values()))]
            spelt = {_key(name): name.strip() for name in reversed(names)}
            close = difflib.get_close_matches(_key(text), spelt, 1, 0.8)
            hint = f"; did you mean {spelt[close[0]]!r}?" if close else ""
            raise InputError(f"{unknown}{hint}") from None

    def generator(self, text: str, by: str | None = None) -> int:
        """The row of the one generator that a cell names. `by` is as in `find`."""
        elements = self.find(text, "generator", by) if text else []
        if len(elements) != 1 or elements[0].kind != "generator":
            raise InputError(f"expected one generator, not {text[:40]!r}")
        return elements[0].row

    def find_all(self, parts: Sequence[str], kind: str | None, by: str | None) -> list[Element]:
        """The elements of one event. In "generators 1 + 2", the 2 is a generator too."""
        elements: list[Element] = []
        for before, part in zip(["", *parts], parts, strict=False):
            follows = elements and whole(part) is not None
            stated = _WITH_CIRCUIT.fullmatch(_key(before))
            if follows and stated and stated[2] and self.circuits(elements[-1].row) > 1:
                raise InputError(
                    f"after {before!r}, {part} may be a circuit or a row; write "
                    f"'{stated[1]} circuit {part}' or 'branch row {part}'"
                )
            elements += self.find(part, elements[-1].kind if follows else kind, by)
        return elements

    def knows(self, text: str) -> bool:
        """Whether a cell is meant as elements, be they right or wrong."""
        return whole(text) is not None or _key(text) in self._named or self._finds(text)

    def _finds(self, text: str) -> bool:
        try:
            return bool(self.find(text))
        except InputError:
            return False

    def _find_piece(self, written: str, kind: str | None, by: str | None) -> list[Element]:
        """One piece of equipment, or the circuits of it that the text ends with."""
        text = _key(written)
        stated = _WITH_CIRCUIT.fullmatch(text)
        if not stated or self._is_name(text):
            return self._find_one(written, kind, by, "")
        return self._find_one(stated[1], kind, by, stated[2] or "all")

    def _is_name(self, text: str) -> bool:
        match = _WITH_KIND.fullmatch(text)
        keys = {text, match[3] if match else text}
        return any(key in known for key in keys for known in (self._named, self._short))

    def _find_one(
        self, written: str, kind: str | None, by: str | None, circuit: str
    ) -> list[Element]:
        text = _key(written)
        word, key = None, text
        known = text in self._named or text in self._groups
        if not known and (match := _WITH_KIND.fullmatch(text)):
            word, key = match[1], match[3]
            kind, by = kind_of(word or "") or kind, match[2] or by
            if word in self._first_words and not match[2]:
                key, by = text, "name"  # pandapower's "line 7" is a name, never row 7
        if buses := _BETWEEN.fullmatch(key):
            return self.between(buses[1], buses[2], circuit)
        if key in self._groups and kind != "generator" and by != "row":
            elements = [Element("branch", row) for row in self._groups[key]]
        else:
            elements = [self._find_element(written, key, word, kind, by)]
        return self.in_circuit(elements, circuit) if circuit else elements

    def _find_element(
        self, written: str, key: str, word: str | None, kind: str | None, by: str | None
    ) -> Element:
        """The element whose row or name is `key`, which followed `word` as it was written."""
        number = whole(key) if by != "name" else None
        matches = [] if number is not None and by == "row" else self._find_by_name(key, kind, word)
        if number is not None:
            element = self.row(kind or "branch", number) if not matches else None
            other = [e for e in matches if e != Element(kind or "branch", number - 1)]
            if other:
                raise InputError(
                    f"{key} may be a row or the name of {other[0].kind} row {other[0].row + 1}; "
                    f"write '{kind or 'branch'} row {number}' or '{other[0].kind} name {key}'"
                )
            return element or matches[0]
        if len(matches) > 1:
            rows = " and ".join(f"{kind} {row + 1}" for kind, row, _ in matches[:_MOST_NAMED])
            raise InputError(f"{written!r} is the name of {rows}; give the row")
        if not matches:
            hint = "" if self._named else "; it has no names, so give a row from 1"
            if re.fullmatch(r"[0-9]+ ?(?:-|–|to) ?[0-9]+", key):
                hint = f"; for the branch between two buses write 'bus {key}'"
            what = kind or "branch or generator"
            raise _UnknownError(f"{self.case.name} has no {what} {written[:60]!r}{hint}")
        return matches[0]

    def _find_by_name(self, key: str, kind: str | None, word: str | None) -> list[Element]:
        numeric = whole(key) is not None
        matches = self._named.get(key, [])
        if not (matches and not numeric) and not (numeric and word == "branch" and self.by_name):
            matches = matches + self._short.get(key, [])
        kind = kind or ("branch" if numeric else None)
        return [element for element in matches if kind in (None, element.kind)]

    @cached_property
    def _corridors(self) -> dict[frozenset[float], list[int]]:
        """The rows of the branches between each pair of buses."""
        corridors: dict[frozenset[float], list[int]] = {}
        for row, ends in enumerate(self.case.branch[:, [col.F_BUS, col.T_BUS]].tolist()):
            corridors.setdefault(frozenset(ends), []).append(row)
        return corridors

    @cached_property
    def _buses(self) -> dict[str, set[int]]:
        buses: dict[str, set[int]] = {}
        for name, bus in zip(self.case.bus_names or (), self.case.bus[:, col.BUS_I], strict=False):
            buses.setdefault(_key(name), set()).add(int(bus))
        return buses

    def bus(self, text: str) -> int:
        """The number that a cell gives or names. The case may lack a bus that is given so."""
        number, named = parse_bus_label(text), self._buses.get(_key(text), set())
        if self.by_name and number is not None:  # the other tool's own label comes first
            named = named or self._buses.get(f"bus {number}", set())
        if number is not None and not (self.by_name and named):
            return number
        if len(named) != 1:
            raise InputError(f"{len(named) or 'no'} buses of {self.case.name} are called {text!r}")
        return min(named)

    def joining(self, start: str, end: str) -> list[Element]:
        """The branches between two buses, in either direction, in the order of the case."""
        if not (start and end):
            raise InputError("a branch needs both its from bus and its to bus")
        rows = self._corridors.get(frozenset((self.bus(start), self.bus(end))))
        if not rows:
            raise InputError(f"no branch of {self.case.name} joins buses {start} and {end}")
        return [Element("branch", row) for row in rows]

    def between(self, start: str, end: str, circuit: str) -> list[Element]:
        """The one branch between two buses, or that circuit, or "all" the circuits.

        Where several branches join the buses, a circuit is one of those branches.
        """
        branches = self.joining(start, end)
        if _key(circuit) == "all" or (len(branches) == 1 and branches[0].row in self.case.circuits):
            return self.in_circuit(branches, circuit)
        number = whole(circuit.strip("' ")) if circuit else 1 if len(branches) == 1 else None
        if number is None or not 1 <= number <= len(branches):
            rows = ", ".join(str(element.row + 1) for element in branches)
            raise InputError(
                f"buses {start} and {end} are joined by branch{'es' * (len(branches) > 1)} {rows}; "
                f"give the row, or a circuit from 1 to {len(branches)}"
                + f", not {circuit!r}"
                * bool(circuit)
            )
        return [branches[number - 1]]

    def in_circuit(self, elements: Sequence[Element], circuit: str) -> list[Element]:
        """That circuit of each of these branches: a number from 1, or "all". The first if empty."""
        circuits = []
        for kind, row, _ in elements:
            if kind != "branch":
                raise InputError(f"{self.name(kind, row)} is not a branch, so it has no circuits")
            count, number = self.circuits(row), whole(circuit.strip("' ") or "1")
            if _key(circuit) == "all":
                circuits += [Element(kind, row, each) for each in range(1, count + 1)]
            elif number is not None and 1 <= number <= count:
                circuits.append(Element(kind, row, number))
            else:
                has = f"circuits 1 to {count}" if count > 1 else "only one circuit"
                raise InputError(f"{self.name(kind, row)} has {has}, and no circuit {circuit!r}")
        return circuits

    def circuits(self, row: int) -> int:
        """How many circuits a branch can lose. A fraction of a circuit counts as one."""
        return math.ceil(self.case.circuits.get(row, 1))

    def name(self, kind: str, row: int) -> str:
        """What a result calls the element."""
        name = self._own_name(kind, row)
        if not name:
            return f"{kind} {row + 1}"
        if len(self._named[_key(name)]) > 1 or whole(name) is not None:
            return f"{kind} {row + 1} '{name}'"
        return name if kind_of(name.split()[0]) else f"{kind} {name}"

    def _own_name(self, kind: str, row: int) -> str:
        names = self._names[kind]
        return names[row].strip() if names else ""


def generator_rows(table: Table, position: int, case: Case, by: str | None) -> list[int]:
    """The generator that each row of a table names in this column. None may be named twice."""
    equipment, rows = Equipment(case), dict[int, int]()
    for row, cell in enumerate(table.cells[position]):
        with at(table.where(row)):
            generator = equipment.generator(cell, by)
        if (first := rows.setdefault(generator, row)) != row:
            earlier = f"{table.noun} {table.lines[first]}"
            table.fail(row, f"generator {cell} is listed a second time, after {earlier}")
    return list(rows)
