"""The table of limits, and what a kind of limit must offer.

A *meter* is a quantity in MW that is linear in the outputs and the errors: each branch's flow,
then each generator's output, each island's total output, and what each optimised DC line sends.
A limit bounds a sum of a few.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._types import Array, Indices, Matrix

MANY_LIMITS = 20
"""From so many limits a solve is slow, and Gaussian risk is better allocated among them than fitted
to a sample."""

INTACT = -1
"""The `outage` of a limit that holds in the grid as it is."""


@dataclass(frozen=True, eq=False)
class Limits:
    """Limit k reads  Σⱼ weights[k, j] · reading[meters[k, j]] ≤ bound[k].

    Its first meter is the element that is limited, with weight 1 or −1 for the direction.
    """

    meters: Indices
    weights: Array
    bound: Array
    outage: Indices
    """The outage after which it applies, or `INTACT`."""
    more: Matrix = None
    """Sparse weights on generators' meters, which add to the sum. Only pieces of limits that bend
    have them; `pickup` explains those."""
    piece: Indices | None = None
    """With `more`, a number that tells each piece from the others of its limit."""

    @classmethod
    def between(cls, meters: Indices, lower: ArrayLike, upper: ArrayLike) -> "Limits":
        """The finite ones of these meters' upper and lower limits."""
        bound, count = np.column_stack([upper, np.negative(lower)]).ravel(), 2 * len(meters)
        weights = np.tile([1.0, -1.0], len(meters))[:, None]
        both = cls(np.repeat(meters, 2)[:, None], weights, bound, np.full(count, INTACT))
        return both[np.isfinite(bound)]

    def __len__(self) -> int:
        return len(self.bound)

    def __getitem__(self, rows: np.ndarray | slice) -> "Limits":
        plain = self.meters[rows], self.weights[rows], self.bound[rows], self.outage[rows]
        if self.piece is None:
            return Limits(*plain)
        return Limits(*plain, self.more[np.arange(len(self))[rows]], self.piece[rows])

    @property
    def element(self) -> Indices:
        """The meter that each limit belongs to."""
        return self.meters[:, 0]

    @property
    def direction(self) -> Array:
        """1 for an upper limit, −1 for a lower one."""
        return self.weights[:, 0]

    @property
    def plain_keys(self) -> Indices:
        """A number that identifies each limit, and is the same for all its pieces."""
        return ((self.outage + 1) << 32) + 2 * self.element + (self.direction < 0)

    @property
    def keys(self) -> Indices:
        """A number that identifies each row."""
        return self.plain_keys if self.piece is None else self.plain_keys ^ (self.piece << 1)

    def of(self, readings: Array) -> Array:
        """The limited sums, for one vector of readings or a column of each."""
        sums = np.einsum("kj,kj...->k...", self.weights, readings[self.meters])
        return sums if self.more is None else sums + self.more @ readings[: self.more.shape[1]]

    def without(self, others: "Limits") -> "Limits":
        """Those that are not among the others."""
        keys, known = self.keys, np.sort(np.append(others.keys, np.iinfo(np.intp).max))
        return self[known[np.searchsorted(known, keys)] != keys]

    def joined(self, others: "Limits") -> "Limits":
        """These, followed by those of the others that are new."""
        return self.stacked(others.without(self))

    def stacked(self, others: "Limits") -> "Limits":
        """These, followed by the others."""
        count, width = len(self) + len(others), max(self.meters.shape[1], others.meters.shape[1])
        meters, weights = np.empty((count, width), dtype=np.intp), np.zeros((count, width))
        for part, rows in ((self, slice(len(self))), (others, slice(len(self), count))):
            terms = part.meters.shape[1]
            meters[rows, terms:] = part.meters[:, :1]  # any meter will do, with no weight
            meters[rows, :terms], weights[rows, :terms] = part.meters, part.weights
        bound, outage = np.append(self.bound, others.bound), np.append(self.outage, others.outage)
        if self.more is None and others.more is None:
            return Limits(meters, weights, bound, outage)
        parts, size = (self, others), (others if self.more is None else self).more.shape[1]
        more = [sp.csr_array((len(p), size)) if p.more is None else p.more for p in parts]
        piece = [0 * p.outage if p.piece is None else p.piece for p in parts]
        return Limits(meters, weights, bound, outage, sp.vstack(more, "csr"), np.concatenate(piece))

    def used(self) -> tuple[Indices, Indices]:
        """The meters in use, ascending, and `meters` as positions among them."""
        used, positions = np.unique(self.meters, return_inverse=True)
        return used, positions.reshape(self.meters.shape)


NO_LIMITS = Limits.between(np.zeros(0, dtype=np.intp), [], [])


class LimitKind(Protocol):
    """Limits of one kind, which may be too many to list."""

    def near(self, mean: Array, reach: Array, fraction: float) -> Limits:
        """All that could come within `fraction` of their bound, and perhaps a few more, when each
        meter is within `reach` of its `mean`. Those that bend are given plain."""


@dataclass(frozen=True, eq=False)
class Listed:
    """A kind whose limits are few enough to list."""

    limits: Limits

    def near(self, mean: Array, reach: Array, fraction: float) -> Limits:
        """As in `LimitKind`."""
        limits = self.limits
        most = limits.of(mean) + (np.abs(limits.weights) * reach[limits.meters]).sum(axis=1)
        return limits[most > limits.bound - fraction * np.abs(limits.bound)]
