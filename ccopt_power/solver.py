"""The main job: a case and its errors in, a validated dispatch out."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import qpsolvers  # noqa: F401  (loaded here, so that a dispatch's seconds count no import)

from .dispatch import Dispatch
from .error_model import ErrorModel
from .exceptions import InputError
from .grid import Grid
from .io import read_case
from .opf.describe import describe
from .opf.exposure import Exposure
from .opf.methods import run_method
from .opf.nominal import in_the_way, solve_nominal, solve_relaxation
from .opf.paper import REPLICATIONS, search_epsilons
from .opf.participation import fixed_shares, polished
from .opf.study import Plan, Study
from .settings import Settings, require_whole
from .uncertainty import Uncertainty

_UNTARGETED = ("nominal", "scenario")  # these are solved when their own problem is


def solve(
    case: Any,
    uncertainty: Uncertainty | None = None,
    *,
    progress: Callable[[str], object] | None = None,
    **settings: Any,
) -> Dispatch:
    """Find the cheapest dispatch that keeps all limits together with probability 1 − `alpha`.

    `case` is anything that `read_case` takes. The other keywords are the fields of `Settings`.
    `progress` is called with a few words whenever the work moves on. Bad input raises InputError;
    a target that is not met is a `status`.
    """
    chosen, clock = Settings(**settings), _Clock()
    with clock.phase("read"):
        study = prepare(case, uncertainty, chosen, progress)
    grid = study.grid
    with clock.phase("nominal"):
        study.progress("solving without errors")
        nominal, guide = solve_nominal(study)
    plan, bound = nominal, None
    if chosen.method != "nominal" and not nominal.final:
        with clock.phase("bound"):
            study.progress("bounding the cost")
            relaxation = solve_relaxation(study, guide)
        if relaxation is not None and relaxation.obstacles:
            target = f"{100 * (1 - chosen.alpha):g}%"
            message = (
                f"no dispatch keeps even each limit alone at {target}. {in_the_way(relaxation)}"
            )
            plan = Plan(policy=None, status="infeasible", message=message)
        else:
            # Less the QP's own accuracy, so that it is a bound even where risk costs nothing.
            bound = None if relaxation is None else relaxation.cost - 1e-8 * abs(relaxation.cost)
            with clock.phase("solve"):
                plan = run_method(study, relaxation or guide)

    with clock.phase("validate"):
        study.progress("validating")
        dispatch = describe(
            study,
            plan,
            None if uncertainty is None else str(uncertainty),
            targeted=chosen.method not in _UNTARGETED,
        )
    nominal_cost = None
    if nominal.policy is not None:
        nominal_cost = grid.costs.at(polished(grid, nominal.policy, study.shares).output)
        nominal_cost += grid.fixed_cost
    return replace(
        dispatch,
        nominal_cost=nominal_cost,
        lower_bound=bound,
        seconds=sum(clock.phases.values()),
        phases=clock.phases,
    )


def prepare(
    case: Any,
    uncertainty: Uncertainty | None,
    settings: Settings,
    progress: Callable[[str], object] | None = None,
) -> Study:
    """Read the case, place the errors on it, and check that they suit the settings."""
    if uncertainty is None and settings.method != "nominal":
        raise InputError(f"method {settings.method} needs forecast errors; only nominal does not")
    if uncertainty is not None and not isinstance(uncertainty, Uncertainty):
        raise InputError(
            "uncertainty must be RelativeErrors, GaussianErrors, RecordedErrors, SampledErrors or "
            f"PaperErrors, not {type(uncertainty).__name__}"
        )
    grid = Grid(read_case(case), settings.dc_model)
    if not len(grid.units):
        raise InputError(f"{grid.case.name}: no generator in service can change its output")
    try:
        seen = None if settings.method == "nominal" else settings.seed
        errors = (
            None if uncertainty is None else uncertainty._model(grid.network, seen, settings.alpha)
        )
        shares = fixed_shares(grid, errors, settings.balancing, settings.participation)
        nothing = ErrorModel(grid.sites[:1], np.zeros(1), np.zeros(1), np.zeros((1, 0)))
        return Study.begin(Exposure(grid, errors or nothing), shares, settings, progress)
    except ValueError as error:
        raise InputError(str(error)) from None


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
    """
    require_whole("replications", replications, 1)
    study = prepare(case, uncertainty, replace(Settings(**settings), method="paper"), progress)
    nominal = solve_nominal(study)[0]
    if nominal.policy is None:
        raise InputError(f"{study.grid.case.name}: {nominal.message}")
    return max(search_epsilons(study, nominal.policy, replications))


class _Clock:
    def __init__(self) -> None:
        self.phases: dict[str, float] = {}

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.phases[name] = time.perf_counter() - began
