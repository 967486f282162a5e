"""Which units balance the errors, and clean participation factors for a finished policy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .. import columns as col
from .._types import Array, Mask
from ..choices import require_choice
from ..errors.flow_moments import FlowMoments
from ..errors.model import ErrorModel
from ..exceptions import InputError
from ..grid.grid import Grid
from ..grid.plants import follows_weather
from ..tolerances import TOLERANCE
from .policy import Policy

_LEAST_ROOM = 1e-9  # MW; units at their limits fill a gap only where no others can


def fixed_shares(
    grid: Grid,
    errors: ErrorModel | None,
    balancing: Sequence[int] | None,
    participation: ArrayLike | None,
    *,
    any_unit: bool = False,
) -> Array:
    """Each flexible unit's given participation factor, or NaN where it is to be chosen.

    A plant that follows the weather has none unless it is named, or `any_unit` may.
    """
    if balancing is not None and participation is not None:
        raise InputError("give either the balancing units or their participation, not both")
    able, count = _able(grid, errors), grid.own
    usual = able & ~np.isin(grid.units, np.flatnonzero(follows_weather(grid.case)))
    if any_unit or (errors is None and not usual.any()):
        usual = able
    if balancing is None and (participation is None or str(participation) == "capacity"):
        fault = (
            "only plants that follow the weather can move there. They give no reserve unless "
            "balancing (--balancing) names them"
        )
        _require_each_area(grid, errors, able := usual, fault)
    if isinstance(participation, str):
        require_choice("participation", participation, ("apf", "capacity"))
        weights = np.zeros(count)
        name = "APF" if participation == "apf" else "PMAX"
        column = grid.case.gen[:, getattr(col, name)]
        weights[grid.units[able]] = column[grid.units[able]].clip(min=0)
        if not weights.any() or not np.isfinite(weights).all():
            raise InputError(
                f"{grid.case.name}: participation {participation} needs a column {name} that is "
                "finite and not all zero"
            )
        participation = weights
    if participation is not None:
        try:
            weights = np.array(participation, dtype=float)
        except (TypeError, ValueError):
            raise InputError("participation must be a list of numbers") from None
        if weights.shape != (count,):
            raise InputError(f"participation has {weights.size} values for {count} generators")
        if not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
            raise InputError("participation factors must be zero or positive, and not all zero")
        _require_able(grid, able, np.flatnonzero(weights))
        weights = np.pad(weights, (0, len(grid.running) - count))[grid.units]
        _require_each_area(grid, errors, weights > 0, "no participation factor there is above zero")
        return normalised(grid, weights)
    if balancing is not None:
        unknown = [number for number in balancing if number not in range(1, count + 1)]
        if unknown or not len(balancing):
            fault = f"there is no generator {unknown[0]!r}" if unknown else "the list is empty"
            raise InputError(f"balancing units: {fault}; they are numbered 1 to {count}")
        rows = np.array(list(balancing), dtype=np.intp) - 1
        _require_able(grid, able, rows)
        able = np.isin(grid.units, rows)
        _require_each_area(grid, errors, able, "none of the balancing units is there")
    return np.where(able, np.nan, 0.0)


def _able(grid: Grid, errors: ErrorModel | None) -> Mask:
    """The flexible generators in the islands that have errors, or else in that with most load."""
    island, own = grid.unit_island, grid.units < grid.own
    if errors is None:
        return own & (island == island[own][grid.island_load[island[own]].argmax()])
    able = own & np.isin(island, errors.areas)
    remedy = "A DC line or a forecast plant does not balance; give errors for other islands only"
    _require_each_area(grid, errors, able, f"no generator can move there. {remedy}")
    return able


def _require_each_area(grid: Grid, errors: ErrorModel | None, units: Mask, fault: str) -> None:
    """Raise unless every island with errors has one of these units."""
    served = grid.network.island[grid.sites[units]]
    for row in () if errors is None else errors.buses[~np.isin(errors.island, served)]:
        bus = grid.case.bus[row, col.BUS_I]
        raise InputError(f"{grid.case.name}: the island of bus {bus:.0f} has errors, but {fault}")


def _require_able(grid: Grid, able: Mask, rows: np.ndarray) -> None:
    # A plant that follows the weather is named for every period, those without wind or sun too.
    resting = np.setdiff1d(np.flatnonzero(follows_weather(grid.case)), grid.units)
    unable = np.setdiff1d(rows, np.r_[grid.units[able], resting])
    if len(unable):
        raise InputError(
            f"{grid.case.locate('gen', int(unable[0]))}: this generator cannot balance the errors; "
            "it is out of service, has PMIN = PMAX, or lies in an island without errors"
        )


def normalised(grid: Grid, weights: Array) -> Array:
    """Weights scaled to sum to one in each island that has any; the last axis is the units'."""
    sums = weights @ grid.members.T @ grid.members
    return weights / np.where(sums == 0, 1.0, sums)


def even_shares(grid: Grid, shares: Array) -> Array:
    """The same factor for every unit that is free to have one: (1, units)."""
    return normalised(grid, np.nan_to_num(shares[None], nan=1.0))


def shares_by_room(grid: Grid, output: Array, shares: Array) -> Array:
    """Factors for a dispatch that chose none: in proportion to each unit's room both ways."""
    free, most = np.isnan(shares), grid.scales[0] + 1.0
    room = np.minimum(np.minimum(grid.most - output, output - grid.least), most) * free
    cramped = room @ grid.members.T @ grid.members < TOLERANCE
    room = np.where(cramped, np.minimum(grid.most - grid.least, most), room)
    return normalised(grid, np.where(free, room, shares)[None])


def polished(moments: FlowMoments, policy: Policy, shares: Array, centre: Array | None) -> Policy:
    """The policy without a QP solver's rounding: exact balance and sums of factors.

    At each area's Ω = `centre`, if given, the units are also put exactly within their limits.
    """
    grid, share = moments.grid, policy.share * (np.abs(policy.share) > 1e-9)
    policy = replace(policy, share=normalised(grid, np.where(np.isnan(shares), share, shares)))
    output = policy.output if centre is None else policy.at(centre[moments.unit_area])
    offset = output - policy.output
    if centre is not None:
        snap = 1e-9 * (1 + np.abs(output))
        output = np.where(output > grid.most - snap, grid.most, output)
        output = np.where(output < grid.least + snap, grid.least, output)
    demand = grid.island_load[grid.islands] + grid.balance @ offset
    return replace(policy, output=rebalanced(grid, output, demand) - offset)


def rebalanced(grid: Grid, output: Array, demand: Array) -> Array:
    """Outputs that meet each island's demand. The units between their limits fill the gap."""
    room = np.minimum(np.minimum(grid.most - output, output - grid.least), 1e6).clip(min=0)
    if grid.is_line.any():  # they tie the islands' gaps together
        root = np.sqrt(room + _LEAST_ROOM)
        gap = demand - grid.balance @ output
        return output + root * np.linalg.lstsq(grid.balance * root, gap)[0]
    # If none has room, all take a part, but hardly a unit whose rounding would be real money.
    room += (grid.balance.T @ (grid.balance @ room) == 0) / (1 + grid.costs.linear**2)
    lack = grid.balance.T @ (demand - grid.balance @ output)
    return output + lack * (room / (grid.balance.T @ (grid.balance @ room)))
