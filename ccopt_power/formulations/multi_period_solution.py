"""The answer of the multi-period model, and what stood in its way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..grid.grid import Grid
from ..grid.horizon import Horizon
from ..grid.limits import Limits
from ..plan import Plan
from ..tolerances import HARMLESS
from .model import Solution
from .sharing import Shared


@dataclass(frozen=True, eq=False)
class MultiPeriodSolution:
    """The answer, by period. Prices are per MWh."""

    objective: float
    """The cost of the horizon as the model sees it."""
    status: Array
    """Of each generator: (T, generators). It is 1 unless the horizon has a commitment."""
    shared: dict[int, Shared]
    """What was chosen in each period whose margins have a `sharing`."""
    outputs: list[Array]
    """Of each period's flexible units, at zero error."""
    by_row: Array
    """The output in each row of the grid, flexible or not: (T, rows)."""
    bands: Array
    """The least and the most of the reserve range in each row of the grid: (T, 2, rows)."""
    storage: Array
    """Charge, discharge, spill and energy: (4, T, storage units)."""
    fed: Array
    """What storage gives each bus: (T, buses)."""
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
    underpriced: bool
    """Whether it runs a unit that the QP undercharged, or exceeds an energy limit that the QP left
    out. A higher price of an excess puts both right."""
    proved: bool = True
    """Whether no schedule at all could avoid the obstacles."""

    def priced(self, plan: Plan, period: int) -> Plan:
        """A period's plan, with this answer's prices."""
        return replace(
            plan,
            balance_prices=self.balance_prices[period],
            limits=self.limits[period],
            limit_prices=self.limit_prices[period],
        )


def excesses(
    horizon: Horizon, grids: Sequence[Grid], stated: Sequence[Limits], solution: Solution
) -> Iterator[tuple[float, str]]:
    """Each excess in the model's blocks: its amount, and its words."""
    model = solution.model
    beyond = (model.row_values(solution.x) - model.sides[1]).round(4)

    def amounts(*name: object) -> list[float]:
        return [mw for mw in solution.value(name).tolist() if mw > HARMLESS]

    def worst(name: tuple[object, ...]) -> int:
        """Of the rows that need all of the excess, the dearest. A MIP's have no prices."""
        return int(np.lexsort([solution.dual(name), beyond[model.rows[name]]])[-1])

    missed = solution.value(("short", "energy")) + solution.value(("over", "energy"))
    for period, (time, grid) in enumerate(zip(horizon.times, grids, strict=True)):
        named = []
        for side, fault in (("short", "capacity, short"), ("over", "minimum output, too high")):
            for name in (("balance", period), ("other islands", period)):
                named += [(mw, f"the generators' {fault}") for mw in amounts(side, name)]
        for mw in amounts("over", limits := ("limits", period)):
            named.append((mw, grid.name(stated[period], worst(limits))))
        for way, word in enumerate(("up", "down") if horizon.ramps else ()):
            for mw in amounts("over", ramps := ("ramps", period, way)):
                named.append((mw, f"the ramp {word} of {grid.label(worst(ramps))}"))
        for mw, words in named:
            yield mw, f"in the period {time}, {words} by {mw:,.4g} MW"
        own = missed.reshape(len(grids), -1)[period]
        for unit, mwh in zip(horizon.storage.names, own.tolist(), strict=True):
            if mwh > HARMLESS:
                words = f"the energy of storage {unit} by {mwh:,.4g} MWh"
                yield mwh, f"in the period {time}, {words}"
    for number, each in enumerate(horizon.sums):
        yield from ((mw, f"the sum {each.name}") for mw in amounts("over", ("sum", number)))
