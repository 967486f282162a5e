"""A case as the optimisation sees it: the units that can move, and the limits on flows."""

import numpy as np
import scipy.sparse as sp

from . import columns as col
from ._types import Array, Indices, totals
from .case import Case
from .costs import Costs
from .network import Network


class Grid:
    """Flexible units on a network. A unit with Pmin = Pmax is part of the load.

    A branch l has two limits: number 2l bounds its flow from above, and 2l + 1 its negative.
    Limit k reads  sensitivity[k] @ output ≤ room[k].
    """

    def __init__(self, case: Case, dc_model: str = "matpower") -> None:
        self.case, self.dc_model = case, dc_model
        self.network = network = Network(case, dc_model)
        gen = case.gen
        sites = network.positions(gen[:, col.GEN_BUS])
        self.running = (gen[:, col.GEN_STATUS] > 0) & network.live[sites]
        fixed = self.running & (gen[:, col.PMIN] == gen[:, col.PMAX])
        self.units: Indices = np.flatnonzero(self.running & ~fixed)
        """The flexible units' rows in the generator table."""
        self.sites: Indices = sites[self.units]
        self.least, self.most = gen[self.units, col.PMIN], gen[self.units, col.PMAX]
        self.costs = Costs.of(case, self.units)
        self.fixed_output = np.where(fixed, gen[:, col.PMAX], 0.0)
        self.fixed_cost = Costs.of(case, np.flatnonzero(fixed)).at(self.fixed_output[fixed])

        self.load = network.demand - totals(sites, self.fixed_output, len(network.demand))
        self.island_load = totals(network.island, self.load)
        self.islands, member = np.unique(network.island[self.sites], return_inverse=True)
        """The islands that have a flexible unit, each with its own balance."""
        places = (member, np.arange(len(self.units)))
        shape = len(self.islands), len(self.units)
        self.balance = sp.csr_array((np.ones(len(self.units)), places), shape=shape)

        self.load_flow = network.shifted - network.flows(self.load)
        self.limit = np.column_stack([network.upper, -network.lower]).ravel()
        self.room = self.limit - both_ways(self.load_flow)
        self._factors: dict[int, Array] = {}

    def __reduce__(self) -> tuple[type, tuple[Case, str]]:
        """A factorisation cannot be pickled, so another process builds its own."""
        return Grid, (self.case, self.dc_model)

    def unit_flows(self, output: Array) -> Array:
        """The flows that these outputs of the flexible units add to `load_flow`."""
        return self.network.flows(totals(self.sites, output, len(self.load)))

    def shift_factors(self, limits: Indices) -> Array:
        """How an injection at each bus loads these limits: (len(limits), buses)."""
        lines = limits // 2
        new = np.array(sorted(set(lines.tolist()) - self._factors.keys()), dtype=np.intp)
        if len(new):
            self._factors.update(zip(new.tolist(), self.network.shift_factors(new), strict=True))
        rows = np.reshape([self._factors[line] for line in lines], (len(lines), len(self.load)))
        return rows * (1.0 - 2 * (limits % 2))[:, None]

    def sensitivity(self, limits: Indices) -> Array:
        """How each flexible unit loads these limits: (len(limits), units)."""
        return self.shift_factors(limits)[:, self.sites]

    def distinct_limits(self, uncertain: Indices) -> Indices:
        """The finite limits, less those that a parallel or series branch makes redundant."""
        probes = np.zeros((len(self.load), 3))
        buses = np.union1d(self.sites, uncertain)
        probes[buses] = np.random.default_rng(0).standard_normal((len(buses), 3))
        finite = np.flatnonzero(np.isfinite(self.limit))
        response = both_ways(self.network.flows(probes))[finite]
        size = np.linalg.norm(response, axis=1)
        size[size < 1e-9] = 1.0
        order = np.argsort(self.room[finite] / size, kind="stable")
        direction = np.round(response / size[:, None], 9) + 0.0
        first = np.unique(direction[order], axis=0, return_index=True)[1]
        return np.sort(finite[order[first]])

    def name_limit(self, limit: int) -> str:
        """A limit in words, with the direction of the flow that meets it."""
        line, reverse = divmod(int(limit), 2)
        ends = self.case.branch[line, [col.F_BUS, col.T_BUS]]
        start, end = ends[::-1] if reverse else ends
        label = self.case.branch_names[line] if self.case.branch_names else line + 1
        rated = self.limit[limit] == self.network.rating[line] and self.network.carries[line]
        kind = f"{self.limit[limit]:g} MW" if rated else "angle limit"
        return f"branch {label} (bus {start:.0f} to {end:.0f}, {kind})"

    def name_unit(self, unit: int, upper: bool) -> str:
        """A flexible unit's limit in words."""
        row = self.units[unit]
        label = self.case.gen_names[row] if self.case.gen_names else row + 1
        kind = f"maximum {self.most[unit]:g}" if upper else f"minimum {self.least[unit]:g}"
        return f"generator {label} (bus {self.case.gen[row, col.GEN_BUS]:.0f}, {kind} MW)"


def both_ways(flows: Array) -> Array:
    """Branch quantities as the limits see them: each row, then its negative."""
    return np.stack([flows, -flows], axis=1).reshape(2 * len(flows), *flows.shape[1:])
