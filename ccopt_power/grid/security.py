"""The limits after outages, as one kind of limit."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .. import columns as col
from .._types import Array, Indices, Mask
from ..exceptions import InputError
from .case import Case, in_service
from .limits import NO_LIMITS, Limits, Listed
from .network import Network
from .outage_factors import OutageFactors
from .outages import Outage, bridges, emergency_ratings, splits

SECURED, SPLITS, INSECURE, ALREADY_OUT = "secured", "splits_island", "insecure", "already_out"

_SAME = 1e-6  # MW within which one limit counts as no tighter than another


class Security:
    """After each outage every flow is within its emergency rating, and lost output can be made up.

    `pickup` is each generator's weight in making up a lost unit's output.
    """

    def __init__(
        self,
        network: Network,
        outages: Sequence[Outage],
        rating: str | float | None,
        pickup: Array,
        progress: Callable[[str], object] | None = None,
    ) -> None:
        case = network.case
        self.network, self.outages, self.choice, self.pickup = network, outages, rating, pickup
        ratings, self.rating_words = emergency_ratings(case, rating)
        self.rating = np.where(network.carries, ratings, np.inf)
        self.status = np.full(len(outages), SECURED, dtype=object)
        running, radial = in_service(case, "gen"), bridges(network)
        shapes: dict[tuple[int, int], list[tuple[Any, ...]]] = {}
        for number, outage in enumerate(outages):
            lines = tuple(sorted({k for k in outage.branches if network.carries[k]}))
            units = tuple(sorted({k for k in outage.generators if running[k]}))
            if not lines and not units:
                self.status[number] = ALREADY_OUT
            elif any(radial[k] for k in lines) or (len(lines) > 1 and splits(network, lines)):
                self.status[number] = SPLITS
            else:
                shapes.setdefault((len(lines), len(units)), []).append((number, lines, units))

        self._groups, self._room = [], NO_LIMITS
        for group in shapes.values():
            numbers, *lost = (np.array(part, dtype=np.intp) for part in zip(*group, strict=True))
            self._groups.append(
                OutageFactors(network, numbers.tolist(), (lost[0], lost[1]), pickup)
            )
            self.status[numbers[~self._groups[-1].regular]] = SPLITS
            self._room = self._room.stacked(self._room_limits(numbers, lost[1]))
        self.active: Mask = self.status == SECURED
        self._screen(progress or (lambda words: None))

    def __reduce__(self) -> tuple[Any, ...]:
        """A factorisation cannot be pickled, so another process builds its own."""
        given = self.outages, self.choice, self.pickup, np.flatnonzero(self.status == INSECURE)
        return _rebuilt, (self.network.case, self.network.dc_model, *given)

    def _room_limits(self, numbers: Indices, units: Indices) -> Limits:
        """In each island that loses units, those that pick up must have the room in total."""
        network, gen, picks = self.network, self.network.case.gen, self.pickup > 0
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

    def __copy__(self) -> "Security":
        other = object.__new__(Security)
        vars(other).update(vars(self))
        return other

    def pairs(self, mean: Array, reach: Array, level: Array) -> Iterator[Limits]:
        """In parts, every limit on a flow that could be above `level` in size after an outage."""
        for group in self._groups:
            yield from group.near(mean, reach, level, self.active)

    def room_limits(self) -> Limits:
        """The limits on the room to make up lost output."""
        return self._room[self.active[self._room.outage]]

    def near(self, mean: Array, reach: Array, fraction: float) -> Limits:
        """As in `LimitKind`, less the limits that can only be exceeded along with another."""
        parts = (
            self._undominated(p, mean, reach)
            for p in self.pairs(mean, reach, self.rating * (1 - fraction))
        )
        flows = self._undominated(reduce(Limits.stacked, parts, NO_LIMITS), mean, reach)
        return flows.stacked(Listed(self.room_limits()).near(mean, reach, fraction))

    def _undominated(self, limits: Limits, mean: Array, reach: Array) -> Limits:
        """Drop a pair if another outage, or the intact limit, is always worse for its line."""
        if not limits:
            return limits
        meters, weights = limits.meters[:, 1:], limits.weights[:, 1:]
        added, doubt = (
            (weights * mean[meters]).sum(axis=1),
            (np.abs(weights) * reach[meters]).sum(axis=1),
        )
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


def _rebuilt(
    case: Case, dc_model: str, outages: Any, rating: Any, pickup: Array, aside: Indices
) -> Security:
    return Security(Network(case, dc_model), outages, rating, pickup).setting_aside(aside)


def pickup_weights(case: Case, given: Any = None, plants: int = 0) -> Array:
    """Each generator's weight in making up a lost unit: as `given`, or by capacity.

    A unit that is out of service or has PMIN = PMAX takes no part. Nor do the last rows, which are
    `plants`. Beside an unlimited unit, the others take next to none.
    """
    return np.pad(_own_pickup(case, given, len(case.gen) - plants), (0, plants))


def _own_pickup(case: Case, given: Any, count: int) -> Array:
    gen = case.gen[:count]
    able = in_service(case, "gen")[:count] & (gen[:, col.PMIN] < gen[:, col.PMAX])
    if given is None:
        capacity = np.where(able, gen[:, col.PMAX], 0.0).clip(min=0)
        return np.minimum(capacity, 1e6 * capacity[np.isfinite(capacity)].max(initial=1.0))
    try:
        weights = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError("pickup must be a list of numbers") from None
    if weights.shape != (len(gen),):
        raise InputError(f"pickup has {weights.size} values for {len(gen)} generators")
    if not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
        raise InputError("pickup weights must be zero or positive, and not all zero")
    if (unable := (weights > 0) & ~able).any():
        raise InputError(
            f"{case.locate('gen', int(unable.argmax()))}: this generator cannot pick up lost "
            "output; it is out of service, or has PMIN = PMAX"
        )
    return weights / weights.max()
