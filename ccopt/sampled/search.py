"""Outer approximation: solve a mixed-integer program, visit its point, learn from it, and repeat.

The program underrates the cost and the risk, so its optimum is a lower bound. Each point is priced
and counted on the sample itself, and the cheapest one within the budgets is the upper bound. Such
*plain* rounds approach from the unsafe side. So they alternate with *guided* ones, which aim lower
and take the models' best guesses, to find points within the budgets early.

Where a model may overrate the risk, a local search tests the bound. A point that it finds there
refutes the tangents that hid it, and the rounds go on.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._types import Array, Indices
from ..deadline import Deadline
from ..model.polytope import LINEAR_TOLERANCE
from ..qp.milp import MILP, MIP_GAP, Effort, MILPSolution
from ..status import Status
from .master import WALL, Master
from .neighbours import promising_moves

ROUNDS = 100  # the most mixed-integer programs for one budget
WORK_PER_NODE = 60  # none begins after so many simplex iterations for each node of the effort
QUICK_NODES = 0.1  # of the effort, for a quick solve; a program that needs more is hard
THOROUGH_NODES = 0.3  # the same for a solve of a hard program, with all the solver's heuristics
ROUND_TIME = 0.5  # of the time left, for one program whose point may prove to be unsafe
RELAXED_ROUNDS = 8  # LPs before the first program, which find the cuts that it would have to
HELD_ROUNDS = 12  # the most LPs that settle the other variables for one choice of the integers
TRIED_MOVES = 8  # of those that a screen finds promising, at one point
TRIED_STARTS = 4  # of the points that are over the budgets, so many have their neighbours tried
CUTTING_ROUNDS = 2  # after so many of them, the cuts alone would take long to reach the budgets
CLOSE_RISK = 1.04  # a model that is right within this factor has no better choice to find
CLOSE_COST = 1e-4  # the same for a curved cost, as a share of its change from the first point
ROW_VIOLATION = 1e-3  # and for a nonlinear row, in its own size
AIM_CHANGES = (0.6, 1.3)  # the most that one point lowers or raises the aim

_PROVED = (Status.SOLVED, Status.INFEASIBLE)


class RiskModel(Protocol):
    """One chance constraint's part of the program."""

    exact: bool
    """Whether it states the sample as it is, with nothing to learn. Its variables then differ with
    the budget, so that one budget's integers cannot be held for another."""
    bounding: bool
    """Whether it is certain never to overrate the risk."""

    def assemble(self, program: MILP, x: Indices, budget: float, *, guided: bool) -> None:
        """Add variables and rows, so that at most this share of the sample fails."""

    def visit(self, x: Array, budget: float) -> float:
        """Learn from x, and return the share of the sample that fails there."""


Refiner = Callable[[Array, Array], Iterator[Array]]
"""Given x and the budgets, points with the same integers that approach the best within them."""


class Choice(NamedTuple):
    """How a search ended, and its best point."""

    status: Status
    x: Array | None = None
    shares: Array | None = None
    """Of each sample, that which fails at x."""
    room: float = math.inf
    """How much less another point within the budgets may cost, in the objective's units."""


class _Visit(NamedTuple):
    x: Array
    cost: float
    """Infinite if x breaks a deterministic constraint."""
    shares: Array
    found: MILPSolution

    def is_within(self, budgets: Array) -> bool:
        return self.cost < math.inf and bool((self.shares <= budgets).all())


class Search:
    """Finds the cheapest point for some budgets. It keeps what it learns, for the next ones."""

    def __init__(
        self, master: Master, models: Sequence[RiskModel], refine: Refiner | None = None
    ) -> None:
        self._refine, self._refined = refine, dict[bytes, bool]()
        self._master, self._models, self._visits = master, models, list[_Visit]()
        self._exact = all(model.exact for model in models)
        self._learns = master.curved or not self._exact
        self._doubtful = master.problem.polytope.whole.any() and not all(m.bounding for m in models)
        self._bounds: list[tuple[Array, float]] = []
        self._work, self.hard = 0, False
        """Whether some program was too large for a quick solve."""

    def solve(self, budgets: Array, effort: Effort) -> Choice:
        """The best point at which no more than these shares of the samples fail."""
        if self._learns and not self._visits:
            self._relax(budgets, effort)
        elif not self._exact and (last := self._best(2 * budgets)):
            self._settle(last, budgets, effort)
        status, bound = self._approximate(budgets, effort)
        while (best := self._descend(budgets, effort)) and best.cost < bound:
            status, bound = self._approximate(budgets, effort)  # without the refuted tangents
        self._bounds.append((budgets, bound))
        return self._conclude(status, budgets)

    def _approximate(self, budgets: Array, effort: Effort) -> tuple[Status, float]:
        """The rounds of programs: why they ended, and the lower bound."""
        aim: Array | None = None  # of a guided round
        bound, status, late, thorough = -math.inf, Status.ITERATION_LIMIT, False, not self._learns
        for _ in range(ROUNDS):
            best, spent = self._best(budgets), self._work > WORK_PER_NODE * effort.nodes
            late |= (expired := effort.deadline.expired)
            if expired or (spent and best):
                break
            thorough |= self.hard and best is not None
            found = self._branch(
                budgets if aim is None else aim,
                best,
                effort,
                guided=aim is not None,
                thorough=thorough,
            )
            if found.status is Status.UNBOUNDED and self._master.build_walls():
                continue
            late |= found.status is Status.TIME_LIMIT
            bound = max(bound, found.bound) if aim is None else bound
            final = aim is None and (thorough or found.status in _PROVED)
            if found.values is None and final:
                status = Status.SOLVED if found.status is Status.INFEASIBLE else found.status
                break
            if found.values is None:
                aim, thorough = None, thorough or aim is None
                continue
            visit = self._visit(found, budgets)
            settled = self._settle(visit, budgets, effort)
            if final and settled and self._is_close(visit, budgets):
                status = found.status
                break
            if not self._learns:  # its point must then be wrong through the solver's tolerances
                status = Status.QP_FAILED
                break
            aim = self._next_aim(aim, visit, budgets, settled=settled)
        return Status.TIME_LIMIT if late else status, bound

    def _descend(self, budgets: Array, effort: Effort) -> _Visit | None:
        """Where the bound is doubtful or far off, the end of a local search, if it gains.

        It first tries to mend the cheaper points that are nearest to the budgets.
        """
        if not (self._doubtful or (self.hard and self._master.problem.polytope.whole.any())):
            return None
        first = self._best(budgets)
        ceiling = math.inf if first is None else first.cost - _tolerance(first)
        for start in [v for v in self._safest(budgets) if v.cost < ceiling][:TRIED_STARTS]:
            if effort.deadline.expired or self._step(start, budgets, start.cost - ceiling):
                break
        while (best := self._best(budgets)) and not self._master.is_at_wall(best.x):
            if effort.deadline.expired or not self._step(best, budgets, _tolerance(best)):
                break
        return None if best is first else best

    def _step(self, start: _Visit, budgets: Array, gain: float) -> bool:
        """Whether some neighbour that saves more than `gain` is a new best point."""
        problem, gain = self._master.problem, self._master.in_money(gain)
        moves = promising_moves(problem, start.x, start.shares, budgets, gain)[:TRIED_MOVES]
        return any(self._follow(start, move, budgets) for move in moves.toarray())

    def _follow(self, start: _Visit, move: Array, budgets: Array) -> bool:
        """Visit ever longer multiples of a move for as long as they gain, and say if one did."""
        before, length = self._best(budgets), 1
        while self._master.allows(x := start.x + length * move):
            if self._visit(start.found, budgets, x) is not self._best(budgets):
                break
            if (length := 2 * length) > WALL:
                self._master.build_walls()
            if self._master.is_at_wall(x):
                break
        return self._best(budgets) is not before

    def _safest(self, budgets: Array) -> list[_Visit]:
        sound = (visit for visit in self._visits if visit.cost < math.inf)
        return sorted(sound, key=lambda visit: (visit.shares / budgets).max())

    def safest(self, budgets: Array) -> Choice:
        """The visited point that is least over the budgets."""
        visits, status = self._safest(budgets), Status.LOCALLY_INFEASIBLE
        return Choice(status, visits[0].x, visits[0].shares) if visits else Choice(status)

    def anywhere(self, effort: Effort) -> Choice:
        """A point that ignores the risk."""
        choice = Search(self._master, []).solve(np.zeros(0), effort)
        if choice.x is None:
            return choice
        return choice._replace(shares=np.array([m.visit(choice.x, 1.0) for m in self._models]))

    def _branch(
        self, budgets: Array, best: _Visit | None, effort: Effort, *, guided: bool, thorough: bool
    ) -> MILPSolution:
        """One program, for a point that is cheaper than the best."""
        if self._learns:
            nodes = math.ceil(effort.nodes * (THOROUGH_NODES if thorough else QUICK_NODES))
            deadline = Deadline(ROUND_TIME * effort.deadline.left)
            effort = effort._replace(nodes=nodes, deadline=deadline, quick=not thorough)
        cutoff = math.inf if best is None else best.cost - _tolerance(best)
        found = self._program(budgets, guided=guided).solve(effort, cutoff)
        self._work += found.work
        self.hard |= found.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
        return found

    def _next_aim(
        self, aim: Array | None, visit: _Visit, budgets: Array, *, settled: bool
    ) -> Array | None:
        """The budgets of a guided round, or None for a plain one. A hard program has few."""
        plain = settled if aim is None else self._best(budgets) is not None and not self.hard
        change = np.clip(budgets / np.maximum(visit.shares, 1e-300), *AIM_CHANGES)
        return None if plain else np.minimum((budgets if aim is None else aim) * change, budgets)

    def _conclude(self, status: Status, budgets: Array) -> Choice:
        if (best := self._best(budgets)) is None:
            return Choice(Status.SAMPLE_INFEASIBLE if status is Status.SOLVED else status)
        if self._master.is_at_wall(best.x):
            status = Status.UNBOUNDED
        # A bound for wider budgets holds for these too, unless the best point has refuted it.
        earlier = (b for wider, b in self._bounds if (wider >= budgets).all() and b <= best.cost)
        room = best.cost - max([self._bounds[-1][1], *earlier])
        room = 0.0 if room <= 2 * _tolerance(best) else self._master.in_money(room)
        return Choice(status, best.x, best.shares, room)

    def _best(self, budgets: Array) -> _Visit | None:
        within = (visit for visit in self._visits if visit.is_within(budgets))
        return min(within, key=lambda visit: visit.cost, default=None)

    def _is_close(self, visit: _Visit, budgets: Array) -> bool:
        """Whether the program had the point's cost and risk about right."""
        change = abs(visit.cost - self._master.cost(self._master.around))
        priced = visit.cost - visit.found.cost <= _tolerance(visit) + CLOSE_COST * change
        return visit.is_within(CLOSE_RISK * budgets) and priced

    def _program(self, budgets: Array, *, guided: bool = False) -> MILP:
        program, x = self._master.begin()
        for model, budget in zip(self._models, budgets, strict=True):
            model.assemble(program, x, budget, guided=guided)
        return program

    def _learn(self, found: MILPSolution, budgets: Array, x: Array | None = None) -> _Visit:
        assert found.values is not None
        if x is None:
            x = self._master.point(found.values)
        else:
            found = found._replace(values=np.r_[x / self._master.unit, found.values[len(x) :]])
        problem = self._master.problem
        shares = np.array([m.visit(x, b) for m, b in zip(self._models, budgets, strict=True)])
        inside = problem.polytope.violation(x, problem.scale) <= LINEAR_TOLERANCE
        holds = self._master.visit(x) <= ROW_VIOLATION and inside
        return _Visit(x, self._master.cost(x) if holds else math.inf, shares, found)

    def _visit(self, found: MILPSolution, budgets: Array, x: Array | None = None) -> _Visit:
        self._visits.append(self._learn(found, budgets, x))
        return self._visits[-1]

    def _relax(self, budgets: Array, effort: Effort) -> None:
        last = None
        for _ in range(RELAXED_ROUNDS):
            found = self._program(budgets).solve_lp(effort)
            if found.status is Status.UNBOUNDED and self._master.build_walls():
                continue
            if found.values is None or effort.deadline.expired:
                break
            if self._is_close(last := self._learn(found, budgets), budgets):
                break
        if last is not None and self._doubtful:  # it may be the optimum without integrality
            self._round(self._master.around, last, budgets)
        if last is not None:  # to have an answer early, should the search be cut short
            self._round(last.x, last, budgets)

    def _round(self, x: Array, relaxed: _Visit, budgets: Array) -> None:
        """Visit x with its integers rounded down, to the nearest, and up."""
        if (whole := self._master.problem.polytope.whole).any():
            for own in np.unique(np.where(whole, [np.floor(x), x.round(), np.ceil(x)], x), axis=0):
                if self._master.allows(own):
                    self._visit(relaxed.found, budgets, own)

    def _settle(self, visit: _Visit, budgets: Array, effort: Effort) -> bool:
        """Find the best point with the same integers, and say whether one is within the budgets."""
        aim, settled = budgets, visit.is_within(budgets)
        movable = self._learns and self._master.problem.polytope.movable.any()
        for round_ in range(HELD_ROUNDS if movable else 0):
            done = visit.is_within(budgets) and self._is_close(visit, budgets)
            if done or effort.deadline.expired:
                break
            if round_ == CUTTING_ROUNDS and self._settle_smoothly(visit, budgets):
                return True
            if round_ >= CUTTING_ROUNDS and not self._exact:
                aim = aim * np.sqrt(budgets / visit.shares.clip(budgets)).clip(AIM_CHANGES[0])
            best = self._best(budgets)
            found = self._program(aim).solve_lp(effort, visit.found.values)
            if found.values is None:
                break
            if best and found.cost >= best.cost:
                return True  # these integers do no better than the best, so none need be found
            visit = self._visit(found, budgets)
            settled |= visit.is_within(budgets)
        return settled

    def _settle_smoothly(self, visit: _Visit, budgets: Array) -> bool:
        """The same by the refiner, once. Tangents alone zigzag where a row turns with x."""
        key = np.r_[visit.x[self._master.problem.polytope.whole], budgets].tobytes()
        if self._refine is not None and key not in self._refined:
            self._refined[key] = False
            for x in self._refine(visit.x, budgets):
                visit = self._visit(visit.found, budgets, x)
                self._refined[key] |= (within := visit.is_within(budgets))
                if within and not visit.is_within(budgets / CLOSE_RISK):
                    break
        return self._refined.get(key, False)


def _tolerance(visit: _Visit) -> float:
    """A gain that is not worth another program."""
    return 2 * MIP_GAP * max(abs(visit.cost), 1.0)
