"""A list of outages as a table in a file or a data frame."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

from ..exceptions import InputError
from .change_table import COLUMNS, read_changes
from .equipment import KINDS, Element, Entry, Equipment, at, kind_of, whole
from .tables.delimited import DelimitedText, detect_delimiter
from .tables.sheet import Sheet
from .tables.sources import frame_table

_Row = tuple[str, list[str]]  # the place and the cells

_NUMBER = "(?:id|no|nr|num|number|row)"
_WHICH = f"(?:{_NUMBER}|name)?s?[0-9]?"
# What a heading means, once it is in lower case and has only its letters and digits.
_ROLES = {
    **{kind: f"(?:{words}){_WHICH}" for kind, words in KINDS.items()},
    "element": f"(?:element|equipment|component){_WHICH}|rows?(?:no|number)?",
    "label": f"(?:events?|outages?|contingency|contingencies|ctg)(?:label|{_NUMBER}|name)?|label",
    "name": "names?",
    "from": f"(?:from(?:bus|node)?|fbus|busfrom){_WHICH}",
    "to": f"(?:to(?:bus|node)?|tbus|busto){_WHICH}",
    "circuit": f"(?:circuit|ckt){_NUMBER}?",
    "kind": "(?:element)?(?:type|kind)",
    "remark": "(?:note|comment|remark|description)s?|prob|probability|kv|",
}
_ELEMENTS = {*KINDS, "element"}
_COMMENT = re.compile(r"(?:#+|%+|//|```\w*)(?:[ =-]|$)")  # not a spreadsheet's #N/A


def read_outage_sheet(source: Sheet, equipment: Equipment) -> list[Entry]:
    """The entries of a file, with or without a header."""
    blanks = False
    if isinstance(source, DelimitedText):
        source.delimiter = source.declared or _delimiter(source.first_lines)
        blanks = source.delimiter == " "
    records = list(source.rows())
    indent = min((next(i for i, cell in enumerate(c) if cell) for _, c in records), default=0)
    # Each header with the rows below it. Branches and generators may each have their own.
    sections: list[tuple[_Row | None, list[_Row]]] = [(None, [])]
    started = headed = False
    for index, (line, written) in enumerate(records):
        place, cells = source.place(line), written[indent:]
        comment = _COMMENT.match(cells[0])
        if comment and headed:
            continue
        if comment:  # numpy.savetxt comments its header out
            cells = [cells[0].lstrip("#%/ "), *cells[1:]][blanks and cells[0] == "#" :]
        below = records[index + 1][1] if index + 1 < len(records) else []
        if _is_header(cells, below, equipment, strict=started or bool(comment)):
            if not started:
                sections.clear()  # what came before was a title
            sections.append(((place, cells), []))
            headed = not comment
        elif not comment:
            sections[-1][1].append((place, cells))
            started = started or any(map(equipment.knows, cells))
    entries = []
    for header, rows in sections:
        entries += _read_headed(header, rows, equipment) if header else _read_bare(rows, equipment)
    return entries


def read_outage_frame(frame: Any, name: str, equipment: Equipment) -> list[Entry]:
    """The entries of a data frame. Its index counts as a column if it has a known heading."""
    if not len(frame):
        return []
    table = frame_table(frame, name)
    indexed = any(map(_role, table.header[: table.index_columns]))
    first = 0 if indexed else table.index_columns
    header, cells = table.header[first:], enumerate(zip(*table.cells[first:], strict=True))
    rows = [(table.where(number), list(row)) for number, row in cells if any(row)]
    if all(map(str.isdigit, header)):
        return _read_bare(rows, equipment)
    return _read_headed((name, header), rows, equipment)


def _role(heading: str) -> str | None:
    letters = re.sub(r"[\W_]", "", heading.lower())
    return next((role for role, words in _ROLES.items() if re.fullmatch(words, letters)), None)


def _delimiter(lines: list[str]) -> str:
    """Within a cell, the same marks join elements, so a header decides if there is one."""
    for line in (line.lstrip("#% ") for line in lines):
        if _role(line) in (*_ELEMENTS, "label", "name") and not line.endswith(tuple(",;\t|")):
            continue
        known = [_role(cell) not in (None, "remark") for cell in re.split("[,;\t|]", line)]
        if len(known) > 1 and any(known) and (mark := detect_delimiter([line])):
            return mark
        if len(line.split()) > 1 and all(_role(word) for word in line.split()):
            return " "
    data = [line for line in lines if not line.startswith(("#", "%"))]
    if all(re.fullmatch(r"[0-9.e+ ]*", line) for line in data):
        return " "
    headed = any(_role(line.lstrip("#% ")) in (*_ELEMENTS, "label", "name") for line in lines)
    return (not headed and detect_delimiter(data)) or ","


def _is_header(cells: list[str], below: list[str], equipment: Equipment, *, strict: bool) -> bool:
    roles = [_role(cell) for cell in cells]
    if not {*_ELEMENTS, "from", "label", "name"}.intersection(roles) or (strict and None in roles):
        return False
    # "branch 1, branch 2" heads two columns of numbers; anywhere else it is an event.
    numbered = len(cells) > 1 and None not in roles and any(whole(cell) for cell in below)
    return (numbered and not strict) or not any(map(equipment.knows, cells))


def _read_bare(rows: Sequence[_Row], equipment: Equipment) -> list[Entry]:
    """Without a header, each row is one event, perhaps after its label."""
    rows = [(place, [cell for cell in cells if cell]) for place, cells in rows]
    labelled = all(
        len(cells) > 1 and not kind_of(cells[0]) and not equipment.knows(cells[0])
        for _, cells in rows
    )
    if rows and all(sum(whole(cell) is not None for cell in cells) > 1 for _, cells in rows):
        raise InputError(
            f"{rows[0][0]}: these numbers may be buses, labels or branches; add a header such as "
            "'from,to' or 'event,branch', or join the branches of one event with +"
        )
    entries = []
    for place, cells in rows:
        label = cells.pop(0) if labelled else ""
        kind = kind_of(cells[0]) if len(cells) > 1 else None
        with at(place):
            entries.append((label, equipment.find_all(cells[bool(kind) :], kind, None)))
    return entries


def _read_headed(head: _Row, rows: Sequence[_Row], equipment: Equipment) -> list[Entry]:
    place, header = head
    if tuple(cell.lower().removeprefix("ct_") for cell in header) == COLUMNS:
        return read_changes(rows, equipment)
    roles = [_role(cell) for cell in header]
    if not {*_ELEMENTS, "from"}.intersection(roles):
        stand_in = next((role for role in ("name", "label") if role in roles), None)
        others = [cell for cell, role in zip(header, roles, strict=True) if role is None]
        if stand_in is None or (others and stand_in == "label"):
            raise InputError(f"{place}: no column is headed branch, generator, or from and to")
        roles[roles.index(stand_in)] = "element"
    if "label" not in roles and "name" in roles:
        roles[roles.index("name")] = "label"
    for cell, role in zip(header, roles, strict=True):
        if role in ("from", "to", "circuit", "kind", "label") and roles.count(role) > 1:
            raise InputError(f"{place}: {cell!r} and another column both give the {role}")
        if role is None:
            warnings.warn(f"{place}: the column {cell!r} is not used", stacklevel=2)
    entries = []
    for place, cells in rows:
        with at(place):
            if len(cells) > len(header):
                raise InputError(
                    f"this row has {len(cells)} cells, but the header has {len(header)}; "
                    "join the elements of one event with +"
                )
            entries.append(_entry(list(zip(header, roles, cells, strict=False)), equipment))
    return entries


def _entry(cells: list[tuple[str, str | None, str]], equipment: Equipment) -> Entry:
    """One row, from the heading, role and text of each cell."""
    given = {role: text for _, role, text in cells}
    if given.get("label", "").lower() in ("total", "sum"):
        raise InputError("a row of totals is no outage; remove it")
    stated = kind_of(given.get("kind", ""))
    lost: list[Element] = []
    for heading, role, text in cells:
        if role in _ELEMENTS and text:
            if role == "element" and given.get("kind") and not stated:
                raise InputError(f"the type {given['kind']!r} is not branch or generator")
            by = re.search("name|row", heading.lower())
            lost += equipment.find(text, stated if role == "element" else role, by and by[0])
    start, end, circuit = (given.get(role, "") for role in ("from", "to", "circuit"))
    branches = [element for element in lost if element.kind == "branch"]
    if start or end:
        rows = {each.row for each in branches}
        if circuit or not branches:
            joining = equipment.between(start, end, circuit)
            lost = [each for each in lost if each not in branches]
            lost += [each for each in joining if each.row in rows or not rows]
        else:
            joining = equipment.joining(start, end)
        if stray := rows - {each.row for each in joining}:
            raise InputError(
                f"branch {min(stray) + 1} is not the one between buses {start} and {end}"
            )
    elif circuit:  # beside a branch of one circuit, this is only a label
        several = [each for each in branches if equipment.circuits(each.row) > 1]
        lost = [each for each in lost if each not in several]
        lost += equipment.in_circuit(several, circuit)
    if not lost:
        raise InputError("this row names no branch or generator")
    return given.get("label", ""), lost
