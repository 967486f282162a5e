"""Forecast errors ω placed on a grid's buses, with their first two moments. All in MW."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

import ccopt

from .._types import Array, Indices
from ..grid.network import Network
from ..notes import Note
from .totals import SampledTotal, Total

OUT_OF_REACH = 7.5
"""A Gaussian exceeds this safety factor with probability 3e-14, so validation stops there."""
SAMPLE_REACH = 7.0
"""No Gaussian sample that fits in memory exceeds this safety factor, so a method that holds in a
sample may stop there. Heavier tails do, so the limits that they reach are also counted in a
sample."""

Sampler = Callable[[np.random.Generator, int], Array]

_BLOCK_ENTRIES = 2_000_000  # of raw errors that are drawn at a time


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Errors with covariance diag(own²) + factor @ factor.T. On its own, a Gaussian.

    An *area* is an island that has errors. Its units follow their sum Ω.
    """

    buses: Indices
    """Rows of the bus table."""
    island: Indices
    """The island of each of them."""
    mean: Array
    own: Array
    factor: Array
    notes: tuple[Note, ...] = field(default=(), kw_only=True)
    """What a result should say about the data behind these errors."""
    correlated: "ErrorModel | None" = field(default=None, kw_only=True)
    """If the errors are independent only for want of a stated correlation, the same with one."""

    unsplit: "ErrorModel | None" = field(default=None, kw_only=True)
    """If some of a record is kept back, the model of all of it, which prices any method alike."""
    plant_cost: float = field(default=0.0, kw_only=True)
    """What these errors add, on average, to the cost of the plants that they are of."""

    gaussian = True

    @property
    def whole(self) -> bool:
        """Whether these are recorded, and no rows are kept back."""
        return False

    @classmethod
    def normal(
        cls, network: Network, buses: Indices, factor: Array, mean: Any = 0, own: Any = 0
    ) -> "ErrorModel":
        """Gaussian errors at these buses."""
        zero = np.zeros(len(buses))
        return cls(buses, network.island[buses], mean + zero, own + zero, factor)

    @cached_property
    def areas(self) -> Indices:
        """The island of each area."""
        return np.unique(self.island)

    @cached_property
    def summing(self) -> Array:
        """The matrix that maps ω to each area's Ω."""
        return (self.areas[:, None] == self.island).astype(float)

    @cached_property
    def totals(self) -> list[Total]:
        """The distribution of each area's Ω."""
        pairs = zip(self.summing @ self.mean, self.spread(self.summing), strict=True)
        return [Total(float(mean), float(spread)) for mean, spread in pairs]

    def spread(self, matrix: Array) -> Array:
        """The standard deviations of matrix @ ω."""
        return np.linalg.norm(self._root(matrix), axis=1)

    def _root(self, matrix: Array) -> Array:
        return np.hstack([(matrix * self.own)[:, self.own > 0], matrix @ self.factor])

    def scenarios(self, matrix: Array) -> Any:
        """The distribution of matrix @ ω. Appending rows leaves the earlier draws alone."""
        triangle = np.array(np.linalg.qr(self._root(matrix).T, mode="r")).T
        return ccopt.Gaussian.from_factor(matrix @ self.mean, triangle)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """A sample to fit to: (size, d)."""
        together = rng.standard_normal((size, self.factor.shape[1])) @ self.factor.T
        return self.mean + together + self.own * rng.standard_normal((size, len(self.own)))


@dataclass(frozen=True, eq=False)
class EmpiricalModel(ErrorModel):
    """Errors of any distribution, with the moments of a sample, or of a record's rows to fit to."""

    source: ccopt.Recorded | Sampler
    """A record with `parts` is split, and any other is used whole."""
    sums: Array
    """Each area's Ω in that sample: (areas, N)."""

    gaussian = False

    @property
    def whole(self) -> bool:
        return isinstance(self.source, ccopt.Recorded) and self.source.parts is None

    @classmethod
    def of(
        cls, network: Network, buses: Indices, source: ccopt.Recorded | Sampler, pilot: Array
    ) -> "EmpiricalModel":
        """The model of `source`, with the moments of `pilot`."""
        mean = pilot.mean(axis=0)
        factor = np.array(np.linalg.qr((pilot - mean) / np.sqrt(len(pilot)), mode="r")).T
        like = ErrorModel.normal(network, buses, factor, mean)
        return cls(buses, like.island, mean, like.own, factor, source, like.summing @ pilot.T)

    @cached_property
    def totals(self) -> list[Total]:
        """The distribution of each area's Ω."""
        return [SampledTotal.of(sample) for sample in self.sums]

    def split(self, network: Network, seed: int) -> "EmpiricalModel":
        """The model that keeps some of a record back, for a method that cannot cross-validate."""
        if not isinstance(record := self.source, ccopt.Recorded) or record.parts is not None:
            return self
        record = record.with_parts(seed)
        seen = record.data[record.deal() < 2]
        model = EmpiricalModel.of(network, self.buses, record, seen)
        return replace(model, notes=self.notes, unsplit=self)

    def held_out(self) -> ccopt.Recorded | Sampler:
        """The source for validation: of a record that is split, only the rows kept back."""
        if isinstance(self.source, ccopt.Recorded) and self.source.parts is not None:
            return self.source.split().validation
        return self.source

    def scenarios(self, matrix: Array) -> Any:
        """The same rows or draws, mapped."""
        source, step = self.source, max(1, _BLOCK_ENTRIES // len(self.buses))
        if isinstance(source, ccopt.Recorded):
            return source.like(source.data @ matrix.T)

        def draw(rng: np.random.Generator, size: int) -> Array:
            counts = np.diff(np.r_[0:size:step, size])
            return np.hstack([matrix @ source(rng, int(count)).T for count in counts]).T

        return draw

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """A sample to fit to. From a record it is some, or all, of the fitting rows."""
        if isinstance(source := self.source, ccopt.Recorded):
            rows = source.data if source.parts is None else source.split().fit.data
            return rows[rng.permutation(len(rows))[:size]]
        return source(rng, size)
