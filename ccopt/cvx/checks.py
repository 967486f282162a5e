"""Refuses, by name, whatever is not an LP or a QP with random values that enter affinely."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
from cvxpy import constraints as kinds

from .kinks import KINKED
from .randoms import randoms_in

EQUALITIES = (kinds.Equality, kinds.Zero)
_INEQUALITIES = (kinds.Inequality, kinds.NonPos, kinds.NonNeg)
_REFUSED = {
    **dict.fromkeys(("complex", "imag", "hermitian"), "is complex"),
    **dict.fromkeys(("PSD", "NSD"), "lies in a semidefinite cone"),
}
_POWER = type(cp.square(0))  # its name depends on the version
_LONGEST_QUOTE = 80  # characters; an expression prints its matrices in full


def quote(expression: Any) -> str:
    """An expression as one short line."""
    text = " ".join(str(expression).split())
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…"


def excess(constraint: Any, place: str) -> Any:
    """The expression that a constraint holds at or below zero, or for an equality at zero."""
    kind = type(constraint).__name__
    if not isinstance(constraint, kinds.constraint.Constraint):
        raise TypeError(f"{place} must be a CVXPY constraint, not {kind}")
    if not isinstance(constraint, EQUALITIES + _INEQUALITIES):
        raise ValueError(f"{place} is of the kind {kind}; cones and sets are not supported")
    return -constraint.expr if isinstance(constraint, kinds.NonNeg) else constraint.expr


def require_linear(constraint: Any, place: str) -> None:
    """Raise unless an LP can state the constraint, once its random values are known."""
    expression = excess(constraint, place)
    advice = (
        "In prob, only abs, max, min, norm1 and norm_inf may bend them, where that is convex. "
        "Give any other function of random values a Random of its own"
    )
    _Randomness(place, lambda node: isinstance(node, KINKED), advice).check(expression, 1)
    if not constraint.is_dcp():
        raise ValueError(f"{place} is not convex by CVXPY's rules (DCP): {quote(constraint)}")
    _require(expression, place, "piecewise linear", lambda part: part.is_pwl())


def require_quadratic(cost: Any) -> None:
    """Raise unless a QP can minimise the cost."""
    if not cost.is_convex():
        wanted = "convex to minimise or concave to maximise"
        raise ValueError(f"the objective is not {wanted}, by CVXPY's rules (DCP)")
    _require(cost, "the objective", "quadratic or piecewise linear", lambda part: part.is_qpwa())


def _require(expression: Any, place: str, wanted: str, test: Callable[[Any], bool]) -> None:
    if any(leaf.is_complex() for leaf in expression.constants() + expression.parameters()):
        raise ValueError(f"{place} has complex numbers, which are not supported")
    for atom in {cp.real, cp.imag} & set(expression.atoms()):
        raise ValueError(f"{place} has {atom.__name__}, but all values are real; leave it out")
    if expression.is_constant() or test(expression):
        return
    for part in expression.args:
        if isinstance(part, cp.Expression):
            _require(part, place, wanted, test)
    raise ValueError(
        f"{place} must be {wanted}, but it has {type(expression).__name__}: "
        f"{quote(expression)}; cones are not supported"
    )


def require_expectation(cost: Any) -> None:
    """Raise unless the cost's expectation follows from means and covariances."""
    advice = "The objective may only square them, with square, sum_squares or quad_form"
    _Randomness("the objective", is_square, advice).check(cost, 1)


def is_square(node: Any) -> bool:
    """Whether the node is a quadratic form, with fixed weights, in something affine."""
    if isinstance(node, _POWER):
        square = not randoms_in(node.p) and node.p.value == 2
    else:
        square = isinstance(node, cp.QuadForm | cp.quad_over_lin) and node.args[1].is_constant()
    return bool(square and node.args[0].is_affine() and not randoms_in(*node.args[1:]))


class _Randomness:
    """Finds the innermost operation that is neither affine in the random values nor `allowed`."""

    def __init__(self, place: str, allowed: Callable[[Any], bool], advice: str) -> None:
        self._place, self._allowed, self._advice = place, allowed, advice
        self._bent: dict[tuple[int, int], bool] = {}

    def check(self, node: Any, side: int) -> bool:
        """Whether the node bends. It may be convex if `side` is 1, and concave if it is −1."""
        if (id(node), side) not in self._bent:
            plain = not node.args or not randoms_in(node)
            self._bent[id(node), side] = not plain and self._operation(node, side)
        return self._bent[id(node), side]

    def _operation(self, node: Any, side: int) -> bool:
        inner = 0 if is_square(node) else side
        slopes = (1 if node.is_incr(k) else -int(node.is_decr(k)) for k in range(len(node.args)))
        bent = [self.check(arg, inner * k) for arg, k in zip(node.args, slopes, strict=True)]
        if self._allowed(node) and side == (1 if node.is_atom_convex() else -1):
            return True
        # CVXPY can tell, if the random arguments are made the only variables. A bend must not be
        # multiplied by a decision either, so beside one the decisions count too.
        varying = [randoms_in(arg) or (any(bent) and arg.variables()) for arg in node.args]
        try:
            pairs = zip(node.args, varying, strict=True)
            leaves = [(cp.Variable if varies else cp.Parameter)(a.shape) for a, varies in pairs]
            affine = node.copy(leaves).is_affine()
        except (ValueError, TypeError, AttributeError):
            affine = False
        if not affine:
            raise ValueError(
                f"{self._place} is not affine in its Random values, at {type(node).__name__}: "
                f"{quote(node)}. {self._advice}"
            )
        return any(bent)


def require_real(variable: Any) -> None:
    """Raise unless the variable is real, and has no random bounds."""
    for attribute, words in _REFUSED.items():
        value = variable.attributes.get(attribute)
        if value is not None and value is not False:
            raise ValueError(f"the variable {variable.name()} {words}, which is not supported")
    bounds = variable.attributes.get("bounds") or ()
    if randoms_in(*(bound for bound in bounds if isinstance(bound, cp.Expression))):
        raise ValueError(f"the variable {variable.name()} has a Random bound; state it in prob")
