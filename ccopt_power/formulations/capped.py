"""The reserve-interval formulation with each uncertain plant's cap among its variables.

A scenario is then an outcome, and its errors depend on x:  planned − min(outcome, cap).  Here the
planned outputs stay those of the start, so that the balance does not depend on the caps.
"""

import copy
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import NonlinearConstraint

import ccopt

from .._types import Array, Indices, Mask, Matrix
from ..errors.period_forecast import PeriodForecast
from ..errors.totals import SampledTotal
from ..policy.policy import Policy, Rule
from ..tolerances import TOLERANCE
from .model import placed
from .reserve import ReserveModel
from .reserve_cost import ReserveCost
from .reserve_offers import SoldReserve
from .reserve_rows import ReserveRows

_BANDWIDTH = 0.25  # spreads of an outcome over which what happens at a cap is averaged


class Caps:
    """The caps' places in x, and the errors that they leave."""

    def __init__(
        self, forecast: PeriodForecast, planned: Array, places: Indices, top: Array
    ) -> None:
        self.forecast, self.planned, self.places, self._top = forecast, planned, places, top
        self.width = (_BANDWIDTH * forecast.fitted[:, : len(places)].std(axis=0)).clip(min=1e-6)

    def errors(self, x: Array, outcomes: Array) -> Array:
        """The errors of these outcomes, by column."""
        return self.forecast.column_errors(outcomes, x[self.places], self.planned)

    def binding(self, x: Array, outcomes: Array) -> Mask:
        """Where a cap decides the output. One at its upper bound can only be lowered."""
        return outcomes[:, : len(self._top)] > np.minimum(x[self.places], self._top - 1e-6)


def _ramp(values: Array, width: Array | float) -> tuple[Array, Array]:
    """max(values, 0), with its corner rounded off within `width` of zero; and its slope."""
    slope = (values / (2 * width) + 0.5).clip(0, 1)
    return np.where(slope < 1, width * slope**2, values), slope


class CappedSold(SoldReserve):
    """Reserve is sold from the outputs that the caps plan, and never below zero.

    A cap under the forecast lowers its plant's plan, which moves as many MW from R↑ to R↓. The best
    cap often lies at that corner and the best reserve at zero, so both are rounded off in the cost.
    That only has to choose the caps: the reserve is then bought again, with the caps held.
    """

    def __init__(
        self, rule: Rule, outputs: Indices, reserve: Indices, caps: Caps, moved: Matrix
    ) -> None:
        """`moved` is what one MW less of each plant's plan does to x."""
        super().__init__(rule, outputs, reserve)
        self._caps, self._moved, self._width = caps, moved, caps.width

    def _recentred(self, x: Array) -> tuple[Array, Array]:
        """x with its reserves counted from the caps' plan, and each plan's slope in its cap."""
        caps, mw = self._caps, self._caps.forecast.plant_mw
        below, slope = _ramp(mw - x[caps.places], self._width)
        return x + self._moved @ (caps.planned - mw + below), slope

    def values(self, x: Array) -> Array:
        """The MW of each unit, upward and then downward."""
        share, reserve, _ = self._parts(self._recentred(x)[0])
        return (share * _ramp(reserve, self._width.max())[0]).ravel()

    def jacobian(self, x: Array) -> Matrix:
        """Their gradients."""
        own, follows = self._recentred(x)
        inner = self._jacobian(own, *_ramp(self._parts(own)[1], self._width.max()))
        return inner - inner @ self._moved @ placed([(np.diag(follows), self._caps.places)], len(x))

    def limited(self, most: Array) -> NonlinearConstraint:
        """At most so many MW, with sharp corners, so that the caps leave no more to be bought."""
        sharp = copy.copy(self)
        sharp._width = np.full_like(self._width, TOLERANCE)
        return SoldReserve.limited(sharp, most)


class CappedRows:
    """The rows of the reserve-interval formulation, over outcomes."""

    def __init__(self, rows: ReserveRows, caps: Caps) -> None:
        self._rows, self._caps, self._mapping = rows, caps, rows.mapping() @ caps.forecast.placing
        self._lifting: Matrix = None
        self._last: tuple[bytes, Array, Array] | None = None

    def _affine(self, x: Array) -> tuple[Array, Array]:
        """The rows as offset + matrix @ the errors by column."""
        if self._last is None or self._last[0] != x.tobytes():
            form = self._rows.affine(x)
            assert form is not None
            self._last = x.tobytes(), form[0], form[1] @ self._mapping
        return self._last[1:]

    def values(self, x: Array, xi: Array) -> Array:
        """Every row in every scenario."""
        offset, matrix = self._affine(x)
        values = matrix @ self._caps.errors(x, xi).T
        values += offset[:, None]
        return values.T

    def jacobian(self, x: Array, xi: Array, rows: Indices) -> ccopt.Factored:
        """One more MW of a cap that binds is one MW less of its plant's error."""
        places, totals = self._caps.places, self._mapping[: len(self._rows.moments.mean)]
        inner = self._rows.jacobian(x, self._caps.errors(x, xi) @ totals.T, rows)
        if self._lifting is None:
            own = placed([(np.eye(len(places)), places)], len(x))
            self._lifting = sp.vstack([inner.right, own], format="csr")
        of_caps = -self._affine(x)[1][rows, : len(places)] * self._caps.binding(x, xi)
        left = sp.hstack([inner.left, sp.csr_array(of_caps)], format="csr")
        return ccopt.Factored(left, self._lifting)

    def hessian(self, x: Array, xi: Array, rows: Indices, weights: Array) -> None:
        """None: the rows bend too little to repay differences of their Jacobian."""


class CappedCost:
    """The expected cost, with Ω distributed as the caps leave it in the sample."""

    def __init__(self, cost: ReserveCost, caps: Caps, summing: Array) -> None:
        self._cost, self._caps, self._sample = cost, caps, caps.forecast.fitted
        self._summing = summing @ caps.forecast.placing
        self._area = self._summing[:, : len(caps.places)].argmax(axis=0)
        self._last: tuple[bytes, ReserveCost, Array] | None = None

    def _at(self, x: Array) -> tuple[ReserveCost, Array]:
        """The cost under the caps of x, and each area's Ω in the sample."""
        key = x[self._caps.places].tobytes()
        if self._last is None or self._last[0] != key:
            totals = self._summing @ self._caps.errors(x, self._sample).T
            self._last = key, self._cost.under([SampledTotal.of(total) for total in totals]), totals
        return self._last[1:]

    def _prices(self, x: Array) -> Array:
        """What one more MW of each plant saves in each scenario, less its own cost at its cap."""
        cost, totals = self._at(x)
        own = self._caps.forecast.costs.marginal(x[self._caps.places])
        return cost.marginal(x, totals)[self._area].T - own

    def value(self, x: Array) -> float:
        """The expected cost."""
        caps = self._caps
        given = np.minimum(self._sample[:, : len(caps.places)], x[caps.places])
        of_plants = caps.forecast.costs.mean(given) - caps.forecast.costs.at(caps.planned)
        return self._at(x)[0].value(x) + of_plants

    def gradient(self, x: Array) -> Array:
        """Its gradient."""
        gradient = self._at(x)[0].gradient(x)
        saved = self._prices(x) * self._caps.binding(x, self._sample)
        gradient[self._caps.places] -= saved.mean(axis=0)
        return gradient

    def hessian(self, x: Array) -> Matrix:
        """A higher cap binds less often, so its curvature is the price times the density there."""
        places, smooth = self._caps.places, self._at(x)[0].hessian(x)
        near = np.abs(self._sample[:, : len(places)] - x[places]) < self._caps.width
        curvature = (self._prices(x) * near).mean(axis=0).clip(min=0) / (2 * self._caps.width)
        own = sp.csr_array((curvature, (places, places)), shape=(len(x), len(x)))
        return own if smooth is None else own + smooth


class CappedModel(ReserveModel):
    """For a study whose errors are the envelope of its forecast, and a rule with one side."""

    def _reserve_floor(self) -> Array:
        """None: the mean of Ω moves with the caps."""
        return np.full((len(self._study.moments.mean), 2), -np.inf)

    def _add_variables(self) -> None:
        super()._add_variables()
        study, forecast = self._study, self._study.forecast
        assert forecast is not None and study.caps is not None
        outcomes = forecast.fitted[:, : len(study.caps)]
        self._top = top = forecast.seen[:, : len(study.caps)].max(axis=0).clip(min=0)
        step = np.maximum(outcomes.std(axis=0), study.moments.least_reserve.max())
        places = self._model.add_variables("caps", top.shape, 0.0, top, step)
        self._caps = Caps(forecast, forecast.planned(study.caps), places, top)
        width = [(1.0, self._reserve[:, way]) for way in (0, 1)]
        self._model.add_constraints("width", width, 2 * study.moments.least_reserve, np.inf)

    def _sold(self) -> SoldReserve:
        moments, caps = self._study.moments, self._caps
        of_areas = moments.errors.summing @ caps.forecast.placing[:, : len(caps.places)]
        terms = [(np.kron(of_areas.T, [-1, 1]), self._reserve.ravel())]
        moved, reserve = placed(terms, self._model.size).T, self._reserve[moments.unit_area]
        return CappedSold(self._rule, self._outputs, reserve, caps, moved)

    def _stated(
        self, cost: ReserveCost, rows: ReserveRows
    ) -> tuple[ccopt.Objective, ccopt.ChanceConstraint]:
        study, caps = self._study, self._caps
        chance = ccopt.ChanceConstraint(CappedRows(rows, caps), caps.forecast.record, study.alpha)
        return CappedCost(cost, caps, study.moments.errors.summing), chance

    def point(self, policy: Policy, interval: Array) -> Array:
        """x for a policy with caps, and each area's reserve interval."""
        assert policy.caps is not None
        lack = (2 * self._study.moments.least_reserve - interval.sum(axis=1)).clip(min=0)
        x = super().point(policy, interval + lack[:, None] / 2)
        x[self._caps.places] = np.minimum(policy.caps, self._top)
        return x

    def policy(self, x: Array) -> Policy:
        """The policy, with its caps."""
        return replace(super().policy(x), caps=x[self._caps.places], bought=None)

    def _centre(self, x: Array) -> Array:
        return x[self._reserve] @ [0.5, -0.5]
