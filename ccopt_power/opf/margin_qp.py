"""One QP of the margin program: a policy under linear cuts, with every limit elastic.

A policy is given by the units' outputs at one or two values of Ω, the `ends`, where their limits
are plain bounds. Its output at any other value is interpolated.
"""

from dataclasses import dataclass

import numpy as np

from ccopt.qp import Builder, QPSolution

from .._types import Array, Indices, totals
from .exposure import Policy
from .study import Plan, Study

FEASIBLE = 1e-5  # MW
_HARMLESS = 8e-5  # MW: within what validation allows
_DENSE_WORK = 20_000  # limits² × units for each bus, at which the sparse form gets quicker
_ELASTIC = 1e3  # the price of passing a limit, in typical marginal costs


@dataclass(frozen=True, eq=False)
class Cuts:
    """Cut k: at Ω = `totals[k]`, the units' flow on `limits[positions[k]]` ≤ `sides[k]`."""

    limits: Indices
    positions: Indices
    totals: Array
    sides: Array


@dataclass(frozen=True, eq=False)
class Margined:
    """The answer of a QP. Its `cost` bounds that of the cone program from below."""

    plan: Plan
    cost: float
    obstacles: list[str]
    """The limits that had to be passed, the worst first."""
    pressure: Array
    """The multipliers of the units' limits at each end: (ends, units)."""

    @property
    def binding(self) -> Indices:
        """The flow limits that have a price."""
        return self.plan.limits[self.plan.limit_prices > 1e-6]


class MarginQP:
    """The QP with the cost at `weight` against the elastic slacks; at zero it tests feasibility."""

    def __init__(self, study: Study, ends: Array, cuts: Cuts, weight: float, signed: bool) -> None:
        self._study, self._ends, self._cuts, self._weight = study, ends, cuts, weight
        grid = self._grid = study.grid
        count, errors = len(grid.units), study.exposure.errors
        self._random = len(ends) == 2
        self._moments = (errors.total_mean, errors.total_spread) if self._random else (0.0, 0.0)
        # Variables are powers in this unit, and the objective is in this price times it.
        self._unit = unit = max(float(np.abs(grid.load).sum()) / count, 1e-3)
        marginal = np.abs(grid.costs.linear) + 2 * grid.costs.square * unit
        self._price = float(np.mean(marginal)) if marginal.any() else 1.0
        self._elastic = _ELASTIC if weight else 1.0

        self._dense = len(cuts.limits) ** 2 * count < _DENSE_WORK * len(grid.load)
        self._qp = Builder()
        self._outputs = self._add_outputs()
        self._add_knees()
        self._add_balance(signed)
        self._add_flows()

    def _at(self, total: Array | float) -> Array:
        """The weights of the ends at some values of Ω: (ends, ...)."""
        if not self._random:
            return np.ones((1, *np.shape(total)))
        theta = (total - self._ends[0]) / (self._ends[1] - self._ends[0])
        return np.array([1 - theta, theta])

    def _add_outputs(self) -> Indices:
        grid, unit, worth = self._grid, self._unit, self._weight / self._price
        mean = self._at(self._moments[0])
        swing = self._at(sum(self._moments)) - mean
        bounds = grid.least / unit, grid.most / unit
        outputs = np.array(
            [
                self._qp.add_variables(len(grid.units), worth * w * grid.costs.linear, *bounds)
                for w in mean
            ]
        )
        curved = outputs[:, grid.costs.square > 0]
        square = 2 * worth * unit * grid.costs.square[grid.costs.square > 0]
        pattern = np.outer(mean, mean) + np.outer(swing, swing)
        self._qp.hessian.put(curved[:, None], curved[None, :], pattern[:, :, None] * square)
        return outputs

    def _add_knees(self) -> None:
        costs, qp = self._grid.costs, self._qp
        self._knees = []
        nodes = self._study.exposure.errors.total_nodes() if self._random else np.zeros(1)
        for total in nodes if len(costs.knee) else ():
            price = costs.jump * self._weight / self._price / len(nodes)
            self._knees.append(qp.add_variables(len(costs.knee), price, lb=0.0))
            rows = qp.inequalities.add_rows(costs.knee / self._unit)
            qp.inequalities.put(rows, self._outputs[:, costs.owner], self._at(total)[:, None])
            qp.inequalities.put(rows, self._knees[-1], -1.0)

    def _add_balance(self, signed: bool) -> None:
        """Σ output = load in each island, and Σ share = 1."""
        grid, qp, islands = self._grid, self._qp, len(self._grid.islands)
        # Dearer than a line's slack, so that a line is named where one is to blame.
        self._lack = qp.add_variables(2 * islands + self._random, 10 * self._elastic, lb=0.0)
        self._balance = qp.equalities.add_rows(grid.island_load[grid.islands] / self._unit)
        for outputs, weight in zip(self._outputs, self._at(0.0), strict=True):
            qp.equalities.put_matrix(self._balance, outputs, weight * grid.balance)
        qp.equalities.put(self._balance, self._lack[: 2 * islands].reshape(2, -1), [[1.0], [-1.0]])
        if not self._random:
            return
        shares, width = self._study.shares, np.diff(self._ends)[0] / self._unit
        free, rise = np.isnan(shares), np.array([[-1.0], [1.0]])
        rows = qp.equalities.add_rows(shares[~free] * width)
        qp.equalities.put(rows, self._outputs[:, ~free], rise)
        qp.equalities.put(rows[shares[~free] > 0], self._lack[-1], shares[shares > 0])
        if free.any():
            row = qp.equalities.add_rows(width)
            qp.equalities.put(row, self._outputs[:, free], rise)
            qp.equalities.put(row, self._lack[-1], 1.0)
        if not signed:
            rows = qp.inequalities.add_rows(np.zeros(free.sum()))
            qp.inequalities.put(rows, self._outputs[:, free], -rise)

    def _add_flows(self) -> None:
        """A variable for each flow at each end, so that a cut has three nonzeros."""
        qp, cuts = self._qp, self._cuts
        count = len(cuts.limits)
        self._overload = qp.add_variables(count, self._elastic, lb=0.0)
        self._rows = qp.inequalities.add_rows(cuts.sides / self._unit)
        qp.inequalities.put(self._rows, self._overload[cuts.positions], -1.0)
        for outputs, weights in zip(self._outputs, self._at(cuts.totals), strict=True):
            flows, ties = qp.add_variables(count), qp.equalities.add_rows(np.zeros(count))
            self._define_flows(ties, outputs)
            qp.equalities.put(ties, flows, -1.0)
            qp.inequalities.put(self._rows, flows[cuts.positions], weights)

    def _define_flows(self, ties: Indices, outputs: Indices) -> None:
        """By shift factors or, once they are too many, by the network's own equations."""
        grid, qp, limits = self._grid, self._qp, self._cuts.limits
        if self._dense:
            qp.equalities.put_matrix(ties, outputs, grid.sensitivity(limits))
            return
        system, entry, meter = grid.network.equations(limits // 2)
        state = qp.add_variables(system.shape[0])
        rows = qp.equalities.add_rows(np.zeros(len(state)))
        qp.equalities.put_matrix(rows, state, system)
        qp.equalities.put_matrix(rows, outputs, -entry[:, grid.sites])
        qp.equalities.put_matrix(ties, state, meter.multiply((1 - 2 * (limits % 2))[:, None]))

    def solve(self, pressure: Array | None) -> Margined | None:
        """Solve, guessing that the units held by `pressure` stay at their limits."""
        guess = None if pressure is None else np.broadcast_to(pressure, self._outputs.shape).ravel()
        qp = self._qp.build()
        solution = self._study.solver.solve(qp, guess if self._dense else None)
        if solution is None:
            return None
        # A slack within the back end's own error proves nothing, and may pass if it is harmless.
        primal, dual, gap = qp.residuals(solution)
        error = self._unit * (10 * gap + (primal + dual) * (1 + np.abs(solution.x).sum()))
        ignored = max(FEASIBLE, min(error, _HARMLESS) if self._weight else error)
        return self._read(solution, qp.pressure(solution), ignored)

    def _read(self, solution: QPSolution, pressure: Array, ignored: float) -> Margined:
        grid, cuts, x = self._grid, self._cuts, self._unit * solution.x
        outputs = x[self._outputs]
        gaps = grid.most - outputs, outputs - grid.least
        outputs = np.select(
            [gap < 1e-8 * self._unit for gap in gaps], [grid.most, grid.least], outputs
        )
        policy = Policy(self._at(0.0) @ outputs, (self._at(1.0) - self._at(0.0)) @ outputs)
        price = self._price / (self._weight or 1.0)
        plan = Plan(
            policy=policy,
            centre=self._moments[0],
            balance_prices=-price * solution.y[self._balance],
            limits=cuts.limits,
            limit_prices=price * totals(cuts.positions, solution.z[self._rows], len(cuts.limits)),
        )
        mean, spread = self._moments
        cost = grid.costs.smooth(policy.output + policy.share * mean, (policy.share * spread) ** 2)
        cost += sum(float(x[knees] @ grid.costs.jump) / len(self._knees) for knees in self._knees)
        pressure = pressure[self._outputs]
        pressure *= np.where(pressure > 0, *gaps) < 1e-6 * self._unit
        return Margined(plan, cost + grid.fixed_cost, self._obstacles(x, ignored), pressure)

    def _obstacles(self, x: Array, ignored: float) -> list[str]:
        islands = len(self._grid.islands)
        short, surplus, unreserved = map(np.sum, np.split(x[self._lack], [islands, 2 * islands]))
        named = [
            words
            for amount, words in (
                (short, f"the generators' capacity, short by {short:.3g} MW"),
                (surplus, f"the generators' minimum output, too high by {surplus:.3g} MW"),
                (unreserved, "the range that the generators have left for balancing"),
            )
            if amount > ignored
        ]
        overload = x[self._overload]
        worst = np.argsort(-overload, kind="stable")[: np.count_nonzero(overload > ignored)]
        limits = self._cuts.limits
        return named + [
            f"{self._grid.name_limit(limits[k])} by {overload[k]:.3g} MW" for k in worst
        ]
