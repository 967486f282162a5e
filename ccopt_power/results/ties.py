"""A schedule's storage and sums, and the check of its ties on the figures that it reports."""

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..grid.grid import Grid
from ..grid.horizon import Horizon
from ..notes import Note
from ..records import Table
from ..registry import METHODS
from ..settings import Settings
from ..tolerances import TIE_TOLERANCE
from .dispatch import Dispatch
from .tables import as_table


def storage_costs(horizon: Horizon, flows: Array) -> Array:
    """Each period's cost of storage per hour, from its charge, discharge, spill and energy."""
    storage, (charge, discharge, *_) = horizon.storage, flows
    squares = storage.square_cost * np.array([discharge, discharge - charge]) ** 2
    return (storage.costs * flows).sum(axis=(0, 2)) + squares.sum(axis=(0, 2))


def storage_table(horizon: Horizon, flows: Array, period: int) -> Table:
    """One row for each storage unit."""
    charge, discharge, spill, energy = flows[:, period]
    charge, discharge = charge - discharge.clip(max=0), discharge.clip(min=0) + 0.0
    if not len(charge):
        return {}
    return as_table(
        name=horizon.storage.names,
        bus=horizon.storage.buses,
        p_mw=discharge - charge,
        energy_mwh=energy,
        charge_mw=charge,
        discharge_mw=discharge,
        spill_mw=spill,
        participation=0.0 * spill,
    )


def sum_values(horizon: Horizon, expected: Array, flows: Array) -> Array:
    """Each sum, given the expected output in each row of the grids: (T, rows)."""
    return np.array(
        [np.sum(s.outputs * expected) + s.stored @ flows[3, -1] + s.constant for s in horizon.sums]
    )


def sum_table(horizon: Horizon, expected: Array, flows: Array, prices: Array) -> Table:
    """One row for each sum."""
    if not horizon.sums:
        return {}
    return as_table(
        name=[each.name for each in horizon.sums],
        value=sum_values(horizon, expected, flows),
        lower=np.array([each.lower for each in horizon.sums], dtype=float),
        upper=np.array([each.upper for each in horizon.sums], dtype=float),
        price=prices + 0.0,
    )


def by_row(dispatch: Dispatch, grid: Grid) -> Array:
    """The output and the upward and downward reserve that are reported; zero for a plant."""
    values = np.zeros((3, len(grid.running)))
    columns = ("p_mw", "reserve_up_mw", "reserve_down_mw")
    values[:, : grid.own] = np.array([dispatch.generators[name] for name in columns], dtype=float)
    if dispatch.dc_lines:
        values[0, len(grid.case.gen) :] = grid.dc_lines.legs(np.array(dispatch.dc_lines["sent_mw"]))
    return values


def broken_tie(
    horizon: Horizon,
    grid: Grid,
    periods: Sequence[Dispatch],
    flows: Array,
    sums: Table,
    *,
    ranges: bool,
) -> str | None:
    """A tie that does not hold, in words. Ramps count from the reserve `ranges`, or the outputs."""
    storage, hours, (charge, discharge, spill, energy) = horizon.storage, horizon.hours, flows
    before = np.roll(energy, 1, axis=0) * storage.retained
    before[0] = np.where(storage.cyclic, before[0], storage.initial)
    fed = discharge - charge  # all that a unit is told
    gain = -np.where(fed > 0, fed / storage.efficiency_out, fed * storage.efficiency_in)
    missed = np.abs(before + hours[:, None] * (gain + storage.inflow - spill) - energy)
    for period, unit in np.argwhere(missed > TIE_TOLERANCE):
        return f"the energy of storage {storage.names[unit]} in the period {horizon.times[period]}"

    if (ramps := horizon.ramps) is not None:
        output, up, down = np.stack([by_row(period, grid) for period in periods], axis=1)
        high, low = (output + up, output - down) if ranges else (output, output)
        # Not `Ramps.room`: that chose which limits the QP left out, and this checks the choice.
        rise = high - np.vstack([ramps.initial, low[:-1]]) - ramps.up
        fall = np.vstack([ramps.initial, high[:-1]]) - low - ramps.down
        for period, row in np.argwhere(np.fmax(rise, fall) > TIE_TOLERANCE):
            return f"the ramp of {grid.label(row)} into the period {horizon.times[period]}"

    return broken_sum(horizon, sums.get("value", []))


def broken_sum(horizon: Horizon, values: Sequence[float]) -> str | None:
    """A sum whose value is outside its limits, in words."""
    for each, value in zip(horizon.sums, values, strict=True):
        slack = TIE_TOLERANCE * np.abs(each.outputs).max(axis=1).sum() + 1e-8 * abs(value)
        if not each.lower - slack <= value <= each.upper + slack:
            return f"the sum {each.name}"
    return None


def tie_notes(horizon: Horizon, settings: Settings) -> tuple[Note, ...]:
    """How each kind of tie was kept."""
    texts = {}
    if horizon.storage.names:
        texts["storage"] = "follows its schedule, and does not balance"
    if horizon.ramps is not None:
        texts["ramp_limits"] = (
            "hold from anywhere in one period's reserve range to anywhere in the next's, and a "
            "unit that is called beyond its range counts as failed"
            if METHODS[settings.method].function
            else "hold between the outputs at zero error only, so no probability covers them"
        )
    if horizon.sums:
        texts["sums"] = "hold for the expected outputs"
    return tuple(Note(topic=topic, text=text) for topic, text in texts.items())
