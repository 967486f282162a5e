"""Settings of the Sℓ1QP algorithm."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .._checks import require_count
from .hessian import CovarianceHessian, Hessian
from .lazy import LazyRows, WorstRows


@dataclass(frozen=True, kw_only=True)
class Options:
    """Settings of the algorithm. The defaults suit any problem in any units."""

    hessian: Hessian = field(default_factory=CovarianceHessian)
    """The model of the quantile's curvature."""
    lazy: LazyRows = field(default_factory=WorstRows)
    """The rule for which scenario rows enter the QP."""
    scale_rows: bool = True
    """Divide each row by its spread, so that ε and t are in standard deviations."""
    guard_rows: bool = True
    """Let the trust region also limit how far each row near its limit may move."""
    tolerance: float = 1e-3
    """Stop when a step is worth less than moving t by this fraction of ε."""
    feasibility: float = 1e-3
    """And Q must be within this fraction of ε of t, or below t where the constraint is slack."""
    stationarity: float = 1e-6
    """Also stop when the Lagrangian's gradient is this small against the objective's (κ₁)."""
    max_iterations: int = 300
    """The most iterations at one value of t."""
    time_limit: float | None = None
    """Seconds after which no further QP is started. Validation comes on top."""
    initial_radius: float = 1.0
    """Δ₀, in units of the variables' scale."""
    max_radius: float = 1e12
    """The largest radius."""
    accept_ratio: float = 0.05
    """A step is taken when it gains this share of the predicted decrease (η)."""
    expand_ratio: float = 0.5
    """A step on the boundary that gains this share enlarges the radius."""
    shrink: float = 0.5
    """The radius after a rejected step, as a fraction of that step (τ₁)."""
    expand: float = 2.0
    """The factor by which the radius grows (τ₂)."""
    fallback: bool = True
    """Hand a QP that the back end fails to another one. The result counts them."""
    on_qp: Callable[[Any], object] | None = None
    """Called with each `qpsolvers.Problem` before it is solved."""

    def __post_init__(self) -> None:
        require_count("max_iterations", self.max_iterations, 1)
        for name, low, high in (
            ("tolerance", 0, 1),
            ("feasibility", 0, 1),
            ("stationarity", 0, 1),
            ("initial_radius", 0, math.inf),
            ("max_radius", 0, math.inf),
            ("accept_ratio", 0, 1),
            ("expand_ratio", 0, 1),
            ("shrink", 0, 1),
            ("expand", 1, math.inf),
        ):
            value = getattr(self, name)
            if not low < value < high:
                raise ValueError(f"{name} must lie strictly between {low} and {high}, not {value}")
        if self.time_limit is not None and not self.time_limit > 0:
            raise ValueError(f"time_limit must be positive or None, not {self.time_limit}")
        for name, methods in (("hessian", ["curvature"]), ("lazy", ["initial", "missing"])):
            strategy = getattr(self, name)
            if isinstance(strategy, type) or not all(hasattr(strategy, m) for m in methods):
                raise TypeError(
                    f"{name} must be a strategy object with {' and '.join(methods)}, such as an "
                    f"instance from ccopt.strategies; got {strategy!r}"
                )
