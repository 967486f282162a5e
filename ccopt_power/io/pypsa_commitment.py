"""A PyPSA network's committable generators, with the rules that `optimize` gives them."""

from typing import Any

import numpy as np

from .._types import Array, Indices, Mask
from ..grid.commitment import Commitment
from .frames import Elements
from .pypsa_limits import SHARE_ROUNDING, settled
from .pypsa_snapshot import Varying, release


def committable(units: Elements) -> Mask:
    """Which of these generators can be switched."""
    return units.flags("committable") & units.flags("active", True)


def must_rest(units: Elements) -> Mask:
    """The committable units that have no output to run at: their limits cross, as when `p_max_pu`
    is zero for maintenance, or leave out a `p_set` of zero."""
    least, most = (units.numbers(f"p_{end}_pu") for end in ("min", "max"))
    at_zero = (units.numbers("p_set") == 0) & ((least > 0) | (most < 0))
    return (
        committable(units)
        & (units.numbers("p_nom") > 0)
        & (at_zero | (least > most + SHARE_ROUNDING))
    )


def ramp_limits(table: Varying) -> tuple[Array, Array]:
    """The MW by which `p` may rise and fall while a unit runs; and rise at a start, and fall at a
    stop. Both are (2, snapshots, units), and infinite in a direction that states neither."""
    limits = []
    for names in (("up", "start_up"), ("down", "shut_down")):
        shares = settled(np.array([table.numbers(f"ramp_limit_{name}") for name in names]))
        limited = ~np.isnan(shares).all(axis=0) & table.flags("active", True)
        for name, share in zip(names, shares, strict=True):
            table.refuse(limited & (share < 0), f"ramp_limit_{name} is negative")
        with np.errstate(invalid="ignore"):
            most = np.where(np.isnan(shares), 1.0, shares) * settled(table.numbers("p_nom"))
        limits.append(np.where(limited & ~np.isnan(most), most, np.inf))
    running, switching = np.swapaxes(limits, 0, 1)
    return running, switching


def switching_limits(table: Varying) -> tuple[Array, Array]:
    """As in `Commitment`: the most that `p` may rise and fall at a start, and at a stop.

    `optimize` has one linear row for each direction, so a unit's fall is limited at a start too,
    and its rise at a stop, by the difference of the two limits.
    """
    running, switching = ramp_limits(table)
    rest = np.where(np.isinf(running), np.inf, running - np.nan_to_num(switching))
    return np.array([switching[0], rest[1]]), np.array([rest[0], switching[1]])


def in_grid_terms(limits: Array, sign: Array) -> Array:
    """Limits on the rise and the fall of `p`, as limits on the MW that the grid gets."""
    return np.abs(sign) * np.where(sign > 0, limits, limits[::-1])


def read_commitment(network: Any, units: Varying, start: int) -> Commitment | None:
    """The rules from the snapshot at the position `start`, or None if no unit is committable."""
    one = units.at(0)
    if not (marked := committable(one)).any():
        return None
    one.refuse(marked & np.isinf(one.numbers("p_nom")), "a committable unit needs a finite p_nom")
    one.refuse(
        marked & (one.numbers("p_nom_mod", 0) > 0), "p_nom_mod is not supported if committable"
    )
    names = ("start_up_cost", "shut_down_cost")
    costs = np.array([units.finite(name, marked) for name in names])
    for name, cost in zip(names, costs, strict=True):
        units.refuse(marked & (cost < 0), f"{name} is negative")
    times = np.array([_count(one, f"min_{way}_time", marked) for way in ("up", "down")])
    before, spells = _history(network, one, start, marked)
    starting, stopping = (
        in_grid_terms(each, one.numbers("sign")) for each in switching_limits(units)
    )
    given = np.select([must_rest(units), np.abs(units.numbers("p_set")) > 0], [0.0, 1.0], np.nan)
    return Commitment(
        rows=np.arange(len(one)),
        before=before,
        least_times=times.clip(min=1),
        held=np.where(spells > 0, times - spells, 0).clip(min=0),
        costs=costs,
        start_ramps=starting,
        stop_ramps=stopping,
        given=given,
    ).only(marked)


def _count(units: Varying, name: str, marked: Mask) -> Indices:
    values = units.finite(name, marked) * marked
    units.refuse((values < 0) | (values % 1 != 0), f"{name} must be a whole number of snapshots")
    return values.clip(max=1e9).astype(np.intp)


def _history(network: Any, units: Varying, start: int, marked: Mask) -> tuple[Mask, Indices]:
    """Whether each unit runs before `start`, and for how many snapshots it has run, and rested.

    Before PyPSA 1.4 the two times count apart, even if both are stated. A stored status comes last.
    """
    spells = np.array([_count(units, f"{way}_time_before", marked) for way in ("up", "down")])
    spells[0] *= (spells[1] == 0) | (release() < (1, 4))
    before, stored = spells[0] > 0, network.components["Generator"].dynamic["status"]
    for status in stored.reindex(columns=units.frame.index).to_numpy(dtype=float)[:start]:
        known = ~np.isnan(status)
        before = np.where(known, status > 0.5, before)
        spells = np.where(known, (spells + 1) * np.array([before, ~before]), spells)
    return before, spells
