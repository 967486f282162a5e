"""A case's branches and generators: finding the one that a list means, and naming it."""

import difflib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

from .. import columns as col
from ..exceptions import InputError
from ..grid.case import Case
from ..grid.outages import Outage
from .labels import parse_bus_label

Element = tuple[str, int]  # "branch" or "generator", and the row counted from zero
Entry = tuple[str, list[Element]]  # a label, which may be empty, and what is lost

KINDS = {
    "branch": r"branch(?:es)?|lines?|transformers?|trafos?|xfmrs?",
    "generator": r"generators?|gens?|units?",
}
_WITH_KIND = re.compile(
    rf"(?:({'|'.join(KINDS.values())})(?![a-z])[ _:#]*)?(?:(row|name) )?(.+)", re.DOTALL
)
_BETWEEN = re.compile(
    r"(?:from )?bus (\S+?) ?(?:-|–| to ) ?(?:bus )?(\S+)(?: (?:circuit|ckt) (\S+))?"
)
_NUMBER = re.compile(r"\+?[0-9][0-9.e+]*|[0-9]+,0{1,2}")
_SEPARATORS = (r"[;|\n\t]", r"\+|&| and ", ",", r"(?<=[0-9]) +(?=[0-9]+(?: |$))")
_MOST_NAMED = 3  # the name of a larger event counts the rest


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
        self._case = case
        self._by_name = bool(case.origin and case.origin.by_name)
        self._names = {"branch": case.branch_names, "generator": case.gen_names}
        self._sizes = {"branch": len(case.branch), "generator": len(case.gen)}
        self._named: dict[str, list[Element]] = {}
        self._short: dict[str, list[Element]] = {}  # "north" for another tool's "Line north"
        for kind, names in self._names.items():
            for row, name in enumerate(map(_key, names or ())):
                self._named.setdefault(name, []).append((kind, row))
                word, _, rest = name.partition(" ")
                if self._by_name and kind_of(word):
                    self._short.setdefault(rest, []).append((kind, row))
        self._first_words = {name.partition(" ")[0] for name in self._named if self._by_name}

    def row(self, kind: str, number: float) -> Element:
        """The element in a row counted from one."""
        if not 1 <= number <= self._sizes[kind] or number % 1:
            raise InputError(
                f"there is no {kind} {number}: those of {self._case.name} are numbered "
                f"from 1 to {self._sizes[kind]}"
            )
        return kind, int(number) - 1

    def find(self, text: str, kind: str | None = None, by: str | None = None) -> list[Element]:
        """The elements in a cell. `by` is "row" or "name" if the cell is known to hold those."""
        try:
            return [self._one(text, kind, by)]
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
            close = difflib.get_close_matches(_key(text), self._named, 1, 0.8)
            hint = f"; did you mean {self._own_name(self._named[close[0]][0])!r}?" if close else ""
            raise InputError(f"{unknown}{hint}") from None

    def find_all(self, parts: Sequence[str], kind: str | None, by: str | None) -> list[Element]:
        """The elements of one event. In "generators 1 + 2", the 2 is a generator too."""
        found: list[Element] = []
        for part in parts:
            follows = found and whole(part) is not None
            found += self.find(part, found[-1][0] if follows else kind, by)
        return found

    def knows(self, text: str) -> bool:
        """Whether a cell is meant as elements, be they right or wrong."""
        return whole(text) is not None or _key(text) in self._named or self._finds(text)

    def _finds(self, text: str) -> bool:
        try:
            return bool(self.find(text))
        except InputError:
            return False

    def _one(self, written: str, kind: str | None, by: str | None) -> Element:
        text = _key(written)
        word, key = None, text
        if text not in self._named and (match := _WITH_KIND.fullmatch(text)):
            word, key = match[1], match[3]
            kind, by = kind_of(word or "") or kind, match[2] or by
            if word in self._first_words and not match[2]:
                key, by = text, "name"  # pandapower's "line 7" is a name, never row 7
        if buses := _BETWEEN.fullmatch(key):
            return self.between(buses[1], buses[2], buses[3] or "")
        number = whole(key) if by != "name" else None
        found = [] if number is not None and by == "row" else self._called(key, kind, word)
        if number is not None:
            element = self.row(kind or "branch", number) if not found else None
            other = [e for e in found if e != (kind or "branch", number - 1)]
            if other:
                raise InputError(
                    f"{key} may be a row or the name of {other[0][0]} row {other[0][1] + 1}; "
                    f"write '{kind or 'branch'} row {number}' or '{other[0][0]} name {key}'"
                )
            return element or found[0]
        if len(found) > 1:
            rows = " and ".join(f"{kind} {row + 1}" for kind, row in found[:_MOST_NAMED])
            raise InputError(f"{written!r} is the name of {rows}; give the row")
        if not found:
            hint = "" if self._named else "; it has no names, so give a row from 1"
            if re.fullmatch(r"[0-9]+ ?(?:-|–|to) ?[0-9]+", key):
                hint = f"; for the branch between two buses write 'bus {key}'"
            what = kind or "branch or generator"
            raise _UnknownError(f"{self._case.name} has no {what} {written[:60]!r}{hint}")
        return found[0]

    def _called(self, key: str, kind: str | None, word: str | None) -> list[Element]:
        numeric = whole(key) is not None
        found = self._named.get(key, [])
        if not (found and not numeric) and not (numeric and word == "branch" and self._by_name):
            found = found + self._short.get(key, [])
        kind = kind or ("branch" if numeric else None)
        return [element for element in found if kind in (None, element[0])]

    @cached_property
    def _circuits(self) -> dict[frozenset[float], list[int]]:
        circuits: dict[frozenset[float], list[int]] = {}
        for row, ends in enumerate(self._case.branch[:, [col.F_BUS, col.T_BUS]].tolist()):
            circuits.setdefault(frozenset(ends), []).append(row)
        return circuits

    @cached_property
    def _buses(self) -> dict[str, set[int]]:
        buses: dict[str, set[int]] = {}
        for name, bus in zip(
            self._case.bus_names or (), self._case.bus[:, col.BUS_I], strict=False
        ):
            buses.setdefault(_key(name), set()).add(int(bus))
        return buses

    def bus(self, text: str) -> int:
        """The number that a cell gives or names. The case may lack a bus that is given so."""
        number, named = parse_bus_label(text), self._buses.get(_key(text), set())
        if self._by_name and number is not None:  # the other tool's own label comes first
            named = named or self._buses.get(f"bus {number}", set())
        if number is not None and not (self._by_name and named):
            return number
        if len(named) != 1:
            raise InputError(f"{len(named) or 'no'} buses of {self._case.name} are called {text!r}")
        return min(named)

    def joining(self, start: str, end: str) -> list[Element]:
        """The branches between two buses, in either direction, in the order of the case."""
        if not (start and end):
            raise InputError("a branch needs both its from bus and its to bus")
        rows = self._circuits.get(frozenset((self.bus(start), self.bus(end))))
        if not rows:
            raise InputError(f"no branch of {self._case.name} joins buses {start} and {end}")
        return [("branch", row) for row in rows]

    def between(self, start: str, end: str, circuit: str) -> Element:
        """The one branch between two buses, or that circuit of several."""
        found = self.joining(start, end)
        number = whole(circuit.strip("' ")) if circuit else 1 if len(found) == 1 else None
        if number is None or not 1 <= number <= len(found):
            rows = ", ".join(str(row + 1) for _, row in found)
            raise InputError(
                f"buses {start} and {end} are joined by branch{'es' * (len(found) > 1)} {rows}; "
                f"give the row, or a circuit from 1 to {len(found)}"
                + f", not {circuit!r}"
                * bool(circuit)
            )
        return found[number - 1]

    def outages(self, entries: Sequence[Entry]) -> tuple[Outage, ...]:
        """One outage for each label, and one for each distinct entry without a label."""
        events: dict[object, Entry] = {}
        for label, lost in entries:
            label = " ".join(label.split()) if whole(label) is None else str(whole(label))
            events.setdefault(label or frozenset(lost), (label, []))[1].extend(lost)
        outages = []
        for label, lost in events.values():
            lost = sorted(set(lost))
            branches, units = (tuple(row for k, row in lost if k == kind) for kind in KINDS)
            outages.append(Outage(self._event_name(label, lost), branches, units))
        return tuple(outages)

    def _own_name(self, element: Element) -> str:
        names = self._names[element[0]]
        return names[element[1]].strip() if names else ""

    def _name(self, element: Element) -> str:
        kind, row = element
        name = self._own_name(element)
        if not name:
            return f"{kind} {row + 1}"
        if len(self._named[_key(name)]) > 1 or whole(name) is not None:
            return f"{kind} {row + 1} '{name}'"
        return name if kind_of(name.split()[0]) else f"{kind} {name}"

    def _event_name(self, label: str, lost: list[Element]) -> str:
        if label and whole(label) is None:
            return label
        names = [self._name(element) for element in lost[:_MOST_NAMED]]
        if len(lost) > 1:
            names += [f"{len(lost) - _MOST_NAMED} more"] * (len(lost) > _MOST_NAMED)
            listed = f"{', '.join(names[:-1])} and {names[-1]}"
            return f"event {label} ({listed})" if label else listed
        (kind, row), notes = lost[0], [f"event {label}"] * bool(label)
        if not self._by_name:
            if kind == "branch":
                start, end = self._case.branch[row, [col.F_BUS, col.T_BUS]]
                notes.insert(0, f"bus {start:.0f} to {end:.0f}")
            else:
                notes.insert(0, f"bus {self._case.gen[row, col.GEN_BUS]:.0f}")
        return names[0] + f" ({', '.join(notes)})" * bool(notes)
