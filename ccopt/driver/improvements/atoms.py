"""Finishes a problem with discrete scenarios, whose optimum lies exactly on their atoms.

Between atoms the risk is flat, so smoothing can leave a decision anywhere in a gap. The cheapest
decision that holds in the same scenarios needs no smoothing, and for linear rows is a convex
program. Giving up one row's last atom at a time, while the risk allows, then improves on it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ...qp import QPSolver
from ...sampled.convex import ConvexProgram
from ...sampled.restoration import restore
from ...sl1qp.deterministic import DeterministicConstraint
from ...sl1qp.loop import Minimiser, Outcome
from ...sl1qp.penalty import ACTIVE_MULTIPLIER
from ...sl1qp.state import SampledProblem
from ...status import Status
from ..discrete import ATOM_INSET, has_atoms, in_steps
from ..fit import Answer, Best
from ..fits.sample import SampleFit
from ..folds import Fold
from ..run import Run

ATOM_WIDTH = 100  # in insets; scenarios this close to the limit are the same atom
ATOM_ATTEMPTS = 20  # the most atoms given up, as each costs a convex program


def move_onto_atoms(answer: Answer) -> Answer | None:
    """A safe answer of a tuned fit to a sample, moved onto the atoms."""
    fit, outcome, best = answer.fit, answer.outcome, Best(answer)
    if not (isinstance(fit, SampleFit) and fit.run.tuned and outcome.status is Status.SOLVED):
        return None
    if not best.safe or not has_atoms(outcome.problem, outcome.point):
        return None
    problem = in_steps(outcome.problem, outcome.point.x)
    atom: tuple[int, int] | None = None
    prices: dict[tuple[int, int], float] = {}
    refused: set[tuple[int, int] | None] = set()
    for _ in range(1 + ATOM_ATTEMPTS):
        exact = _solve_without(fit.run, problem, best.answer.outcome.point.x, atom, {})
        point = None if exact is None else outcome.problem.evaluate(exact.point.x)
        cheaper = point is not None and point.objective < best.cost
        moved = _Move(fit.run, fit.start, fit.draws, fit.problem, fit.smoothing, best.answer, atom)
        if (
            exact
            and point
            and cheaper
            and best.consider(moved.judge(replace(outcome, point=point)))
        ):
            duals = enumerate(exact.state.duals)
            prices = {(k, j): price for k, row in duals for j, price in enumerate(row.by_row)}
        else:
            refused.add(atom)
        least = ACTIVE_MULTIPLIER * max(prices.values(), default=0.0)
        binding = [(k, j) for k, j in prices if prices[k, j] > least and k < len(problem.chance)]
        atom = max((a for a in binding if a not in refused), key=prices.__getitem__, default=None)
        if atom is None:
            break
    return best.answer


@dataclass(frozen=True, eq=False)
class _Move(SampleFit):
    """A fit whose answer came from an `earlier` one, by giving up an `atom` or none."""

    earlier: Answer
    atom: tuple[int, int] | None

    def repeat(self, outcome: Outcome, fold: Fold, solver: QPSolver) -> Outcome | None:
        """The same move from that answer's refit.

        A smooth refit may end on either side of an atom, so the first move instead keeps as nearly
        the same share of the scenarios as it can.
        """
        earlier, other = self.earlier.outcome, self.without(fold, solver)
        if (x := self.earlier.fit.refit(earlier, fold, solver)) is None:
            return None
        problem = in_steps(other.sample.continue_from(outcome.problem).problem_at(x), x)
        levels = {}
        for c in problem.by_sample if self.atom is None else ():
            whole = next(each for each in earlier.problem.chance if each.owner == c.owner)
            share = np.mean(whole.values(earlier.point.x, whole.xi).max(axis=1) <= 0)
            maxima, counts = np.unique(c.values(x, c.xi).max(axis=1), return_counts=True)
            levels[c.owner] = maxima[np.abs(np.cumsum(counts) / len(c.xi) - share).argmin()]
        return _solve_without(other.run, problem, x, self.atom, levels)


def _solve_without(
    run: Run,
    problem: SampledProblem,
    x: Array,
    atom: tuple[int, int] | None,
    levels: Mapping[int, float],
) -> Outcome | None:
    """The optimum that holds where x does, except at the last `atom` of a (constraint, row).

    x counts as holding where a constraint's rows are at most its entry in `levels`, or else zero.
    """
    held = []
    for index, c in enumerate(problem.by_sample):
        values = c.values(x, c.xi)
        kept = values.max(axis=1) <= levels.get(c.owner, 0.0)
        if atom is not None and index == atom[0]:
            kept &= values[:, atom[1]] <= -ATOM_WIDTH * ATOM_INSET
        if not kept.any():
            return None
        held.append(replace(c, xi=c.xi[kept], screen=None, t=-ATOM_INSET))
    problem = replace(problem, chance=tuple(held))
    if not all(constraint.rows.linear for constraint in problem.constraints):
        return _solve_nonlinear(run, problem, x)
    outcome = ConvexProgram(problem, run.solver, cvar=False, lazy=True).solve(x)
    return outcome if outcome.status is Status.SOLVED else None


def _solve_nonlinear(run: Run, problem: SampledProblem, x: Array) -> Outcome | None:
    """Each round adds each row's worst scenario, until the answer holds in the others too."""
    chosen = [np.zeros(len(c.xi), dtype=bool) for c in problem.chance]
    quiet, options, outcome, last = Minimiser(run.solver), run.options, None, x
    for _ in range(ATOM_ATTEMPTS):
        held, complete = [], True
        for c, kept in zip(problem.chance, chosen, strict=True):
            values = np.nan_to_num(c.values(last, c.xi), nan=np.inf)
            complete &= bool(kept.any() and values.max() <= max(values[kept].max(), 0))
            kept[values.argmax(axis=0)] = True
            held.append(
                DeterministicConstraint(
                    rows=c.rows, xi=c.xi[kept], included=c.included, scale=c.scale, owner=c.owner
                )
            )
        if complete and outcome is not None:
            return replace(outcome, point=replace(outcome.point, x=last))
        exact = replace(problem, chance=(), deterministic=(*held, *problem.deterministic))
        if (point := exact.evaluate(x)) is None:
            break
        outcome = quiet.minimise(exact, exact.cold_start(options.initial_radius), point, options)
        if outcome.status is not Status.SOLVED:
            break
        last = restore(exact, outcome.point.x, run.solver)
    return None
