"""A table's own clock to UTC, through the nights on which the clocks change."""

from collections.abc import Callable
from dataclasses import replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from ..._types import Indices, Mask
from ...exceptions import InputError
from ..tables.cells import Texts
from ..tables.pivot import combine, first_rows
from ..tables.table import Table
from .dates import DAY, HOUR, iso
from .numbered import Written, last_of_day
from .time_columns import TimeColumn
from .zones import local_offsets, named_offset, read_zone, stated_offset

_YES = ("y", "yes", "true", "1")
_IN_ORDER = 0.9  # a file is in time order if this share of its steps go the same way


class Offsets(NamedTuple):
    """How far a table's clock is ahead of UTC in each row."""

    seconds: Indices
    unclear: Mask
    """The rows whose time occurs twice, with nothing to tell which is meant."""
    skipped: Mask
    """The rows whose time does not occur."""


class Clock:
    """What a table and the user say about the table's clock."""

    def __init__(
        self, table: Table, columns: list[TimeColumn], written: Written, zone: tzinfo | None
    ) -> None:
        first = {column.role: table.columns[column.position] for column in reversed(columns)}
        marks, self._second = written.stamps.zones, None
        if "zone" in first and not all(marks.distinct):
            marks = first["zone"].texts
        if "repeat" in first:
            self._second = _rows(first["repeat"].texts, lambda flag: flag.lower() in _YES)
        if "DST" in marks.distinct:  # no zone, but the mark of the repeated hour
            self._second = _rows(marks, lambda mark: mark == "DST")
            marks = marks.rename(["" if mark == "DST" else mark for mark in marks.distinct])
        if (named := _named_zone(table, marks)) is not None:
            zone, marks = named, Texts.repeat("", len(table))
        if zone is not None and written.numbered == "hour" and (moved := _hour_25(written, zone)):
            written, self._second = moved
        self._table, self._columns, self._marks = table, columns, marks
        self.written, self.zone, self.marked = written, zone, any(marks.distinct)

    def offsets(self, back: int, step: int | None, groups: Indices) -> Offsets | None:
        """The offsets, or None if there is no zone.

        Args:
            back: How long before its written time each row starts.
            step: The length of a period.
            groups: Rows that show the same time belong to one series only if these are equal.
        """
        times = self.written.stamps.times
        if self.zone is None and not self.marked:
            beyond = times - back >= self.written.stamps.days + DAY
            if self.written.numbered and beyond.any():
                cause = "this day has more than 24 hours; if the clocks change, give --timezone"
                self._table.fail(int(beyond.argmax()), cause)
            return None
        # Where the clocks change, some tables name a period's end by the clock of its start.
        options = [self._place(times - shift, groups) for shift in dict.fromkeys((back, 0))]
        clearest = min(options, key=lambda option: option.unclear.sum() + option.skipped.sum())
        if self.zone is not None and not self.marked:
            placed = ~(clearest.unclear | clearest.skipped)
            self._check_headings(self.zone, (times - back)[placed], clearest.seconds[placed], step)
        return clearest

    def _place(self, times: Indices, groups: Indices) -> Offsets:
        zone, written = self.zone, self.written
        offsets, settled = self._stated_offsets(times)
        if zone is None or settled.all():
            return Offsets(offsets, ~settled, ~settled)
        if written.numbered and written.step:
            # A day that is numbered through to its 23rd or 25th hour counts from midnight.
            days = written.stamps.days
            ends = written.stamps.seconds + written.step * (not written.ending)
            morning, last = local_offsets(zone, days)[0], last_of_day(ends, days)
            length = DAY + morning - local_offsets(zone, days + DAY)[0]
            for row in np.flatnonzero(ends > np.maximum(length, DAY))[:1]:
                self._table.fail(row, f"this day has only {length[row] / HOUR:g} hours in {zone}")
            counting = (last == length) | ((last != DAY) & (written.numbered == "period"))
            offsets, settled = np.where(settled, offsets, morning), settled | counting
        before, after = local_offsets(zone, times)
        twice = ~settled & (before > after)
        second, unclear = _second_passes(times, twice, groups)
        # A flag that is set at other times too marks all of summer time.
        if self._second is not None and not (self._second & ~twice & ~settled).any():
            second, unclear = self._second, np.zeros_like(twice)
        offsets = np.where(settled, offsets, np.where(second, after, before))
        return Offsets(offsets, unclear, ~settled & (before < after))

    def _stated_offsets(self, times: Indices) -> tuple[Indices, Mask]:
        """The offsets that the rows' own marks give, and which rows have such a mark."""
        marks, zone = self._marks, self.zone
        stated = np.array([stated_offset(mark) for mark in marks.distinct], dtype=float)
        offsets = stated[marks.codes]
        if zone is None:
            for row in np.flatnonzero(np.isnan(offsets))[:1]:
                fault = f"{marks[row]!r} does not fix an offset"
                fault = fault if marks[row] else "only some times have a zone"
                self._table.fail(row, f"{fault}; give --timezone, such as America/Chicago")
        named = np.isnan(offsets) & _rows(marks, lambda mark: bool(mark) and "/" not in mark)
        if zone is not None and len(rows := np.flatnonzero(named)):
            # Clocks change on the hour or the half hour, so an abbreviation holds for that long.
            alike, ends = (
                combine([times[rows] // 1800, marks.codes[rows]]),
                self.written.stamps.times,
            )
            by_mark = []
            for row in rows[first_rows(alike)].tolist():
                # The abbreviation may be that of the period's other end.
                both = (named_offset(zone, int(at[row]), marks[row]) for at in (times, ends))
                by_mark.append(next((offset for offset in both if offset is not None), None))
                if by_mark[-1] is None:
                    cause = f"the clocks of {zone} are not on {marks[row]} at this time"
                    self._table.fail(row, cause)
            offsets[rows] = np.array(by_mark)[alike]
        return np.nan_to_num(offsets).astype(int), ~np.isnan(offsets)

    def _check_headings(
        self, zone: tzinfo, times: Indices, offsets: Indices, step: int | None
    ) -> None:
        """A heading such as "EST" may mean standard time all year, or the local clock.

        It is the latter if the zone is on it throughout, or the rows follow a change of the clocks.
        """
        for column in (column for column in self._columns if column.abbreviation):
            instants, first = np.unique(times - offsets, return_index=True)
            follows = ((np.diff(offsets[first]) != 0) & (np.diff(instants) == step)).any()
            samples = times[np.unique(offsets, return_index=True)[1]]
            on = [
                named_offset(zone, at, column.abbreviation) is not None for at in samples.tolist()
            ]
            if not all(on) and not (follows and any(on)):
                self._table.fail(
                    None,
                    f"{self._table.header[column.position]!r} says {column.abbreviation}, but the "
                    f"clocks of {zone} are not on it at {iso(samples)[on.index(False)]}; put the "
                    "table's offset in its place, such as UTC-05:00, or leave it out for local "
                    "time",
                )


def _rows(texts: Texts, test: Callable[[str], bool]) -> Mask:
    return np.asarray(np.array([test(text) for text in texts.distinct])[texts.codes])


def _named_zone(table: Table, marks: Texts) -> tzinfo | None:
    """The zone that the rows name, such as Europe/Berlin. "CET/CEST" is no such name."""
    name = next((mark for mark in marks.distinct if "/" in mark and not mark.isupper()), None)
    if name is None:
        return None
    for row in np.flatnonzero(_rows(marks, lambda mark: mark != name))[:1]:
        table.fail(row, f"other rows are in {name}; give a table one time zone")
    try:
        return read_zone(name)
    except InputError as error:
        table.fail(0, str(error))


def _hour_25(written: Written, zone: tzinfo) -> tuple[Written, Mask] | None:
    """Some markets number hours by the clock, and call the repeated one 25. Move those rows.

    A table shows this by listing hour 25 in that place, or by a 23-hour day that runs to 24.
    """
    days, seconds = written.stamps.days, written.stamps.seconds
    hours = (seconds - (written.step or 0) * bool(written.ending)) // HOUR
    gained = local_offsets(zone, days)[0] - local_offsets(zone, days + DAY)[0]
    extra = (hours == 24) & (gained == HOUR)
    if not extra.any():
        return None
    clocks = days[extra, None] + HOUR * np.arange(24)
    twice = np.greater(*local_offsets(zone, clocks.ravel())).reshape(clocks.shape).argmax(axis=1)
    listed = hours[np.diff(hours, prepend=-1) != 0]
    beside = set(listed[1:][listed[:-1] == 24]) | set(listed[:-1][listed[1:] == 24])
    if beside != {twice[0], twice[0] + 1} and not ((hours == 23) & (gained == -HOUR)).any():
        return None
    seconds = seconds.copy()
    seconds[extra] -= HOUR * (24 - twice)
    return replace(written, stamps=replace(written.stamps, seconds=seconds)), extra


def _second_passes(times: Indices, twice: Mask, groups: Indices) -> tuple[Mask, Mask]:
    """Among the rows whose time occurs `twice`: those of its second pass, and those in doubt.

    The order of a series' rows tells, if it has both and the file is in time order.
    """
    second, unclear = np.zeros(len(times), dtype=bool), twice.copy()
    steps = np.sign(np.diff(times))
    forward = (steps > 0).sum() > (steps < 0).sum()
    if (steps == (1 if forward else -1)).sum() < _IN_ORDER * np.count_nonzero(steps) - 1:
        return second, unclear
    passes: dict[tuple[int, int], list[int]] = {}
    for row in np.flatnonzero(twice).tolist():
        passes.setdefault((groups[row], times[row]), []).append(row)
    for rows in passes.values():
        if len(rows) == 2:
            unclear[rows], second[rows[int(forward)]] = False, True
    return second, unclear
