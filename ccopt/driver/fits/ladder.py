"""The fit by ladders: a mixed-integer program for a large sample, of any distribution.

It chooses the integer variables, and the lumps of risk to give up. `improvements.polish` then lets
the smooth solve set the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._types import Array
from ...sampled.ladder import Ladders, shifting_rows
from ...sampled.search import Choice, Search
from ...sampled.start import Start
from ...status import Status
from ..fit import Answer
from ..lumps import is_lumpy
from ..run import Run
from .importance import importance_fit
from .mip import MIPFit, Selection, effort, is_linear, resize
from .rough import approach
from .sample import sample_fit

ENLARGEMENT = 5  # of the usual N: a ladder follows the noise of each row's few failures
FIXED_ENLARGEMENT = 20  # the same for fixed coefficients, whose tails are sorted only once
DEPTH = 1.12  # of α; a ladder reaches a little below any budget
DEEPEST = 0.99  # the same while the safest point is sought
SAFEST_ROUNDS = 6  # bisections of the budget, which find the least risk to some percent


def ladder_fit(run: Run, start: Start) -> "LadderFit | None":
    """The fit for integer variables, and for lumps in rows whose coefficients are fixed."""
    whole = run.problem.integrality.any()
    if not (whole or (is_linear(run) and is_lumpy(run, start.x, columns=False))):
        return None
    sampled = sample_fit(run, start).sample.problem_at(start.x)
    fixed = all(shifting_rows(c, sampled, start.x).all() for c in sampled.by_sample)
    if not (whole or fixed):
        return None
    if run.outcomes:
        return LadderFit(run, start, run.outcomes)
    if (rare := importance_fit(run.quietly(), start)) is not None:
        return LadderFit(run, rare.start, rare.draws)
    return LadderFit(run, start, resize(run, FIXED_ENLARGEMENT if fixed else ENLARGEMENT))


@dataclass(frozen=True, eq=False)
class LadderFit(MIPFit):
    """The ladders of these draws, with their first tangents at the start."""

    deep: bool = False
    """Whether they reach nearly any budget, and not just α."""

    @cached_property
    def models(self) -> Sequence[Ladders]:
        depths = (
            DEEPEST if self.deep else min(DEPTH * c.alpha, DEEPEST) for c in self.sampled.chance
        )
        pairs = zip(self.sampled.by_sample, depths, strict=True)
        return [Ladders(c, self.master, depth) for c, depth in pairs]

    @property
    def turning(self) -> bool:
        """Whether some row has random coefficients."""
        return not all(model.bounding for model in self.models)

    @cached_property
    def search(self) -> Search:
        """Beside integers, the smooth solve settles the other variables of rows that turn."""
        smooth = self.turning and self.run.problem.integrality.any() and not self.draws.enumerated
        return Search(self.master, self.models, partial(approach, self) if smooth else None)

    @property
    def alphas(self) -> Array:
        """Those of the sampled constraints."""
        return np.array([c.alpha for c in self.sampled.chance])

    def converge(self) -> Selection:
        """If the risk moves in steps and the program is easy, a choice that the sample makes look
        a little too risky goes to the judges first."""
        first, stepped = self.select(self.alphas), not self.start.polytope.movable.any()
        if not (stepped and first.status in (Status.SOLVED, Status.SAMPLE_INFEASIBLE)):
            return first
        hopeful = first if self.search.hard else self.select(self.hopeful_budgets)
        return first if hopeful.used is None else hopeful

    def check(self, tuned: Selection) -> Answer:
        """A search that has used up its work is solved, with the gap that it left."""
        if tuned.status is Status.UNBOUNDED:
            return self.judge(tuned)
        if tuned.used is None:
            return replace(self, deep=True).find_safest(
                self.search.safest(self.alphas), tuned.status
            )
        if tuned.status is Status.ITERATION_LIMIT:
            tuned = replace(tuned, status=Status.SOLVED)
        return replace(
            self.judge(tuned, tuned.note),
            gap=tuned.gap if self.run.problem.integrality.any() else None,
        )

    def find_safest(self, seen: Choice, ended: Status) -> Answer:
        """Bisect the budgets for the least that can be met, from the safest point `seen`."""
        low = alphas = self.alphas
        widest = np.maximum(alphas, DEEPEST / DEPTH)
        for _ in range(SAFEST_ROUNDS if ended is Status.SAMPLE_INFEASIBLE else 0):
            high = widest if seen.shares is None else np.clip(seen.shares, low, widest)
            budgets = high if seen.shares is None else np.sqrt(low * high)
            if (choice := self.search.solve(budgets, effort(self.run))).shares is not None:
                seen = choice
            elif seen.shares is None:
                break
            else:
                low = budgets
        seen = self.search.anywhere(effort(self.run)) if seen.x is None else seen
        status = Status.LOCALLY_INFEASIBLE if ended is Status.SAMPLE_INFEASIBLE else ended
        budgets = alphas if seen.shares is None else seen.shares
        return self.judge(self.finish(seen._replace(status=status), budgets))
