"""The methods, by name."""

from collections.abc import Callable

from .baselines import solve_cvar, solve_gaussian, solve_scenario
from .margin_qp import Margined
from .paper import solve_paper
from .quantile import solve_quantile
from .study import Plan, Study

_METHODS: dict[str, Callable[[Study, Margined | None], Plan]] = {
    "quantile": solve_quantile,
    "paper": solve_paper,
    "scenario": solve_scenario,
    "gaussian": solve_gaussian,
    "cvar": solve_cvar,
}


def run_method(study: Study, after: Margined | None) -> Plan:
    """Run the study's method; `after` shows which limits are likely to matter."""
    return _METHODS[study.settings.method](study, after)
