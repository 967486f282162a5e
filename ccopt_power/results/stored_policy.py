"""The policy of an earlier dispatch, checked against the grid it is to be used on."""

from dataclasses import replace

import numpy as np

from .. import columns as col
from .._types import Array, totals
from ..exceptions import InputError
from ..grid.fingerprint import digests, fingerprint
from ..grid.grid import Grid
from ..policy.policy import ONE_FACTOR, RULES, Policy
from ..records import DispatchRecord
from .plant_table import stored_caps, stored_period
from .tables import bus_numbers, flow_columns

_BALANCED = 1e-2  # MW
_PARTS = {
    "isolated_buses": "isolated buses",
    "susceptances": "susceptances (from baseMVA and the impedances)",
    "angle_limits": "angle limits",
    "dc_line_losses": "losses of DC lines",
    "dc_line_limits": "limits of DC lines",
}


def stored_policy(grid: Grid, dispatch: DispatchRecord) -> Policy:
    """Raise unless the dispatch belongs to this grid, has outputs, and balances."""
    case, output, generators = grid.case, dispatch.p_mw, dispatch.generators
    rule = next((rule for rule in RULES if set(rule.columns) <= set(generators)), ONE_FACTOR)
    share = _numbers(dispatch, rule.columns)
    if bool(dispatch.dc_lines) != grid.dc_lines.running.any():
        which = (
            "the result, but not here" if dispatch.dc_lines else "this solve, but not the result"
        )
        raise InputError(f"DC lines are optimised in {which}")
    sent = np.array(dispatch.dc_lines.get("sent_mw", 0 * grid.dc_lines.two_way), dtype=float)
    if len(sent) == len(grid.dc_lines.two_way):  # or else it is from another grid, as found below
        sent = grid.dc_lines.legs(sent)
    planned = np.array([*dispatch.plants.get("p_mw", []), *sent], dtype=float)
    output, share = np.r_[output, planned], np.pad(share, ((0, 0), (0, len(planned))))
    origin = f"the result is from {dispatch.case or 'another case'}, not from {case.name}"
    if list(dispatch.generators["bus"]) != bus_numbers(case.gen[: grid.own, col.GEN_BUS]):
        raise InputError(f"{origin}: the generators differ")
    if dispatch.case == case.name:
        origin = f"the result is from another version of {case.name}"
    if dispatch.fingerprint not in ("", fingerprint(case)) or len(output) != len(grid.running):
        if period := stored_period(dispatch):
            raise InputError(
                f"the result is for the period from {period.get('start')}; it needs the same case, "
                "and that period's forecast with the same choice of curtailment"
            )
        raise InputError(f"{origin}: loads, limits or branches differ")
    if changed := [part for part in changed_parts(grid, dispatch) if part != "costs"]:
        raise InputError(f"{origin}: the {' and '.join(_PARTS[part] for part in changed)} differ")
    if not np.isfinite([output, *share]).all():
        raise InputError(f"the result has no dispatch; its status is {dispatch.status}")
    idle = np.setdiff1d(np.arange(len(output)), grid.units)
    moved = (np.abs(output - grid.fixed_output) > _BALANCED) | (np.abs(share) > 1e-6).any(axis=0)
    if moved[idle[idle >= len(case.gen)]].any():
        raise InputError("the result moves a DC line that cannot move")
    if moved[idle].any():
        raise InputError(
            f"the result moves generator {idle[moved[idle].argmax()] + 1}, which cannot move"
        )
    policy = Policy(output[grid.units], share[:, grid.units], rule)
    if dispatch.reserve_cost is not None:
        island = grid.meter_island[grid.branches :][: grid.own]
        sold = _numbers(dispatch, ("reserve_up_mw", "reserve_down_mw"))
        bought = np.transpose([totals(island, mw, len(grid.island_load)) for mw in sold])
        if not np.isfinite(bought).all():
            raise InputError("the result has a reserve cost, but not each generator's reserve")
        policy = replace(policy, bought=bought, reserve_cost=dispatch.reserve_cost)
    policy = replace(policy, caps=stored_caps(dispatch)) if dispatch.plants else policy
    lack = np.abs(grid.balance @ policy.output - grid.island_load[grid.islands]).max()
    sums = policy.share @ grid.members.T  # one in each island that balances errors
    if lack > _BALANCED or np.minimum(abs(sums), abs(sums - 1)).max() > 1e-5 or sums.max() < 0.5:
        raise InputError(
            f"the result does not balance {case.name}: its outputs miss the load by {lack:.3g} MW "
            f"and its participation factors sum to {share.sum(axis=1).min():.6g}"
        )
    if not dispatch.digests and dispatch.branches:
        _compare_branches(grid, dispatch, policy, origin)
    return policy


def _numbers(dispatch: DispatchRecord, columns: tuple[str, ...]) -> Array:
    try:
        return np.array([dispatch.generators[name] for name in columns], dtype=float)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"the result's generators lack numbers for {columns[0]}") from None


def changed_parts(grid: Grid, dispatch: DispatchRecord) -> list[str]:
    """The keys of the dispatch's digests that this grid does not match."""
    now = digests(grid.case, dispatch.dc_model)
    return [part for part in now if dispatch.digests.get(part, now[part]) != now[part]]


def _compare_branches(grid: Grid, dispatch: DispatchRecord, policy: Policy, origin: str) -> None:
    """A result without digests still shows its grid, in the flows and limits of its branches."""
    if grid.dc_model != dispatch.dc_model:
        grid = Grid(grid.case, dispatch.dc_model, plants=grid.plants)
    for name, now in flow_columns(grid, policy).items():
        now = np.where(np.isfinite(now), now, np.nan)
        try:
            then = np.array(dispatch.branches.get(name, now), dtype=float).reshape(now.shape)
        except (TypeError, ValueError):
            raise InputError(f"{origin}: the branches differ") from None
        same = np.isclose(then, now, rtol=1e-5, atol=_BALANCED, equal_nan=True)
        if not same.all():
            row = int(same.argmin())
            was, has = (f"{v[row]:g}".replace("nan", "none") for v in (then, now))
            raise InputError(f"{origin}: {name} of branch {row + 1} was {was} and is now {has}")
