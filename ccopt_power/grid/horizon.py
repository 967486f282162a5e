"""Consecutive periods of one grid, and what ties them together. T counts the periods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array, Mask
from ..exceptions import InputError
from ..notes import Note
from .case import Case
from .commitment import Commitment
from .grid import Grid

_LEAST_WEIGHT = 1e-5  # of the mean: enough to break ties, and too little to change the cost


@dataclass(frozen=True, eq=False, kw_only=True)
class Ramps:
    """The most MW by which each generator may rise or fall into each period: (T, generators).

    Infinite for no limit. Columns for the MW that DC lines send may follow.
    """

    up: Array
    down: Array
    initial: Array
    """Each one's output before the first period; NaN where that is free."""

    def room(self, bands: Array) -> Array:
        """The MW by which each limit is kept, as (T, up and down, generators).

        `bands` has the lowest and the highest outputs in that shape.
        """
        low, high = bands.transpose(1, 0, 2)
        rise = high - np.vstack([self.initial, low[:-1]])
        fall = np.vstack([self.initial, high[:-1]]) - low
        room = np.stack([self.up - rise, self.down - fall], axis=1)
        return np.where(np.isnan(room), np.inf, room)


@dataclass(frozen=True, eq=False, kw_only=True)
class Storage:
    """Arrays are (T, units), or (units,) where marked. In each period of h hours,

    energy = retained · the energy before + h · (efficiency_in · charge − discharge / efficiency_out
    + inflow − spill),  and the grid gets  discharge − charge. A unit does only one of the two.
    """

    names: tuple[str, ...]
    buses: tuple[int, ...]
    """Bus numbers."""
    charge: Array
    """Its least and most MW: (2, T, units). The same for `discharge`, and for `energy` in MWh.

    A unit without losses may instead charge by a negative discharge.
    """
    discharge: Array
    energy: Array
    net: Array
    """The least and most of discharge − charge, or infinite: (2, T, units)."""
    efficiency_in: Array
    efficiency_out: Array
    retained: Array
    """The share of the energy that is left after the period's standing loss."""
    inflow: Array
    """In MW. At most this much may be spilt."""
    initial: Array
    """(units,): the MWh that the first period starts with, after any standing loss."""
    cyclic: Mask
    """(units,): whether the energy before the first period is instead that after the last."""
    costs: Array
    """Per hour, of one MW of charge, discharge and spill, and of one MWh held: (4, T, units)."""
    square_cost: Array
    """Per hour, of the square of the discharge, and of discharge − charge: (2, T, units)."""

    @classmethod
    def none(cls, periods: int) -> "Storage":
        """No storage."""
        empty, pair = np.zeros((periods, 0)), np.zeros((2, periods, 0))
        return cls(
            names=(),
            buses=(),
            charge=pair,
            discharge=pair,
            energy=pair,
            net=pair,
            efficiency_in=empty,
            efficiency_out=empty,
            retained=empty,
            inflow=empty,
            initial=np.zeros(0),
            cyclic=np.zeros(0, dtype=bool),
            costs=np.zeros((4, periods, 0)),
            square_cost=pair,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class HorizonSum:
    """lower ≤ Σ outputs · each generator's expected MW + Σ stored · the final MWh + constant
    ≤ upper."""

    name: str
    outputs: Array
    """(T, generators)."""
    stored: Array
    """(storage units,)."""
    lower: float
    upper: float
    constant: float = 0.0

    @property
    def size(self) -> float:
        """Its largest weight."""
        return float(np.abs(np.r_[self.outputs.ravel(), self.stored]).max()) or 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Horizon:
    """The periods. Their cases have the same rows, and differ in loads, limits and costs."""

    times: tuple[str, ...]
    """A label for each period."""
    cases: tuple[Case, ...]
    hours: Array
    """Each period's length for storage."""
    weights: Array
    """The hours for which each period's cost counts. They may be zero."""
    storage: Storage
    ramps: Ramps | None = None
    sums: tuple[HorizonSum, ...] = ()
    commitment: Commitment | None = None
    notes: tuple[Note, ...] = ()

    @property
    def tied(self) -> bool:
        """Whether anything ties the periods together."""
        return bool(self.storage.names or self.sums or self.ramps or self.commitment)

    @property
    def emphasis(self) -> Array:
        """The weights to optimise with: a period that does not count is still run cheaply."""
        return np.maximum(self.weights, _LEAST_WEIGHT * (self.weights.mean() or 1.0))

    def on(self, grids: Sequence[Grid]) -> "Horizon":
        """With a column for each row of the periods' grids, and without ramps that cannot bind or
        units that a forecast has replaced."""
        own, plants, rows = grids[0].own, len(grids[0].plants), len(grids[0].running)

        def widened(values: Array, filler: float) -> Array:
            wide = np.full((*values.shape[:-1], rows), filler)
            wide[..., np.r_[:own, own + plants : rows][: values.shape[-1]]] = values
            return wide

        sums = tuple(replace(each, outputs=widened(each.outputs, 0.0)) for each in self.sums)
        rules = self.commitment and self.commitment.only(grids[0].running[self.commitment.rows])
        wide = replace(self, sums=sums, commitment=rules if rules and len(rules.rows) else None)
        if self.ramps is None:
            return wide
        limits = widened(np.array([self.ramps.up, self.ramps.down]), np.inf)
        self._require_one_way(grids, limits)
        ramps = Ramps(up=limits[0], down=limits[1], initial=widened(self.ramps.initial, np.nan))
        wide = replace(wide, ramps=ramps)
        return wide if wide.commitment else wide._without_slack_ramps(grids)

    def under(self, status: Array, grids: Sequence[Grid]) -> "Horizon":
        """With the commitment decided. The `grids` have the units off where the `status` is 0."""
        rules, ramps = self.commitment, self.ramps
        assert rules is not None
        if ramps is None:
            return replace(self, commitment=None)
        limits = np.array([ramps.up, ramps.down])
        limits[..., rules.rows] = rules.ramps_under(status, limits[..., rules.rows])
        ramps = replace(ramps, up=limits[0], down=limits[1])
        return replace(self, ramps=ramps, commitment=None)._without_slack_ramps(grids)

    def _without_slack_ramps(self, grids: Sequence[Grid]) -> "Horizon":
        assert self.ramps is not None
        low, high = np.array([[grid.fixed_output for grid in grids]] * 2)
        for least, most, grid in zip(low, high, grids, strict=True):
            least[grid.units], most[grid.units] = grid.least, grid.most
        initial, limits = self.ramps.initial, np.array([self.ramps.up, self.ramps.down])
        widest = high - np.vstack([initial, low[:-1]]), np.vstack([initial, high[:-1]]) - low
        up, down = limits = np.where((limits < widest) & grids[0].in_service, limits, np.inf)
        ramps = replace(self.ramps, up=up, down=down) if np.isfinite(limits).any() else None
        return replace(self, ramps=ramps)

    @staticmethod
    def _require_one_way(grids: Sequence[Grid], limits: Array) -> None:
        """A ramp limit is on one row, so it cannot bind on a line that has two legs."""
        lines = grids[0].dc_lines
        two_way = np.any([grid.dc_lines.two_way for grid in grids], axis=0)
        least, most = (
            np.array([getattr(grid.dc_lines, end).reshape(2, -1).sum(axis=0) for grid in grids])
            for end in ("least", "most")
        )
        rows = len(grids[0].case.gen) + np.arange(len(lines.two_way))
        tight = limits[..., rows].min(axis=(0, 1)) < most.max(axis=0) - least.min(axis=0)
        for row in rows[two_way & tight]:
            raise InputError(
                f"{grids[0].label(row)} has losses, runs both ways and has a ramp limit, which is "
                "not supported together. State it as two links that each run one way, or remove "
                "its ramp limit"
            )
        limits[..., rows[two_way]] = np.inf
