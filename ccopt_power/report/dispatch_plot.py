"""Each unit's output and reserve against its limits."""

from typing import TYPE_CHECKING

import numpy as np

from .._types import Array, Indices
from ..results.dispatch import Dispatch
from .drawing import BLUE, GREY, INK, ORANGE, PALE, add_legend, leave_blank, prepare_axes, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_UNITS = 24  # more bars would not fit on a screen


def plot_dispatch(dispatch: Dispatch, ax: "Axes | None" = None) -> "Axes":
    """Plot the range, output and reserve of each generator that can move, in MW.

    Of more than 24, those with the most reserve are shown, and then those with the most output.

    Args:
        dispatch: A result of `solve`, `evaluate` or `read_result`.
        ax: The Matplotlib axes to draw on and return; by default those of a new pyplot figure.
    """
    rows, count = shown_units(dispatch)
    title = "Output and reserve" if dispatch.reserve_up_mw is not None else "Output"
    ax = prepare_axes(ax, title + f", {len(rows)} of {count} units" * (len(rows) < count))
    if not len(rows):
        return leave_blank(ax, "No dispatch was found")
    output, y = dispatch.p_mw[rows], np.arange(len(rows))
    up, down = (_column(dispatch, f"reserve_{way}_mw", 0.0)[rows] for way in ("up", "down"))
    least = _column(dispatch, "p_min_mw", -np.inf)[rows]
    most = _column(dispatch, "p_max_mw", np.inf)[rows]
    # A limit that is absent, or far beyond every output, would flatten the picture.
    reach = max(np.abs(np.r_[output + up, output - down]).max(), 1e-3)
    seen = np.r_[0.0, output + up, output - down, least, most]
    seen = seen[np.abs(seen) <= 3 * reach]
    left = seen.min() - 0.1 * reach * (least < seen.min()).any()
    right = seen.max() + 0.1 * reach * (most > seen.max()).any()
    start, end = least.clip(left, right), most.clip(left, right)

    drawn = {"range": ax.barh(y, end - start, 0.7, start, color=PALE)}
    if up.any() or down.any():
        drawn["reserve down"] = ax.barh(y, -down, 0.7, output, color=BLUE)
        drawn["reserve up"] = ax.barh(y, up, 0.7, output, color=ORANGE)
    for cut, edge, arrow in ((least < left, left, "<"), (most > right, right, ">")):
        ax.plot(np.full(cut.sum(), edge), y[cut], arrow, color=GREY, markersize=5)
    ax.vlines(output, y - 0.44, y + 0.44, color=INK, linewidth=1.2)
    (mark,) = ax.plot([], [], "|", color=INK, markersize=9, markeredgewidth=1.2)

    names = dispatch.generators.get("name")
    labels = [shorten(names[row], 15) if names else str(row + 1) for row in rows]
    ax.set_yticks(y, labels, parse_math=False, usetex=False, fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    pad = 0.02 * max(right - left, reach)
    ax.set(xlim=(left - pad, right + pad), ylim=(len(rows) - 0.4, -0.6))
    ax.set(xlabel="MW", ylabel="generator")
    add_legend(ax, [mark, *drawn.values()], ["output", *drawn], 4)
    return ax


def shown_units(dispatch: Dispatch) -> tuple[Indices, int]:
    """The rows that `plot_dispatch` draws, in the case's order, and how many units can move."""
    output = dispatch.p_mw
    ranged = _column(dispatch, "p_min_mw", -np.inf) < _column(dispatch, "p_max_mw", np.inf)
    rows = np.flatnonzero(ranged & np.isfinite(output) & (_column(dispatch, "in_service", 1.0) > 0))
    reserve = _column(dispatch, "reserve_up_mw", 0.0) + _column(dispatch, "reserve_down_mw", 0.0)
    order = np.lexsort((-np.abs(output[rows]), -reserve[rows].round(2)))
    return np.sort(rows[order[:_MOST_UNITS]]), len(rows)


def _column(dispatch: Dispatch, name: str, missing: float) -> Array:
    values = dispatch.generators.get(name) or [None] * len(dispatch.generators["p_mw"])
    return np.array([missing if value is None else value for value in values], dtype=float)
