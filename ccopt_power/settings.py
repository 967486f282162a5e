"""The choices of one solve, checked once."""

import inspect
import re
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from typing import Annotated, Any, TypeVar, get_type_hints

from pydantic import Field, InstanceOf

import ccopt

from .choices import DC_MODELS, RATING_COLUMNS, SCENARIO_BOUNDS
from .exceptions import InputError
from .ranges import Seed, check, one_of
from .records import DispatchRecord, field_values
from .registry import METHODS

_MOST_SAMPLES = 10_000_000  # at 100 error buses, one copy of this sample takes 8 GB
_LEAST_ALPHA = 1e-15  # below this, 1 − α rounds to 1 or nearly so
_FEWEST_FAILURES = 5  # a sample sized from α has at least this many failing scenarios
_HEAVIEST = 1e100  # a sum of such weights cannot overflow
_WIDEST = 1e9  # ε and t are in per unit or standard deviations, so about 1
_MOST_DEVIATIONS = 5  # a larger ε in standard deviations was most likely meant as MW

_ALPHA_ADVICE = "It is the allowed probability of failure, such as 0.05"
_Rating = Annotated[
    Annotated[str, one_of("emergency rating", RATING_COLUMNS)]
    | Annotated[float, Field(ge=0.01, le=100)]
    | None,
    Field(description="It is the column A, B or C, or a multiple of rateA"),
]
_SPECIAL = {name for method in METHODS.values() for name in method.settings}
QP_OPTIONS = ("time_limit", "fallback", "on_qp")  # every method uses these
_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keyword arguments of `solve`.

    Attributes:
        alpha: The allowed probability that any limit is exceeded.
        method: "quantile", "gaussian", "paper", "cvar", "scenario" or "nominal".
        samples: N, the scenarios to fit to; chosen from α by default.
        seed: Decides the scenarios, and the split of a record.
        backend: Any QP solver that qpsolvers finds.
        dc_model: "matpower", or "powermodels", which takes the susceptance x/(r² + x²) and
            ignores taps and phase shifts.
        epsilon: The smoothing width, in standard deviations for "quantile" and in per unit for
            "paper"; chosen automatically by default.
        t: The right-hand side of Q ≤ t, in the same units; tuned by default.
        balancing: The generators that may take part in balancing, numbered from 1. By default
            all but the plants that follow the weather.
        participation: Fixed factors, scaled to sum to one: a weight for each generator, "apf" or
            "capacity".
        signed_participation: Let "quantile" choose negative factors, as the other methods may.
        scenario_bound: How the scenario approach chooses N: the exact "binomial" bound, or the
            paper's closed "formula".
        start: An earlier dispatch of the same case, from which "quantile" starts.
        executor: Runs the replications of the paper's search for ε.
        options: Settings of the core: a time limit, strategies, fall-backs.
        outages: Also keep every flow within its emergency rating after each of these: "n-1" for
            each single branch and generator, "all" for each single branch, the path of a MATPOWER
            change table or of a CSV list, or a list.
        emergency_rating: "A", "B" or "C" for that column of the case, or a multiple of rateA. A
            branch that has 0 in the column takes the next lower one. By default "C".
        skip_insecure: Set aside the outages that stand in the way, and secure the rest.
        pickup: A weight for each generator in making up a lost unit's output; by default its
            capacity. Each stops at its maximum.
        up_down: Let "quantile" give each unit one factor for Ω > 0 and another for Ω < 0.
        reserve_offers: For "quantile", each unit's price and most MW of reserve, up and down: a
            table, or "case" for the case's own `reserves`.
        optimise_dc_lines: Dispatch a MATPOWER case's DC lines within their limits, rather than hold
            them at PF. Those of PyPSA and pandapower networks are dispatched without it.
    """

    alpha: Annotated[float, Field(ge=_LEAST_ALPHA, lt=1, description=_ALPHA_ADVICE)] = 0.05
    method: Annotated[str, one_of("method", METHODS)] = "quantile"
    samples: Annotated[int, Field(ge=10, le=_MOST_SAMPLES)] | None = None
    seed: Seed = 0
    backend: str = "clarabel"
    dc_model: Annotated[str, one_of("DC model", DC_MODELS)] = "matpower"
    epsilon: Annotated[float, Field(ge=1 / _WIDEST, le=_WIDEST)] | None = None
    t: Annotated[float, Field(ge=-_WIDEST, le=_WIDEST)] | None = None
    balancing: Sequence[int] | None = None
    participation: Any = None
    signed_participation: bool = False
    scenario_bound: Annotated[str, one_of("scenario bound", SCENARIO_BOUNDS)] = "binomial"
    start: DispatchRecord | None = None
    executor: Executor | None = None
    options: InstanceOf[ccopt.Options] | None = None
    outages: Any = None
    emergency_rating: _Rating = None
    skip_insecure: bool = False
    pickup: Any = None
    up_down: bool = False
    reserve_offers: Any = None
    optimise_dc_lines: bool = False

    def __post_init__(self) -> None:
        for name, annotation in _RANGES.items():
            check(name, getattr(self, name), annotation)
        self._check_combinations()
        self._check_sizes()

    def _check_combinations(self) -> None:
        if self.method == "quantile" and (self.epsilon or 0) > _MOST_DEVIATIONS:
            raise InputError(
                f"epsilon is in standard deviations, mostly under 1, not MW; got {self.epsilon:g}"
            )
        smoothing = self.epsilon is not None or self.t is not None
        if smoothing and "epsilon" not in METHODS[self.method].settings:
            raise InputError(f"method {self.method} has no epsilon or t to fix")
        if self.scenario_bound != "binomial" and self.samples is not None:
            raise InputError("give either the number of samples or the scenario bound, not both")
        if self.signed_participation and self.participation is not None:
            raise InputError("signed participation applies to chosen factors, but they are fixed")
        if self.up_down and self.participation is not None:
            raise InputError("up_down chooses two factors for each unit, but the factors are fixed")
        if self.reserve_offers is not None and self.signed_participation:
            raise InputError("reserve offers have no price for a negative participation factor")
        if self.reserve_offers is not None and self.method not in ("quantile", "nominal"):
            raise InputError(f"method {self.method} cannot price reserve; only quantile can")
        for name in ("emergency_rating", "skip_insecure", "pickup"):
            if self.outages is None and getattr(self, name) is not getattr(Settings, name):
                raise InputError(f"{name} goes with outages")

    def _check_sizes(self) -> None:
        """Refuse a default sample too large for memory, and weights whose sum would overflow."""
        sized = self.samples is None or (self.method == "paper" and self.epsilon is None)
        if self.method in ("paper", "cvar", "scenario") and sized:
            least = _FEWEST_FAILURES / _MOST_SAMPLES
            if self.alpha < least:
                raise InputError(
                    f"method {self.method} would need more than the limit of {_MOST_SAMPLES:,} "
                    f"samples for an alpha below {least:g}; got {self.alpha:g}"
                )
        try:
            heaviest = max(map(float, self.participation))
        except (TypeError, ValueError, OverflowError):
            return  # none or a name; anything else is refused once the case is known
        if heaviest > _HEAVIEST:
            raise InputError(f"participation weights may be at most {_HEAVIEST:g}; got {heaviest}")

    def ignored(self) -> list[str]:
        """The settings that were changed from their defaults, but that the method does not use."""
        method = METHODS[self.method]
        unused = sorted(_SPECIAL.difference(method.settings))
        if self.method == "paper" and self.epsilon is not None:
            unused.append("executor")  # it runs only the search for ε
        names = [name for name in unused if _changed(getattr(self, name), getattr(Settings, name))]
        if self.options is not None and method.options is not None:
            used = QP_OPTIONS + method.options
            names += [f"options.{name}" for name in self.options.given if name not in used]
        return names

    def used(self) -> dict[str, Any]:
        """These settings as keywords of `solve`, with the ignored ones back at their defaults."""
        keywords = field_values(self)
        for name in self.ignored():
            if option := name.partition(".")[2]:
                given = keywords["options"].given
                keywords["options"] = ccopt.Options(
                    **{k: given[k] for k in given.keys() - {option}}
                )
            else:
                del keywords[name]
        return keywords

    def solver(self, deadline: ccopt.qp.Deadline | None = None) -> ccopt.qp.QPSolver:
        """A QP solver with these settings, which checks the back end's name.

        Args:
            deadline: When it must stop. By default the time limit starts now.
        """
        options = self.options or ccopt.Options()
        try:
            return ccopt.qp.QPSolver(
                self.backend,
                fallback=options.fallback,
                time_limit=deadline or options.time_limit,
                observer=options.on_qp,
            )
        except ValueError as error:
            raise InputError(str(error)) from None


# The annotations that declare a range. The other settings are checked once the case is known.
_TYPES = get_type_hints(Settings)
_RANGES = {field.name: field.type for field in fields(Settings) if field.type != _TYPES[field.name]}


def _changed(value: Any, default: Any) -> bool:
    return value is not None if default is None else value != default


def takes_settings(function: _Function) -> _Function:
    """Spell out `**settings` in a function's signature and docstring, for `help()` and editors."""
    signature = inspect.signature(function)
    described = str(Settings.__doc__).partition("Attributes:")[2]
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    more = [
        p.replace(annotation=_TYPES[p.name])
        for p in inspect.signature(Settings).parameters.values()
        if p.name not in signature.parameters
    ]
    function.__signature__ = signature.replace(parameters=own + more)  # type: ignore[attr-defined]
    function.__doc__ = re.sub(
        r"\n *\*\*settings:.*", lambda _: described.rstrip(), str(function.__doc__)
    )
    return function


def warn_of_ignored(*variants: Settings, stacklevel: int = 3) -> None:
    """Warn of each setting that none of these variants of one request uses."""
    methods = list(dict.fromkeys(variant.method for variant in variants))
    subject = f"method {methods[0]} ignores"
    if len(methods) > 1:
        subject = f"methods {', '.join(methods)} ignore"
    for name in variants[0].ignored():
        if all(name in variant.ignored() for variant in variants):
            shown = "executor (--jobs, --scheduler)" if name == "executor" else name
            warnings.warn(f"{subject} the setting {shown}", stacklevel=stacklevel)
