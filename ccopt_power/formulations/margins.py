"""What each period asks of the joint QP of a horizon, and what that hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._types import Array
from ..grid.limits import Limits
from .study import Study


@dataclass(frozen=True, eq=False)
class Margins:
    """What one period asks of the joint QP."""

    study: Study
    margin: Callable[[Limits], Array] = field(default=lambda limits: np.zeros(len(limits)))
    """The MW to keep clear of each limit at zero error."""
    reach: Array | float = 0.0
    """For each meter, a bound on its part in those margins."""
    mean: Array | float = 0.0
    """How far the units' expected outputs are above those at zero error."""
    reserve: Array | float = 0.0
    """The MW that they hold upward and downward, which count towards ramps: (2, units)."""
    wanted: Array | None = None
    """Instead, R↑ and R↓ of each area, which the QP shares out. Margins are then only wishes."""
    urgency: float = 1.0
    """Multiplies the price of giving up such a wish."""
    pieces: Limits | None = None
    """Of the limits that bend, the pieces that carry the period's risk, if it has been solved."""


@dataclass(frozen=True, eq=False)
class JointSolution:
    """The answer, by period. Prices are per MWh."""

    objective: float
    """In the QP's own units, for comparison between answers to the same stages."""
    outputs: list[Array]
    """Of each stage's flexible units."""
    by_row: Array
    """The output in each row of the grid, flexible or not: (T, rows)."""
    bands: Array
    """The least and the most of the reserve range in each row of the grid: (T, 2, rows)."""
    storage: Array
    """Charge, discharge, spill and energy: (4, T, storage units)."""
    reduced_costs: Array
    """What one more MW in each of those rows would cost, at the prices: positive at its minimum."""
    balance_prices: list[Array]
    limits: list[Limits]
    limit_prices: list[Array]
    ramp_prices: Array
    """What the ramps charge for a MW of each generator's upward and downward reserve."""
    sum_prices: Array
    """The cost of one more unit in each of the horizon's sums."""
    obstacles: list[str]
    """What had to be exceeded, the worst first."""
    relaxed: bool
    """Whether it runs a unit that the QP undercharged, or exceeds an energy limit that the QP left
    out. A higher price of an excess puts both right."""
    proved: bool = True
    """Whether no schedule at all could avoid the obstacles."""
