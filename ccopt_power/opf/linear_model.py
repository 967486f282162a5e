"""The paper's model, linear in x = (g, β), with a row for each limit of each unit:

    minimise    E[cost(g + βΩ)]
    subject to  Σ g = D,   Σ β = 1
                P(Pmin ≤ g + βΩ ≤ Pmax, and every flow within its limit) ≥ 1 − α

Powers are in per unit, as in the paper, and β has no sign.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

import ccopt

from .._types import Array, Indices
from .exposure import Policy
from .linear_rows import LinearPolicyRows
from .study import Plan, Study, interruption


class LinearModel:
    """The problem above over some flow limits, and the way to and from a `Policy`."""

    def __init__(self, study: Study, limits: Indices) -> None:
        self._study, self._grid, errors = study, study.grid, study.exposure.errors
        self._base, self._count = self._grid.case.base_mva, len(self._grid.units)
        self._nodes = errors.total_nodes() if len(self._grid.costs.knee) else np.zeros(0)
        self._extra = len(self._nodes) * len(self._grid.costs.knee)
        self.rows = LinearPolicyRows(study.exposure, limits, self._base, self._extra)

    def problem(self, scenarios: Any) -> ccopt.Problem:
        """The problem, with ξ from `scenarios`."""
        study, grid, base, count = self._study, self._grid, self._base, self._count
        costs, errors = grid.costs, study.exposure.errors
        every = sp.eye_array(2 * count + self._extra, format="csr")
        output, share = base * every[:count], every[count : 2 * count]

        mean, swing = output + errors.total_mean * share, errors.total_spread * share
        bend = sp.diags_array(2 * costs.square)
        q = costs.linear @ mean
        q[2 * count :] = np.tile(base * costs.jump, len(self._nodes)) / max(len(self._nodes), 1)
        constant = costs.constant.sum() + grid.fixed_cost
        objective = ccopt.Quadratic(
            q, mean.T @ bend @ mean + swing.T @ bend @ swing, constant=constant
        )

        demand, free = grid.island_load[grid.islands], np.isnan(study.shares)
        constraints = [LinearConstraint(grid.balance @ output, demand, demand)]
        if free.any():
            constraints.append(LinearConstraint(np.ones((1, count)) @ share, 1.0, 1.0))
        if self._extra:
            at_nodes = [(output + total * share)[:, : 2 * count] / base for total in self._nodes]
            rows, knees = costs.epigraph(at_nodes)
            constraints.append(LinearConstraint(rows, -np.inf, knees / base))
        # A unit that does not balance has certain limits.
        idle = study.shares == 0
        lb = np.r_[
            np.where(idle, grid.least / base, -np.inf), np.where(free, -np.inf, study.shares)
        ]
        ub = np.r_[np.where(idle, grid.most / base, np.inf), np.where(free, np.inf, study.shares)]
        return ccopt.Problem(
            objective,
            ccopt.ChanceConstraint(self.rows, scenarios, study.alpha),
            constraints,
            Bounds(np.r_[lb, np.zeros(self._extra)], np.r_[ub, np.full(self._extra, np.inf)]),
            scale=np.ones(len(q)),
        )

    def point(self, policy: Policy) -> Array:
        """x for a policy."""
        beyond = [self._grid.costs.beyond(policy.output + policy.share * v) for v in self._nodes]
        return np.r_[
            policy.output / self._base, policy.share, np.ravel(beyond).clip(min=0) / self._base
        ]

    def policy(self, x: Array) -> Policy:
        """The policy of x, in MW."""
        return Policy(self._base * x[: self._count], x[self._count : 2 * self._count])

    def plan(self, result: ccopt.Result) -> Plan:
        """The plan that a result of the core stands for."""
        prices = result.chance[0].row_multipliers[len(self.rows.unit_limits) :] / self._base
        return Plan(
            policy=self.policy(result.x),
            status=result.status,
            message=interruption(result),
            balance_prices=-result.constraint_multipliers[0],
            limits=self.rows.limits[: len(prices)],
            limit_prices=prices,
            result=result,
        )
