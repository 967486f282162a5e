"""Forecasts with what then happened, from which the errors follow."""

import os
from dataclasses import replace
from datetime import tzinfo
from typing import Any

import numpy as np

from .. import columns as col
from ..exceptions import InputError
from ..grid.case import Case
from ..grid.network import Network
from ..io.demo_history import demo_table, is_demo
from ..io.series import read_series
from ..io.sites import read_sites
from ..io.zones import read_zone
from ..notes import Note
from .align import align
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
            are not named after a bus, an area or a generator of the case.
        timezone: The zone of times that have no offset, such as "Europe/Berlin" or "UTC-06:00".
        date_format: How dates such as 03/04/2020 are written, in the codes of `strptime`.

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
    ) -> None:
        zone, tables, made_up = read_zone(timezone), [], False
        for role, given in (("forecasts", forecasts), ("actuals", actuals)):
            sources = list(given) if isinstance(given, list | tuple) else [given]
            if not sources:
                raise InputError(f"the list of {role} is empty")
            made_up |= any(map(is_demo, sources))
            tables.append(
                [
                    read_series(
                        demo_table(role) if is_demo(source) else source,
                        role,
                        f"the {role} given" + f" ({count})" * (len(sources) > 1),
                        zone,
                        date_format,
                    )
                    for count, source in enumerate(sources, 1)
                ]
            )
        record, self.rows = align(tables[0], tables[1], zone)
        if made_up:
            note = Note(topic="made_up", text="the demo history is made up, not measured")
            record = replace(record, notes=(note, *record.notes))
        if is_demo(sites) or (made_up and sites is None):
            sites = demo_table("sites")
        self._record, self.times = record, record.labels
        table = None if sites is None else read_sites(sites)
        self._timetable = Timetable(record, tables[0], table, "forecast")
        self._files, self._sites = self._timetable.files, self._timetable.sites
        self._row = self._timetable.row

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
        return Period(self._record, self._sites, self._row(time), pooled=pooled, curtail=curtail)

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
