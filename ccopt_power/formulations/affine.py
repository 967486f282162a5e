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
from ..policy.policy import ONE_FACTOR, Policy
from ..policy.rows import PolicyRows
from .program import Program, placed
from .study import Plan, Study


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
        moments, grid, program = study.moments, study.grid, Program()
        self._study, self._program, self._base = study, program, grid.case.base_mva
        base, costs, free, idle = self._base, grid.costs, np.isnan(study.shares), study.shares == 0
        self._nodes = np.array([t.nodes() for t in moments.errors.totals]).T[:, moments.unit_area]
        unlimited = np.array([[-np.inf], [np.inf]])

        # The chance rows keep set points within their limits, unless the errors lean one way.
        bounded = idle | (moments.mean != 0)[moments.unit_area]
        lower, upper = np.where(bounded, [grid.least / base, grid.most / base], unlimited)
        self._output = program.variables(free.shape, lower, upper, 1.0)
        lower, upper = np.where(free, unlimited, study.shares)
        self._share = program.variables(free.shape, lower, upper, 1.0)
        self._beyond = program.variables((len(self._nodes), len(costs.owner)), 0.0, np.inf, 1.0)

        demand, chosen = grid.island_load[grid.islands], grid.members[grid.members @ free > 0]
        program.constrain("balance", [(base * grid.balance, self._output)], demand, demand)
        program.constrain("participation", [(chosen, self._share)], 1.0, np.ones(chosen.shape[0]))
        output, share = self._output[costs.owner], self._share[costs.owner]
        for node, totals in enumerate(self._nodes[:, costs.owner] / base):
            terms = [(1.0, output), (totals, share), (-1.0, self._beyond[node])]
            program.constrain(("breakpoints", node), terms, -np.inf, costs.breakpoint / base)

        variables = np.array([self._output, self._share])
        self.rows = AffineRows(moments, grid.unit_limits.stacked(limits), variables, program.size)

    def problem(self, scenarios: Any) -> ccopt.Problem:
        """The problem, with ξ from `scenarios`."""
        moments, costs, size = self._study.moments, self._study.grid.costs, self._program.size
        identity = sp.eye_array(size, format="csr")
        output, share = identity[self._output], identity[self._share]
        mean = self._base * output + sp.diags_array(moments.mean[moments.unit_area]) @ share
        swing = sp.diags_array(moments.spread[moments.unit_area]) @ share
        q, square = costs.linear @ mean, sp.diags_array(2 * costs.square)
        q[self._beyond] = self._base * costs.jump / len(self._nodes)
        constant = costs.constant.sum() + self._study.grid.fixed_cost
        objective = ccopt.Quadratic(q, mean.T @ square @ mean + swing.T @ square @ swing, constant)
        chance = ccopt.ChanceConstraint(self.rows, scenarios, self._study.alpha)
        return self._program.problem(objective, chance)

    def point(self, policy: Policy) -> Array:
        """x for a policy."""
        x, costs = np.zeros(self._program.size), self._study.grid.costs
        x[self._output], x[self._share] = policy.output / self._base, policy.share[0]
        beyond = [costs.beyond(policy.at(total)) for total in self._nodes]
        x[self._beyond] = np.clip(beyond, 0, None) / self._base
        return x

    def plan(self, result: ccopt.Result) -> Plan:
        """The plan that a result of the core stands for."""
        first = len(self._study.grid.unit_limits)
        prices = result.chance[0].row_multipliers[first:] / self._base
        return Plan.of(
            result,
            policy=Policy(self._base * result.x[self._output], result.x[None, self._share]),
            balance_prices=-self._program.duals(result, "balance"),
            limits=self.rows.limits[first : first + len(prices)],
            limit_prices=prices,
        )
