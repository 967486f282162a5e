"""The data of a schedule."""

from dataclasses import dataclass, field

from ..notes import Note
from ..records import Table
from ..status import FinalStatus
from .dispatch import Dispatch


@dataclass(frozen=True, eq=False, kw_only=True)
class ScheduleRecord:
    """The fields of `Schedule`, whose docstring describes them."""

    case: str
    method: str
    uncertainty: str | None
    alpha: float
    seed: int
    status: FinalStatus
    message: str
    times: tuple[str, ...]
    weights: tuple[float, ...]
    periods: tuple[Dispatch, ...] = ()
    expected_cost: float | None = None
    nominal_cost: float | None = None
    standby_cost: float | None = None
    start_cost: float | None = None
    mip_gap: float | None = None
    sums: Table = field(default_factory=dict)
    adequacy: Table = field(default_factory=dict)
    carriers: tuple[str, ...] = ()
    modelled: tuple[Note, ...] = ()
    seconds: float = 0.0
    phases: dict[str, float] = field(default_factory=dict)

    @property
    def success(self) -> bool:
        """Whether every period meets its target, and every tie between them holds."""
        return self.status == FinalStatus.SOLVED

    @property
    def premium(self) -> float | None:
        """The expected cost above the nominal cost, over the whole horizon."""
        if self.expected_cost is None or self.nominal_cost is None:
            return None
        return self.expected_cost - self.nominal_cost

    @property
    def energy_cost(self) -> float | None:
        """The expected cost without that of standing by, of starts and stops, and of reserve."""
        if self.expected_cost is None:
            return None
        others = self.reserve_cost, self.standby_cost, self.start_cost
        return self.expected_cost - sum(filter(None, others))

    @property
    def reserve_cost(self) -> float:
        """The part of the expected cost that buys reserve, at the prices of any offers."""
        pairs = zip(self.periods, self.weights, strict=False)
        return float(sum((period.reserve_cost or 0.0) * hours for period, hours in pairs))

    @property
    def starts(self) -> int:
        """How often a unit is switched on, the first period included."""
        return int(sum(sum(period.generators.get("starts", [])) for period in self.periods))

    @property
    def stops(self) -> int:
        """How often one is switched off."""
        return int(sum(sum(period.generators.get("stops", [])) for period in self.periods))

    @property
    def horizon_probability(self) -> tuple[float, float] | None:
        """Bounds on the probability that no period exceeds a limit, however they depend.

        They are one less the sum of the periods' risks, and the least of their probabilities.
        """
        probabilities = [p.validation.probability for p in self.periods if p.validation is not None]
        if not probabilities or len(probabilities) < len(self.times):
            return None
        return max(1 - sum(1 - each for each in probabilities), 0.0), min(probabilities)
