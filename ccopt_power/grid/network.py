"""What a model of the network must give: the one seam between its physics and everything else."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from .. import columns as col
from .._types import Array, Indices, Mask, Matrix
from ..exceptions import InputError
from .case import Case, in_service


class Equations(NamedTuple):
    """system @ v = entry @ outputs  has one solution v, and  meter @ v  are the flows."""

    system: Matrix
    entry: Matrix
    meter: Matrix


class Network(ABC):
    """A case's buses, branches and islands, in the rows of its tables. Powers are in MW.

    The branches carry  shifted + Φ @ injection,  where Φ holds the *shift factors*. Each island's
    reference bus absorbs any imbalance. No result depends on which bus that is, because every
    scenario balances.
    """

    shifted: Array
    """The flows without any injection, which phase shifters drive."""
    lower: Array
    """The least flow of each branch, by its rating and its angle limit."""
    upper: Array
    """The greatest."""

    def __init__(self, case: Case, name: str, carries: Mask, ties: Mask) -> None:
        self.case, self.name = case, name
        self.carries = carries
        """Branches that carry power. For any other, the "flow" only tracks its angle limit."""
        self.ties = ties
        """Those of them that have no impedance."""
        self._order = np.argsort(case.bus[:, col.BUS_I])
        self.live = in_service(case, "bus")
        # An open branch may name no bus. It carries nothing, so any bus will do.
        self.start, self.end = self.positions(case.branch[:, [col.F_BUS, col.T_BUS]].T).clip(min=0)
        links = np.ones(carries.sum()), (self.start[carries], self.end[carries])
        graph = sp.csr_matrix(links, shape=(len(case.bus), len(case.bus)))
        self.island: Indices = connected_components(graph, directed=False)[1].astype(np.intp)
        self.demand = self._demand()
        """Load, shunt conductance and DC lines at each bus."""
        self.rating = np.where(case.branch[:, col.RATE_A] == 0, np.inf, case.branch[:, col.RATE_A])

    @abstractmethod
    def flows(self, injection: Array) -> Array:
        """Φ @ injection, for one vector or a column for each scenario."""

    @abstractmethod
    def shift_factors(self, lines: Indices) -> Array:
        """The rows of Φ for a few branches: (len(lines), buses)."""

    @abstractmethod
    def priced(self, prices: Array) -> Array:
        """prices @ Φ: (len(prices), buses)."""

    @abstractmethod
    def equations(self, lines: Indices, injection: Matrix) -> Equations:
        """The network as a block of a QP: for the flows on these branches, which ascend, under
        `injection` @ outputs."""

    @abstractmethod
    def prefers_equations(self, lines: int, units: int, copies: int) -> bool:
        """Whether a QP is quicker with so many copies of `equations` than with shift factors."""

    @abstractmethod
    def flow_variances(self, variances: Array) -> tuple[Array, Array] | None:
        """Φ² @ variances and a bound on its rounding; or None if there is no quick way to it."""

    @abstractmethod
    def responses(self, lines: Indices, shifted: Indices) -> tuple[Array, Array]:
        """For outages: the rows of Φ for a few branches, and how a phase shift on each of `shifted`
        moves them. Each column of the second is in a unit of its own."""

    def positions(self, numbers: ArrayLike) -> Indices:
        """The rows of these bus numbers in the bus table; −1 for an unknown one."""
        known = self.case.bus[:, col.BUS_I]
        wanted = np.asarray(numbers, dtype=float)
        rows = self._order[np.searchsorted(known[self._order], wanted).clip(max=len(known) - 1)]
        return np.where(known[rows] == wanted, rows, -1)

    def _demand(self) -> Array:
        case = self.case
        demand = np.where(self.live[:, None], case.bus[:, [col.PD, col.GS]], 0.0).sum(axis=1)
        links = case.dcline[in_service(case, "dcline")]
        links[:, col.DC_PF] *= not case.optimise_dc_lines  # then only their fixed loss is demand
        for row in np.flatnonzero((links[:, col.DC_PF] < 0) & (links[:, col.DC_LOSS1] >= 1)):
            place = case.locate("dcline", np.flatnonzero(in_service(case, "dcline"))[row])
            raise InputError(
                f"{place}: it is to run backwards, but loses all that it is sent; give it a LOSS1 "
                "below 1, or an efficiency above 0"
            )
        start, end = (self.positions(links[:, side]) for side in (col.DC_F_BUS, col.DC_T_BUS))
        np.add.at(demand, start, links[:, col.DC_PF])
        np.add.at(demand, end, -delivered(links))
        return demand


def backward_gain(gain: Array) -> Array:
    """The MW that a DC line's second bus gives for each MW that reaches its first.

    Losses go with the size of the flow, so a line that loses forwards loses as much backwards.
    """
    return np.divide(1.0, gain, out=np.array(gain, dtype=float), where=(gain > 0) & (gain < 1))


def delivered(dcline: Array) -> Array:
    """The MW that these DC lines give their second bus: negative if they run backwards."""
    sent, gain = dcline[:, col.DC_PF], 1 - dcline[:, col.DC_LOSS1]
    return np.where(sent < 0, backward_gain(gain), gain) * sent - dcline[:, col.DC_LOSS0]
