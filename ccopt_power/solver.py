"""The main job: a case and its errors in, a validated dispatch out."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import qpsolvers  # noqa: F401  (loaded here, so that a dispatch's seconds count no import)

from .constants import MEASURED_ROUNDS
from .errors.flow_moments import FlowMoments
from .errors.model import ErrorModel
from .errors.outlook import Outlook
from .errors.period import Period
from .errors.stated import Uncertainty
from .exceptions import InputError
from .formulations.socp_qp import ConeSolution
from .formulations.study import Effort, Plan, Study
from .grid.case import Case
from .grid.grid import Grid
from .grid.network import Network
from .grid.security import INSECURE, Security, pickup_weights
from .io import read_case
from .io.offers import read_offers
from .io.outage_lists import read_outages
from .methods.bounds import headroom_shortage, stays_infeasible
from .methods.caps import curtailed
from .methods.dear import run_without_dear_units
from .methods.insecure import insecure_outages, riskiest_outages, trial_factors
from .methods.nominal import in_the_way, solve_nominal, solve_relaxation
from .methods.paper import REPLICATIONS, search_epsilons
from .policy.assess import judge
from .policy.participation import fixed_shares, polished
from .registry import METHODS
from .results.describe import describe
from .results.dispatch import Dispatch
from .results.stored_policy import stored_policy
from .settings import MOST_REPLICATIONS, Settings, require_whole, takes_settings, warn_of_ignored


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
    chosen, base = study.settings, _base(study, clock)
    candidates = _candidates(study, base, clock)
    certain, rounds = next(candidates), MEASURED_ROUNDS
    while True:
        with clock.phase("nominal"):
            study.effort.progress("solving without errors")
            nominal, guide = solve_nominal(certain, base)
            study, plan, guide = curtailed(certain, nominal, guide)
        bound = None
        if METHODS[chosen.method].function and not nominal.final:
            plan, bound = _solve_with_errors(study, guide, clock)
            study = study.under(plan.policy)
        if not chosen.skip_insecure or meets_target(study, plan):
            break
        if (fewer := next(candidates, None)) is None and rounds:
            fewer, rounds = _without_riskiest(certain, study, plan), rounds - 1
        if fewer is None:
            break
        certain = fewer
    if base is not None and not chosen.skip_insecure and guide is not None and guide.obstacles:
        plan = _insecure(plan, nominal)
    base_cost = None if base is None else _certain_cost(certain, base.plan)
    return Planned(study, plan, _certain_cost(certain, nominal), base_cost, bound)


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
    security = certain.grid.security
    if security is None or plan.policy is None:
        return None
    more = riskiest_outages(study, plan.policy)
    aside = np.r_[np.flatnonzero(security.status == INSECURE), more]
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
        plan = run_without_dear_units(method.load(), study, relaxation or guide)
    if shortage is not None:
        note = shortage.words + ", though on too few scenarios to prove it" * (not shortage.proved)
        plan = replace(plan, message="; ".join(filter(None, [plan.message, note])))
    return plan, relaxation.cost if relaxation is not None and proves else None


def prepare(
    case: Any,
    uncertainty: Uncertainty | None,
    settings: Settings,
    progress: Callable[[str], object] | None = None,
) -> Study:
    """Read the case, place the errors on it, and check that they suit the settings."""
    fits = METHODS[settings.method].function is not None
    if uncertainty is None and fits:
        raise InputError(f"method {settings.method} needs forecast errors; only nominal does not")
    if uncertainty is not None and not isinstance(uncertainty, Uncertainty):
        raise InputError(
            "uncertainty must be RelativeErrors, GaussianErrors, RecordedErrors, SampledErrors, "
            f"PaperErrors or a History, not {type(uncertainty).__name__}"
        )
    case, outlook, effort = read_case(case), None, Effort(settings, progress)
    if isinstance(uncertainty, Period):
        outlook = uncertainty._sampled(case, settings.seed, settings.alpha)
    grid = build_grid(case, outlook, settings, progress)
    try:
        seed, errors = settings.seed if fits else None, None
        if outlook is not None:  # a plant that may be capped need never exceed its forecast
            caps = outlook.forecast if outlook.curtail else np.full(len(outlook.rows), np.inf)
            errors = outlook.errors(grid.network, caps)
        elif uncertainty is not None:
            errors = uncertainty._model(grid.network, seed, settings.alpha)
        shares = fixed_shares(grid, errors, settings.balancing, settings.participation)
        errors = errors or ErrorModel.normal(
            grid.network, grid.sites[shares != 0][:1], np.zeros((1, 0))
        )
        warm = "start" in METHODS[settings.method].settings and settings.start
        start = stored_policy(grid, warm) if warm else None
        offers = None
        if settings.reserve_offers is not None and fits:
            offers = read_offers(settings.reserve_offers, case)
        moments = FlowMoments(grid, errors)
        return Study(moments, shares, settings, effort, start, outlook, offers=offers)
    except ValueError as error:
        raise InputError(str(error)) from None


def build_grid(
    case: Case,
    outlook: Outlook | None,
    settings: Settings,
    progress: Callable[[str], object] | None = None,
) -> Grid:
    """The case's grid, or the period's, with the outages of the settings."""
    plants, security = () if outlook is None else outlook.plants, None
    outages = None if settings.outages is None else read_outages(settings.outages, case)
    case = case if outlook is None else outlook.case
    case = replace(case, optimise_dc_lines=True) if settings.optimise_dc_lines else case
    if outages is not None:
        lost = {row for outage in outages for row in outage.generators}
        for plant in (plant for plant in plants if plant.generator in lost):
            raise InputError(
                f"the outages include the loss of {plant.name}, whose output is forecast. That is "
                "not supported; take it out of the list"
            )
        network = Network(case, settings.dc_model)
        pickup = pickup_weights(case, settings.pickup, len(plants))
        security = Security(network, outages, settings.emergency_rating, pickup, progress)
    grid = Grid(case, settings.dc_model, None, security, tuple(plant.name for plant in plants))
    if not (grid.units < grid.own).any():
        raise InputError(f"{case.name}: no generator in service can change its output")
    return grid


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
    require_whole("replications", replications, 1, MOST_REPLICATIONS)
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
