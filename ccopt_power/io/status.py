"""A commitment that is already decided: a table of 0 or 1, by time and unit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array, Indices
from ..grid.case import Case
from .equipment import Equipment, at
from .series.dates import DATED, Stamps, read_stamps
from .series.zones import stated_offset
from .tables.cells import Texts
from .tables.decimals import looks_numeric
from .tables.listing import TOTALS, is_index
from .tables.quantities import read_limits, with_units
from .tables.sources import frame_table, read_table
from .tables.table import Table, words

_NAME = "the commitment given"
_EXPECTED = "expected a column of times and one for each unit, or time,name,committed"
_TIMES = {"time", "snapshot", "period", "timestamp", "datetime", "date", "start", "hour"}
_UNITS = ("generator", "name", "unit")
_VALUES = ("committed", "status", "on", "value")
_TRUTH = {"true": "1", "on": "1", "yes": "1", "false": "0", "off": "0", "no": "0"}


def read_status(
    source: Any, case: Case, times: Sequence[str], instants: Indices | None = None
) -> Array:
    """The status by period and generator, or NaN for a generator that the table leaves out.

    Rows of other times are ignored. `instants` has the `times` in UTC, if their zone is known.
    See docs/commitment.md.
    """
    table, status = _open(source), np.full((len(times), len(case.gen)), np.nan)
    headings, equipment = [" ".join(words(h)) for h in table.header], Equipment(case)
    clock = next((k for k, heading in enumerate(table.header) if _is_time(heading)), 0)
    table = with_units(table, clock)
    table = table.only([cell.lower() not in TOTALS for cell in table.cells[clock]])
    if "in service" in headings:  # a schedule's own table has 0 for those that are not
        served = table.cells[headings.index("in service")]
        table = table.only([_TRUTH.get(cell.lower(), cell) != "0" for cell in served])
    periods = _periods(table, clock, times, instants)
    unit, value = (
        next((headings.index(name) for name in names if name in headings), None)
        for names in (_UNITS, _VALUES)
    )
    entries: list[tuple[int, int, float]] = []  # the table's row, the generator's, and the status
    by = "name" if equipment.by_name else None
    if unit is not None and value is not None:
        if headings[unit] == "name" and case.gen_names:
            by = "name"
        elif headings[unit] == "generator" and "name" in headings:  # as in a schedule's own table
            by = "row"
        known: dict[str, int] = {}
        for row, on in enumerate(_values(table, [value])[:, 0]):
            if (name := table.cells[unit][row]) not in known:
                with at(table.where(row)):
                    known[name] = equipment.generator(name, by)
            entries.append((row, known[name], on))
    else:
        columns = [
            k for k in range(len(headings)) if k != clock and _has_status(table, k, equipment)
        ]
        with at(table.place(table.header_line)):
            rows = [equipment.generator(table.header[k], by) for k in columns]
        entries = [(row, rows[k], on) for (row, k), on in np.ndenumerate(_values(table, columns))]

    for row, generator, on in entries:
        if (period := periods[row]) >= 0 and not np.isnan(on):
            if status[period, generator] == 1 - on:
                table.fail(row, f"{_label(case, generator)} is both on and off at {times[period]}")
            status[period, generator] = on
    listed = np.isin(np.arange(len(case.gen)), [entry[1] for entry in entries])
    for period, generator in np.argwhere(np.isnan(status) & listed):
        table.fail(None, f"{_label(case, generator)} has no status for the period {times[period]}")
    if not listed.any():
        table.fail(None, f"it names no unit; {_EXPECTED}")
    return status


def _has_status(table: Table, position: int, equipment: Equipment) -> bool:
    """A column of remarks has none, unless it is headed by a unit."""
    heading, cells = table.header[position], table.cells[position]
    stated = any(looks_numeric(cell) or cell.lower() in _TRUTH for cell in cells)
    return equipment.knows(heading) or (stated and not is_index(heading))


def _label(case: Case, row: int) -> str:
    return f"generator {case.gen_names[row] if case.gen_names else row + 1}"


def _open(source: Any) -> Table:
    if hasattr(source, "columns"):  # its index has the times, unless a column does
        timed = any(_is_time(str(heading)) for heading in source.columns)
        return frame_table(source, _NAME, any_index=not timed)
    return read_table(source, _NAME, _find_header)


def _is_time(heading: str) -> bool:
    return bool(said := set(words(heading))) and said <= _TIMES | {"utc", "local"}


def _find_header(rows: list[list[str]]) -> int:
    for index, cells in enumerate(rows):
        if len(cells) > 1 and (any(map(_is_time, cells)) or (not cells[0] and all(cells[1:]))):
            return index
    raise ValueError(f"found no header; {_EXPECTED}")


def _values(table: Table, positions: list[int]) -> Array:
    values = read_limits(table, positions, lambda _, cell: _TRUTH.get(cell.lower(), cell))
    whole = values.round() + 0.0  # a solver's status may be a rounding error away
    for row, column in np.argwhere((np.abs(values - whole) > 1e-4) | (whole < 0) | (whole > 1)):
        heading, cell = table.header[positions[column]], table.cells[positions[column]][row]
        table.fail(row, f"a status must be 0 or 1, but {heading!r} has {cell!r}")
    return whole


def _periods(
    table: Table, position: int, times: Sequence[str], instants: Indices | None
) -> Indices:
    """Each row's period, or −1. A time is matched by its label, or else by what it means."""
    cells: Sequence[Any] = table.cells[position]
    own: Sequence[Any] = times
    if not set(cells) >= set(times) and DATED.match(times[0]):
        stamps = read_stamps(table, table.columns[position].texts, None)
        local = read_stamps(table, Texts.of(times), None).times
        if not any(stamps.zones.distinct):
            cells, own = stamps.times.tolist(), local.tolist()
        else:
            cells = (stamps.times - _offsets(table, stamps, zoned=instants is not None)).tolist()
            own = (local if instants is None else instants).tolist()
    if len(labels := {time: k for k, time in enumerate(own)}) < len(times):
        table.fail(None, "the clocks show some of these times twice; give their offsets")
    periods = np.array([labels.get(cell, -1) for cell in cells])
    for period in np.setdiff1d(np.arange(len(times)), periods):
        table.fail(None, f"there is no row for the period {times[period]}")
    return periods


def _offsets(table: Table, stamps: Stamps, *, zoned: bool) -> Indices:
    """Periods without a zone, such as PyPSA's snapshots, are taken to be in UTC."""
    offsets = [stated_offset(zone) for zone in stamps.zones.tolist()]
    for row, offset in enumerate(offsets):
        if offset is None:
            table.fail(row, "give every time an offset such as +01:00, or none of them")
        if offset and not zoned:
            table.fail(row, "this time has a zone, but the periods have none; leave it out")
    return np.array(offsets)
