"""What the readers of other tools' networks share: checked columns in, MATPOWER's rows out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import columns as col
from .._types import Array, Mask
from ..exceptions import InputError
from ..grid.network import delivered


@dataclass(frozen=True, eq=False)
class Elements:
    """A data frame with a row for each element of one kind. It is only ever read."""

    source: str
    kind: str
    frame: Any

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def names(self) -> list[str]:
        """Each element as its tool knows it: "line 7"."""
        return [f"{self.kind} {label}" for label in self.frame.index]

    def refuse(self, bad: ArrayLike, cause: str) -> None:
        """Raise for the first bad element, if there is one."""
        rows = np.flatnonzero(np.broadcast_to(bad, len(self)))
        if len(rows):
            others = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
            raise InputError(f"{self.source} ({self.names[rows[0]]}{others}): {cause}")

    def numbers(self, column: str, default: float = np.nan) -> Array:
        """A copy of a column, with `default` wherever it has no value."""
        if column not in self.frame:
            return np.full(len(self), default)
        try:
            values = np.array(self.frame[column].astype("Float64").fillna(np.nan), dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{self.source}: {self.kind}.{column} must hold numbers") from None
        return np.where(np.isnan(values), default, values)

    def finite(self, column: str, needed: ArrayLike = True) -> Array:
        """A column that must have a finite value where it is `needed`; zero in any other gap."""
        values = self.numbers(column)
        self.refuse(~np.isfinite(values) & np.asarray(needed), f"{column} is missing or infinite")
        return np.where(np.isfinite(values), values, 0.0)

    def flags(self, column: str, default: bool = False) -> Mask:
        """A column of truth values."""
        return self.numbers(column, float(default)) != 0

    def positions(self, column: str, buses: "Elements") -> Any:
        """The rows in `buses` of the buses that a column names."""
        rows = buses.frame.index.get_indexer(self.frame[column])
        self.refuse(rows < 0, f"its {column} is not a bus of the network")
        return rows


def gen_rows(bus: ArrayLike, running: Mask, output: Array, low: Array, high: Array) -> Array:
    """A generator table with the columns of the DC model, and no limit on reactive power."""
    gen = np.zeros((len(running), col.APF + 1))
    gen[:, [col.QMAX, col.QMIN, col.VG, col.MBASE]] = 1e9, -1e9, 1.0, 100.0
    gen[:, col.GEN_BUS], gen[:, col.GEN_STATUS], gen[:, col.PG] = bus, running, output
    gen[:, col.PMIN], gen[:, col.PMAX] = low, high
    return gen + 0.0


def dcline_rows(
    ends: ArrayLike, running: ArrayLike, low: Array, high: Array, gain: Array, loss: ArrayLike = 0.0
) -> Array:
    """DC lines that send from `low` to `high` MW, and deliver `gain` times that less `loss`.

    Backwards, the first bus gets `gain` times what the second gives after that `loss`.
    """
    dcline = np.zeros((len(low), col.DC_LOSS1 + 1))
    dcline[:, [col.DC_F_BUS, col.DC_T_BUS]], dcline[:, col.DC_STATUS] = np.transpose(ends), running
    dcline[:, col.DC_LOSS0], dcline[:, col.DC_LOSS1] = loss, 1 - gain
    for column, limit in ((col.DC_PMIN, low), (col.DC_PMAX, high)):
        dcline[:, col.DC_PF] = limit.clip(max=0)  # a negative limit is stated at the second bus
        dcline[:, column] = np.where(limit < 0, delivered(dcline), limit)
    dcline[:, col.DC_PF] = np.clip(0.0, low, high)
    dcline[:, col.DC_PT] = delivered(dcline)
    return dcline


def polynomial(square: float, linear: float, constant: float) -> list[float]:
    """A row of gencost."""
    return [col.POLYNOMIAL, 0, 0, 3, square, linear, constant]


def piecewise(output: Array, slopes: Array, first_cost: float) -> list[float]:
    """A row of gencost, from breakpoints in MW and the slope between each pair."""
    cost = np.cumsum(np.r_[first_cost, np.diff(output) * slopes])
    return [col.PW_LINEAR, 0, 0, len(output), *np.column_stack([output, cost]).ravel()]


def padded(rows: Sequence[Sequence[float]]) -> Array:
    """Rows of gencost as one table."""
    table = np.zeros((len(rows), max(map(len, rows), default=0)))
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table + 0.0
