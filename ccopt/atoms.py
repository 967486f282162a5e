"""Finishes a problem with discrete scenarios, whose optimum lies exactly on their atoms.

Between atoms the risk is flat, so smoothing can leave a decision anywhere in a gap. For linear
rows, the cheapest decision that holds in the same scenarios is a convex program. Giving up one
row's last atom at a time, while the risk allows, then improves on it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ._types import Array, Mask
from .baselines.program import ConvexProgram
from .qp import QPSolver
from .sl1qp.sampled import SampledConstraint
from .sl1qp.state import Point, SampledProblem
from .status import Status

_MARGIN = 1e-6  # in spreads: keeps rounding on the safe side of an atom
_ATTEMPTS = 20


def has_atoms(problem: SampledProblem, point: Point) -> bool:
    """Whether the rows are linear, and most weighted scenarios tie with another."""
    linear = all(getattr(constraint.rows, "linear", False) for constraint in problem.constraints)
    windows = (level.maxima[level.quantile.window] for level in point.levels)
    return linear and any(2 * len(np.unique(values)) < len(values) for values in windows)


def onto_atoms(
    problem: SampledProblem, x: Array, is_safe: Callable[[Array], bool], solver: QPSolver
) -> Array:
    """A safe decision that costs no more than x, which is safe."""

    def improved(keep: Callable[[int, Array], Mask]) -> tuple[Array, tuple[Array, ...]] | None:
        """Solve over the scenarios that `keep` picks from each constraint's values at x."""
        parts = enumerate(problem.constraints)
        held = tuple(_holding(c, keep(index, c.values(x, c.xi))) for index, c in parts)
        if not all(len(constraint.xi) for constraint in held):
            return None
        program = ConvexProgram(replace(problem, constraints=held), solver, cvar=False, lazy=True)
        answer = program.solve(x)
        cheaper = problem.objective.value(answer.x) < problem.objective.value(x)
        usable = answer.status is Status.SOLVED and cheaper and is_safe(answer.x)
        return (answer.x, answer.row_duals) if usable else None

    found = improved(lambda index, values: values.max(axis=1) <= 0)
    refused: set[tuple[int, int]] = set()
    if found is None:
        return x
    for _ in range(_ATTEMPTS):
        x, duals = found
        prices = {(k, j): d for k, row in enumerate(duals) for j, d in enumerate(row.tolist())}
        least = 1e-6 * max(prices.values())
        binding = [
            pair
            for pair, price in prices.items()
            if price > least and pair not in refused and not problem.constraints[pair[0]].certain
        ]
        if not binding:
            break
        pair = max(binding, key=prices.__getitem__)

        def without_atom(index: int, values: Array, pair: tuple[int, int] = pair) -> Mask:
            atom = (index == pair[0]) & (values[:, pair[1] * (index == pair[0])] > -100 * _MARGIN)
            return (values.max(axis=1) <= 0) & ~atom

        better = improved(without_atom)
        refused |= set() if better else {pair}
        found = better or found
    return found[0]


def _holding(constraint: SampledConstraint, kept: Mask) -> SampledConstraint:
    if constraint.certain:
        return constraint
    return replace(constraint, xi=constraint.xi[kept], screen=None, t=-_MARGIN)
