"""What the fits and the improvements share about discrete scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._types import Array
from ..sampled.convex import ConvexProgram
from ..sampled.restoration import restore
from ..sl1qp.deterministic import DeterministicConstraint
from ..sl1qp.loop import Minimiser, Outcome
from ..sl1qp.state import Point, SampledProblem
from ..status import Status
from .run import Run

ATOM_INSET = 1e-6  # in spreads; keeps rounding on the safe side of an atom
ATOM_WIDTH = 100  # in insets; scenarios this close to the limit are the same atom
NONLINEAR_ROUNDS = 20  # the most times that scenarios are added to a nonlinear program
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


def levels_like(outcome: Outcome, problem: SampledProblem, x: Array) -> dict[int, float]:
    """The levels at which x holds about as often as an outcome does on its own sample."""
    levels, held = {}, {c.owner: q.maxima <= 0 for c, q in outcome.problem.quantiles(outcome.point)}
    for c in problem.by_sample:
        maxima, counts = np.unique(c.values(x, c.xi).max(axis=1), return_counts=True)
        misses = np.abs(np.cumsum(counts) / len(c.xi) - held[c.owner].mean())
        levels[c.owner] = maxima[misses.argmin()]
    return levels


def solve_on_atoms(
    run: Run,
    problem: SampledProblem,
    x: Array,
    atom: tuple[int, int] | None,
    levels: Mapping[int, float] | None = None,
) -> Outcome | None:
    """The optimum that holds where x does, except at the last `atom` of a (constraint, row).

    x counts as holding where a constraint's rows are at most its entry in `levels`, or else zero.
    """
    held = []
    for index, c in enumerate(problem.by_sample):
        values = c.values(x, c.xi)
        kept = values.max(axis=1) <= (levels or {}).get(c.owner, 0.0)
        if atom is not None and index == atom[0]:
            kept &= values[:, atom[1]] <= -ATOM_WIDTH * ATOM_INSET
        if not kept.any():
            return None
        held.append(c.xi[kept])
    return cover(run, problem, held, x)


def cover(run: Run, problem: SampledProblem, held: Sequence[Array], x: Array) -> Outcome | None:
    """The optimum that holds in these scenarios of each chance constraint, from a start at x."""
    outcome = solve_covering(run, problem, held, x)
    return outcome if outcome and outcome.status is Status.SOLVED else None


def solve_covering(
    run: Run, problem: SampledProblem, held: Sequence[Array], x: Array
) -> Outcome | None:
    """The same solve, however it ends. If it is unbounded, its point is far out."""
    pairs = zip(problem.by_sample, held, strict=True)
    chance = (replace(c, xi=xi, screen=None, weights=None, t=-ATOM_INSET) for c, xi in pairs)
    problem = replace(problem, chance=tuple(chance))
    if not all(constraint.rows.linear for constraint in problem.constraints):
        return _solve_nonlinear(run, problem, x)
    return ConvexProgram(problem, run.solver, cvar=False, lazy=True).solve(x)


def _solve_nonlinear(run: Run, problem: SampledProblem, x: Array) -> Outcome | None:
    """Each round adds each row's worst scenario, until the answer holds in the others too."""
    chosen = [np.zeros(len(c.xi), dtype=bool) for c in problem.chance]
    quiet, options, outcome, last = Minimiser(run.solver), run.options, None, x
    for _ in range(NONLINEAR_ROUNDS):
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
