"""Finishes a problem with discrete scenarios, whose optimum lies exactly on their atoms.

Between atoms the risk is flat, so smoothing can leave a decision anywhere in a gap. The cheapest
decision that holds in the same scenarios needs no smoothing, and for linear rows is a convex
program. Giving up one row's last atom at a time, while the risk allows, then improves on it.
"""

from dataclasses import dataclass, replace

from ...qp import QPSolver
from ...sl1qp.loop import Outcome
from ...sl1qp.penalty import ACTIVE_MULTIPLIER
from ...status import Status
from ..discrete import has_atoms, in_steps, solve_on_atoms
from ..fit import Answer, Best
from ..fits.sample import SampleFit
from ..folds import Fold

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
        exact = solve_on_atoms(fit.run, problem, best.answer.outcome.point.x, atom)
        point = None if exact is None else outcome.problem.evaluate(exact.point.x)
        cheaper = point is not None and point.objective < best.cost
        move = _Move(fit.run, fit.start, fit.draws, fit.problem, fit.smoothing, best.answer, atom)
        if exact and point and cheaper and best.consider(move.judge(replace(outcome, point=point))):
            duals = enumerate(exact.state.duals)
            prices = {(k, j): price for k, row in duals for j, price in enumerate(row.by_row)}
        elif cheaper and fit.is_short:
            break  # among many more tries, one would pass on so few rows by luck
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
        """The same move from that answer's refit, which is on the atoms already."""
        other = self.without(fold, solver)
        if (x := self.earlier.fit.refit(self.earlier.outcome, fold, solver)) is None:
            return None
        problem = in_steps(other.sample.continue_from(outcome.problem).problem_at(x), x)
        return solve_on_atoms(other.run, problem, x, self.atom)
