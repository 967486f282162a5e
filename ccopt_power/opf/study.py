"""Everything that a method needs to know, and what it hands back."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import ccopt

from .._types import Array, Indices
from ..grid import Grid
from .exposure import Exposure, Policy


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """A method's answer. `policy` is None when it has none; validation comes later."""

    policy: Policy | None
    status: str = "solved"
    message: str = ""
    balance_prices: Array | None = None
    """The cost of one more MW at the reference bus of each of `Grid.islands`."""
    limits: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    limit_prices: Array = field(default_factory=lambda: np.zeros(0))
    """What one more MW of room on each of `limits` would save."""
    result: ccopt.Result | None = None


@dataclass(eq=False, kw_only=True)
class Study:
    """One solve of one grid under one model of the errors."""

    exposure: Exposure
    shares: Array
    """Each flexible unit's fixed participation factor, or NaN where it is to be chosen."""
    signed: bool
    """Whether a chosen factor may be negative."""
    alpha: float
    samples: int | None
    seed: int
    epsilon: float | None
    t: float | None
    options: ccopt.Options
    solver: ccopt.qp.QPSolver
    progress: Callable[[str], object]
    history: list[ccopt.Iteration] = field(default_factory=list)
    began: float = field(default_factory=time.perf_counter)

    @property
    def grid(self) -> Grid:
        """The grid."""
        return self.exposure.grid

    def call(
        self, method: Callable[..., ccopt.Result], problem: ccopt.Problem, **arguments: Any
    ) -> ccopt.Result:
        """Run a method of the core with this study's seed, back end and remaining time."""
        options = arguments.pop("options", self.options)
        if options.time_limit is not None:
            left = options.time_limit - (time.perf_counter() - self.began)
            options = replace(options, time_limit=max(left, 1e-9))
        backend = self.solver.statistics.backend
        result = method(problem, seed=self.seed, backend=backend, options=options, **arguments)
        self.solver.statistics += result.qp
        self.history += result.history
        return result
