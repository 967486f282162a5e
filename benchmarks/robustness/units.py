"""A model restated in other units, as the `ccopt.Problem` that the solver gets."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import ccopt

from .model import Cost

DECADES = 6  # units run from 1e-6 to 1e6
KINDS = ("plain", "common", "variables", "rows", "objective", "shifted", "all")


class Restated:
    """`problem` has the variables y, where the model's x = origin + unit × y."""

    def __init__(self, model, kind, rng):
        self._model, self._kind, self._rng = model, kind, rng
        count = len(model.optimum)
        self.unit = self._factors("variables", count) * self._factors("common", 1, alone=True)
        self.money = self._factors("objective", 1)[0]
        self.origin, self.constant = np.zeros(count), 0.0
        if kind in ("shifted", "all"):
            self.origin = rng.choice([-1, 1], count) * 10 ** rng.uniform(0, 3, count)
            self.constant = rng.choice([-1, 1]) * 10 ** rng.uniform(2, 6)
        whole = np.broadcast_to(model.integrality, count).astype(bool)
        self.unit[whole], self.origin[whole] = 1.0, self.origin[whole].round()
        limited = np.isfinite(model.lower).any() or np.isfinite(model.upper).any()
        self.problem = ccopt.Problem(
            self._objective(model.cost),
            [self._chance(chance, model.safe) for chance in model.chances],
            ([] if model.linear is None else [self._linear(model.linear)])
            + ([] if model.nonlinear is None else [self._nonlinear(model.nonlinear, model.safe)]),
            Bounds(self.y(model.lower), self.y(model.upper)) if limited else None,
            integrality=whole,
        )

    def x(self, y):
        """The solver's point in the model's units."""
        return self.origin + self.unit * y

    def y(self, x):
        """The model's point in the solver's units."""
        return (x - self.origin) / self.unit

    def solve(self, **keywords):
        """The result of `ccopt.solve`, or that of the problem in CVXPY if the model asks."""
        if not self._model.in_cvxpy:
            return ccopt.solve(self.problem, **keywords)
        import cvxpy as cp

        import ccopt.cvx as cc

        problem, y = self.problem, cp.Variable(len(self.unit))
        cost, x = problem.objective, self.origin + cp.multiply(self.unit, y)
        square = 0 if cost.P is None else cp.quad_form(y, cp.psd_wrap(cost.P)) / 2
        constraints = [c.A @ y == c.ub for c in problem.constraints]
        if problem.bounds is not None:
            low, high = np.isfinite(problem.bounds.lb), np.isfinite(problem.bounds.ub)
            constraints += [y[low] >= problem.bounds.lb[low]] if low.any() else []
            constraints += [y[high] <= problem.bounds.ub[high]] if high.any() else []
        for chance in self._model.chances:
            width = ccopt.as_scenarios(chance.scenarios)(np.random.default_rng(0), 2).shape[1]
            matrix, limit = chance.rows(np.eye(width + 1, width))  # each axis, then zero
            matrix = np.broadcast_to(matrix, (width + 1, *matrix.shape[-2:]))
            limit = np.broadcast_to(limit, matrix.shape[:2])
            xi = cc.Random(chance.scenarios, width)
            rows = matrix[-1] @ x - limit[-1] - xi @ (limit[:-1] - limit[-1])
            if (slopes := matrix[:-1] - matrix[-1]).any():
                rows = rows + xi @ cp.vstack([slope @ x for slope in slopes])
            size = self._factors("rows", rows.size)
            constraints.append(cc.prob(cp.multiply(size, rows) <= 0) >= 1 - chance.alpha)
        x0 = keywords.pop("x0")
        stated = cc.Problem(cp.Minimize(cost.q @ y + square + cost.constant), constraints)
        result = stated.solve(x0=None if x0 is None else {y: x0}, **keywords)
        return replace(result, x=y.value)

    def _factors(self, kind, count, alone=False):
        if self._kind != kind and (alone or self._kind != "all"):
            return np.ones(count)
        powers = self._rng.uniform(-DECADES, DECADES, count)
        if self._kind == kind:  # the extremes are always among them
            ends = self._rng.permutation([-DECADES, DECADES])[:count]
            powers[self._rng.permutation(count)[:2]] = ends
        return 10**powers

    def _objective(self, cost):
        money, unit = self.money, self.unit
        if not isinstance(cost, Cost):
            return ccopt.SmoothObjective(
                lambda y: money * (cost(self.x(y)) + self.constant),
                cost.grad and (lambda y: money * unit * cost.grad(self.x(y))),
            )
        constant = money * (cost(self.origin) + self.constant)
        if cost.P is None:
            return ccopt.Quadratic(money * unit * cost.q, constant=constant)
        slope, P = cost.q + cost.P @ self.origin, cost.P * np.outer(unit, unit)
        return ccopt.Quadratic(money * unit * slope, money * P, constant=constant)

    def _linear(self, linear):
        size, offset = self._factors("rows", len(linear.A)), linear.A @ self.origin
        matrix = size[:, None] * linear.A * self.unit
        return LinearConstraint(matrix, size * (linear.lb - offset), size * (linear.ub - offset))

    def _nonlinear(self, given, point):
        size, derivatives = self._factors("rows", len(given.fun(point))), {}
        both, square = np.outer(size, self.unit), np.outer(self.unit, self.unit)
        if callable(given.jac):
            derivatives["jac"] = lambda y: given.jac(self.x(y)) * both
        if callable(given.hess):
            derivatives["hess"] = lambda y, v: square * given.hess(self.x(y), size * v)
        limits = size * given.lb, size * given.ub
        return NonlinearConstraint(lambda y: size * given.fun(self.x(y)), *limits, **derivatives)

    def _chance(self, chance, point):
        probe = ccopt.as_scenarios(chance.scenarios)(np.random.default_rng(0), 2)
        if callable(chance.rows):
            size = self._factors("rows", chance.rows(probe)[0].shape[-2])
            both = np.outer(size, self.unit)

            def coefficients(xi):
                matrix, limit = chance.rows(xi)
                return both * matrix, size * (limit - matrix @ self.origin)

            rows = ccopt.LinearRows(coefficients)
        else:
            fun, jac = chance.rows
            size = self._factors("rows", fun(point, probe).shape[1])
            both = np.outer(size, self.unit)
            rows = ccopt.SmoothRows(
                lambda y, xi: size * fun(self.x(y), xi),
                jac and (lambda y, xi: both * jac(self.x(y), xi)),
            )
        return ccopt.ChanceConstraint(rows, chance.scenarios, chance.alpha)
