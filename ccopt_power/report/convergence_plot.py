"""How the iterations approached a feasible, stationary point."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..results.dispatch import Dispatch
from .drawing import BLUE, ORANGE, PALE, add_legend, leave_blank, prepare_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLOOR = 1e-10  # a logarithmic axis has no place for zero


def plot_convergence(dispatch: Dispatch, ax: "Axes | None" = None) -> "Axes":
    """Plot violation and stationarity at each iteration, with a line where a new solve begins.

    Values below 1e-10 are drawn at 1e-10.

    Args:
        dispatch: A result of `solve`. A stored result has no iterations.
        ax: The Matplotlib axes to draw on and return; by default those of a new pyplot figure.
    """
    ax, history = prepare_axes(ax, "Convergence"), dispatch.history
    if not history:
        return leave_blank(ax, "No iterations are recorded")
    starts = [
        index
        for index, (before, after) in enumerate(pairwise(history), 1)
        if after.solve != before.solve or after.number <= before.number
    ]
    numbers = np.insert(np.arange(1.0, len(history) + 1), starts, np.nan)
    drawn = {}
    for name, colour, marker in (("stationarity", BLUE, "o"), ("violation", ORANGE, "s")):
        values = np.array([getattr(record, name) for record in history]).clip(min=_FLOOR)
        (drawn[name],) = ax.semilogy(
            numbers,
            np.insert(values, starts, np.nan),
            color=colour,
            marker=marker,
            markersize=3.5 if len(history) <= 80 else 1.5,
            linewidth=1.1,
        )
    for start in starts:
        drawn["new solve"] = ax.axvline(start + 0.5, color=PALE, linewidth=1.2, zorder=0)
    ax.set(xlabel="iteration", xlim=(0.4, len(history) + 0.6))
    ax.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=6)
    ax.minorticks_off()
    add_legend(ax, list(drawn.values()), list(drawn), 3)
    return ax
