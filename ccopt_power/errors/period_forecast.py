"""One period on a grid: its forecast, and a sample of what may happen. All in MW."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import ccopt

from .._types import Array, Indices
from ..grid.case import Case
from ..grid.costs import Costs
from ..grid.network import Network
from ..grid.plants import Plant
from ..notes import Note
from .model import EmpiricalModel, ErrorModel


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodForecast:
    """An *outcome* is what each uncertain plant could give, then each uncertain load's error.

    A plant with a cap gives min(outcome, cap), and is *planned* at min(forecast, cap).
    """

    case: Case
    """With the period's loads, and the plants as its last generators."""
    plants: tuple[Plant, ...]
    uncertain: Indices
    """Those of the plants that have outcomes, and so caps. The others are ordinary units."""
    curtail: bool
    buses: Indices
    placing: Array
    """Each of those buses' share of each column of an outcome."""
    sample: ccopt.Recorded | None = None
    """Outcomes drawn once, so that every choice of caps is judged on the same ones."""
    notes: tuple[Note, ...] = ()

    @cached_property
    def rows(self) -> Indices:
        """The uncertain plants' rows in the generator table."""
        return len(self.case.gen) - len(self.plants) + self.uncertain

    @cached_property
    def plant_mw(self) -> Array:
        """Their forecasts."""
        return np.array([self.plants[k].forecast for k in self.uncertain])

    @cached_property
    def costs(self) -> Costs:
        """Their cost curves."""
        return Costs.of(self.case, self.rows)

    def cost_beyond_plan(self, outcomes: Array, caps: Array) -> float:
        """Their mean cost in these outcomes, less that of their planned outputs."""
        given = np.minimum(outcomes[:, : len(caps)], caps)
        return self.costs.mean(given) - self.costs.at(self.planned(caps))

    @property
    def record(self) -> ccopt.Recorded:
        """The sample."""
        assert self.sample is not None
        return self.sample

    @cached_property
    def seen(self) -> Array:
        """The outcomes to fit and tune to, in that order."""
        return self.record.data[: np.searchsorted(self.record.deal(), 2)]

    @cached_property
    def fitted(self) -> Array:
        """The outcomes to fit to."""
        return self.record.data[: np.searchsorted(self.record.deal(), 1)]

    def planned(self, caps: Array) -> Array:
        """The uncertain plants' outputs at zero error."""
        return np.minimum(self.plant_mw, caps)

    def column_errors(self, outcomes: Array, caps: Array, planned: Array) -> Array:
        """The errors of these outcomes, by column."""
        errors = outcomes.copy(order="F")
        errors[:, : len(caps)] = planned - np.minimum(errors[:, : len(caps)], caps)
        return errors

    def errors(self, network: Network, caps: Array) -> ErrorModel:
        """The errors under these caps."""
        record = self.record
        rows = self.column_errors(record.data, caps, self.planned(caps)) @ self.placing.T
        source = ccopt.Recorded(rows, block=1, parts=record.parts)
        model = EmpiricalModel.of(network, self.buses, source, rows[: len(self.seen)])
        return replace(model, notes=self.notes, plant_cost=self.cost_beyond_plan(self.seen, caps))

    def envelope(self, network: Network, mean: Array) -> ErrorModel:
        """Gaussian errors that are about as wide, in every direction, as any caps can make them."""
        centred = self.fitted - self.fitted.mean(axis=0)
        together = np.array(np.linalg.qr(centred / np.sqrt(len(centred)), mode="r")).T
        spread = centred.std(axis=0)
        apart = np.maximum(spread, 0.01 * spread.max() or 1.0)[: len(self.uncertain)]
        factor = np.c_[together, np.eye(len(spread), len(apart)) * apart]
        return ErrorModel.normal(network, self.buses, self.placing @ factor, mean)
