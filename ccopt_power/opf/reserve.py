"""The reserve-interval model, in the variables x = (p↑, p↓, R↑, R↓):

    minimise    E[cost(p(Ω))],   p(Ω) = p↓ + θ (p↑ − p↓),   θ = (Ω + R↓) / (R↑ + R↓)
    subject to  Pmin ≤ p↓ ≤ p↑ ≤ Pmax
                Σ p↑ = D + R↑,   Σ p↓ = D − R↓
                flow limits at p↑ and p↓, for lines that the errors reach only through Ω
                P(−R↓ ≤ Ω ≤ R↑, and every other flow within its limit) ≥ 1 − α

Inside the interval every unit is within its limits, so two chance rows stand for them all.
"""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

import ccopt

from .._types import Array, Indices, Matrix, totals
from .exposure import Exposure, Policy
from .reserve_cost import ReserveCost
from .rows import AffineRows
from .study import Plan, Study, interruption

_ONLY_TOTAL = 1e-5  # a line whose rest is below this share of Ω's spread is a hard constraint
_UNIT_STEP = 3.0  # the trust region's unit for an output, in standard deviations of Ω


class ReserveRows(AffineRows):
    """Ω ≤ R↑, −Ω ≤ R↓, and the monitored flows."""

    def __init__(self, exposure: Exposure, limits: Indices, extra: int) -> None:
        super().__init__(exposure, limits)
        self._sensitivity, self._room = (
            exposure.grid.sensitivity(limits),
            exposure.grid.room[limits],
        )
        self._count = self._sensitivity.shape[1]
        # A flow depends on x through four numbers: its values at p↑ and at p↓, R↑ and R↓.
        blocks = [self._sensitivity, self._sensitivity, np.eye(2), np.zeros((0, extra))]
        self._lifting = sp.csr_array(sp.block_diag(list(map(sp.csr_array, blocks))))

    def _ends(self, x: Array) -> tuple[Array, Array, float, float]:
        count = self._count
        high, low = x[: 2 * count].reshape(2, count) @ self._sensitivity.T
        return high, low, x[2 * count], x[2 * count + 1]

    def coefficients(self, x: Array) -> tuple[Array, Array]:
        """Each row's intercept and slope."""
        high, low, up, down = self._ends(x)
        slope = (high - low) / (up + down)
        intercept = low + slope * down - self._room
        return np.concatenate([[-up, -down], intercept]), np.concatenate([[1.0, -1.0], slope])

    def jacobian(self, x: Array, xi: Array, rows: Indices) -> ccopt.Factored:
        """Four nonzeros for a flow's row, one for a reserve row."""
        high, low, up, down = self._ends(x)
        lines, flow = len(high), rows >= 2
        line = np.where(flow, rows - 2, 0)
        theta = (xi[:, 0] + down) / (up + down)
        slope = np.concatenate([[0.0, 0.0], (high - low) / (up + down)])[rows]
        values = np.column_stack(
            [theta, 1 - theta, -slope * theta - (rows == 0), slope * (1 - theta) - (rows == 1)]
        )
        columns = np.column_stack(
            [line, lines + line, 0 * line + 2 * lines, 0 * line + 2 * lines + 1]
        )
        kept = np.column_stack([flow, flow, rows != 1, rows != 0])
        starts = np.concatenate([[0], np.cumsum(np.where(flow, 4, 1))])
        left = sp.csr_array((values[kept], columns[kept], starts), shape=(len(rows), 2 * lines + 2))
        return ccopt.Factored(left, self._lifting)


class ReserveModel:
    """The problem above over some monitored limits, and the way to and from a `Policy`."""

    def __init__(self, study: Study, limits: Indices) -> None:
        self._study, self._grid, exposure = study, study.grid, study.exposure
        grid, errors = study.grid, exposure.errors
        self._count = count = len(grid.units)
        self._spread = exposure.scale
        only_total = exposure.rest_bound[limits] <= _ONLY_TOTAL * self._spread
        self._hard = limits[only_total]
        self._cost = ReserveCost(grid, errors)
        extra = self._cost.extra
        self._rows = ReserveRows(exposure, limits[~only_total], extra)

        # The interval holds E[Ω], so that the mean outputs are within their limits.
        self._least_reserve = exposure.least_reserve + errors.total_mean * np.array([1, -1])
        bounds = Bounds(
            np.r_[grid.least, grid.least, self._least_reserve, np.zeros(extra)],
            np.r_[grid.most, grid.most, np.full(2 + extra, np.inf)],
        )
        step = np.full(count, _UNIT_STEP * self._spread)
        self.problem = ccopt.Problem(
            self._cost,
            ccopt.ChanceConstraint(self._rows, self._rows.scenarios(), study.alpha),
            self._constraints(2 * count + 2 + extra),
            bounds,
            scale=np.r_[step, step, self._spread, self._spread, np.full(extra, 2 * step[0])],
        )

    def _constraints(self, size: int) -> list[LinearConstraint]:
        study, grid, count = self._study, self._grid, self._count
        every = sp.eye_array(size, format="csr")
        high, low = every[:count], every[count : 2 * count]
        up, down = every[[2 * count]], every[[2 * count + 1]]

        def times(column: Array, variable: Matrix) -> Matrix:
            return sp.csr_array(column[:, None].astype(float)) @ variable

        # Given factors balance p↑ once p↓ is balanced; stating it again would be redundant.
        free, demand = np.isnan(study.shares), grid.island_load[grid.islands]
        balancing = grid.balance @ (study.shares != 0) > 0
        chosen = np.flatnonzero(grid.balance @ free)
        balance = sp.vstack(
            [
                grid.balance @ low + times(balancing, down),
                (grid.balance @ high - times(balancing, up))[chosen],
            ]
        )
        self._balanced = np.r_[np.arange(len(demand)), chosen]

        exposure, hard = study.exposure, self._hard
        sensitivity, slope = sp.csr_array(grid.sensitivity(hard)), exposure.slope[hard]
        ends = [sensitivity @ high - times(slope, up), sensitivity @ low + times(slope, down)]
        room = grid.room[hard] + exposure.offset[hard] - 5 * exposure.rest_bound[hard]

        order = high - low - times(np.where(free, 0.0, study.shares), up + down)
        least = np.where(free & study.settings.signed_participation, -np.inf, 0.0)
        return [
            LinearConstraint(balance, demand[self._balanced], demand[self._balanced]),
            LinearConstraint(sp.vstack(ends), -np.inf, np.tile(room, 2)),
            LinearConstraint(order, least, np.where(free, np.inf, 0.0)),
            *self._cost.constraints(high, low),
        ]

    def point(self, policy: Policy, up: float, down: float) -> Array:
        """x for a policy and a reserve interval."""
        up, down = np.maximum([up, down], self._least_reserve)
        high, low = policy.output + policy.share * up, policy.output - policy.share * down
        return np.r_[high, low, up, down, self._cost.extra_at(high, low)]

    def interval(self, x: Array) -> tuple[float, float]:
        """R↑ and R↓."""
        return x[2 * self._count], x[2 * self._count + 1]

    def policy(self, x: Array) -> Policy:
        """The outputs at Ω = 0, and the participation factors."""
        high, low = x[: 2 * self._count].reshape(2, -1)
        up, down = self.interval(x)
        share = (high - low) / (up + down)
        return Policy(low + share * down, share)

    def plan(self, result: ccopt.Result) -> Plan:
        """The plan that a result of the core stands for."""
        balance, hard = result.constraint_multipliers[:2]
        chance, price = result.chance[0].row_multipliers[2:], result.chance[0].risk_price
        return Plan(
            policy=self.policy(result.x),
            status=result.status,
            message=interruption(result),
            balance_prices=-totals(self._balanced, balance),
            limits=np.r_[self._hard, self._rows.limits][: len(self._hard) + len(chance)],
            limit_prices=np.r_[hard.reshape(2, -1).sum(axis=0), chance],
            risk_price=price and price / 100,
            centre=self._study.exposure.errors.total_mean,
            result=result,
        )
