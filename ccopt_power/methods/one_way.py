"""Keeps power from flowing both ways at once through a battery or a lossy DC line.

Each of the two directions has its own variable, since each has its own loss. Where wasting power
pays, a convex program uses both, which no battery or line can. This search then closes one
direction of each such pair: first the lesser of all at once, and then, by branch and bound, others.
"""

import heapq
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import Generic, TypeVar

import numpy as np

from ccopt import Status

from .._types import Array, Mask
from ..grid.horizon import Horizon
from ..grid.restate import within
from ..plan import Plan
from ..study import Study

_Answer = TypeVar("_Answer")

_GAIN = 1e-5  # the share of the cost for which it is worth going on
_PATIENCE = 5  # times the usual solves are allowed while there is no answer at all
_FEWEST = 20  # and at least so many
_PERIOD_SOLVES = 8  # enough for every choice of directions on two lines, and most on three


@dataclass(frozen=True, eq=False)
class Trial(Generic[_Answer]):
    """One solve, with some directions closed."""

    answer: _Answer
    cost: float
    """Infinite if it failed."""
    flows: Array
    """The MW in each direction of each pair: (2, pairs)."""
    wasting: Mask
    """The pairs that use both by more than rounding."""
    proved: bool = False
    """Whether a failure is proved."""


@dataclass(frozen=True, eq=False)
class Directions(Generic[_Answer]):
    """The outcome of a search."""

    best: Trial[_Answer] | None
    """The cheapest trial that wastes nothing."""
    complete: bool
    """Whether every other choice is proved to fail, or to be no cheaper."""


def search_directions(
    solve: Callable[[Mask], Trial[_Answer]],
    first: Trial[_Answer],
    solves: int,
    guess: Mask | None = None,
) -> Directions[_Answer]:
    """Go on from the `first` trial, with nothing closed, until so many solves after the first
    answer. A `guess` at the directions to close is the first branch to be tried."""
    closed = np.zeros(first.flows.shape, dtype=bool)
    trial, outcome, order = first, Directions[_Answer](None, False), count()
    waiting: list[tuple[float, int, Mask]] = []
    if guess is not None:
        waiting.append((first.cost, -sys.maxsize, guess))
    ceiling, complete, left = np.inf, True, max(_PATIENCE * solves, _FEWEST)
    while True:
        if trial.cost < ceiling and trial.wasting.any():
            # One branch for each pair being the first to go the other way covers every choice.
            for pair in np.flatnonzero(trial.wasting):
                lesser, other = trial.flows[:, pair].argmin(), closed.copy()
                other[1 - lesser, pair] = True
                heapq.heappush(waiting, (trial.cost, -next(order), other))
                closed = closed.copy()
                closed[lesser, pair] = True
        else:
            if trial.cost < ceiling:
                outcome, left = Directions(trial, False), left if outcome.best else solves
                ceiling = trial.cost - _GAIN * abs(trial.cost)
            complete &= trial.cost < np.inf or trial.proved
            if not waiting or waiting[0][0] >= ceiling:
                return replace(outcome, complete=complete)
            if left <= 0:
                return outcome
            closed = heapq.heappop(waiting)[2]
        trial, left = solve(closed), left - 1


def alternating(horizon: Horizon, energy: Array, wasting: Mask) -> Mask:
    """A guess at the directions to close where waste pays: in each period, a unit goes the way in
    which it can move more energy. The answer is (2, periods, units).

    `energy` and `wasting` are those of an answer that does both at once.
    """
    storage, hours = horizon.storage, horizon.hours[:, None]
    rise = storage.charge[1] * storage.efficiency_in * hours
    fall = storage.discharge[1] / storage.efficiency_out * hours
    stored = np.where(storage.cyclic, energy[-1], storage.initial)
    changes, closed = (
        np.diff(energy, axis=0, prepend=stored[None]),
        np.zeros((2, *energy.shape), bool),
    )
    for period, (least, most) in enumerate(storage.energy.transpose(1, 0, 2)):
        up, down = np.minimum(rise[period], most - stored), np.minimum(fall[period], stored - least)
        closed[:, period] = [wasting[period] & (up < down), wasting[period] & (up >= down)]
        move = np.where(wasting[period], np.where(up < down, -down, up), changes[period])
        stored = np.clip(stored + move, least, most)
    return closed


def one_way_lines(
    study: Study,
    plan: Plan,
    solve: Callable[[Study], Plan],
    cost: Callable[[Study, Plan], float],
) -> Plan:
    """The study's plan; or if that sends power both ways along a DC line, the best that does not.

    `cost` is infinite for a plan that will not do.
    """
    grid, lines = study.grid, study.grid.dc_lines
    if plan.policy is None or not lines.two_way.any():
        return plan

    def trial(tried: Plan) -> Trial[Plan]:
        if tried.policy is None:
            none = np.zeros((2, len(lines.two_way)))
            return Trial(tried, np.inf, none, none[0] > 0, tried.status is Status.INFEASIBLE)
        own = study.under(tried.policy)
        sent = own.grid.sent(tried.policy.output)
        return Trial(tried, cost(own, tried), np.abs(sent), lines.wasting(sent))

    def solve_with(closed: Mask) -> Trial[Plan]:
        reach = np.r_[np.full(len(grid.case.gen), np.inf), np.where(closed, 0.0, np.inf).ravel()]
        return trial(solve(study.restated(within(grid, -reach, reach))))

    first = trial(plan)
    if first.cost == np.inf or not first.wasting.any():
        return plan
    search = search_directions(solve_with, first, _PERIOD_SOLVES)
    if search.best is not None:
        return search.best.answer
    line = grid.label(len(grid.case.gen) + int(first.wasting.argmax()))
    message = (
        f"{'every dispatch' if search.complete else 'the best dispatch found'} has too much power "
        f"somewhere, and could lose it only by sending it both ways at once along {line}"
    )
    status = Status.INFEASIBLE if search.complete else Status.LOCALLY_INFEASIBLE
    return Plan(status=status, message=message)
