"""The dispatch that keeps every limit, on its own, a given number of standard deviations away.

This second-order cone program is solved by cutting planes over the few limits that bind. With a
margin of zero it is the ordinary DC OPF. It also gives the start of the quantile method, the
Gaussian baseline, the lower bound, and the proof that a target cannot be met.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ccopt.qp import QP, QPSolution

from .._types import Array, Indices
from ..grid import both_ways
from .exposure import Policy
from .study import Plan, Study

_FAN = np.linspace(-np.pi / 2, np.pi / 2, 9)  # the first tangents of each cone: within 2% of it
_NODES = 8  # values of Ω at which piecewise-linear costs are averaged
_ROUNDS = 100
_FEASIBLE = 1e-5  # MW


@dataclass(frozen=True, eq=False)
class Margined:
    """The program's answer. Its `cost` bounds the cone program's from below."""

    plan: Plan
    cost: float
    obstacles: list[str]
    """Empty when the margin is met; otherwise the limits in the way, the worst first."""

    @property
    def binding(self) -> Indices:
        """The limits that have a price."""
        return self.plan.limits[self.plan.limit_prices > 1e-6]


class MarginProgram:
    """Keeps its cuts from one margin to the next. Without `random`, Ω and the errors are zero."""

    def __init__(self, study: Study, *, random: bool, signed: bool = False) -> None:
        self._study, self._grid, self._exposure = study, study.grid, study.exposure
        self._random, self._signed = random, signed
        errors = self._exposure.errors
        self._spread = errors.total_spread if random else 0.0
        self._mean = errors.total_mean if random else 0.0
        self.limits: Indices = np.zeros(0, dtype=np.intp)
        self._rest = np.zeros(0)
        self._cuts, self._angles = np.zeros(0, dtype=np.intp), np.zeros(0)
        grid = self._grid
        # QP variables are powers in this unit, and the objective is in this price times it.
        self._unit = max(float(np.abs(grid.load).sum()) / max(len(grid.units), 1), 1e-3)
        self._reach = max(self._spread, abs(self._mean), 1e-3 * self._unit)
        marginal = np.abs(grid.costs.linear) + 2 * grid.costs.square * self._unit
        self._price = float(np.mean(marginal)) if marginal.any() else 1.0

    def watch(self, limits: Indices) -> None:
        """Put more limits into the program."""
        new = np.setdiff1d(limits, self.limits)
        fan = _FAN if self._random else np.zeros(1)
        self._cut(
            np.repeat(len(self.limits) + np.arange(len(new)), len(fan)), np.tile(fan, len(new))
        )
        self.limits = np.r_[self.limits, new]
        self._rest = np.r_[self._rest, self._exposure.rest(new) * self._random]

    def _cut(self, positions: Indices, angles: Array) -> None:
        self._cuts, self._angles = np.r_[self._cuts, positions], np.r_[self._angles, angles]

    def solve(self, margin: float, accuracy: float = 1e-3) -> Margined | None:
        """Meet `margin` to within `accuracy` standard deviations. None when a QP fails.

        Limits are elastic, so every QP has a solution. One that still stretches a limit when
        cost is ignored proves the margin out of reach, since the cuts only relax the cones.
        """
        weight = 1.0
        for _ in range(_ROUNDS):
            solution = self._study.solver.solve(self._program(margin, weight))
            if solution is None:
                return None
            answer = self._read(solution, weight)
            assert answer.plan.policy is not None
            if answer.obstacles:
                proof = self._study.solver.solve(self._program(margin, 0.0))
                obstacles = [] if proof is None else self._read(proof, 0.0).obstacles
                if obstacles:
                    return Margined(answer.plan, np.inf, obstacles)
                weight /= 30
            elif not self._refine(answer.plan.policy, margin, accuracy):
                return answer
        return None

    def _refine(self, policy: Policy, margin: float, accuracy: float) -> bool:
        """Add cuts and limits that the policy violates; false when there are none."""
        exposure = self._exposure
        if self._random:
            slack, swing = exposure.loading(policy)
        else:
            slack = self._grid.room - both_ways(self._grid.unit_flows(policy.output))
            swing = np.zeros(len(slack))
        spread = np.hypot(swing[self.limits], self._rest)
        short = np.flatnonzero((margin - accuracy) * spread - slack[self.limits] > 2 * _FEASIBLE)
        short = short[spread[short] > 0]
        self._cut(short, np.arctan2(swing[self.limits], self._rest)[short])

        others = np.setdiff1d(exposure.distinct, self.limits, assume_unique=True)
        bound = np.hypot(swing[others], exposure.rest_bound[others] * self._random)
        excess = margin * bound - slack[others]
        size = np.abs(self._grid.limit[others]) + 1e-9
        worst = np.argsort(-excess / size, kind="stable")[: max(30, len(self.limits))]
        suspects = others[worst[excess[worst] > _FEASIBLE / 10]]
        exact = np.hypot(swing[suspects], exposure.rest(suspects) * self._random)
        violated = ((margin - accuracy) * exact - slack[suspects] > _FEASIBLE / 10).any()
        if violated or len(suspects) == len(worst) > 0:
            self.watch(suspects)
            return True
        return bool(len(short))

    def _program(self, margin: float, weight: float) -> QP:
        """The QP, with the cost at this weight against the elastic slacks."""
        grid, exposure, unit = self._grid, self._exposure, self._unit
        costs, count, lines = grid.costs, len(grid.units), len(self.limits)
        random, knees = int(self._random), len(costs.knee)
        nodes = exposure.errors.total_nodes(_NODES) if random else np.zeros(1)
        sizes = {
            "output": count,
            "share": count * random,  # as share · reach, a power like the others
            "flow": lines,
            "tilt": lines * random,
            "knees": knees * len(nodes),
            "overload": lines,
            "short": len(grid.islands),
            "surplus": len(grid.islands),
            "unreserved": random,
        }
        edges = np.cumsum([0, *sizes.values()])
        self._at = at = {name: slice(*edges[k : k + 2]) for k, name in enumerate(sizes)}
        every = sp.eye_array(edges[-1], format="csr")
        pick = {name: every[place] for name, place in at.items()}
        output, reach = pick["output"], self._reach
        share = pick["share"] if random else 0 * output

        sensitivity = sp.csr_array(grid.sensitivity(self.limits))
        equalities = [
            (
                grid.balance @ output + pick["short"] - pick["surplus"],
                grid.island_load[grid.islands],
            ),
            (sensitivity @ output - pick["flow"], np.zeros(lines)),
        ]
        cuts, limits = self._cuts, self.limits[self._cuts]
        cut_rows, room = (pick["flow"] - pick["overload"])[cuts], grid.room[limits]
        inequalities = []
        lb, ub = np.full(edges[-1], -np.inf), np.full(edges[-1], np.inf)
        lb[at["knees"].start :] = 0.0
        if random:
            # A tangent holds the limit at one value of Ω, with part of the margin for the rest.
            total = self._mean + margin * self._spread * np.sin(self._angles)
            cut_rows = cut_rows + sp.diags_array(total / reach) @ pick["tilt"][cuts]
            room = room + exposure.offset[limits] + exposure.slope[limits] * total
            room -= margin * self._rest[cuts] * np.cos(self._angles)
            given = np.flatnonzero(~np.isnan(self._study.shares))
            fixed = self._study.shares[given]
            equalities += [
                (sensitivity @ share - pick["tilt"], np.zeros(lines)),
                (share[given] + sp.csr_array(fixed[:, None]) @ pick["unreserved"], fixed * reach),
            ]
            if len(given) < count:
                equalities.append(
                    (
                        sp.csr_array(np.ones((1, count))) @ share + pick["unreserved"],
                        np.array([reach]),
                    )
                )
            for direction in (1, -1):
                ends = output + share * ((self._mean + direction * margin * self._spread) / reach)
                if self._signed or direction == 1:
                    inequalities.append((ends, grid.most))
                if self._signed or direction == -1:
                    inequalities.append((-ends, -grid.least))
            lb[at["share"]] = -np.inf if self._signed else 0.0
        if not (random and self._signed):
            lb[at["output"]], ub[at["output"]] = grid.least / unit, grid.most / unit
        if knees:
            head = at["knees"].start
            rows, sides = costs.epigraph([(output + share * (v / reach))[:, :head] for v in nodes])
            inequalities.append((rows @ every[: at["knees"].stop], sides))
        inequalities.insert(0, (cut_rows, room))

        mean, swing = output + share * (self._mean / reach), share * (self._spread / reach)
        bend = sp.diags_array(2 * costs.square * unit * weight / self._price)
        q = (costs.linear @ mean) * (weight / self._price)
        q[at["knees"]] = np.tile(costs.jump, len(nodes)) * (weight / self._price / len(nodes))
        q[at["overload"].start :] = 1e3 if weight else 1.0
        q[at["short"].start :] *= 10  # so that a line, not the balance, is named where it can be
        G, h = (
            sp.vstack([rows for rows, _ in inequalities], format="csr"),
            np.concatenate([side for _, side in inequalities]),
        )
        finite = np.isfinite(h)
        return QP(
            P=mean.T @ bend @ mean + swing.T @ bend @ swing,
            q=q,
            G=G[finite],
            h=h[finite] / unit,
            A=sp.vstack([rows for rows, _ in equalities]),
            b=np.concatenate([side for _, side in equalities]) / unit,
            lb=lb,
            ub=ub,
        )

    def _read(self, solution: QPSolution, weight: float) -> Margined:
        grid = self._grid
        x = {name: self._unit * solution.x[place] for name, place in self._at.items()}
        share = x["share"] / self._reach if self._random else np.zeros(len(grid.units))
        policy = Policy(x["output"], share)
        prices = self._price / (weight or 1.0)
        duals = np.bincount(self._cuts, solution.z[: len(self._cuts)], len(self.limits))
        plan = Plan(
            policy=policy,
            balance_prices=-prices * solution.y[: len(grid.islands)],
            limits=self.limits,
            limit_prices=prices * duals,
        )
        stretched = {
            f"{grid.name_limit(limit)} by {amount:.3g} MW": amount
            for limit, amount in zip(self.limits, x["overload"], strict=True)
            if amount > _FEASIBLE
        }
        for name, words in (
            ("short", "the generators' total capacity"),
            ("surplus", "the generators' total minimum output"),
            ("unreserved", "the range left to the generators for balancing"),
        ):
            if x[name].sum() > _FEASIBLE:
                amount = "" if name == "unreserved" else f" by {x[name].sum():.3g} MW"
                stretched[words + amount] = np.inf
        cost = grid.costs.smooth(policy.output + share * self._mean, (share * self._spread) ** 2)
        if len(grid.costs.knee):
            cost += x["knees"].reshape(-1, len(grid.costs.knee)).mean(axis=0) @ grid.costs.jump
        cost += grid.fixed_cost
        return Margined(plan, cost, sorted(stretched, key=lambda name: -stretched[name]))
