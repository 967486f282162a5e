"""The check that a point is a local optimum, made afresh after the algorithm has stopped.

The stopping test can be misled by a collapsed radius, a wrong scale or an inflated multiplier.
This check uses none of them. It solves one QP over a wide box in local units, with each t relaxed
a little so that the multipliers are the smallest that fit, and then tries the step on the true
functions. A point passes when no gain worth having is found.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .._types import Array
from ..model.differences import FULL_CURVATURE
from ..model.objectives import Quadratic
from ..model.polytope import LINEAR_TOLERANCE, PROJECTION_TOLERANCE
from ..qp import QPSolver
from .local_units import LocalUnits
from .options import Options
from .penalty import FIRST_PENALTY, PROBING_PENALTY
from .state import Point, SampledProblem, State
from .step import Step
from .subproblem import STALE_MULTIPLIER, Subproblem

CHECK_GAIN = 0.02  # in λε; the gain that disproves optimality, about 0.3% of the premium
CHECK_OVER_TOLERANCE = 10  # the stopping test may leave a gain of so many tolerances
CHECK_LEAST_COST = 1e-4  # where λ is zero, this share of the cheapest move by ε stands in for λε
CHECK_BOX = 300.0  # the reach in local units, which shows a reduced cost of CHECK_GAIN / CHECK_BOX
CHECK_RELAXATION = 0.01  # of ε; the rise in t that removes degenerate multipliers
CHECK_RADIUS = 3.0  # of ε; the move of a row over which the window still models Q
CHECK_QPS = 4  # the most QPs in which λε may settle
CHECK_SHORTENING = 0.25  # the factor between the lengths at which the step is tried
CHECK_LENGTHS = 12  # so many lengths reach down to 2e-7 of the step
CHECK_AGREEMENT = 0.25  # correct derivatives then give at least this share of the predicted gain
PLATEAU_LENGTHS = 4  # along a variable without slope: down to ε/20, which gains little
WRONG_SCALE = 1e4  # a scale that is off by this factor hides a variable from a QP


@dataclass(frozen=True, eq=False)
class Finding:
    """Evidence that a point is not optimal."""

    consistent: bool
    """False when the functions do not follow their derivatives."""
    x: Array
    """The best point seen, from which to go on."""
    scale: Array
    """The scale to go on with."""
    negligible: float
    """The gain that would not have counted."""


def check_optimality(
    problem: SampledProblem, point: Point, state: State, options: Options, solver: QPSolver
) -> Finding | None:
    """Look for a cheaper point nearby, at t or at its own quantile; None if there is none."""
    units, count = LocalUnits(problem, point), len(problem.chance)
    limits = np.maximum(problem.ts, point.values)
    ts = limits + CHECK_RELAXATION * problem.smoothing
    relaxed = problem.with_ts({c.owner: t for c, t in zip(problem.chance, ts[:count], strict=True)})
    least = max(CHECK_LEAST_COST * units.costs.min(), units.rounding)
    worth = max(np.array([duals.multiplier for duals in state.duals]) @ problem.smoothing, least)
    radius = CHECK_RADIUS * float(problem.smoothing.max(initial=0.0) or 1.0)
    # Redundant rows allow any large multiplier, and their curvature would then hold the step back.
    # So a first QP, in which they have some room, finds the smallest ones.
    pairs = zip(problem.deterministic, state.duals[count:], strict=True)
    curved = any(duals.multiplier > 0 and not c.rows.linear for c, duals in pairs)
    # The QPs go on until the unit of the objective agrees with their multipliers.
    for roomy in [True] * curved + [False] * CHECK_QPS:
        scale = units.scale(worth)
        wide = replace(relaxed, scale=CHECK_BOX / radius * scale)
        if roomy:
            room = CHECK_RELAXATION * scale
            wide = replace(
                wide, deterministic=tuple(replace(c, room=room) for c in wide.deterministic)
            )
        model = Subproblem(wide, wide.update_violations(point), state, options, differences=scale)
        prices = np.divide(worth, problem.smoothing, out=0 * ts, where=problem.smoothing > 0)
        prices = np.maximum(FIRST_PENALTY * model.price_estimate(), prices)
        step = model.solve(radius, PROBING_PENALTY * prices, solver)
        if step is None:
            break
        before, worth = worth, max(float(step.multipliers @ problem.smoothing), least)
        state = step.update_multipliers(state)
        if not roomy and 1 / STALE_MULTIPLIER < worth / before < STALE_MULTIPLIER:
            break
    negligible = max(CHECK_GAIN, CHECK_OVER_TOLERANCE * options.tolerance) * worth
    scale = working_scale(units, worth)
    if (x := _leave_plateau(problem, point, scale, limits, negligible)) is not None:
        return Finding(True, x, scale, negligible)
    x = point.x if step is None else _search(problem, point, step, limits, negligible)
    consistent = step is None or x is not point.x
    return None if x is None else Finding(consistent, x, scale, negligible)


def tighten_rows(problem: SampledProblem, point: Point) -> SampledProblem | None:
    """The problem with its deterministic rows in local units, if one is violated in those.

    Their tolerance follows their scale, which a distant start or a wide bound can inflate.
    """
    x, rows, violated = point.x, [], False
    excess = [c.values(x, c.xi).max(axis=0) for c in problem.deterministic]
    if not any((values > 0).any() for values in excess):
        return None
    scale = np.minimum(problem.scale, np.maximum(working_scale(LocalUnits(problem, point)), abs(x)))
    for c, values in zip(problem.deterministic, excess, strict=True):
        sizes = c.sizes(x, np.maximum(scale, abs(x)))
        loose = (sizes < 1) & (values > LINEAR_TOLERANCE * sizes)
        rows.append(replace(c, scale=c.scale * np.where(loose, sizes, 1.0)))
        violated |= bool(loose.any())
    return replace(problem, scale=scale, deterministic=tuple(rows)) if violated else None


def working_scale(units: LocalUnits, worth: float = 0.0) -> Array:
    """A scale for the trust region, on which a step of one moves a row by about its spread."""
    worth = max(worth, float(np.median(units.costs)), units.rounding)
    return CHECK_RADIUS * units.scale(worth)


def find_better_scale(problem: SampledProblem, point: Point) -> Array | None:
    """The local units far from an optimum, if the problem's scale is badly at odds with them."""
    units = LocalUnits(problem, point)
    scale = working_scale(units, float(units.costs.max()))
    mismatch = np.abs(np.log(scale / problem.scale)).max()
    return scale if mismatch > np.log(WRONG_SCALE) else None


def _leave_plateau(
    problem: SampledProblem, point: Point, scale: Array, limits: Array, negligible: float
) -> Array | None:
    """A cheaper point along a variable in which the objective shows no slope, if there is one.

    A rounded objective has none anywhere, and nor has one at the top of a hill.
    """
    if isinstance(problem.objective, Quadratic):
        return None
    polytope, flat = problem.polytope, np.flatnonzero(problem.gradient(point.x) == 0)
    if len(flat):  # a variable in an equality cannot move alone
        rows, columns, values = problem.scaled_rows[0]
        tied = (polytope.lower == polytope.upper)[rows] & (values != 0)
        flat = np.setdiff1d(flat, columns[tied])
    lengths = CHECK_SHORTENING ** np.arange(PLATEAU_LENGTHS)
    for length, variable, sign in product(lengths, flat[:FULL_CURVATURE], (-1, 1)):
        x = point.x.copy()
        x[variable] += sign * length * scale[variable]
        x = np.clip(x, polytope.lb, polytope.ub)
        if polytope.violation(x, scale) > PROJECTION_TOLERANCE:
            continue
        with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
            if problem.objective.value(x) < point.objective - negligible:
                trial = problem.evaluate(x)
                if trial is not None and (trial.values <= limits).all():
                    return trial.x
    return None


def _search(
    problem: SampledProblem, point: Point, step: Step, limits: Array, negligible: float
) -> Array | None:
    """A point along the step that gains more than `negligible`, or None if there is none.

    Gains are those of the Lagrangian, so that nothing is won by using up the relaxation. If not
    even a very short step does as the model predicts, a derivative is wrong, and x is returned.
    """
    predicted = -step.objective_change - float(step.multipliers @ (step.values - limits))
    if predicted <= negligible:
        return None
    unused = float(step.multipliers @ (limits - point.values))
    for length in CHECK_SHORTENING ** np.arange(CHECK_LENGTHS):
        trial = problem.evaluate(point.x + length * step.delta)
        if trial is None or (trial.values > limits + problem.epsilons.max(initial=0.0)).any():
            continue
        gain = point.objective - trial.objective - float(step.multipliers @ (trial.values - limits))
        if gain > negligible:
            return trial.x
        as_predicted = gain - unused > CHECK_AGREEMENT * length * (predicted - unused)
        if as_predicted and length * predicted < 2 * negligible:
            return None
    return point.x
