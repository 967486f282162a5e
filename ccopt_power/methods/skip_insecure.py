"""Sets more and more outages aside until the method meets its target, and then takes some back."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from ..budget import Budget
from ..formulations.cone import ConeSolution
from ..study import Study
from .choice import meets_target
from .insecure import (
    RETRIED_OUTAGES,
    insecure_outages,
    may_be_secured,
    riskiest_outages,
    trial_factors,
)
from .nominal import Nominal, solve_nominal
from .run import Planned

_MEASURED_ROUNDS = 8
"""Skewed errors may need more room one way than the intact grid has both ways. Outages then go by
their risk in a sample, in so many more solves at most."""


def solve_base(study: Study, budget: Budget) -> Nominal | None:
    """The nominal dispatch without outages, if there are some and it exists."""
    if study.grid.security is None:
        return None
    with budget.phase("base", "solving without errors or outages"):
        base = solve_nominal(study.intact(), budget)
    return None if base.warm_start is None or base.warm_start.obstacles else base


def choose_outages(
    study: Study, budget: Budget, base: ConeSolution | None, solve: Callable[[Study], Planned]
) -> Planned:
    """What `solve` gives with all outages; or with `skip_insecure`, with as many as can be secured.

    `base` is the warm start from `solve_base`.
    """
    if base is None:
        return solve(study)
    if not study.settings.skip_insecure:
        return _with_advice(solve(study))
    choices, rounds = _fewer_outages(study, budget, base), _MEASURED_ROUNDS
    secured = first = next(choices)
    planned, failed = solve(secured), []
    while not meets_target(planned.study, planned.plan, budget):
        failed.append(secured.set_aside)
        if (fewer := next(choices, None)) is None and rounds:
            fewer, rounds = _without_riskiest(secured, planned), rounds - 1
        if fewer is None:
            return planned
        secured, planned = fewer, solve(fewer)
    # A cone program has tried each outage of the first choice again. It asks no more than the
    # method does, unless limits bend or there are two factors.
    searched = secured is first and not (study.grid.bends or study.two_factors)
    if searched or planned.plan.policy is None:
        return planned
    return _take_back(secured, planned, failed, budget, base, solve)


def first_choice(study: Study, budget: Budget) -> Study:
    """The study, less the outages that `skip_insecure` sets aside first."""
    base = solve_base(study, budget) if study.settings.skip_insecure else None
    if base is None or base.warm_start is None:
        return study
    return next(_fewer_outages(study, budget, base.warm_start))


def _with_advice(planned: Planned) -> Planned:
    """If the outages cannot be secured even without errors, that says the most about a failure."""
    nominal = planned.nominal
    if planned.plan.converged or nominal.warm_start is None or not nominal.warm_start.obstacles:
        return planned
    message = f"{nominal.plan.message}. --skip-insecure sets such outages aside"
    return planned._replace(plan=replace(planned.plan, message=message))


def _fewer_outages(study: Study, budget: Budget, base: ConeSolution) -> Iterator[Study]:
    """Studies that set more and more outages aside; or if there are none, the study itself.

    The first leaves room for each limit alone at 1 − α, which is necessary. The others leave more.
    """
    tried: list[list[int]] = []
    for factor in trial_factors(study) if study.method.function else [None]:
        with budget.phase("insecure"):
            aside = insecure_outages(study, budget, base, factor)
            if aside is None and factor and not tried:  # two factors or skewed errors need less
                aside = insecure_outages(study, budget, base, 0.0)
        if aside is None:
            break
        if aside not in tried:
            tried.append(aside)
            yield study.securing_all_but(aside)
    if not tried:
        yield study


def _without_riskiest(secured: Study, planned: Planned) -> Study | None:
    """The study, less the outages that make its plan miss the target."""
    policy = planned.plan.policy
    more = [] if policy is None else riskiest_outages(planned.study, policy)
    return secured.securing_all_but(secured.set_aside + more) if more else None


def _take_back(
    secured: Study,
    planned: Planned,
    failed: list[list[int]],
    budget: Budget,
    base: ConeSolution,
    solve: Callable[[Study], Planned],
) -> Planned:
    """Secure again, one by one, each outage with which the method still meets its target.

    `failed` has the lists of outages set aside with which it is known to miss it.
    """
    with budget.phase("insecure"):
        possible = may_be_secured(secured, budget, base)
    for outage in possible[:RETRIED_OUTAGES]:
        if budget.expired:
            break
        more = secured.securing_all_but(set(secured.set_aside) - {outage})
        if more.set_aside in failed:
            continue
        budget.progress(f"trying again to secure {secured.grid.outage_name(outage)}")
        other = solve(more)
        finished = other.plan.converged and not budget.expired
        if finished and meets_target(other.study, other.plan, budget):
            secured, planned = more, other
    return planned
