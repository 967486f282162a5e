"""The data of a dispatch, in MW and currency per hour, in the case's own order.

A record is data only. The summaries read records, and each class that users get, such as
`Dispatch`, is a record that prints as its summary.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

import ccopt

from ._types import Array
from .notes import Note
from .status import FinalStatus

Table = dict[str, list[Any]]
"""Columns by name. `pandas.DataFrame(table)` converts one; a missing value is None."""

SLIGHT_RISK = 1e-3
"""A limit whose risk is below this share of α is not worth showing."""
_SUM_ROUNDING = 1e-12  # the two costs add up the same terms in different orders


@dataclass(frozen=True, kw_only=True)
class LimitRisk:
    """One limit that may be exceeded.

    Attributes:
        name: The generator or branch, and which of its limits.
        probability: The probability that this limit is exceeded.
        share: Its share of all failures, from 0 to 1. A scenario that exceeds several limits is
            divided equally among them.
    """

    name: str
    probability: float
    share: float


@dataclass(frozen=True, kw_only=True)
class Probability:
    """The measured probability that every limit holds.

    Attributes:
        probability: The estimate, from 0 to 1.
        lower: The lower end of its 95% confidence interval.
        upper: The upper end of that interval.
        samples: The number of scenarios evaluated.
        effective_samples: The number of independent draws that would give the same interval.
        method: "sampled", "importance" or "recorded", as in `ccopt.Validation`.
    """

    probability: float
    lower: float
    upper: float
    samples: int
    effective_samples: float = 0.0
    method: str = "sampled"


@dataclass(frozen=True, eq=False, kw_only=True)
class DispatchRecord:
    """The fields of `Dispatch`, whose docstring describes them."""

    case: str
    fingerprint: str
    dc_model: str
    method: str
    uncertainty: str | None
    alpha: float
    seed: int
    status: FinalStatus
    message: str
    stop_reason: str = ""
    point_kind: str = ""
    modelled: tuple[Note, ...] = ()
    digests: dict[str, str] = field(default_factory=dict)
    expected_cost: float | None = None
    nominal_cost: float | None = None
    base_cost: float | None = None
    reserve_cost: float | None = None
    lower_bound: float | None = None
    risk_price: float | None = None
    reserve_up_mw: float | None = None
    reserve_down_mw: float | None = None
    validation: Probability | None = None
    risks: tuple[LimitRisk, ...] = ()
    generators: Table = field(default_factory=dict)
    branches: Table = field(default_factory=dict)
    buses: Table = field(default_factory=dict)
    outages: Table = field(default_factory=dict)
    plants: Table = field(default_factory=dict)
    dc_lines: Table = field(default_factory=dict)
    islands: Table = field(default_factory=dict)
    storage: Table = field(default_factory=dict)
    distributions: dict[str, Any] = field(default_factory=dict)
    samples: int = 0
    scenarios: str | None = None
    epsilon: float | None = None
    t: float | None = None
    qp: ccopt.qp.QPStatistics | None = None
    seconds: float = 0.0
    phases: dict[str, float] = field(default_factory=dict)
    history: tuple[ccopt.Iteration, ...] = ()

    @property
    def success(self) -> bool:
        """Whether the dispatch meets its target."""
        return self.status == FinalStatus.SOLVED

    @property
    def p_mw(self) -> Array:
        """Each generator's output in MW when the errors sum to zero; shape (generators,)."""
        return np.array(self.generators["p_mw"], dtype=float)

    @property
    def participation(self) -> Array:
        """Each generator's share of the total error Ω; shape (generators,). NaN with `up_down`."""
        return np.array(self.generators["participation"], dtype=float)

    @property
    def premium(self) -> float | None:
        """The expected cost above the nominal cost, per hour."""
        if self.expected_cost is None or self.nominal_cost is None:
            return None
        if math.isclose(self.expected_cost, self.nominal_cost, rel_tol=_SUM_ROUNDING):
            return 0.0
        return self.expected_cost - self.nominal_cost


def notable_risks(dispatch: DispatchRecord) -> list[LimitRisk]:
    """The risks that are worth showing, the likeliest first."""
    return [risk for risk in dispatch.risks if risk.probability >= SLIGHT_RISK * dispatch.alpha]


def field_values(record: Any) -> dict[str, Any]:
    """A dataclass's fields by name. Unlike `asdict`, it copies nothing."""
    return {each.name: getattr(record, each.name) for each in fields(record)}


def to_rows(table: Table) -> list[dict[str, Any]]:
    """A table as one dictionary for each row."""
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def from_rows(rows: Sequence[Mapping[str, Any]]) -> Table:
    """The table of these rows, with the columns of the first."""
    return {name: [row[name] for row in rows] for name in rows[0]} if rows else {}
