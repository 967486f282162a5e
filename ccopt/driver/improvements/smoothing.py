"""Chooses ε for a record by cross-validation.

A wide window averages over more rows, so it overfits less. A narrow one follows a skewed or lumpy
tail better. The rule for ε suits most records, so another must be cheaper by more than noise.
"""

import math

from ...sampled.build import Sample, Smoothing
from ...sl1qp.loop import Outcome
from ...status import Status
from ...tuning import Estimate
from ..discrete import has_atoms
from ..fit import Answer, Best
from ..fits.sample import SampleFit

FACTORS = (1 / 3, 2)  # for ε; nearer ones make no difference that a record could show
STEPS = 2  # the most times that one factor is applied
LEAST_GAIN = 1  # in standard errors of the risk; a choice on less would follow noise, and flatter


def choose_smoothing(answer: Answer) -> Answer | None:
    """The fit to a record with a narrower or wider window, while that is clearly cheaper."""
    fit, run = answer.fit, answer.fit.run
    if not (isinstance(fit, SampleFit) and run.tuned and run.epsilons is None):
        return None
    if not fit.is_short:
        return None  # a longer record gives a sample of the size that the rule was made for
    if answer.outcome.status is not Status.SOLVED or not answer.safe:
        return None
    if not answer.outcome.problem.chance or has_atoms(answer.outcome.problem, answer.outcome.point):
        return None
    best = Best(answer)
    for factor in FACTORS:
        for _ in range(STEPS):
            if not best.consider(_try_width(best.answer, factor)):
                break
        if best.answer is not answer:
            break
    return best.answer


def _try_width(answer: Answer, factor: float) -> Answer | None:
    """The tuned answer at another ε, if one solve at about the same risk shows a gain."""
    if (fit := _with_width(answer, factor)) is None:
        return None
    outcome = fit.converge()
    if outcome.status is not Status.SOLVED:
        return None
    # The optimism can only add to the counted risk, so the refits are often not needed.
    if not _gains(answer, outcome, fit.judges(outcome.problem, outcome.point.x)):
        return None
    return fit.check(fit.tune(outcome)) if _gains(answer, outcome, fit.risks(outcome)) else None


def _with_width(answer: Answer, factor: float) -> SampleFit | None:
    """The fit from the answer's point, with a t that the point just meets."""
    fit, outcome, crossed = answer.fit, answer.outcome, answer.fit.run.crossed
    assert isinstance(fit, SampleFit)
    epsilons = [e * factor if k in crossed else e for k, e in enumerate(fit.smoothing.epsilons)]
    smoothing, start = fit.smoothing._replace(epsilons=epsilons), fit.start.move_to(outcome)
    sampled = Sample(fit.problem, start, fit.draws, smoothing).problem_at(start.x)
    if (point := sampled.evaluate(start.x)) is None:
        return None
    reached = {c.owner: level.value for c, level in sampled.quantiles(point)}
    ts = [reached.get(k, t) for k, t in enumerate(smoothing.ts)]
    return SampleFit(fit.run, start, fit.draws, fit.problem, Smoothing(epsilons, ts))


def _gains(answer: Answer, other: Outcome, risks: list[Estimate] | None) -> bool:
    """Whether the other point is cheaper, once its further risk and the noise are priced."""
    outcome, cost = answer.outcome, other.point.objective
    if risks is None or answer.estimates is None:
        return False
    counts = answer.fit.judges.count(outcome.problem, outcome.point.x)
    levels = outcome.problem.quantiles(outcome.point)
    for (c, level), duals in zip(levels, outcome.state.duals, strict=False):
        error = (
            math.sqrt(c.alpha * (1 - c.alpha) / counts[c.owner].worth) if c.owner in counts else 0
        )
        further = risks[c.owner].failure - answer.estimates[c.owner].failure + LEAST_GAIN * error
        cost += further * duals.multiplier / level.quantile.density
    return cost < answer.cost
