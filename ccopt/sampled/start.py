"""A first point that meets the linear constraints, with the variables' scale around it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite_vector, require_finite
from .._types import Array
from ..model.adapter import AdaptedRows
from ..model.nonlinear import NO_SCENARIO
from ..model.objectives import Quadratic
from ..model.polytope import Polytope
from ..model.problem import Problem
from ..model.scenarios import PROBE, PROBE_SCENARIOS, stream
from ..qp import QPSolver
from ..sl1qp.loop import Outcome
from ..sl1qp.state import State
from .scaling import objective_magnitudes, row_magnitudes, variable_scale

START_CANDIDATES = 32  # points spread over the bounds, of which the best serve as starts
# This share of the scenarios must be finite for their slopes to mean something.
LEAST_DEFINED = 0.25
FLAT_CHANGE = 0.1  # a change of the rows by this share of their size is no longer slight
# In the variables' scale; any slope above a QP's rounding breaks a symmetry.
NUDGES = (1e-3, 1e-5, 1e-7, 1e-9)
INSET_ROUNDS = 30  # the most rounds between a start and its scale, which depend on each other
INSET_SETTLED = 0.2  # a smaller change in the scale's logarithm does not matter


@dataclass(frozen=True, eq=False)
class Start:
    """Where a solve begins. `x` is outside the polytope only when `feasible` is false."""

    polytope: Polytope
    x: Array
    scale: Array
    feasible: bool
    warm: bool = False
    """Whether x was given or found, and so may be near the answer."""
    state: State | None = None
    """The last state of a solve of a similar problem."""

    def move_to(self, outcome: Outcome) -> "Start":
        """A warm start where a solve ended, without its state."""
        return replace(self, x=outcome.point.x, scale=outcome.problem.scale, warm=True, state=None)


def find_start(
    problem: Problem, x0: ArrayLike | None, samples: Sequence[Array], solver: QPSolver
) -> Start:
    """Begin at `x0`, or near zero, and move onto the linear constraints."""
    size = count_variables(problem, x0)
    polytope = Polytope.of(problem, size)
    probes = [xi[:PROBE_SCENARIOS] for xi in samples]
    if x0 is not None:
        x0 = np.clip(finite_vector("x0", x0, size), polytope.lb, polytope.ub)
        _require_defined(problem, x0, None)
    x = _first_defined(problem, _candidates(polytope, x0), probes)
    if problem.scale is not None:
        scale = finite_vector("scale", problem.scale, size)
    else:
        scale, flat = _infer_scale(problem, polytope, x, probes)
        if x0 is None and (x != np.clip(0.0, polytope.lb, polytope.ub)).any():
            x, scale = _settle_inside(problem, polytope, x, scale, probes)
        elif flat:
            x = _leave_flat_point(problem, polytope, x, scale, probes)
            scale = _infer_scale(problem, polytope, x, probes)[0]
    inside = polytope.project(x, scale, solver)
    x = x if inside is None else inside
    return Start(polytope, x, scale, feasible=inside is not None, warm=x0 is not None)


def break_symmetry(
    problem: Problem, start: Start, samples: Sequence[Array], solver: QPSolver
) -> Start:
    """The start, moved slightly in a direction that has no symmetry, unless all is convex.

    Iterates keep every symmetry that their start shares with the problem, such as two equal
    variables or one at zero. That can hold them on a saddle, which looks optimal to first order.
    """
    probes = [xi[:PROBE_SCENARIOS] for xi in samples]
    pairs, polytope = pair_with_probes(problem, probes), start.polytope
    if isinstance(problem.objective, Quadratic) and all(rows.linear for rows, _ in pairs):
        return start
    step = start.scale * stream(0, PROBE, 3).uniform(0.2, 1.0, len(start.x))
    step = np.where(polytope.ub - start.x >= start.x - polytope.lb, step, -step)
    for length in NUDGES:
        x = polytope.project(start.x + length * step, start.scale, solver)
        if x is None:
            continue
        with suppress(_Undefined), np.errstate(all="ignore"):
            _require_defined(problem, x, probes)
            path = start.x, (start.x + x) / 2, x
            costs = np.reshape([problem.objective.value(at) for at in path], (3, 1, 1))
            values = (np.array([rows.values(at, xi) for at in path]) for rows, xi in pairs)
            if _is_slight(costs) and all(map(_is_slight, values)):
                return replace(start, x=x)
    return start


def _is_slight(values: Array) -> bool:
    """Whether rows at the start, middle and end of a move, (3, N, m), show it to be a small one.

    A row that has a spread must change by little of that. Any other must change by little of its
    value, unless that is zero or the change is nearly linear.
    """
    first, middle, last = values[:, np.isfinite(values[0]).all(axis=1)]
    if not len(first):
        return True
    change, bend = np.abs([last - first, last - 2 * middle + first]).mean(axis=1)
    varies, size = np.ptp(first, axis=0) > 0, np.abs(first[0])
    small = change <= FLAT_CHANGE * np.where(varies, first.std(axis=0), size)
    return bool((small | (~varies & ((size == 0) | (bend <= FLAT_CHANGE * change)))).all())


def pair_with_probes(problem: Problem, probes: list[Array]) -> list[tuple[AdaptedRows, Array]]:
    """The rows of each chance constraint with its probe, then those of each nonlinear one."""
    pairs = [(AdaptedRows(c.rows), xi) for c, xi in zip(problem.chance, probes, strict=True)]
    return pairs + [(AdaptedRows(rows), probes[0]) for rows in problem._nonlinear if rows.limited]


def count_variables(problem: Problem, x0: ArrayLike | None) -> int:
    """n, from whichever part of the problem states it."""
    if hasattr(problem.objective, "q"):
        return len(problem.objective.q)
    if x0 is not None:
        return len(finite_vector("x0", x0))
    for constraint in problem.constraints:
        if hasattr(constraint, "A"):
            return constraint.A.shape[1]
    if problem.scale is not None:
        return len(problem.scale)
    if problem.bounds is not None and np.size(problem.bounds.lb) > 1:
        return np.size(problem.bounds.lb)
    if problem.integrality.size > 1:
        return problem.integrality.size
    raise ValueError("the number of variables is unknown; pass x0, or bounds for each variable")


def scatter(polytope: Polytope, x: Array, scale: Array, count: int) -> Iterator[Array]:
    """The centre of the bounds, then random points. An open side reaches 0.1 to 1,000 units."""
    rng, lb, ub = stream(0, PROBE), polytope.lb, polytope.ub
    for index in range(count):
        reach = np.maximum(scale, np.abs(x)) * 10.0 ** (rng.uniform(-1, 3) if index else 0.5)
        low, high = np.where(np.isinf(lb), x - reach, lb), np.where(np.isinf(ub), x + reach, ub)
        yield low + (high - low) * (rng.random(len(x)) if index else 0.5)


def _candidates(polytope: Polytope, x0: Array | None) -> Iterator[Array]:
    corner = np.clip(0.0, polytope.lb, polytope.ub)
    yield corner if x0 is None else x0
    yield _move_inside(polytope, np.maximum(1.0, np.abs(corner)))
    around = corner if x0 is None else x0
    yield from scatter(polytope, around, np.where(around == 0, 1.0, 0.0), START_CANDIDATES)


def _move_inside(polytope: Polytope, inset: Array) -> Array:
    """The point of the bounds nearest to zero, moved inwards."""
    lb, ub = polytope.lb, polytope.ub
    corner, inset = np.clip(0.0, lb, ub), np.minimum((ub - lb) / 2, inset)
    return np.clip(np.where(corner < ub, corner + inset, corner - inset), lb, ub)


def _first_defined(problem: Problem, candidates: Iterable[Array], probes: list[Array]) -> Array:
    """The first candidate at which the functions are finite; logarithms rule out a corner."""
    errors = []
    for x in candidates:
        try:
            _require_defined(problem, x, probes)
            return x
        except _Undefined as error:
            errors.append(error)
    raise errors[0]


class _Undefined(ValueError):
    """A function is NaN or infinite at a starting point."""


def _require_defined(problem: Problem, x: Array, probes: list[Array] | None) -> None:
    """Raise unless the objective is finite at x, and the rows in a quarter of any `probes`."""
    with np.errstate(all="ignore"):
        parts = {
            "the objective": np.asarray(problem.objective.value(x)),
            "the objective's gradient": np.asarray(problem.objective.gradient(x)),
        }
    for index, xi in enumerate(probes or ()):
        values = AdaptedRows(problem.chance[index].rows).values(x, xi)
        if values.ndim != 2 or len(values) != len(xi) or not values.size:
            raise ValueError(
                f"the rows of chance[{index}] have shape {values.shape} for N = {len(xi)} "
                "scenarios; expected (N, m)"
            )
        defined = np.mean(values.max(axis=1) < np.inf)
        if defined < LEAST_DEFINED or np.isneginf(values).all(axis=0).any():
            parts[f"chance[{index}]'s value in [scenario, row] "] = values
    for rows in problem._nonlinear if probes else ():
        parts[rows.name] = AdaptedRows(rows).values(x, NO_SCENARIO)[0]
    try:
        for name, part in parts.items():
            require_finite(f"at the starting point, {name}", part)
    except ValueError as error:
        raise _Undefined(f"{error}; pass an x0 at which it is") from None


def _infer_scale(
    problem: Problem, polytope: Polytope, x: Array, probes: list[Array]
) -> tuple[Array, bool]:
    """The scale, and whether some curved row has no slope at x to infer it from."""
    blocks, flat = [], False
    for rows, xi in pair_with_probes(problem, probes):
        blocks.append(row_magnitudes(rows, x, xi))
        level = not blocks[-1][0].sum(axis=1).all()
        flat |= level and not rows.linear
    return variable_scale(blocks, objective_magnitudes(problem.objective, x), polytope, x), flat


def _settle_inside(
    problem: Problem, polytope: Polytope, x: Array, scale: Array, probes: list[Array]
) -> tuple[Array, Array]:
    """Replace an inset of 1, which means nothing in the user's units, by one of the scale."""
    for _ in range(INSET_ROUNDS):
        x, before = _first_defined(problem, [_move_inside(polytope, scale / 2), x], probes), scale
        scale = _infer_scale(problem, polytope, x, probes)[0]
        if np.abs(np.log(scale / before)).max() < INSET_SETTLED:
            break
    return x, scale


def _leave_flat_point(
    problem: Problem, polytope: Polytope, x: Array, scale: Array, probes: list[Array]
) -> Array:
    """Go downhill from a point such as 0 for x², until the rows change by their own size."""
    pairs = pair_with_probes(problem, probes)
    before = np.hstack([rows.values(x, xi) for rows, xi in pairs])
    defined = np.isfinite(before).all(axis=1)
    before = before[defined]
    size = np.abs(before).mean(axis=0)
    uphill = (np.asarray(problem.objective.gradient(x)) > 0) & (x > polytope.lb)
    direction = np.where(uphill | (x >= polytope.ub), -scale, scale)
    for length in np.logspace(-15, 15, 61) if size.any() else [1.0]:
        moved = np.clip(x + length * direction, polytope.lb, polytope.ub)
        after = np.hstack([rows.values(moved, xi) for rows, xi in pairs])[defined]
        if not np.isfinite(after).all():
            break
        change = np.abs(after - before).mean(axis=0) if size.any() else size
        if not size.any() or (change > FLAT_CHANGE * size)[size > 0].any():
            return moved
    return x
