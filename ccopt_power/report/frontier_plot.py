"""The cost of a batch's dispatches against their validated risk."""

import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..batch.results import Batch
from .drawing import COLOURS, GREY, MARKERS, add_legend, leave_blank, prepare_axes, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_RISK = 1e-6  # a logarithmic axis has no place for zero


class _Point(NamedTuple):
    risk: float
    low: float
    high: float
    cost: float
    nominal: float
    alpha: float
    solved: bool


def plot_frontier(batch: Batch, ax: "Axes | None" = None) -> "Axes":
    """Plot expected cost against the probability of exceeding a limit, with its 95% interval.

    A sweep has a line for each case; with several, the cost is the premium in per cent. A hollow
    point missed its target. Trials without a validated dispatch are counted in the title.

    Args:
        batch: A comparison or sweep.
        ax: The Matplotlib axes to draw on and return; by default those of a new pyplot figure.
    """
    series = _group_points(batch)
    points = [point for group in series.values() for point in group]
    total = len(batch.trials)
    ax = prepare_axes(
        ax, "Cost and risk" + f", {len(points)} of {total} solves" * (len(points) < total)
    )
    if not points:
        return leave_blank(ax, "No dispatch was validated")
    sweep = batch.kind == "sweep"
    relative = sweep and len(series) > 1 and all(point.nominal > 0 for point in points)
    named = len(series) <= len(COLOURS)
    handles, labels = [], []
    for index, (label, group) in enumerate(series.items()):
        shade = index if named else 0
        style: dict[str, Any] = {"color": COLOURS[shade], "marker": MARKERS[shade]}
        # Methods and back ends often agree, so each is drawn smaller than those that it may cover.
        size = 5.5 if sweep or not named else 15 * 0.4 ** (index / max(len(series) - 1, 1))
        _draw(ax, group, style | {"markersize": size}, relative=relative, joined=sweep)
        if named and label:
            handles += ax.plot([], [], linestyle="", **style)
            labels.append(shorten(label, 34))
    if not all(point.solved for point in points):
        handles += ax.plot([], [], "o", color=GREY, markerfacecolor="white")
        labels.append("target not met")
    if len(alphas := {point.alpha for point in points}) == 1:
        handles.append(ax.axvline(100 * min(alphas), color=GREY, linestyle="--", linewidth=1))
        labels.append(f"allowed, {100 * min(alphas):g}%")
    _scale_axes(ax)
    ax.set_xlabel("probability of exceeding a limit")
    ax.set_ylabel("premium, % of nominal cost" if relative else "expected cost per hour")
    if handles:
        add_legend(ax, handles, labels, 7)
    return ax


def _group_points(batch: Batch) -> dict[str, list[_Point]]:
    """The validated trials by method or back end, or in a sweep by case."""
    series: dict[str, list[_Point]] = {}
    for trial in batch.trials:
        dispatch, label = trial.dispatch, trial.label
        if dispatch is None or dispatch.validation is None or dispatch.expected_cost is None:
            continue
        if batch.kind == "sweep":
            label = re.sub(r"(^|, )alpha \S+$", "", label)
        validation = dispatch.validation
        risk, low, high = (
            100 * max(1 - holds, _LEAST_RISK)
            for holds in (validation.probability, validation.upper, validation.lower)
        )
        cost, nominal = dispatch.expected_cost, dispatch.nominal_cost or 0.0
        point = _Point(risk, low, high, cost, nominal, dispatch.alpha, dispatch.success)
        series.setdefault(label, []).append(point)
    return series


def _draw(
    ax: "Axes", points: list[_Point], style: dict[str, Any], *, relative: bool, joined: bool
) -> None:
    risk, low, high, cost, nominal, _, solved = map(np.array, zip(*sorted(points), strict=True))
    if relative:
        cost = 100 * (cost / nominal - 1)
    ax.hlines(cost, low, high, color=style["color"], linewidth=1, alpha=0.6)
    ax.plot(risk[solved], cost[solved], linestyle="-" if joined else "", linewidth=1.3, **style)
    ax.plot(risk[~solved], cost[~solved], linestyle="", markerfacecolor="white", **style)


def _scale_axes(ax: "Axes") -> None:
    """A logarithmic risk with plain labels, and a cost axis too wide to magnify rounding."""
    from matplotlib.ticker import LogLocator

    ax.set_xscale("log")
    left, right = ax.get_xlim()
    right = min(right * 1.5, 130) if right > 5 * left else min(right * 3, 130)
    left = min(left / 1.5, right / 11)  # under a decade, Matplotlib crowds the ticks
    steps = (1, 2, 5) if right / left < 120 else (1,)
    ax.set_xlim(left, right)
    ax.xaxis.set_major_locator(LogLocator(subs=steps, numticks=12 if len(steps) > 1 else 6))
    ax.xaxis.set_major_formatter("{x:g}%")
    ax.minorticks_off()
    bottom, top = ax.get_ylim()
    pad = max(0.05 * (top - bottom), (1e-3 * abs(top) - (top - bottom)) / 2)
    ax.set_ylim(bottom - pad, top + pad)
    ax.yaxis.set_major_formatter(lambda value, _: f"{round(value, 9) + 0.0:,.10g}")
    ax.grid(color="#eef1f4")
