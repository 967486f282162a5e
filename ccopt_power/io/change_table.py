"""MATPOWER's change tables, as far as they take branches and generators out of service."""

import re
from collections.abc import Iterable, Iterator, Sequence

from ..exceptions import InputError
from .equipment import Entry, Equipment, at
from .matlab.names import CHANGE_CONSTANTS, INDEX_FUNCTIONS
from .matlab.scanner import Scanner

COLUMNS = ("label", "prob", "table", "row", "col", "chgtype", "newval")

_NAMES = CHANGE_CONSTANTS | {k: v for names in INDEX_FUNCTIONS.values() for k, v in names.items()}
_STATUS_COLUMNS = {
    (_NAMES["CT_TBRCH"], _NAMES["BR_STATUS"]): "branch",
    (_NAMES["CT_TGEN"], _NAMES["GEN_STATUS"]): "generator",
}
_BREAKS = re.compile(r"[\s;,]*")
_NO_EFFECT = re.compile(
    r"function\b[^\n;=]*=[ \t\v]*[\w.-]+(?:[ \t]*\([\w \t,~]*\))?"
    r"|(?:define_constants|\[[\w\s,~]*\]\s*=\s*idx_\w+|end|endfunction|return)\b(?:\(\))?"
)
_OPENING = re.compile(r"[A-Za-z]\w*[ \t\v]*=[ \t\v]*\[")
_ROW = re.compile(r"[^;\n\]]+")


def matlab_rows(text: str, file: str) -> Iterator[tuple[str, list[str]]]:
    """Yield the place and cells of each row of the one table in an M-file, which is never run."""
    scanner, seen_table = Scanner(text, file), False
    while scanner.take(_BREAKS) or scanner.peek():
        if not scanner.peek() or scanner.take(_NO_EFFECT):
            continue
        opened = scanner.line
        if seen_table or not scanner.take(_OPENING):
            scanner.unexpected("just one change table, written out as chgtab = [ ... ]")
        seen_table = True
        while scanner.take(_BREAKS) or not scanner.accept("]"):
            if not scanner.peek():
                scanner.fail("the table that starts here has no closing ']'", opened)
            line = scanner.line
            if cells := scanner.take(_ROW).replace(",", " ").split():
                yield f"{file}, line {line}", cells


def read_changes(rows: Iterable[tuple[str, Sequence[str]]], equipment: Equipment) -> list[Entry]:
    """The outages in rows of a change table, each given with its place."""
    entries = []
    for place, cells in rows:
        with at(place):
            entries.append(_entry(cells, equipment))
    return entries


def _entry(cells: Sequence[str], equipment: Equipment) -> Entry:
    if len(cells) != len(COLUMNS):
        raise InputError(
            f"this row has {len(cells)} values, but a change has 7: {' '.join(COLUMNS)}"
        )
    label, table, row, column, how, value = map(_value, (cells[0], *cells[2:]))
    kind = _STATUS_COLUMNS.get((table, column))  # type: ignore[arg-type]
    if kind is None or how not in (_NAMES["CT_REP"], _NAMES["CT_REL"]) or value != 0:
        raise InputError(
            f"the change '{' '.join(cells[2:])}' is not supported; an outage is "
            "'CT_TBRCH row BR_STATUS CT_REP 0' or 'CT_TGEN row GEN_STATUS CT_REP 0'"
        )
    if row == 0:
        raise InputError(f"row 0, which changes every {kind} at once, is not supported")
    lost = [equipment.row(kind, row)]
    # A status of zero takes the whole row out, however many circuits it has.
    return str(label), equipment.in_circuit(lost, "all") if kind == "branch" else lost


def _value(cell: str) -> float:
    if cell in _NAMES:
        return _NAMES[cell]
    if not re.fullmatch(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?", cell):
        raise InputError(f"{cell[:40]!r} is not a number or one of MATPOWER's constants")
    return int(value) if (value := float(cell)).is_integer() else value
