"""The DC model of a case: flows as a linear function of injections, and their limits, in MW."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ... import columns as col
from ..._types import Array, Indices, Mask, Matrix
from ...exceptions import InputError
from ..case import Case, in_service
from ..network import Equations, Network
from .flow_variances import flow_variances
from .reduction import reduced_equations

_DENSE_WORK = 400
"""Rows² × units for each bus, at which the network's equations beat shift factors."""
_SMALL_GRID = 2000
"""Reducing those equations has an overhead, as if the grid had so many more buses."""
_COUPLED_WORK = 12
"""Every unit ties the copies of the equations together, which fills the factorisation. So with
several, shift factors win until the cube of the lines is this multiple of the work of factoring the
network."""
_TIE_REACTANCE = 1e-11  # per unit; only decides how a loop of zero-reactance branches shares flow


class DCNetwork(Network):
    """One sparse factorisation of the susceptance matrix."""

    def __init__(self, case: Case, name: str = "matpower") -> None:
        susceptance, shift, tie = branch_model(case, name)
        super().__init__(case, name, (susceptance != 0) | tie, tie)
        start, end, count = self.start, self.end, len(case.branch)
        watched = in_service(case, "branch") & (self.island[start] == self.island[end])
        gauge = np.where(self.carries, susceptance, case.base_mva * watched)
        places = np.tile(np.arange(count), 2), np.r_[start, end]
        incidence = sp.csr_array((np.repeat([1.0, -1.0], count), places), (count, len(case.bus)))
        self._factorise(incidence, susceptance, gauge, shift, tie)
        self.lower, self.upper = self._limits(gauge, shift, tie)

    def flows(self, injection: Array) -> Array:
        side = np.zeros((self._meter.shape[1], *injection.shape[1:]))
        side[: len(self.free)] = injection[self.free]
        return self._meter @ self._solve(side)

    def shift_factors(self, lines: Indices) -> Array:
        factors = np.zeros((len(lines), len(self.live)))
        solved = self._solve(self._meter[lines].toarray().T)  # the system is symmetric
        factors[:, self.free] = solved[: len(self.free)].T
        factors[np.abs(factors) < 1e-11] = 0.0
        return factors

    def equations(self, lines: Indices, injection: Matrix) -> Equations:
        return reduced_equations(self, self.gauge, self.free, lines, injection)

    def prefers_equations(self, lines: int, units: int, copies: int) -> bool:
        if (lines * copies) ** 2 * units <= _DENSE_WORK * (len(self.live) + _SMALL_GRID):
            return False
        return copies == 1 or lines**3 > _COUPLED_WORK * self._factoring_work

    @cached_property
    def _factoring_work(self) -> float:
        """The multiplications in factoring the equations, which grow with how meshed a grid is."""
        return float(np.square(np.diff(self._factors.L.indptr), dtype=float).sum())

    def flow_variances(self, variances: Array) -> tuple[Array, Array] | None:
        return flow_variances(self, self.system, self.gauge, self.free, variances)

    def priced(self, prices: Array) -> Array:
        factors = np.zeros((len(prices), len(self.live)))
        factors[:, self.free] = self._solve(self._meter.T @ prices.T)[: len(self.free)].T
        return factors

    def responses(self, lines: Indices, shifted: Indices) -> tuple[Array, Array]:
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
        self.shifted = self._meter @ self._solve(side) - gauge * shift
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
