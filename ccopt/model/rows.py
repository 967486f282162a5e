"""Ready-made rows: linear in the decision, or any smooth function."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds

from .._types import Array, Indices, Matrix
from .differences import Differences
from .protocols import Factored, Screen

_BLOCK_ENTRIES = 4_000_000  # a user's function is called on this much Jacobian at a time
_DIFFERENCE_ARRAYS = 4  # differences hold several arrays of a Jacobian's size
_CACHE_ENTRIES = 30_000_000


class LinearRows:
    """Rows A(ξ) x ≤ b(ξ), which are linear in the decision.

    Args:
        coefficients: A function `xi -> (A, b)` of N scenarios at once, called on blocks of them.
            `A` is (m, n) if it is the same in every scenario. Otherwise it is (N, m, n), or sparse
            with the scenarios' matrices listed or stacked to (N·m, n). `b` is (m,) or (N, m).

    Attributes:
        linear: True, which lets the baselines take these rows.
    """

    linear = True

    def __init__(self, coefficients: Callable[[Array], tuple[Any, Any]]) -> None:
        if not callable(coefficients):
            raise TypeError("LinearRows takes a function xi -> (A, b)")
        self._coefficients = coefficients

    def values(self, x: Array, xi: Array) -> Array:
        """A x − b in every scenario: (N, m).

        Args:
            x: The decision, (n,).
            xi: Scenarios, one in each row: (N, d).
        """
        count, entries = self._shape(xi, len(x))
        blocks = (self._read(part, count) for part in _blocks(xi, entries))
        parts = [(matrix @ x).reshape(-1, count) - limit for matrix, limit in blocks]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def jacobian(self, x: Array, xi: Array, rows: Indices) -> Matrix | Factored:
        """Row `rows[k]` of A in scenario `xi[k]`; factored when A is fixed.

        Args:
            x: The decision, (n,).
            xi: A scenario for each of K pairs, (K, d).
            rows: The row's number in each pair, (K,).
        """
        count, entries = self._shape(xi, len(x))
        matrix = self._read(xi[[0, 0]], count)[0]
        if matrix.shape[0] == count:
            picks = (np.ones(len(rows)), rows, np.arange(len(rows) + 1))
            return Factored(sp.csr_array(picks, shape=(len(rows), count)), matrix)
        return _pick(lambda part: self._read(part, count)[0], xi, rows, count, entries)

    def screen(self, xi: Array) -> Screen | None:
        """The sample's coefficients, kept between evaluations, or None when they are too many.

        Args:
            xi: Scenarios, one in each row: (N, d).
        """
        count, entries = self._shape(xi, None)
        if len(xi) * entries > _CACHE_ENTRIES:
            return None
        return _LinearScreen(*self._read(xi, count))

    def _call(self, xi: Array) -> tuple[Matrix, Array]:
        pair = self._coefficients(xi)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError("the function of LinearRows must return a pair (A, b)")
        return _as_matrix(pair[0]), np.asarray(pair[1], dtype=float)

    def _shape(self, xi: Array, size: int | None) -> tuple[int, int]:
        """The number of rows, and of coefficients that each scenario adds."""
        two, three = (self._call(xi[[0] * repeats])[0] for repeats in (2, 3))
        if two.ndim not in (2, 3) or size not in (None, two.shape[-1]):
            raise ValueError(
                f"A of LinearRows has shape {two.shape} for N = 2 scenarios; "
                f"expected (m, {size}) or (N, m, {size}) for {size} variables"
            )
        if two.ndim == 3:
            return two.shape[1], two[0].size
        if two.shape == three.shape:
            return two.shape[0], two.shape[0]
        return two.shape[0] // 2, max(two.size, two.shape[0]) // 2

    def _read(self, xi: Array, count: int) -> tuple[Matrix, Array]:
        """A as (m, n) or stacked to (N·m, n), and b as (N, m)."""
        matrix, limit = self._call(xi)
        shape, size = matrix.shape, len(xi)
        if shape[:-1] not in ((count,), (size * count,), (size, count), (1, count)):
            raise ValueError(
                f"A of LinearRows has shape {shape} for N = {size} scenarios; expected "
                f"({count}, n) or (N, {count}, n)"
            )
        if count == 1 and limit.shape == (size,):
            limit = limit[:, None]
        if limit.shape not in ((), (count,), (1, count), (size, count)):
            raise ValueError(
                f"b of LinearRows has shape {limit.shape}, but A has m = {count} rows and there "
                f"are N = {size} scenarios; expected (m,) or (N, m)"
            )
        stacked = matrix.reshape(-1, shape[-1]) if matrix.ndim == 3 else matrix
        return stacked, np.broadcast_to(limit, (size, count))


class _LinearScreen:
    def __init__(self, matrix: Matrix, limit: Array) -> None:
        self._matrix, self._limit = matrix, np.asfortranarray(limit)
        self._least = self._limit.min(axis=0)
        self._fixed = matrix.shape[0] == limit.shape[1]

    def bound(self, x: Array) -> Array:
        if self._fixed:
            return self._matrix @ x - self._least
        return np.full(len(self._least), np.inf)

    def values(self, x: Array, rows: Indices) -> Array:
        left = (self._matrix @ x).reshape(-1, len(self._least))
        return left[:, rows] - self._limit[:, rows]


class SmoothRows:
    """Rows fun(x, ξ) ≤ 0 that are differentiable in x.

    Args:
        fun: `(x, xi) -> (N, m)`: every row in each of N scenarios.
        jac: `(x, xi) -> (N, m, n)`, or sparse with the scenarios' Jacobians listed or stacked to
            (N·m, n). It is called only on blocks of the weighted scenarios. By default `fun` is
            differenced on those scenarios, within the problem's bounds.
    """

    def __init__(
        self, fun: Callable[[Array, Array], Any], jac: Callable[[Array, Array], Any] | None = None
    ) -> None:
        if not callable(fun) or not (jac is None or callable(jac)):
            raise TypeError(
                "SmoothRows takes functions of (x, xi): the rows and, optionally, their Jacobian"
            )
        self._fun, self._jac = fun, jac
        self._bounds: Bounds | None = None

    def values(self, x: Array, xi: Array) -> Array:
        """Every row in every scenario: (N, m).

        Args:
            x: The decision, (n,).
            xi: Scenarios, one in each row: (N, d).
        """
        values = np.asarray(self._fun(x, xi), dtype=float)
        if values.ndim not in (1, 2) or len(values) != len(xi):
            actual = f"shape {values.shape} for N = {len(xi)} scenarios"
            raise ValueError(f"fun of SmoothRows returned {actual}; expected (N, m)")
        return values.reshape(len(xi), -1)

    def jacobian(self, x: Array, xi: Array, rows: Indices) -> Matrix:
        """The gradient of row `rows[k]` in scenario `xi[k]`: (K, n).

        Args:
            x: The decision, (n,).
            xi: A scenario for each of K pairs, (K, d).
            rows: The row's number in each pair, (K,).
        """
        jac = self._jac
        if jac is None:
            entries = _DIFFERENCE_ARRAYS * len(x)
            blocks = zip(_blocks(xi, entries), _blocks(rows, entries), strict=True)
            parts = [sp.csr_array(self._differences(x, *block).slopes) for block in blocks]
            return sp.vstack(parts, format="csr")
        count = self.values(x, xi[[0, 0]]).shape[1]

        def stacked(part: Array) -> Matrix:
            matrix = _as_matrix(jac(x, part))
            full = (len(part), count, len(x))
            if matrix.shape not in (full, (len(part) * count, len(x))):
                raise ValueError(
                    f"jac of SmoothRows returned shape {matrix.shape}; expected (N, m, n) = {full}"
                )
            return matrix.reshape(-1, len(x)) if matrix.ndim == 3 else matrix

        return _pick(stacked, xi, rows, count, max(stacked(xi[[0, 0]]).size // 2, 1))

    def hessian(self, x: Array, xi: Array, rows: Indices, weights: Array) -> Matrix:
        """Σ weights[k] ∇²c of row `rows[k]` in scenario `xi[k]`, by differences of `fun`: (n, n).

        With a `jac` it is `NotImplemented`, and the solver differences that instead.

        Args:
            x: The decision, (n,).
            xi: A scenario for each of K pairs, (K, d).
            rows: The row's number in each pair, (K,).
            weights: The weight of each pair, (K,).
        """
        if self._jac is not None:
            return NotImplemented
        return self._differences(x, xi, rows).hessian(weights)

    def _differences(self, x: Array, xi: Array, rows: Indices) -> Differences:
        distinct, place = _distinct(xi)
        return Differences(lambda at: self.values(at, distinct)[place, rows], x, self._bounds)


def _as_matrix(value: Any) -> Matrix:
    if isinstance(value, list | tuple) and len(value) and sp.issparse(value[0]):
        value = sp.vstack(value)
    if sp.issparse(value):
        flat = value.reshape((-1, value.shape[-1])) if value.ndim == 3 else value
        return sp.csr_array(flat, dtype=float)
    return np.atleast_2d(np.asarray(value, dtype=float))


def _blocks(items: Any, entries: int) -> Iterator[Any]:
    step = max(2, _BLOCK_ENTRIES // entries)
    return (items[start : start + step] for start in range(0, len(items), step))


def _distinct(xi: Array) -> tuple[Array, Indices]:
    """Scenarios without repeats, and each one's place. The solver lists repeats together."""
    flat = xi.reshape(len(xi), -1)
    fresh = np.r_[True, (flat[1:] != flat[:-1]).any(axis=1)]
    return xi[fresh], np.cumsum(fresh) - 1


def _pick(
    stacked: Callable[[Array], Matrix], xi: Array, rows: Indices, count: int, entries: int
) -> Matrix:
    """Row `rows[k]` of scenario k's matrix, from a function that stacks whole matrices."""
    parts = []
    for part, chosen in zip(_blocks(xi, entries), _blocks(rows, entries), strict=True):
        distinct, place = _distinct(part)
        parts.append(stacked(distinct)[place * count + chosen])
    return sp.vstack(parts, format="csr") if sp.issparse(parts[0]) else np.concatenate(parts)
