"""The plants' caps: those of the nominal dispatch, and those that the default method chooses."""

from dataclasses import replace

import numpy as np

from .._types import Array
from ..errors.flow_moments import FlowMoments
from ..plan import Plan
from ..policy.policy import Loading, Policy
from ..study import Study
from ..tolerances import TOLERANCE
from .monitor import Monitor

_FIRST_CAP = 0.5
"""The quantile of its outcomes at which a plant's cap starts. At the median the start is nearly
safe, whatever the forecast's bias, and the cap binds often enough to show its price."""
_NEEDLESS_CAP = 0.04
"""Caps are dropped if together they bind less often than this share of α."""


def curtail(study: Study, nominal: Plan) -> tuple[Study, Plan]:
    """The study with plants capped where the nominal plan curtails them, and that plan in it."""
    grid, forecast = study.grid, study.forecast
    if forecast is None:
        return study, nominal
    output = np.full(len(grid.running), np.inf)
    if nominal.policy is not None:
        output[grid.units] = nominal.policy.output.clip(min=grid.least)
    caps = output[forecast.rows]
    capped = study.capped(np.where(caps < forecast.plant_mw - TOLERANCE, caps, np.inf))
    return capped, nominal.on(grid, capped.grid)


def first_caps(study: Study) -> Study:
    """The study with caps that bind often, since nothing would move one that does not."""
    assert study.forecast is not None and study.caps is not None
    outcomes = study.forecast.fitted[:, : len(study.caps)]
    return study.capped(np.quantile(outcomes, _FIRST_CAP, axis=0).clip(0, study.caps))


def capped_start(study: Study, policy: Policy) -> Plan:
    """The policy with the study's caps, and a reserve interval for the errors that they leave."""
    forecast, caps = study.forecast, study.caps
    assert forecast is not None and caps is not None
    errors = forecast.column_errors(forecast.fitted, caps, forecast.planned(caps))
    totals = study.moments.errors.summing @ forecast.placing @ errors.T
    interval = np.quantile(totals, [1 - study.alpha / 2, study.alpha / 20], axis=1).T * [1, -1]
    return Plan(policy=replace(policy, caps=caps), interval=interval)


def enveloped(study: Study) -> Study:
    """The study with errors that show which limits any caps could put at risk."""
    assert study.forecast is not None
    errors = study.forecast.envelope(study.grid.network, study.moments.errors.mean)
    return replace(study, moments=FlowMoments(study.grid, errors))


class CappedMonitor(Monitor):
    """Centres the envelope on the mean that a policy's caps leave."""

    def _loading(self, policy: Policy) -> Loading:
        study, forecast = self._study, self._study.forecast
        assert forecast is not None and study.caps is not None and policy.caps is not None
        errors = forecast.column_errors(forecast.fitted, policy.caps, forecast.planned(study.caps))
        return Loading(study.moments.centred(forecast.placing @ errors.mean(axis=0)), policy)


def at_own_caps(study: Study, plan: Plan) -> Plan:
    """The plan with Ω counted from its own planned outputs, and without caps that hardly bind."""
    forecast, policy = study.forecast, plan.policy
    if policy is None or policy.caps is None:
        return plan
    assert forecast is not None and study.caps is not None
    binds = (forecast.seen[:, : len(policy.caps)] > policy.caps + TOLERANCE).mean(axis=0)
    caps = np.where(binds * len(binds) < _NEEDLESS_CAP * study.alpha, np.inf, policy.caps)
    free = _at_caps(study, plan, caps)
    # Without its cap a plant is planned at its forecast, for which the units may have no room.
    if free.policy is not None and not free.policy.beyond_limits(study.grid).any():
        return free
    return _at_caps(study, plan, np.where(policy.caps < forecast.plant_mw, policy.caps, caps))


def _at_caps(study: Study, plan: Plan, caps: Array) -> Plan:
    forecast, policy = study.forecast, plan.policy
    assert forecast is not None and study.caps is not None and policy is not None
    lowered = forecast.planned(study.caps) - forecast.planned(caps)
    shift: Array = study.moments.errors.summing @ forecast.placing[:, : len(caps)] @ lowered
    policy = replace(policy, output=policy.at(shift[study.moments.unit_area]), caps=caps)
    assert plan.centre is not None and plan.interval is not None
    interval = plan.interval - np.outer(shift, [1, -1])
    return replace(plan, policy=policy, centre=plan.centre - shift, interval=interval)
