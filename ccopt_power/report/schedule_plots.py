"""A schedule through its periods. Period k is drawn from k to k + 1, whatever its length."""

from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array, Indices
from ..results.schedule import Schedule
from ..results.schedule_summary import failing_periods
from ..results.schedule_tables import series
from .drawing import BLUE, GREY, INK, ORANGE, PALE, RED, add_legend, prepare_axes, shorten
from .schedule_groups import Group, group_units, outputs, unit_groups, unit_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STORAGE = "#8e5ea2"  # a colour that no carrier has
_TICK_STEPS = (1, 2, 3, 4, 6, 12, 24, 48, 96, 168, 336, 672)  # divide days and weeks of hours


def plot_stack(plan: Schedule, ax: "Axes") -> None:
    """Output by group, storage, and the load."""
    groups, output = unit_groups(plan), outputs(plan)
    fed = series(plan, "storage", "p_mw")
    groups.append(Group("storage", _STORAGE, output.shape[1] + np.arange(fed.shape[1])))
    _draw_stack(ax, groups, np.hstack([output, fed]))
    if plan.adequacy:
        _draw_line(ax, plan.adequacy["load_mw"], color=INK, label="load")
    _finish(ax, plan, "MW")


def switched_units(plan: Schedule) -> Indices:
    """The rows of the units that start or stop, the largest first."""
    switches = [np.nan_to_num(series(plan, "generators", name)) for name in ("starts", "stops")]
    rows = np.flatnonzero(np.any(switches, axis=(0, 1)))
    sizes = np.nan_to_num(series(plan, "generators", "p_max_mw")).max(axis=0)
    return rows[np.argsort(-sizes[rows], kind="stable")]


def plot_status(plan: Schedule, ax: "Axes", rows: Indices) -> None:
    """A bar for each period in which one of these units runs."""
    for place, running in enumerate(series(plan, "generators", "committed").T[rows]):
        spells = [(period, 1) for period in np.flatnonzero(running).tolist()]
        ax.broken_barh(spells, (place - 0.35, 0.7), color=BLUE, linewidth=0)
    _finish(ax, plan, "")
    names = [shorten(unit_names(plan)[row], 20) for row in rows]
    ax.yaxis.set_major_formatter(lambda place, _: names[int(place)])
    ax.set_yticks(range(len(rows)), names, parse_math=False, usetex=False)
    ax.set_ylim(len(rows) - 0.5, -0.5)


def plot_reserve(plan: Schedule, ax: "Axes") -> None:
    """Reserve by group: up above the axis, and down below it."""
    up, down = (series(plan, "generators", f"reserve_{way}_mw") for way in ("up", "down"))
    count = up.shape[1]
    own = [(group, group.rows[group.rows < count]) for group in unit_groups(plan)]
    groups = [group._replace(rows=np.r_[rows, rows + count]) for group, rows in own]
    _draw_stack(ax, groups, np.hstack([up, -down]))
    _finish(ax, plan, "MW down and up")


def plot_band(plan: Schedule, ax: "Axes", row: int) -> None:
    """One generator's output, with its reserve on either side and its limits."""
    output, up, down, least, most = (
        series(plan, "generators", name)[:, row]
        for name in ("p_mw", "reserve_up_mw", "reserve_down_mw", "p_min_mw", "p_max_mw")
    )
    running = np.nan_to_num(series(plan, "generators", "committed")[:, row], nan=1.0)
    _draw_band(ax, output - down, output, color=BLUE)
    _draw_band(ax, output, output + up, color=ORANGE)
    _draw_line(ax, output, color=INK, linewidth=1.0)
    ax.set_ylim(ax.get_ylim())  # a limit that is far off would flatten the picture
    for limit in (least, most):
        _draw_line(ax, limit * running, color=GREY, linestyle="--", linewidth=0.8)
    _finish(ax, plan, "MW")


def plot_energy(plan: Schedule, ax: "Axes") -> None:
    """The energy at the end of each period, by storage unit."""
    energy = series(plan, "storage", "energy_mwh")
    _draw_stack(
        ax, group_units(plan.periods[0].storage["name"], np.abs(energy).sum(axis=0)), energy
    )
    _finish(ax, plan, "MWh")


def plot_prices(plan: Schedule, ax: "Axes") -> None:
    """The mean price, and the spread between the buses."""
    table, prices = plan.table(), series(plan, "buses", "price")
    _draw_band(ax, table["min_price"], table["max_price"], color=PALE, label="all buses")
    if prices.shape[1] >= 20:
        known = [row[np.isfinite(row)] for row in prices]
        ends = [np.quantile(row, [0.1, 0.9]) if len(row) else [np.nan] * 2 for row in known]
        _draw_band(ax, *np.array(ends).T, color="#9cc3e0", label="the middle 80% of buses")
    _draw_line(ax, table["price"], color=INK, label="mean, weighted by load")
    _finish(ax, plan, "price per MWh")


def plot_risk(plan: Schedule, ax: "Axes") -> None:
    """Each period's risk against the target."""
    risk, most, least = _risks(plan)
    _draw_band(ax, least, most, color="#9cc3e0", label="95% interval")
    _draw_line(ax, risk, color=INK, label="estimate")
    ax.axhline(100 * plan.alpha, color=RED, linestyle="--", linewidth=1, label="allowed")
    _finish(ax, plan, "risk in the period")
    ax.set_ylim(0, 1.15 * np.nanmax([*most, 100 * plan.alpha]))
    ax.yaxis.set_major_formatter("{x:g}%")


def plot_risk_so_far(plan: Schedule, ax: "Axes") -> None:
    """Bounds on the probability of a violation in any period so far."""
    risk = _risks(plan)[0]
    least, most = np.maximum.accumulate(risk), np.cumsum(risk).clip(max=100)
    _draw_band(ax, least, most, color="#f3c9c1", label="bounds")
    _draw_line(ax, 100 * (1 - np.cumprod(1 - risk / 100)), color=INK, label="if independent")
    _finish(ax, plan, "risk in any period so far")
    ax.set_ylim(0, None)
    ax.yaxis.set_major_formatter("{x:g}%")


def plot_adequacy(plan: Schedule, ax: "Axes") -> None:
    """The load against what could be generated."""
    load, least, most, discharge = (
        np.array(plan.adequacy[name], dtype=float)
        for name in ("load_mw", "min_generation_mw", "max_generation_mw", "max_discharge_mw")
    )
    floor = np.nan_to_num(least, nan=min(load.min(), 0.0))
    most = np.where(np.isnan(most), 1.5 * np.abs(load).max(), most)  # no limit
    _draw_band(ax, floor, most, color=PALE, label="range of generation")
    if np.nan_to_num(discharge).any():
        _draw_band(ax, most, most + discharge, color="#cdb8d8", label="with storage")
    _draw_line(ax, load, color=INK, label="load")
    _finish(ax, plan, "MW")


def _risks(plan: Schedule) -> Array:
    """In per cent: each period's estimate, and the upper and lower ends of its interval."""
    table = plan.table()
    return 100 - 100 * np.array([table[k] for k in ("probability", "lower", "upper")], dtype=float)


def _draw_stack(ax: "Axes", groups: Sequence[Group], values: Array) -> None:
    """What is positive goes above the axis, and what is negative below it."""
    values = np.nan_to_num(values)
    edges, least = np.zeros((2, len(values))), 1e-5 * max(np.abs(values).max(initial=0.0), 1.0)
    for label, colour, rows in groups:
        parts = values[:, rows].clip(min=0), values[:, rows].clip(max=0)
        for edge, total in zip(edges, np.sum(parts, axis=2), strict=True):
            if np.abs(total).max() > least:
                _draw_band(ax, edge, edge + total, color=colour, label=label)
                edge += total
                label = ""
    ax.axhline(0, color=INK, linewidth=0.6)


def _steps(values: Any) -> tuple[Array, Array]:
    heights = np.array(values, dtype=float)
    return np.repeat(np.arange(len(heights) + 1.0), 2)[1:-1], np.repeat(heights, 2)


def _draw_band(ax: "Axes", low: Any, high: Any, **style: Any) -> None:
    ax.fill_between(*_steps(low), _steps(high)[1], linewidth=0, **style)


def _draw_line(ax: "Axes", values: Any, linewidth: float = 1.3, **style: Any) -> None:
    ax.plot(*_steps(values), linewidth=linewidth, **style)


def _finish(ax: "Axes", plan: Schedule, unit: str) -> None:
    """Mark the periods at fault, and add the axes' labels and the legend."""
    prepare_axes(ax, "")
    for count, period in enumerate(failing_periods(plan)):
        label = "period at fault" * (count == 0)
        ax.axvspan(period, period + 1, color=RED, alpha=0.18, linewidth=0, label=label)
    _label_times(ax, plan.times)
    ax.set_ylabel(unit)
    ax.yaxis.set_major_formatter("{x:z,.8g}")
    # Matplotlib's own list would leave out a name that begins with an underscore.
    drawn = [(part, str(part.get_label())) for part in (*ax.collections, *ax.lines, *ax.patches)]
    if named := [(part, label) for part, label in drawn if label and label[:6] != "_child"]:
        handles, labels = zip(*named, strict=True)
        add_legend(ax, handles, labels, 7)


def _label_times(ax: "Axes", times: Sequence[str]) -> None:
    fitting = max(int(ax.bbox.width // 62), 2)
    try:
        moments = [datetime.fromisoformat(time) for time in times if not time.isdigit()]
    except ValueError:
        moments = []
    dated = len(moments) == len(times)
    labels = [shorten(time, 12) for time in times]
    fitting = max(fitting * 6 // max(6, *map(len, labels)), 2) if not dated else fitting
    step = next((s for s in _TICK_STEPS if s * fitting >= len(times)), len(times) // fitting + 1)
    ticks, day = range(0, len(times), step), None
    for tick in ticks if dated else ():
        moment = moments[tick]
        labels[tick] = f"{moment:%H:%M}" + f"\n{moment.day} {moment:%b}" * (moment.date() != day)
        day = moment.date()
    places = np.array(ticks) + (0.0 if dated else 0.5)  # a time is a period's start
    ax.set_xticks(places, [labels[tick] for tick in ticks], parse_math=False, usetex=False)
    ax.set(xlim=(0, len(times)), xlabel="" if dated else "period")
