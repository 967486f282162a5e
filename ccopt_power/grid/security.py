"""The limits after outages, as one kind of limit."""

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import columns as col
from .._types import Array, Indices, Mask, Matrix
from .case import Case, in_service
from .limits import INTACT, NO_LIMITS, Limits, Listed
from .network import Network
from .networks import build_network
from .outage_factors import OutageFactors
from .outages import Outage, bridges, dead_ends, emergency_ratings, occupants
from .pickup import Pickup

SECURED = "secured"
SPLITS = "splits_island"
INSECURE = "insecure"
ALREADY_OUT = "already_out"

_SAME = 1e-6  # MW within which one limit counts as no tighter than another
_PART = 20_000  # limits that are handed on at a time


class Security:
    """After each outage every flow is within its emergency rating, and lost output can be made up.

    `weights` is each generator's in making up a lost unit's output. `occupied` lists buses that
    give or take power although the case has nothing there: those of errors and of storage.
    """

    def __init__(
        self,
        network: Network,
        outages: Sequence[Outage],
        rating: str | float | None,
        weights: Array,
        occupied: Indices,
        progress: Callable[[str], object] | None = None,
    ) -> None:
        self.network, self.outages, self.choice = network, outages, rating
        self.weights, self._occupied = weights, occupied
        self.relaxed = False
        """Whether the pieces of limits that bend are those that proofs can rest on."""
        ratings, self.rating_words = emergency_ratings(network.case, rating)
        self.rating = np.where(network.carries, ratings, np.inf)
        self.status = np.full(len(outages), SECURED, dtype=object)
        shapes: dict[tuple[int, int], list[tuple[Any, ...]]] = {}
        for number, shares, units in self._losses():
            entry = number, list(shares), units, list(shares.values())
            shapes.setdefault((len(shares), len(units)), []).append(entry)

        self._groups, self._room, lost_units = [], NO_LIMITS, dict[int, Indices]()
        for group in shapes.values():
            *rows, parts = zip(*group, strict=True)
            numbers, lines, lost = (np.array(part, dtype=np.intp) for part in rows)
            factors = OutageFactors(network, rows[0], (lines, lost), np.array(parts), weights)
            self._groups.append(factors)
            self.status[numbers[~factors.regular]] = SPLITS
            self._room = self._room.stacked(self._room_limits(numbers, lost))
            lost_units |= dict(zip(rows[0], lost, strict=True)) if lost.size else {}
        self.pickup = Pickup(network, weights, lost_units)
        self.active: Mask = self.status == SECURED
        self._screen(progress or (lambda words: None))

    def _losses(self) -> Iterator[tuple[int, dict[int, float], list[int]]]:
        """The outages that can be secured, each with the share that it takes of some branches, and
        its generators. Any other gets its status."""
        network, case = self.network, self.network.case
        running, occupied = in_service(case, "gen"), occupants(network, self._occupied)
        radial, parting = bridges(network, occupied)
        for number, outage in enumerate(self.outages):
            shares = {k: v for k, v in self.lost_shares(number).items() if network.carries[k]}
            units = sorted({k for k in outage.generators if running[k]})
            whole = [k for k, share in shares.items() if share == 1]
            spare: list[int] | None = []
            if len(whole) == 1 and not (units and parting[whole[0]]):
                spare = None if parting[whole[0]] else whole * int(radial[whole[0]])
            elif whole:
                gone = np.bincount(network.positions(case.gen[units, 0]), minlength=len(occupied))
                spare = dead_ends(network, whole, occupied - gone)
            if not shares and not units:
                self.status[number] = ALREADY_OUT
            elif spare is None:
                self.status[number] = SPLITS
            else:
                yield number, {k: v for k, v in shares.items() if k not in spare}, units

    def lost_shares(self, number: int) -> dict[int, float]:
        """The share of its circuits that each of an outage's branches loses."""
        circuits, counts = self.network.case.circuits, Counter(self.outages[number].branches)
        return {k: min(counts[k] / circuits.get(k, 1), 1.0) for k in sorted(counts)}

    def share_left(self, number: int, branch: int) -> float:
        """The share of a branch's circuits, and so of its rating, that an outage leaves. A limit
        states both the flow and the rating as if all were left."""
        return 1 - self.lost_shares(number).get(branch, 0.0)

    def __reduce__(self) -> tuple[Any, ...]:
        """A factorisation cannot be pickled, so another process builds its own."""
        given = self.outages, self.choice, self.weights, self._occupied
        aside = np.flatnonzero(self.status == INSECURE)
        return _rebuilt, (self.network.case, self.network.name, given, aside)

    def _room_limits(self, numbers: Indices, units: Indices) -> Limits:
        """In each island that loses units, those that pick up must have the room in total."""
        network, gen, picks = self.network, self.network.case.gen, self.weights > 0
        island = network.island[network.positions(gen[:, col.GEN_BUS])]
        first, rows = len(network.carries), []
        for number, lost in zip(numbers, units, strict=True) if units.size else ():
            for place in np.unique(island[lost]):
                others = picks & (island == place)
                others[lost] = False
                # The island's meter adds up the units that pick up, the lost ones among them.
                meters, weights = (
                    np.r_[len(gen) + place, lost],
                    np.r_[1.0, ~picks[lost] & (island[lost] == place)],
                )
                rows.append((first + meters, weights, gen[others, col.PMAX].sum(), number))
                if (gen[lost, col.PMIN] < 0).any():  # it may have been drawing power
                    rows.append((first + meters, -weights, -gen[others, col.PMIN].sum(), number))
        limits = Limits(*map(np.array, zip(*rows, strict=True))) if rows else NO_LIMITS
        return limits[np.isfinite(limits.bound)]

    def _screen(self, progress: Callable[[str], object]) -> None:
        network, done = self.network, 0
        outputs = np.nan_to_num(np.abs(network.case.gen[:, [col.PMIN, col.PMAX]])).max(axis=1)
        size = np.r_[network.rating, outputs]
        size = np.where(size > 0, size, np.inf).clip(max=np.abs(network.demand).sum() or 1.0)
        total = len(self._groups) * np.isfinite(self.rating).sum()

        def count(lines: int) -> None:
            nonlocal done
            done += lines
            progress(f"screening {self.active.sum():,} outages: {done / total:.0%}")

        for group in self._groups:
            group.screen(self.rating, size, count)

    def setting_aside(self, numbers: Iterable[int]) -> "Security":
        """The same list, with just these outages left unsecured as insecure."""
        other = copy.copy(self)
        other.status = np.where(self.status == INSECURE, SECURED, self.status)
        other.status[list(numbers)] = INSECURE
        other.active = other.status == SECURED
        return other

    def without_pickup(self, rows: Indices) -> "Security":
        """The same list, with the generators in these rows taking no part in making up a loss."""
        if not self.weights[rows].any() or not any(outage.generators for outage in self.outages):
            return self
        weights = np.where(np.isin(np.arange(len(self.weights)), rows), 0.0, self.weights)
        other = Security(self.network, self.outages, self.choice, weights, self._occupied)
        return other.setting_aside(np.flatnonzero(self.status == INSECURE))

    def room_of_units(self, limits: Limits) -> Matrix:
        """As `Grid.pickup_room`."""
        network, gen = self.network, self.network.case.gen
        island = network.island[network.positions(gen[:, col.GEN_BUS])]
        places = limits.element - len(network.carries) - len(gen)
        room = sp.lil_array((len(limits), len(gen)))
        for row in np.flatnonzero((places >= 0) & (limits.outage != INTACT)):
            others = (self.weights > 0) & (island == places[row])
            others[list(self.outages[limits.outage[row]].generators)] = False
            ends = gen[:, col.PMAX] if limits.direction[row] > 0 else -gen[:, col.PMIN]
            room[[row], np.flatnonzero(others)] = ends[others]
        return room.tocsr()

    def relaxation(self) -> "Security":
        """The same list, with lost output picked up wherever that suits each line best."""
        other = copy.copy(self)
        other.relaxed = True
        return other

    def without_stops(self) -> "Security":
        """The same list, with units that pick up their share even beyond their maximum."""
        other = copy.copy(self)
        other.pickup = Pickup(self.network, self.weights, {})
        return other

    def __copy__(self) -> "Security":
        other = object.__new__(Security)
        vars(other).update(vars(self))
        return other

    def plain(self, limits: Limits) -> Limits:
        """The limits that these are pieces of."""
        bound, bends = limits.bound.copy(), self.pickup.bends(limits)
        bound[bends] = self.rating[limits.element[bends]]
        return Limits(limits.meters, limits.weights, bound, limits.outage)

    def excess(self, limits: Limits, readings: Array) -> Array:
        """The MW by which these limits are exceeded under the rule, for columns of readings."""
        plain = self.plain(limits)
        return plain.of(readings) + self.pickup.beyond_plain(plain, readings) - plain.bound[:, None]

    def pieces(self, limits: Limits, readings: Array, columns: Indices) -> Limits:
        """Each plain limit as the piece that is in force at its own column of the readings."""
        pieces = self.pickup.pieces(limits, readings, columns, relaxed=self.relaxed)
        return pieces[np.isfinite(pieces.bound)]

    def pairs(self, mean: Array, reach: Array, level: Array) -> Iterator[Limits]:
        """In parts, every limit on a flow that could be above `level` in size after an outage."""
        strays = self._strays(mean, reach)
        for group in self._groups:
            parts = group.near(mean, reach, level, self.active, strays)
            if not strays[0][group.numbers].any():
                yield from parts
                continue
            # The rule is applied outage by outage, so each part should have few of them.
            limits = reduce(Limits.stacked, parts)
            order = np.argsort(limits.outage, kind="stable")
            yield from (limits[order[k : k + _PART]] for k in range(0, len(order), _PART))

    def _strays(self, mean: Array, reach: Array) -> tuple[Array, Array]:
        return self.pickup.levels(mean, reach, len(self.outages)), self.pickup.stray

    def room_limits(self) -> Limits:
        """The limits on the room to make up lost output."""
        return self._room[self.active[self._room.outage]]

    def near(self, mean: Array, reach: Array, fraction: float) -> Limits:
        """As in `LimitKind`, less the limits that can only be exceeded along with another."""
        state, level = (mean, reach, self._strays(mean, reach)), self.rating * (1 - fraction)
        parts = (self._undominated(part, *state) for part in self.pairs(mean, reach, level))
        flows = self._undominated(reduce(Limits.stacked, parts, NO_LIMITS), *state)
        return flows.stacked(Listed(self.room_limits()).near(mean, reach, fraction))

    def _undominated(
        self, limits: Limits, mean: Array, reach: Array, strays: tuple[Array, Array]
    ) -> Limits:
        """Drop a pair if another outage, or the intact limit, is always worse for its line."""
        if not limits:
            return limits
        meters, weights = limits.meters[:, 1:], limits.weights[:, 1:]
        added, doubt = (
            (weights * mean[meters]).sum(axis=1),
            (np.abs(weights) * reach[meters]).sum(axis=1),
        )
        if self.pickup:
            stray = (np.abs(limits.weights) * strays[1][limits.meters]).sum(axis=1)
            doubt += strays[0][limits.outage] * stray
        intact = np.where(
            limits.direction > 0,
            self.network.upper[limits.element],
            -self.network.lower[limits.element],
        )
        order = np.argsort(doubt - added, kind="stable")
        _, first, way = np.unique((2 * limits.element + (limits.direction < 0))[order], True, True)
        worst = np.empty(len(limits), dtype=np.intp)
        worst[order] = order[first][way]
        kept = (added + doubt > (added - doubt)[worst] + _SAME) | (worst == np.arange(len(limits)))
        return limits[kept & (added + doubt > limits.bound - intact + _SAME)]


def _rebuilt(case: Case, dc_model: str, given: tuple[Any, ...], aside: Indices) -> Security:
    return Security(build_network(case, dc_model), *given).setting_aside(aside)
