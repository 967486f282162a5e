"""One period of a history, as the uncertainty of a solve."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

import ccopt

from .. import columns as col
from .._types import Array, Indices
from ..exceptions import InputError
from ..grid.case import Case
from ..grid.network import Network
from ..grid.plants import Plant, period_case
from ..io.reading import Reading
from ..notes import Note
from .conditional import outcomes
from .model import ErrorModel
from .period_forecast import PeriodForecast
from .record import Record, Site
from .site_checks import site_notes
from .stated import Uncertainty

_OUTCOME_FAILURES = (150, 1000, 1500)
"""Expected failures among the outcomes to fit, to tune and to validate. They give the risk to about
a twentieth of α, which is finer than a model of the outcomes can be trusted."""
_MOST_OUTCOME_ENTRIES = 30_000_000
"""The numbers in that sample, for memory's sake."""


class _History(Protocol):
    """What a period needs of its history."""

    _record: Record
    _reading: Reading

    @property
    def _sites(self) -> Callable[[Case], Sequence[Site]]: ...

    def _on(self, case: Case) -> "_History": ...

    def at(self, time: str, *, pooled: bool, curtail: bool) -> Uncertainty: ...


class Period(Uncertainty):
    """A period's forecast, and the errors to be expected with it. `History.at` makes one."""

    def __init__(
        self, history: _History, row: int, *, pooled: bool = False, curtail: bool = True
    ) -> None:
        self._history, self._reading = history, history._reading
        self._record, self._sites, self._row = history._record, history._sites, row
        self._pooled, self._curtail = bool(pooled), bool(curtail)

    def _on(self, case: Case) -> Uncertainty:
        if (history := self._history._on(case)) is self._history:
            return self
        return history.at(
            self._record.labels[self._row], pooled=self._pooled, curtail=self._curtail
        )

    def __str__(self) -> str:
        kind = "all those of the history" if self._pooled else "those expected given the forecast"
        return f"{kind}, for the period from {self._record.labels[self._row]}"

    def _model(self, network: Network, seed: int | None, alpha: float) -> ErrorModel:
        forecast = self._sampled(network.case, seed or 0, alpha)
        return forecast.errors(network, np.full(len(forecast.uncertain), np.inf))

    def _columns(self, sites: Sequence[Site]) -> Indices:
        """The record's column for each column of an outcome."""
        columns = np.flatnonzero(self._record.uncertain)
        return columns[np.argsort([not sites[k].plant for k in columns.tolist()], kind="stable")]

    def _outcomes(self, case: Case, actual: Array) -> Array:
        """Rows of actuals, in all the record's columns, as outcomes."""
        sites = self._sites(case)
        load = np.where([site.plant for site in sites], 0.0, self._record.forecast[self._row])
        return (actual - load)[:, self._columns(sites)]

    def _forecast(self, case: Case) -> PeriodForecast:
        """The period on this case, without a sample."""
        sites, forecast = self._sites(case), self._record.forecast[self._row]
        shares = np.zeros((len(case.bus), len(sites)))
        for column, site in enumerate(sites):
            shares[site.buses, column] = site.shares
        plant = np.array([site.plant for site in sites])
        stated = shares[:, ~plant].any(axis=1)
        load = np.where(stated, shares[:, ~plant] @ forecast[~plant], case.bus[:, col.PD])
        plants = tuple(
            Plant(site.name, int(case.bus[site.buses[0], col.BUS_I]), float(mw), site.generator)
            for site, mw in zip(sites, forecast, strict=True)
            if site.plant
        )
        placing = shares[:, self._columns(sites)]
        buses = np.flatnonzero(placing.any(axis=1))
        return PeriodForecast(
            case=period_case(case, load, plants, curtail=self._curtail),
            plants=plants,
            uncertain=np.flatnonzero(self._record.uncertain[plant]),
            curtail=self._curtail,
            buses=buses,
            placing=placing[buses],
            notes=(
                self._note(case, load, int(stated.sum()), plants),
                *self._record.notes,
                *site_notes(case, self._record, sites),
            ),
        )

    def _sampled(self, case: Case, seed: int, alpha: float) -> PeriodForecast:
        """The same with its sample, in parts to fit, tune and validate."""
        forecast, record = self._forecast(case), self._record
        model = outcomes(record, self._sites(case), self._row, pooled=self._pooled)
        wanted = np.array(_OUTCOME_FAILURES) / min(alpha, 1 - alpha)
        room = _MOST_OUTCOME_ENTRIES / max(forecast.placing.shape)
        sizes = [math.ceil(size) for size in wanted * min(1.0, room / wanted.sum())]
        if sizes[0] * alpha < 10:
            raise InputError(f"alpha = {alpha:g} is too small for errors learnt from a history")
        actual = np.zeros((sum(sizes), len(record.names)), order="F")
        actual[:, record.uncertain] = model.draw(np.random.default_rng([seed, 2]), sum(sizes))
        parts = np.repeat([0, 1, 2], sizes)
        text = (
            f"{model.description}. The probability is that under this model; a backtest measures "
            "how often its dispatches really hold"
        )
        return replace(
            forecast,
            sample=ccopt.Recorded(self._outcomes(case, actual), block=1, parts=parts),
            notes=(*forecast.notes, Note(topic="error_model", text=text), *model.notes),
        )

    def _note(self, case: Case, load: Array, stated: int, plants: Sequence[Plant]) -> Note:
        start, total = self._record.labels[self._row], sum(plant.forecast for plant in plants)
        origin = f"from the forecast at {stated:,} buses" if stated else "as in the case"
        text = f"from {start}, with {load.sum():,.1f} MW of load ({origin})"
        if plants:
            rule = "may be capped" if self._curtail else "must be taken in full"
            text += f" and {total:,.1f} MW forecast from plants, which {rule} and do not balance"
        data = {"start": start, "hours": self._record.hours, "curtail": self._curtail}
        return Note(topic="period", text=text, data=data)
