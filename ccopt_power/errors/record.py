"""Forecasts and actuals aligned by time, and where their columns lie on a grid. All in MW."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._types import Array, Indices
from ..notes import Note


@dataclass(frozen=True, eq=False)
class Record:
    """A row for each period that has a full forecast, in time order, and a column for each site."""

    names: tuple[str, ...]
    starts: NDArray[np.datetime64]
    """When each period starts: in UTC if the files have time zones, else as they are written."""
    labels: tuple[str, ...]
    """The same in ISO form, on the files' own clock: "2020-01-03T05:00"."""
    hours: float
    """The length of a period."""
    forecast: Array
    actual: Array
    """NaN where it is not known."""
    uncertain: NDArray[np.bool_]
    """The columns that have actuals. The others are taken to be certain."""
    notes: tuple[Note, ...] = ()
    copies: tuple[tuple[str, str | None], ...] = ()
    """The file and name of each actual that only repeats its forecast; None for a whole table."""

    @property
    def observed(self) -> Indices:
        """The rows that have an actual for every uncertain column."""
        return np.flatnonzero(np.isfinite(self.actual[:, self.uncertain]).all(axis=1))


@dataclass(frozen=True, eq=False)
class Site:
    """A column of a record, placed on a grid."""

    name: str
    plant: bool
    """Whether it generates. Otherwise it is a load, and replaces the case's load at its buses."""
    buses: Indices
    """Rows of the bus table. Only an area's load has several."""
    shares: Array
    """Each bus's share of it. They sum to one."""
    capacity: float
    """The most that it can be; infinite if that is not known."""
    generator: int | None = None
    """The row of the generator table that this plant is, if the case has it."""
