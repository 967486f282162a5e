"""The page of a schedule."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..results.schedule import Schedule
from ..results.schedule_summary import (
    period_rows,
    risk_rows,
    schedule_facts,
    schedule_notes,
    schedule_title,
    sum_rows,
)
from ..results.schedule_tables import series
from ..results.summary import verdict
from . import schedule_plots as plots
from .markup import definitions, full_width, page, picture, section, table, tag, wrap
from .schedule_groups import outputs, unit_names

_BANDS = 6
_LISTED = 10
_OPEN_ROWS = 48


def schedule_page(plan: Schedule) -> str:
    """The whole document."""
    tone = "good" if plan.success else "bad"
    found = [period.validation for period in plan.periods]
    if plan.success and any(held is None or held.upper < 1 - plan.alpha for held in found):
        tone = "plain"  # solved by a method that is not held to the target
    notes, model = schedule_notes(plan), "The verdict holds for this model only."
    parts = (_dispatch, _reserve, _energy, _prices, _risk) if plan.periods else ()
    return page(
        schedule_title(plan),
        [
            tag("p", verdict(plan), tone),
            definitions(schedule_facts(plan)),
            _adequacy(plan),
            section("What was modelled", model, definitions(notes)) if notes else "",
            *(part(plan) for part in parts),
            _listed(
                "Limits most likely to be exceeded",
                "The one with the most risk over the horizon is first.",
                risk_rows(plan),
            ),
            _listed(
                "Sums over the horizon",
                "A price is positive at the most that is allowed, and negative at the least.",
                sum_rows(plan),
            ),
            _periods(plan),
        ],
    )


def _plot(plan: Schedule, draw: Callable[[Schedule, Any], None], label: str, height: float) -> str:
    return full_width(partial(draw, plan), label, height, height + 0.8)


def _adequacy(plan: Schedule) -> str:
    if plan.success or not plan.adequacy:
        return ""
    note = (
        "Where the load lies outside what the generators and storage can give, no grid could serve "
        "it. Where it lies inside, the cause is a line, a ramp, the stored energy, a sum over the "
        "horizon, or the reserve that the errors need."
    )
    return section("Load and capacity", note, _plot(plan, plots.plot_adequacy, "Capacity", 3.4))


def _dispatch(plan: Schedule) -> str:
    if not np.isfinite(outputs(plan)).any():
        return ""
    note = "" if plan.success else "This is the best attempt; it does not meet the target. "
    note += f"Output at zero error, by {'carrier' if any(plan.carriers) else 'unit'}. "
    note += "What draws power, such as storage that charges, is below the axis."
    return section("Dispatch", note, _plot(plan, plots.plot_stack, "Dispatch stack", 4.6))


def _reserve(plan: Schedule) -> str:
    ways = [series(plan, "generators", f"reserve_{way}_mw") for way in ("up", "down")]
    held = np.nansum(ways, axis=(0, 1))
    if not held.any():
        return ""
    names, panels = unit_names(plan), []
    rows = [
        row for row in np.argsort(-held, kind="stable")[:_BANDS] if held[row] > held.sum() / 1e3
    ]
    for row in rows:
        plot = picture(partial(plots.plot_band, plan, row), f"Band of unit {row + 1}", (3.4, 2.1))
        panels.append(wrap("figure", [plot, tag("figcaption", names[row])]))
    bands = (
        f"The units with the most reserve, which hold {held[rows].sum() / held.sum():.0%} of it: "
        "output, with reserve up in orange and down in blue. Dashed lines are the unit's limits."
    )
    content = _plot(plan, plots.plot_reserve, "Reserve", 3.6)
    content += (tag("p", bands) + wrap("div", panels, "panels")) * bool(panels)
    note = "How far the units may have to rise and fall to cover the total error."
    return section("Reserve", note, content)


def _energy(plan: Schedule) -> str:
    if not plan.periods[0].storage:
        return ""
    plot = _plot(plan, plots.plot_energy, "Stored energy", 3.6)
    return section("Stored energy", "At the end of each period.", plot)


def _prices(plan: Schedule) -> str:
    if not np.isfinite(series(plan, "buses", "price")).any():
        return ""
    note = "The cost of one more MWh of certain load. Buses differ where a line is at its limit."
    return section("Prices", note, _plot(plan, plots.plot_prices, "Prices", 3.2))


def _risk(plan: Schedule) -> str:
    if not any(period.validation for period in plan.periods):
        return ""
    note = (
        "The probability that any limit is exceeded. The target is for each period on its own. "
        "The risk of a violation at some time in the horizon is at least that of the worst period, "
        "and at most the sum of them all."
    )
    pair = [
        picture(partial(plots.plot_risk, plan), "Risk by period", (4.4, 3.2)),
        picture(partial(plots.plot_risk_so_far, plan), "Risk so far", (4.4, 3.2)),
    ]
    return section("Risk", note, wrap("div", pair, "pair"))


def _listed(title: str, note: str, rows: Sequence[Sequence[str]]) -> str:
    note += f" Of {len(rows) - 1:,}, {_LISTED} are shown." * (len(rows) > _LISTED + 1)
    return section(title, note, table(rows[: _LISTED + 1], [0])) if rows[1:] else ""


def _periods(plan: Schedule) -> str:
    rows = period_rows(plan)
    words = [k for k, head in enumerate(rows[0]) if head in ("period", "riskiest limit")]
    summary = tag("summary", f"{len(plan.times):,} row{'s' * (len(plan.times) > 1)}")
    opening = "<details open>" if len(plan.times) <= _OPEN_ROWS else "<details>"
    return wrap(
        "section", [tag("h2", "Periods"), opening, summary, table(rows, words), "</details>"]
    )
