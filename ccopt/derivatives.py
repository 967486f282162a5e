"""A check of a user's gradient and Jacobians against central differences."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._checks import finite_vector
from ._types import Array
from .problem import Problem
from .recorded import Recorded
from .scenarios import PROBE, stream
from .sl1qp.sampled import factors

_SCENARIOS = 3


@dataclass(frozen=True)
class DerivativeCheck:
    """The worst disagreement found. It is true when the derivatives agree."""

    ok: bool
    error: float
    """Relative to the largest term of its row."""
    message: str

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return self.message


def check_derivatives(
    problem: Problem, x: ArrayLike, *, seed: int = 0, tolerance: float = 1e-5
) -> DerivativeCheck:
    """Compare the derivatives at x with differences. Zeros in x can hide a slip."""
    x = finite_vector("x", x)
    size = np.where(x != 0, np.abs(x), np.abs(x).max() or 1.0)
    objective = problem.objective
    given = np.asarray(objective.gradient(x))[None, :]
    error, _, detail = _compare(lambda at: np.array([objective.value(at)]), given, x, size)
    findings = [(error, f"the objective's gradient {detail}")]
    for index, chance in enumerate(problem.chance):
        source, rows = chance.scenarios, chance.rows
        if isinstance(source, Recorded):
            xi = source.data[:_SCENARIOS]
        else:
            xi = source(stream(seed, PROBE), _SCENARIOS)
        count = rows.values(x, xi).shape[1]
        which = np.tile(np.arange(count), len(xi))
        left, right = factors(rows, x, np.repeat(xi, count, axis=0), which)
        given = left.toarray() if right is None else left.toarray() @ right
        error, pair, detail = _compare(
            lambda at, r=rows, s=xi: r.values(at, s).ravel(), given, x, size
        )
        findings.append((error, f"the Jacobian of chance[{index}], row {which[pair]}, {detail}"))
    error, message = max(findings)
    ok = error <= tolerance
    return DerivativeCheck(ok, error, f"the derivatives agree to {error:.0e}" if ok else message)


def _compare(
    function: Callable[..., Array], given: Array, x: Array, size: Array
) -> tuple[float, int, str]:
    """The largest relative error, its row, and the two values there."""
    steps = np.diag(1e-5 * size)
    ahead, behind = (np.array([function(x + sign * step) for step in steps]).T for sign in (1, -1))
    here, found = function(x), (ahead - behind) / (2e-5 * size)
    bends = np.abs(ahead + behind - 2 * here[:, None]) / 1e-7
    terms = np.nan_to_num(np.fmax(np.fmax(np.abs(given), np.abs(found)) * size, bends), posinf=0)
    unit = terms.max(axis=1) + 1e-5 * np.abs(here) + 1e-300  # rounding hides smaller slopes
    errors = np.nan_to_num(np.abs(given - found) * size / unit[:, None], nan=np.inf)
    row, column = np.unravel_index(errors.argmax(), errors.shape)
    detail = (
        f"is {given[row, column]:.6g} for variable {column}, where differences give "
        f"{found[row, column]:.6g}"
    )
    return float(errors[row, column]), int(row), detail
