"""States a period's risk to the multi-period QP, as the MW to keep clear of each limit."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from .._types import Array
from ..errors.model import SAMPLE_REACH
from ..formulations.margins import Margins
from ..grid.limits import Limits
from ..policy.assess import judge
from ..policy.policy import Loading, Policy
from ..study import Study

_SPENT_RISK = 0.9
"""A period that uses this share of its risk has too little to spare to check another move."""
_LEEWAY = 1e-5
"""The share of each margin and reserve range that the multi-period QP may use. A period's solve can
leave no room at all, and the QP's prices would then be arbitrarily high. The risk rises by about
10⁻⁶."""
_FAR_RISK = 1e-5
"""The share of α that a limit without risk may gain when the periods are moved together."""


def spare_risk(solved: Study, policy: Policy) -> float:
    """The multiple of a policy's risk that its target allows, or 1 if that is spent.

    A period cannot spend its risk alone when storage, a ramp or a sum decides its slack.
    """
    settings = solved.settings
    if settings.method not in ("quantile", "gaussian") or settings.t is not None:
        return 1.0  # these are not tuned to α
    risk = judge(solved.moments, policy, solved.alpha, settings.seed)
    if risk.failure > _SPENT_RISK * risk.least:
        return 1.0
    return risk.least / max(risk.failure, _FAR_RISK * solved.alpha)


def shrink_reserve(policy: Policy) -> Policy:
    """The policy with the multi-period QP's leeway taken from its reserve range, if it has one."""
    if policy.bought is None:
        return policy
    cost = policy.reserve_cost and (1 - _LEEWAY) * policy.reserve_cost
    return replace(policy, bought=(1 - _LEEWAY) * policy.bought, reserve_cost=cost)


def own_margins(study: Study, solved: Study, policy: Policy, spare: float = 1.0) -> Margins:
    """Margins that keep a policy's risk whatever the outputs at zero error, if its factors stay.

    A limit keeps the slack that it has under `solved`, or enough for a risk of no account. One that
    is at risk may come nearer, until its own risk is `spare` times as much.
    """
    moments, loading, grid = solved.moments, Loading(solved.moments, policy), solved.grid
    far = float(-ndtri(_FAR_RISK * study.alpha))
    far = far if moments.errors.gaussian else max(far, SAMPLE_REACH)
    mass, mean, _ = moments.sides(len(policy.share), moments.unit_area)
    kept = Margins(study, reach=_reach(loading, far), mean=(mass * mean * policy.share).sum(axis=0))
    if grid.bends:
        near = loading.near(far)
        near = near[grid.bending(near)]
        while missing := loading.slices(far).missing_pieces(near, _FAR_RISK * study.alpha):
            near = near.stacked(missing)
        kept = replace(kept, pieces=near)
    if policy.bought is not None:
        low, high = policy.band(grid)
        reserve = np.array([high - policy.output, policy.output - low]).clip(min=0)
        kept = replace(kept, reserve=reserve)

    def margin(limits: Limits) -> Array:
        if policy.bought is not None and limits is study.grid.unit_limits:
            place = np.searchsorted(grid.unit_meters, limits.element)
            return reserve[1 * (limits.direction < 0), place]  # beyond this a unit fails anyway
        slack = limits.bound - limits.of(loading.at_zero)
        margins = np.minimum(slack, _needed(loading, limits, far))
        if spare > 1 and len(near := np.flatnonzero(slack < _needed(loading, limits, 1.01 * far))):
            margins[near] = np.minimum(margins[near], _riskier(loading, limits[near], spare))
        if limits is study.grid.unit_limits:  # errors that lean one way never excuse a set point
            margins = margins.clip(min=0)
        return margins - _LEEWAY * margins.clip(min=0)

    return replace(kept, of=margin)


def _riskier(loading: Loading, limits: Limits, multiple: float) -> Array:
    """The slack at zero error that multiplies each limit's Gaussian risk, up to a half."""
    slack, swing = loading.of(limits)
    spread = np.hypot(swing, loading.moments.residual(limits)[:, None]).clip(min=1e-12)
    factor = -ndtri((multiple * ndtr(-slack / spread)).clip(1e-300, 0.5))
    gained = (slack - factor * spread).min(axis=1).clip(min=0)
    return limits.bound - limits.of(loading.at_zero) - gained


def _needed(loading: Loading, limits: Limits, factor: float) -> Array:
    """The slack at zero error that puts each limit this safety factor away."""
    if not limits:
        return np.zeros(0)
    return loading.excess(limits, factor) + limits.bound - limits.of(loading.at_zero)


def _reach(loading: Loading, factor: float) -> Array:
    mean, reach = loading.ranges(factor)
    return reach + np.abs(mean - loading.at_zero)
