"""A record with the tables that it came from: its sites on a case, and its rows by time."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from .._types import Indices
from ..exceptions import InputError
from ..grid.case import Case
from ..io.series.series import Series
from ..io.sites import SiteTable
from .pairing import column_key
from .record import Record, Site
from .site_checks import check_copies, check_ranges
from .sites import place_sites

_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


class Timetable:
    """What a history and a profile share. `noun` is what messages call one of the rows."""

    def __init__(
        self, record: Record, tables: list[Series], sites: SiteTable | None, noun: str
    ) -> None:
        self.record, self.times, self._table, self._noun = record, record.labels, sites, noun
        self.files = [(series.file, series.names) for series in tables]
        self._zoned = tables[0].offsets is not None

    def sites(self, case: Case) -> tuple[Site, ...]:
        """The site of each column of the record."""
        placed: dict[str, Site] = {}
        for file, names in self.files:
            try:
                for site in place_sites(case, names, self._table):
                    placed.setdefault(column_key(site.name), site)
            except InputError as error:
                raise InputError(f"{file}: {error}") from None
        sites = tuple(placed.values())
        check_ranges(self.record, sites)
        check_copies(self.record, self._table)
        return sites

    def row(self, time: Any) -> int:
        """The row of the period that starts at `time`, which without an offset is local."""
        try:
            text = str(time.astype("M8[s]") if isinstance(time, np.datetime64) else time)
            when = datetime.fromisoformat(text.strip())
        except ValueError:
            raise InputError(f"{time!r} is not a time such as {self.times[0]}") from None
        if when.tzinfo is None:
            starts = np.array([label[:-6] if label[-6] in "+-" else label for label in self.times])
        elif self._zoned:
            starts, when = self.record.starts, when.astimezone(UTC).replace(tzinfo=None)
        else:
            raise InputError(
                f"{text} has a time zone, but the forecasts have none; leave it out, or give "
                "--timezone"
            )
        apart = np.abs(starts.astype("M8[us]") - np.datetime64(when))
        rows = np.flatnonzero(apart == np.timedelta64(0))
        if len(rows) > 1:
            both = " or ".join(self.times[row] for row in rows)
            raise InputError(f"the clocks show {text} twice; say {both}")
        if not len(rows):
            raise InputError(
                f"there is no {self._noun} for a period that starts at {text}; the nearest "
                f"starts at {self.times[apart.argmin()]}, the first at {self.times[0]} and the "
                f"last at {self.times[-1]}"
            )
        return int(rows[0])

    def instants(self, labels: Sequence[str]) -> Indices | None:
        """When these periods start, in seconds since 1970 in UTC; None if there is no time zone."""
        rows = np.isin(self.times, labels)
        return self.record.starts[rows].astype("M8[s]").astype(np.intp) if self._zoned else None

    def ends(self, first: Any, last: Any) -> list[int]:
        """The rows of two times. A date stands for its whole day, and None for the whole record."""
        ends = []
        for time, end in ((first, 0), (last, -1)):
            day = "" if time is None else str(time).strip()
            dated = time is None or _DATE.fullmatch(day)
            rows = [row for row, label in enumerate(self.times) if dated and label.startswith(day)]
            ends.append(rows[end] if rows else self.row(time))
        return ends

    def span(self, first: Any, last: Any) -> range:
        """The rows from one time to another, without a gap."""
        ends = self.ends(first, last)
        if ends[0] > ends[1]:
            raise InputError(f"the first period, {first}, comes after the last, {last}")
        span = range(ends[0], ends[1] + 1)
        hours = np.diff(self.record.starts[span]) / np.timedelta64(1, "h")
        for row in span.start + np.flatnonzero(~np.isclose(hours, self.record.hours)):
            raise InputError(
                f"there is no {self._noun} for the time between {self.times[row]} and "
                f"{self.times[row + 1]}, and periods are {60 * self.record.hours:g} minutes long"
            )
        return span
