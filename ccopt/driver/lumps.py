"""What the fits and the improvements share about risk in lumps, such as a rare surge or default."""

import math

import numpy as np

from .._types import Array
from ..model.adapter import AdaptedRows
from ..model.scenarios import Gaussian
from ..sampled.build import Draws, Sample, Smoothing
from ..sampled.start import Start
from ..sampled.tails import has_lumps, local_spreads
from .run import Run

INSPECTED_FAILURES = 300  # expected in the scenarios that are searched for lumps
INSPECTED_ENTRIES = 1_000_000  # and the most numbers among them, for the time of sorting


def is_lumpy(run: Run, x: Array, *, columns: bool) -> bool:
    """Whether the rows at x show lumps, or perhaps the scenarios' own `columns`.

    It is false too if the user has asked for one smooth solve, by giving ε or t or trusting x0.
    """
    options = run.options
    if not run.tuned or run.epsilons is not None or options.trust_start or not options.scale_rows:
        return False
    for chance, xi, width in zip(run.chance, run.draws.samples, run.widths, strict=True):
        xi = xi[: math.ceil(min(INSPECTED_FAILURES / chance.alpha, INSPECTED_ENTRIES / width))]
        shown = columns and not isinstance(chance.scenarios, Gaussian)
        if shown and has_lumps(xi.reshape(len(xi), -1), chance.alpha):
            return True
        rows = AdaptedRows(chance.rows)  # one that is not linear also ties where it saturates
        if has_lumps(rows.values(x, xi), chance.alpha, atoms=rows.linear):
            return True
    return False


def within_lumps(run: Run, start: Start, draws: Draws) -> Smoothing:
    """The run's smoothing, with windows so narrow that they stay within the lumps at the start."""
    spreads: list[Array | None] = [None] * len(run.chance)
    for c in Sample(run.problem, start, draws, run.smoothing).problem_at(start.x).by_sample:
        values = c.values(start.x, c.xi)
        if run.options.scale_rows and has_lumps(values, c.alpha):
            spreads[c.owner] = own = np.zeros(c.included.max() + 1)
            own[c.included] = c.scale * local_spreads(values, c.shares, c.alpha)
    return run.smoothing._replace(spreads=spreads)
