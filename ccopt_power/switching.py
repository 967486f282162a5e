"""A period's study with its units' status decided, or relaxed to any share from 0 to 1."""

from dataclasses import replace

import numpy as np

from ._types import Indices
from .grid.restate import with_placeholders, with_zero_in_range
from .policy.participation import normalised
from .study import Study


def relaxed(study: Study, rows: Indices) -> Study:
    """The study in which the generators in these rows may give anything down to nothing."""
    return study.on(study.grid.restated(with_zero_in_range(study.grid.case, rows)))


def switched_off(study: Study, rows: Indices) -> Study:
    """The study with the generators in these rows off.

    Every method needs a unit that can balance in each area. Where none is left, one stays in the
    model with a range of no account, so that any real error is a failure.
    """
    if not len(rows):
        return study
    grid, able, area = study.grid, study.shares != 0, study.moments.unit_area
    stranded = able & ~np.isin(area, area[able & ~np.isin(grid.units, rows)])
    kept = grid.units[stranded][np.unique(area[stranded], return_index=True)[1]]
    off = grid.switching_off(rows, with_placeholders(grid.case, kept), kept)
    study = study.on(off)
    given = not np.isnan(study.shares).any()
    return replace(study, shares=normalised(off, study.shares)) if given else study
