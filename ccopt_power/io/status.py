"""A commitment that is already decided: a table of 0 or 1, by time and unit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array, Indices
from ..exceptions import InputError
from ..grid.case import Case
from .equipment import Equipment, at
from .series.dates import DATED, read_stamps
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


def read_status(source: Any, case: Case, times: Sequence[str]) -> Array:
    """The status by period and generator, or NaN for a generator that the table leaves out.

    Rows of other times are ignored. See docs/commitment.md.
    """
    table, status = _open(source), np.full((len(times), len(case.gen)), np.nan)
    headings, equipment = [" ".join(words(h)) for h in table.header], Equipment(case)
    clock = next((k for k, heading in enumerate(table.header) if _is_time(heading)), 0)
    table = with_units(table, clock)
    table = table.only([cell.lower() not in TOTALS for cell in table.cells[clock]])
    periods = _periods(table, clock, times)
    unit, value = (
        next((headings.index(name) for name in names if name in headings), None)
        for names in (_UNITS, _VALUES)
    )
    entries: list[tuple[int, int, float]] = []  # the table's row, the generator's, and the status
    if unit is not None and value is not None:
        known: dict[str, int] = {}
        for row, on in enumerate(_values(table, [value])[:, 0]):
            if (name := table.cells[unit][row]) not in known:
                with at(table.where(row)):
                    known[name] = equipment.generator(
                        name, "name" if headings[unit] == "name" and case.gen_names else None
                    )
            entries.append((row, known[name], on))
    else:
        columns = [
            k for k in range(len(headings)) if k != clock and _has_status(table, k, equipment)
        ]
        with at(table.place(table.header_line)):
            rows = [equipment.generator(table.header[k]) for k in columns]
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
    return not is_index(heading) and (stated or equipment.knows(heading))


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


def _periods(table: Table, position: int, times: Sequence[str]) -> Indices:
    """Each row's period, or −1. A time is matched by its label, or else by what its clock shows."""
    cells, labels = table.cells[position], {time: k for k, time in enumerate(times)}
    if not (set(cells) >= set(times)) and DATED.match(times[0]):
        cells = _clock_times(table, position)
        own = _clock_times(Table.of_columns(_NAME, ["time"], [times]), 0)
        zones = [{cell.partition(" ")[2] for cell in each} for each in (cells, own)]
        if zones[0] == {""}:  # local times, as the periods' own clock shows them
            own = [time.partition(" ")[0] for time in own]
        if len(labels := {time: k for k, time in enumerate(own)}) < len(times):
            table.fail(None, "the clocks show some of these times twice; give their offsets")
    periods = np.array([labels.get(cell, -1) for cell in cells])
    for period in np.setdiff1d(np.arange(len(times)), periods):
        raise InputError(f"{table.file}: there is no row for the period {times[period]}")
    return periods


def _clock_times(table: Table, position: int) -> list[str]:
    """Each time's seconds and its offset, in one spelling."""
    stamps = read_stamps(table, table.columns[position].texts, None)
    zones = ["+00:00" if zone.upper() in ("Z", "UTC") else zone for zone in stamps.zones.tolist()]
    return [
        f"{time} {zone.replace(':', '')}".strip()
        for time, zone in zip(stamps.times, zones, strict=True)
    ]
