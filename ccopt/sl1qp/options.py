"""Settings of the Sℓ1QP algorithm."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import wraps
from typing import Any, TypeVar

from .._checks import require_count
from ..strategies import CovarianceHessian, Hessian, LazyRows, WorstRows

_Class = TypeVar("_Class", bound=type)


def _remembers_keywords(cls: _Class) -> _Class:
    """Have each instance of a dataclass keep the names of the keywords that it was made with."""
    init = vars(cls)["__init__"]

    @wraps(init)
    def remember(self: Any, **keywords: Any) -> None:
        init(self, **keywords)
        vars(self)["_keywords"] = frozenset(keywords)

    cls.__init__ = remember  # type: ignore[misc]
    return cls


@_remembers_keywords
@dataclass(frozen=True, kw_only=True)
class Options:
    """Settings of the algorithm. The defaults suit any problem in any units.

    Attributes:
        hessian: The model of the quantile's curvature, in a fit to a sample.
        lazy: The rule for which scenario rows enter the QP, in a fit to a sample.
        scale_rows: Divide each row by its spread, so that ε and t are in standard deviations.
        guard_rows: Use the row trust region, which also limits how far each row near its limit may
            move in one step.
        allocate: Share the risk among rows that are affine in Gaussian scenarios by their exact
            probabilities, in place of a fit to the sample. True does so wherever that is possible,
            and False never. By default it is done for 20 rows or more, unless the `samples` or
            `epsilon` of `solve` asks for a sample. It needs a single chance constraint, with α from
            0.0025 to 0.25, `scale_rows`, and a t that is tuned. `Result.fit` says what was done.
        tolerance: Stop when a step is worth less than moving t by this fraction of ε.
        feasibility: To stop, Q may exceed t by at most this fraction of ε.
        stationarity: Also stop when the Lagrangian's gradient is this small against the objective's
            (κ₁).
        max_iterations: The most iterations at one value of t.
        time_limit: Seconds after which the search stops. Validation then has half as long, or one
            second.
        restarts: Other starting points to try before the problem is said to appear infeasible.
        trust_start: Take it that x0 is near the answer. It is then not moved off a symmetry, and
            the search does not begin again after running far from it.
        initial_radius: The first trust radius Δ₀, in units of the variables' scale.
        max_radius: The largest trust radius, in the same units.
        accept_ratio: A step is taken when it gains this share of the predicted decrease (η).
        expand_ratio: A step on the boundary that gains this share enlarges the radius.
        shrink: The radius after a rejected step, as a fraction of that step (τ₁).
        expand: The factor by which the radius grows (τ₂).
        fallback: Hand a QP that the back end fails to another one. The result counts them.
        on_qp: Called with each `qpsolvers.Problem` before it is solved.
        milp: Solves the mixed-integer programs in place of HiGHS: a function with the arguments
            and the result of `scipy.optimize.milp`.
    """

    hessian: Hessian = field(default_factory=CovarianceHessian)
    lazy: LazyRows = field(default_factory=WorstRows)
    scale_rows: bool = True
    guard_rows: bool = True
    allocate: bool | None = None
    tolerance: float = 1e-3
    feasibility: float = 1e-3
    stationarity: float = 1e-6
    max_iterations: int = 300
    time_limit: float | None = None
    restarts: int = 4
    trust_start: bool = False
    initial_radius: float = 1.0
    max_radius: float = 1e12
    accept_ratio: float = 0.05
    expand_ratio: float = 0.5
    shrink: float = 0.5
    expand: float = 2.0
    fallback: bool = True
    on_qp: Callable[[Any], object] | None = None
    milp: Callable[..., Any] | None = None

    @property
    def given(self) -> dict[str, Any]:
        """The settings that were stated, by name. A method may choose the others for itself.

        `dataclasses.replace` states them all, so after it only those off their defaults count.
        """
        usual, stated = Options(), vars(self).get("_keywords", ())
        values = {each.name: getattr(self, each.name) for each in fields(usual)}
        stated = () if len(stated) == len(values) else stated
        return {k: v for k, v in values.items() if k in stated or v != getattr(usual, k)}

    def __post_init__(self) -> None:
        require_count("max_iterations", self.max_iterations, 1)
        require_count("restarts", self.restarts, 0)
        tolerances = "tolerance", "feasibility", "stationarity"
        lowest = {"initial_radius": 0, "max_radius": 0, "expand": 1}
        for name in (*tolerances, "accept_ratio", "expand_ratio", "shrink", *lowest):
            low, high = (lowest[name], math.inf) if name in lowest else (0, 1)
            value = getattr(self, name)
            if not low < value < high:
                raise ValueError(f"{name} must lie strictly between {low} and {high}, not {value}")
        if self.time_limit is not None and not self.time_limit > 0:
            raise ValueError(f"time_limit must be positive or None, not {self.time_limit}")
        if not (self.milp is None or callable(self.milp)):
            raise TypeError(f"milp must be a function like scipy.optimize.milp, not {self.milp!r}")
        for name, methods in (("hessian", ["curvature"]), ("lazy", ["initial", "missing"])):
            strategy = getattr(self, name)
            if isinstance(strategy, type) or not all(hasattr(strategy, m) for m in methods):
                raise TypeError(
                    f"{name} must be a strategy object with {' and '.join(methods)}, such as an "
                    f"instance from ccopt.strategies; got {strategy!r}"
                )
