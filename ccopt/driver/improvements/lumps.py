"""The global step after a smooth solve, which has a local optimum for each set of lumps covered."""

import math

from ...status import Status
from ..fit import Answer, Best
from ..fits.ladder import ENLARGEMENT, LadderFit
from ..fits.mip import resize
from ..fits.sample import SampleFit
from ..fits.scattered import ScatteredFit, cost_at_alpha
from ..lumps import is_lumpy
from .polish import polish


def choose_lumps(answer: Answer) -> Answer | None:
    """The best answer from each way to choose the lumps, if there are any."""
    fit, run, outcome = answer.fit, answer.fit.run, answer.outcome
    chosen_before = run.held is not None and not run.root.problem.integrality.any()
    if not isinstance(fit, SampleFit) or chosen_before or outcome.status is Status.UNBOUNDED:
        return None
    x = outcome.point.x
    if not (is_lumpy(run, x, columns=True) and fit.sample.problem_at(x).chance):
        return None
    best, start = Best(answer), fit.start.move_to(outcome)
    ladders = LadderFit(run, start, fit.draws if fit.draws.weighted else resize(run, ENLARGEMENT))
    if (chosen := ladders.converge()).used is not None and chosen.point.objective < best.cost:
        best.consider(polish(Answer(ladders, chosen, math.inf, None)))
    if run.interruption or (best.safe and not ladders.turning):
        return best.answer
    scattered = ScatteredFit(run, start.move_to(best.answer.outcome), fit.draws)
    if (found := scattered.converge()).status is Status.UNBOUNDED:
        return scattered.check(found)
    if cost_at_alpha(found) < (best.cost if best.safe else math.inf):
        best.consider(polish(scattered.check(found)))
    return best.answer
