"""DC lines whose flow is a decision, under MATPOWER's rules for their limits and losses."""

from typing import NamedTuple

import numpy as np

from .. import columns as col
from .._types import Array, Indices
from ..exceptions import InputError
from .case import Case, in_service
from .costs import Costs
from .network import Network


class DCLines(NamedTuple):
    """Each takes the MW sent at its first bus, and gives `gain` times that, less LOSS0, at its
    second. There are none unless the case's DC lines are optimised."""

    start: Indices
    end: Indices
    gain: Array
    running: np.ndarray
    least: Array
    most: Array

    @classmethod
    def of(cls, case: Case, network: Network) -> "DCLines":
        """One for each row of the case's table."""
        running = in_service(case, "dcline")
        if not case.optimise_dc_lines:
            _require_free(case, np.flatnonzero(running))
            running = running[:0]
        table = np.where(running[:, None], case.dcline[: len(running)], 0.0)
        start, end = network.positions(table[:, [col.DC_F_BUS, col.DC_T_BUS]].T).clip(min=0)
        stated, gain = table[:, [col.DC_PMIN, col.DC_PMAX]].T, 1 - table[:, col.DC_LOSS1]
        # A negative limit is on the flow at the second bus, where the power then enters.
        sent = (stated + table[:, col.DC_LOSS0]) / np.where(gain > 0, gain, np.nan)
        least, most = np.where(stated < 0, sent, stated)
        for row in np.flatnonzero(~(least <= most) | (least == np.inf) | (most == -np.inf)):
            place, (low, high) = case.locate("dcline", int(row)), stated[:, row]
            raise InputError(f"{place}: no flow lies between PMIN {low:g} and PMAX {high:g}")
        return cls(start, end, gain, running, least, most)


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
