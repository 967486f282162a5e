"""What a user states: an objective, chance constraints, deterministic ones and bounds."""

import copy
import numbers
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._checks import as_array, finite_vector
from .._types import Array, Mask
from .nonlinear import NonlinearRows
from .objectives import Quadratic, SmoothObjective
from .protocols import Objective, Rows
from .rows import SmoothRows
from .scenarios import Source, as_scenarios

Deterministic: TypeAlias = LinearConstraint | NonlinearConstraint


class ChanceConstraint:
    """All rows must hold together with probability at least 1 − α.

    Args:
        rows: The m limits c(x, ξ) ≤ 0: `LinearRows`, `SmoothRows`, or any `Rows`.
        scenarios: An (N, d) array or data frame, a function `(rng, size) -> (size, d)`, a
            `scipy.stats` distribution or a list of independent ones, a `Gaussian` or a `Recorded`.
        alpha: The allowed probability of failure, between 0 and 1.

    Attributes:
        rows: As given.
        scenarios: What `as_scenarios` made of the argument.
        alpha: As given.
    """

    def __init__(self, rows: Rows, scenarios: Any, alpha: float = 0.05) -> None:
        _require_methods("rows", rows, ("values", "jacobian"), "LinearRows or SmoothRows")
        if not isinstance(alpha, numbers.Real) or not 0 < alpha < 1:
            raise ValueError(
                "alpha is the allowed probability of failure and must lie strictly between "
                f"0 and 1, not {alpha!r}"
            )
        if alpha > 0.5:
            effect = f"alpha = {alpha:g} lets the rows fail {alpha:.0%} of the time"
            warnings.warn(f"{effect}; alpha = {1 - alpha:g} was probably meant", stacklevel=2)
        self.rows: Rows = rows
        self.scenarios: Source = as_scenarios(scenarios)
        self.alpha: float = float(alpha)


class Problem:
    """Minimise an objective subject to chance constraints, deterministic ones and bounds.

    Args:
        objective: A `Quadratic`, a `SmoothObjective`, or any `Objective`.
        chance: One `ChanceConstraint`, or a list of them.
        constraints: A `scipy.optimize.LinearConstraint` or `NonlinearConstraint`, or a list of
            them. Linear ones hold at every iterate, and nonlinear ones at the answer. Of the
            latter, `jac` and `hess` are used if they are functions, and otherwise differenced;
            `keep_feasible` is refused.
        bounds: A `scipy.optimize.Bounds`, a (low, high) pair for each variable, or one pair for
            all. `None` in a pair means no limit.
        scale: Each variable's typical size, in its own units: (n,), positive. By default it is
            inferred from the coefficients.
        integrality: As in `scipy.optimize.milp`: 1 for an integer variable and 0 for a continuous
            one, (n,) or one number for all. Integers need a `Quadratic` objective, linear
            constraints and rows that are linear in x.

    Attributes:
        objective: As given.
        chance: The chance constraints, as a tuple.
        constraints: The deterministic constraints, as a tuple.
        bounds: A `scipy.optimize.Bounds`, or None.
        scale: The given scale, (n,), or None.
        integrality: The given integrality, as an array of booleans.
    """

    _without: "Callable[[Mapping[int, Mask]], Problem] | None" = None
    """If the objective was estimated from the chance constraints' records: the same problem, but
    estimated without these rows of each constraint's record."""

    def __init__(
        self,
        objective: Objective,
        chance: ChanceConstraint | Sequence[ChanceConstraint],
        constraints: Deterministic | Sequence[Deterministic] | None = (),
        bounds: Bounds | Sequence[Any] | Array | None = None,
        *,
        scale: ArrayLike | None = None,
        integrality: ArrayLike | None = None,
    ) -> None:
        methods = ("value", "gradient", "hessian")
        _require_methods("objective", objective, methods, "Quadratic or SmoothObjective")
        self.objective = objective
        self.chance: tuple[ChanceConstraint, ...] = _several("chance", chance, ChanceConstraint)
        if not self.chance:
            raise ValueError("chance is empty; a problem needs at least one ChanceConstraint")
        self.constraints = _several(
            "constraints", constraints or (), LinearConstraint, NonlinearConstraint
        )
        self.bounds: Bounds | None = _as_bounds(bounds)
        self.scale = None if scale is None else finite_vector("scale", scale)
        if self.scale is not None and (self.scale <= 0).any():
            raise ValueError("scale must be positive")
        self.integrality: Mask = _as_integrality(integrality)
        if self.integrality.any():
            self._require_mixed_integer_form()

    def _require_mixed_integer_form(self) -> None:
        refused = "cannot be combined with integer variables"
        if not isinstance(self.objective, Quadratic):
            kind = type(self.objective).__name__
            raise ValueError(f"the objective is a {kind}, which {refused}; give a Quadratic")
        for index, chance in enumerate(self.chance):
            if not getattr(chance.rows, "linear", False):
                raise ValueError(
                    f"chance[{index}] has {type(chance.rows).__name__}, which {refused}; give "
                    "LinearRows, whose coefficients may be any function of the scenario"
                )
        for rows in self._nonlinear:
            raise ValueError(f"{rows.name} is a NonlinearConstraint, which {refused}")

    @property
    def _nonlinear(self) -> list[NonlinearRows]:
        pairs = enumerate(self.constraints)
        nonlinear = ((k, c) for k, c in pairs if isinstance(c, NonlinearConstraint))
        return [NonlinearRows(c, k, self.bounds) for k, c in nonlinear]

    def _within(self, lb: Array, ub: Array, whole: Mask) -> "Problem":
        """A problem with integers, with other bounds and perhaps fewer integers."""
        if not self.integrality.any():
            return self
        problem = copy.copy(self)
        problem.bounds, problem.integrality = Bounds(lb, ub), whole
        return problem

    def _confine_differences(self) -> "Problem":
        """A copy whose functions keep their finite differences within the bounds."""

        def confined(part: Any) -> Any:
            if isinstance(part, SmoothObjective | SmoothRows):
                part = copy.copy(part)
                part._bounds = self.bounds
            return part

        problem = copy.copy(self)
        problem.objective = confined(self.objective)
        problem.chance = tuple(copy.copy(chance) for chance in self.chance)
        for chance in problem.chance:
            chance.rows = confined(chance.rows)
        return problem


def _as_bounds(given: Any) -> Bounds | None:
    if given is None or isinstance(given, Bounds):
        return given
    forms = "a scipy.optimize.Bounds, a (low, high) pair for each variable, or one pair for all"
    if not isinstance(given, list | tuple) and not hasattr(given, "__array__"):
        raise TypeError(f"bounds must be {forms}, not {type(given).__name__}")
    if isinstance(given, tuple) and len(given) == 2 and all(getattr(v, "ndim", 0) for v in given):
        # With two variables this would pass for two pairs, and be misread in silence.
        raise ValueError(
            "bounds is a tuple of two arrays; write Bounds(lower, upper), or list pairs"
        )
    pairs = np.array(given, dtype=object)
    if pairs.ndim not in (1, 2) or pairs.shape[-1] != 2 or not pairs.size:
        raise ValueError(f"bounds has shape {pairs.shape}; expected {forms}")
    if any(np.ndim(limit) for limit in pairs.flat):
        raise ValueError(f"bounds has entries of different lengths; expected {forms}")
    absent = np.reshape([limit is None for limit in pairs.flat], pairs.shape)
    return Bounds(*as_array("bounds", np.where(absent, [-np.inf, np.inf], pairs)).T)


def _as_integrality(given: ArrayLike | None) -> Mask:
    codes = as_array("integrality", 0 if given is None else given)
    if codes.ndim > 1:
        raise ValueError(f"integrality has shape {codes.shape}; expected (n,)")
    for index in np.flatnonzero(~np.isin(codes, (0, 1))):
        code, name = codes.flat[index], f"integrality[{index}]" if codes.ndim else "integrality"
        advice = "it must be 1 for an integer variable, or 0 for a continuous one"
        if code in (2, 3):
            kind = "semi-continuous" if code == 2 else "semi-integer"
            advice = f"{kind} variables are not supported; add a binary y with lb·y ≤ x ≤ ub·y"
        raise ValueError(f"{name} is {code:g}: {advice}")
    return codes == 1


def _several(name: str, given: Any, *kinds: type) -> tuple[Any, ...]:
    items = tuple(given) if isinstance(given, list | tuple) else (given,)
    for index, item in enumerate(items):
        if not isinstance(item, kinds):
            wanted = " or ".join(kind.__name__ for kind in kinds)
            raise TypeError(f"{name}[{index}] must be a {wanted}, not {type(item).__name__}")
    return items


def _require_methods(name: str, value: Any, methods: tuple[str, ...], ready_made: str) -> None:
    if not all(callable(getattr(value, method, None)) for method in methods):
        raise TypeError(
            f"{name} must be a {ready_made}, or have the methods {', '.join(methods)}; "
            f"got {type(value).__name__}"
        )
