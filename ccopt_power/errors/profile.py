"""Loads and plants by time, without errors of their own, as a case for each period."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import columns as col
from ..exceptions import InputError
from ..grid.case import Case
from ..grid.plants import Plant, period_case
from ..io.demo_history import is_demo
from ..io.reading import Reading, as_list
from ..notes import Note
from .align import align_certain
from .pairing import choose_forecasts
from .pairing_checks import check_spelling, left_out_notes
from .site_checks import listed, site_notes
from .sites import names_in
from .timetable import Timetable


class Profile(Timetable):
    """Tables that are read as forecasts are."""

    def __init__(self, given: Any, columns: Any, reading: Reading, case: Case) -> None:
        layouts = reading.open(given, "profile", columns)
        chosen = choose_forecasts(layouts, reading.sites, names_in(case))
        check_spelling(case, layouts, chosen, reading.sites)
        tables = [reading.read(*pair) for pair in zip(layouts, chosen, strict=True)]
        record = align_certain(tables, reading.timezone)
        super().__init__(record, tables, reading.sites, "row of the profile")
        self._remarks = [remark for series in tables for remark in series.remarks]
        self._remarks += [
            f"{count:,} rows {reason} dropped"
            for s in tables
            for reason, count in s.dropped.items()
        ]
        self._remarks += ["made up, not measured"] * any(map(is_demo, as_list(given)))
        self._remarks += [note.text for note in left_out_notes(layouts, [], (chosen, []))]

    def cases(
        self, case: Case, span: range, *, curtail: bool
    ) -> tuple[tuple[Case, ...], tuple[Note, ...]]:
        """The case in each period, and notes on how the columns were taken.

        A plant's column is the most that it can give. One that the case lacks is added, free.
        """
        sites, values = self.sites(case), self.record.forecast[span]
        files = ", ".join(file for file, _ in self.files)
        for row, column in np.argwhere(np.isnan(values)):
            raise InputError(
                f"{files}: {sites[column].name!r} has no value for {self.times[span[row]]}, or "
                "several that differ"
            )
        plant, shares = np.array([s.plant for s in sites]), np.zeros((len(sites), len(case.bus)))
        for share, site in zip(shares, sites, strict=True):
            share[site.buses] = site.shares * (not site.plant)
        loads = np.where(shares.any(axis=0), values @ shares, case.bus[:, col.PD])
        rows = []
        added: list[Plant] = []
        for site in (site for site in sites if site.plant):
            rows.append(len(case.gen) + len(added) if site.generator is None else site.generator)
            if site.generator is None:
                added.append(Plant(site.name, int(case.bus[site.buses[0], col.BUS_I]), 0.0, None))
        if added and case.gen_names is None:
            case = replace(case, gen_names=tuple(str(row + 1) for row in range(len(case.gen))))
        whole, cases = period_case(case, case.bus[:, col.PD], added, curtail=True), []
        whole = replace(whole, varying=tuple(sorted({*whole.varying, *rows})))
        for load, most in zip(loads, values[:, plant], strict=True):
            bus, gen = whole.bus.copy(), whole.gen.copy()
            bus[:, col.PD], gen[rows, col.GEN_STATUS], gen[rows, col.PMAX] = load, 1, most
            gen[rows, col.PMIN] = np.minimum(gen[rows, col.PMIN], most) if curtail else most
            cases.append(replace(whole, bus=bus, gen=gen))

        parts = [f"{files}, in periods of {60 * self.record.hours:g} minutes", *self._remarks]
        if kept := int(np.count_nonzero(case.bus[~shares.any(axis=0), col.PD])):
            parts.append(f"the load at {kept:,} buses stays as in the case")
        if rows:
            rule = "may give less" if curtail else "must be taken in full"
            parts.append(f"{listed([repr(s.name) for s in sites if s.plant])} {rule}")
        note = Note(topic="profile", text="; ".join(parts))
        return tuple(cases), (note, *site_notes(case, self.record, sites))
