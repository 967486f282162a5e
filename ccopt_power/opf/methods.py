"""The methods, by name."""

from collections.abc import Callable

from .._types import Indices
from .quantile import solve_quantile
from .study import Plan, Study

_METHODS: dict[str, Callable[[Study, Indices], Plan]] = {"quantile": solve_quantile}


def run_method(study: Study, binding: Indices) -> Plan:
    """Run the study's method; `binding` is a first guess at the limits that matter."""
    return _METHODS[study.settings.method](study, binding)
