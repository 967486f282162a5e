"""One sparse QP over all the periods of a horizon, in which risk appears only as margins.

Without margins it is the ordinary multi-period DC OPF. Every limit is elastic, so that the QP
always has a solution, and an excess can be named.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ccopt.qp import QPSolution

from .._types import Array, Indices, Mask, totals
from ..grid.costs import Costs
from ..grid.grid import PLACEHOLDER
from ..grid.horizon import Horizon
from ..grid.limits import Limits
from ..plan import Plan
from ..tolerances import FEASIBLE, HARMLESS
from . import opf
from .margins import Margins
from .model import Model, Solution
from .soft_margins import SOFT, add_reserve, soften_limits
from .storage import add_storage, add_storage_costs, resting_energy
from .ties import ByRow, add_ramps, add_sum

_MOST_CHARGED = 20.0
"""A unit is charged at most this multiple of an excess's price. Both rise if need be."""
_CYCLING = 1e-5
"""In typical prices, a charge on charging that only breaks ties. It is not counted as a cost."""


@dataclass(frozen=True, eq=False)
class MultiPeriodSolution:
    """The answer, by period. Prices are per MWh."""

    objective: float
    """For comparison between answers to the same margins."""
    outputs: list[Array]
    """Of each period's flexible units."""
    by_row: Array
    """The output in each row of the grid, flexible or not: (T, rows)."""
    bands: Array
    """The least and the most of the reserve range in each row of the grid: (T, 2, rows)."""
    storage: Array
    """Charge, discharge, spill and energy: (4, T, storage units)."""
    reduced_costs: Array
    """What one more MW in each of those rows would cost, at the prices: positive at its minimum."""
    balance_prices: list[Array]
    limits: list[Limits]
    limit_prices: list[Array]
    ramp_prices: Array
    """What the ramps charge for a MW of each generator's upward and downward reserve."""
    sum_prices: Array
    """The cost of one more unit in each of the horizon's sums."""
    obstacles: list[str]
    """What had to be exceeded, the worst first."""
    underpriced: bool
    """Whether it runs a unit that the QP undercharged, or exceeds an energy limit that the QP left
    out. A higher price of an excess puts both right."""
    proved: bool = True
    """Whether no schedule at all could avoid the obstacles."""

    def priced(self, plan: Plan, period: int) -> Plan:
        """A period's plan, with this answer's prices."""
        return replace(
            plan,
            balance_prices=self.balance_prices[period],
            limits=self.limits[period],
            limit_prices=self.limit_prices[period],
        )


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
        self._model = model = Model(opf.power_unit(grids[0]), price or 1.0)
        self._priced, self._elastic, self._penalty = bool(price), elastic, elastic * model.price
        self._hours = horizon.emphasis / horizon.emphasis.mean()
        fixed = np.array([grid.fixed_output for grid in grids])
        self._output = ByRow(fixed, np.full(fixed.shape, -1))
        self._reserve = ByRow(np.zeros(ramped.shape), np.full(ramped.shape, -1))
        self._charged: list[Costs] = []

        count = len(horizon.storage.names)
        of_generators = np.zeros((len(margins), len(grids[0].case.gen)), dtype=bool)
        closed_rows = np.hstack([of_generators, *closed[..., count:]])
        self._add_storage(closed[..., :count])
        for period, own in enumerate(margins):
            self._add_outputs(period, own, closed_rows[period])
            self._add_balance(period)
            self._add_limits(period, own)
            if own.wanted is not None:
                self._add_reserve(period, own, own.wanted)
        if horizon.ramps is not None:
            add_ramps(model, horizon.ramps, ramped, self._output, self._reserve, self._penalty)
        self._add_sums()
        self.program = model.qp()

    def _add_storage(self, closed: Mask) -> None:
        model, horizon = self._model, self._horizon
        # Bounds that only stand for "no limit" would cost the back end its accuracy.
        far = PLACEHOLDER * max(grid.scales[0] for grid in self._grids)
        far *= self._elastic / opf.ELASTIC if self._priced else 1.0
        self._storage = add_storage(model, horizon, closed, far, self._penalty)
        add_storage_costs(
            model, horizon.storage, self._priced * self._hours, _CYCLING * model.price
        )
        places = self._grids[0].network.positions(horizon.storage.buses)
        self._storage_buses, count = places, len(places)
        entries = np.repeat([-1.0, 1.0], count), (np.tile(places, 2), np.arange(2 * count))
        self._feeding = sp.csr_array(entries, (len(self._grids[0].load), 2 * count))

    def _add_outputs(self, period: int, margins: Margins, closed: Mask) -> None:
        model, grid = self._model, self._grids[period]
        least, most = grid.least.copy(), grid.most.copy()
        if margins.wanted is None:
            limits = grid.unit_limits
            margin, place = margins.of(limits), np.searchsorted(grid.unit_meters, limits.element)
            least += totals(place, margin * (limits.direction < 0), len(least))
            most -= totals(place, margin * (limits.direction > 0), len(most))
            most = np.maximum(most, least)
        least[closed[grid.units]] = most[closed[grid.units]] = 0.0
        outputs = model.add_variables(("outputs", period), len(least), least, most)
        self._output.variables[period, grid.units] = outputs
        self._reserve.constant[period][:, grid.units] = margins.reserve

        costs = grid.costs.capped(_MOST_CHARGED * self._penalty, grid.least, grid.most)
        weight, output = self._priced * self._hours[period], [(1.0, outputs)]
        opf.add_polynomial_cost(model, costs, weight, output, shift=margins.mean)
        opf.add_breakpoints(
            model, ("breakpoints", period), costs, weight, output, shift=margins.mean
        )
        self._charged.append(costs if self._priced else grid.costs)

    def _add_balance(self, period: int) -> None:
        """Each island's, whether it has flexible units or only storage."""
        model, grid, load = self._model, self._grids[period], self._grids[period].island_load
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
        model, grid, limits = self._model, self._grids[period], self._limits[period]
        name, margin = ("limits", period), margins.of(limits)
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
            sparse=True,
            storage=(self._feeding, fed),
        )
        model.add_terms(name, terms)
        if margins.wanted is not None:
            soften_limits(model, period, limits, margin, self._soft_price(margins))

    def _soft_price(self, margins: Margins) -> float:
        return self._priced * SOFT * margins.urgency * self._model.price

    def _add_reserve(self, period: int, margins: Margins, wanted: Array) -> None:
        study, price, ramped = margins.study, self._soft_price(margins), bool(self._horizon.ramps)
        placed = add_reserve(self._model, period, study, wanted, price, ramped=ramped)
        self._reserve.variables[period][:, study.grid.units] = placed

    def _add_sums(self) -> None:
        expected = self._output._replace(constant=self._output.constant.copy())
        for outputs, margins in zip(expected.constant, self._margins, strict=True):
            outputs[margins.study.grid.units] += margins.mean
        energy = ByRow(resting_energy(self._horizon.storage)[-1], self._storage[3, -1])
        for number, each in enumerate(self._horizon.sums):
            add_sum(self._model, number, each, expected, energy, self._penalty)

    def _solution(self, raw: QPSolution) -> Solution:
        return self._model.read_qp(replace(raw, x=raw.x.clip(self.program.lb, self.program.ub)))

    def residual(self, raw: QPSolution) -> float:
        """The most MW by which an answer misses a row."""
        values, (lower, upper) = self._model.row_values(self._solution(raw).x), self._model.sides
        return float(np.maximum(values - upper, lower - values).max())

    def read(self, raw: QPSolution) -> MultiPeriodSolution:
        """The answer in MW and money."""
        horizon, solution, hours = self._horizon, self._solution(raw), self._hours
        x, periods, unpaid = solution.x, range(len(self._grids)), 0.0
        for period, (grid, charged) in enumerate(zip(self._grids, self._charged, strict=True)):
            variables = self._model.variables["outputs", period]
            self._snap(x, variables[charged.linear != grid.costs.linear])
            unpaid = max(unpaid, grid.costs.at(x[variables]) - charged.at(x[variables]))
        storage = x[self._storage]
        storage[3] += resting_energy(horizon.storage)
        least, most = horizon.storage.energy
        beyond = np.maximum(least - storage[3], storage[3] - most) > HARMLESS

        output = self._output.constant + self._output.pick(x)
        reserve = self._reserve.constant + self._reserve.pick(x).clip(min=0)
        ramps = np.zeros(reserve.shape)
        for period, way in np.ndindex(ramps.shape[:2]) if horizon.ramps else ():
            ramps[period, way] = solution.dual(("ramps", period, way))
        # A period's upward reserve counts in its own rise, and in the next period's fall.
        ramps[:-1] += ramps[1:, ::-1].copy()
        sums = [solution.dual(("sum", k)) @ [1, -1] / s.size for k, s in enumerate(horizon.sums)]
        return MultiPeriodSolution(
            objective=self._model.cost(x),
            outputs=[solution.value(("outputs", period)) for period in periods],
            by_row=output,
            bands=np.stack([output - reserve[:, 1], output + reserve[:, 0]], axis=1),
            storage=storage,
            reduced_costs=-self._output.pick(solution.bound_duals) / hours[:, None],
            balance_prices=[-solution.dual(("balance", k)) / hours[k] for k in periods],
            limits=list(self._limits),
            limit_prices=[solution.dual(("limits", k)) / hours[k] for k in periods],
            ramp_prices=ramps / hours[:, None, None],
            sum_prices=horizon.emphasis.mean() * np.array(sums),
            obstacles=[words for _, words in sorted(self._obstacles(solution), reverse=True)],
            underpriced=unpaid > HARMLESS * self._model.price or bool(beyond.any()),
        )

    def _snap(self, x: Array, expensive: Indices) -> None:
        """Put these outputs exactly on a bound that is near: their rounding would be real money."""
        for ends in (self.program.lb, self.program.ub):
            end = self._model.unit * ends[expensive]
            x[expensive] = np.where(np.abs(x[expensive] - end) < FEASIBLE, end, x[expensive])

    def _obstacles(self, solution: Solution) -> Iterator[tuple[float, str]]:
        """Each excess: its amount, and its words."""
        horizon = self._horizon

        def amounts(*name: object) -> list[float]:
            return [mw for mw in solution.value(name).tolist() if mw > HARMLESS]

        def worst(name: tuple[object, ...]) -> int:
            return int(solution.dual(name).argmax())

        missed = solution.value(("short", "energy")) + solution.value(("over", "energy"))
        for period, (time, grid) in enumerate(zip(horizon.times, self._grids, strict=True)):
            named = []
            for side, fault in (("short", "capacity, short"), ("over", "minimum output, too high")):
                for name in (("balance", period), ("other islands", period)):
                    named += [(mw, f"the generators' {fault}") for mw in amounts(side, name)]
            for mw in amounts("over", limits := ("limits", period)):
                named.append((mw, grid.name(self._limits[period], worst(limits))))
            for way, word in enumerate(("up", "down") if horizon.ramps else ()):
                for mw in amounts("over", ramps := ("ramps", period, way)):
                    named.append((mw, f"the ramp {word} of {grid.label(worst(ramps))}"))
            for mw, words in named:
                yield mw, f"in the period {time}, {words} by {mw:,.4g} MW"
            own = missed.reshape(len(self._grids), -1)[period]
            for unit, mwh in zip(horizon.storage.names, own.tolist(), strict=True):
                if mwh > HARMLESS:
                    words = f"the energy of storage {unit} by {mwh:,.4g} MWh"
                    yield mwh, f"in the period {time}, {words}"
        for number, each in enumerate(horizon.sums):
            yield from ((mw, f"the sum {each.name}") for mw in amounts("over", ("sum", number)))
