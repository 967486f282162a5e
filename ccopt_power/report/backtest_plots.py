"""The plots of a backtest's page."""

from typing import TYPE_CHECKING

import numpy as np

from ..batch.backtest_summary import quarter_names
from ..batch.results import Backtest
from .drawing import COLOURS, GREY, MARKERS, add_legend, leave_blank, prepare_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def _legend(ax: "Axes") -> None:
    add_legend(ax, *ax.get_legend_handles_labels(), 8)


def plot_by_quarter(backtest: Backtest, ax: "Axes") -> None:
    """How often each method held, in each quarter of the forecast's range."""
    prepare_axes(ax, "Solved periods that held, with 95% intervals")
    for index, method in enumerate(backtest.methods):
        scores = [backtest.score(method, quarter=quarter) for quarter in (1, 2, 3, 4)]
        held, low, high = 100 * np.array([(s.held, s.lower, s.upper) for s in scores], float).T
        places = np.arange(4) + 0.6 * ((index + 0.5) / len(backtest.methods) - 0.5)
        ax.vlines(places, low, high, color=_colour(index), linewidth=1)
        ax.plot(places, held, MARKERS[index % len(MARKERS)], color=_colour(index), label=method)
    ax.axhline(100 * (1 - backtest.alpha), color=GREY, linestyle="--", linewidth=1, label="target")
    ax.set_xticks(range(4), quarter_names(backtest), fontsize="x-small")
    ax.set(xlabel="total forecast, MW", xlim=(-0.5, 3.5))
    ax.yaxis.set_major_formatter("{x:g}%")
    _legend(ax)


def plot_excesses(backtest: Backtest, ax: "Axes") -> None:
    """How often a limit was exceeded by more than so many MW."""
    prepare_axes(ax, "Solved periods with a larger excess")
    if not any(row.held is False for row in backtest.rows):
        leave_blank(ax, "No limit was exceeded")
        return
    for index, method in enumerate(backtest.methods):
        rows = [row for row in backtest.rows if row.method == method and row.held is not None]
        sizes = [0.0, *sorted(row.excess_mw or 0.0 for row in rows if not row.held)]
        shares = 100 * np.arange(len(sizes))[::-1] / max(len(rows), 1)
        ax.step(sizes, shares, where="post", color=_colour(index), label=method)
    ax.set(xlabel="largest excess, MW", xlim=(0, None), ylim=(0, None))
    ax.yaxis.set_major_formatter("{x:g}%")
    _legend(ax)


def plot_failures(backtest: Backtest, ax: "Axes") -> None:
    """The count of failures through time, against the count that α allows."""
    prepare_axes(ax, "Periods so far that were unsolved or did not hold")
    times = list(dict.fromkeys(row.time for row in backtest.rows))
    if not times:
        leave_blank(ax, "No period was tried")
        return
    for index, method in enumerate(backtest.methods):
        failed = {row.time for row in backtest.rows if row.method == method and not row.held}
        ax.plot(np.cumsum([time in failed for time in times]), color=_colour(index), label=method)
    allowed = backtest.alpha * np.arange(1, len(times) + 1)
    ax.plot(allowed, color=GREY, linestyle="--", linewidth=1, label="allowed")
    ticks = np.unique(np.linspace(0, len(times) - 1, int(ax.bbox.width // 110) + 1).astype(int))
    ax.set_xticks(ticks, [times[tick][:10] for tick in ticks])
    ax.set(xlabel="periods tried, in time order", ylim=(0, None))
    _legend(ax)
