"""The main job: a case and its errors in, a validated dispatch out."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import qpsolvers  # noqa: F401  (loaded here, so that a dispatch's seconds count no import)

from .constants import MEASURED_ROUNDS, RETRIED_OUTAGES
from .errors.stated import Uncertainty, on_case
from .exceptions import InputError
from .formulations.socp_qp import ConeSolution
from .formulations.study import Plan, Study
from .io import read_case
from .methods.bounds import headroom_shortage, no_set_points, stays_infeasible
from .methods.caps import curtailed
from .methods.dear import run_without_dear_units
from .methods.insecure import insecure_outages, may_be_secured, riskiest_outages, trial_factors
from .methods.nominal import in_the_way, solve_nominal, solve_relaxation
from .methods.one_way import one_way_lines
from .methods.paper import REPLICATIONS, search_epsilons
from .policy.assess import judge
from .policy.outcome import expected_cost
from .policy.participation import polished
from .preparation import prepare
from .ranges import Replications, check
from .registry import METHODS
from .results.describe import describe
from .results.dispatch import Dispatch
from .settings import Settings, takes_settings, warn_of_ignored


@takes_settings
def solve(
    case: Any,
    uncertainty: Uncertainty | None = None,
    *,
    snapshot: Any = None,
    progress: Callable[[str], object] | None = None,
    **settings: Any,
) -> Dispatch:
    """Find the cheapest dispatch that keeps all limits together with probability 1 − `alpha`.

    Bad input raises `InputError`; a target that is not met is a `status`.

    Args:
        case: The grid, in any form that `read_case` takes.
        uncertainty: The forecast errors. Only the method "nominal" does without them.
        snapshot: Which snapshot of a PyPSA network to read, as in `read_case`.
        progress: Called with a few words whenever the work moves on.
        **settings: The fields of `Settings`.
    """
    chosen, clock = Settings(**settings), Clock()
    warn_of_ignored(chosen, stacklevel=3)
    with clock.phase("read"):
        case = read_case(case, snapshot=snapshot)
        uncertainty = on_case(uncertainty, case)
        study = prepare(case, uncertainty, chosen, progress)
    return solve_study(study, None if uncertainty is None else str(uncertainty), clock)


class Planned(NamedTuple):
    """The method's plan and its study, with the costs to compare it with."""

    study: Study
    plan: Plan
    nominal_cost: float | None
    base_cost: float | None
    lower_bound: float | None


def solve_study(study: Study, uncertainty: str | None, clock: "Clock") -> Dispatch:
    """The validated dispatch of a study, whose errors have these words."""
    found = plan_study(study, clock)
    with clock.phase("validate"):
        study.effort.progress("validating")
        dispatch = describe(found.study, found.plan, uncertainty)
    return replace(
        dispatch,
        nominal_cost=found.nominal_cost,
        base_cost=found.base_cost,
        lower_bound=found.lower_bound,
        seconds=sum(clock.phases.values()),
        phases=clock.phases,
    )


def plan_study(study: Study, clock: "Clock") -> Planned:
    """Everything but the validation."""
    base = _base(study, clock)
    candidates, rounds = _candidates(study, base, clock), MEASURED_ROUNDS
    certain = first = next(candidates)
    found = _planned(certain, base, clock)
    while study.settings.skip_insecure and not meets_target(found.study, found.plan):
        if (fewer := next(candidates, None)) is None and rounds:
            fewer, rounds = _without_riskiest(certain, found.study, found.plan), rounds - 1
        if fewer is None:
            return found
        certain, found = fewer, _planned(fewer, base, clock)
    if base is None or not study.settings.skip_insecure:
        return found
    return _take_back(certain, found, base, clock, searched=certain is first)


def _planned(certain: Study, base: ConeSolution | None, clock: "Clock") -> Planned:
    """The method's plan, with just the outages that this study secures."""
    with clock.phase("nominal"):
        certain.effort.progress("solving without errors")
        nominal, guide = solve_nominal(certain, base)
        nominal = one_way_lines(
            certain, nominal, lambda own: solve_nominal(own, base)[0], _cost_without_errors
        )
        study, plan, guide = curtailed(certain, nominal, guide)
    bound = None
    if METHODS[study.settings.method].function and not nominal.final:
        plan, bound = _solve_with_errors(study, guide, clock)
        plan = one_way_lines(
            study, plan, lambda own: _solve_with_errors(own, guide, clock)[0], _cost_if_safe
        )
        study = study.under(plan.policy)
    if base is not None and not study.settings.skip_insecure and guide and guide.obstacles:
        plan = _insecure(plan, nominal)
    base_cost = None if base is None else _base_cost(certain.intact(), base)
    return Planned(study, plan, _certain_cost(certain, nominal), base_cost, bound)


def _take_back(
    certain: Study, found: Planned, base: ConeSolution, clock: "Clock", *, searched: bool
) -> Planned:
    """Secure again, one by one, each outage set aside with which the method meets its target.

    `searched` says that they are the first choice. A cone program has then tried each again, and it
    asks no more than the method does, unless limits bend or there are two factors.
    """
    if found.plan.policy is None or (searched and not (certain.grid.bends or certain.two_factors)):
        return found
    with clock.phase("insecure"):
        possible = may_be_secured(certain, base)
    for outage in possible[:RETRIED_OUTAGES]:
        if certain.effort.expired:
            break
        certain.effort.progress(f"trying again to secure {certain.grid.outage_name(outage)}")
        more = certain.securing_all_but(set(certain.set_aside) - {outage})
        other = _planned(more, base, clock)
        done = other.plan.status == "solved" and not certain.effort.expired
        if done and meets_target(other.study, other.plan):
            certain, found = more, other
    return found


def _base(study: Study, clock: "Clock") -> ConeSolution | None:
    """With outages, the answer without them and without errors."""
    if study.grid.security is None:
        return None
    with clock.phase("base"):
        study.effort.progress("solving without errors or outages")
        base = solve_nominal(study.intact())[1]
    return None if base is None or base.obstacles else base


def securable(study: Study) -> Study:
    """The study, less the outages that `skip_insecure` sets aside first."""
    if not study.settings.skip_insecure:
        return study
    return next(_candidates(study, _base(study, Clock()), Clock()))


def _certain_cost(study: Study, plan: Plan) -> float | None:
    if plan.policy is None:
        return None
    output = polished(study.moments, plan.policy, study.shares, plan.centre).output
    return study.grid.costs.at(output) + study.grid.fixed_cost


def _base_cost(intact: Study, base: ConeSolution) -> float | None:
    plan = one_way_lines(intact, base.plan, lambda own: solve_nominal(own)[0], _cost_without_errors)
    return _certain_cost(intact, plan)


def _cost_without_errors(study: Study, plan: Plan) -> float:
    cost = _certain_cost(study, plan)
    return np.inf if cost is None else cost


def _cost_if_safe(study: Study, plan: Plan) -> float:
    if plan.policy is None or not (plan.status == "solved" or meets_target(study, plan)):
        return np.inf
    return expected_cost(study.moments, plan.policy)


def _insecure(plan: Plan, nominal: Plan) -> Plan:
    """The plan of a grid that cannot be secured even without errors, which says the most."""
    if plan.status == "solved":  # the errors' mean helps
        return plan
    message = f"{nominal.message}. --skip-insecure sets such outages aside"
    return replace(plan, message=message)


def _candidates(study: Study, base: ConeSolution | None, clock: "Clock") -> Iterator[Study]:
    """The study; or with `skip_insecure`, studies that set more and more outages aside.

    The first leaves room for each limit alone at 1 − α, which is necessary. The others leave more.
    """
    tried: list[list[int]] = []
    factors = trial_factors(study) if METHODS[study.settings.method].function else [None]
    for factor in factors if study.settings.skip_insecure and base is not None else ():
        assert base is not None
        with clock.phase("insecure"):
            aside = insecure_outages(study, base, factor)
            if aside is None and factor and not tried:  # two factors or skewed errors need less
                aside = insecure_outages(study, base, 0.0)
        if aside is None:
            break
        if aside.tolist() not in tried:
            tried.append(aside.tolist())
            yield study.securing_all_but(aside)
    if not tried:
        yield study


def _without_riskiest(certain: Study, study: Study, plan: Plan) -> Study | None:
    """`certain`, less the outages that make the plan of `study` miss the target."""
    if certain.grid.security is None or plan.policy is None:
        return None
    more = riskiest_outages(study, plan.policy)
    aside = np.r_[certain.set_aside, more].astype(int)
    return certain.securing_all_but(aside) if len(more) else None


def meets_target(study: Study, plan: Plan) -> bool:
    """Whether a plan is worth validating, by the tuning scenarios."""
    method, policy = METHODS[study.settings.method], plan.policy
    if study.effort.expired or policy is None or not method.targeted:
        return study.effort.expired or policy is not None
    policy = polished(study.moments, policy, study.shares, plan.centre)
    return judge(study.moments, policy, study.alpha, study.settings.seed).failure <= study.alpha


def _solve_with_errors(
    study: Study, guide: ConeSolution | None, clock: "Clock"
) -> tuple[Plan, float | None]:
    """The method's plan and the lower bound, unless the target is proved out of reach."""
    target, method = f"{100 * (1 - study.alpha):g}%", METHODS[study.settings.method]
    with clock.phase("bound"):
        study.effort.progress("bounding the cost")
        shortage = headroom_shortage(study)
        if shortage is not None and shortage.proved and not method.baseline:
            message = f"no dispatch can hold {target} of the time. In the way: {shortage.words}"
            return Plan(policy=None, status="infeasible", message=message), None
        relaxation = solve_relaxation(study, guide)
    proves = not study.two_factors  # the relaxation has one
    if relaxation is not None and relaxation.obstacles and proves:
        intact = None if study.grid.security is None else solve_relaxation(study.intact(), None)
        if intact is not None and intact.obstacles:  # no choice of outages would help
            target, relaxation = f"{target}, with or without outages", intact
        message = f"no dispatch keeps even each limit alone at {target}. {in_the_way(relaxation)}"
        return Plan(policy=None, status="infeasible", message=message), None
    if guide is not None and guide.proof is not None and stays_infeasible(study, guide.proof):
        message = (
            "no dispatch meets every limit even without errors, and with them none can hold "
            f"{target} of the time. {in_the_way(guide)}"
        )
        return Plan(policy=None, status="infeasible", message=message), None
    with clock.phase("solve"):
        # With limits that bend, the nominal answer has chosen among their pieces already.
        chosen = study.grid.bends and guide is not None and not guide.obstacles
        after = guide if chosen else relaxation or guide
        plan = run_without_dear_units(method.load(), study, after)
    if (fault := no_set_points(study)) is not None:  # the attempt shows what is asked of the units
        return Plan(policy=plan.policy, status="infeasible", message=fault), None
    if shortage is not None:
        note = shortage.words + ", though on too few scenarios to prove it" * (not shortage.proved)
        plan = replace(plan, message="; ".join(filter(None, [plan.message, note])))
    return plan, relaxation.cost if relaxation is not None and proves else None


@takes_settings
def tune_epsilon(
    case: Any,
    uncertainty: Uncertainty,
    *,
    replications: int = REPLICATIONS,
    progress: Callable[[str], object] | None = None,
    **settings: Any,
) -> float:
    """The paper's Algorithm 2: ε̂ in per unit, for a sample of N̂ = 5/α scenarios.

    For N scenarios, the paper's method then takes ε = ε̂·(N̂/N)^(1/3).

    Args:
        case: The grid, in any form that `read_case` takes.
        uncertainty: The forecast errors.
        replications: The samples to try; ε̂ is the largest of their answers.
        progress: Called with a few words whenever the work moves on.
        **settings: The fields of `Settings`.
    """
    check("replications", replications, Replications)
    study = prepare(case, uncertainty, replace(Settings(**settings), method="paper"), progress)
    study, nominal, _ = curtailed(study, *solve_nominal(study))
    if nominal.policy is None:
        raise InputError(f"{study.grid.case.name}: {nominal.message}")
    return max(search_epsilons(study, nominal.policy, replications))


class Clock:
    """Seconds by phase."""

    def __init__(self) -> None:
        self.phases: dict[str, float] = {}

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Count the time inside towards this phase."""
        began = time.perf_counter()
        yield
        self.phases[name] = self.phases.get(name, 0.0) + time.perf_counter() - began
