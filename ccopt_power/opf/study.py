"""Everything that a method needs to know, and what it hands back."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import ccopt

from .._types import Array, Indices
from ..grid import Grid
from ..settings import Settings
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
    risk_price: float | None = None
    centre: float | None = None
    """A value of Ω at which the method keeps every unit within its limits for certain."""
    final: bool = False
    """Whether the failure is one that no other method could overcome."""
    result: ccopt.Result | None = None


@dataclass(eq=False, kw_only=True)
class Study:
    """One solve of one grid under one model of the errors."""

    exposure: Exposure
    shares: Array
    """Each flexible unit's fixed participation factor, or NaN where it is to be chosen."""
    settings: Settings
    options: ccopt.Options
    solver: ccopt.qp.QPSolver
    progress: Callable[[str], object]
    history: list[ccopt.Iteration] = field(default_factory=list)
    began: float = field(default_factory=time.perf_counter)

    @classmethod
    def begin(
        cls,
        exposure: Exposure,
        shares: Array,
        settings: Settings,
        progress: Callable[[str], object] | None = None,
    ) -> "Study":
        """A study whose clock starts now."""
        return cls(
            exposure=exposure,
            shares=shares,
            settings=settings,
            options=settings.options or ccopt.Options(),
            solver=settings.solver(),
            progress=progress or (lambda words: None),
        )

    @property
    def grid(self) -> Grid:
        """The grid."""
        return self.exposure.grid

    @property
    def alpha(self) -> float:
        """The allowed probability of failure."""
        return self.settings.alpha

    def qp_failure(self) -> Plan:
        """The plan of a method whose QPs gave no answer."""
        cause = f"the QP back end {self.settings.backend} failed, or the cost has no lower limit"
        message = "the time limit was reached" if self.solver.expired else cause
        return Plan(policy=None, status="qp_failed", message=message)

    def remaining(self, options: ccopt.Options | None = None) -> ccopt.Options:
        """The options, with the time limit cut to what is left of it."""
        options = options or self.options
        if options.time_limit is None:
            return options
        left = options.time_limit - (time.perf_counter() - self.began)
        return replace(options, time_limit=max(left, 1e-9))

    def call(
        self, method: Callable[..., ccopt.Result], problem: ccopt.Problem, **arguments: Any
    ) -> ccopt.Result:
        """Run a method of the core with this study's seed, back end and remaining time."""
        options = self.remaining(arguments.pop("options", self.options))
        backend = self.solver.statistics.backend
        result = method(
            problem, seed=self.settings.seed, backend=backend, options=options, **arguments
        )
        self.solver.statistics += result.qp
        self.history += result.history
        return result


def interruption(result: ccopt.Result) -> str:
    """Why the core stopped early, in a few words; empty when it ran its course."""
    reasons = {
        ccopt.Status.ITERATION_LIMIT: "the search stopped at its iteration limit",
        ccopt.Status.TIME_LIMIT: "the search stopped at its time limit",
        ccopt.Status.STALLED: "the search stalled",
        ccopt.Status.QP_FAILED: "the search stopped because the QP back end failed",
        ccopt.Status.UNBOUNDED: "the cost has no lower limit",
    }
    return reasons.get(result.status, "")
