"""A case as the optimisation sees it: the units that can move, and the limits on flows."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import columns as col
from .._types import Array, Indices, Mask, Matrix, totals
from .case import Case
from .costs import Costs
from .dc_lines import DCLines
from .limits import INTACT, LimitKind, Limits, Listed
from .merit import merit_order
from .network import Equations, Network
from .networks import build_network
from .security import Security

PLACEHOLDER = 10.0
"""A limit beyond so many times the load and the largest output stands for no limit."""

_KEPT_FACTORS = 50_000_000  # shift factors that are remembered


class Grid:
    """Flexible units on a network. A *fixed* unit is part of the load.

    A unit is fixed if Pmin = Pmax, or if `fixed_at` has an output for its row and not NaN. A leg of
    a DC line that is optimised is a unit too, in a row after the generator table's last: its output
    is the MW that it sends. A row that is marked `off` is in service, but does not run.

    Without errors, the meters read  idle + readings(output).
    """

    def __init__(
        self,
        case: Case,
        dc_model: str = "matpower",
        fixed_at: Array | None = None,
        security: Security | None = None,
        plants: tuple[str, ...] = (),
        network: Network | None = None,
        off: Mask | None = None,
    ) -> None:
        self.case, self.dc_model, self.security = case, dc_model, security
        network = network if security is None else security.network
        self.network = network = network or build_network(case, dc_model)
        gen = case.gen
        self.plants, self.own = plants, len(gen) - len(plants)
        """The names of a period's plants, and how many generators come before them."""
        self.dc_lines = lines = DCLines.of(case, network)
        sites = np.r_[network.positions(gen[:, col.GEN_BUS]), lines.start]
        least, most = np.r_[gen[:, col.PMIN], lines.least], np.r_[gen[:, col.PMAX], lines.most]
        self.in_service = np.r_[gen[:, col.GEN_STATUS] > 0, lines.running] & network.live[sites]
        self.off = np.zeros(len(sites), dtype=bool) if off is None else off
        self.running = self.in_service & ~self.off
        self.fixed_at = np.full(len(sites), np.nan) if fixed_at is None else fixed_at
        self.fixed = fixed = (self.running & (least == most)) | ~np.isnan(self.fixed_at)
        self.units: Indices = np.flatnonzero(self.running & ~fixed)
        """The flexible units' rows in the generator table."""
        self.is_line: Mask = self.units >= len(gen)
        self.sites: Indices = sites[self.units]
        self.unit_island: Indices = network.island[self.sites]
        self.least, self.most = least[self.units], most[self.units]
        self.costs = Costs.of(case, self.units)
        self.fixed_output = np.where(
            np.isnan(self.fixed_at), np.where(fixed, most, 0.0), self.fixed_at
        )
        self.fixed_cost = Costs.of(case, np.flatnonzero(fixed)).at(self.fixed_output[fixed])

        rows, sending = np.arange(len(gen)), np.arange(len(gen), len(sites))
        places = np.r_[sites, lines.end], np.r_[rows, sending, sending]
        gains = np.r_[np.ones(len(gen)), -np.ones(len(sending)), lines.gain]
        used = self.running[places[1]]
        entries = gains[used], (places[0][used], places[1][used])
        injection = sp.csr_array(entries, (len(network.demand), len(sites)))
        self.injection = injection[:, self.units]
        self.load = network.demand - injection @ self.fixed_output
        # A restated case keeps its network, but may have other loads.
        live = network.live
        self.load[live] += case.bus[live, col.PD] - network.case.bus[live, col.PD]
        self.island_load = totals(network.island, self.load)
        self._fed = np.unique(places[0][np.isin(places[1], self.units)])
        self._feeding = self.injection[self._fed]
        self.islands = np.unique(network.island[self._fed])
        """The islands that a flexible unit reaches, each with its own balance."""
        buses = np.arange(len(self.load))
        within = sp.csr_array((np.ones(len(buses)), (network.island, buses)))[self.islands]
        self.balance: Array = (within @ self.injection).toarray()
        """What one MW of each unit gives each of those islands."""
        self.members = self.balance * ~self.is_line
        """One where a generator is in an island. A DC line is in none."""

        self.branches, islands = len(case.branch), len(self.island_load)
        of_rows = network.island[sites]
        self.meter_island = np.r_[
            network.island[network.start], of_rows[rows], 0:islands, of_rows[sending]
        ]
        meters = np.r_[rows, sending + islands]
        self.unit_meters = self.branches + meters[self.units]
        self.island_meters = self.branches + len(gen) + np.arange(islands)
        # An island's meter adds up the units that would pick up a lost one.
        counted = self.running[rows] if security is None else security.weights > 0
        places = np.r_[meters, len(gen) + of_rows[rows]], np.r_[rows, sending, rows]
        shape = len(sites) + islands, len(sites)
        metered = sp.csr_array((np.r_[np.ones(len(sites)), counted], places), shape)
        self._metered = metered[:, self.units]
        self.idle = np.r_[network.shifted - network.flows(self.load), metered @ self.fixed_output]
        """The meters' readings if the flexible units gave nothing."""

        self.unit_limits = Limits.between(self.unit_meters, self.least, self.most)
        self.branch_limits = Limits.between(np.arange(self.branches), network.lower, network.upper)
        self._factors: dict[int, Array] = {}
        self._equations: tuple[Indices, Equations] | None = None

    @property
    def kinds(self) -> list[LimitKind]:
        """The network's limits. Every method monitors them, and validation covers them all."""
        return [Listed(self.branch_limits), *filter(None, [self.security])]

    @property
    def bends(self) -> bool:
        """Whether some limits may bend, as those after the loss of a generator do."""
        return self.security is not None and bool(self.security.pickup)

    @property
    def convex(self) -> bool:
        """Whether every piece of a limit holds wherever the limit does, as proofs need."""
        return self.security is None or self.security.relaxed or not self.bends

    def bending(self, limits: Limits) -> Mask:
        """Which of these limits bend."""
        if self.security is None:
            return np.zeros(len(limits), dtype=bool)
        return self.security.pickup.bends(limits)

    def pieces(self, limits: Limits, readings: Array, columns: Indices | None = None) -> Limits:
        """These plain limits as they are in force at one vector of readings, or each at its own
        column of several."""
        if self.security is None or not self.bends:
            return limits
        if columns is None:
            readings, columns = readings[:, None], np.zeros(len(limits), dtype=np.intp)
        return self.security.pieces(limits, readings, columns)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """A factorisation cannot be pickled, so another process builds its own."""
        given = self.case, self.dc_model, self.fixed_at, self.security, self.plants
        return Grid, (*given, None, self.off)

    def fixing(self, rows: Indices, output: Array) -> "Grid":
        """The same grid with the units in these rows fixed at these outputs too."""
        fixed_at = self.fixed_at.copy()
        fixed_at[rows] = output
        return self._rebuilt(self.case, fixed_at, self.security, self.off)

    def restated(self, case: Case) -> "Grid":
        """The same network and flexible units, with this case's loads, limits and costs."""
        return self._rebuilt(case, self.fixed_at, self.security, self.off)

    def switching_off(self, rows: Indices, case: Case, kept: Indices) -> "Grid":
        """As `restated`, with the generators in these rows off. None of them picks up a lost unit's
        output, but those that are `kept` stay in the model."""
        off = np.isin(np.arange(len(self.off)), np.setdiff1d(rows, kept))
        security = self.security and self.security.without_pickup(rows)
        return self._rebuilt(case, self.fixed_at, security, off)

    def _rebuilt(self, case: Case, fixed_at: Array, security: Security | None, off: Mask) -> "Grid":
        other = Grid(case, self.dc_model, fixed_at, security, self.plants, self.network, off)
        other._factors = self._factors
        return other

    def by_row(self, values: Array) -> Array:
        """The flexible units' values, along the last axis, in their rows. Other rows get zero."""
        rows = np.zeros((*values.shape[:-1], len(self.running)))
        rows[..., self.units] = values
        return rows

    def securing(self, security: Security | None) -> "Grid":
        """The same grid with fewer of its outages secured, or none."""
        other = object.__new__(Grid)
        vars(other).update(vars(self), security=security)
        return other

    def within(self, least: Array, most: Array) -> "Grid":
        """The same grid with narrower limits on its units."""
        other, limits = self.securing(self.security), Limits.between(self.unit_meters, least, most)
        other.least, other.most, other.unit_limits = least, most, limits
        return other

    @cached_property
    def scales(self) -> tuple[float, float]:
        """The MW that the grid serves, and a typical price. Units that stay idle change neither."""
        loads = (self.most <= 0) & np.isfinite(self.least) & ~self.is_line  # stated as units
        served = float(np.abs(self.load).sum())
        reach = served - self.least[loads].sum() or 1.0  # limits far beyond this are placeholders
        least = np.maximum(self.least, np.minimum(-reach, self.most))
        most = np.minimum(self.most, np.maximum(reach, self.least))
        least, most = least * ~self.is_line, most * ~self.is_line
        output, price = merit_order(self.costs, least, most, self.load.sum())
        return float(served - output[loads].sum()) or float(np.abs(output).sum()), price

    def readings(self, output: Array) -> Array:
        """What these outputs of the flexible units add to the meters; one vector, or columns."""
        return np.concatenate([self.network.flows(self.injection @ output), self._metered @ output])

    def sent(self, output: Array) -> Array:
        """What the DC lines' legs send at these outputs of the flexible units: (2, lines)."""
        return (self.fixed_output + self.by_row(output))[len(self.case.gen) :].reshape(2, -1)

    def imports(self, least: Array, most: Array) -> Array:
        """The least and most that DC lines within these limits bring each island: (2, islands)."""
        island, line = np.nonzero(self.balance * self.is_line)
        ends = np.sort(self.balance[island, line] * np.array([least, most])[:, line], axis=0)
        return np.array([totals(island, end, len(self.islands)) for end in ends])

    def room(self, limits: Limits) -> Array:
        """What each limit leaves for the flexible units:  sensitivity @ output ≤ room."""
        return limits.bound - limits.of(self.idle)

    def pickup_room(self, limits: Limits) -> Matrix:
        """What each generator adds to each limit's bound by running: sparse, (limits, generators).

        It is zero but in the limits on the room to make up for a lost unit.
        """
        if self.security is None:
            return sp.csr_array((len(limits), len(self.case.gen)))
        return self.security.room_of_units(limits)

    def branch_factors(self, branches: Indices, buses: Indices) -> Array:
        """How an injection at each of these buses loads these branches: (branches, buses)."""
        known = self._factors
        if len(known) * len(self.load) > _KEPT_FACTORS:
            known = dict(known)
        new = np.array(sorted(set(branches.tolist()) - known.keys()), dtype=np.intp)
        if len(new):
            known.update(zip(new.tolist(), self.network.shift_factors(new), strict=True))
        return np.reshape([known[k][buses] for k in branches], (len(branches), len(buses)))

    def shift_factors(self, limits: Limits, buses: Indices) -> Array:
        """How an injection at each of these buses loads these limits: (limits, buses)."""
        meters, positions = limits.used()
        flows = meters < self.branches
        rows = np.zeros((len(meters), len(buses)))
        rows[flows] = self.branch_factors(meters[flows], buses)
        return np.einsum("kj,kjb->kb", limits.weights, rows[positions])

    def prefers_equations(self, lines: int, nodes: int) -> bool:
        """Whether a QP is quicker with `equations` than with shift factors, for so many lines at
        so many values of Ω."""
        return self.network.prefers_equations(lines, len(self.units), nodes)

    def equations(self, branches: Indices) -> Equations:
        """Sparse equations for how the flexible units load these branches, which ascend."""
        if self._equations is None or not np.array_equal(self._equations[0], branches):
            self._equations = branches, self.network.equations(branches, self.injection)
        return self._equations[1]

    def meter_sensitivity(self, meters: Indices) -> Matrix:
        """How each flexible unit moves these meters, which ascend: sparse, (meters, units)."""
        factors = self.branch_factors(meters[meters < self.branches], self._fed)
        flows = sp.csr_array(factors @ self._feeding)
        return sp.vstack(
            [flows, self._metered[meters[meters >= self.branches] - self.branches]], "csr"
        )

    def lifted(self, limits: Limits) -> tuple[Matrix, Indices, Array]:
        """Limits as short sums of quantities: the meters in use, then each piece's sum of outputs.

        The answer is how each flexible unit moves those, and each limit's positions and weights.
        """
        meters, positions = limits.used()
        sensitivity = self.meter_sensitivity(meters)
        if limits.more is None or not (own := np.diff(limits.more.indptr) > 0).any():
            return sensitivity, positions, limits.weights
        places = np.where(own, len(meters) + np.cumsum(own) - 1, positions[:, 0])
        sums = self._of_pieces(limits[own])
        sensitivity = sp.vstack([sensitivity, sums], "csr")
        return sensitivity, np.c_[positions, places], np.c_[limits.weights, own]

    def _of_pieces(self, limits: Limits) -> Matrix:
        of_generators = limits.more[:, self.branches :]
        return of_generators @ self._metered[: of_generators.shape[1]]

    def sensitivity(self, limits: Limits) -> Array:
        """How each flexible unit loads these limits: (limits, units)."""
        through = self.shift_factors(limits, self._fed) @ self._feeding
        return through + self.own_sensitivity(limits)

    def priced(self, limits: Limits, prices: Array) -> Array:
        """prices @ `sensitivity`, without forming that: (len(prices), units)."""
        meters, count = limits.meters.ravel(), self.branches + self._metered.shape[0]
        by_meter = np.array(
            [totals(meters, (own[:, None] * limits.weights).ravel(), count) for own in prices]
        )
        through = self.network.priced(by_meter[:, : self.branches])[:, self._fed] @ self._feeding
        if limits.more is not None:
            through += prices @ self._of_pieces(limits)
        return through + by_meter[:, self.branches :] @ self._metered

    def own_sensitivity(self, limits: Limits) -> Array:
        """The part of that which does not pass through the network."""
        sensitivity = np.zeros((len(limits), len(self.units)))
        rows, terms = np.nonzero(limits.meters >= self.branches)
        if len(rows):
            metered = self._metered[limits.meters[rows, terms] - self.branches].toarray()
            np.add.at(sensitivity, rows, limits.weights[rows, terms, None] * metered)
        return sensitivity if limits.more is None else sensitivity + self._of_pieces(limits)

    def outage_name(self, number: int) -> str:
        """An outage's name."""
        assert self.security is not None
        return self.security.outages[number].name

    def name(self, limits: Limits, index: int) -> str:
        """One limit in words. A branch's has the direction of the flow that meets it."""
        if limits.outage[index] == INTACT:
            return self._element_name(limits, index)
        after = f"after the outage of {self.outage_name(limits.outage[index])}"
        if limits.element[index] in self.island_meters:
            return f"the other generators' room {after}"
        return f"{self._element_name(limits, index)} {after}"

    def label(self, row: int) -> str:
        """The generator, plant or DC line in a row, in words."""
        case, line = self.case, row - len(self.case.gen)
        if line >= 0:
            line %= len(case.dcline)
            label = case.dcline_names[line] if case.dcline_names else str(line + 1)
            return f"DC line {label.removeprefix('dcline ')}"
        if row >= self.own:
            return f"plant {self.plants[row - self.own]}"
        return f"generator {case.gen_names[row] if case.gen_names else row + 1}"

    def _element_name(self, limits: Limits, index: int) -> str:
        case, row, upper = self.case, int(limits.element[index]), limits.direction[index] > 0
        bound = limits.bound[index]
        if row > self.island_meters[-1]:
            label = self.label(row - self.branches - len(self.island_meters))
            kind = f"maximum {bound:g}" if upper else f"minimum {0.0 - bound:g}"
            return f"{label} ({kind} MW)"
        if row >= self.branches:
            row -= self.branches
            own = case.gen[row, col.PMAX if upper else col.PMIN] + 0.0
            kind = f"{'maximum' if upper else 'minimum'} {own:g} MW"
            if abs(abs(bound) - abs(own)) > 1e-6:
                kind = f"its {'upward' if upper else 'downward'} reserve"
            return f"{self.label(row)} (bus {case.gen[row, col.GEN_BUS]:.0f}, {kind})"
        start, end = case.branch[row, [col.F_BUS, col.T_BUS] if upper else [col.T_BUS, col.F_BUS]]
        label = case.branch_names[row] if case.branch_names else str(row + 1)
        if self.security is not None and (outage := limits.outage[index]) != INTACT:
            bound = self.security.rating[row] * self.security.share_left(outage, row)
        rated = bound == self.network.rating[row] and self.network.carries[row]
        kind = f"{bound:g} MW" if rated or limits.outage[index] != INTACT else "angle limit"
        return f"branch {label} (bus {start:.0f} to {end:.0f}, {kind})"
