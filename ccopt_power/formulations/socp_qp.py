"""One QP of the cone program: a policy under linear cuts, with every limit elastic.

A policy is given by the units' outputs at one or two values of Ω, the `ends`, where their limits
are plain bounds. Its output at any other value is interpolated.

An answer is judged in MW and in money, whatever the back end says of it. Its bound is the
Lagrangian dual function at its multipliers, so the back end's error can only weaken the bound.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ccopt.qp import Builder, QPSolution

from .._types import Array, Indices, Mask, totals
from ..grid.costs import Costs
from ..grid.grid import PLACEHOLDER
from ..grid.limits import INTACT, MANY_LIMITS, Limits
from ..policy.participation import rebalanced
from ..policy.policy import Policy
from ..tolerances import FEASIBLE, GAP, HARMLESS
from .study import Plan, Study

ELASTIC = 1e3
"""The cost of exceeding a limit, in typical prices. A higher one would cost the QP its accuracy."""
_DEAR = 1e2
"""For the same reason, the most that an idle unit is charged."""

_INTACT_FIRST = 30.0  # how much dearer it is to exceed a limit in the intact grid


@dataclass(frozen=True, eq=False)
class Cuts:
    """Cut k: at Ω = `totals[k]`, the units' flow on `limits[positions[k]]` ≤ `sides[k]`."""

    limits: Limits
    positions: Indices
    totals: Array
    sides: Array


@dataclass(frozen=True, eq=False)
class ConeSolution:
    """The answer of a QP."""

    plan: Plan
    cost: float
    """A lower bound on the cone program's cost; infinite where that is proved infeasible."""
    obstacles: list[str]
    """The limits that had to be exceeded, the worst first."""
    excess: dict[int, float]
    """The most MW by which a limit had to be exceeded, for each outage and for `INTACT`."""
    bound_duals: Array
    """The multipliers of the units' limits at each end: (ends, units)."""
    price: float
    """The typical marginal cost that the QP was scaled by."""
    accurate: bool
    """Whether the policy keeps the cuts in MW, and costs what the bound says."""
    underpriced: bool
    """Whether it runs a unit that the QP charged less than its cost."""
    proof: Plan | None = None
    """If the program is infeasible, a plan whose prices weigh the constraints that contradict."""

    @property
    def policy(self) -> Policy:
        """The plan's policy."""
        assert self.plan.policy is not None
        return self.plan.policy

    def of_units(self, kept: Mask) -> "ConeSolution":
        """The same answer, for a grid in which only these units can move."""
        plan = replace(self.plan, policy=self.policy.of_units(kept))
        return replace(self, plan=plan, bound_duals=self.bound_duals[:, kept])

    @property
    def binding(self) -> Limits:
        """The flow limits that have a price."""
        return self.plan.limits[self.plan.limit_prices > 1e-7 * self.price]


class ConeQP:
    """The QP with costs in units of `price`. Without a price it tests feasibility alone.

    With `weights`, the limits of an outage share one slack, which is far cheaper than the others.
    """

    def __init__(
        self,
        study: Study,
        ends: Array,
        cuts: Cuts,
        price: float | None,
        signed: bool,
        weights: dict[int, float] | None = None,
    ) -> None:
        self._study, self._ends, self._cuts = study, ends, cuts
        grid, moments, count = study.grid, study.moments, len(study.grid.units)
        self._grid, self._random = grid, len(ends) == 2
        self._nodes = ends
        if self._random and len(grid.costs.owner):
            self._nodes = np.array([total.nodes() for total in moments.errors.totals]).T
        area = moments.unit_area
        self._mean, self._zero = self._at(moments.mean[area], area), self._at(np.zeros(count), area)
        self._swing = self._at((moments.mean + moments.spread)[area], area) - self._mean
        self._at_nodes = [self._at(total[area], area) for total in self._nodes]
        self._at_cuts = self._at(cuts.totals, moments.area(cuts.limits)[cuts.positions])
        self._demand = (
            grid.island_load[grid.islands] + ends[:, moments.island_area] * moments.has_errors
        )
        # Variables are powers in this unit, and the objective is in this price times it.
        self._unit = max(grid.scales[0] / count, 1e-3)
        self._price, self._priced = price or 1.0, price is not None
        self._elastic = ELASTIC if price else 1.0
        self._costs = grid.costs.capped(_DEAR * self._price, grid.least, grid.most)

        self.sparse = grid.prefers_equations(len(cuts.limits), len(ends))
        self.slow = len(cuts.limits) >= MANY_LIMITS
        self._qp = Builder()
        self._outputs = self._add_outputs()
        self._add_breakpoints()
        self._add_balance(signed)
        self._add_flows(weights)
        self._program = self._qp.build()

    def _at(self, total: Array, area: Indices) -> Array:
        """The weights of the ends at these values of these areas' Ω: (ends, values)."""
        if not self._random:
            return np.ones((1, len(total)))
        low, high = self._ends[:, area]
        return np.array([high - total, total - low]) / (high - low)

    def _add_outputs(self) -> Indices:
        grid, unit, worth = self._grid, self._unit, self._priced / self._price
        bounds, costs = (
            (grid.least / unit, grid.most / unit),
            worth * self._mean * self._costs.linear,
        )
        outputs = np.array([self._qp.add_variables(len(cost), cost, *bounds) for cost in costs])
        curved = grid.costs.square > 0
        pattern = self._mean[:, None] * self._mean + self._swing[:, None] * self._swing
        square = (2 * worth * unit * grid.costs.square * pattern)[:, :, curved]
        self._qp.hessian.put(outputs[:, None, curved], outputs[None, :, curved], square)
        return outputs

    def _add_breakpoints(self) -> None:
        costs, qp = self._costs, self._qp
        self._breakpoint_price = costs.jump * self._priced / self._price / len(self._nodes)
        self._breakpoint_rows = []
        for weights in self._at_nodes if len(costs.breakpoint) else ():
            above = qp.add_variables(len(costs.breakpoint), self._breakpoint_price, lb=0.0)
            rows = qp.inequalities.add_rows(costs.breakpoint / self._unit)
            qp.inequalities.put(rows, self._outputs[:, costs.owner], weights[:, costs.owner])
            qp.inequalities.put(rows, above, -1.0)
            self._breakpoint_rows.append(rows)

    def _add_balance(self, signed: bool) -> None:
        """Σ output = load in each island, and Σ share = 1."""
        grid, qp, islands = self._grid, self._qp, len(self._grid.islands)
        moments, shares = self._study.moments, self._study.shares
        # Dearer than a line's slack, so that a line is named where one is to blame.
        count = 2 * islands + self._random * len(moments.mean)
        self._shortfall = qp.add_variables(count, 10 * self._elastic, lb=0.0)
        at_zero = self._at(np.zeros(islands), moments.island_area)
        self._balance = qp.equalities.add_rows((at_zero * self._demand).sum(axis=0) / self._unit)
        for outputs, weights in zip(self._outputs, self._zero, strict=True):
            qp.equalities.put_matrix(self._balance, outputs, grid.balance * weights)
        qp.equalities.put(
            self._balance, self._shortfall[: 2 * islands].reshape(2, -1), [[1.0], [-1.0]]
        )
        self._share_rows = 0
        if not self._random:
            return
        width, unreserved = (
            np.diff(self._ends, axis=0)[0] / self._unit,
            self._shortfall[2 * islands :],
        )
        free, rise, area = np.isnan(shares), np.array([[-1.0], [1.0]]), moments.unit_area
        rows = qp.equalities.add_rows((shares * width[area])[~free])
        qp.equalities.put(rows, self._outputs[:, ~free], rise)
        qp.equalities.put(rows[shares[~free] > 0], unreserved[area[shares > 0]], shares[shares > 0])
        choosing, member = np.unique(area[free], return_inverse=True)
        rows = qp.equalities.add_rows(width[choosing])
        qp.equalities.put(rows[member], self._outputs[:, free], rise)
        qp.equalities.put(rows, unreserved[choosing], 1.0)
        self._share_rows = int((~free).sum()) + len(choosing)
        if not signed:
            rows = qp.inequalities.add_rows(np.zeros(free.sum()))
            qp.inequalities.put(rows, self._outputs[:, free], -rise)

    def _add_flows(self, outage_weights: dict[int, float] | None) -> None:
        """A variable for each flow at each end, so that a cut has three nonzeros."""
        qp, cuts = self._qp, self._cuts
        count = len(cuts.limits)
        self._first_tie = len(self._balance) + self._share_rows
        owners, prices = np.arange(count), np.ones(count)
        if outage_weights is not None:
            outage = cuts.limits.outage
            slacks, owners = np.unique(np.where(outage == INTACT, -1 - owners, outage), False, True)
            prices = np.array(
                [outage_weights.get(k, 1.0) if k >= 0 else _INTACT_FIRST for k in slacks.tolist()]
            )
            prices /= np.sqrt(_INTACT_FIRST)
        self._overload = qp.add_variables(len(prices), self._elastic * prices, lb=0.0)[owners]
        self._rows = qp.inequalities.add_rows(cuts.sides / self._unit)
        qp.inequalities.put(self._rows, self._overload[cuts.positions], -1.0)
        for outputs, weights in zip(self._outputs, self._at_cuts, strict=True):
            flows, ties = qp.add_variables(count), qp.equalities.add_rows(np.zeros(count))
            self._define_flows(ties, outputs)
            qp.equalities.put(ties, flows, -1.0)
            qp.inequalities.put(self._rows, flows[cuts.positions], weights)

    def _define_flows(self, ties: Indices, outputs: Indices) -> None:
        """By shift factors or, once they are too many, by the network's own equations."""
        grid, qp, limits = self._grid, self._qp, self._cuts.limits
        if not self.sparse:
            qp.equalities.put_matrix(ties, outputs, grid.sensitivity(limits))
            return
        used, positions = limits.used()
        system, entry, meter = grid.equations(used[used < grid.branches])
        state = qp.add_states(system, entry, outputs)
        row, term = np.nonzero(limits.meters < grid.branches)
        mixing = sp.csr_array(
            (limits.weights[row, term], (row, positions[row, term])), (len(limits), meter.shape[0])
        )
        qp.equalities.put_matrix(ties, state, mixing @ meter)
        qp.equalities.put_matrix(ties, outputs, grid.own_sensitivity(limits))

    def solve(self, bound_duals: Array | None) -> ConeSolution | None:
        """Solve, guessing that the units held by `bound_duals` stay at their limits."""
        guess = (
            None
            if bound_duals is None
            else np.broadcast_to(bound_duals, self._outputs.shape).ravel()
        )
        self._solution = self._study.budget.solver.solve(self._program, guess)
        return None if self._solution is None else self._read(self._solution)

    def refined(self, answer: ConeSolution) -> ConeSolution:
        """An accurate answer in place of the one that `solve` gave, or else the best bound."""
        assert self._solution is not None
        if not answer.accurate:
            for solution in self._study.budget.solver.refinements(self._program, self._solution):
                other = self._read(solution)
                if other.accurate or other.underpriced:
                    return other
                answer = max(answer, other, key=lambda found: found.cost)
        return answer

    def _read(self, solution: QPSolution) -> ConeSolution:
        grid, cuts, x = self._grid, self._cuts, self._unit * solution.x
        outputs = x[self._outputs]
        gaps = grid.most - outputs, outputs - grid.least
        # Rounding in a dear unit's output would be real money.
        snap = self._unit * np.where(self._costs.linear == grid.costs.linear, 1e-8, 1e-6)
        outputs = np.select([gap < snap for gap in gaps], [grid.most, grid.least], outputs)
        obstacles = self._obstacles(x, HARMLESS if self._priced else FEASIBLE)
        if not obstacles:
            outputs = np.array(
                [rebalanced(grid, *pair) for pair in zip(outputs, self._demand, strict=True)]
            )
        moments = self._study.moments
        rise = self._at(np.ones(len(grid.units)), moments.unit_area) - self._zero
        plan = Plan(
            policy=Policy((self._zero * outputs).sum(axis=0), (rise * outputs).sum(axis=0)[None]),
            centre=moments.mean,
            balance_prices=-self._price * solution.y[self._balance],
            limits=cuts.limits,
            limit_prices=self._price
            * totals(cuts.positions, solution.z[self._rows], len(cuts.limits)),
        )
        bound_duals = self._program.pressure(solution)[self._outputs]
        bound_duals *= np.where(bound_duals > 0, *gaps) < 1e-6 * self._unit
        overload, excess = x[self._overload], {}
        for k in np.argsort(overload)[len(overload) - np.count_nonzero(overload > HARMLESS) :]:
            excess[int(cuts.limits.outage[k])] = float(overload[k])
        bound = self._dual_terms(outputs, solution)
        answer = ConeSolution(
            plan, -np.inf, obstacles, excess, bound_duals, self._price, not obstacles, False
        )
        if not self._priced:  # the bound is then on the MW by which limits must be exceeded
            return replace(answer, cost=np.inf, accurate=True) if bound > FEASIBLE else answer
        breakpoints, charged = self._cost(self._costs, outputs)
        cost, allowed = self._cost(grid.costs, outputs)[1], GAP * self._stake(outputs)
        bound += charged - breakpoints
        close = abs(cost - bound) <= allowed and self._excess(outputs) <= HARMLESS
        return replace(
            answer,
            cost=bound + grid.fixed_cost,
            accurate=close and not obstacles,
            underpriced=cost - charged > allowed / 2,
        )

    def _cost(self, costs: Costs, outputs: Array) -> tuple[float, float]:
        """The breakpoints' part of the expected cost, and the whole."""
        mean, swing, *nodes = (
            (w * outputs).sum(axis=0) for w in (self._mean, self._swing, *self._at_nodes)
        )
        beyond = [costs.beyond(output).clip(min=0) for output in nodes]
        breakpoints = float(costs.jump @ np.mean(beyond, axis=0))
        return breakpoints, costs.smooth(mean, swing**2) + breakpoints

    def _stake(self, outputs: Array) -> float:
        """The money that depends on the dispatch. Idle units and constant terms add nothing."""
        grid, (size, price) = self._grid, self._grid.scales
        output = (self._mean * outputs).sum(axis=0)
        marginal = grid.costs.marginal(output - HARMLESS)
        used = np.where(marginal > 0, output - grid.least, grid.most - output).clip(0, size)
        dearest = np.abs(marginal[used > HARMLESS]).max(initial=price)
        return float(np.abs(marginal) @ used + 1e-3 * dearest * max(size, self._unit))

    def _excess(self, outputs: Array) -> float:
        """The most MW by which the outputs miss a constraint, with flows from the network."""
        grid, cuts, program = self._grid, self._cuts, self._program
        flows = cuts.limits.of(grid.readings(outputs.T)).T
        over = (self._at_cuts * flows[:, cuts.positions]).sum(axis=0) - cuts.sides
        missed = (program.A.times(self._point(outputs), len(program.b)) - program.b) * self._unit
        parts = over, np.abs(missed[: self._first_tie]), outputs - grid.most, grid.least - outputs
        return max(part.max(initial=0.0) for part in parts)

    def _point(self, outputs: Array) -> Array:
        """The QP's x with these outputs, and every other variable at zero."""
        x = np.zeros(len(self._program.q))
        x[self._outputs] = outputs / self._unit
        return x

    def _dual_terms(self, outputs: Array, solution: QPSolution) -> float:
        """The dual function, less the polynomial cost at `outputs`, where that is linearised.

        The flows are put in terms of the outputs, so that only bounded variables remain.
        """
        grid, cuts, program, x = self._grid, self._cuts, self._program, self._point(outputs)
        y, z = solution.y.copy(), solution.z.copy()
        y[self._first_tie :] = 0.0
        for rows in self._breakpoint_rows:
            z[rows] = np.minimum(z[rows], self._breakpoint_price)
        parts = [totals(cuts.positions, z[self._rows] * w, len(cuts.limits)) for w in self._at_cuts]
        through_flows = grid.priced(cuts.limits, np.array(parts))
        value = y @ (program.A.times(x, len(y)) - program.b) + z @ (
            program.G.times(x, len(z)) - program.h
        )
        slope = program.gradient_terms(x, y, z).sum(axis=0)[self._outputs] + through_flows
        best = np.where(slope > 0, *self._ranges(outputs))
        return self._price * float(
            self._unit * value + np.sum(through_flows * outputs + slope * (best - outputs))
        )

    def _ranges(self, outputs: Array) -> tuple[Array, Array]:
        """Each output's limits at each end, narrowed by what its island's balance allows."""
        grid = self._grid
        far = PLACEHOLDER * (grid.scales[0] + np.abs(outputs).max())
        least = grid.least.clip(min=-far)
        most = grid.most.clip(max=far)
        rise, fall = (
            (self._demand - imported - grid.members @ side) @ grid.members
            for side, imported in zip((least, most), grid.imports(least, most), strict=True)
        )
        low, high = (
            np.where(grid.is_line, least, most + fall),
            np.where(grid.is_line, most, least + rise),
        )
        return low.clip(least, most), high.clip(least, most)

    def _obstacles(self, x: Array, ignored: float) -> list[str]:
        islands = len(self._grid.islands)
        short, surplus, unreserved = map(
            np.sum, np.split(x[self._shortfall], [islands, 2 * islands])
        )
        whose = "the generators' and DC lines'" if self._grid.is_line.any() else "the generators'"
        named = [
            words
            for amount, words in (
                (short, f"{whose} capacity, short by {_amount(short)} MW"),
                (surplus, f"{whose} minimum output, too high by {_amount(surplus)} MW"),
                (unreserved, "the range that the generators have left for balancing"),
            )
            if amount > ignored
        ]
        overload = x[self._overload]
        worst = np.argsort(-overload, kind="stable")[: np.count_nonzero(overload > ignored)]
        return named + [
            f"{self._grid.name(self._cuts.limits, k)} by {_amount(overload[k])} MW" for k in worst
        ]


def _amount(mw: float) -> str:
    return f"{mw:,.0f}" if mw >= 100 else f"{mw:.3g}"
