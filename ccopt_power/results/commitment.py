"""A schedule's commitment: who runs, starts and stops, and what that costs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._types import Array
from ..grid.costs import Costs
from ..grid.horizon import Horizon
from ..notes import Note
from ..policy.policy import RULES
from .dispatch import Dispatch


def with_status(
    horizon: Horizon, periods: Sequence[Dispatch], status: Array | None
) -> tuple[Dispatch, ...]:
    """The periods with the column `committed`; with a `status`, `starts` and `stops` too."""
    rules, marked = horizon.commitment, []
    for number, period in enumerate(periods):
        table = period.generators
        columns = {"committed": np.array(table["in_service"], dtype=int)}
        if rules is not None and status is not None:
            columns["starts"], columns["stops"] = np.zeros((2, len(table["in_service"])), dtype=int)
            values = status[number], *rules.switches(status)[:, number]
            for column, own in zip(columns.values(), values, strict=True):
                column[rules.rows] = own
            # A unit that is off may have stayed in the model as a placeholder.
            off = set(rules.rows[status[number] == 0].tolist())
            for name in {"p_mw", *(c for rule in RULES for c in rule.columns)} & table.keys():
                cells = [cell and 0.0 if k in off else cell for k, cell in enumerate(table[name])]
                table = table | {name: cells}
        table = table | {name: column.tolist() for name, column in columns.items()}
        marked.append(replace(period, generators=table))
    return tuple(marked)


def commitment_costs(horizon: Horizon, status: Array | None) -> tuple[float | None, float | None]:
    """The cost of standing by, and that of the starts and stops."""
    if (rules := horizon.commitment) is None or status is None:
        return None, None
    idle = np.array([Costs.of(case, rules.rows).constant for case in horizon.cases]).clip(min=0)
    standing_by = horizon.weights @ (idle * status).sum(axis=1)
    return float(standing_by), float(np.sum(rules.costs * rules.switches(status)))


def commitment_notes(
    horizon: Horizon, gaps: tuple[float, float] | None, window: int
) -> tuple[Note, ...]:
    """What was chosen, and how closely. `gaps` are those with errors and without, and `window`
    is the number of periods that one MIP settles."""
    if (rules := horizon.commitment) is None:
        return ()
    free = int(np.isnan(rules.given).any(axis=0).sum())
    parts = [f"chosen for {free:,} units"] * bool(free)
    parts += [f"given for {len(rules.rows) - free:,} units"] * (free < len(rules.rows))
    text = " and ".join(parts) + "; prices are those with it fixed"
    if gaps is None:
        return (Note(topic="commitment", text=text),)
    if window < len(horizon.times):
        text += (
            f". It was chosen about {window:,} periods at a time, and a gap is the largest of those"
        )
    if gaps[1] == np.inf:
        text += ". The search without errors was cut short, so the nominal cost may be too high"
        return (Note(topic="commitment", text=text),)
    text += f". The nominal cost has a gap of {gaps[1]:.2%}"
    return (Note(topic="commitment", text=text, data={"nominal_gap": gaps[1]}),)
