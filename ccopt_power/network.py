"""The DC model of a case: flows as a linear function of injections, and their limits, in MW."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from . import columns as col
from ._types import Array, Indices, Mask, Matrix
from .case import Case
from .exceptions import InputError

_TIE_REACTANCE = 1e-11  # per unit; only decides how a loop of zero-reactance branches shares flow


class Network:
    """One sparse factorisation of the grid. Arrays keep the rows of the case's tables.

    Each island's reference bus absorbs any imbalance. No result depends on which bus that is,
    because every scenario balances.
    """

    def __init__(self, case: Case, dc_model: str = "matpower") -> None:
        self.case = case
        bus, branch = case.bus, case.branch
        self._order = np.argsort(bus[:, col.BUS_I])
        self.live: Mask = bus[:, col.BUS_TYPE] != col.NONE
        start, end = self.positions(branch[:, col.F_BUS]), self.positions(branch[:, col.T_BUS])
        closed = (branch[:, col.BR_STATUS] != 0) & self.live[start] & self.live[end]
        susceptance, shift, tie = _branch_model(case, dc_model, closed)
        self.carries: Mask = (susceptance != 0) | tie
        """Branches that carry power. For any other, the "flow" only tracks its angle limit."""

        links = (np.ones(self.carries.sum()), (start[self.carries], end[self.carries]))
        graph = sp.csr_matrix(links, shape=(len(bus), len(bus)))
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
        side[: len(self._free)] = injection[self._free]
        return self._meter @ self._solve(side)

    def shift_factors(self, lines: Indices) -> Array:
        """The rows of Φ for a few branches: (len(lines), buses)."""
        factors = np.zeros((len(lines), len(self.live)))
        solved = self._solve(self._meter[lines].toarray().T)  # the system is symmetric
        factors[:, self._free] = solved[: len(self._free)].T
        factors[np.abs(factors) < 1e-11] = 0.0
        return factors

    def equations(self, lines: Indices) -> tuple[Matrix, Matrix, Matrix]:
        """Sparse (S, E, M) such that S v = E injection gives these branches' flows as M v.

        v is the flows, then the angles. Kirchhoff's two laws stay apart, because their product,
        the susceptance matrix, is too ill-conditioned for a QP solver.
        """
        ends, gauge = self._ends[self.carries], self._gauge[self.carries]
        typical = np.median(np.abs(gauge))
        reactance = np.divide(typical, gauge, out=np.full(len(gauge), 1e-7), where=gauge != 0)
        system = sp.block_array([[ends.T, None], [sp.diags_array(reactance), -ends]], format="csr")
        places = (np.ones(len(self._free)), (np.arange(len(self._free)), self._free))
        entry = sp.csr_array(places, shape=(system.shape[0], len(self.live)))
        flows = sp.eye_array(len(self.carries), format="csr")[lines][:, self.carries]
        tracked = sp.diags_array((self._gauge * ~self.carries)[lines] / typical) @ self._ends[lines]
        return system, entry, sp.hstack([flows, tracked], format="csr")

    def _solve(self, side: Array) -> Array:
        solved = self._factors.solve(side) if side.size else side
        if len(solved) > len(self._free):  # loops of ties cost digits, which one refinement regains
            solved += self._factors.solve(side - self._system @ solved)
        return solved

    def _demand(self) -> Array:
        case = self.case
        demand = (case.bus[:, col.PD] + case.bus[:, col.GS]) * self.live
        links = case.dcline[case.dcline[:, col.DC_STATUS] > 0]
        start, end = (self.positions(links[:, side]) for side in (col.DC_F_BUS, col.DC_T_BUS))
        running = self.live[start] & self.live[end]
        sent = links[:, col.DC_PF]
        received = sent - links[:, col.DC_LOSS0] - links[:, col.DC_LOSS1] * sent
        np.add.at(demand, start, sent * running)
        np.add.at(demand, end, -received * running)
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
        self._free = np.setdiff1d(np.arange(len(self.live)), self._references())
        self._gauge = gauge
        self._ends = ends = incidence[:, self._free]
        ties = np.flatnonzero(tie)
        system = ends.T @ sp.diags_array(susceptance) @ ends
        self._meter = sp.diags_array(gauge) @ ends
        if len(ties):
            base = self.case.base_mva
            loops = sp.eye_array(len(ties)) * (-_TIE_REACTANCE * base)
            system = sp.block_array([[system, base * ends[ties].T], [base * ends[ties], loops]])
            picks = (np.full(len(ties), base), (ties, np.arange(len(ties))))
            self._meter = sp.hstack([self._meter, sp.csr_array(picks, shape=(len(tie), len(ties)))])
        self._meter = sp.csr_array(self._meter)
        self._system = sp.csc_matrix(system)
        singular = InputError(
            f"{self.case.name}: the reactances cancel, so the DC flows have no unique solution"
        )
        if system.shape[0]:
            try:
                # Merged supernodes would pad the factors with zeros, up to fivefold on a grid.
                self._factors = splu(self._system, "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=1)
            except RuntimeError:
                raise singular from None
        side = np.r_[ends.T @ (susceptance * shift), self.case.base_mva * shift[ties]]
        self.shifted: Array = self._meter @ self._solve(side) - gauge * shift
        """The flows that the phase shifters drive on their own."""
        if not np.abs(self.flows(np.ones(len(self.live))) * self.carries).max(initial=0) < 1e9:
            raise singular

    def _limits(self, gauge: Array, shift: Array, tie: Mask) -> tuple[Array, Array]:
        """Ratings and angle limits together, as bounds on each flow."""
        low, high = self.case.branch[:, col.ANGMIN], self.case.branch[:, col.ANGMAX]
        unset = (low == 0) & (high == 0)
        low = np.where(unset | (low <= -360), -np.inf, np.deg2rad(low)) - shift
        high = np.where(unset | (high >= 360), np.inf, np.deg2rad(high)) - shift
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


def _branch_model(case: Case, dc_model: str, closed: Mask) -> tuple[Array, Array, Mask]:
    """Susceptance in MW per radian, phase shift in radians, and which branches are ties."""
    resistance, reactance = case.branch[:, col.BR_R], case.branch[:, col.BR_X]
    if dc_model == "powermodels":
        top, bottom, shift = reactance, resistance**2 + reactance**2, np.zeros(len(closed))
    else:
        tap = np.where(case.branch[:, col.TAP] == 0, 1.0, case.branch[:, col.TAP])
        top, bottom = np.ones(len(closed)), reactance * tap
        shift = np.deg2rad(case.branch[:, col.SHIFT])
    tie = closed & (bottom == 0)
    susceptance = np.divide(top, bottom, out=np.zeros(len(closed)), where=closed & ~tie)
    return case.base_mva * susceptance, shift * closed, tie
