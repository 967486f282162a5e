"""Ramp limits from the columns of a MATPOWER case."""

import numpy as np

from .. import columns as col
from ..exceptions import InputError
from ..notes import Note
from .case import Case, in_service
from .horizon import Ramps

_MINUTES = {"RAMP_AGC": 1.0, "RAMP_10": 10.0, "RAMP_30": 30.0}  # in which a unit moves that far


def case_ramps(case: Case, hours: float, periods: int) -> tuple[Ramps | None, Note]:
    """Each unit moves at the rate of the column whose time is nearest to a period's length.

    Zero states nothing. One number in all three columns is MW per minute, as in RTS-GMLC.
    """
    names, minutes = list(_MINUTES), np.array(list(_MINUTES.values()))
    stated = case.gen[:, [getattr(col, name) for name in names]]
    stated[~in_service(case, "gen")] = 0.0
    for row, column in np.argwhere(~(stated >= 0)):
        raise InputError(
            f"{case.locate('gen', int(row))}: {names[column]} cannot be {stated[row, column]:g}; "
            "0 means no limit"
        )
    distance = np.where(stated > 0, np.abs(np.log(minutes / (60 * hours))), np.inf)
    alike = (stated == stated[:, :1]).all(axis=1)
    chosen = np.where(alike, 0, distance.argmin(axis=1))
    most = (stated / minutes)[np.arange(len(stated)), chosen] * 60 * hours
    limited = (most > 0) & np.isfinite(most)
    if not limited.any():
        return None, Note(topic="ramp_columns", text=f"{case.name} states no ramp limits")
    counts = np.bincount(chosen[limited], minlength=len(names))
    text = ", ".join(f"{name} for {n:,}" for name, n in zip(names, counts, strict=True) if n)
    text += f" of {len(most):,} generators, scaled to {60 * hours:g} minutes"
    text += "; one number in all three columns is taken as MW per minute" * bool(
        alike[limited].any()
    )
    most = np.tile(np.where(limited, most, np.inf), (periods, 1))
    ramps = Ramps(up=most, down=most, initial=np.full(len(stated), np.nan))
    return ramps, Note(topic="ramp_columns", text=text)
