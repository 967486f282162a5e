"""Flows after an outage, as weighted sums of the meters before it.

Losing branches B is like shifting their phases until they carry nothing. With R the flows that
such shifts drive, line l then carries  f_l − R_lB R_BB⁻¹ f_B. A lost generator first adds its
output times the flow of a transfer to the units that pick it up, if none of them stops. Each row
of these factors takes one solve with the network's factorisation, so the whole matrix is never
held.

A branch that loses only the share φ of its circuits has 1/φ − 1 taken from its own entry of R_BB.
Its flow is then divided by 1 − φ, so that the rating of the whole branch still applies.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._types import Array, Indices, Mask, totals
from .limits import Limits
from .network import Network

_OUTAGE_INFLUENCE = 0.02
"""A pair of line and outage is stored if the outage can add this share of the line's rating. The
others are recomputed for the few lines that are within that of their rating anyway."""

_BLOCK_ENTRIES = 1_000_000
_KEPT_ENTRIES = 30_000_000  # of whole rows, for the lines that are near their rating anyway
_ROUNDING = 1e-9  # a smaller factor is zero


class OutageFactors:
    """The factors of outages that each lose the same number of branches, and of generators."""

    def __init__(
        self,
        network: Network,
        numbers: Sequence[int],
        lost: tuple[Indices, Indices],
        shares: Array,
        pickup: Array,
    ) -> None:
        """`lost` is the branches and the generators, one row for each of the outages `numbers`.
        `shares` is the part of each branch's circuits that is lost."""
        self._network, self.numbers, self._shares = network, np.array(numbers), shares
        self._branches, self._units = lost
        self.meters = np.hstack([self._branches, len(network.carries) + self._units])
        self._sites = network.positions(network.case.gen[:, 0]).clip(min=0)
        self._pickup, self._rows = pickup, dict[int, Array]()
        island = network.island[self._sites]
        self._island = island[self._units]
        # The lost units of an island take no part in picking one another up.
        together = self._island[:, :, None] == self._island[:, None, :]
        self._own_share = together * pickup[self._units][:, None, :]
        left = totals(island, pickup, network.island.max() + 1)[self._island] - self._own_share.sum(
            axis=2
        )
        self._left = np.where(left > 1e-12 * pickup.sum(), left, np.inf)
        self._mixing, self.regular = self._solve_loops()
        """`regular` is false where reactances cancel, so that the flows would be undetermined."""

    def _blocks(self, lines: Indices) -> Iterator[Indices]:
        step = max(1, min(64, _BLOCK_ENTRIES // max(self.meters.size, len(self.numbers))))
        return (lines[start : start + step] for start in range(0, len(lines), step))

    def _raw(self, lines: Indices) -> Array:
        """How these lines follow each lost branch's shift, and each lost unit's transfer."""
        injections, shifts = self._network.responses(lines, self._branches.ravel())
        parts = [shifts.reshape(len(lines), *self._branches.shape)]
        if self._units.size:
            of_units = injections[:, self._sites]
            whole = (of_units @ self._pickup)[:, None, None]
            here = self._network.island[self._network.start[lines], None, None] == self._island
            own = np.einsum("egh,leh->leg", self._own_share, of_units[:, self._units])
            parts.append(here * (whole - own) / self._left - of_units[:, self._units])
        return np.concatenate(parts, axis=2)

    def _solve_loops(self) -> tuple[Array, Mask]:
        """For each outage, the matrix that turns `_raw` into factors."""
        count, width = self._branches.shape[1], self.meters.shape[1]
        raw = np.zeros((len(self.numbers), count, width))
        for block in self._blocks(np.unique(self._branches)):
            outage, term = np.nonzero(np.isin(self._branches, block))
            raw[outage, term] = self._raw(block)[
                np.searchsorted(block, self._branches[outage, term]), outage
            ]
        loops, mixing = raw[:, :, :count], np.tile(np.eye(width), (len(raw), 1, 1))
        # A tie has no impedance to raise, so the circuits that are left take all of its flow.
        kept = (1 / self._shares - 1) * np.where(self._network.ties[self._branches], 1e30, 1)
        loops -= kept[:, :, None] * np.eye(count)
        regular = (
            np.abs(np.linalg.det(loops / np.abs(loops).max(axis=1, keepdims=True, initial=1e-300)))
            > 1e-13
        )
        inverse = -np.linalg.inv(np.where(regular[:, None, None], loops, np.eye(count)))
        mixing[:, :count] = np.concatenate([inverse, inverse @ raw[:, :, count:]], axis=2)
        return mixing, regular

    def rows(self, lines: Indices) -> Array:
        """The weight of each of `meters` in these lines' flows: (lines, outages, meters)."""
        factors = np.einsum("lej,ejk->lek", self._raw(lines), self._mixing)
        for outage, term in np.argwhere((self._shares < 1) & np.isin(self._branches, lines)):
            own, left = lines == self._branches[outage, term], 1 - self._shares[outage, term]
            factors[own, outage] /= left
            factors[own, outage, term] += 1 / left - 1
        factors[np.abs(factors) < _ROUNDING] = 0.0
        return factors

    def screen(self, rating: Array, size: Array, progress: Callable[[int], object]) -> None:
        """Keep the pairs in which meters of this `size` would move a line by much of its rating."""
        self._rating, self._size, strong = rating, size[self.meters], []
        for block in self._blocks(np.flatnonzero(np.isfinite(rating))):
            factors = self.rows(block)
            influence = np.einsum("lej,ej->le", np.abs(factors), self._size)
            line, outage = np.nonzero(influence > _OUTAGE_INFLUENCE * rating[block, None])
            strong.append((block[line], outage, factors[line, outage]))
            progress(len(block))
        none = np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), self._size[:0]
        self._strong = [np.concatenate(parts) for parts in zip(none, *strong, strict=True)]

    def near(
        self, mean: Array, reach: Array, level: Array, active: Mask, strays: tuple[Array, Array]
    ) -> Iterator[Limits]:
        """In parts, the limits of the `active` outages whose flow could be above `level` in size.

        Stopped units take a meter from its plain reading by at most the product of `strays`, which
        has a number for each listed outage and one for each meter.

        The pairs that `screen` dropped can matter only on a line that is nearly there anyway, and
        such a line gets its whole row.
        """
        active, strays = active[self.numbers], (strays[0][self.numbers], strays[1])
        size, lines = np.abs(mean) + reach, len(self._rating)
        size[: len(strays[1])] += strays[0][active].max(initial=0.0) * strays[1]
        weak = _OUTAGE_INFLUENCE * (size[self.meters] / self._size).max(initial=0.0)
        with np.errstate(invalid="ignore"):
            hot = size[:lines] + weak * self._rating > level
        line, outage, factors = self._strong
        kept, state = active[outage] & ~hot[line], (mean, reach, level, strays)
        yield self._reachable(line[kept], outage[kept], factors[kept], *state)
        every = np.flatnonzero(active)
        for block in self._blocks(np.flatnonzero(hot)):
            line, outage = np.repeat(block, len(every)), np.tile(every, len(block))
            factors = self._whole_rows(block)[:, every].reshape(len(line), self.meters.shape[1])
            yield self._reachable(line, outage, factors, *state)

    def _whole_rows(self, lines: Indices) -> Array:
        known = (
            self._rows if len(self._rows) * self.meters.size < _KEPT_ENTRIES else dict(self._rows)
        )
        if new := [line for line in lines.tolist() if line not in known]:
            known.update(zip(new, self.rows(np.array(new)), strict=True))
        return np.array([known[line] for line in lines.tolist()])

    def _reachable(
        self,
        line: Indices,
        outage: Indices,
        factors: Array,
        mean: Array,
        reach: Array,
        level: Array,
        strays: tuple[Array, Array],
    ) -> Limits:
        flow = mean[line] + np.einsum("pj,pj->p", factors, mean[self.meters][outage])
        room = (
            level[line]
            - reach[line]
            - np.einsum("pj,pj->p", np.abs(factors), reach[self.meters][outage])
        )
        if self._units.size:
            through = np.einsum("pj,pj->p", np.abs(factors), strays[1][self.meters][outage])
            room -= strays[0][outage] * (strays[1][line] + through)
        pair, backwards = np.nonzero(np.c_[flow > room, -flow > room])
        gone = np.where(self._shares == 1, self._branches, -1)
        kept = (gone[outage[pair]] != line[pair, None]).all(axis=1)
        pair, sign = pair[kept], 1.0 - 2 * backwards[kept, None]
        meters, weights = (
            np.c_[line[pair], self.meters[outage[pair]]],
            np.c_[sign, sign * factors[pair]],
        )
        return Limits(meters, weights, self._rating[line[pair]], self.numbers[outage[pair]])
