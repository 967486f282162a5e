"""What the solver asks of a problem's rows and objective."""

from dataclasses import dataclass
from typing import Protocol

from .._types import Array, Indices, Matrix


@dataclass(frozen=True, eq=False)
class Factored:
    """A Jacobian given as `left @ right`, with `left` sparse.

    Each row of `right` becomes a variable of the QP, so a scenario row costs only the nonzeros
    of `left`. `right` may depend on x, but not on which scenarios and rows were asked for.

    Attributes:
        left: Sparse, (K, r), with a row for each pair of scenario and row.
        right: Dense or sparse, (r, n).
    """

    left: Matrix
    right: Matrix


class Rows(Protocol):
    """The m limits c(x, ξ) ≤ 0 of one chance constraint.

    Two methods are required. These members are optional, and each makes a solve faster:

    - `linear`: true when c is linear in x.
    - `hessian(x, xi, rows, weights)`: Σ weights[k] ∇²c over the pairs of `jacobian`, (n, n), or
      None to leave the rows' curvature out. Otherwise the solver differences the Jacobian.
    - `screen(xi)`: a `Screen` for that sample.
    - `spread(x, xi)`: each row's standard deviation, (m,), which the solver otherwise estimates.
    - `affine(x)`: `(offset, matrix)` with c(x, ξ) = offset + matrix @ ξ. Gaussian scenarios are
      then validated by importance sampling.
    - `hinged(x)`: the same for rows that bend once: `(offset, matrix, bend, cut)`, which adds
      bend · max(cut @ ξ, 0). `bend` is (m,), and `cut` is (m, d).
    - `equations()`: for a `Factored` Jacobian whose right factor is fixed and dense, sparse
      `(system, entry, meter)` with right = meter @ system⁻¹ @ entry. The QP then holds these.
    """

    def values(self, x: Array, xi: Array) -> Array:
        """Every row in every scenario: (N, m) for `xi` of (N, d).

        Args:
            x: The decision, (n,).
            xi: Scenarios, one in each row: (N, d).
        """

    def jacobian(self, x: Array, xi: Array, rows: Indices) -> Matrix | Factored:
        """The gradient of row `rows[k]` in scenario `xi[k]`, for each k: (K, n).

        Args:
            x: The decision, (n,).
            xi: A scenario for each of K pairs, (K, d).
            rows: The row's number in each pair, (K,).
        """


class Screen(Protocol):
    """Rows tied to one sample, so that those far from their limit need not be evaluated."""

    def bound(self, x: Array) -> Array:
        """For each row, a cheap upper bound on its value in every scenario: (m,).

        Args:
            x: The decision, (n,).
        """

    def values(self, x: Array, rows: Indices) -> Array:
        """The chosen rows in every scenario: (N, len(rows)).

        Args:
            x: The decision, (n,).
            rows: The numbers of the rows to evaluate.
        """


class Objective(Protocol):
    """A smooth function to minimise."""

    def value(self, x: Array) -> float:
        """The objective's value f(x).

        Args:
            x: The decision, (n,).
        """

    def gradient(self, x: Array) -> Array:
        """The gradient ∇f(x), (n,).

        Args:
            x: The decision, (n,).
        """

    def hessian(self, x: Array) -> Matrix | None:
        """∇²f(x) or a model of it, positive semidefinite: (n, n), or None for zero.

        Args:
            x: The decision, (n,).
        """
