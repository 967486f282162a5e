"""What a solve returns, in MW and currency per hour, in the case's own order."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import ccopt

from ._types import Array

Table = dict[str, list[Any]]
"""Columns by name. `pandas.DataFrame(table)` converts one; a missing value is None."""


@dataclass(frozen=True, kw_only=True)
class LimitRisk:
    """One limit that may be passed."""

    name: str
    probability: float
    """That this limit is passed."""
    share: float
    """Of all failures; limits that fail together divide the scenario equally."""


@dataclass(frozen=True, kw_only=True)
class Probability:
    """The measured probability that every limit holds, with its 95% interval."""

    probability: float
    lower: float
    upper: float
    samples: int
    effective_samples: float = 0.0
    method: str = "sampled"
    """As in `ccopt.Validation`."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Dispatch:
    """A dispatch and the evidence for it. Unit i produces `p_mw[i] + participation[i]·Ω`.

    Check `success` first: without it the figures describe the best attempt, or are None.
    """

    case: str
    fingerprint: str
    """A digest of the case's data, so that a stored dispatch is not judged on another grid."""
    dc_model: str
    method: str
    uncertainty: str | None
    alpha: float
    seed: int
    status: str
    """ "solved", "infeasible" (proved), or "not_found"."""
    message: str
    expected_cost: float | None = None
    nominal_cost: float | None = None
    """Of the cheapest dispatch that ignores the errors."""
    lower_bound: float | None = None
    """For Gaussian errors: no dispatch that meets the target can cost less."""
    risk_price: float | None = None
    """The cost of one more percentage point of reliability, at the margin."""
    reserve_up_mw: float | None = None
    reserve_down_mw: float | None = None
    validation: Probability | None = None
    """From scenarios that neither the solve nor the tuning saw."""
    risks: tuple[LimitRisk, ...] = ()
    """The limits most likely to be passed, in that order."""
    generators: Table = field(default_factory=dict)
    branches: Table = field(default_factory=dict)
    buses: Table = field(default_factory=dict)
    distributions: dict[str, Any] = field(default_factory=dict)
    """Histograms for the report: the riskiest flows, and the joint margin."""
    samples: int = 0
    scenarios: str | None = None
    """Where the fitting scenarios came from, and how recorded ones were split."""
    epsilon: float | None = None
    t: float | None = None
    qp: ccopt.qp.QPStatistics | None = None
    seconds: float = 0.0
    """From opening the case to the end of validation."""
    phases: dict[str, float] = field(default_factory=dict)
    """Those seconds, by phase."""
    history: tuple[ccopt.Iteration, ...] = ()
    """The iterations. They are not stored in the result file."""

    @property
    def success(self) -> bool:
        """Whether the dispatch meets its target."""
        return self.status == "solved"

    @property
    def p_mw(self) -> Array:
        """Each generator's output when the errors sum to zero."""
        return np.array(self.generators["p_mw"], dtype=float)

    @property
    def participation(self) -> Array:
        """Each generator's share of the total error Ω."""
        return np.array(self.generators["participation"], dtype=float)

    @property
    def premium(self) -> float | None:
        """The expected cost above the nominal dispatch's."""
        if self.expected_cost is None or self.nominal_cost is None:
            return None
        return self.expected_cost - self.nominal_cost

    def __repr__(self) -> str:
        from .report.summary import summarise

        return summarise(self)
