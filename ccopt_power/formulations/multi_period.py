"""One sparse QP over all the periods of a horizon, in which risk appears only as margins.

Without margins it is the ordinary multi-period DC OPF. Every limit is elastic, so that the QP
always has a solution, and an excess can be named. With a commitment to choose, it is the relaxation
of a MIP.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ccopt.qp import QP, QPSolution

from .._types import Array, Indices, Mask, totals
from ..grid.costs import Costs
from ..grid.grid import PLACEHOLDER
from ..grid.horizon import Horizon, Ramps
from ..grid.limits import Limits
from ..tolerances import FEASIBLE, HARMLESS
from . import opf
from .linearised import Linearised
from .margins import Margins
from .model import Model, Solution
from .multi_period_solution import MultiPeriodSolution, excesses
from .sharing import SharingBlock
from .status import (
    add_adequacy,
    add_headroom,
    add_status,
    add_switching_ramps,
    own_limits,
    switching_ramps,
)
from .storage import add_storage, add_storage_costs, resting_energy
from .ties import ByRow, add_ramps, add_sum

_MOST_CHARGED = 20.0
"""A unit is charged at most this multiple of an excess's price. Both rise if need be."""
_DENSE_ENTRIES = 5_000
"""Up to so many in a period, shift factors are quicker than the network's equations."""
_CYCLING = 1e-5
"""In typical prices, a charge on charging that only breaks ties. It is not counted as a cost."""


class MultiPeriodModel:
    """The QP with costs scaled by `price`, and an excess at `elastic` times that.

    Without a price it tests feasibility alone. `ramped` marks the ramp limits to state, as
    (periods, up and down, generators). `closed` marks the directions that may not be used, as
    (2, periods, the storage units and then the DC lines); a unit's first is to charge.
    """

    def __init__(
        self,
        horizon: Horizon,
        margins: Sequence[Margins],
        limits: Sequence[Limits],
        ramped: Mask,
        closed: Mask,
        price: float | None,
        elastic: float,
    ) -> None:
        self._horizon, self._margins, self._limits = horizon, margins, limits
        self._grids = grids = [each.study.grid for each in margins]
        self.model = model = Model(opf.power_unit(grids[0]), price or 1.0)
        self._priced, self._elastic, self._penalty = bool(price), elastic, elastic * model.price
        self._hours = horizon.emphasis / horizon.emphasis.mean()
        self._weights = self._priced * self._hours
        fixed = np.array([grid.fixed_output for grid in grids])
        self._output, self._reserve = ByRow.of(fixed), ByRow.of(np.zeros(ramped.shape))
        self._status, self._blocks = ByRow.of(np.ones(fixed.shape)), dict[int, SharingBlock]()
        self._ends = np.stack([grid.by_row(np.array([grid.least, grid.most])) for grid in grids], 1)
        self._charged: list[Costs] = []

        count = len(horizon.storage.names)
        of_generators = np.zeros((len(margins), len(grids[0].case.gen)), dtype=bool)
        closed_rows = np.hstack([of_generators, *closed[..., count:]])
        self._add_storage(closed[..., :count])
        if (rules := horizon.commitment) is not None:
            self._status.variables[:, rules.rows] = add_status(model, horizon, self._weights)
            self._status.constant[:, rules.rows] = 0.0
            self._ends[..., rules.rows] = own_limits(horizon)
        for period, own in enumerate(margins):
            self._add_outputs(period, own, closed_rows[period])
            self._add_balance(period)
            self._add_limits(period, own)
            if own.sharing is not None:
                self._add_sharing(period, own.sharing)
            add_headroom(
                model, period, self._ends[:, period], self._output, self._reserve, self._status
            )
        if horizon.ramps is not None:
            self._add_ramps(horizon.ramps, ramped)
        self._add_sums()

    @cached_property
    def program(self) -> QP:
        """The QP, once nothing more is added to `model`."""
        return self.model.qp()

    @property
    def money(self) -> float:
        """What a cost of one in `model` is over the horizon."""
        return float(self._horizon.emphasis.mean())

    @property
    def legs(self) -> Indices:
        """The variables of both directions of each storage unit and DC line, as `closed` is."""
        lines = self._output.variables[:, len(self._grids[0].case.gen) :]
        lines = lines.reshape(len(lines), 2, -1).swapaxes(0, 1)
        return np.concatenate([self._storage[:2], lines], axis=2)

    @property
    def switches(self) -> Indices:
        """For each variable, the status that holds it at zero, or −1."""
        switches, status = np.full(self.model.size + 1, -1), self._status.variables
        switches[self._output.variables] = status
        switches[self._reserve.variables] = status[:, None]
        return switches[:-1]

    def add_adequacy(self) -> None:
        """Add rows that help a MIP, and that no excess can relieve."""
        for period, grid in enumerate(self._grids):
            inside = grid.islands[:, None] == grid.network.island[self._storage_buses]
            stored = [
                (-1.0 * inside, self._storage[0, period]),
                (1.0 * inside, self._storage[1, period]),
            ]
            block = self._blocks.get(period)
            others = [stored + (block.supply(way) if block else []) for way in (0, 1)]
            add_adequacy(self.model, period, grid, self._ends[:, period], self._status, others)

    def _add_storage(self, closed: Mask) -> None:
        model, horizon = self.model, self._horizon
        # Bounds that only stand for "no limit" would cost the back end its accuracy.
        far = PLACEHOLDER * max(grid.scales[0] for grid in self._grids)
        far *= self._elastic / opf.ELASTIC if self._priced else 1.0
        self._storage = add_storage(model, horizon, closed, far, self._penalty)
        add_storage_costs(model, horizon.storage, self._weights, _CYCLING * model.price)
        resting = horizon.storage.costs[3] * resting_energy(horizon.storage)
        model.constant += self._weights @ resting.sum(axis=1)
        places = self._grids[0].network.positions(horizon.storage.buses)
        self._storage_buses, count = places, len(places)
        entries = np.repeat([-1.0, 1.0], count), (np.tile(places, 2), np.arange(2 * count))
        self._feeding = sp.csr_array(entries, (len(self._grids[0].load), 2 * count))

    def _add_outputs(self, period: int, margins: Margins, closed: Mask) -> None:
        model, grid = self.model, self._grids[period]
        least, most = grid.least.copy(), grid.most.copy()
        most = np.minimum(most, np.maximum(self._ends[1, period, grid.units], 0.0))
        if margins.sharing is None:
            limits = grid.unit_limits
            margin, place = margins.of(limits), np.searchsorted(grid.unit_meters, limits.element)
            least += totals(place, margin * (limits.direction < 0), len(least))
            most -= totals(place, margin * (limits.direction > 0), len(most))
            most = np.maximum(most, least)
        elif margins.sharing.chooses_caps:  # its own block moves those plants
            assert margins.study.forecast is not None
            plants = np.isin(grid.units, margins.study.forecast.rows)
            least[plants] = most[plants] = margins.sharing.policy.output[plants]
            self._ends[:, period, grid.units[plants]] = most[plants]
        least[closed[grid.units]] = most[closed[grid.units]] = 0.0
        outputs = model.add_variables(("outputs", period), len(least), least, most)
        self._output.variables[period, grid.units] = outputs
        self._reserve.constant[period][:, grid.units] = margins.reserve

        costs = grid.costs.capped(_MOST_CHARGED * self._penalty, grid.least, grid.most)
        weight, output = self._weights[period], [(1.0, outputs)]
        opf.add_polynomial_cost(model, costs, weight, output, shift=margins.mean)
        opf.add_breakpoints(
            model, ("breakpoints", period), costs, weight, output, shift=margins.mean
        )
        if self._horizon.commitment is not None:  # a breakpoint shrinks with the status
            owners, name = (period, grid.units[costs.owner]), ("breakpoints", period)
            model.tighten(name, costs.breakpoint * (1 - self._status.constant[owners]))
            model.add_terms(name, [self._status.term(owners, -costs.breakpoint)])
        model.constant += weight * (costs.constant.sum() + grid.fixed_cost)
        self._charged.append(costs if self._priced else grid.costs)

    def _add_balance(self, period: int) -> None:
        """Each island's, whether it has flexible units or only storage."""
        model, grid, load = self.model, self._grids[period], self._grids[period].island_load
        output, others = [(1.0, model.variables["outputs", period])], np.ones(len(load), bool)
        others[grid.islands] = False
        opf.add_balance(model, ("balance", period), grid, output, load[~others], load[~others])
        model.add_constraints(("other islands", period), [], load[others], load[others])
        charge, discharge = self._storage[:2, period]
        for name, islands in (("balance", ~others), ("other islands", others)):
            inside = np.flatnonzero(islands)[:, None] == grid.network.island[self._storage_buses]
            model.add_terms((name, period), [(-1.0 * inside, charge), (1.0 * inside, discharge)])
            opf.add_imbalance(model, (name, period), opf.BALANCE_LAST * self._penalty)

    def _add_limits(self, period: int, margins: Margins) -> None:
        model, grid, limits = self.model, self._grids[period], self._limits[period]
        name, margin = ("limits", period), 0.0 if margins.sharing else margins.of(limits)
        model.add_constraints(name, [], -np.inf, grid.room(limits) - margin)
        opf.add_slack(model, name, self._penalty, np.zeros(len(limits), dtype=np.intp))
        if not limits:
            return
        outputs, fed = model.variables["outputs", period], self._storage[:2, period].ravel()
        terms = opf.flow_terms(
            model,
            ("network", period),
            grid,
            limits,
            outputs,
            sparse=len(limits) * len(outputs) > _DENSE_ENTRIES,
            storage=(self._feeding, fed),
        )
        model.add_terms(name, terms)
        if (rules := self._horizon.commitment) is not None:
            room = grid.pickup_room(limits)[:, rules.rows]
            model.tighten(name, room.sum(axis=1))
            model.add_terms(name, [(-room, model.variables["status"][period])])

    def _add_sharing(self, period: int, sharing: Linearised) -> None:
        limits, weight = self._limits[period], self._weights[period]
        block = SharingBlock(self.model, period, sharing, limits, self._status, weight)
        self._blocks[period], rows = block, self._grids[period].units[block.units]
        self._reserve.variables[period][:, rows] = block.held
        self._reserve.multiple[period][:, rows] = block.parts

    def _add_ramps(self, ramps: Ramps, stated: Mask) -> None:
        if (rules := self._horizon.commitment) is not None:
            switching, binding = switching_ramps(self._horizon)
            limits = np.array([ramps.up, ramps.down])
            limits[..., rules.rows] = np.where(binding, 0.0, np.inf)
            ramps = replace(ramps, up=limits[0], down=limits[1])
        add_ramps(self.model, ramps, stated, self._output, self._reserve, self._penalty)
        if rules is not None:
            add_switching_ramps(self.model, rules.rows, switching)

    def _add_sums(self) -> None:
        expected = self._output._replace(constant=self._output.constant.copy())
        for outputs, margins in zip(expected.constant, self._margins, strict=True):
            outputs[margins.study.grid.units] += margins.mean
        beyond: list[tuple[tuple[int, Indices], Array | float, Indices]] = []
        for period, block in self._blocks.items() if self._horizon.sums else ():
            terms, constant = block.beyond()
            place = period, self._grids[period].units[block.units]
            expected.constant[place] += constant
            beyond += [(place, *term) for term in terms]
        energy = ByRow.of(resting_energy(self._horizon.storage)[-1])
        energy.variables[:] = self._storage[3, -1]
        for number, each in enumerate(self._horizon.sums):
            more = [(each.outputs[place] * weights, own) for place, weights, own in beyond]
            add_sum(self.model, number, each, (expected, energy), more, self._penalty)

    def _solution(self, raw: QPSolution) -> Solution:
        return self.model.read_qp(replace(raw, x=raw.x.clip(self.program.lb, self.program.ub)))

    def residual(self, raw: QPSolution) -> float:
        """The most MW by which an answer misses a row."""
        values, (lower, upper) = self.model.row_values(self._solution(raw).x), self.model.sides
        return float(np.maximum(values - upper, lower - values).max())

    def read(self, raw: QPSolution) -> MultiPeriodSolution:
        """The answer in MW and money."""
        horizon, solution, hours = self._horizon, self._solution(raw), self._hours
        x, periods, unpaid = solution.x, range(len(self._grids)), 0.0
        for period, (grid, charged) in enumerate(zip(self._grids, self._charged, strict=True)):
            variables = self.model.variables["outputs", period]
            self._snap(x, variables[charged.linear != grid.costs.linear])
            unpaid = max(unpaid, grid.costs.at(x[variables]) - charged.at(x[variables]))
        storage = x[self._storage]
        storage[3] += resting_energy(horizon.storage)
        least, most = horizon.storage.energy
        beyond = np.maximum(least - storage[3], storage[3] - most) > HARMLESS

        output, reserve = self._output.value(x), self._reserve.value(x).clip(min=0)
        bands = np.stack([output - reserve[:, 1], output + reserve[:, 0]], axis=1)
        shared, held_back = {}, self._output.pick(solution.bound_duals)
        for period, block in self._blocks.items():
            shared[period], output[period, self._grids[period].units] = block.read(solution)
            above, below = (solution.dual(("headroom", period, way)) for way in (0, 1))
            held_back[period] += above - below
        penalty = sum(block.penalty(solution) for block in self._blocks.values())
        ramps = np.zeros(reserve.shape)
        for period, way in np.ndindex(ramps.shape[:2]) if horizon.ramps else ():
            ramps[period, way] = solution.dual(("ramps", period, way))
        # A period's upward reserve counts in its own rise, and in the next period's fall.
        ramps[:-1] += ramps[1:, ::-1].copy()
        sums = [solution.dual(("sum", k)) @ [1, -1] / s.size for k, s in enumerate(horizon.sums)]
        exceeded = excesses(horizon, self._grids, self._limits, solution)
        return MultiPeriodSolution(
            objective=self.money * (self.model.cost(x) + self.model.constant - penalty),
            status=self._status.value(x)[:, : len(self._grids[0].case.gen)],
            shared=shared,
            outputs=[own[grid.units] for own, grid in zip(output, self._grids, strict=True)],
            by_row=output,
            bands=bands,
            storage=storage,
            fed=(self._feeding @ np.c_[storage[0], storage[1]].T).T,
            reduced_costs=-held_back / hours[:, None],
            balance_prices=[-solution.dual(("balance", k)) / hours[k] for k in periods],
            limits=list(self._limits),
            limit_prices=[solution.dual(("limits", k)) / hours[k] for k in periods],
            ramp_prices=ramps / hours[:, None, None],
            sum_prices=horizon.emphasis.mean() * np.array(sums),
            obstacles=[words for _, words in sorted(exceeded, reverse=True)],
            underpriced=unpaid > HARMLESS * self.model.price or bool(beyond.any()),
        )

    def _snap(self, x: Array, expensive: Indices) -> None:
        """Put these outputs exactly on a bound that is near: their rounding would be real money."""
        for ends in (self.program.lb, self.program.ub):
            end = self.model.unit * ends[expensive]
            x[expensive] = np.where(np.abs(x[expensive] - end) < FEASIBLE, end, x[expensive])
