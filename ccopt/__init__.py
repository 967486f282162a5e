"""Optimisation under joint chance constraints, from samples, with the risk measured."""

from . import baselines, qp, quantile, strategies, tuning
from .backends import QPWriter, compare_backends
from .derivatives import check_derivatives
from .objectives import Quadratic, SmoothObjective
from .problem import ChanceConstraint, Problem
from .protocols import Factored, Objective, Rows, Screen
from .recorded import Recorded
from .result import ChanceResult, Result
from .rows import LinearRows, SmoothRows
from .scenarios import Gaussian, as_scenarios
from .sl1qp.history import Iteration
from .sl1qp.options import Options
from .solver import solve, solve_sampled
from .status import Status
from .validation import Validation, validate

__all__ = [
    "ChanceConstraint",
    "ChanceResult",
    "Factored",
    "Gaussian",
    "Iteration",
    "LinearRows",
    "Objective",
    "Options",
    "Problem",
    "QPWriter",
    "Quadratic",
    "Recorded",
    "Result",
    "Rows",
    "Screen",
    "SmoothObjective",
    "SmoothRows",
    "Status",
    "Validation",
    "as_scenarios",
    "baselines",
    "check_derivatives",
    "compare_backends",
    "qp",
    "quantile",
    "solve",
    "solve_sampled",
    "strategies",
    "tuning",
    "validate",
]
