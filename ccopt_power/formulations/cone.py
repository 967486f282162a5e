"""One QP of the cone program: a policy under linear cuts, with every limit elastic.

A policy is given by the units' outputs at one or two values of Ω, the `ends`, where their limits
are plain bounds. Its output at any other value is interpolated.

An answer is judged in MW and in money, whatever the back end says of it. Its bound is the
Lagrangian dual function at its multipliers, so the back end's error can only weaken the bound.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ccopt.qp import QPSolution, QPSolver

from .._types import Array, Indices, totals
from ..grid.costs import Costs
from ..grid.grid import PLACEHOLDER, Grid
from ..grid.limits import INTACT, Limits
from ..plan import Plan
from ..policy.participation import rebalanced
from ..policy.policy import Policy
from ..study import Study
from ..tolerances import FEASIBLE, GAP, HARMLESS
from . import opf
from .model import Model, Solution

_MOST_CHARGED = 1e2
"""In typical prices, the most that an idle unit is charged. More would cost the QP its accuracy."""
_INTACT_FIRST = 30.0
"""How much more it costs to exceed a limit in the intact grid than one after an outage."""


@dataclass(frozen=True, eq=False)
class Cuts:
    """Cut k: at Ω = `totals[k]`, the units' flow on `limits[positions[k]]` ≤ `sides[k]`."""

    limits: Limits
    positions: Indices
    totals: Array
    sides: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ConeSolution:
    """The answer of a QP. It is the warm start of a similar one."""

    grid: Grid
    plan: Plan
    bound_duals: Array
    """The multipliers of the units' limits at each end: (ends, units)."""
    price: float
    """The typical marginal cost that the QP was scaled by."""
    cost: float = -np.inf
    """A lower bound on the cone program's cost; infinite where that is proved infeasible."""
    obstacles: list[str] = field(default_factory=list)
    """The limits that had to be exceeded, the worst first."""
    excess: dict[int, float] = field(default_factory=dict)
    """The most MW by which a limit had to be exceeded, for each outage and for `INTACT`."""
    accurate: bool = False
    """Whether the policy keeps the cuts in MW, and costs what the bound says."""
    underpriced: bool = False
    """Whether it is inaccurate because it runs a unit that the QP charged less than its cost."""
    proof: Plan | None = None
    """If the program is infeasible, a plan whose prices weigh the constraints that contradict."""

    @property
    def policy(self) -> Policy:
        """The plan's policy."""
        assert self.plan.policy is not None
        return self.plan.policy

    @property
    def binding(self) -> Limits:
        """The flow limits that have a price."""
        return self.plan.limits[self.plan.limit_prices > 1e-7 * self.price]

    def on(self, grid: Grid) -> "ConeSolution":
        """The same answer on a grid with other units fixed."""
        bound_duals = self.grid.by_row(self.bound_duals)[:, grid.units]
        return replace(self, grid=grid, plan=self.plan.on(self.grid, grid), bound_duals=bound_duals)


class ConeModel:
    """The QP with costs scaled by `price`. Without a price it tests feasibility alone.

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
        grid, moments = study.grid, study.moments
        self._study, self._grid, self._ends, self._cuts = study, grid, ends, cuts
        self._random, self._priced = len(ends) == 2, price is not None
        nodes, area = ends, moments.unit_area
        if self._random and len(grid.costs.owner):
            nodes = np.array([total.nodes() for total in moments.errors.totals]).T
        self._mean, self._zero = self._at(moments.mean[area], area), self._at(0.0 * area, area)
        self._swing = self._at((moments.mean + moments.spread)[area], area) - self._mean
        self._at_nodes = [self._at(node[area], area) for node in nodes]
        self._at_cuts = self._at(cuts.totals, moments.area(cuts.limits)[cuts.positions])
        self._demand = (
            grid.island_load[grid.islands] + ends[:, moments.island_area] * moments.has_errors
        )

        self._model = model = Model(opf.power_unit(grid), price or 1.0)
        self._elastic = opf.ELASTIC * price if price else 1.0
        self._costs = grid.costs.capped(_MOST_CHARGED * model.price, grid.least, grid.most)
        shape = len(ends), len(grid.units)
        self._outputs = model.add_variables("outputs", shape, grid.least, grid.most)
        self._add_costs()
        self._add_balance()
        if self._random:
            self._add_participation(signed)
        self._add_cuts(weights)
        self._program = model.qp()

    def _at(self, total: Array, area: Indices) -> Array:
        """The weights of the ends at these values of these areas' Ω: (ends, values)."""
        if not self._random:
            return np.ones((1, len(total)))
        low, high = self._ends[:, area]
        return np.array([high - total, total - low]) / (high - low)

    def _output(self, weights: Array) -> opf.Output:
        return list(zip(weights, self._outputs, strict=True))

    def _add_costs(self) -> None:
        mean, swing = self._output(self._mean), self._output(self._swing)
        opf.add_polynomial_cost(self._model, self._costs, self._priced, mean, swing)
        self._node_weight = self._priced / len(self._at_nodes)
        for node, weights in enumerate(self._at_nodes):
            name, output = ("breakpoints", node), self._output(weights)
            opf.add_breakpoints(self._model, name, self._costs, self._node_weight, output)

    def _add_balance(self) -> None:
        """At Ω = 0. The participation factors carry it over to any other value."""
        load = self._grid.island_load[self._grid.islands]
        opf.add_balance(self._model, "balance", self._grid, self._output(self._zero), load, load)
        opf.add_imbalance(self._model, "balance", opf.BALANCE_LAST * self._elastic)

    def _add_participation(self, signed: bool) -> None:
        """From one end to the other, each unit rises by its given share, and the others by the
        rest. An area's "unreserved" is the part of that width which its units cannot cover."""
        model, shares, area = self._model, self._study.shares, self._study.moments.unit_area
        width, free, (low, high) = np.diff(self._ends, axis=0)[0], np.isnan(shares), self._outputs
        unreserved = model.add_variables("unreserved", len(width), 0.0)
        model.add_cost(unreserved, opf.BALANCE_LAST * self._elastic)
        terms = [(1.0, high[~free]), (-1.0, low[~free]), (shares[~free], unreserved[area[~free]])]
        rise = (shares * width[area])[~free]
        model.add_constraints("given shares", terms, rise, rise)

        choosing, member = np.unique(area[free], return_inverse=True)
        terms = [(1.0, unreserved[choosing])]
        model.add_constraints("chosen shares", terms, width[choosing], width[choosing])
        model.add_terms("chosen shares", [(1.0, high[free]), (-1.0, low[free])], member)
        if not signed:
            terms = [(1.0, low[free]), (-1.0, high[free])]
            model.add_constraints("signs", terms, -np.inf, np.zeros(free.sum()))

    def _add_cuts(self, outage_weights: dict[int, float] | None) -> None:
        """A variable for each flow at each end, so that a cut has three nonzeros."""
        model, grid, cuts, limits = self._model, self._grid, self._cuts, self._cuts.limits
        owners, prices = np.arange(len(limits)), np.ones(len(limits))
        if outage_weights is not None:
            slacks = np.where(limits.outage == INTACT, -1 - owners, limits.outage)
            slacks, owners = np.unique(slacks, return_inverse=True)
            prices = np.array(
                [outage_weights.get(k, 1.0) if k >= 0 else _INTACT_FIRST for k in slacks.tolist()]
            )
            prices /= np.sqrt(_INTACT_FIRST)
        model.add_constraints("cuts", [], -np.inf, cuts.sides)
        opf.add_slack(model, "cuts", self._elastic * prices, owners[cuts.positions])
        self._overload = model.variables["over", "cuts"][owners]

        sparse, zero = grid.prefers_equations(len(limits), len(self._ends)), np.zeros(len(limits))
        for end, (weights, outputs) in enumerate(self._output(self._at_cuts)):
            flows = model.add_variables(("flows", end), len(limits))
            model.add_constraints(("flows", end), [(-1.0, flows)], zero, zero)
            terms = opf.flow_terms(model, ("network", end), grid, limits, outputs, sparse=sparse)
            model.add_terms(("flows", end), terms)
            model.add_terms("cuts", [(weights, flows[cuts.positions])])

    def solve(self, solver: QPSolver, bound_duals: Array | None = None) -> ConeSolution | None:
        """Solve, guessing that the units which `bound_duals` press on stay at their limits."""
        if bound_duals is not None:
            bound_duals = np.broadcast_to(bound_duals, self._outputs.shape).ravel()
        self._raw = solver.solve(self._program, bound_duals)
        return None if self._raw is None else self._read(self._raw)

    def refine(self, solver: QPSolver, answer: ConeSolution) -> ConeSolution:
        """An accurate answer in place of the one that `solve` gave, or else the best bound."""
        assert self._raw is not None
        for raw in () if answer.accurate else solver.refinements(self._program, self._raw):
            other = self._read(raw)
            if other.accurate or other.underpriced:
                return other
            answer = max(answer, other, key=lambda one: one.cost)
        return answer

    def _read(self, raw: QPSolution) -> ConeSolution:
        grid, cuts, moments, unit = self._grid, self._cuts, self._study.moments, self._model.unit
        solution = self._model.read_qp(raw)
        outputs = solution.value("outputs")
        gaps = grid.most - outputs, outputs - grid.least
        # Rounding in an expensive unit's output would be real money.
        snap = unit * np.where(self._costs.linear == grid.costs.linear, 1e-8, 1e-6)
        outputs = np.select([gap < snap for gap in gaps], [grid.most, grid.least], outputs)
        obstacles = self._obstacles(solution, HARMLESS if self._priced else FEASIBLE)
        if not obstacles:
            outputs = np.array(
                [rebalanced(grid, *pair) for pair in zip(outputs, self._demand, strict=True)]
            )
        rise = self._at(np.ones(len(grid.units)), moments.unit_area) - self._zero
        plan = Plan(
            policy=Policy((self._zero * outputs).sum(axis=0), (rise * outputs).sum(axis=0)[None]),
            centre=moments.mean,
            balance_prices=-solution.dual("balance"),
            limits=cuts.limits,
            limit_prices=totals(cuts.positions, solution.dual("cuts"), len(cuts.limits)),
        )
        bound_duals = self._program.pressure(raw)[self._outputs]
        bound_duals *= np.where(bound_duals > 0, *gaps) < 1e-6 * unit
        overload = solution.x[self._overload]
        rising = np.argsort(overload)[len(overload) - np.count_nonzero(overload > HARMLESS) :]
        answer = ConeSolution(
            grid=grid,
            plan=plan,
            bound_duals=bound_duals,
            price=self._model.price,
            obstacles=obstacles,
            excess={int(cuts.limits.outage[k]): float(overload[k]) for k in rising},
            accurate=not obstacles,
        )
        bound = self._dual_terms(outputs, solution)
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
            underpriced=cost - charged > allowed / 2 and not close,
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
        highest = np.abs(marginal[used > HARMLESS]).max(initial=price)
        return float(np.abs(marginal) @ used + 1e-3 * highest * max(size, self._model.unit))

    def _excess(self, outputs: Array) -> float:
        """The most MW by which the outputs miss a constraint, with flows from the network."""
        grid, cuts = self._grid, self._cuts
        flows = cuts.limits.of(grid.readings(outputs.T)).T
        over = (self._at_cuts * flows[:, cuts.positions]).sum(axis=0) - cuts.sides
        missed = np.abs(self._residuals(outputs)[1])
        names = ["balance", *["given shares", "chosen shares"] * self._random]
        parts = [over, outputs - grid.most, grid.least - outputs]
        parts += [missed[self._model.rows[name]] for name in names]
        return max(part.max(initial=0.0) for part in parts)

    def _residuals(self, outputs: Array) -> tuple[Array, Array]:
        """x with these outputs and all else at zero, and each row's excess over its upper side."""
        x = np.zeros(self._model.size)
        x[self._outputs] = outputs
        return x, self._model.row_values(x) - self._model.sides[1]

    def _dual_terms(self, outputs: Array, solution: Solution) -> float:
        """The dual function, less the polynomial cost at `outputs`, where that is linearised.

        The flows are put in terms of the outputs, so that only bounded variables remain.
        """
        model, cuts, duals = self._model, self._cuts, solution.duals.copy()
        for name in ((kind, end) for kind in ("flows", "network") for end in range(len(outputs))):
            duals[model.rows.get(name, [])] = 0.0
        for node in range(len(self._at_nodes)):
            rows = model.rows["breakpoints", node]
            duals[rows] = np.minimum(duals[rows], self._node_weight * self._costs.jump)
        prices = solution.dual("cuts")
        by_end = [totals(cuts.positions, prices * w, len(cuts.limits)) for w in self._at_cuts]
        through_flows = self._grid.priced(cuts.limits, np.array(by_end))
        x, residuals = self._residuals(outputs)
        slope = model.lagrangian_gradient(x, duals)[self._outputs] + through_flows
        best = np.where(slope > 0, *self._ranges(outputs))
        return float(duals @ residuals + np.sum(through_flows * outputs + slope * (best - outputs)))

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

    def _obstacles(self, solution: Solution, ignored: float) -> list[str]:
        short, surplus = (solution.value((side, "balance")).sum() for side in ("short", "over"))
        unreserved = solution.value("unreserved").sum() if self._random else 0.0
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
        overload = solution.x[self._overload]
        worst = np.argsort(-overload, kind="stable")[: np.count_nonzero(overload > ignored)]
        return named + [
            f"{self._grid.name(self._cuts.limits, k)} by {_amount(overload[k])} MW" for k in worst
        ]


def _amount(mw: float) -> str:
    return f"{mw:,.0f}" if mw >= 100 else f"{mw:.3g}"
