"""How the other units make up for a lost generator, and what that does to the flows.

They rise in proportion to their weights, and each stops at its maximum; the rest goes to those with
room, in the same proportion. If the lost unit was drawing power they fall, to their minimum.

A flow after such an outage is therefore piecewise linear in the outputs: its limit *bends*. The
outage factors give the *plain* limit, which is right while no unit stops. Every other set of
stopped units has a linear *piece* of its own. The methods optimise over pieces, and validation
applies the rule itself.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import columns as col
from .._types import Array, Indices, Mask
from ..exceptions import InputError
from .case import Case, in_service
from .limits import Limits
from .network import Network
from .plants import follows_weather

_BLOCK = 64  # units whose flows are found together
_KEPT_FACTORS = 30_000_000  # shift factors that are remembered
_TIGHTENINGS = 3  # of the bound on a level. Each leaves about the lost unit's share of the slack.


class Response(NamedTuple):
    """What the units that pick up do, in each of some states: (units, states)."""

    moves: Array
    stopped: Mask
    falling: Mask
    """(states,): whether they go down."""


@dataclass(frozen=True, eq=False)
class Loss:
    """The generators that one outage takes from one island, and the units that pick up."""

    lost: Indices
    units: Indices
    weights: Array
    least: Array
    most: Array
    may_draw: bool
    """Whether a lost unit can draw power."""

    def response(self, outputs: Array) -> Response:
        """The rule, for columns of every generator's output.

        Where there is not room enough, which is a failure of its own, the last units overshoot.
        """
        own, amount = outputs[self.units], outputs[self.lost].sum(axis=0)
        falling = (amount < 0) & self.may_draw
        sign, weights = np.where(falling, -1.0, 1.0), self.weights[:, None]
        room = np.where(falling, own - self.least[:, None], self.most[:, None] - own).clip(min=0)
        stopped = np.zeros(own.shape, dtype=bool)
        while True:
            rest = sign * amount - np.where(stopped, room, 0.0).sum(axis=0)
            wanted = weights * (rest / (self.weights @ ~stopped))
            more = (wanted > room) & ~stopped
            more &= ~(more | stopped).all(axis=0)
            if not more.any():
                return Response(sign * np.where(stopped, room, wanted), stopped, falling)
            stopped |= more


class Pickup:
    """The rule for each outage in `lost`, which gives the rows of the generators that it takes."""

    def __init__(self, network: Network, weights: Array, lost: Mapping[int, Indices]) -> None:
        gen, self._network, self._weights = network.case.gen, network, weights
        self._sites = network.positions(gen[:, col.GEN_BUS]).clip(min=0)
        self._island, self._islands = network.island[self._sites], network.island.max() + 1
        self._least, self._most = gen[:, col.PMIN], gen[:, col.PMAX]
        self._branches = len(network.carries)
        self.meters = slice(self._branches, self._branches + len(gen))
        """The generators' meters."""
        self._losses: dict[int, Loss] = {}
        for outage, rows in lost.items():
            for island in np.unique(self._island[rows]).tolist():
                own = rows[self._island[rows] == island]
                units = np.setdiff1d(np.flatnonzero((weights > 0) & (self._island == island)), own)
                if len(units) > 1:  # a single unit takes it all, which the plain limit says too
                    limits, draws = gen[units][:, [col.PMIN, col.PMAX]].T, gen[own, col.PMIN] < 0
                    loss = Loss(own, units, weights[units], limits[0], limits[1], draws.any())
                    self._losses[outage * self._islands + island] = loss
        self._keys = np.array(list(self._losses), dtype=np.intp)
        self._labels = np.random.default_rng(0).integers(1, 2**44, (3, len(gen)))
        self._factors: dict[int, Array] = {}
        self.stray = self._stray()
        """For each meter, the most MW by which a level of one takes it from the plain flow."""

    def __bool__(self) -> bool:
        return bool(self._losses)

    def _loss_keys(self, limits: Limits) -> Indices:
        """Negative for a limit that is not on a flow after an outage."""
        branch = np.minimum(limits.element, self._branches - 1)
        keys = limits.outage * self._islands + self._network.island[self._network.start[branch]]
        return np.where(limits.element < self._branches, keys, -1)

    def bends(self, limits: Limits) -> Mask:
        """The limits that depend on which units stop."""
        if not self:
            return np.zeros(len(limits), dtype=bool)
        return np.isin(self._loss_keys(limits), self._keys)

    def by_loss(self, limits: Limits) -> Iterator[tuple[Loss, Indices]]:
        """Each loss that some of the limits depend on, with their positions."""
        if len(rows := np.flatnonzero(self.bends(limits))):
            keys = self._loss_keys(limits)
            rows = rows[np.argsort(keys[rows], kind="stable")]
            for group in np.split(rows, np.flatnonzero(np.diff(keys[rows])) + 1):
                yield self._losses[keys[group[0]]], group

    def _shift_factors(self, limits: Limits) -> Array:
        """How each generator loads these limits after their outage: (limits, generators)."""
        meters, positions = limits.used()
        lines, known = meters[meters < self._branches].tolist(), self._factors
        if len(known) * len(self._sites) > _KEPT_FACTORS:
            known = dict(known)
        new = np.array([line for line in lines if line not in known], dtype=np.intp)
        for block in (new[start : start + _BLOCK] for start in range(0, len(new), _BLOCK)):
            rows = self._network.shift_factors(block)[:, self._sites]
            known.update(zip(block.tolist(), rows, strict=True))
        factors = np.zeros((len(meters), len(self._sites)))
        factors[: len(lines)] = [known[line] for line in lines]
        return np.einsum("kj,kjg->kg", limits.weights, factors[positions])

    def beyond_plain(self, limits: Limits, readings: Array) -> Array:
        """What the rule adds to these plain limits, for columns of readings: (limits, columns)."""
        added, outputs = np.zeros((len(limits), readings.shape[1])), readings[self.meters]
        for loss, rows in self.by_loss(limits):
            plain = np.outer(loss.weights / loss.weights.sum(), outputs[loss.lost].sum(axis=0))
            factors = self._shift_factors(limits[rows])[:, loss.units]
            added[rows] = factors @ (loss.response(outputs).moves - plain)
        return added

    def pieces(self, limits: Limits, readings: Array, columns: Indices, *, relaxed: bool) -> Limits:
        """For each plain limit, the piece that is in force at its own column of the readings.

        A `relaxed` piece is for the units that would relieve the line most, whatever the rule
        says. So it holds wherever the rule does, and proofs can rest on it.
        """
        bound, piece = limits.bound.copy(), np.zeros(len(limits), dtype=np.intp)
        entries: list[tuple[np.ndarray, ...]] = []
        for loss, rows in self.by_loss(limits):
            factors = self._shift_factors(limits[rows])[:, loss.units]
            own = readings[self.meters][:, columns[rows]]
            if relaxed:
                (stopped, marginal), falling = (
                    _kindest(loss, factors, own),
                    np.zeros(len(rows), bool),
                )
            else:
                _, stopped, falling = loss.response(own)
                free = loss.weights * ~(stopped := stopped.T)
                marginal = (free * factors).sum(axis=1) / free.sum(axis=1)
            # A stopped unit gives its limit whatever it gave before, and the others the rest.
            row, unit = np.nonzero(stopped)
            slope = marginal[row] - factors[row, unit]
            ends = np.where(falling[row], loss.least[unit], loss.most[unit])
            np.add.at(bound, rows[row], slope * ends)
            entries.append((slope, rows[row], loss.units[unit]))
            of_lost = marginal - factors @ loss.weights / loss.weights.sum()
            entries += [(of_lost, rows, np.full(len(rows), lost)) for lost in loss.lost]
            labels = self._labels[2 * relaxed + falling.astype(np.intp)][:, loss.units]
            piece[rows] = (labels * stopped).sum(axis=1) + relaxed
            if relaxed and loss.may_draw:  # the units may then fall too, so nothing is known
                bound[rows] = np.inf
        if not entries:
            return limits
        values, row, unit = map(np.concatenate, zip(*entries, strict=True))
        shape = len(limits), self.meters.stop
        more = sp.csr_array((values, (row, self._branches + unit)), shape)
        return replace(limits, bound=bound, more=more, piece=piece)

    def levels(self, mean: Array, reach: Array, outages: int) -> Array:
        """For each outage, the most MW that a unit picks up for each unit of its weight, while the
        meters are within `reach` of their `mean` and there is room enough."""
        levels, (mean, reach) = np.zeros(outages), (mean[self.meters], reach[self.meters])
        island, losses = self._keys % self._islands, list(self._losses.values())
        for place in np.unique(island):
            own = [losses[k] for k in np.flatnonzero(island == place)]
            lost = np.concatenate([loss.lost for loss in own])
            starts = np.cumsum([0] + [len(loss.lost) for loss in own[:-1]])
            units = np.flatnonzero((self._weights > 0) & (self._island == place))
            for sign, ends in ((1.0, self._most), (-1.0, self._least)):
                amount = np.add.reduceat((sign * mean + reach)[lost], starts).clip(min=0)
                amount *= [sign > 0 or loss.may_draw for loss in own]
                level = self._level(units, sign * (ends - mean), reach, amount, lost, starts)
                np.maximum.at(levels, self._keys[island == place] // self._islands, level)
        return levels

    def _level(
        self,
        units: Indices,
        room: Array,
        reach: Array,
        amount: Array,
        lost: Indices,
        starts: Indices,
    ) -> Array:
        """One curve of what all `units` give at each level serves every loss of an island. The
        lost units' own part in it is added to the amount."""
        weights, ceiling = self._weights, 2 * amount.max() + 1.0
        least, most = (np.clip(room + way * reach, 0, ceiling) for way in (-1, 1))
        units = units[np.argsort(least[units] / weights[units])]
        stops, rest = least[units] / weights[units], np.cumsum(weights[units][::-1])[::-1]
        given = np.cumsum(least[units]) + stops * (rest - weights[units])
        level = np.full(len(amount), (most[units] / weights[units]).max())
        for _ in range(_TIGHTENINGS):
            each = np.repeat(level, np.diff(starts, append=len(lost)))
            total = amount + np.add.reduceat(np.fmin(weights[lost] * each, least[lost]), starts)
            enough = np.interp(total, np.r_[0.0, given], np.r_[0.0, stops], right=np.inf)
            level = np.minimum(level, enough)
        return level * (amount > 0)

    def _stray(self) -> Array:
        """Σ weight · |a unit's shift factor − the weighted mean of those in its island|."""
        network, weights, stray = self._network, self._weights, np.zeros(self.meters.stop)
        for island in np.unique(self._keys % self._islands):
            units = np.flatnonzero((weights > 0) & (self._island == island))
            together = np.bincount(self._sites[units], weights[units], len(network.live))
            for block in (units[start : start + _BLOCK] for start in range(0, len(units), _BLOCK)):
                transfers = np.tile(-together[:, None] / together.sum(), len(block))
                transfers[self._sites[block], np.arange(len(block))] += 1.0
                stray[: self._branches] += np.abs(network.flows(transfers)) @ weights[block]
        return stray


def _kindest(loss: Loss, factors: Array, outputs: Array) -> tuple[Mask, Array]:
    """The units that stop, and the marginal unit's factor, if those that load each limit least
    pick up first."""
    order = np.argsort(factors, axis=1, kind="stable")
    room = np.take_along_axis((loss.most - outputs[loss.units].T).clip(min=0), order, axis=1)
    full = np.cumsum(room[:, :-1], axis=1) < outputs[loss.lost].sum(axis=0)[:, None]
    marginal = np.take_along_axis(factors, order, axis=1)[np.arange(len(full)), full.sum(axis=1)]
    return factors < marginal[:, None], marginal


def pickup_weights(case: Case, given: Any = None, plants: int = 0) -> Array:
    """Each generator's weight in making up a lost unit: as `given`, or by capacity.

    A unit that is out of service or has PMIN = PMAX takes no part. Nor do the last rows, which are
    `plants`, nor by default one that follows the weather. Beside an unlimited unit, the others take
    next to none.
    """
    return np.pad(_own_pickup(case, given, len(case.gen) - plants), (0, plants))


def _own_pickup(case: Case, given: Any, count: int) -> Array:
    gen = case.gen[:count]
    able = in_service(case, "gen")[:count] & (gen[:, col.PMIN] < gen[:, col.PMAX])
    if given is None:
        capacity = np.where(able & ~follows_weather(case)[:count], gen[:, col.PMAX], 0.0).clip(
            min=0
        )
        return np.minimum(capacity, 1e6 * capacity[np.isfinite(capacity)].max(initial=1.0))
    try:
        weights = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError("pickup must be a list of numbers") from None
    if weights.shape != (len(gen),):
        raise InputError(f"pickup has {weights.size} values for {len(gen)} generators")
    if not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
        raise InputError("pickup weights must be zero or positive, and not all zero")
    weights *= able | ~follows_weather(case)[:count]  # such a plant may have nothing to give now
    if (unable := (weights > 0) & ~able).any():
        raise InputError(
            f"{case.locate('gen', int(unable.argmax()))}: this generator cannot pick up lost "
            "output; it is out of service, or has PMIN = PMAX"
        )
    return weights / (weights.max() or 1.0)
