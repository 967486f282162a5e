"""Which units balance the errors, and clean participation factors for a finished policy."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import columns as col
from .._types import Array, Mask
from ..error_model import ErrorModel
from ..exceptions import InputError
from ..grid import Grid
from ..settings import require_choice
from .exposure import Policy


def fixed_shares(
    grid: Grid,
    errors: ErrorModel | None,
    balancing: Sequence[int] | None,
    participation: ArrayLike | None,
) -> Array:
    """Each flexible unit's given participation factor, or NaN where it is to be chosen."""
    if balancing is not None and participation is not None:
        raise InputError("give either the balancing units or their participation, not both")
    able = _able(grid, errors)
    count = len(grid.case.gen)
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
        return weights[grid.units] / weights.sum()
    if balancing is not None:
        unknown = [number for number in balancing if number not in range(1, count + 1)]
        if unknown or not len(balancing):
            fault = f"there is no generator {unknown[0]!r}" if unknown else "the list is empty"
            raise InputError(f"balancing units: {fault}; they are numbered 1 to {count}")
        rows = np.array(balancing, dtype=np.intp) - 1
        _require_able(grid, able, rows)
        able = np.isin(grid.units, rows)
    return np.where(able, np.nan, 0.0)


def _able(grid: Grid, errors: ErrorModel | None) -> Mask:
    """The flexible units in the island that has the errors, or else the most load."""
    island, case = grid.network.island, grid.case
    if errors is None:
        return island[grid.sites] == grid.islands[grid.island_load[grid.islands].argmax()]
    apart = island[errors.buses] != island[errors.buses[0]]
    if apart.any():
        first, other = case.bus[errors.buses[[0, apart.argmax()]], 0]
        raise InputError(
            f"{case.name}: buses {first:.0f} and {other:.0f} have errors but lie in different "
            "islands. One set of participation factors balances one island; solve each as a "
            "case of its own, or give errors for one island only"
        )
    able = island[grid.sites] == island[errors.buses[0]]
    if not able.any():
        raise InputError(f"{case.name}: no generator can move in the island that has the errors")
    return able


def _require_able(grid: Grid, able: Mask, rows: np.ndarray) -> None:
    unable = np.setdiff1d(rows, grid.units[able])
    if len(unable):
        raise InputError(
            f"{grid.case.locate('gen', int(unable[0]))}: this generator cannot balance the errors; "
            "it is out of service, has PMIN = PMAX, or lies in another island"
        )


def even_shares(shares: Array) -> Array:
    """The same factor for every unit that is free to have one."""
    free = np.isnan(shares)
    return np.where(free, 1 / max(free.sum(), 1), shares)


def shares_by_room(grid: Grid, output: Array, shares: Array) -> Array:
    """Factors for a dispatch that chose none: in proportion to each unit's room both ways."""
    free = np.isnan(shares)
    if not free.any():
        return shares
    scale = np.abs(grid.load).sum() + 1.0
    room = np.minimum(np.minimum(grid.most - output, output - grid.least), scale) * free
    if room.sum() < 1e-4:
        room = np.minimum(grid.most - grid.least, scale) * free
    return room / room.sum()


def polished(grid: Grid, policy: Policy, shares: Array, centre: float | None = 0.0) -> Policy:
    """The policy without a QP solver's rounding: exact balance and sum of factors.

    At Ω = `centre`, if given, the units are also put exactly within their limits.
    """
    share = np.where(np.isnan(shares), policy.share * (np.abs(policy.share) > 1e-9), shares)
    share = share / (share.sum() or 1.0)
    offset = share * (centre or 0.0)
    output = policy.output + offset
    if centre is not None:
        snap = 1e-9 * (1 + np.abs(output))
        output = np.where(output > grid.most - snap, grid.most, output)
        output = np.where(output < grid.least + snap, grid.least, output)
    lack = grid.balance.T @ (grid.island_load[grid.islands] - grid.balance @ (output - offset))
    room = np.minimum(np.minimum(grid.most - output, output - grid.least), 1e6).clip(min=1e-300)
    output += lack * (room / (grid.balance.T @ (grid.balance @ room)))
    return Policy(output - offset, share)
