"""The paper's formulation, linear in the outputs g and the factors β:

    minimise    E[cost(g + βΩ)]
    subject to  Σ g = D,   Σ β = 1
                P(Pmin ≤ g + βΩ ≤ Pmax, and every flow within its limit) ≥ 1 − α

Powers are in per unit, as in the paper, and β has no sign.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

import ccopt

from .._types import Array, Indices
from ..errors.flow_moments import FlowMoments
from ..grid.limits import Limits
from ..plan import Plan
from ..policy.policy import ONE_FACTOR, Policy
from ..policy.rows import PolicyRows
from ..study import Study
from . import opf
from .model import Model, placed


class AffineRows(PolicyRows):
    """A row for each limit, which is linear in its meters' levels and slopes."""

    linear = True

    def __init__(self, moments: FlowMoments, limits: Limits, variables: Indices, size: int) -> None:
        grid = moments.grid
        super().__init__(moments, limits, ONE_FACTOR, grid.case.base_mva)
        sensitivity, self._positions, self._weights = grid.lifted(limits)
        self._room = grid.room(limits) / self.unit
        self._lifting = placed([(sensitivity, block) for block in variables], size)

    def coefficients(self, x: Array) -> tuple[Array, Array]:
        """Each row's intercept and slope."""
        readings = (self._lifting @ x).reshape(2, -1)[:, self._positions]
        level, slope = (readings * self._weights).sum(axis=2, keepdims=True)
        return level - self._room[:, None], slope

    def jacobian(self, x: Array, xi: Array, rows: Indices) -> ccopt.Factored:
        """Two nonzeros for each meter of a row: on its level, and Ω on its slope."""
        weights, meters = self._weights[rows], self._positions[rows]
        height, total = self._lifting.shape[0], np.take_along_axis(xi, self.area[rows, None], 1)
        values = np.hstack([weights, weights * total])
        starts = values.shape[1] * np.arange(len(rows) + 1)
        entries = values.ravel(), np.hstack([meters, meters + height // 2]).ravel(), starts
        return ccopt.Factored(sp.csr_array(entries, shape=(len(rows), height)), self._lifting)


class AffineModel:
    """The problem above over some monitored limits, and the way to and from a `Policy`."""

    def __init__(self, study: Study, limits: Limits) -> None:
        moments, grid, model = study.moments, study.grid, Model()
        self._study, self._model, self._base = study, model, grid.case.base_mva
        base, free, area = self._base, np.isnan(study.shares), moments.unit_area
        unlimited = np.array([[-np.inf], [np.inf]])

        # The chance rows keep set points within their limits, unless the errors lean one way.
        bounded = (study.shares == 0) | (moments.mean != 0)[area]
        ends = np.where(bounded, [grid.least / base, grid.most / base], unlimited)
        self._output = output = model.add_variables("outputs", free.shape, *ends)
        ends = np.where(free, unlimited, study.shares)
        self._share = share = model.add_variables("shares", free.shape, *ends)

        demand, chosen = grid.island_load[grid.islands], grid.members[grid.members @ free > 0]
        opf.add_balance(model, "balance", grid, [(base, output)], demand, demand)
        model.add_constraints("participation", [(chosen, share)], 1.0, np.ones(chosen.shape[0]))
        mean, swing = [(base, output), (moments.mean[area], share)], [(moments.spread[area], share)]
        opf.add_polynomial_cost(model, grid.costs, 1.0, mean, swing)
        self._nodes = np.array([total.nodes() for total in moments.errors.totals]).T[:, area]
        for node, total in enumerate(self._nodes if len(grid.costs.owner) else ()):
            name, at_node = ("breakpoints", node), [(base, output), (total, share)]
            opf.add_breakpoints(model, name, grid.costs, 1 / len(self._nodes), at_node, scale=base)

        variables = np.array([output, share])
        self.rows = AffineRows(moments, grid.unit_limits.stacked(limits), variables, model.size)

    def problem(self, scenarios: Any) -> ccopt.Problem:
        """The problem, with ξ from `scenarios`."""
        grid = self._study.grid
        objective = self._model.objective(grid.costs.constant.sum() + grid.fixed_cost)
        chance = ccopt.ChanceConstraint(self.rows, scenarios, self._study.alpha)
        return self._model.problem(objective, chance)

    def point(self, policy: Policy) -> Array:
        """x for a policy."""
        x, costs = np.zeros(self._model.size), self._study.grid.costs
        x[self._output], x[self._share] = policy.output / self._base, policy.share[0]
        for node, total in enumerate(self._nodes if len(costs.owner) else ()):
            beyond = costs.beyond(policy.at(total))
            x[self._model.variables["breakpoints", node]] = beyond.clip(min=0)
        return x

    def plan(self, result: ccopt.Result) -> Plan:
        """The plan that a result of the core stands for."""
        first = len(self._study.grid.unit_limits)
        prices = result.chance[0].row_multipliers[first:] / self._base
        return Plan.of(
            result,
            policy=Policy(self._base * result.x[self._output], result.x[None, self._share]),
            balance_prices=-self._model.read_result(result).dual("balance"),
            limits=self.rows.limits[first : first + len(prices)],
            limit_prices=prices,
        )
