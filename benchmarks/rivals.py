"""What a user would write in CVXPY instead, judged by our validation.

Each keeps the PTDF out of the scenario rows, and adds lines only when they come near a limit.
Times run from the case's tables to the answer, tuning included and validation not.
"""

import time
from dataclasses import replace

import cvxpy as cp
import numpy as np
from pypower.api import ext2int, makeBdc, makePTDF
from scipy.special import ndtri

import ccopt
import ccopt_power as power
from ccopt_power import columns as col

from .ours import as_pypower, figures

ALPHA = 0.05


class Model:
    """A DC grid with Gaussian errors ω = root @ z, in per unit."""

    def __init__(self, case, sigma, correlation):
        tables = ext2int(as_pypower(case))
        order, base = tables["order"]["gen"], case.base_mva
        bus, gen, branch = tables["bus"], tables["gen"], tables["branch"]
        self.rows, self.base = order["status"]["on"][order["e2i"]], base
        ptdf = np.asarray(makePTDF(base, bus, branch, 0))
        _, _, shifted_bus, shifted_flow = makeBdc(base, bus, branch)
        load = (bus[:, col.PD] + bus[:, col.GS]) / base
        self.least, self.most = gen[:, col.PMIN] / base, gen[:, col.PMAX] / base
        self.moving, self.demand = self.least < self.most, load.sum()
        self.square, self.linear = (tables["gencost"][:, col.COST :][:, :2] * [base**2, base]).T
        self.sensitivity = ptdf[:, gen[:, col.GEN_BUS].astype(int)]
        self.flow = shifted_flow - ptdf @ (load + shifted_bus)
        self.rating = np.where(branch[:, col.RATE_A] == 0, 1e6, branch[:, col.RATE_A] / base)

        spread = sigma * np.abs(bus[:, col.PD]) / base
        own = np.diag(spread * np.sqrt(1 - correlation))[:, spread > 0]
        root = np.column_stack([own, spread * np.sqrt(correlation)])
        self.total, self.noise = root.sum(axis=0), ptdf @ root
        self.spread = np.linalg.norm(self.total)
        self.slope = self.noise @ self.total / self.spread**2
        self.rest = np.linalg.norm(self.noise - np.outer(self.slope, self.total), axis=1)
        self.lines = np.zeros(0, dtype=int)

    def variables(self):
        """g, β, each watched line's flow and slope in Ω, the balance, and the expected cost."""
        g, beta = cp.Variable(len(self.most)), cp.Variable(len(self.most))
        flow, slope = cp.Variable(len(self.lines)), cp.Variable(len(self.lines))
        near, fixed = self.sensitivity[self.lines], ~self.moving
        constraints = [cp.sum(g) == self.demand, cp.sum(beta) == 1]
        constraints += [flow == near @ g + self.flow[self.lines], slope == near @ beta]
        constraints += [g[fixed] == self.most[fixed], beta[fixed] == 0] if fixed.any() else []
        cost = self.linear @ g
        if self.square.any():
            cost += self.square @ (g**2 + (self.spread * beta) ** 2)
        return g, beta, flow, slope, constraints, cp.Minimize(cost / self.linear.mean())

    def near(self, g, beta, margin):
        spread = np.hypot(self.rest, self.spread * (self.sensitivity @ beta - self.slope))
        excess = np.abs(self.sensitivity @ g + self.flow) + margin * spread - self.rating
        return np.flatnonzero(excess > 1e-7)

    def watch(self, lines):
        grown = not np.isin(lines, self.lines).all()
        self.lines = np.union1d(self.lines, lines)
        return grown

    def margin_problem(self):
        g, beta, flow, slope, constraints, cost = self.variables()
        margin, lines = cp.Parameter(nonneg=True), self.lines
        swing = cp.vstack([self.rest[lines], self.spread * (slope - self.slope[lines])])
        reach = margin * self.spread * cp.abs(beta)
        constraints += [cp.abs(flow) + margin * cp.norm(swing, axis=0) <= self.rating[lines]]
        constraints += [g + reach <= self.most, g - reach >= self.least]
        return cp.Problem(cost, constraints), margin, g, beta

    def at_margin(self, value):
        """The SOCP, compiled once for each set of lines."""
        grown = not len(self.lines) and self.watch([0])
        while True:
            self.socp = self.margin_problem() if grown else self.socp
            problem, margin, g, beta = self.socp
            margin.value = value
            problem.solve(cp.CLARABEL)
            if g.value is None:
                return None
            if np.isin(self.near(g.value, beta.value, value), self.lines).all():
                return g.value, beta.value
            grown = self.watch(self.near(g.value, beta.value, value + 1))

    def failure(self, g, beta, size=1_000_000):
        """Plain Monte Carlo with common random numbers, in the span of the lines that can fail."""
        lines = self.near(g, beta, 5)
        slope = self.sensitivity[lines] @ beta
        factor = np.linalg.qr(
            np.vstack([self.total, np.outer(slope, self.total) - self.noise[lines]]).T, "r"
        )
        factor *= np.sign(np.diag(factor))[:, None]
        flow, rng, failed = (
            self.sensitivity[lines] @ g + self.flow[lines],
            np.random.default_rng(1),
            0,
        )
        share = np.abs(beta) > 1e-7
        ends = np.sort(
            (np.array([self.least - 1e-6, self.most + 1e-6]) - g)[:, share] / beta[share], axis=0
        )
        for _ in range(size // 10_000):
            draws = factor.T @ rng.standard_normal((len(factor), 10_000))
            broken = (np.abs(flow[:, None] + draws[1:]) > self.rating[lines, None] + 1e-6).any(
                axis=0
            )
            failed += np.count_nonzero(
                broken | (draws[0] < ends[0].max()) | (draws[0] > ends[1].min())
            )
        return failed / size

    def scenario_rows(self, size):
        """The rows of every scenario, each (size, m), with the variables and the rest."""
        z = np.random.default_rng(0).standard_normal((size, len(self.total)))
        g, beta, flow, slope, constraints, cost = self.variables()
        basis, moving = np.column_stack([np.ones(size), z @ self.total]), self.moving
        flows = basis @ cp.vstack([flow, slope]) - z @ self.noise[self.lines].T
        outputs = basis @ cp.vstack([g[moving], beta[moving]])
        rating = self.rating[None, self.lines]
        rows = [
            flows - rating,
            -flows - rating,
            outputs - self.most[None, moving],
            self.least[None, moving] - outputs,
        ]
        return cp.hstack(rows), g, beta, constraints, cost


def socp(model, limit):
    """One margin for all limits, by a bracketed secant on the probit of the risk."""
    goal, tried, margin = ALPHA - 0.0004, [], 2.3
    low, high = ndtri(1 - ALPHA), 4.0
    for _ in range(15):
        answer = model.at_margin(margin)
        failure = 1e-9 if answer is None else model.failure(*answer)
        if answer is not None and abs(failure - goal) < 2e-4:
            break
        low, high = (margin, high) if failure > goal else (low, margin)
        tried.append((margin, ndtri(failure) - ndtri(goal)))
        slope = -1.2 if len(tried) < 2 else np.divide(*np.subtract(*tried[-2:])[::-1])
        margin -= tried[-1][1] / slope
        margin = margin if low < margin < high else (low + high) / 2
    return answer


def sampled(model, size, constrain, **solver):
    model.watch(model.near(*model.at_margin(2.3), 5))
    while True:
        rows, g, beta, constraints, cost = model.scenario_rows(size)
        cp.Problem(cost, constraints + constrain(rows)).solve(**solver)
        if g.value is None:
            return None
        if not model.watch(model.near(g.value, beta.value, 4.5)) or "time_limit" in solver:
            return g.value, beta.value


def scenario(model, limit):
    size = ccopt.baselines.scenario_count(2 * len(model.most), ALPHA)
    return sampled(model, size, lambda rows: [rows <= 0], solver=cp.CLARABEL)


def cvar(model, limit):
    def constrain(rows):
        return [cp.sum_largest(cp.max(rows, axis=1), round(ALPHA * 1000)) <= 0]

    return sampled(model, 1000, constrain, solver=cp.CLARABEL)


def big_m(model, limit):
    def constrain(rows):
        dropped = cp.Variable((200, 1), boolean=True)
        return [rows <= 5 * model.spread * dropped, cp.sum(dropped) <= ALPHA * 200]

    return sampled(model, 200, constrain, solver=cp.HIGHS, time_limit=0.7 * limit)


def job(method, name, sigma, correlation, limit):
    case, began = power.read_case(name), time.perf_counter()
    model = Model(case, sigma, correlation)
    answer = globals()[method](model, limit)
    seconds = time.perf_counter() - began
    if answer is None:
        return {"status": "no answer", "seconds": seconds}
    output, share = np.zeros((2, len(case.gen)))
    output[model.rows], share[model.rows] = answer[0] * model.base, answer[1]
    blank = power.solve(case, method="nominal")
    stored = replace(blank, generators=blank.generators | {"p_mw": output, "participation": share})
    judged = power.evaluate(case, stored, power.RelativeErrors(sigma, correlation))
    return figures(judged) | {"seconds": seconds}
