"""Everything that a method needs to know, and what it hands back."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import ccopt

from .._types import Array
from ..errors.flow_moments import FlowMoments
from ..errors.period_forecast import PeriodForecast
from ..grid.case import Case
from ..grid.grid import Grid
from ..grid.limits import NO_LIMITS, Limits
from ..grid.offers import Offers
from ..grid.security import INSECURE, Security
from ..policy.policy import Policy
from ..registry import METHODS
from ..settings import Settings

_EARLY_STOPS = {
    ccopt.Status.ITERATION_LIMIT: "the search stopped at its iteration limit",
    ccopt.Status.TIME_LIMIT: "the search stopped at its time limit",
    ccopt.Status.STALLED: "the search stalled, so a cheaper dispatch may exist",
    ccopt.Status.QP_FAILED: "the search stopped because the QP back end failed",
    ccopt.Status.UNBOUNDED: "the cost has no lower limit",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """A method's answer. `policy` is None when it has none; validation comes later."""

    policy: Policy | None
    status: str = "solved"
    """ "solved" when the method ran its course; else "infeasible", or why it stopped."""
    message: str = ""
    balance_prices: Array | None = None
    """The cost of one more MW at the reference bus of each of `Grid.islands`."""
    limits: Limits = NO_LIMITS
    limit_prices: Array = field(default_factory=lambda: np.zeros(0))
    """What one more MW of room on each of `limits` would save."""
    risk_price: float | None = None
    reserve_prices: Array | None = None
    """With offers, what one more MW of reserve is worth at each row of the grid, up and down:
    (2, rows). It is NaN for a unit that the method could not move."""
    centre: Array | None = None
    """For each area, an Ω at which the method keeps every unit within its limits for certain."""
    final: bool = False
    """Whether the failure is one that no other method could overcome."""
    result: ccopt.Result | None = None

    @classmethod
    def of(cls, result: ccopt.Result, **fields: Any) -> "Plan":
        """The plan of a result of the core."""
        if result.status is ccopt.Status.UNCONFIRMED:  # α is too small, so nothing was solved
            return cls(policy=None, status=result.status, message=result.message)
        message = _EARLY_STOPS.get(result.status, "")
        return cls(status=result.status, message=message, result=result, **fields)

    def out_of_time(self) -> "Plan":
        """This plan, as the one that a method had reached at the time limit."""
        return replace(self, status="time_limit", message=_EARLY_STOPS[ccopt.Status.TIME_LIMIT])


class Budget:
    """What one solve has spent: its clock, its QPs and its iterations."""

    def __init__(self, settings: Settings, progress: Callable[[str], object] | None = None) -> None:
        self._settings, self._began = settings, time.perf_counter()
        self.solver, self.progress = settings.solver(), progress or (lambda words: None)
        self.history: list[ccopt.Iteration] = []

    @property
    def expired(self) -> bool:
        """Whether the time limit is reached."""
        return self.solver.expired

    def options(self) -> ccopt.Options:
        """The core's options, with what is left of the time limit."""
        # The methods' own starts are good ones, and random dispatches are not.
        options = replace(self._settings.options or ccopt.Options(), restarts=0, trust_start=True)
        if options.time_limit is None:
            return options
        left = options.time_limit - (time.perf_counter() - self._began)
        return replace(options, time_limit=max(left, 1e-9))

    def call(
        self, method: Callable[..., ccopt.Result], problem: ccopt.Problem, **arguments: Any
    ) -> ccopt.Result:
        """Run a method of the core with this solve's seed, back end and remaining time."""
        settings = self._settings
        usual = {"seed": settings.seed, "backend": settings.backend, "options": self.options()}
        result = method(problem, **(usual | arguments))
        self.solver.statistics += result.qp
        self.history += result.history
        return result

    def qp_failure(self) -> Plan:
        """The plan of a method whose QPs gave no answer."""
        if self.expired:
            return Plan(policy=None, status="time_limit", message="the time limit was reached")
        cause = f"the QP back end {self._settings.backend} failed, or the cost has no lower limit"
        return Plan(policy=None, status="qp_failed", message=cause)


@dataclass(frozen=True, eq=False)
class Study:
    """One grid under one model of the errors, with the settings of one solve."""

    moments: FlowMoments
    shares: Array
    """Each flexible unit's fixed participation factor, or NaN where it is to be chosen."""
    settings: Settings
    budget: Budget
    start: Policy | None = None
    """The policy of `settings.start`."""
    forecast: PeriodForecast | None = None
    """The period, if the study is of one."""
    caps: Array | None = None
    """Its uncertain plants' caps. Without them those plants are units that may give less."""
    offers: Offers | None = None

    @property
    def grid(self) -> Grid:
        """The grid."""
        return self.moments.grid

    @property
    def alpha(self) -> float:
        """The allowed probability of failure."""
        return self.settings.alpha

    @property
    def signed(self) -> bool:
        """Whether the method may choose negative participation factors."""
        optional = "signed_participation" in METHODS[self.settings.method].settings
        return self.settings.signed_participation or not optional

    @property
    def two_factors(self) -> bool:
        """Whether the method chooses a factor for each direction."""
        return self.settings.up_down and "up_down" in METHODS[self.settings.method].settings

    def unit_offers(self) -> tuple[Array, Array]:
        """The price and the most MW of each flexible unit's reserve, up and down: (2, units)."""
        grid, offers = self.grid, self.offers
        if offers is None:
            return np.zeros((2, len(grid.units))), np.full((2, len(grid.units)), np.inf)
        added = (0, 0), (0, len(grid.running) - grid.own)
        return np.pad(offers.price, added)[:, grid.units], np.pad(offers.most, added)[:, grid.units]

    def capped(self, caps: Array) -> "Study":
        """The same study with the uncertain plants planned and erring as these caps leave them."""
        forecast = self.forecast
        assert forecast is not None
        held = zip(forecast.rows.tolist(), forecast.planned(caps).tolist(), strict=True)
        grid = self.grid.holding(dict(held))
        kept = np.isin(self.grid.units, grid.units)
        moments = FlowMoments(grid, forecast.errors(grid.network, caps))
        start = self.start and self.start.of_units(kept)
        return replace(self, moments=moments, shares=self.shares[kept], start=start, caps=caps)

    def under(self, policy: Policy | None) -> "Study":
        """The study with a policy's caps."""
        same = policy is None or policy.caps is None or policy.caps is self.caps
        return self if same else self.capped(policy.caps)  # type: ignore[union-attr, arg-type]

    def restated(self, case: Case) -> "Study":
        """The same study on `Grid.restated`."""
        return replace(self, moments=self.moments.on(self.grid.restated(case)))

    def intact(self) -> "Study":
        """The same study without outages."""
        return replace(self, moments=self.moments.on(self.grid.securing(None)))

    def relaxation(self) -> "Study":
        """The same study with convex limits, which any dispatch that keeps its own keeps too."""
        return self._unbent(Security.relaxation)

    def without_stops(self) -> "Study":
        """The same study with plain limits. They are wrong, but their optimum is a good start."""
        return self._unbent(Security.without_stops)

    def _unbent(self, change: Callable[[Security], Security]) -> "Study":
        if self.grid.security is None or not self.grid.bends:
            return self
        return replace(
            self, moments=self.moments.on(self.grid.securing(change(self.grid.security)))
        )

    @property
    def set_aside(self) -> list[int]:
        """The outages that are set aside as insecure."""
        security = self.grid.security
        return [] if security is None else np.flatnonzero(security.status == INSECURE).tolist()

    def securing_all_but(self, outages: Iterable[int]) -> "Study":
        """The same study with just these outages set aside."""
        assert self.grid.security is not None
        grid = self.grid.securing(self.grid.security.setting_aside(outages))
        return replace(self, moments=self.moments.on(grid))
