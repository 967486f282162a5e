"""The files of a dispatch and of a schedule."""

import os
from typing import Any

from ..choices import OPTIONAL_TABLES, TABLES
from ..exceptions import InputError
from ..records import Table, field_values, from_rows, to_rows
from .dispatch import Dispatch
from .schedule import Schedule
from .stored_file import Document, damaged, parse, parse_list, read_document, write_document
from .stored_tables import DispatchContent, ScheduleContent

# Version 1 gained these later. They are left out when empty, so an early file is written back
# as it was.
_ADDED = (
    *("stop_reason", "point_kind", "modelled", "digests", "base_cost", "reserve_cost"),
    *OPTIONAL_TABLES,
)
_OF_COMMITMENT = ("standby_cost", "start_cost", "mip_gap")  # the same for a schedule
# Defaults for a file that another program wrote with only the required fields.
_UNSTATED: Document = {
    "case": "",
    "fingerprint": "",
    "dc_model": "matpower",
    "method": "unknown",
    "uncertainty": None,
    "alpha": 0.05,
    "seed": 0,
    "message": "",
}


def write_result(dispatch: Dispatch, path: str | os.PathLike[str]) -> None:
    """Store a dispatch as JSON.

    Args:
        dispatch: The result. Its `history` is not stored.
        path: The file. It is replaced atomically.
    """
    write_document(dump_result(dispatch), path)


def read_result(path: str | os.PathLike[str]) -> Dispatch:
    """Load a stored dispatch.

    Args:
        path: A file from `write_result`, or from `--out` of `solve` or `evaluate`.

    Raises:
        InputError: The file is unreadable, damaged or of an unknown version.
    """
    return parse_result(read_document(path, "result"), os.fspath(path))


def write_schedule(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    """Store a schedule as JSON.

    Args:
        schedule: The result, solved or not. Its periods' `history` is not stored.
        path: The file. It is replaced atomically.
    """
    if not isinstance(schedule, Schedule):
        raise InputError(f"write_schedule takes a Schedule, not {type(schedule).__name__}")
    document: Document = {"kind": "schedule"} | field_values(schedule)
    for name in _OF_COMMITMENT:
        if document[name] is None:
            del document[name]
    periods = document.pop("periods")  # so that they go last
    document["periods"] = list(map(_dump_period, periods, (None, *periods)))
    write_document(document, path)


def read_schedule(path: str | os.PathLike[str]) -> Schedule:
    """Load a stored schedule.

    Args:
        path: A file from `write_schedule`, or from `--out` of `schedule`.

    Raises:
        InputError: The file is unreadable, damaged, of another kind or of an unknown version.
    """
    name, document = os.fspath(path), read_document(path, "schedule")
    periods: list[Dispatch] = []
    for number, entry in enumerate(parse_list(Document, document, "periods", name), 1):
        before = periods[-1] if periods else None
        periods.append(_parse_period(entry, before, f"{name}, period {number}"))
    schedule = parse(Schedule, document | {"periods": periods}, name)
    parse(ScheduleContent, document | {"sums": schedule.sums or None}, name)
    _check_schedule(schedule, name)
    return schedule


def dump_result(dispatch: Dispatch) -> Document:
    """The content of a result file, whose tables are stored by row."""
    document = _dump_dispatch(dispatch)
    return document | {name: to_rows(document[name]) for name in TABLES if name in document}


def parse_result(document: Document, place: str) -> Dispatch:
    """The dispatch of a result file's content."""
    stored = {name: document.get(name) or [] for name in TABLES}
    tables = {}
    for name, rows in parse(dict[str, list[Document]], stored, place).items():
        try:
            tables[name] = from_rows(rows)
        except KeyError as error:
            raise damaged(place, f"{error} is missing from a row of {name}") from None
    return _parse_dispatch(document, tables, place)


def _dump_period(period: Dispatch, before: Dispatch | None) -> Document:
    """A period's tables are stored by column, with null for one that is as in the period before."""
    document = _dump_dispatch(period)
    for name in document.keys() & TABLES:
        earlier, table = getattr(before, name, {}), document[name]
        document[name] = {
            key: None if earlier.get(key) == table[key] else table[key] for key in table
        }
    return document


def _parse_period(document: Document, before: Dispatch | None, place: str) -> Dispatch:
    stored = {name: document.get(name, {}) for name in TABLES}
    tables = {}
    for name, columns in parse(dict[str, dict[str, list[Any] | None]], stored, place).items():
        earlier = getattr(before, name, {})
        tables[name] = {
            key: list(earlier.get(key, ())) if column is None else column
            for key, column in columns.items()
        }
        _check_lengths(name, tables[name], place)
    return _parse_dispatch(document, tables, place)


def _dump_dispatch(dispatch: Dispatch) -> Document:
    document = field_values(dispatch)
    del document["history"]
    for name in ("risks", *TABLES):  # the long ones go last
        document[name] = document.pop(name)
    for name in _ADDED:
        if document[name] in (None, "", (), {}):
            del document[name]
    return document


def _parse_dispatch(document: Document, tables: dict[str, Table], place: str) -> Dispatch:
    filled = {name: table or None for name, table in tables.items()}
    parse(DispatchContent, document | filled | {"generators": tables["generators"]}, place)
    return parse(Dispatch, _UNSTATED | document | tables | {"history": ()}, place)


def _check_lengths(name: str, table: Table, place: str) -> None:
    if len(set(map(len, table.values()))) > 1:
        raise damaged(place, f"the columns of {name} differ in length")


def _check_schedule(plan: Schedule, place: str) -> None:
    """Refuse parts that do not fit together."""
    _check_lengths("sums", plan.sums, place)
    lengths = {len(plan.weights), *map(len, plan.adequacy.values())}
    if plan.periods or plan.success:
        lengths.add(len(plan.periods))
    if lengths != {len(plan.times)}:
        raise damaged(place, f"it lacks figures for some of its {len(plan.times):,} periods")
    for name in TABLES:
        sizes = {len(column) for p in plan.periods for column in getattr(p, name).values()}
        if len(sizes) > 1:
            raise damaged(place, f"the periods differ in their number of {name}")
    if plan.success and not all(period.success for period in plan.periods):
        raise damaged(place, "it is called solved, though a period is not")
