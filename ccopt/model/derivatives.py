"""A check of a user's gradient and Jacobians against central differences."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite_vector
from .._types import Array
from .adapter import AdaptedRows, multiply_factors
from .nonlinear import NO_SCENARIO, NonlinearRows
from .problem import Problem
from .recorded import Recorded
from .scenarios import PROBE, PROBE_SCENARIOS, stream

_SCENARIOS = 3


@dataclass(frozen=True)
class DerivativeCheck:
    """The worst disagreement found. It is true when the derivatives agree.

    Attributes:
        ok: Whether the error is within the tolerance.
        error: The largest difference, relative to the largest term of its row.
        message: Where that is, with both values.
    """

    ok: bool
    error: float
    message: str

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return self.message


def check_derivatives(
    problem: Problem, x: ArrayLike, *, seed: int = 0, tolerance: float = 1e-5
) -> DerivativeCheck:
    """Compare the objective's gradient and every constraint's Jacobian with central differences.

    Args:
        problem: The problem whose derivatives are checked.
        x: Where to check them, (n,). Zeros in it can hide a mistake.
        seed: Fixes every random draw.
        tolerance: The largest relative error that counts as agreement.

    Returns:
        An object that is true if they agree, and prints the worst disagreement if not.
    """
    x = finite_vector("x", x)
    size = np.where(x != 0, np.abs(x), np.abs(x).max() or 1.0)
    objective = problem.objective
    given = np.asarray(objective.gradient(x))[None, :]
    error, _, detail = _compare(lambda at: np.array([objective.value(at)]), given, x, size)
    findings = [(error, f"the objective's gradient {detail}")]
    for index, chance in enumerate(problem.chance):
        source, rows = chance.scenarios, AdaptedRows(chance.rows)
        rng, count = stream(seed, PROBE), PROBE_SCENARIOS
        xi = source.data[:count] if isinstance(source, Recorded) else source(rng, count)
        defined = rows.defined(x, xi)[0]
        xi = (defined if len(defined) else xi)[:_SCENARIOS]
        count = rows.values(x, xi).shape[1]
        which = np.tile(np.arange(count), len(xi))
        given = multiply_factors(*rows.jacobian(x, np.repeat(xi, count, axis=0), which)).toarray()
        error, pair, detail = _compare(
            lambda at, r=rows, s=xi: r.values(at, s).ravel(), given, x, size
        )
        findings.append((error, f"the Jacobian of chance[{index}], row {which[pair]}, {detail}"))
    for given_rows in problem._nonlinear:
        if given_rows.limited:
            findings.append(_check_nonlinear(given_rows, x, size))
    error, message = max(findings)
    ok = error <= tolerance
    return DerivativeCheck(ok, error, f"the derivatives agree to {error:.0e}" if ok else message)


def _check_nonlinear(rows: NonlinearRows, x: Array, size: Array) -> tuple[float, str]:
    def values(at: Array) -> Array:
        return rows.values(at, NO_SCENARIO)[0]

    given = rows.jacobian(x, NO_SCENARIO, np.arange(len(values(x)))).toarray()
    entry, sign = rows.entries(x)
    error, row, detail = _compare(lambda at: sign * values(at), sign[:, None] * given, x, size)
    return error, f"the Jacobian of {rows.name}, row {entry[row]}, {detail}"


def _compare(
    function: Callable[..., Array], given: Array, x: Array, size: Array
) -> tuple[float, int, str]:
    """The largest relative error, its row, and the two values there."""
    steps = np.diag(1e-5 * size)
    ahead, behind = (np.array([function(x + sign * step) for step in steps]).T for sign in (1, -1))
    here, differenced = function(x), (ahead - behind) / (2e-5 * size)
    curvature = np.abs(ahead + behind - 2 * here[:, None]) / 1e-7
    slopes = np.fmax(np.abs(given), np.abs(differenced)) * size
    terms = np.nan_to_num(np.fmax(slopes, curvature), posinf=0)
    unit = terms.max(axis=1) + 1e-5 * np.abs(here) + 1e-300  # rounding hides smaller slopes
    errors = np.nan_to_num(np.abs(given - differenced) * size / unit[:, None], nan=np.inf)
    row, column = np.unravel_index(errors.argmax(), errors.shape)
    stated, measured = given[row, column], differenced[row, column]
    detail = f"is {stated:.6g} for variable {column}, where differences give {measured:.6g}"
    return float(errors[row, column]), int(row), detail
