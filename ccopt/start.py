"""A first point that meets the linear constraints, with the variables' scale around it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._checks import finite_vector, require_finite
from ._types import Array
from .polytope import Polytope
from .problem import Problem
from .qp import QPSolver
from .units import row_magnitudes, variable_scale

_PROBE_SCENARIOS = 32


@dataclass(frozen=True, eq=False)
class Start:
    """Where a solve begins. `x` is outside the polytope only when `feasible` is false."""

    polytope: Polytope
    x: Array
    scale: Array
    feasible: bool


def find_start(
    problem: Problem, x0: ArrayLike | None, samples: list[Array], solver: QPSolver
) -> Start:
    """Begin at `x0`, or near zero, and move onto the linear constraints."""
    size = count_variables(problem, x0)
    polytope = Polytope.of(problem, size)
    probes = [xi[:_PROBE_SCENARIOS] for xi in samples]
    x = _first_defined(problem, _candidates(polytope, x0), probes)
    if problem.scale is not None:
        scale = finite_vector("scale", problem.scale, size)
    else:
        scale, flat = _scale_at(problem, polytope, x, probes)
        if x0 is None and (x != np.clip(0.0, polytope.lb, polytope.ub)).any():
            x, scale = _settle_inside(problem, polytope, x, scale, probes)
        elif flat:
            x = _leave_flat_point(problem, polytope, x, scale, probes)
            scale = _scale_at(problem, polytope, x, probes)[0]
    inside = polytope.project(x, scale, solver)
    return Start(polytope, x if inside is None else inside, scale, inside is not None)


def count_variables(problem: Problem, x0: ArrayLike | None) -> int:
    """n, from whichever part of the problem states it."""
    if hasattr(problem.objective, "q"):
        return len(problem.objective.q)
    if x0 is not None:
        return len(finite_vector("x0", x0))
    if problem.constraints:
        return problem.constraints[0].A.shape[1]
    if problem.scale is not None:
        return len(problem.scale)
    if problem.bounds is not None and np.size(problem.bounds.lb) > 1:
        return np.size(problem.bounds.lb)
    raise ValueError("the number of variables is unknown; pass x0, or bounds for each variable")


def _candidates(polytope: Polytope, x0: ArrayLike | None) -> Iterator[Array]:
    lb, ub = polytope.lb, polytope.ub
    if x0 is not None:
        yield np.clip(finite_vector("x0", x0, len(lb)), lb, ub)
        return
    corner = np.clip(0.0, lb, ub)
    yield corner
    yield _inside(polytope, np.maximum(1.0, np.abs(corner)))


def _inside(polytope: Polytope, inset: Array) -> Array:
    """The point of the bounds nearest to zero, moved inwards."""
    lb, ub = polytope.lb, polytope.ub
    corner, inset = np.clip(0.0, lb, ub), np.minimum((ub - lb) / 2, inset)
    return np.clip(np.where(corner < ub, corner + inset, corner - inset), lb, ub)


def _first_defined(problem: Problem, candidates: Iterator[Array], probes: list[Array]) -> Array:
    """The first candidate at which every function is finite; logarithms rule out a corner."""
    for x in candidates:
        with np.errstate(all="ignore"):
            parts = {
                "the objective": np.asarray(problem.objective.value(x)),
                "the objective's gradient": np.asarray(problem.objective.gradient(x)),
            }
            for index, (chance, xi) in enumerate(zip(problem.chance, probes, strict=True)):
                values = np.asarray(chance.rows.values(x, xi))
                if values.ndim != 2 or len(values) != len(xi) or not values.size:
                    raise ValueError(
                        f"the rows of chance[{index}] have shape {values.shape} for N = {len(xi)} "
                        "scenarios; expected (N, m)"
                    )
                parts[f"chance[{index}]'s value in [scenario, row] "] = values
        if all(np.isfinite(part).all() for part in parts.values()):
            return x
    for name, part in parts.items():
        require_finite(f"at the starting point, {name}", part)
    raise AssertionError("one of the parts is not finite")


def _scale_at(
    problem: Problem, polytope: Polytope, x: Array, probes: list[Array]
) -> tuple[Array, bool]:
    """The scale, and whether some curved row has no slope at x to infer it from."""
    blocks, flat = [], False
    for chance, xi in zip(problem.chance, probes, strict=True):
        blocks.append(row_magnitudes(chance.rows, x, xi))
        level = not blocks[-1][0].sum(axis=1).all()
        flat |= level and not getattr(chance.rows, "linear", False)
    gradient = np.asarray(problem.objective.gradient(x), dtype=float)
    return variable_scale(blocks, gradient, polytope, x), flat


def _settle_inside(
    problem: Problem, polytope: Polytope, x: Array, scale: Array, probes: list[Array]
) -> tuple[Array, Array]:
    """Replace an inset of 1, which means nothing in the user's units, by one of the scale."""
    for _ in range(30):
        x, before = _first_defined(problem, iter([_inside(polytope, scale / 2), x]), probes), scale
        scale = _scale_at(problem, polytope, x, probes)[0]
        if np.abs(np.log(scale / before)).max() < 0.2:
            break
    return x, scale


def _leave_flat_point(
    problem: Problem, polytope: Polytope, x: Array, scale: Array, probes: list[Array]
) -> Array:
    """Go downhill from a point such as 0 for x², until the rows change by their own size."""
    pairs = list(zip(problem.chance, probes, strict=True))
    before = np.hstack([chance.rows.values(x, xi) for chance, xi in pairs])
    size = np.abs(before).mean(axis=0)
    uphill = (np.asarray(problem.objective.gradient(x)) > 0) & (x > polytope.lb)
    direction = np.where(uphill | (x >= polytope.ub), -scale, scale)
    for length in np.logspace(-15, 15, 61) if size.any() else [1.0]:
        moved = np.clip(x + length * direction, polytope.lb, polytope.ub)
        with np.errstate(all="ignore"):
            after = np.hstack([chance.rows.values(moved, xi) for chance, xi in pairs])
        if not np.isfinite(after).all():
            break
        if not size.any() or (np.abs(after - before).mean(axis=0) > 0.1 * size)[size > 0].any():
            return moved
    return x
