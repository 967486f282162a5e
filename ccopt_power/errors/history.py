"""Forecasts with what then happened, from which the errors follow."""

import copy
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import Any

import numpy as np

from .. import columns as col
from ..grid.case import Case
from ..grid.network import Network
from ..io.reading import Reading
from .history_tables import HistoryTables
from .model import ErrorModel
from .period import Period
from .site_checks import site_notes
from .stated import RecordedErrors, Uncertainty
from .timetable import Timetable


class History(Uncertainty):
    """Forecasts and actuals of plants and loads, aligned by time.

    Given to `solve`, it stands for all its recorded errors, on the case as it is.

    Args:
        forecasts: In MW, with their times: a file, a data frame, or a list of them. "demo" is a
            made-up history of three wind farms for the case of that name.
        actuals: The same for what really happened. A column that has none is certain.
        sites: A file or data frame with the columns `name,bus,kind,capacity_mw`, for columns that
            are not named after a bus, an area or a generator of the case. Its optional columns
            `forecast` and `actual` give the headings, or the names in a long table, of each site.
        timezone: The zone of times that have no offset, such as "Europe/Berlin" or "UTC-06:00".
        date_format: How dates such as 03/04/2020 are written, in the codes of `strptime`.
        forecast_columns: The heading, or a list of headings, for each role in the forecasts:
            `start` or `end` for the time, and `name` and `value` for a long table.
        actual_columns: The same for the actuals.

    Attributes:
        times: The start of each period that has a forecast, such as "2020-01-03T05:00".
        rows: A dict for each table: its `file` and `role`, the number of rows `used`, and the
            numbers `dropped`, by reason.
    """

    def __init__(
        self,
        forecasts: Any,
        actuals: Any,
        *,
        sites: Any = None,
        timezone: str | tzinfo | None = None,
        date_format: str | None = None,
        forecast_columns: Mapping[str, str | Sequence[str]] | None = None,
        actual_columns: Mapping[str, str | Sequence[str]] | None = None,
    ) -> None:
        self._reading = Reading.of(sites=sites, timezone=timezone, date_format=date_format)
        tables = HistoryTables(forecasts, actuals, forecast_columns, actual_columns, self._reading)
        self._adopt(*tables.first)
        # The tables are large, so they are kept only if a case may know more of their columns.
        self._tables = tables if tables.undecided else None

    def _adopt(self, timetable: Timetable, rows: tuple[dict[str, Any], ...]) -> None:
        self._timetable, self._record, self.rows = timetable, timetable.record, rows
        self._files, self._sites = timetable.files, timetable.sites
        self.times, self._row = timetable.times, timetable.row

    def _on(self, case: Case) -> "History":
        if self._tables is None:
            return self
        history = copy.copy(self)
        history._adopt(*self._tables.on(case))
        history._tables = None
        return history

    def __str__(self) -> str:
        record = self._record
        files = ", ".join(os.path.basename(file) for file, _ in self._files)
        count = record.uncertain.sum()
        sites = f"{count} site{'s' * int(count > 1)}"
        return f"{len(record.observed):,} recorded periods at {sites}, from {files}"

    def at(self, time: Any, *, pooled: bool = False, curtail: bool = True) -> Uncertainty:
        """One period for `solve`: its forecast, and the errors to be expected with that forecast.

        Args:
            time: When the period starts: a string such as "2020-01-03T05:00", or a datetime.
                Without an offset, it is on the clock of `times`. It needs no actual.
            pooled: Whether to use all the history's errors, whatever their forecast.
            curtail: Whether plants may be capped. If not, they must be taken in full.
        """
        return Period(self, self._row(time), pooled=pooled, curtail=curtail)

    def _plants(self, case: Case) -> list[int]:
        return [site.generator for site in self._sites(case) if site.generator is not None]

    def _model(self, network: Network, seed: int | None, alpha: float) -> ErrorModel:
        record, case = self._record, network.case
        sites = self._sites(case)
        errors = (record.actual - record.forecast)[record.observed]
        uncertain = [(site, errors[:, at]) for at, site in enumerate(sites) if record.uncertain[at]]
        by_bus: dict[int, Any] = {}
        for site, error in uncertain:
            for bus, share in zip(site.buses.tolist(), site.shares, strict=True):
                by_bus[bus] = by_bus.get(bus, 0.0) + (-share if site.plant else share) * error
        numbers = case.bus[list(by_bus), col.BUS_I].tolist()
        recorded = RecordedErrors(np.column_stack(list(by_bus.values())), numbers)
        recorded._name = self._files[0][0]
        model = recorded._model(network, seed, alpha)
        return replace(model, notes=(*record.notes, *site_notes(case, record, sites), *model.notes))
