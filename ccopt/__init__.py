"""Optimisation under joint chance constraints, from samples, with the risk measured."""

from . import baselines, qp, quantile, strategies, tuning
from .bench import QPWriter, compare_backends
from .driver.solve import solve, solve_sampled
from .model.derivatives import check_derivatives
from .model.objectives import Quadratic, SmoothObjective
from .model.problem import ChanceConstraint, Problem
from .model.protocols import Factored, Objective, Rows, Screen
from .model.recorded import Recorded
from .model.rows import LinearRows, SmoothRows
from .model.scenarios import Gaussian, as_scenarios
from .result import ChanceResult, Result
from .risk.validation import Validation, validate
from .sl1qp.history import Iteration
from .sl1qp.options import Options
from .status import PointKind, Status

__all__ = [
    "ChanceConstraint",
    "ChanceResult",
    "Factored",
    "Gaussian",
    "Iteration",
    "LinearRows",
    "Objective",
    "Options",
    "PointKind",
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
