"""The chosen series of one table, as MW by time."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from ..._types import Array, Indices, Mask
from ..tables.cells import Texts
from ..tables.decimals import groups_thousands
from ..tables.pivot import combine, first_rows, occurrences, pivot
from ..tables.quantities import megawatts, read_values, split_unit
from ..tables.table import Table
from .dates import DAY, HOUR
from .layout import Entry, Layout
from .roles import Roles
from .times import Times, read_times

_HOUR_HEADING = re.compile(r"(?:HE|H|hour)?[ _]?0?([0-9]{1,2})(?::00)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """Values in MW, with a row for each distinct time, in order, and a column for each name."""

    file: str
    roles: Roles
    names: tuple[str, ...]
    values: Array
    """NaN where there is none."""
    starts: Indices
    """In seconds since 1970: in UTC if there are `offsets`, else as written."""
    offsets: Indices | None
    step: int | None
    assumed: str | None
    """The heading of the times, if they are taken as starts only because nothing says."""
    counts: Indices
    """How many of the table's rows make up each of these."""
    dropped: dict[str, int]
    """How many others it has, by reason."""
    remarks: tuple[str, ...]
    """What was done to read it."""


def read_series(
    layout: Layout, chosen: Mapping[Entry, str], zone: tzinfo | None, date_format: str | None
) -> Series:
    """Read some of a table's entries, under these names. The others may hold anything."""
    names, dropped = tuple(dict.fromkeys(chosen.values())), {"without a time": layout.undated}
    read = _read_wide if layout.names is None else _read_long

    def times_of(table: Table, groups: Indices, has_values: Callable[[int], bool]) -> Times:
        return read_times(
            table,
            layout.clock,
            layout.roles,
            groups=groups,
            has_values=has_values,
            zone=zone,
            date_format=date_format,
        )

    times, values, given, units = read(layout, chosen, times_of)
    dropped["of a name that no site uses"] = len(layout.table) - int(given.sum())
    keep = np.ones(len(values), dtype=bool)
    for reason, unusable in times.unusable.items():
        dropped[reason], keep = int(given[unusable & keep].sum()), keep & ~unusable
    rows = np.flatnonzero(keep)
    starts, first, time = np.unique(times.starts[rows], return_index=True, return_inverse=True)
    values, counts, repeats = _merge(values, given, rows, rows[first], time)
    if repeats["in conflict"] > counts.sum():
        cause = f"most times have several rows that differ; keep one {layout.roles.kind} for each"
        layout.table.fail(None, f"{cause} time and site, or {layout.ask_for_columns()}")
    for name, column in zip(names, values.T, strict=True):
        if np.isnan(np.fmax.reduce(column, initial=np.nan)):
            layout.table.fail(None, f"{name!r} has no values")
    converted = sorted({unit for unit in units if unit.lower() not in ("", "mw")})
    return Series(
        file=layout.table.file,
        roles=layout.roles,
        names=names,
        values=values,
        starts=starts,
        offsets=None if times.offsets is None else times.offsets[rows[first]],
        step=times.step,
        assumed=times.assumed,
        counts=counts,
        dropped={reason: count for reason, count in (dropped | repeats).items() if count},
        remarks=(f"{', '.join(converted)} converted to MW",) * bool(converted),
    )


_TimesOf = Callable[[Table, Indices, Callable[[int], bool]], Times]
# The times of the rows; a column for each name; which cells the table has; and their units.
_Wide = tuple[Times, Array, Mask, set[str]]


def _read_wide(layout: Layout, chosen: Mapping[Entry, str], times_of: _TimesOf) -> _Wide:
    table, names = layout.table, list(chosen.values())
    values = read_values(table, [entry.position for entry in chosen])
    groups = np.zeros(len(table), dtype=int)
    times = times_of(table, groups, lambda row: not np.isnan(values[row]).all())
    hourly = len(names) in (24, 25) and all(map(_HOUR_HEADING.fullmatch, names))
    if hourly and times.step in (DAY, None):
        table.fail(None, "its columns seem to be the hours of a day; give each hour a row")
    units_read = set()
    for column, entry in zip(values.T, chosen, strict=True):
        units_read |= _convert(
            table, entry.heading, column, layout.units[entry.position], times.step
        )
    return times, values, np.ones((len(table), 1), dtype=bool), units_read


def _read_long(layout: Layout, chosen: Mapping[Entry, str], times_of: _TimesOf) -> _Wide:
    """The times are read after the pivot, so once for all the names that share them."""
    table, names, position = layout.table, layout.names, next(iter(chosen)).position
    assert names is not None
    order, places = list(dict.fromkeys(chosen.values())), np.full(len(names.distinct), -1)
    for entry, name in chosen.items():
        places[entry.code] = order.index(name)
    units = layout.units[position]
    if any(own := [split_unit(name)[1] for name in names.distinct]):
        either = np.where(np.array(own)[names.codes] != "", names.codes, len(own) + units.codes)
        units = Texts(either, own + units.distinct)
    sites = places[names.codes]
    if places.min() < 0:
        rows = np.flatnonzero(sites >= 0)
        table = replace(table, grouped=groups_thousands(table, table.columns[position]))
        table, sites, units = table.take(rows), sites[rows], units.take(rows)
    numbers = read_values(table, [position])[:, 0]
    parts = [table.columns[c.position].texts.codes for c in layout.clock if c.role != "other"]
    moments = combine(parts or [np.arange(len(table))])
    # A time that a site has twice takes two rows, apart from the sites that have it once.
    if repeats := occurrences(moments, sites):
        moments = combine([moments, *repeats])
    first = first_rows(moments)
    groups = repeats[1][first] if repeats else np.zeros(len(first), dtype=int)
    times = times_of(
        table.take(first), groups, lambda row: not np.isnan(numbers[moments == row]).all()
    )
    units_read = _convert(table, table.header[position], numbers, units, times.step)
    given = np.zeros((len(first), len(order)), dtype=bool)
    given[moments, sites] = True
    return times, pivot(moments, sites, numbers, len(order)), given, units_read


def _convert(table: Table, heading: str, values: Array, units: Texts, step: int | None) -> set[str]:
    """Bring values to MW, in place, and return the units that they had."""
    plain = [unit.strip("([])") for unit in units.distinct]
    scales = np.array([megawatts(table, heading, unit, step and step / HOUR) for unit in plain])
    if (scales != 1).any():
        values *= scales[units.codes]
    return set(plain)


def _merge(
    values: Array, given: Mask, rows: Indices, first: Indices, time: Indices
) -> tuple[Array, Indices, dict[str, int]]:
    """One row for each time, NaN where its rows differ; the rows used in each; and those dropped.

    Args:
        values: All the rows.
        given: Which of their cells the table has. One column stands for whole rows.
        rows: Those that can be used.
        first: The first of those for each time.
        time: The number of the time of each of those.
    """
    low = (
        values if np.array_equal(first, np.arange(len(values))) else values.T.take(first, axis=1).T
    )
    used, later = given[first], rows != first[time]
    shared, slot = np.unique(time[later], return_inverse=True)
    least, most, count = low[shared], low[shared], used[shared].astype(int)
    np.fmin.at(least, slot, values[rows[later]])
    np.fmax.at(most, slot, values[rows[later]])
    np.add.at(count, slot, given[rows[later]])
    conflict = least < most
    if given.shape[1] == 1:
        conflict = conflict.any(axis=1, keepdims=True)
    low[shared], used[shared] = np.where(conflict, np.nan, least), (count > 0) & ~conflict
    repeats = {"repeated": (count[used[shared]] - 1).sum(), "in conflict": count[conflict].sum()}
    return low, used.sum(axis=1), {reason: int(count) for reason, count in repeats.items()}
