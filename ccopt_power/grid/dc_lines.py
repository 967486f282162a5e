"""DC lines whose flow is a decision, under MATPOWER's rules for their limits."""

from typing import NamedTuple

import numpy as np

from .. import columns as col
from .._types import Array, Indices, Mask
from ..exceptions import InputError
from .case import Case, in_service
from .costs import Costs
from .network import Network, backward_gain

_WASTED = 2e-5  # MW that rounding may lose, well within the tolerance of a limit


class DCLines(NamedTuple):
    """Each *leg* takes the MW sent at its line's first bus, and gives `gain` times that, less
    LOSS0, at its second. There are none unless the case's DC lines are optimised.

    Every line has a first leg, and then every line a second. That runs only for a lossy line that
    works both ways, and takes the negative flows, whose gain differs.
    """

    start: Indices
    end: Indices
    gain: Array
    running: np.ndarray
    least: Array
    most: Array

    @classmethod
    def of(cls, case: Case, network: Network) -> "DCLines":
        """Two legs for each row of the case's table."""
        running = in_service(case, "dcline")
        if not case.optimise_dc_lines:
            _require_free(case, np.flatnonzero(running))
            running = running[:0]
        table = np.where(running[:, None], case.dcline[: len(running)], 0.0)
        start, end = network.positions(table[:, [col.DC_F_BUS, col.DC_T_BUS]].T).clip(min=0)
        stated, gain = table[:, [col.DC_PMIN, col.DC_PMAX]].T, 1 - table[:, col.DC_LOSS1]
        # A negative limit is on the flow at the second bus, where the power then enters.
        back, arriving = backward_gain(gain), stated + table[:, col.DC_LOSS0]
        sent = arriving / np.where(gain > 0, np.where(arriving < 0, back, gain), np.nan)
        least, most = np.where(stated < 0, sent, stated)
        for row in np.flatnonzero(~(least <= most) | (least == np.inf) | (most == -np.inf)):
            place, (low, high) = case.locate("dcline", int(row)), stated[:, row]
            raise InputError(f"{place}: no flow lies between PMIN {low:g} and PMAX {high:g}")
        both = (least < 0) & (most > 0) & (back != gain)
        return cls(
            np.tile(start, 2),
            np.tile(end, 2),
            np.r_[np.where((least < 0) & ~both, back, gain), back],
            np.r_[running, both],
            np.r_[np.where(both, 0.0, least), np.where(both, least, 0.0)],
            np.r_[most, np.zeros(len(most))],
        )

    @property
    def two_way(self) -> Mask:
        """The lines whose second leg runs."""
        return self.running.reshape(2, -1)[1]

    def legs(self, sent: Array) -> Array:
        """Each line's signed flow as those of its legs, in their order."""
        backwards = np.where(self.two_way, sent.clip(max=0), 0.0)
        return np.r_[sent - backwards, backwards]

    def wasting(self, legs: Array) -> Mask:
        """The lines that lose power by using both their legs, whose flows are (2, lines)."""
        forwards, backwards = self.gain.reshape(2, -1)
        return np.minimum(legs[0], -legs[1]) * (backwards - forwards) > _WASTED


def _require_free(case: Case, rows: Indices) -> None:
    """Refuse to hold a line that has a cost."""
    if case.dclinecost is None:
        return
    for row in rows:
        costs = Costs.of(case, np.array([len(case.gen) + row]))
        if np.r_[costs.square, costs.linear, costs.constant, costs.jump].any():
            raise InputError(
                f"{case.locate('dclinecost', row)}: a DC line's cost applies only if its flow is "
                "optimised; set optimise_dc_lines (--optimise-dc-lines), or remove dclinecost"
            )
