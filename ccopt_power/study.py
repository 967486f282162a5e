"""Everything that a method needs to know. It is data only, and is never changed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ._types import Array, Indices
from .errors.flow_moments import FlowMoments
from .errors.model import ErrorModel
from .errors.period_forecast import PeriodForecast
from .grid.case import Case
from .grid.grid import Grid
from .grid.offers import Offers
from .grid.restate import with_storage
from .grid.security import INSECURE, Security
from .policy.policy import Policy
from .registry import METHODS, Method
from .settings import Settings


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """One grid under one model of the errors, with the settings of one solve."""

    moments: FlowMoments
    """The grid, with its mask of fixed units, and how the errors reach its meters."""
    shares: Array
    """Each flexible unit's given participation factor, or NaN where it is to be chosen."""
    settings: Settings
    uncertainty: str | None
    """The errors in words, or None if there are none."""
    start: Policy | None = None
    """The policy of `settings.start`."""
    forecast: PeriodForecast | None = None
    """The period, if the study is of one."""
    caps: Array | None = None
    """Its uncertain plants' caps. Without them those plants are units that may give less."""
    offers: Offers | None = None
    rough: bool = False
    """Whether a schedule will optimise the outputs again, so that a quicker solve will do."""

    @property
    def grid(self) -> Grid:
        """The grid."""
        return self.moments.grid

    @property
    def alpha(self) -> float:
        """The allowed probability of failure."""
        return self.settings.alpha

    @property
    def method(self) -> Method:
        """The record of the chosen method."""
        return METHODS[self.settings.method]

    @property
    def signed(self) -> bool:
        """Whether the method may choose negative participation factors."""
        optional = "signed_participation" in self.method.settings
        return self.settings.signed_participation or not optional

    @property
    def two_factors(self) -> bool:
        """Whether the method chooses a factor for each direction."""
        return self.settings.up_down and "up_down" in self.method.settings

    @property
    def may_cap(self) -> bool:
        """Whether there are uncertain plants that may be capped."""
        return self.forecast is not None and self.forecast.curtail and len(self.forecast.rows) > 0

    def unit_offers(self) -> tuple[Array, Array]:
        """The price and the most MW of each flexible unit's reserve, up and down: (2, units)."""
        grid, offers = self.grid, self.offers
        if offers is None:
            return np.zeros((2, len(grid.units))), np.full((2, len(grid.units)), np.inf)
        added = (0, 0), (0, len(grid.running) - grid.own)
        return np.pad(offers.price, added)[:, grid.units], np.pad(offers.most, added)[:, grid.units]

    def fixing(self, rows: Indices, output: Array, errors: ErrorModel | None = None) -> "Study":
        """The same study with the units in these rows fixed at these outputs too, and perhaps with
        other errors. `Plan.on` takes a plan from one study's grid to the other's."""
        return self.on(self.grid.fixing(rows, output), errors)

    def on(self, grid: Grid, errors: ErrorModel | None = None) -> "Study":
        """The same study on its grid with other flexible units. A new one takes no share."""
        return replace(
            self,
            moments=FlowMoments(grid, errors or self.moments.errors),
            shares=self.grid.by_row(self.shares)[grid.units],
            start=self.start and self.start.on(self.grid, grid),
        )

    def capped(self, caps: Array) -> "Study":
        """The same study with the uncertain plants planned and erring as these caps leave them."""
        forecast = self.forecast
        assert forecast is not None
        errors = forecast.errors(self.grid.network, caps)
        return replace(self.fixing(forecast.rows, forecast.planned(caps), errors), caps=caps)

    def under(self, policy: Policy | None) -> "Study":
        """The study with a policy's caps."""
        caps = None if policy is None else policy.caps
        return self if caps is None or caps is self.caps else self.capped(caps)

    def restated(self, case: Case) -> "Study":
        """The same study on `Grid.restated`."""
        return replace(self, moments=self.moments.on(self.grid.restated(case)))

    def fed(self, mw: Array) -> "Study":
        """The same study with storage giving each bus so many MW."""
        return self.restated(with_storage(self.grid.case, mw)) if mw.any() else self

    def intact(self) -> "Study":
        """The same study without outages."""
        return self._securing(None)

    def relaxation(self) -> "Study":
        """The same study with convex limits, which any dispatch that keeps its own keeps too."""
        return self._unbent(Security.relaxation)

    def without_stops(self) -> "Study":
        """The same study with plain limits. They are wrong, but their optimum is a good start."""
        return self._unbent(Security.without_stops)

    def _unbent(self, change: Callable[[Security], Security]) -> "Study":
        if self.grid.security is None or not self.grid.bends:
            return self
        return self._securing(change(self.grid.security))

    @property
    def set_aside(self) -> list[int]:
        """The outages that are set aside as insecure."""
        security = self.grid.security
        return [] if security is None else np.flatnonzero(security.status == INSECURE).tolist()

    def securing_all_but(self, outages: Iterable[int]) -> "Study":
        """The same study with just these outages set aside."""
        assert self.grid.security is not None
        return self._securing(self.grid.security.setting_aside(outages))

    def _securing(self, security: Security | None) -> "Study":
        return replace(self, moments=self.moments.on(self.grid.securing(security)))
