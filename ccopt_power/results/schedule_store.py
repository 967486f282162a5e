"""The file of a schedule: strict JSON, with each period's tables by column."""

import json
import os
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from ..exceptions import InputError
from ..io.files import write_text
from ..notes import Note
from .dispatch import Dispatch, Table
from .schedule import Schedule
from .store import (
    EVERY_TABLE,
    FORMAT_VERSION,
    as_document,
    check_types,
    from_document,
    known_fields,
    load_document,
    require_kind,
)


def write_schedule(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    """Store a schedule as JSON.

    Args:
        schedule: The result, solved or not. Its periods' `history` is not stored.
        path: The file. It is replaced atomically.
    """
    if not isinstance(schedule, Schedule):
        raise InputError(f"write_schedule takes a Schedule, not {type(schedule).__name__}")
    head: dict[str, Any] = {"format_version": FORMAT_VERSION, "kind": "schedule"}
    head |= {f.name: getattr(schedule, f.name) for f in fields(schedule) if f.name != "periods"}
    head["modelled"] = [asdict(note) for note in schedule.modelled]
    pairs = zip(schedule.periods, (None, *schedule.periods), strict=False)
    lines = ",\n".join(json.dumps(_entry(*pair), allow_nan=False) for pair in pairs)
    write_text(path, f'{json.dumps(head, allow_nan=False)[:-1]}, "periods": [\n{lines}\n]}}\n')


def _entry(period: Dispatch, before: Dispatch | None) -> dict[str, Any]:
    """A result file's content, where a column that is as in the period before is null."""
    empty: dict[str, Any] = {name: {} for name in EVERY_TABLE}
    entry = as_document(replace(period, **empty))
    del entry["format_version"]
    for name in (name for name in EVERY_TABLE if name in entry or getattr(period, name)):
        earlier, table = getattr(before, name, {}), getattr(period, name)
        entry[name] = {key: None if earlier.get(key) == table[key] else table[key] for key in table}
    return entry


def read_schedule(path: str | os.PathLike[str]) -> Schedule:
    """Load a stored schedule.

    Args:
        path: A file from `write_schedule`, or from `--out` of `schedule`.

    Raises:
        InputError: The file is unreadable, damaged, of another kind or of an unknown version.
    """
    name, document = os.fspath(path), load_document(path)
    require_kind(document, name, "schedule")
    try:
        given, periods = known_fields(Schedule, document), list[Dispatch]()
        for entry in document["periods"]:
            before = periods[-1] if periods else None
            rows = {t: _rows(entry.get(t, {}), getattr(before, t, {})) for t in EVERY_TABLE}
            periods.append(from_document(entry | rows, f"{name}, period {len(periods) + 1}"))
        given |= {key: tuple(given.get(key, ())) for key in ("times", "weights", "carriers")}
        notes = tuple(Note(**known_fields(Note, note)) for note in given.get("modelled", ()))
        given |= {"periods": tuple(periods), "modelled": notes}
        schedule = Schedule(**given)
        _check(schedule)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{name}: the schedule's file is damaged; {error} is missing") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise InputError(f"{name}: the schedule's file is damaged: {error}") from None
    return schedule


def _rows(table: dict[str, Any], earlier: Table) -> list[dict[str, Any]]:
    columns = [earlier[key] if values is None else values for key, values in table.items()]
    if len(set(map(len, columns))) > 1:
        raise ValueError("the columns of a table differ in length")
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]


def _check(plan: Schedule) -> None:
    for record in (plan, *plan.modelled):
        check_types(record)
    if not plan.times or not all(isinstance(text, str) for text in plan.times + plan.carriers):
        raise ValueError("times and carriers must be lists of text")
    counted = [plan.weights, *plan.adequacy.values()]
    counted += [plan.periods] * bool(plan.periods or plan.success)
    if any(len(each) != len(plan.times) for each in counted):
        raise ValueError(f"it lacks figures for some of its {len(plan.times):,} periods")
    if not np.isfinite(np.array(plan.weights, dtype=float)).all():
        raise ValueError("a weight is not a number")
    for name in EVERY_TABLE:
        sizes = {len(column) for p in plan.periods for column in getattr(p, name).values()}
        if len(sizes) > 1:
            raise ValueError(f"the periods differ in their number of {name}")
    if plan.success and not all(period.success for period in plan.periods):
        raise ValueError("it is called solved, though a period is not")
    repr(plan)  # this reads every figure of the tables by period
