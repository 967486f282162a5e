"""Lists of outages: "all", "n-1", a file, a data frame, an array or a Python list."""

import numbers
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..exceptions import InputError
from ..grid.case import Case, in_service
from ..grid.outages import Outage
from .change_table import COLUMNS, matlab_rows, read_changes
from .equipment import Element, Entry, Equipment, at, kind_of
from .files import decode_text, read_bytes, unpack
from .matfile import load_variables
from .outage_events import named_outages
from .outage_sheet import read_outage_frame, read_outage_sheet
from .tables.delimited import DelimitedText
from .tables.sheet import Sheet
from .tables.sources import open_bytes

_WORDS = ("all", "n-1")
_MATLAB = re.compile(r"^[ \t]*(?:define_constants|\w+ *= *\[)", re.MULTILINE)


@dataclass(frozen=True, repr=False)
class _File:
    name: str
    data: bytes


def load_outages(source: Any) -> Any:
    """The source in a form that can be read many times, and where its file is missing."""
    if isinstance(source, str) and source.lower() in _WORDS:
        return source.lower()
    if (
        isinstance(source, str)
        and re.fullmatch(r"[\w −–-]+", source)
        and not os.path.exists(source)
    ):
        raise InputError(f"{source}: no such file; outages are 'all', 'n-1' or a list in a file")
    if isinstance(source, str | os.PathLike):
        return _File(os.fsdecode(source), read_bytes(source))
    return list(source) if isinstance(source, Iterator) else source


def read_outages(source: Any, case: Case) -> tuple[Outage, ...]:
    """The outages that `source` names, in its order. docs/outages.md describes the forms."""
    source, equipment = load_outages(source), Equipment(case)
    entries: list[Entry]
    if isinstance(source, str):
        entries = _single_branches(equipment)
        if source == "n-1":
            units = np.flatnonzero(in_service(case, "gen")).tolist()
            entries += [("", [Element("generator", row)]) for row in units]
    elif isinstance(source, _File):
        entries = _from_file(source, equipment)
    elif hasattr(source, "columns"):
        entries = read_outage_frame(source, "outages", equipment)
    elif _is_change_table(source):
        entries = _from_array(source, "outages", equipment)
    elif _is_list(source):
        items = list(source)
        entries = []
        for index, item in enumerate(items):
            with at(f"outages[{index}]"):
                entries.append(_event(item, equipment))
        if items and all(isinstance(item, Outage) for item in items):
            return tuple(items)
    else:
        raise InputError(
            "outages must be 'all', 'n-1', a path, a data frame or a list, "
            f"not {type(source).__name__}"
        )
    if not entries:
        name = source.name if isinstance(source, _File) else "outages"
        raise InputError(f"{name}: the list has no outages")
    return named_outages(entries, equipment)


def _single_branches(equipment: Equipment) -> list[Entry]:
    """One circuit of each branch in service. A branch in a group takes the group with it."""
    case, entries = equipment.case, []
    for row in np.flatnonzero(in_service(case, "branch")).tolist():
        group = equipment.group_of.get(row)
        rows = case.branch_groups[group] if group else (row,)
        entries.append(("", [Element("branch", each) for each in rows]))
    return entries


def _from_file(file: _File, equipment: Equipment) -> list[Entry]:
    suffix = os.path.splitext(file.name)[1].lower()
    if suffix == ".mat" or re.match(rb"MATLAB \d\.\d MAT-file", file.data):
        tables = list(filter(_is_change_table, load_variables(file.data, file.name).values()))
        if len(tables) != 1:
            raise InputError(
                f"{file.name}: expected one change table, a matrix of 7 columns; "
                f"found {len(tables)}"
            )
        return _from_array(tables[0], file.name, equipment)
    source = open_bytes(data := unpack(file.data, file.name), file.name)
    if not isinstance(source, Sheet):
        return read_outage_frame(source, file.name, equipment)
    text = decode_text(data, file.name) if isinstance(source, DelimitedText) else ""
    if suffix == ".m" or _MATLAB.search(text):
        return read_changes(matlab_rows(text, file.name), equipment)
    return read_outage_sheet(source, equipment)


def _is_change_table(value: Any) -> bool:
    numeric = isinstance(value, np.ndarray) and value.dtype.kind in "iuf"
    return numeric and value.shape[1:] == (len(COLUMNS),)


def _from_array(table: np.ndarray, name: str, equipment: Equipment) -> list[Entry]:
    rows = enumerate(table.tolist(), start=1)
    cells = ((f"{name}, row {number}", [f"{v:.15g}" for v in row]) for number, row in rows)
    return read_changes(cells, equipment)


def _is_list(value: Any) -> bool:
    listed = isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0
    return listed and not isinstance(value, str | bytes | Mapping)


def _event(item: Any, equipment: Equipment) -> Entry:
    if isinstance(item, Outage):
        rows = {"branches": item.branches, "generators": item.generators}
        fields = {"name": item.name} | {key: [row + 1 for row in rows[key]] for key in rows}
        name, listed = _event(fields, equipment)
        return name, _with_repeats_as_circuits(listed, equipment)
    label, lost = "", []
    for key, value in item.items() if isinstance(item, Mapping) else [(None, item)]:
        if key in ("name", "label"):
            label = "" if value is None else str(value)
            continue
        kind = None if key is None else kind_of(str(key))
        if key is not None and kind is None:
            raise InputError(f"unknown key {key!r}; use 'branches', 'generators' and 'name'")
        for part in value if _is_list(value) else [value]:
            lost += _elements(part, kind, equipment)
    if not lost:
        raise InputError("this event names no branch or generator")
    return label, lost


def _with_repeats_as_circuits(listed: list[Element], equipment: Equipment) -> list[Element]:
    """An `Outage` lists a branch once for each of its circuits that is lost."""
    lost = []
    for element, times in Counter(listed).items():
        most = equipment.circuits(element.row) if element.kind == "branch" else 1
        lost += [element._replace(circuit=k + 1) for k in range(min(times, most))]
    return lost


def _elements(part: Any, kind: str | None, equipment: Equipment) -> list[Element]:
    if isinstance(part, str):
        return equipment.find(str(part), kind)
    if isinstance(part, bool) or not isinstance(part, numbers.Real):
        raise InputError(f"expected a row number from 1 or a name, not {part!r:.60}")
    return [equipment.row(kind or "branch", part)]  # type: ignore[arg-type]
