"""The integers near the continuous optimum, for rows whose ladders bound nothing for certain."""

import math
from dataclasses import replace

import numpy as np

from ...status import Status
from ..fit import Answer, Best
from ..fits.importance import importance_fit
from ..fits.ladder import LadderFit, ladder_fit
from ..fits.sample import sample_fit
from ..lumps import is_lumpy
from .lumps import choose_lumps

REACH = 2  # of the box around that optimum; no variable with a shorter range is worth relaxing


def round_relaxation(answer: Answer) -> Answer | None:
    """The better of an answer and the best in a box around the optimum without integrality.

    Where the tangents have missed that one, or the risk is in lumps, their bound is worthless. The
    gap is then that to the relaxation.
    """
    fit, run, polytope = answer.fit, answer.fit.run, answer.fit.run.start.polytope
    wide = polytope.whole & (polytope.ub - polytope.lb > REACH)
    if not (isinstance(fit, LadderFit) and fit.turning and wide.any()):
        return None
    if answer.outcome.status in (Status.UNBOUNDED, Status.INFEASIBLE):
        return None
    x = answer.outcome.point.x
    free = run.quietly().within(replace(polytope, whole=wide & False), x, fit.sampled.scale)
    relaxed = (importance_fit(free, free.start) or sample_fit(free, free.start)).solve()
    relaxed = choose_lumps(relaxed) or relaxed
    if not relaxed.safe or relaxed.outcome.status is Status.UNBOUNDED or run.interruption:
        return None
    centre = relaxed.outcome.point.x
    reach = np.where(wide, REACH, np.inf)
    lb, ub = np.clip([centre.round() - reach, centre.round() + reach], polytope.lb, polytope.ub)
    near = run.within(replace(polytope, lb=lb, ub=ub), centre, relaxed.outcome.problem.scale)
    best, rounded = Best(answer), ladder_fit(near, near.start)
    assert rounded is not None, "it takes any problem with integers"
    if (chosen := rounded.converge()).used is not None:
        best.consider(rounded.check(rounded.tune(chosen)))
    if best.answer is answer and not is_lumpy(free, centre, columns=True):
        return None
    cost = best.answer.outcome.point.objective
    gap = max(cost - relaxed.cost, 0.0) / max(abs(cost), 1e-300)
    return replace(best.answer, gap=gap if math.isfinite(relaxed.cost) else math.inf)
