"""What the fits and the improvements share about risk in lumps, such as a rare surge or default."""

import math

import numpy as np

from .._types import Array
from ..model.adapter import AdaptedRows
from ..model.scenarios import PROBE_SCENARIOS, Gaussian
from ..sampled.build import Draws, Sample, Smoothing
from ..sampled.start import Start
from ..sampled.tails import has_lumps, has_shoulder, local_spreads
from .run import Run

INSPECTED_FAILURES = 300  # expected in the scenarios that are searched for lumps
INSPECTED_ENTRIES = 1_000_000  # more are searched for a shoulder, while they have no more numbers
SWITCHED_OFF = 1e-6  # of a row's range elsewhere; what is left of it then is a solver's rounding


def is_lumpy(run: Run, x: Array, *, columns: bool) -> bool:
    """Whether the rows at x show lumps, or perhaps the scenarios' own `columns`.

    It is false too if the user has asked for one smooth solve, by giving ε or t or trusting x0.
    """
    options = run.options
    if not run.tuned or run.epsilons is not None or options.trust_start or not options.scale_rows:
        return False
    for chance, xi, width in zip(run.chance, run.draws.samples, run.widths, strict=True):
        alpha, rows = chance.alpha, AdaptedRows(chance.rows)
        few, normal = math.ceil(INSPECTED_FAILURES / alpha), isinstance(chance.scenarios, Gaussian)
        xi = xi[: max(math.ceil(INSPECTED_ENTRIES / width), 0 if normal else few)]
        if columns and not normal:
            own = xi.reshape(len(xi), -1)
            if has_lumps(own[:few], alpha) or has_shoulder(np.c_[own, -own], alpha):
                return True
        values = rows.values(x, xi)
        if rows.linear:  # one that x has switched off still varies, by a few steps of rounding
            usual = np.ptp(rows.values(x + run.start.scale, xi[:PROBE_SCENARIOS]), axis=0)
            values = values[:, np.ptp(values, axis=0) > SWITCHED_OFF * usual]
        # A row that is not linear also ties where it saturates.
        if has_lumps(values[:few], alpha, atoms=rows.linear) or has_shoulder(values, alpha):
            return True
    return False


def within_lumps(run: Run, start: Start, draws: Draws) -> Smoothing:
    """The run's smoothing, with windows so narrow that they stay within the lumps at the start."""
    spreads: list[Array | None] = [None] * len(run.chance)
    for c in Sample(run.problem, start, draws, run.smoothing).problem_at(start.x).by_sample:
        values = c.values(start.x, c.xi)
        if run.options.scale_rows and (has_lumps(values, c.alpha) or has_shoulder(values, c.alpha)):
            spreads[c.owner] = own = np.zeros(c.included.max() + 1)
            own[c.included] = c.scale * local_spreads(values, c.shares, c.alpha)
    return run.smoothing._replace(spreads=spreads)
