"""The DC model of a case: flows as a linear function of injections, and their limits, in MW."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from .. import columns as col
from .._types import Array, Indices, Mask, Matrix
from ..exceptions import InputError
from .case import Case, in_service

_TIE_REACTANCE = 1e-11  # per unit; only decides how a loop of zero-reactance branches shares flow


class Network:
    """One sparse factorisation of the grid. Arrays keep the rows of the case's tables.

    Each island's reference bus absorbs any imbalance. No result depends on which bus that is,
    because every scenario balances.
    """

    def __init__(self, case: Case, dc_model: str = "matpower") -> None:
        self.case, self.dc_model = case, dc_model
        bus, branch = case.bus, case.branch
        self._order = np.argsort(bus[:, col.BUS_I])
        self.live, closed = in_service(case, "bus"), in_service(case, "branch")
        # An open branch may name no bus. It has no susceptance, so any bus will do.
        start, end = self.positions(branch[:, [col.F_BUS, col.T_BUS]].T).clip(min=0)
        susceptance, shift, tie = branch_model(case, dc_model)
        self.carries: Mask = (susceptance != 0) | tie
        """Branches that carry power. For any other, the "flow" only tracks its angle limit."""

        links = (np.ones(self.carries.sum()), (start[self.carries], end[self.carries]))
        graph = sp.csr_matrix(links, shape=(len(bus), len(bus)))
        self.start, self.end = start, end
        self.island: Indices = connected_components(graph, directed=False)[1].astype(np.intp)
        self.demand = self._demand()
        """Load, shunt conductance and DC lines at each bus."""

        watched = closed & (self.island[start] == self.island[end])
        gauge = np.where(self.carries, susceptance, case.base_mva * watched)
        rows = np.tile(np.arange(len(branch)), 2)
        signs = np.repeat([1.0, -1.0], len(branch))
        incidence = sp.csr_array((signs, (rows, np.r_[start, end])), shape=(len(branch), len(bus)))
        self._factorise(incidence, susceptance, gauge, shift, tie)
        self.rating = np.where(branch[:, col.RATE_A] == 0, np.inf, branch[:, col.RATE_A])
        self.lower, self.upper = self._limits(gauge, shift, tie)

    def positions(self, numbers: ArrayLike) -> Indices:
        """The rows of these bus numbers in the bus table; −1 for an unknown one."""
        known = self.case.bus[:, col.BUS_I]
        wanted = np.asarray(numbers, dtype=float)
        found = self._order[np.searchsorted(known[self._order], wanted).clip(max=len(known) - 1)]
        return np.where(known[found] == wanted, found, -1)

    def flows(self, injection: Array) -> Array:
        """Φ @ injection, for one vector or a column of each: flows without the phase shifters'."""
        side = np.zeros((self._meter.shape[1], *injection.shape[1:]))
        side[: len(self.free)] = injection[self.free]
        return self._meter @ self._solve(side)

    def shift_factors(self, lines: Indices) -> Array:
        """The rows of Φ for a few branches: (len(lines), buses)."""
        factors = np.zeros((len(lines), len(self.live)))
        solved = self._solve(self._meter[lines].toarray().T)  # the system is symmetric
        factors[:, self.free] = solved[: len(self.free)].T
        factors[np.abs(factors) < 1e-11] = 0.0
        return factors

    @cached_property
    def factoring_work(self) -> float:
        """The multiplications in factoring the equations, which grow with how meshed a grid is."""
        return float(np.square(np.diff(self._factors.L.indptr), dtype=float).sum())

    def priced(self, prices: Array) -> Array:
        """prices @ Φ, from one solve for each row of `prices`: (len(prices), buses)."""
        factors = np.zeros((len(prices), len(self.live)))
        factors[:, self.free] = self._solve(self._meter.T @ prices.T)[: len(self.free)].T
        return factors

    def responses(self, lines: Indices, shifted: Indices) -> tuple[Array, Array]:
        """The rows of Φ for a few branches, and how a phase shift on each of `shifted` moves them.

        Each column of the second is in a unit of its own.
        """
        solved, free = self._solve(self._meter[lines].toarray().T), len(self.free)
        factors = np.zeros((len(self.live), len(lines)))
        factors[self.free] = solved[:free]
        shifts = (
            factors[self.start[shifted]] - factors[self.end[shifted]] - (shifted[:, None] == lines)
        )
        ties = np.isin(shifted, self._ties)
        shifts[ties] = solved[free + np.searchsorted(self._ties, shifted[ties])]
        return factors.T, shifts.T

    def _solve(self, side: Array) -> Array:
        solved = self._factors.solve(side) if side.size else side
        if len(solved) > len(self.free):  # loops of ties cost digits, which one refinement regains
            solved += self._factors.solve(side - self.system @ solved)
        return solved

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

    def _references(self) -> Indices:
        """One bus of each island: the case's reference bus where there is one."""
        marked = self.case.bus[:, col.BUS_TYPE] == col.REF
        order = np.argsort(~marked, kind="stable")
        references = order[np.unique(self.island[order], return_index=True)[1]]
        extra = np.setdiff1d(np.flatnonzero(marked), references)
        if len(extra):
            raise InputError(
                f"{self.case.locate('bus', int(extra[0]))}: a second reference bus in one island "
                "would fix the angle between the two, which is not supported; give it type 2"
            )
        return references

    def _factorise(
        self, incidence: Matrix, susceptance: Array, gauge: Array, shift: Array, tie: Mask
    ) -> None:
        """The unknowns are the angles off the references, then the flows of zero-reactance ties."""
        self.free = np.setdiff1d(np.arange(len(self.live)), self._references())
        """The buses other than the references."""
        self.gauge = gauge
        """The MW for each radian across a branch; zero for a tie."""
        ends = incidence[:, self.free]
        self._ties = ties = np.flatnonzero(tie)
        system = ends.T @ sp.diags_array(susceptance) @ ends
        self._meter = sp.diags_array(gauge) @ ends
        if len(ties):
            base = self.case.base_mva
            loops = sp.eye_array(len(ties)) * (-_TIE_REACTANCE * base)
            system = sp.block_array([[system, base * ends[ties].T], [base * ends[ties], loops]])
            picks = (np.full(len(ties), base), (ties, np.arange(len(ties))))
            self._meter = sp.hstack([self._meter, sp.csr_array(picks, shape=(len(tie), len(ties)))])
        self._meter = sp.csr_array(self._meter)
        self.system = sp.csc_matrix(system)
        """The susceptance matrix over those buses, bordered by any ties."""
        singular = InputError(
            f"{self.case.name}: the reactances cancel, so the DC flows have no unique solution"
        )
        if system.shape[0]:
            try:
                # Merged supernodes would pad the factors with zeros, up to fivefold on a grid.
                self._factors = splu(self.system, "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=1)
            except RuntimeError:
                raise singular from None
        side = np.r_[ends.T @ (susceptance * shift), self.case.base_mva * shift[ties]]
        self.shifted: Array = self._meter @ self._solve(side) - gauge * shift
        """The flows that the phase shifters drive on their own."""
        if not np.abs(self.flows(np.ones(len(self.live))) * self.carries).max(initial=0) < 1e9:
            raise singular

    def _limits(self, gauge: Array, shift: Array, tie: Mask) -> tuple[Array, Array]:
        """Ratings and angle limits together, as bounds on each flow."""
        low, high = angle_limits(self.case) - shift
        broken = ((gauge != 0) & (low > high)) | (tie & ((low > 0) | (high < 0)))
        if broken.any():
            place = self.case.locate("branch", int(broken.argmax()))
            raise InputError(f"{place}: no angle difference lies between ANGMIN and ANGMAX")
        with np.errstate(invalid="ignore"):
            least, most = np.sort([gauge * low, gauge * high], axis=0)
        rating = np.where(self.carries, self.rating, np.inf)
        return (
            np.maximum(-rating, np.where(gauge != 0, least, -np.inf)),
            np.minimum(rating, np.where(gauge != 0, most, np.inf)),
        )


def backward_gain(gain: Array) -> Array:
    """The MW that a DC line's second bus gives for each MW that reaches its first.

    Losses go with the size of the flow, so a line that loses forwards loses as much backwards.
    """
    return np.divide(1.0, gain, out=np.array(gain, dtype=float), where=(gain > 0) & (gain < 1))


def delivered(dcline: Array) -> Array:
    """The MW that these DC lines give their second bus: negative if they run backwards."""
    sent, gain = dcline[:, col.DC_PF], 1 - dcline[:, col.DC_LOSS1]
    return np.where(sent < 0, backward_gain(gain), gain) * sent - dcline[:, col.DC_LOSS0]


def angle_limits(case: Case) -> Array:
    """The least and the greatest angle difference of each branch in radians: (2, branches)."""
    low, high = case.branch[:, col.ANGMIN], case.branch[:, col.ANGMAX]
    unset = ((low == 0) & (high == 0)) | ~in_service(case, "branch")
    low = np.where(unset | (low <= -360), -np.inf, low)
    return np.deg2rad([low, np.where(unset | (high >= 360), np.inf, high)])


def branch_model(case: Case, dc_model: str) -> tuple[Array, Array, Mask]:
    """Susceptance in MW per radian, phase shift in radians, and which branches are ties."""
    closed = in_service(case, "branch")
    branch = np.where(closed[:, None], case.branch, 0.0)
    resistance, reactance = branch[:, col.BR_R], branch[:, col.BR_X]
    if dc_model == "powermodels":
        top, bottom, shift = reactance, resistance**2 + reactance**2, np.zeros(len(closed))
    else:
        tap = np.where(branch[:, col.TAP] == 0, 1.0, branch[:, col.TAP])
        top, bottom = np.ones(len(closed)), reactance * tap
        shift = np.deg2rad(branch[:, col.SHIFT])
    tie = closed & (bottom == 0)
    susceptance = np.divide(top, bottom, out=np.zeros(len(closed)), where=closed & ~tie)
    return case.base_mva * susceptance, shift, tie
