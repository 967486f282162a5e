"""The page of a backtest, with its plots."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..batch.backtest_summary import backtest_notes, backtest_tables, backtest_title, quarter_names
from ..batch.evidence import Backtest
from .drawing import BLUE, GREY, INK, ORANGE, RED, blank, legend_below, prepared
from .markup import full_width, page, picture, table, tag, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = (BLUE, ORANGE, "#009e73", RED, "#8e5ea2", INK, "#56b4e9")
_MARKERS = "os^vDPX"


def backtest_page(found: Backtest) -> str:
    """The whole document."""
    tables = [
        wrap("section", [tag("h2", part.title), table(part.rows, range(part.left))])
        for part in backtest_tables(found)
    ]
    pair = [
        picture(partial(_by_quarter, found), "Share that held, by forecast", (4.4, 3.6)),
        picture(partial(_excesses, found), "Size of the excesses", (4.4, 3.6)),
    ]
    course = full_width(partial(_course, found), "Failures over time", 3.4, 3.6)
    return page(
        f"Backtest of {found.case}",
        [
            tag("p", backtest_title(found), "bad" if found.refuted else "plain"),
            tables[0],
            wrap("div", pair, "pair"),
            course,
            *tables[1:],
            wrap("section", [tag("h2", "Notes"), *(tag("p", n) for n in backtest_notes(found))]),
        ],
    )


def _colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def _legend(ax: "Axes") -> None:
    legend_below(ax, *ax.get_legend_handles_labels(), 8)


def _by_quarter(found: Backtest, ax: "Axes") -> None:
    prepared(ax, "Solved periods that held, with 95% intervals")
    for index, method in enumerate(found.methods):
        scores = [found.score(method, quarter=quarter) for quarter in (1, 2, 3, 4)]
        held, low, high = 100 * np.array([(s.held, s.lower, s.upper) for s in scores], float).T
        places = np.arange(4) + 0.6 * ((index + 0.5) / len(found.methods) - 0.5)
        ax.vlines(places, low, high, color=_colour(index), linewidth=1)
        ax.plot(places, held, _MARKERS[index % len(_MARKERS)], color=_colour(index), label=method)
    ax.axhline(100 * (1 - found.alpha), color=GREY, linestyle="--", linewidth=1, label="target")
    ax.set_xticks(range(4), quarter_names(found), fontsize="x-small")
    ax.set(xlabel="total forecast, MW", xlim=(-0.5, 3.5))
    ax.yaxis.set_major_formatter("{x:g}%")
    _legend(ax)


def _excesses(found: Backtest, ax: "Axes") -> None:
    prepared(ax, "Solved periods with a larger excess")
    if not any(row.held is False for row in found.rows):
        blank(ax, "No limit was exceeded")
        return
    for index, method in enumerate(found.methods):
        rows = [row for row in found.rows if row.method == method and row.held is not None]
        sizes = [0.0, *sorted(row.excess_mw or 0.0 for row in rows if not row.held)]
        shares = 100 * np.arange(len(sizes))[::-1] / max(len(rows), 1)
        ax.step(sizes, shares, where="post", color=_colour(index), label=method)
    ax.set(xlabel="largest excess, MW", xlim=(0, None), ylim=(0, None))
    ax.yaxis.set_major_formatter("{x:g}%")
    _legend(ax)


def _course(found: Backtest, ax: "Axes") -> None:
    prepared(ax, "Periods so far that were unsolved or did not hold")
    times = list(dict.fromkeys(row.time for row in found.rows))
    if not times:
        blank(ax, "No period was tried")
        return
    for index, method in enumerate(found.methods):
        failed = {row.time for row in found.rows if row.method == method and not row.held}
        ax.plot(np.cumsum([time in failed for time in times]), color=_colour(index), label=method)
    allowed = found.alpha * np.arange(1, len(times) + 1)
    ax.plot(allowed, color=GREY, linestyle="--", linewidth=1, label="allowed")
    ticks = np.unique(np.linspace(0, len(times) - 1, int(ax.bbox.width // 110) + 1).astype(int))
    ax.set_xticks(ticks, [times[tick][:10] for tick in ticks])
    ax.set(xlabel="periods tried, in time order", ylim=(0, None))
    _legend(ax)
