"""What a user states: an objective, chance constraints, linear constraints and bounds."""

import numbers
import warnings
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint

from ._checks import finite_vector
from .protocols import Objective, Rows
from .scenarios import Source, as_scenarios


class ChanceConstraint:
    """All `rows` must hold together with probability at least 1 − `alpha`.

    `scenarios` is an (N, d) array or data frame, a function `(rng, size) -> (size, d)`, a frozen
    `scipy.stats` distribution or a list of independent ones, a `Gaussian` or a `Recorded`.
    """

    def __init__(self, rows: Rows, scenarios: Any, alpha: float = 0.05) -> None:
        _require_methods("rows", rows, ("values", "jacobian"), "LinearRows or SmoothRows")
        if not isinstance(alpha, numbers.Real) or not 0 < alpha < 1:
            raise ValueError(
                "alpha is the allowed probability of failure and must lie strictly between "
                f"0 and 1, not {alpha!r}"
            )
        if alpha > 0.5:
            warnings.warn(
                f"alpha = {alpha:g} lets the rows fail {alpha:.0%} of the time; "
                f"alpha = {1 - alpha:g} was probably meant",
                stacklevel=2,
            )
        self.rows: Rows = rows
        self.scenarios: Source = as_scenarios(scenarios)
        self.alpha: float = float(alpha)


class Problem:
    """Minimise `objective` subject to `chance`, linear `constraints` and `bounds`.

    `scale` is each variable's typical size; by default it is inferred from the coefficients.
    """

    def __init__(
        self,
        objective: Objective,
        chance: ChanceConstraint | Sequence[ChanceConstraint],
        constraints: LinearConstraint | Sequence[LinearConstraint] | None = (),
        bounds: Bounds | None = None,
        *,
        scale: ArrayLike | None = None,
    ) -> None:
        methods = ("value", "gradient", "hessian")
        _require_methods("objective", objective, methods, "Quadratic or SmoothObjective")
        if bounds is not None and not isinstance(bounds, Bounds):
            raise TypeError(f"bounds must be a scipy.optimize.Bounds, not {type(bounds).__name__}")
        self.objective = objective
        self.chance: tuple[ChanceConstraint, ...] = _several("chance", chance, ChanceConstraint)
        if not self.chance:
            raise ValueError("chance is empty; a problem needs at least one ChanceConstraint")
        self.constraints: tuple[LinearConstraint, ...] = _several(
            "constraints", constraints or (), LinearConstraint
        )
        self.bounds = bounds
        self.scale = None if scale is None else finite_vector("scale", scale)
        if self.scale is not None and (self.scale <= 0).any():
            raise ValueError("scale must be positive")


def _several(name: str, given: Any, kind: type) -> tuple[Any, ...]:
    items = tuple(given) if isinstance(given, list | tuple) else (given,)
    for index, item in enumerate(items):
        if not isinstance(item, kind):
            raise TypeError(f"{name}[{index}] must be a {kind.__name__}, not {type(item).__name__}")
    return items


def _require_methods(name: str, value: Any, methods: tuple[str, ...], ready_made: str) -> None:
    if not all(callable(getattr(value, method, None)) for method in methods):
        raise TypeError(
            f"{name} must be a {ready_made}, or have the methods {', '.join(methods)}; "
            f"got {type(value).__name__}"
        )
