"""The main job: a case and its errors in, a validated dispatch out."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .budget import Budget
from .errors.stated import Uncertainty
from .exceptions import InputError
from .io import read_case
from .methods.caps import curtail
from .methods.nominal import solve_nominal
from .methods.paper import REPLICATIONS, search_epsilons
from .methods.run import Planned, run_method
from .methods.skip_insecure import choose_outages, solve_base
from .preparation import prepare
from .ranges import Replications, check
from .results.describe import describe
from .results.dispatch import Dispatch
from .settings import Settings, takes_settings, warn_of_ignored
from .study import Study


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
    chosen = Settings(**settings)
    warn_of_ignored(chosen, stacklevel=3)
    budget = Budget(chosen, progress)
    with budget.phase("read"):
        study = prepare(read_case(case, snapshot=snapshot), uncertainty, chosen, progress)
    return solve_study(study, budget)


def solve_study(study: Study, budget: Budget) -> Dispatch:
    """Study → nominal → method → Plan → validate → Dispatch."""
    base = solve_base(study, budget)
    warm_start = base.warm_start if base else None

    def make_plan(secured: Study) -> Planned:
        with budget.phase("nominal", "solving without errors"):
            nominal = solve_nominal(secured, budget, warm_start)
        return run_method(secured, budget, nominal)

    planned = choose_outages(study, budget, warm_start, make_plan)
    with budget.phase("validate", "validating"):
        dispatch = describe(planned.study, planned.plan, budget)
    return replace(
        dispatch,
        nominal_cost=planned.nominal.cost,
        base_cost=base.cost if base else None,
        lower_bound=planned.lower_bound,
        seconds=sum(budget.phases.values()),
        phases=budget.phases,
    )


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
    chosen = replace(Settings(**settings), method="paper")
    budget = Budget(chosen, progress)
    study = prepare(case, uncertainty, chosen, progress)
    study, nominal = curtail(study, solve_nominal(study, budget).plan)
    if nominal.policy is None:
        raise InputError(f"{study.grid.case.name}: {nominal.message}")
    return max(search_epsilons(study, budget, nominal.policy, replications))
