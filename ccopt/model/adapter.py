"""A user's rows in the one form that the rest of the package relies on."""

import numpy as np
import scipy.sparse as sp

from .._types import Array, Indices, Matrix
from .protocols import Factored, Rows


class AdaptedRows:
    """Rows with every optional member of `Rows` present. An absent method returns None."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.linear = bool(getattr(rows, "linear", False))
        self.screen, self.spread, self.affine, self.hinged = (
            getattr(rows, name, _absent) for name in ("screen", "spread", "affine", "hinged")
        )
        self.equations = getattr(rows, "equations", _absent)

    def values(self, x: Array, xi: Array) -> Array:
        """Every row in every scenario: (N, m). NaN and +∞ are failures, so they do not warn."""
        with np.errstate(all="ignore"):
            return np.asarray(self._rows.values(x, xi))

    def defined(self, x: Array, xi: Array) -> tuple[Array, Array]:
        """The scenarios in which no row is NaN or +∞, and the rows there, with zero for −∞."""
        values = self.values(x, xi)
        if np.isfinite(values).all():
            return xi, values
        kept = (values < np.inf).all(axis=1)
        return xi[kept], np.nan_to_num(values[kept], neginf=0.0)

    def jacobian(self, x: Array, xi: Array, which: Indices) -> tuple[Matrix, Matrix | None]:
        """The gradient of row `which[k]` in scenario `xi[k]`: a CSR copy, and any right factor."""
        with np.errstate(all="ignore"):
            given = self._rows.jacobian(x, xi, which)
        left, right = (given.left, given.right) if isinstance(given, Factored) else (given, None)
        expected = (len(which), len(x) if right is None else right.shape[0])
        if np.shape(left) != expected or (right is not None and right.shape[1] != len(x)):
            raise ValueError(
                f"the rows' jacobian has shape {np.shape(left)} for {len(which)} pairs of scenario "
                f"and row and {len(x)} variables; expected {expected}"
            )
        left = sp.csr_array(left, dtype=float, copy=True)
        if not np.isfinite(left.data).all():
            pair = np.searchsorted(left.indptr, np.argmin(np.isfinite(left.data)), "right") - 1
            raise ValueError(f"the Jacobian of row {which[pair]} is NaN or infinite at x = {x}")
        return left, right

    def hessian(self, x: Array, xi: Array, which: Indices, weights: Array) -> Matrix | None:
        """Σ weights[k] ∇²c over the same pairs. None for zero; `NotImplemented` if not stated."""
        if not hasattr(self._rows, "hessian"):
            return NotImplemented
        with np.errstate(all="ignore"):
            given = self._rows.hessian(x, xi, which, weights)
        if given is not None and given is not NotImplemented and np.shape(given) != (len(x),) * 2:
            raise ValueError(
                f"the rows' hessian has shape {np.shape(given)} for {len(x)} variables"
            )
        return given


def multiply_factors(left: Matrix, right: Matrix | None) -> Matrix:
    """A Jacobian's factors as one sparse matrix."""
    return left if right is None else left @ sp.csr_array(right)


def _absent(*_: object) -> None:
    return None
