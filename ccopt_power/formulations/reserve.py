"""The reserve-interval formulation. With one factor, its variables are (p↓, p↑, R↑, R↓):

    minimise    E[cost(p(Ω))],   p(Ω) = p↓ + θ (p↑ − p↓),   θ = (Ω + R↓) / (R↑ + R↓)
    subject to  Pmin ≤ p↓ ≤ p↑ ≤ Pmax
                Σ p↑ = D + R↑,   Σ p↓ = D − R↓
                flow limits at p↑ and p↓, for lines that the errors reach only through Ω
                P(−R↓ ≤ Ω ≤ R↑, and every other flow within its limit) ≥ 1 − α

Inside the interval every unit is within its limits, so two chance rows stand for them all.
Another rule has outputs at more nodes than these two, and each area has its own interval.
"""

from dataclasses import replace

import numpy as np

import ccopt

from .._types import Array, Indices, Mask
from ..grid.limits import Limits
from ..plan import Plan
from ..policy.policy import Policy, Rule
from ..study import Study
from ..tolerances import HARMLESS
from . import opf
from .model import Model, Solution, Term
from .reserve_cost import ReserveCost
from .reserve_offers import SoldReserve
from .reserve_rows import ReserveRows

_UNIT_STEP = 3.0
"""The trust region's unit for an output, in spreads of Ω: about its reserve if it took it all."""


class ReserveModel:
    """The problem above over some monitored limits, and the way to and from a `Policy`."""

    def __init__(self, study: Study, limits: Limits, rule: Rule) -> None:
        self._study, self._rule, moments = study, rule, study.moments
        # The interval holds Ω = 0 for the set points' sake, but flows need not where that is rare.
        above = np.concatenate([total.above(np.zeros(1)) for total in moments.errors.totals])
        usual = np.minimum(above, 1 - above) >= min(study.alpha, 0.25)
        hard = moments.only_total(limits) & (usual | (moments.spread == 0))[moments.area(limits)]
        self._hard, self._monitored, self._model = limits[hard], limits[~hard], Model()

        self._prices, self._for_sale = study.unit_offers()
        self._lacking = self._directions_without_offers()
        # The factors need a side of some width, so there the units give a sliver that is not sold.
        slivers = 2 * moments.least_reserve[:, None] * self._lacking
        self._offered = self._for_sale + slivers[moments.unit_area].T
        self._add_variables()
        for node in range(len(rule.nodes)):
            self._add_balance(node)
            self._add_hard_limits(node)
        for side in range(len(rule.columns)):
            self._add_participation(side)
        self._add_breakpoints()

        rows = ReserveRows(
            moments, self._monitored, rule, self._outputs, self._reserve, self._unsold
        )
        cost = ReserveCost(moments, rule, self._outputs, self._reserve, self._beyond)
        nonlinear = []
        self._limited = False
        if study.offers is not None:
            sold = self._sold()
            cost.buy(sold, self._prices.ravel())
            ranges, selling = study.grid.most - study.grid.least, (self._offered > 0).all(axis=0)
            if len(rule.columns) == 1 and (binding := (self._offered < ranges) & selling).any():
                nonlinear = [sold.limited(np.where(binding, self._offered, np.inf))]
                self._limited = True
        self.problem = self._model.problem(*self._stated(cost, rows), *nonlinear)

    def _stated(
        self, cost: ReserveCost, rows: ReserveRows
    ) -> tuple[ccopt.Objective, ccopt.ChanceConstraint]:
        return cost, ccopt.ChanceConstraint(rows, rows.scenarios(), self._study.alpha)

    def _sold(self) -> SoldReserve:
        return SoldReserve(self._rule, self._outputs, self._reserve[self._study.moments.unit_area])

    def _directions_without_offers(self) -> Mask:
        """Where no balancing unit of an area offers any reserve, up and down: (areas, 2)."""
        moments, offering = self._study.moments, (self._for_sale > 0) & (self._study.shares != 0)
        counts = [np.bincount(moments.unit_area[own], None, len(moments.mean)) for own in offering]
        return np.transpose(counts) == 0

    def _reserve_floor(self) -> Array:
        """The interval holds 0 and E[Ω], so that set points and mean outputs keep their limits.

        With two factors or with offers, each side of zero also needs some width.
        """
        moments, free = self._study.moments, len(self._rule.columns) == 1 and not self._study.offers
        floor = np.outer(moments.mean, [1, -1]).clip(min=-np.inf if free else 0)
        return (floor + moments.least_reserve[:, None]).clip(min=0)

    def _add_variables(self) -> None:
        moments, grid, rule = self._study.moments, self._study.grid, self._rule
        self._step = _UNIT_STEP * moments.scale[moments.unit_area]
        add, shape = self._model.add_variables, (len(rule.nodes), len(grid.units))
        self._outputs = add("outputs", shape, grid.least, grid.most, self._step)
        self._least_reserve = floor = self._reserve_floor()
        self._unsold = np.where(self._lacking, floor, 0.0).clip(min=0)
        widest = np.where(self._unsold > 0, floor, np.inf)
        self._reserve = add("reserve", floor.shape, floor, widest, moments.scale[:, None])

    def _total(self, weights: Array, factor: Array, area: Indices) -> list[Term]:
        """`factor` times a value of Ω, which is given by its weights on R↑ and R↓."""
        return [(weight * factor, self._reserve[area, way]) for way, weight in enumerate(weights)]

    def _add_balance(self, node: int) -> None:
        """Σ p = D + Ω. Given factors carry the first node's balance over to the others."""
        study, grid, moments = self._study, self._study.grid, self._study.moments
        islands = (grid.members @ np.isnan(study.shares) > 0) | (node == 0)
        weights = self._rule.nodes[node]
        total = self._total(weights, -moments.has_errors.astype(float), moments.island_area)
        lower, upper = np.where(islands, grid.island_load[grid.islands], [[-np.inf], [np.inf]])
        name, output = ("balance", node), [(1.0, self._outputs[node])]
        opf.add_balance(self._model, name, grid, output, lower, upper)
        self._model.add_terms(name, total)

    def _add_hard_limits(self, node: int) -> None:
        """Limits that the errors reach only through Ω hold throughout the interval."""
        moments, grid, hard = self._study.moments, self._study.grid, self._hard
        total = self._total(self._rule.nodes[node], -hard.of(moments.slope), moments.area(hard))
        room = grid.room(hard) + hard.of(moments.offset) - moments.clearance(hard)
        flows = opf.flow_terms(self._model, ("network", node), grid, hard, self._outputs[node])
        self._model.add_constraints(("hard", node), [*flows, *total], -np.inf, room)

    def _add_participation(self, side: int) -> None:
        """A unit rises across a side by its given share of Ω, or by any amount if it is free."""
        study, free = self._study, np.isnan(self._study.shares)
        width = self._rule.nodes[side + 1] - self._rule.nodes[side]
        terms = [(1.0, self._outputs[side + 1]), (-1.0, self._outputs[side])]
        terms += self._total(width, -np.where(free, 0.0, study.shares), study.moments.unit_area)
        least = np.where(free & study.settings.signed_participation, -np.inf, 0.0)
        offered = self._offered[width > 0]  # in the directions that the side spans
        most = np.where(offered.all(axis=0), offered.sum(axis=0), 0.0)
        self._model.add_constraints(
            ("participation", side), terms, least, np.where(free, most, 0.0)
        )
        if not free.all() and study.offers is not None:
            self._model.add_constraints(("offered", side), terms[:2], -np.inf, most)

    def _add_breakpoints(self) -> None:
        """At each point of the quadrature. `ReserveCost` prices them, by weights that move."""
        grid, owner, beyond = self._study.grid, self._study.grid.costs.owner, []
        size = np.maximum(np.abs(grid.least), np.abs(grid.most)).clip(max=1e3 * grid.scales[0])
        for point, weights in enumerate(self._rule.quadrature):
            # A point far in a tail has no weight, so only this bound would hold its variables.
            most = np.abs(weights).sum() * size[owner] + np.abs(grid.costs.breakpoint)
            name, output = ("breakpoints", point), list(zip(weights, self._outputs, strict=True))
            scale = 2 * self._step[owner]
            beyond.append(
                opf.add_breakpoints(
                    self._model, name, grid.costs, 0.0, output, most=most, scale=scale
                )
            )
        self._beyond = np.array(beyond)

    def point(self, policy: Policy, interval: Array) -> Array:
        """x for a policy and each area's reserve interval."""
        x, moments = np.zeros(self._model.size), self._study.moments
        x[self._reserve] = np.maximum(interval, self._least_reserve)
        totals = (self._rule.nodes @ x[self._reserve].T)[:, moments.unit_area]
        x[self._outputs] = [policy.at(total) for total in totals]
        outputs = self._rule.quadrature @ x[self._outputs]
        x[self._beyond] = [moments.grid.costs.beyond(output).clip(min=0) for output in outputs]
        return x

    def policy(self, x: Array) -> Policy:
        """The outputs at Ω = 0, and the participation factors."""
        totals = (self._rule.nodes @ x[self._reserve].T)[:, self._study.moments.unit_area]
        share = np.diff(x[self._outputs], axis=0) / np.diff(totals, axis=0)
        policy = Policy(x[self._outputs[0]] - share[0] * totals[0], share, self._rule)
        if self._study.offers is None:
            return policy
        # A search that failed may end beyond the offers, so only what they allow is bought.
        grid, factors = self._study.grid, share[[-1, 0]].clip(min=0)
        island, bought = grid.unit_island, np.zeros((len(grid.island_load), 2))
        bought[self._study.moments.errors.areas] = x[self._reserve] - self._unsold
        np.minimum.at(bought, island, ((self._for_sale + HARMLESS) / factors.clip(min=1e-100)).T)
        cost = float(np.sum(self._prices * factors * bought[island].T))
        return replace(policy, bought=bought, reserve_cost=cost)

    def _reserve_prices(self, result: ccopt.Result, solution: Solution) -> Array:
        """What a free MW of each unit's reserve would save, congestion included.

        At an optimum that equals what the unit asks for it, plus the multipliers of the unit's own
        limits that keep it from selling more, less those that keep it from selling less.
        """
        study, grid, sides = self._study, self._study.grid, len(self._rule.columns)
        ends = solution.bound_duals[self._outputs[[-1, 0]]] * [[1.0], [-1.0]]

        def multipliers(name: str) -> Array:
            return np.array([solution.dual((name, side)) for side in (sides - 1, 0)])

        # Where all factors are given, no unit could sell less, and only sellers have a price.
        competing = np.isnan(study.shares) @ grid.members.T @ grid.members > 0
        prices = self._prices + ends + competing * multipliers("participation")
        if not np.isnan(study.shares).all():
            prices += multipliers("offered")
        if self._limited:
            prices += result.constraint_multipliers[1].reshape(2, -1)
        by_row, priced = np.full((2, len(grid.running)), np.nan), competing | (study.shares > 0)
        by_row[:, grid.units[priced]] = prices[:, priced].clip(min=0)
        return by_row

    def plan_at(self, x: Array) -> Plan:
        """The plan of any point, without prices."""
        return Plan(policy=self.policy(x), centre=self._centre(x), interval=x[self._reserve])

    def _centre(self, x: Array) -> Array:
        return self._study.moments.mean

    def plan(self, result: ccopt.Result) -> Plan:
        """The plan that a result of the core stands for."""
        nodes, fit = range(len(self._rule.nodes)), result.chance[0]
        solution = self._model.read_result(result)
        balance = sum(solution.dual(("balance", node)) for node in nodes)
        hard = sum(solution.dual(("hard", node)) for node in nodes)
        prices = np.r_[hard, fit.row_multipliers[self._reserve.size :]]
        priced = self._study.offers is not None and len(fit.row_multipliers)  # none if it failed
        return Plan.of(
            result,
            policy=self.policy(result.x),
            balance_prices=-balance,
            limits=self._hard.stacked(self._monitored)[: len(prices)],
            limit_prices=prices,
            risk_price=fit.risk_price and fit.risk_price / 100,
            reserve_prices=self._reserve_prices(result, solution) if priced else None,
            centre=self._centre(result.x),
            interval=solution.value("reserve"),
        )
