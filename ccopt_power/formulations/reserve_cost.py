"""The expected cost in the variables of the reserve-interval formulation."""

import copy
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from .._types import Array, Indices, Matrix
from ..errors.flow_moments import FlowMoments
from ..errors.totals import Total
from ..policy.policy import Rule
from .reserve_offers import SoldReserve


class ReserveCost:
    """Polynomial costs exactly, from the moments of Ω on each side; breakpoints by quadrature.

    `beyond` is how far a unit is above a breakpoint at each point of the quadrature. Those
    outputs are linear in the outputs at the nodes, and the weights are smooth in the reserves.
    """

    def __init__(
        self, moments: FlowMoments, rule: Rule, outputs: Indices, reserve: Indices, beyond: Indices
    ) -> None:
        self._moments, self._rule, self._costs = moments, rule, moments.grid.costs
        self._outputs, self._reserve, self._beyond = outputs, reserve, beyond
        self._unit_reserve = reserve[moments.unit_area]
        self._distribute(moments.errors.totals)
        self._bought: tuple[SoldReserve, Array] | None = None

    def buy(self, sold: SoldReserve, prices: Array) -> None:
        """Add the price of the reserve that the units sell."""
        self._bought = sold, prices

    def _distribute(self, totals: Sequence[Total]) -> None:
        sides = np.stack([total.sides(len(self._rule.columns)) for total in totals], axis=2)
        self._totals = totals
        self._mass, self._mean, self._spread = sides[..., self._moments.unit_area]

    def under(self, totals: Sequence[Total]) -> "ReserveCost":
        """The same cost, with each area's Ω distributed otherwise."""
        other = copy.copy(self)
        other._distribute(totals)
        return other

    def marginal(self, x: Array, totals: Array) -> Array:
        """The cost of one more MW of Ω at these values of it, (areas, N), under one factor."""
        (mean,), (share,), *_ = self._policy(x)
        costs, marginal = self._costs, np.zeros_like(totals)
        for area, total in enumerate(totals):
            own = share * (self._moments.unit_area == area)
            at_zero = mean - share * self._mean[0]
            marginal[area] = own @ (costs.linear + 2 * costs.square * at_zero)
            marginal[area] += 2 * (costs.square @ own**2) * total
            if self._beyond.size:
                levels = self._rule.quadrature @ self._rule.nodes @ x[self._reserve[area]]
                jumps = costs.jump * (self._moments.unit_area[costs.owner] == area)
                slopes = np.r_[0.0, np.diff(x[self._beyond] @ jumps) / np.diff(levels), 0.0]
                marginal[area] += slopes[np.searchsorted(levels, total)]
        return marginal

    def _policy(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """On each side: mean outputs, participation factors, θ at the mean of Ω, and the width."""
        outputs = x[self._outputs]
        totals = (self._rule.nodes @ x[self._reserve].T)[:, self._moments.unit_area]
        rise, width = outputs[1:] - outputs[:-1], totals[1:] - totals[:-1]
        theta = (self._mean - totals[:-1]) / width
        return outputs[:-1] + theta * rise, rise / width, theta, width

    def _breakpoints(self, x: Array) -> tuple[float, Array]:
        """The breakpoints' part of the cost, and its gradient."""
        cost, gradient = 0.0, np.zeros(len(x))
        points = self._rule.quadrature @ self._rule.nodes
        for area, total in enumerate(self._totals if self._beyond.size else ()):
            # A point's weight is the mean of its hat function, which is a difference of ramps.
            levels = points @ x[self._reserve[area]]
            widths = np.diff(levels)
            ramps = -np.diff(total.excess(levels)) / widths
            slopes = (np.diff(points.T * total.above(levels)) - ramps * np.diff(points.T)) / widths
            weights = (-np.diff(np.r_[1.0, ramps, 0.0])).clip(min=0)
            jumps = self._costs.jump * (self._moments.unit_area[self._costs.owner] == area)
            costs = x[self._beyond] @ jumps
            cost += float(weights @ costs)
            gradient[self._reserve[area]] += slopes @ np.diff(costs)
            gradient[self._beyond] += np.outer(weights, jumps)
        return cost, gradient

    def value(self, x: Array) -> float:
        """The expected cost."""
        (mean, share, _, _), costs = self._policy(x), self._costs
        each = costs.square * (mean**2 + (share * self._spread) ** 2) + costs.linear * mean
        constant = costs.constant.sum() + self._moments.grid.fixed_cost
        if self._bought is not None:
            constant += self._bought[1] @ self._bought[0].values(x)
        return float(np.sum(self._mass * each) + constant) + self._breakpoints(x)[0]

    def gradient(self, x: Array) -> Array:
        """Its gradient. Moving a node's Ω acts like moving its outputs by −share as much."""
        (mean, share, theta, width), costs = self._policy(x), self._costs
        marginal = self._mass * (costs.linear + 2 * costs.square * mean)
        of_swing = self._mass * 2 * costs.square * self._spread**2 * share / width
        gradient, nodes = self._breakpoints(x)[1], self._rule.nodes
        at_lower, at_upper = (1 - theta) * marginal - of_swing, theta * marginal + of_swing
        for ends, slope in ((np.s_[:-1], at_lower), (np.s_[1:], at_upper)):
            gradient[self._outputs[ends]] += slope
            np.subtract.at(gradient, self._unit_reserve, (share * slope).T @ nodes[ends])
        if self._bought is not None:
            gradient += self._bought[1] @ self._bought[0].jacobian(x)
        return gradient

    def hessian(self, x: Array) -> Matrix | None:
        """Its Gauss-Newton Hessian: the cost is a sum of squares of mean outputs and swings."""
        side, unit = np.nonzero(self._mass * self._costs.square)
        if not len(unit):
            return None
        _, share, theta, width = (part[side, unit] for part in self._policy(x))
        swing, ends = self._spread[side, unit] / width, np.c_[side, side + 1]
        of_outputs = np.array([[1 - theta, theta], [-swing, swing]]).transpose(2, 0, 1)
        of_reserve = -share[:, None, None] * (of_outputs @ self._rule.nodes[ends])
        rows = np.concatenate([of_outputs, of_reserve], axis=2)
        weight = 2 * self._mass[side, unit] * self._costs.square[unit]
        blocks = weight[:, None, None] * (rows.transpose(0, 2, 1) @ rows)
        places = np.c_[self._outputs[ends, unit[:, None]], self._unit_reserve[unit]]
        first, second = np.repeat(places, 4, axis=1).ravel(), np.tile(places, 4).ravel()
        return sp.csr_array((blocks.ravel(), (first, second)), shape=(len(x), len(x)))
