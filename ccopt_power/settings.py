"""The choices of one solve, checked once."""

import difflib
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .exceptions import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import ccopt

    from .dispatch import Dispatch

METHODS = ("nominal", "quantile", "gaussian", "paper", "cvar", "scenario")
TABLES = ("generators", "branches", "buses")
SCENARIO_BOUNDS = ("binomial", "formula")
DC_MODELS = ("matpower", "powermodels")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keyword arguments of `solve`."""

    alpha: float = 0.05
    """The allowed probability that any limit is passed."""
    method: str = "quantile"
    """One of `METHODS`."""
    samples: int | None = None
    """N, the scenarios to fit to; chosen from α by default."""
    seed: int = 0
    backend: str = "clarabel"
    """Any QP solver that qpsolvers finds."""
    dc_model: str = "matpower"
    """ "powermodels" takes susceptance x/(r² + x²) and ignores taps and phase shifts."""
    epsilon: float | None = None
    """The smoothing width; tuned by default."""
    t: float | None = None
    """The right-hand side of Q ≤ t; tuned by default."""
    balancing: Sequence[int] | None = None
    """The generators that may take part in balancing, numbered from 1; all by default."""
    participation: Any = None
    """Fixed factors, scaled to sum to one: a weight for each generator, "apf" or "capacity"."""
    signed_participation: bool = False
    """Let the quantile method choose negative factors, as the others may; it can be cheaper."""
    scenario_bound: str = "binomial"
    """How the scenario approach chooses N: the exact bound, or the paper's closed "formula"."""
    start: "Dispatch | None" = None
    """An earlier dispatch of the same case, from which the quantile method starts."""
    executor: "Executor | None" = None
    """Runs the replications of the paper's search for ε."""
    options: "ccopt.Options | None" = None
    """Settings of the core: a time limit, strategies, fall-backs."""

    def __post_init__(self) -> None:
        if not isinstance(self.alpha, numbers.Real) or not 0 < self.alpha < 1:
            raise InputError(
                "alpha is the allowed probability of failure and must lie strictly between 0 and "
                f"1, such as 0.05; got {self.alpha}"
            )
        require_choice("method", self.method, METHODS)
        require_choice("DC model", self.dc_model, DC_MODELS)
        require_choice("scenario bound", self.scenario_bound, SCENARIO_BOUNDS)
        if self.samples is not None:
            require_whole("samples", self.samples, 10)
        require_whole("seed", self.seed, 0)
        if self.epsilon is not None and not 0 < self.epsilon < math.inf:
            raise InputError(f"epsilon must be positive and finite; got {self.epsilon}")
        if self.method == "quantile" and (self.epsilon or 0) > 5:
            raise InputError(
                f"epsilon is in standard deviations, mostly under 1, not MW; got {self.epsilon:g}"
            )
        if self.scenario_bound != "binomial" and self.samples is not None:
            raise InputError("give either the number of samples or the scenario bound, not both")
        if self.signed_participation and self.participation is not None:
            raise InputError("signed participation applies to chosen factors, but they are fixed")
        if self.options is not None and not hasattr(self.options, "time_limit"):
            raise InputError(f"options must be a ccopt.Options, not {type(self.options).__name__}")
        if self.t is not None and not math.isfinite(self.t):
            raise InputError(f"t must be finite; got {self.t}")
        if self.method not in ("quantile", "paper") and (self.epsilon, self.t) != (None, None):
            raise InputError(f"method {self.method} has no epsilon or t to fix")

    def solver(self) -> "ccopt.qp.QPSolver":
        """A QP solver with these settings, whose time limit starts now."""
        import ccopt

        options = self.options or ccopt.Options()
        try:
            return ccopt.qp.QPSolver(
                self.backend,
                fallback=options.fallback,
                time_limit=options.time_limit,
                observer=options.on_qp,
            )
        except ValueError as error:
            raise InputError(str(error)) from None


def require_choice(noun: str, given: str, choices: Sequence[str]) -> None:
    """Raise unless `given` is one of `choices`, suggesting the closest."""
    if given not in choices:
        close = difflib.get_close_matches(str(given).lower(), choices, n=1)
        hint = f"; did you mean {close[0]!r}?" if close else "."
        raise InputError(f"unknown {noun} {given!r}{hint} Choose from {', '.join(choices)}")


def require_whole(name: str, value: Any, least: int) -> None:
    """Raise unless `value` is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise InputError(f"{name} must be a whole number (an int) of at least {least}; got {value}")
