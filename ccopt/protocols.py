"""What the solver asks of a problem's rows and objective."""

from dataclasses import dataclass
from typing import Protocol

from ._types import Array, Indices, Matrix


@dataclass(frozen=True, eq=False)
class Factored:
    """A Jacobian given as `left @ right`, with `left` sparse.

    Each row of `right` becomes a variable of the QP, so a scenario row costs only the nonzeros
    of `left`. `right` may depend on x, but not on which scenarios and rows were asked for.
    """

    left: Matrix
    right: Matrix


class Rows(Protocol):
    """The m limits c(x, ξ) ≤ 0 of one chance constraint.

    Two methods are required. These members are optional, and each makes a solve faster:

    - `linear`: true when c is linear in x.
    - `screen(xi)`: a `Screen` for that sample.
    - `spread(x, xi)`: each row's standard deviation, (m,), which the solver otherwise estimates.
    - `affine(x)`: `(offset, matrix)` with c(x, ξ) = offset + matrix @ ξ. Gaussian scenarios are
      then validated by importance sampling.
    """

    def values(self, x: Array, xi: Array) -> Array:
        """Every row in every scenario: (N, m) for `xi` of (N, d)."""

    def jacobian(self, x: Array, xi: Array, rows: Indices) -> Matrix | Factored:
        """The gradient of row `rows[k]` in scenario `xi[k]`, for each k: (K, n)."""


class Screen(Protocol):
    """Rows tied to one sample, so that those far from their limit need not be evaluated."""

    def bound(self, x: Array) -> Array:
        """For each row, a cheap upper bound on its value in every scenario: (m,)."""

    def values(self, x: Array, rows: Indices) -> Array:
        """The chosen rows in every scenario: (N, len(rows))."""


class Objective(Protocol):
    """A smooth function to minimise."""

    def value(self, x: Array) -> float:
        """f(x)."""

    def gradient(self, x: Array) -> Array:
        """∇f(x): (n,)."""

    def hessian(self, x: Array) -> Matrix | None:
        """∇²f(x) or a model of it, positive semidefinite: (n, n), or None for zero."""
