"""Parts of a horizon: its first periods, and what is left once those are scheduled."""

from dataclasses import fields, replace
from typing import TypeVar

import numpy as np

from .._types import Array
from .commitment import Commitment
from .horizon import Horizon, HorizonSum, Ramps, Storage

_Part = TypeVar("_Part", Storage, Ramps, Commitment, HorizonSum)
_TIMELESS = ("names", "buses", "initial", "cyclic", "rows", "before", "least_times", "held")


def _sliced(part: _Part, span: slice) -> _Part:
    """The periods are the last axis but one of every array that has them."""
    values = {field.name: getattr(part, field.name) for field in fields(part)}
    timed = {k: v for k, v in values.items() if k not in _TIMELESS and np.ndim(v) > 1}
    return replace(part, **{name: value[..., span, :] for name, value in timed.items()})


def _part(horizon: Horizon, span: slice, outputs: Array) -> Horizon:
    """The sums count these `outputs`, by period and row, for the periods that are left out."""
    others = np.delete(np.arange(len(horizon.times)), span)
    sums = [
        replace(each, constant=each.constant + np.sum(each.outputs[others] * outputs[others]))
        for each in horizon.sums
    ]
    return replace(
        horizon,
        times=horizon.times[span],
        cases=horizon.cases[span],
        hours=horizon.hours[span],
        weights=horizon.weights[span],
        storage=_sliced(horizon.storage, span),
        ramps=horizon.ramps and _sliced(horizon.ramps, span),
        sums=tuple(_sliced(each, span) for each in sums),
        commitment=horizon.commitment and _sliced(horizon.commitment, span),
    )


def first_periods(horizon: Horizon, count: int, outputs: Array, energy: Array) -> Horizon:
    """So many, which must leave the later ones what a rough schedule of all periods gives them.

    That has these `outputs` by row, and this `energy` in storage. A cycle starts from its last.
    """
    part, stored = _part(horizon, slice(count), outputs), horizon.storage
    levels = part.storage.energy.copy()
    levels[0, -1] = energy[len(part.times) - 1].clip(*levels[:, -1])
    initial = np.where(stored.cyclic, energy[-1] * stored.retained[0], stored.initial)
    storage = replace(part.storage, energy=levels, initial=initial, cyclic=stored.cyclic & False)
    sums = [
        replace(each, constant=each.constant + each.stored @ energy[-1], stored=0 * each.stored)
        for each in part.sums
    ]
    return replace(part, storage=storage, sums=tuple(sums))


def later_periods(horizon: Horizon, bands: Array, energy: Array, status: Array) -> Horizon:
    """Those after the first few, which have these `bands` by row, `energy` and `status`."""
    count, rules = len(bands), horizon.commitment
    assert rules is not None
    middles = np.zeros((len(horizon.times), bands.shape[-1]))
    middles[:count] = bands.mean(axis=1)
    part = _part(horizon, slice(count, None), middles)
    initial = energy[-1] * part.storage.retained[0]
    storage = replace(part.storage, initial=initial, cyclic=part.storage.cyclic & False)

    assert part.commitment is not None
    ends = np.arange(count)[:, None] + rules.least_times[:, None]
    held = np.maximum((ends * (rules.switches(status) > 0)).max(axis=1), rules.held) - count
    later = replace(part.commitment, before=status[-1] > 0, held=held.clip(min=0))
    if (ramps := part.ramps) is not None:  # the ramps count from both ends of the last band
        reach = np.zeros(ramps.up.shape)
        reach[0] = np.diff(bands[-1], axis=0)[0] / 2
        ramps = Ramps(up=ramps.up - reach, down=ramps.down - reach, initial=middles[count - 1])
        later = replace(later, stop_ramps=later.stop_ramps - reach[:, rules.rows])
    return replace(part, storage=storage, ramps=ramps, commitment=later)
