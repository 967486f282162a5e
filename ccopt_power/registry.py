"""A record for each method: what it runs, and which settings it takes."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Method:
    """One method. The command reads these records before it imports any solver."""

    function: str | None
    """Its function under `methods`, from a study, a budget and a warm start to a `Plan`. None for
    the nominal dispatch."""
    settings: tuple[str, ...] = ()
    """Those of the settings that only some methods use."""
    options: tuple[str, ...] | None = ()
    """The fields of `ccopt.Options` that it uses besides the QP solver's; None for all."""
    targeted: bool = True
    """Whether it must meet α to count as solved, or only solve its own problem."""
    baseline: bool = True
    """Whether it is run for comparison, so that its dispatch is wanted even if it must fail."""

    def load(self) -> Callable[..., Any]:
        """The function."""
        module, _, name = str(self.function).rpartition(".")
        return getattr(importlib.import_module(f"{__package__}.methods.{module}"), name)


_SMOOTHING = ("samples", "epsilon", "t")
_OF_ONE_SOLVE = (
    *("hessian", "lazy", "scale_rows", "guard_rows", "max_iterations"),
    *("tolerance", "feasibility", "stationarity"),
    *("initial_radius", "max_radius", "accept_ratio", "expand_ratio", "shrink", "expand"),
)
METHODS = {
    "nominal": Method(None, targeted=False),
    "quantile": Method(
        "quantile.solve_quantile",
        (*_SMOOTHING, "signed_participation", "start", "up_down", "reserve_offers"),
        None,
        baseline=False,
    ),
    "gaussian": Method("baselines.solve_gaussian"),
    "paper": Method("paper.solve_paper", (*_SMOOTHING, "executor"), _OF_ONE_SOLVE),
    "cvar": Method("baselines.solve_cvar", ("samples",), ("scale_rows",)),
    "scenario": Method("baselines.solve_scenario", ("samples", "scenario_bound"), targeted=False),
}
