"""Forecasts or actuals as one table has them, wide or long."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any

import numpy as np

from .._types import Array, Indices
from .dates import DATED, DAY, HOUR
from .named_columns import Columns, read_columns, words
from .quantities import MISSING, UNIT, megawatts, read_values, split_unit
from .sheet import looks_numeric
from .sites import name_key
from .time_columns import TimeColumn, heading_role, sample, time_columns
from .times import read_times

# A heading such as "North forecast" says which of the two a column holds.
_ROLE_WORDS = {"forecasts": "forecasts?|forecasted|fcst", "actuals": "actuals?|measured|observed"}
_ROLE = {
    role: re.compile(rf"^(?:{names})(?:[ _.:-]+|$)|[ _.:-]+[(\[]?(?:{names})[)\]]?$", re.I)
    for role, names in _ROLE_WORDS.items()
}
_NAMING = re.compile(
    r"(?:(bus|node|area|zone|site|plant|unit|generator|gen|resource|asset|region|location|series"
    r"|variable|farm|column) ?)?(?:name|id|number|no|code|uid)?"
)
_VALUE = re.compile(r"(?:value|power|output|generation|load|demand|p)?", re.IGNORECASE)
_INDEX = re.compile(r"|unnamed: [0-9]+|index|idx|row|level_0|no\.?|nr\.?", re.IGNORECASE)
_UNIT_CELL = re.compile(rf"[(\[]?({UNIT})[)\]]?", re.IGNORECASE)
_UNIT_IN_TITLE = re.compile(r"(?:[(\[]|\bin |\bunits?\W+)([kMG]Wh?)\b", re.IGNORECASE)
_HOUR_HEADING = re.compile(r"(?:HE|H|hour)?[ _]?0?([0-9]{1,2})(?::00)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """Values in MW, with a row for each distinct time, in order, and a column for each name."""

    file: str
    names: tuple[str, ...]
    values: Array
    """NaN where there is none."""
    starts: Indices
    """In seconds since 1970: in UTC if there are `offsets`, else as written."""
    offsets: Indices | None
    step: int | None
    counts: Indices
    """How many of the table's rows make up each of these."""
    dropped: dict[str, int]
    """How many others it has, by reason."""
    remarks: tuple[str, ...]
    """What was done to read it."""


def read_series(
    source: Any, role: str, name: str, zone: tzinfo | None, date_format: str | None
) -> Series:
    """Read the "forecasts" or "actuals" in a path, or in a data frame that messages call `name`."""
    table = read_columns(source, name, _find_header)
    clock = time_columns(table)
    told = [c.position for c in clock if c.role not in ("zone", "repeat", "other")]
    table = _filled_down(table, told)
    timed = _with_times(table, clock)
    units = _units(table, timed)
    dropped = {"without a time": len(table.lines) - len(timed.lines)}
    table = timed
    naming, headings, ignored = _layout(table, clock, role)
    values = read_values(table, list(headings))
    sites = [""] * len(values)
    if naming is not None:
        sites, own = _sites(_filled_down(table, [naming]), naming)
        for position in headings if any(own) else ():
            stated = itertools.cycle(units[position])
            units[position] = [unit or other for unit, other in zip(own, stated, strict=False)]
    empty = np.asarray(np.isnan(values).all(axis=1))
    times = read_times(table, clock, sites=sites, empty=empty, zone=zone, date_format=date_format)
    names = list(headings.values())
    if naming is None:
        _check_wide(table, names, times.step)
    for column, position in zip(values.T, headings, strict=True):
        for unit in set(units[position]):
            scale = megawatts(table, table.header[position], unit, times.step and times.step / HOUR)
            column[np.array(units[position]) == unit if len(units[position]) > 1 else ...] *= scale
    keep = np.ones(len(values), dtype=bool)
    for reason, rows in times.unusable.items():
        dropped[reason], keep = int((rows & keep).sum()), keep & ~rows
    starts, first, time = np.unique(times.starts[keep], return_index=True, return_inverse=True)
    site = np.zeros(len(time), dtype=int)
    if naming is not None:
        spelled = {name_key(name): name for name in reversed(dict.fromkeys(sites))}
        names = list(dict.fromkeys(spelled[name_key(name)] for name in dict.fromkeys(sites)))
        place = {name: names.index(spelled[name_key(name)]) for name in set(sites)}
        site = np.array([place[name] for name in sites])[keep]
    width = len(names) // values.shape[1]
    slots = time * width + site
    merged, counts, repeats = _merge(values[keep], slots, len(starts) * width)
    merged = merged.reshape(len(starts), len(names))
    dropped |= repeats
    for name, column in zip(names, merged.T, strict=True):
        if np.isnan(column).all():
            if repeats["in conflict"]:
                table.fail(
                    None,
                    "each time has several rows that differ; keep one forecast for each time, or "
                    "name each row's site in a column 'name'",
                )
            table.fail(None, f"{name!r} has no values")
    converted = sorted(
        {unit for at in headings for unit in units[at] if unit.lower() != "mw"} - {""}
    )
    remarks = [f"{', '.join(converted)} converted to MW"] * bool(converted)
    remarks += [f"{', '.join(map(repr, ignored))} not read"] * bool(ignored)
    return Series(
        file=table.file,
        names=tuple(names),
        values=merged,
        starts=starts,
        offsets=None if times.offsets is None else times.offsets[keep][first],
        step=times.step,
        counts=counts.reshape(len(starts), width).sum(axis=1),
        dropped={reason: count for reason, count in dropped.items() if count},
        remarks=(*remarks, *times.remarks),
    )


def _find_header(rows: list[list[str]]) -> int:
    """Of the rows above the data, the widest that has a heading for the time."""
    headings = []
    for index, cells in enumerate(rows):
        dated = any(map(DATED.match, cells))
        numbers = sum(looks_numeric(cell) and not DATED.match(cell) for cell in cells)
        timed = any(map(heading_role, cells))
        if numbers if dated else not timed and numbers > 1 and looks_numeric(cells[0]):
            break
        if len(cells) > 1 and not dated:
            units = all(_UNIT_CELL.fullmatch(c) or MISSING.fullmatch(c) for c in cells[1:])
            headings.append((timed or not (cells[0] or units), not units, len(cells), index))
    if not headings:
        raise ValueError("found no header above the data, such as time,North,South")
    return max(headings)[-1]


def _filled_down(table: Columns, positions: list[int]) -> Columns:
    """The table with gaps filled from above, in those columns that are mostly gaps.

    Merged cells and pivot tables write a date or a name once for all its rows.
    """
    cells = list(table.cells)
    for at in positions:
        if 2 * cells[at].count("") >= len(cells[at]) > 2:
            above = ""
            cells[at] = [above := cell or above for cell in cells[at]]
    return replace(table, cells=cells)


def _with_times(table: Columns, clock: list[TimeColumn]) -> Columns:
    """The table without totals, units, repeated headers and other rows that have no date."""
    dates = [column.position for column in clock if column.role in ("stamp", "year")]
    if not dates:
        return table
    cells = table.cells[min(dates)]
    undated = {cell for cell in set(cells) if not re.search("[0-9]", cell)}
    if (heading := table.header[min(dates)]) and heading in undated:
        for row in (row for row, cell in enumerate(cells) if cell == heading):
            if [column[row] for column in table.cells] != table.header:
                table.fail(row, "a second header differs from the first; split the file here")
    if len(undated) == len(set(cells)):
        table.fail(0, f"cannot read {cells[0][:40]!r} as a date")
    return table.only([cell not in undated for cell in cells]) if undated else table


def _units(table: Columns, timed: Columns) -> list[Sequence[str]]:
    """Each column's unit, from its heading, the row below or the title; or one for each row."""
    for at, cells in enumerate(timed.cells):
        if (some := sample(timed, at)) and all(map(_UNIT_CELL.fullmatch, some)):
            return [[cell.strip("([])") for cell in cells]] * len(table.header)
    title = _UNIT_IN_TITLE.search(table.title)
    units: list[Sequence[str]] = []
    for heading, cells in zip(table.header, table.cells, strict=True):
        below = _UNIT_CELL.fullmatch(cells[0])
        unit = split_unit(heading)[1] or (below[1] if below else title[1] if title else "")
        units.append([unit])
    return units


def _layout(
    table: Columns, clock: list[TimeColumn], role: str
) -> tuple[int | None, dict[int, str], list[str]]:
    """The column that names the sites of a long table; those of values; and those not read."""
    naming, values, texts = [], {}, []
    for at in sorted(set(range(len(table.header))) - {column.position for column in clock}):
        heading, cells = table.header[at], sample(table, at)
        numeric = 2 * sum(map(looks_numeric, cells)) >= len(cells)
        if _INDEX.fullmatch(heading) and (not cells or _counts_rows(table.cells[at])):
            continue
        if heading.lower() == "id" and _counts_rows(table.cells[at]):
            continue
        if cells and all(map(_UNIT_CELL.fullmatch, cells)):
            continue
        labels = not numeric or all(re.fullmatch(r"[0-9]+(?:\.0)?", cell) for cell in cells)
        if cells and labels and words(heading) and _NAMING.fullmatch(" ".join(words(heading))):
            naming.append((numeric, at))
        elif cells and not any(map(looks_numeric, cells)):
            texts.append(at)
        elif not heading:
            table.fail(None, f"column {at + 1} holds numbers but has no heading")
        else:
            values[at] = split_unit(heading)[0]
    other = next(form for key, form in _ROLE.items() if key != role)
    theirs = [at for at, name in values.items() if other.search(name)]
    if theirs and len(theirs) == len(values):
        table.fail(None, f"it is given as {role}, but its column is {table.header[theirs[0]]!r}")
    values = {at: _ROLE[role].sub("", name) for at, name in values.items() if at not in theirs}
    if not values:
        table.fail(None, "no column holds numbers in MW")
    plain = [at for at, name in values.items() if _VALUE.fullmatch(name)]
    candidates = [at for _, at in sorted(naming)] or texts * (len(values) == len(plain) == 1)
    varied = [at for at in candidates if len(set(table.cells[at])) > 1]
    column = next(iter(varied or candidates * (len(plain) == 1)), None)
    if column is not None and len(values) > 1:
        if len(plain) != 1:
            table.fail(
                None,
                f"{table.header[column]!r} names the sites, but several columns hold numbers; "
                "head the one to read 'value'",
            )
        texts += [at for at in values if at not in plain]
        values = {plain[0]: ""}
    ignored = [
        table.header[at] for at in sorted([*texts, *(at for _, at in naming)]) if at != column
    ]
    return column, {at: name or "value" for at, name in values.items()}, ignored


def _counts_rows(cells: Sequence[str]) -> bool:
    return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def _sites(table: Columns, position: int) -> tuple[list[str], list[str]]:
    """The name in each row of a long table, and any unit in it.

    A number under "bus" or "area" is marked as one.
    """
    cells, kind = table.cells[position], words(table.header[position])[:1]
    if "" in cells:
        table.fail(cells.index(""), f"the cell under {table.header[position]!r} is empty")
    prefix = {"bus": "bus ", "node": "bus ", "area": "area "}.get("".join(kind), "")
    split = {cell: split_unit(cell) for cell in set(cells)}
    names = {
        cell: re.sub(r"^([0-9]+)(?:\.0)?$", rf"{prefix}\1", name or cell)
        for cell, (name, _) in split.items()
    }
    return [names[cell] for cell in cells], [split[cell][1] for cell in cells]


def _check_wide(table: Columns, names: list[str], step: int | None) -> None:
    for key, count in Counter(map(name_key, names)).items():
        if count > 1:
            table.fail(None, f"{count} columns are headed {key!r}")
    if step in (DAY, None) and len(names) in (24, 25) and all(map(_HOUR_HEADING.fullmatch, names)):
        table.fail(None, "its columns seem to be the hours of a day; give each hour a row")


def _merge(values: Array, slots: Indices, size: int) -> tuple[Array, Indices, dict[str, int]]:
    """One row for each slot, NaN if its rows differ; the rows used in each; and those dropped."""
    low, high = np.full((2, size, values.shape[1]), np.nan)
    counts = np.bincount(slots, minlength=size)
    if counts.max(initial=0) <= 1:
        low[slots] = values
        return low, counts, {"in conflict": 0}
    np.fmin.at(low, slots, values)
    np.fmax.at(high, slots, values)
    conflict = (low < high).any(axis=1)
    low[conflict] = np.nan
    used = (counts > 0) & ~conflict
    repeats = {"repeated": (counts[used] - 1).sum(), "in conflict": counts[conflict].sum()}
    return low, used.astype(int), {reason: int(count) for reason, count in repeats.items()}
