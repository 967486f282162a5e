"""Finishes a problem with discrete scenarios, whose optimum lies exactly on their atoms.

Between atoms the risk is flat, so smoothing can leave a decision anywhere in a gap. For linear
rows, the cheapest decision that holds in the same scenarios is a convex program. Giving up one
row's last atom at a time, while the risk allows, then improves on it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._types import Array, Mask
from ..constants import ACTIVE_MULTIPLIER, ATOM_ATTEMPTS, ATOM_INSET, ATOM_RANGE, ATOM_WIDTH
from ..qp import QPSolver
from ..sampled.convex import ConvexProgram
from ..sl1qp.state import Point, SampledProblem
from ..status import Status


def has_atoms(problem: SampledProblem, point: Point) -> bool:
    """Whether the rows are linear, and most weighted scenarios tie with another."""
    linear = all(constraint.rows.linear for constraint in problem.constraints)
    windows = (level.maxima[level.quantile.window] for _, level in problem.quantiles(point))
    return linear and any(2 * len(np.unique(values)) < len(values) for values in windows)


def in_steps(problem: SampledProblem, x: Array) -> SampledProblem:
    """The rows in units that suit a QP. With a rare atom, a spread is far below the step to it."""
    ranges = (np.ptp(c.values(x, c.xi), axis=0) for c in problem.chance)
    pairs = zip(problem.chance, ranges, strict=True)
    return problem.with_row_scales([c.scale * np.fmax(r / ATOM_RANGE, 1) for c, r in pairs])


def onto_atoms(
    problem: SampledProblem, x: Array, is_safe: Callable[[Array], bool], solver: QPSolver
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
        program = ConvexProgram(replace(problem, chance=held), solver, cvar=False, lazy=True)
        answer = program.solve(x)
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
