"""Ramp limits from the columns of a MATPOWER case."""

import numpy as np

from .. import columns as col
from ..exceptions import InputError
from ..notes import Note
from .case import Case, in_service
from .horizon import Ramps

# The minutes in which a unit moves that many MW. The first column that is stated rules.
_MINUTES = {"RAMP_30": 30.0, "RAMP_10": 10.0, "RAMP_AGC": 1.0}


def case_ramps(case: Case, hours: float, periods: int) -> tuple[Ramps | None, Note]:
    """Each unit moves at the rate of its RAMP_30, as in MOST, whatever a period's length.

    Zero states nothing. Without RAMP_30 the rate is that of RAMP_10, or else that of RAMP_AGC.
    """
    names, minutes = list(_MINUTES), np.array(list(_MINUTES.values()))
    stated = case.gen[:, [getattr(col, name) for name in names]]
    stated[~in_service(case, "gen")] = 0.0
    for row, column in np.argwhere(~(stated >= 0)):
        raise InputError(
            f"{case.locate('gen', int(row))}: {names[column]} cannot be {stated[row, column]:g}; "
            "0 means no limit"
        )
    chosen = (stated > 0).argmax(axis=1)
    most = (stated / minutes)[np.arange(len(stated)), chosen] * 60 * hours
    limited = (most > 0) & np.isfinite(most)
    if not limited.any():
        return None, Note(topic="ramp_columns", text=f"{case.name} states no ramp limits")
    counts = np.bincount(chosen[limited], minlength=len(names))
    text = ", ".join(f"{name} for {n:,}" for name, n in zip(names, counts, strict=True) if n)
    text += f" of {len(most):,} generators, scaled to {60 * hours:g} minutes"
    most = np.tile(np.where(limited, most, np.inf), (periods, 1))
    ramps = Ramps(up=most, down=most, initial=np.full(len(stated), np.nan))
    return ramps, Note(topic="ramp_columns", text=text)
