"""The smooth solve from a point that a global step has chosen, with its integers held."""

from functools import partial

import numpy as np

from ...sampled.tails import LEAST_LUMP
from ...sl1qp.loop import Outcome
from ...status import Status
from ..discrete import ATOM_INSET, ATOM_WIDTH
from ..fit import Answer
from ..fits.ladder import ENLARGEMENT, LadderFit
from ..fits.mip import resize
from ..fits.sample import SampleFit
from ..lumps import within_lumps
from ..run import Held


def set_the_rest(answer: Answer) -> Answer | None:
    """The continuous variables by the smooth solve, once ladders have made their choice."""
    fit, outcome = answer.fit, answer.outcome
    ended = outcome.status in (Status.SOLVED, Status.LOCALLY_INFEASIBLE) and answer.estimates
    if not (isinstance(fit, LadderFit) and ended and outcome.problem.polytope.movable.any()):
        return None
    # Smoothing can only blur an answer that lies on the atoms of rows with fixed coefficients.
    exact = not fit.turning and _is_on_atoms(outcome)
    done = fit.draws.enumerated or (exact and answer.safe and not fit.is_short)
    return None if done else polish(answer)


def _is_on_atoms(outcome: Outcome) -> bool:
    """Whether some row is just at its limit in many scenarios."""
    return any(
        (
            c.shares @ (np.abs(c.on_sample(outcome.point.x)) < ATOM_WIDTH * ATOM_INSET)
            > LEAST_LUMP * c.alpha
        ).any()
        for c in outcome.problem.by_sample
    )


def polish(chosen: Answer) -> Answer:
    """The tuned smooth solve from that answer's point."""
    fit, outcome = chosen.fit, chosen.outcome
    held = Held(outcome.point.x, chosen.gap, partial(fit.optimism, outcome))
    run = fit.run.holding(held, outcome.problem.scale)
    draws = fit.draws if fit.draws.weighted else resize(run, ENLARGEMENT)
    return SampleFit(
        run, run.start, draws, run.problem, within_lumps(run, run.start, draws)
    ).solve()
