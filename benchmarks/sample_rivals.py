"""A big-M MIP and ALSO-X+, for a robustness `Model` with one chance constraint and a linear cost.

Both solve a sample, of which a given number of scenarios may fail. That number is tuned against the
exact risk, which no user would have, so neither pays for measuring it.
"""

import time

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import ccopt

TUNING_ROUNDS = 6
HOLDS = 1e-6
BISECTIONS = 10  # of the cost, between that of the mean scenario and that of a safe point
ALTERNATIONS = 6


class Sampled:
    """The rows A x ≤ b of each scenario, over a box that holds every good answer."""

    def __init__(self, model, size, seconds):
        self.model, self.size, self.seconds = model, size, seconds
        chance, count = model.chances[0], len(model.safe)
        rows = ccopt.LinearRows(chance.rows)
        draw = ccopt.ChanceConstraint(rows, chance.scenarios, chance.alpha).scenarios
        A, b = chance.rows(draw(np.random.default_rng(0), size))
        self.fixed, height = np.ndim(A) == 2, np.shape(A)[-2]
        self.A = np.broadcast_to(A, (size, height, count))
        self.b = np.broadcast_to(b, (size, height))
        reach = 2 * np.abs([model.safe, model.mean_optimum]).max()
        self.lower = np.maximum(model.lower, np.full(count, -reach))
        self.upper = np.minimum(model.upper, np.full(count, reach))

    def violations(self, x):
        return (self.A @ x - self.b).max(axis=1).clip(min=0)

    def solve(self, cost, slack, whole, extra, seconds):
        """Minimise over x and one more variable u for each scenario, with A x − slack·u ≤ b."""
        model, count = self.model, len(self.lower)
        scenario, row = np.nonzero(slack > 0)
        own = (-slack[scenario, row], (np.arange(len(row)), scenario))
        on_u = sp.csr_array(own, shape=(len(row), self.size))
        rows = sp.hstack([sp.csr_array(self.A[scenario, row]), on_u])
        constraints = [LinearConstraint(rows, ub=self.b[scenario, row])]
        for linear in filter(None, [model.linear, *extra]):
            matrix = np.atleast_2d(linear.A)
            wide = np.pad(matrix, ((0, 0), (0, count + self.size - matrix.shape[1])))
            constraints.append(LinearConstraint(wide, linear.lb, linear.ub))
        top = np.full(self.size, 1 if whole else np.inf)
        integrality = np.r_[np.broadcast_to(model.integrality, count), np.full(self.size, whole)]
        found = milp(
            cost,
            integrality=integrality,
            bounds=Bounds(np.r_[self.lower, 0 * self.b[:, 0]], np.r_[self.upper, top]),
            constraints=constraints,
            options={"time_limit": seconds},
        )
        x = None if found.x is None else found.x[:count]
        return x if x is None else np.where(integrality[:count], x.round(), x)


def big_m(sample, failures):
    """A binary for each scenario. A row with fixed coefficients is cut down to its quantile."""
    A, b, q = sample.A, sample.b, sample.model.cost.q
    reach = np.maximum(A * sample.lower, A * sample.upper).sum(axis=2) - b
    extra = [LinearConstraint(np.r_[0 * q, np.ones(sample.size)], ub=failures)]
    if sample.fixed:
        quantile = np.sort(b, axis=0)[failures]
        reach = np.minimum(reach, quantile - b)
        extra.append(LinearConstraint(A[0], ub=quantile))
    return sample.solve(np.r_[q, 0 * b[:, 0]], reach, True, extra, sample.seconds)


def also_x_plus(sample, failures):
    """Jiang and Xie's method: bisect a limit on the cost. Under each, minimise the sum of the
    violations, and then by turns that of all but the worst `failures` scenarios."""
    model, best, q = sample.model, None, sample.model.cost.q
    low, high = q @ model.mean_optimum, q @ model.safe
    for _ in range(BISECTIONS):
        limit, counted, last = (low + high) / 2, np.ones(sample.size), np.inf
        for _ in range(ALTERNATIONS):
            cheap, seconds = [LinearConstraint(q, ub=limit)], sample.seconds / BISECTIONS
            x = sample.solve(np.r_[0 * q, counted], 1 + 0 * sample.b, False, cheap, seconds)
            excess = np.full(sample.size, np.inf) if x is None else sample.violations(x)
            kept = np.argsort(excess)[: sample.size - failures]
            if (left := excess[kept].max()) <= HOLDS or excess[kept].sum() >= 0.999 * last:
                break
            counted, last = np.isin(np.arange(sample.size), kept) * 1.0, excess[kept].sum()
        low, high, best = (low, q @ x, x) if left <= HOLDS else (limit, high, best)
    return best


def tuned(method, model, size, seconds):
    """The cheapest answer whose exact risk is at most α, or None; and the time for all rounds."""
    began, sample, chance = time.process_time(), Sampled(model, size, seconds), model.chances[0]
    low, high, failures, safe = -1, size, round(chance.alpha * size), []
    for _ in range(TUNING_ROUNDS):
        x = method(sample, failures)
        risk = 0.0 if x is None else chance.risk(x)
        if x is not None and risk <= chance.alpha:
            safe.append(x)
        low, high = (failures, high) if risk <= chance.alpha else (low, failures)
        if high - low <= 1:
            break
        guess = failures * np.clip(chance.alpha / max(risk, 1e-9), 0.2, 1.5)
        failures = int(np.clip(round(guess), low + 1, high - 1))
    return min(safe, key=model.cost, default=None), time.process_time() - began
