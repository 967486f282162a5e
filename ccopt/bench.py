"""A fair bench for QP back ends: one problem on each, and its QPs saved for solver authors."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .driver.solve import solve
from .model.problem import Problem
from .qp import QPSolver, installed_backends
from .result import Result
from .sl1qp.options import Options

_HEADER = (
    "back end  status                     objective  iterations   QPs  failed  QP seconds"
    "  primal    dual     gap"
)


@dataclass(frozen=True, eq=False, repr=False)
class BackendComparison:
    """The same problem solved by several back ends. It prints as a table.

    Attributes:
        results: Each back end's result, by name.
    """

    results: dict[str, Result]

    def __repr__(self) -> str:
        return "\n".join([_HEADER, *map(_row, self.results.values())])


def _row(result: Result) -> str:
    qp = result.qp
    return (
        f"{qp.backend:<10}{result.status:<20}{result.objective:16.8g}{len(result.history):12d}"
        f"{qp.solves:6d}{qp.failures:8d}{qp.seconds:12.3f}"
        f"{qp.primal_residual:8.0e}{qp.dual_residual:8.0e}{qp.duality_gap:8.0e}"
    )


def compare_backends(
    problem: Problem,
    backends: Sequence[str] | None = None,
    *,
    time_limit: float = 60.0,
    options: Options | None = None,
    **arguments: Any,
) -> BackendComparison:
    """Solve a problem with each back end, on the same scenarios and with fall-backs off.

    Args:
        problem: What to solve.
        backends: Their names. By default all that are installed.
        time_limit: Seconds for each back end.
        options: Settings of the algorithm.
        **arguments: Further arguments of `solve`.
    """
    names = [QPSolver(name).statistics.backend for name in backends or installed_backends()]
    options = replace(options or Options(), fallback=False, time_limit=time_limit)
    results = {name: solve(problem, backend=name, options=options, **arguments) for name in names}
    return BackendComparison(results)


class QPWriter:
    """For `Options(on_qp=...)`: saves each QP in a folder, as qp-0001.npz and so on.

    `qpsolvers.Problem.load` reads them. Files that are already there are kept.

    Args:
        folder: Where to save them. It is created if need be.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder, self._count = Path(folder), 0
        self._folder.mkdir(parents=True, exist_ok=True)

    def __call__(self, problem: Any) -> None:
        """Save one QP under the next free number.

        Args:
            problem: A `qpsolvers.Problem`.
        """
        self._count += 1
        while (path := self._folder / f"qp-{self._count:04d}.npz").exists():
            self._count += 1
        with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
            # `Problem.save` has this layout, but would drop a sparse G or A without a word.
            names = ("P", "q", "G", "h", "A", "b", "lb", "ub")
            parts = dict(zip(names, problem.unpack_as_dense(), strict=True))
            np.savez_compressed(os.path.join(scratch, path.name), **parts)
            os.replace(os.path.join(scratch, path.name), path)
