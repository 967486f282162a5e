"""Solves the multi-period model as a MIP, in which each unit is either on or off."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccopt import Status
from ccopt.qp import QP, Deadline, MIQPSolution, QPSolution, solve_miqp

from .._types import Array, Mask
from ..budget import Budget
from ..formulations.margins import Margins
from ..formulations.multi_period import MultiPeriodModel
from ..formulations.multi_period_solution import MultiPeriodSolution
from ..formulations.status import add_counts, add_directions, exclude
from ..grid.grid import PLACEHOLDER
from ..grid.horizon import Horizon
from .multi_period import MultiPeriodQP

_NODE_WORK = 6e6
"""The most nodes times variables: a few hundred nodes for a day of 73 units."""
_NEAREST_GAP = 0.05  # of the least excess, which is only wanted for its names
_ANY_GAP = 1.0
_SOFT = ("over", "short", "lack")


@dataclass(frozen=True, eq=False)
class Choice:
    """How a search for a commitment stands. Costs are those of the horizon."""

    status: Status = Status.STOPPED
    answer: MultiPeriodSolution | None = None
    cost: float = np.inf
    bound: float = -np.inf

    @property
    def gap(self) -> float:
        """The share of the cost by which it may be above the least."""
        if self.cost == np.inf:
            return np.inf
        return max(self.cost - self.bound, 0.0) / max(abs(self.cost), 1e-9)


@dataclass(frozen=True, eq=False)
class CommitmentMIP:
    """The MIP over the limits that a `MultiPeriodQP` has come to state."""

    horizon: Horizon
    qp: MultiPeriodQP
    budget: Budget
    one_way: Mask | None = None
    """Marks the storage units and DC lines that must choose one direction in each period."""

    def cheapest(
        self,
        margins: Sequence[Margins],
        *,
        gap: float,
        deadline: Deadline,
        watch: Callable[[Choice], object],
        tried: Sequence[Array] = (),
        start: Array | None = None,
        patient: bool = False,
    ) -> Choice:
        """The best status that keeps every limit and is not among those `tried`.

        `watch` is called now and then with the best so far. While there is none, the search may
        pass its `deadline`, up to that of the budget. Its nodes are limited unless it is `patient`.
        """
        model, whole = self._built(margins, tried, priced=True)
        program, blocks = model.program, model.model.variables
        upper, first = program.ub.copy(), None
        for name, variables in blocks.items():
            if isinstance(name, tuple) and name[0] in _SOFT:
                upper[variables] = 0.0
        if start is not None:
            first = np.full(len(upper), np.nan)
            first[blocks["status"]] = start
        money, latest = model.money * model.model.price * model.model.unit, Choice()

        def follow(found: MIQPSolution) -> None:
            nonlocal latest
            if money * found.cost < latest.cost:
                latest = replace(latest, answer=_read(model, found), cost=money * found.cost)
            latest = replace(latest, status=found.status, bound=money * found.bound)
            watch(latest)

        for until in (deadline, self.budget.deadline):
            found = solve_miqp(
                replace(program, ub=upper),
                whole,
                self.budget.solver,
                constant=model.money * model.model.constant / money,
                gap=gap if until is deadline else _ANY_GAP,
                nodes=sys.maxsize if patient else int(_NODE_WORK / len(upper)) + 1,
                deadline=until,
                presolve=False,
                switches=model.switches,
                start=first,
                callback=follow,
            )
            if found.x is not None or found.status is not Status.TIME_LIMIT:
                break
        follow(found if until is deadline else replace(found, status=Status.TIME_LIMIT))
        return latest

    def nearest(self, margins: Sequence[Margins]) -> Choice:
        """A status that exceeds the limits and lacks the margins about the least, at any cost."""
        model, whole = self._built(margins, (), priced=False)
        found = solve_miqp(
            model.program,
            whole,
            self.budget.solver,
            gap=_NEAREST_GAP,
            nodes=int(_NODE_WORK / len(whole)) + 1,
            callback=lambda _: None,  # so that Ctrl-C is heard
        )
        return Choice(found.status, _read(model, found))

    def _built(
        self, margins: Sequence[Margins], tried: Sequence[Array], *, priced: bool
    ) -> tuple[MultiPeriodModel, Mask]:
        """The model with the rows that only a MIP has, and its integer variables."""
        built = self.qp.model(margins, priced=priced)
        model, integers = built.model, ["status"]
        if priced:
            built.add_adequacy()
            integers += add_counts(model, self.horizon)
        if tried:
            exclude(model, tried)
        if self.one_way is not None:
            pairs = built.legs[..., self.one_way].reshape(2, -1)
            pairs = pairs[:, (pairs >= 0).all(axis=0)]
            far = PLACEHOLDER * max(own.study.grid.scales[0] for own in margins)
            integers.append(add_directions(model, pairs, far))
        whole = np.zeros(model.size, dtype=bool)
        for name in integers:
            whole[model.variables[name]] = True
        return built, whole


def _read(model: MultiPeriodModel, found: MIQPSolution) -> MultiPeriodSolution | None:
    """The answer, in which every price is zero."""
    program: QP = model.program
    if found.x is None:
        return None
    return model.read(QPSolution(found.x, 0 * program.b, 0 * program.h, 0 * found.x))
