"""Finishes a problem with discrete scenarios, whose optimum lies exactly on their atoms.

Between atoms the risk is flat, so smoothing can leave a decision anywhere in a gap. The cheapest
decision that holds in the same scenarios needs no smoothing, and for linear rows is a convex
program. Giving up one row's last atom at a time, while the risk allows, then improves on it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._types import Array, Mask
from ..sampled.convex import Answer, ConvexProgram
from ..sampled.restoration import restore
from ..sl1qp.deterministic import DeterministicConstraint
from ..sl1qp.loop import Minimiser
from ..sl1qp.penalty import ACTIVE_MULTIPLIER
from ..sl1qp.state import Point, SampledProblem
from ..status import Status

ATOM_INSET = 1e-6  # in spreads; keeps rounding on the safe side of an atom
ATOM_WIDTH = 100  # in insets; scenarios this close to the limit are the same atom
ATOM_ATTEMPTS = 20  # the most atoms given up, as each costs a convex program
ATOM_RANGE = 20  # the most units that a row's values span: more than a Gaussian sample's do


def has_atoms(problem: SampledProblem, point: Point) -> bool:
    """Whether most weighted scenarios tie with another.

    Nonlinear rows also tie where they saturate, so their scenarios must be discrete themselves.
    """
    return any(
        _mostly_repeats(level.maxima[level.quantile.window])
        and (constraint.rows.linear or _mostly_repeats(constraint.xi[level.quantile.window]))
        for constraint, level in problem.quantiles(point)
    )


def _mostly_repeats(values: Array) -> bool:
    return 2 * len(np.unique(values)) < values.size


def in_steps(problem: SampledProblem, x: Array) -> SampledProblem:
    """The rows in units that suit a QP. With a rare atom, a spread is far below the step to it."""
    ranges = (
        np.ptp(c.rows.defined(x, c.xi)[1], axis=0)[c.included] / c.scale for c in problem.chance
    )
    pairs = zip(problem.chance, ranges, strict=True)
    return problem.with_row_scales([c.scale * np.fmax(r / ATOM_RANGE, 1) for c, r in pairs])


def onto_atoms(
    problem: SampledProblem, x: Array, is_safe: Callable[[Array], bool], minimiser: Minimiser
) -> Array:
    """A safe decision that costs no more than x, which is safe."""
    problem = in_steps(problem, x)

    def improved(keep: Callable[[int, Array], Mask]) -> tuple[Array, tuple[Array, ...]] | None:
        """Solve over the scenarios that `keep` picks from each constraint's values at x."""
        held = tuple(
            replace(c, xi=c.xi[keep(index, c.values(x, c.xi))], screen=None, t=-ATOM_INSET)
            for index, c in enumerate(problem.by_sample)
        )
        if not all(len(constraint.xi) for constraint in held):
            return None
        answer = _cheapest(replace(problem, chance=held), x, minimiser)
        cheaper = problem.objective.value(answer.x) < problem.objective.value(x)
        usable = answer.status is Status.SOLVED and cheaper and is_safe(answer.x)
        return (answer.x, answer.row_duals) if usable else None

    found = improved(lambda index, values: values.max(axis=1) <= 0)
    refused: set[tuple[int, int]] = set()
    if found is None:
        return x
    for _ in range(ATOM_ATTEMPTS):
        x, duals = found
        prices = {(k, j): d for k, row in enumerate(duals) for j, d in enumerate(row.tolist())}
        least = ACTIVE_MULTIPLIER * max(prices.values())
        open_rows = (pair for pair in prices if pair not in refused)
        binding = [(k, j) for k, j in open_rows if prices[k, j] > least and k < len(problem.chance)]
        if not binding:
            break
        pair = max(binding, key=prices.__getitem__)

        def without_atom(index: int, values: Array, pair: tuple[int, int] = pair) -> Mask:
            atom = index == pair[0] and values[:, pair[1]] > -ATOM_WIDTH * ATOM_INSET
            return (values.max(axis=1) <= 0) & np.logical_not(atom)

        better = improved(without_atom)
        refused |= set() if better else {pair}
        found = better or found
    return found[0]


def _cheapest(problem: SampledProblem, x: Array, minimiser: Minimiser) -> Answer:
    """The optimum near x at which the rows hold in every scenario of the problem's samples."""
    if all(constraint.rows.linear for constraint in problem.constraints):
        return ConvexProgram(problem, minimiser.solver, cvar=False, lazy=True).solve(x)
    # Each round adds each row's worst scenario, until the answer holds in the others too.
    chosen = [np.zeros(len(c.xi), dtype=bool) for c in problem.chance]
    answer = Answer(Status.ITERATION_LIMIT, x)
    for _ in range(ATOM_ATTEMPTS):
        held, complete = [], True
        for c, kept in zip(problem.chance, chosen, strict=True):
            values = np.nan_to_num(c.values(answer.x, c.xi), nan=np.inf)
            complete &= bool(kept.any() and values.max() <= max(values[kept].max(), 0))
            kept[values.argmax(axis=0)] = True
            held.append(
                DeterministicConstraint(
                    rows=c.rows, xi=c.xi[kept], included=c.included, scale=c.scale, owner=c.owner
                )
            )
        if complete:
            return answer
        exact = replace(problem, chance=(), deterministic=(*held, *problem.deterministic))
        if (point := exact.evaluate(x)) is None:
            break
        outcome = minimiser.minimise(
            exact, exact.cold_start(minimiser.options.initial_radius), point
        )
        if outcome.status is not Status.SOLVED:
            break
        duals = tuple(duals.by_row for duals in outcome.state.duals)
        answer = Answer(outcome.status, restore(exact, outcome.point.x, minimiser.solver), duals)
    return Answer(Status.ITERATION_LIMIT, x)
