"""The policy of an earlier dispatch, checked against the grid it is to be used on."""

import numpy as np

from .. import columns as col
from ..dispatch import Dispatch
from ..exceptions import InputError
from ..grid import Grid
from ..io.fingerprint import fingerprint
from .exposure import Policy

_BALANCED = 1e-2  # MW


def stored_policy(grid: Grid, dispatch: Dispatch) -> Policy:
    """Raise unless the dispatch belongs to this grid, has outputs, and balances."""
    case, output, share = grid.case, dispatch.p_mw, dispatch.participation
    origin = f"the result is from {dispatch.case or 'another case'}, not from {case.name}"
    if not np.array_equal(dispatch.generators["bus"], case.gen[:, col.GEN_BUS]):
        raise InputError(f"{origin}: the generators differ")
    if dispatch.fingerprint not in ("", fingerprint(case)):
        if dispatch.case == case.name:
            origin = f"the result is from another version of {case.name}"
        raise InputError(f"{origin}: loads, limits or branches differ")
    if not np.isfinite([output, share]).all():
        raise InputError(f"the result has no dispatch; its status is {dispatch.status}")
    idle = np.setdiff1d(np.arange(len(output)), grid.units)
    moved = (np.abs(output - grid.fixed_output) > _BALANCED) | (np.abs(share) > 1e-6)
    if moved[idle].any():
        raise InputError(
            f"the result moves generator {idle[moved[idle].argmax()] + 1}, which cannot move"
        )
    policy = Policy(output[grid.units], share[grid.units])
    lack = np.abs(grid.balance @ policy.output - grid.island_load[grid.islands]).max()
    if lack > _BALANCED or abs(share.sum() - 1) > 1e-5:
        raise InputError(
            f"the result does not balance {case.name}: its outputs miss the load by {lack:.3g} MW "
            f"and its participation factors sum to {share.sum():.6g}"
        )
    return policy
