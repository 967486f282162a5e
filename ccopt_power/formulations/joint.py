"""One sparse QP over all the periods of a horizon, in which risk appears only as margins.

Without margins it is the ordinary multi-period DC OPF. Every limit is elastic, so that the QP
always has a solution, and an excess can be named.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from ccopt.qp import Builder, QPSolution

from .._types import Array, Indices, Mask, totals
from ..grid.costs import Costs
from ..grid.grid import PLACEHOLDER
from ..grid.horizon import Horizon
from ..grid.limits import Limits
from ..tolerances import FEASIBLE, HARMLESS
from .joint_storage import add_storage, resting_energy
from .margins import JointSolution, Margins
from .socp_qp import ELASTIC

_DEAREST = 20.0
"""A unit is charged at most this multiple of an excess's price. Both rise if need be."""
_CYCLING = 1e-5
"""In typical prices, a charge on charging that only breaks ties. It is not counted as a cost."""
SOFT = 30.0
"""In the first schedule, a MW of a guessed margin may be given up for so many typical prices."""

_PLACED = 200
"""Reserve is placed unit by unit among up to so many, which triples their variables. Among more,
some unit that is free to move both ways costs next to nothing more."""


class JointQP:
    """Powers are in `unit` MW, and costs in `price` times that. `elastic` prices an excess.

    Without a price it tests feasibility alone. `ramped` marks the ramp limits to state, as
    (periods, up and down, generators). `closed` marks the directions that may not be used, as
    (2, periods, the storage units and then the DC lines); a unit's first is to charge.
    """

    def __init__(
        self,
        horizon: Horizon,
        stages: Sequence[Margins],
        limits: Sequence[Limits],
        ramped: Mask,
        closed: Mask,
        price: float | None,
        elastic: float,
    ) -> None:
        self._horizon, self._stages, self._limits = horizon, stages, limits
        first, self._elastic, self._price = stages[0].study.grid, elastic, price or 1.0
        self._unit = max(first.scales[0] / len(first.units), 1e-3)
        self._hours = horizon.emphasis / horizon.emphasis.mean()
        self._worth = self._hours * (price is not None) / self._price
        self._soft = SOFT * (price is not None)
        self._qp = Builder()
        self._slacks: list[tuple[Indices, Callable[[int, QPSolution], str]]] = []
        self._fixed = np.array([stage.study.grid.fixed_output for stage in stages])
        shape, self._held = self._fixed.shape, np.zeros((len(stages), 2, len(first.running)))
        # Each row's output and reserves, as variables; −1 where they are constants.
        self._output, self._reserve = np.full(shape, -1), np.full(self._held.shape, -1)
        self._outputs: list[Indices] = []
        self._dear: list[Indices] = [np.zeros(0, dtype=np.intp)]
        self._charged: list[Costs] = []
        self._balance: list[Indices] = []
        self._rows: list[Indices] = []

        count = len(horizon.storage.names)
        legs = np.hstack([np.zeros((len(stages), len(first.case.gen)), bool), *closed[..., count:]])
        self._add_storage(closed[..., :count])
        for period, stage in enumerate(stages):
            self._add_outputs(period, stage, legs[period])
            self._add_network(period, stage)
            if stage.wanted is not None:
                self._add_reserve(period, stage, stage.wanted)
        self._add_ramps(ramped)
        self._add_sums()
        self.program = self._qp.build()

    def _slack(
        self, count: int, words: Callable[[int, QPSolution], str], weight: float = 1.0
    ) -> Indices:
        """Variables for an excess, and how to name one."""
        variables = self._qp.add_variables(count, weight * self._elastic, lb=0.0)
        self._slacks.append((variables, words))
        return variables

    def _when(self, period: int) -> str:
        return f"in the period {self._horizon.times[period]}"

    def _add_storage(self, closed: Mask) -> None:
        qp, storage, hours = self._qp, self._horizon.storage, self._horizon.hours
        self._resting = resting_energy(storage)
        cycling = _CYCLING * self._price
        # Bounds that only stand for "no limit" would cost the back end its accuracy.
        far = PLACEHOLDER * max(stage.study.grid.scales[0] for stage in self._stages)
        far *= self._elastic / ELASTIC if self._worth.any() else 1.0
        self._storage, rows = add_storage(
            qp, self._horizon, closed, self._unit, self._worth, cycling, far
        )

        def words(k: int, _: QPSolution) -> str:
            period, which = divmod(k, len(storage.names))
            return f"{self._when(period)}, the energy of storage {storage.names[which]}"

        for sign in (1.0, -1.0):  # dearest, since energy from nowhere would cure anything
            weight = 30 / hours[hours > 0].min(initial=1.0)
            qp.equalities.put(rows.ravel(), self._slack(rows.size, words, weight), sign)

    def _add_outputs(self, period: int, stage: Margins, closed: Mask) -> None:
        qp, unit, grid, worth = self._qp, self._unit, stage.study.grid, self._worth[period]
        costs = grid.costs.capped(_DEAREST * self._elastic * self._price, grid.least, grid.most)
        mean = stage.mean + np.zeros(len(grid.units))
        least, most = grid.least.copy(), grid.most.copy()
        if stage.wanted is None:
            limits = grid.unit_limits
            margin, place = stage.margin(limits), np.searchsorted(grid.unit_meters, limits.element)
            least += totals(place, margin * (limits.direction < 0), len(least))
            most = np.maximum(
                most - totals(place, margin * (limits.direction > 0), len(most)), least
            )
        least[closed[grid.units]] = most[closed[grid.units]] = 0.0
        linear = worth * (costs.linear + 2 * costs.square * mean)
        outputs = qp.add_variables(len(least), linear, least / unit, most / unit)
        curved = costs.square > 0
        qp.hessian.put(outputs[curved], outputs[curved], 2 * worth * unit * costs.square[curved])
        rows = qp.inequalities.add_rows((costs.breakpoint - mean[costs.owner]) / unit)
        qp.inequalities.put(rows, outputs[costs.owner], 1.0)
        qp.inequalities.put(rows, qp.add_variables(len(rows), worth * costs.jump, lb=0.0), -1.0)
        self._output[period, grid.units] = outputs
        self._held[period][:, grid.units] = stage.reserve
        self._outputs.append(outputs)
        if self._worth.any():
            self._dear.append(outputs[costs.linear != grid.costs.linear])
            self._charged.append(costs)

    def _add_network(self, period: int, stage: Margins) -> None:
        """Each island's balance, Kirchhoff's laws, and the limits."""
        qp, unit, grid, limits = self._qp, self._unit, stage.study.grid, self._limits[period]
        network, count = grid.network, len(self._horizon.storage.names)
        places = network.positions(self._horizon.storage.buses), np.arange(count)
        stored = sp.csr_array((np.ones(count), places), (len(grid.load), count))
        injection = sp.hstack([grid.injection, -stored, stored], format="csr")
        injected = np.r_[self._outputs[period], self._storage[:2, period].ravel()]

        buses, islands = np.arange(len(grid.load)), len(grid.island_load)
        rows = qp.equalities.add_rows(grid.island_load / unit)
        within = sp.csr_array((np.ones(len(buses)), (network.island, buses)))
        qp.equalities.put_matrix(rows, injected, within @ injection)
        for sign, fault in ((1.0, "capacity, short"), (-1.0, "minimum output, too high")):
            words = f"{self._when(period)}, the generators' {fault}"
            slack = self._slack(islands, lambda *_, words=words: words, 10.0)  # type: ignore[misc]
            qp.equalities.put(rows, slack, sign)
        self._balance.append(rows[grid.islands])

        margin = stage.margin(limits)
        rows = qp.inequalities.add_rows((grid.room(limits) - margin) / unit)
        self._rows.append(rows)
        if not limits:
            return
        used, positions = limits.used()
        system, entry, meter = network.equations(used[used < grid.branches], injection)
        state = qp.add_states(system, entry, injected)
        row, term = np.nonzero(limits.meters < grid.branches)
        places = row, positions[row, term]
        mixing = sp.csr_array((limits.weights[row, term], places), (len(limits), meter.shape[0]))
        qp.inequalities.put_matrix(rows, state, mixing @ meter)
        own = np.flatnonzero((limits.meters >= grid.branches).any(axis=1))
        qp.inequalities.put_matrix(
            rows[own], self._outputs[period], grid.own_sensitivity(limits[own])
        )

        def worst(_: int, solution: QPSolution) -> str:
            return f"{self._when(period)}, {grid.name(limits, int(solution.z[rows].argmax()))}"

        qp.inequalities.put(rows, self._slack(1, worst), -1.0)
        if stage.wanted is not None:
            # A line gives up one share of both its margins. The price rises with that share, so
            # that periods which compete for stored energy each keep a part.
            way = np.unique(limits.keys // 2, return_inverse=True)[1]
            price = self._soft * stage.urgency * totals(way, margin) / np.bincount(way) / unit
            share = qp.add_variables(len(price), price / 2, 0.0, 1.0)
            qp.hessian.put(share, share, price)
            qp.inequalities.put(rows, share[way], -margin / unit)

    def _add_reserve(self, period: int, stage: Margins, wanted: Array) -> None:
        """Room for each area's reserve: in total, or placed unit by unit.

        Ramps need it placed. So does a single factor, by which a unit moves both up and down.
        """
        qp, unit, study, outputs = self._qp, self._unit, stage.study, self._outputs[period]
        grid, able = study.grid, study.shares != 0
        area, outputs = study.moments.unit_area[able], outputs[able]
        rooms, signs = np.array([grid.most, -grid.least])[:, able] / unit, (1.0, -1.0)
        price = self._soft * stage.urgency  # which rises with the share that is lacking, as above
        lacking = qp.add_variables(wanted.size, price, lb=0.0).reshape(2, -1)
        qp.hessian.put(lacking, lacking, 10 * price * unit / wanted.T)
        if self._horizon.ramps is None and (study.two_factors or len(area) > _PLACED):
            for sign, room, lack, need in zip(signs, rooms, lacking, wanted.T / unit, strict=True):
                spare = totals(area, room.clip(max=1e6), len(need)) - need
                rows = qp.inequalities.add_rows(spare)
                qp.inequalities.put(rows[area], outputs, sign)
                qp.inequalities.put(rows, lack, -1.0)
            return
        given, sizes = np.nan_to_num(study.shares[able], nan=np.inf), wanted.T / unit
        shares = [
            qp.add_variables(len(area), 0.0, 0.0, given) for _ in range(1 + study.two_factors)
        ]
        offered = study.unit_offers()[1][:, able] / unit
        for way, share in enumerate([shares[0], shares[-1]]):
            reserve = qp.add_variables(len(area), 0.0, -np.inf, offered[way])
            rows = qp.equalities.add_rows(np.zeros(len(area)))
            qp.equalities.put(rows, [reserve, share], [np.ones(len(area)), -sizes[way][area]])
            rows = qp.equalities.add_rows(sizes[way])
            qp.equalities.put(rows[area], reserve, 1.0)
            qp.equalities.put(rows, lacking[way], 1.0)
            finite = np.isfinite(rooms[way])
            rows = qp.inequalities.add_rows(rooms[way][finite])
            qp.inequalities.put(rows, [outputs[finite], reserve[finite]], [[signs[way]], [1.0]])
            self._reserve[period, way, grid.units[able]] = reserve

    def _add_ramps(self, ramped: Mask) -> None:
        """From anywhere in one period's reserve range to anywhere in the next's."""
        qp, ramps, self._ramp_rows = self._qp, self._horizon.ramps, np.full(self._held.shape, -1)
        for period in range(len(self._stages) if ramps else 0):
            assert ramps is not None
            before = self._fixed[period - 1] if period else ramps.initial
            for way, (sign, most) in enumerate(((1.0, ramps.up), (-1.0, ramps.down))):
                side = (
                    most[period] - sign * (self._fixed[period] - before) - self._held[period, way]
                )
                terms = [(self._output[period], sign), (self._reserve[period, way], 1.0)]
                if period:
                    side -= self._held[period - 1, 1 - way]
                    terms += [(self._output[period - 1], -sign)]
                    terms += [(self._reserve[period - 1, 1 - way], 1.0)]
                kept = np.flatnonzero(np.isfinite(side) & ramped[period, way])
                rows = qp.inequalities.add_rows(side[kept] / self._unit)
                self._ramp_rows[period, way, kept] = rows
                for variables, weight in terms:
                    free = variables[kept] >= 0
                    qp.inequalities.put(rows[free], variables[kept][free], weight)
                qp.inequalities.put(rows, self._slack(1, self._ramp_words(period, way)), -1.0)

    def _ramp_words(self, period: int, way: int) -> Callable[[int, QPSolution], str]:
        def words(_: int, solution: QPSolution) -> str:
            row = int(np.r_[solution.z, 0.0][self._ramp_rows[period, way]].argmax())
            label = self._stages[period].study.grid.label(row)
            return f"{self._when(period)}, the ramp {('up', 'down')[way]} of {label}"

        return words

    def _add_sums(self) -> None:
        qp, free, expected = self._qp, self._output >= 0, self._fixed.copy()
        for outputs, stage in zip(expected, self._stages, strict=True):
            outputs[stage.study.grid.units] += stage.mean
        self._sum_rows = np.full((len(self._horizon.sums), 2), -1)
        self._sum_sizes = np.ones(len(self._horizon.sums))
        for k, each in enumerate(self._horizon.sums):
            size = self._sum_sizes[k] = (
                np.abs(np.r_[each.outputs.ravel(), each.stored]).max() or 1.0
            )
            known = (
                np.sum(each.outputs * expected) + each.stored @ self._resting[-1] + each.constant
            )
            slack = self._slack(1, lambda *_, name=each.name: f"the sum {name}")  # type: ignore[misc]
            for way, (sign, limit) in enumerate(((1.0, each.upper), (-1.0, each.lower))):
                if np.isfinite(limit):
                    row = qp.inequalities.add_rows(sign * (limit - known) / size / self._unit)
                    qp.inequalities.put(row, self._output[free], sign * each.outputs[free] / size)
                    qp.inequalities.put(row, self._storage[3, -1], sign * each.stored / size)
                    qp.inequalities.put(row, slack, -1.0)
                    self._sum_rows[k, way] = row[0]

    def residual(self, solution: QPSolution) -> float:
        """The most MW by which an answer misses a row."""
        program, x = self.program, solution.x.clip(self.program.lb, self.program.ub)
        over = program.G.times(x, len(program.h)) - program.h
        missed = np.abs(program.A.times(x, len(program.b)) - program.b)
        return float(np.r_[over, missed].max()) * self._unit

    def read(self, solution: QPSolution) -> JointSolution:
        """The answer in MW and money."""
        lower, upper, dear = self.program.lb, self.program.ub, np.concatenate(self._dear)
        x = solution.x.clip(lower, upper)
        for end in (lower[dear], upper[dear]):  # rounding in such an output would be real money
            x[dear] = np.where(self._unit * np.abs(x[dear] - end) < FEASIBLE, end, x[dear])
        x = np.r_[self._unit * x, 0.0]
        storage, outputs = x[self._storage], [x[variables] for variables in self._outputs]
        storage[3] += self._resting
        least, most = self._horizon.storage.energy
        beyond = np.maximum(least - storage[3], storage[3] - most) > HARMLESS
        unpaid = [
            stage.study.grid.costs.at(output) - charged.at(output)
            for stage, charged, output in zip(self._stages, self._charged, outputs, strict=False)
        ]
        z, prices = np.r_[solution.z, 0.0], self._price / self._hours
        output, reserve = self._fixed + x[self._output], self._held + x[self._reserve].clip(min=0)
        # A period's upward reserve counts in its own rise, and in the next period's fall.
        ramps = z[self._ramp_rows]
        ramps[:-1] += ramps[1:, ::-1].copy()
        excess = [
            (x[variables[k]], words(k, solution))
            for variables, words in self._slacks
            for k in np.flatnonzero(x[variables] > HARMLESS).tolist()
        ]
        per_hour = self._price * self._horizon.emphasis.mean()
        clipped = x[:-1] / self._unit
        return JointSolution(
            objective=self._price
            * float(self.program.q @ clipped + self.program.P.half_form(clipped)),
            outputs=outputs,
            by_row=output,
            relaxed=max(unpaid, default=0.0) > HARMLESS * self._price or bool(beyond.any()),
            bands=np.stack([output - reserve[:, 1], output + reserve[:, 0]], axis=1),
            storage=storage,
            reduced_costs=-prices[:, None] * np.r_[solution.z_box, 0.0][self._output],
            limits=list(self._limits),
            balance_prices=[-p * solution.y[r] for p, r in zip(prices, self._balance, strict=True)],
            limit_prices=[p * z[rows] for p, rows in zip(prices, self._rows, strict=True)],
            ramp_prices=prices[:, None, None] * ramps,
            sum_prices=per_hour * z[self._sum_rows] @ [1.0, -1.0] / self._sum_sizes,
            obstacles=[
                words + f" by {mw:,.4g} MW{'h' * ('energy of' in words)}" * (words[:7] != "the sum")
                for mw, words in sorted(excess, reverse=True)
            ],
        )
