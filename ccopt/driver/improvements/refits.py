"""Improvements that go on from the incumbent's point with another fit."""

from dataclasses import replace

from scipy.special import ndtri

from ...sampled.build import Smoothing
from ...sampled.weighted import SPREAD_FLOOR
from ...status import Status
from ..fit import Answer, Best
from ..fits.allocation import AllocationFit, Round
from ..fits.importance import ImportanceFit
from ..fits.limit import T_BINDING
from ..fits.sample import SampleFit, sample_fit

MISSED_GAIN = 0.01  # in λε; weights that still promise this much have not settled
TOO_MANY_ROWS = 100  # a sample then takes minutes, and finds no safe point where allocation did not
CLEARLY_UNSAFE = 1.2  # of α; a safest allocation with more risk leaves a sample no hope
STEEP_TAIL = 1.5  # a density that decays so many times faster than a Gaussian's is oversmoothed
NARROWING = 3  # ε is then divided by this
NARROWINGS = 4  # the most times: the window keeps dozens of scenarios


def fit_sample_instead(answer: Answer) -> Answer | None:
    """The fit to a sample, after an allocation that did not settle or found no safe point."""
    fit, outcome = answer.fit, answer.outcome
    if not isinstance(fit, AllocationFit) or not isinstance(outcome, Round):
        return None
    start = fit.start.move_to(outcome)
    if outcome.status is Status.SOLVED and outcome.missed >= MISSED_GAIN:
        return sample_fit(fit.run, replace(start, state=outcome.warm_start())).solve()
    if outcome.status is not Status.LOCALLY_INFEASIBLE or fit.rows >= TOO_MANY_ROWS:
        return None
    # A row that has lost its spread may hold for certain, which only the sample can tell.
    shrunk = outcome.problem.chance[0].scale < SPREAD_FLOOR * fit.sampled.chance[0].scale
    failure = fit.judges(outcome.problem, outcome.point.x)[0].failure
    hopeless = failure > CLEARLY_UNSAFE * fit.run.chance[0].alpha and not shrunk.any()
    return None if hopeless else sample_fit(fit.run, start).solve()


def narrow_window(answer: Answer) -> Answer | None:
    """The fit to an importance sample with a smaller ε, while that is called for and pays."""
    fit, run = answer.fit, answer.fit.run
    if not isinstance(fit, ImportanceFit) or not run.tuned or run.epsilons is not None:
        return None
    best, importance, smoothing = Best(answer), fit.importance, fit.smoothing
    for _ in range(NARROWINGS):
        if (narrower := _narrower(best.answer, smoothing)) is None:
            break
        start, smoothing = fit.start.move_to(best.answer.outcome), narrower
        importance = importance.redraw(start.x)
        if not best.consider(
            SampleFit(run, start, importance.draws, run.problem, smoothing).solve()
        ):
            break
    return best.answer


def _narrower(answer: Answer, smoothing: Smoothing) -> Smoothing | None:
    """A smaller ε where the window's density falls much faster than a Gaussian's, else None.

    Then one way to fail has a thinner tail than its row's spread says. Smoothing would keep that
    way far safer than it need be.
    """
    outcome, epsilons, ts = answer.outcome, list(smoothing.epsilons), list(smoothing.ts)
    for c, level in outcome.problem.quantiles(outcome.point):
        steep = level.quantile.slopes.sum() > STEEP_TAIL * -ndtri(c.alpha)
        if c.weights is not None and steep and level.value > c.t - T_BINDING * c.epsilon:
            epsilons[c.owner] /= NARROWING
            ts[c.owner] = c.t / NARROWING**2
    called_for = outcome.status is Status.SOLVED and epsilons != list(smoothing.epsilons)
    return Smoothing(epsilons, ts) if called_for else None
