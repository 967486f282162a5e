"""A CVXPY objective and constraints, among them `prob(...) >= p`, and their solution."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp

from .._checks import require_count
from ..driver.solve import solve
from ..result import Result
from ..status import PointKind, Status
from . import checks
from .probability import Chance, require_compared
from .randoms import Random, randoms_in
from .translation import Translation


class Problem:
    """An LP or a QP in CVXPY's notation, with joint chance constraints and any integer variables.

    Args:
        objective: `cvxpy.Minimize` or `cvxpy.Maximize`. If it has a `Random`, its expectation is
            meant.
        constraints: CVXPY constraints, and at least one `prob(...) >= p`.

    Attributes:
        status: The `ccopt.Status` of the last solve, or None.
        value: The objective's value if the last solve succeeded, else None.
    """

    def __init__(self, objective: Any, constraints: Sequence[Any]) -> None:
        if not isinstance(objective, cp.Minimize | cp.Maximize):
            kind = type(objective).__name__
            raise TypeError(f"objective must be a cvxpy.Minimize or Maximize, not {kind}")
        self._sign = 1 if isinstance(objective, cp.Minimize) else -1
        self._cost = objective.expr if self._sign > 0 else -objective.expr
        listed = isinstance(constraints, list | tuple)
        self._constraints = tuple(constraints) if listed else (constraints,)
        self._certain = [c for c in self._constraints if not isinstance(c, Chance)]
        self._parts = [self._cost]
        for index, constraint in enumerate(self._constraints):
            self._parts += _expressions(constraint, f"constraints[{index}]")
        if len(self._certain) == len(self._constraints):
            raise ValueError("there is no prob(...) >= p among the constraints; use cvxpy.Problem")
        if not self.variables():
            raise ValueError("the problem has no variables")
        for variable in self.variables():
            checks.require_real(variable)
        checks.require_expectation(self._cost)
        if not randoms_in(self._cost):  # otherwise the signs of the means decide, in `solve`
            checks.require_quadratic(self._cost)
        self.status: Status | None = None
        self.value: float | None = None

    def variables(self) -> list[Any]:
        """The variables, in the order in which a result's `x` lists their entries."""
        return list({v.id: v for part in self._parts for v in part.variables()}.values())

    def solve(self, *, x0: Any = None, seed: int = 0, **keywords: Any) -> Result:
        """Solve at the parameters' present values, and validate the answer.

        On success, each variable gets its `value`, and each constraint outside `prob` its
        `dual_value`. Otherwise they are all None, and only the result has the last point. With
        integer variables, a safe point at the time limit counts as a success here.

        Args:
            x0: A starting point: a dictionary from variables to values, or a result's `x`.
            seed: Fixes every random draw.
            **keywords: The other keywords of `ccopt.solve`.

        Returns:
            The decision and its evidence. `x` lists the entries of `variables()` row by row, then
            any that CVXPY added. `constraint_multipliers` has an array for each constraint outside
            `prob`. A positive multiplier is a gain, whether one minimises or maximises.
        """
        self.status = self.value = None
        variables = self.variables()
        for leaf in variables + [c.dual_variables[0] for c in self._certain]:
            leaf.value = None
        translation = self._translate(seed)
        x0 = None if x0 is None else translation.start(x0)
        result = solve(translation.problem, x0=x0, seed=seed, **keywords)
        multipliers = translation.multipliers(result)
        added = f"constraints[{len(self._constraints)}]"
        message = result.message.replace(added, "the constraints that CVXPY added")
        if self._sign < 0:
            message = message.replace("the objective falls", "the objective rises")
        result = replace(
            result,
            objective=self._sign * result.objective,
            message="; ".join([message, *translation.notes]),
            constraint_multipliers=multipliers,
        )
        self.status = result.status
        timed_out = result.status is Status.TIME_LIMIT and result.point_kind is PointKind.FEASIBLE
        if result.success or (timed_out and translation.problem.integrality.any()):
            self.value = result.objective
            for variable, value in zip(variables, translation.values(result.x), strict=True):
                variable.project_and_assign(value)
            for constraint, multiplier in zip(self._certain, multipliers, strict=True):
                constraint.dual_variables[0].value = multiplier.copy()
        return result

    def _translate(self, seed: int) -> Translation:
        require_count("seed", seed, 0)
        for parameter in (p for part in self._parts for p in part.parameters()):
            if not isinstance(parameter, Random) and parameter.value is None:
                raise ValueError(f"the parameter {parameter.name()} has no value")
        return Translation(self._cost, self._constraints, self.variables(), seed)


def _expressions(constraint: Any, place: str) -> list[Any]:
    """The expressions of a constraint, once it is checked."""
    if isinstance(constraint, Chance):
        return list(constraint.rows)
    require_compared(constraint, place)
    expression = checks.excess(constraint, place)
    for variable in expression.variables():
        checks.require_real(variable)
    if randoms := randoms_in(expression):
        raise ValueError(
            f"{place} has the Random {randoms[0].name()} outside prob; write prob(...) >= p"
        )
    checks.require_linear(constraint, place)
    return [expression]
