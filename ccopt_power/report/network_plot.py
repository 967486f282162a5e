"""The grid, with each line's loading and risk and each bus's reserve."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array
from ..results.dispatch import Dispatch
from .drawing import BLUE, GREY, INK, ORANGE, RED, format_chance, leave_blank, prepare_axes, shorten
from .network_layout import arrange
from .network_view import View, network_view

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GREEN = "#00795a"  # DC lines and forecast plants
# Every meaning has its own width or shape, so none rests on colour alone.
_LOADINGS = (
    ("loaded below 50%", 0.0, 0.5, "#b4bec9", 0.8),
    ("50% to 90%", 0.5, 0.9, GREY, 1.6),
    ("90% or more", 0.9, np.inf, INK, 2.6),
)
_RISKS = (("may be overloaded", RED, "-"), ("after an outage", "#8e5bb5", (0, (0.5, 0.25))))
_ALL_NAMED = 40  # buses; of more, only those that matter are named
_NAMED_RESERVES = 5  # the buses with the most reserve are among those
_LARGEST_MARK = 15.0  # points
_LEAST_RESERVE = 0.005  # of the largest; its mark would be a speck
_FONT = 7.5  # points; the smallest that is still easy to read
# The directions in which a label may stand from its point, the preferred first.
_AROUND = np.exp(1j * np.pi * np.array([2, 6, 0, 4, 1, 3, 5, 7]) / 4)


def plot_network(dispatch: Dispatch, ax: "Axes | None" = None) -> "Axes":
    """Plot the grid with its lines' loading and overload probability, and its buses' reserve.

    Buses stand at the case's coordinates if it has any. Of a grid with more than 150 buses, the
    neighbourhoods of the six riskiest lines are shown.

    Args:
        dispatch: A result of `solve`, `evaluate` or `read_result`.
        ax: The Matplotlib axes to draw on and return; by default those of a new pyplot figure.
    """
    ax, view = prepare_axes(ax, ""), network_view(dispatch)
    if view is None:
        return leave_blank(ax, "There are no flows to draw")
    # One unit is about one point, so that labels can be kept apart before they are drawn.
    size = np.array(ax.bbox.size) / ax.figure.dpi * 72 * 1.2
    columns = int(np.clip(size[0] // 125, 1, 5))
    size[1] = max(size[1] - 12 * np.ceil(10 / columns), size[1] / 2)
    together = view.whole and view.coordinates is not None
    places = arrange(view.graph, view.coordinates, size, together=together)
    _draw_lines(ax, view, places)
    _draw_buses(ax, view, places, min(1.0, np.sqrt(size.prod() / len(places)) / 35))
    _draw_labels(ax, dispatch, view, places, size)
    ax.set(xlim=(0, size[0]), ylim=(0, size[1]))
    ax.set_axis_off()
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, fontsize="small", frameon=False
    )
    return ax


def _draw_lines(ax: "Axes", view: View, places: Array) -> None:
    def draw(ends: Any, label: str, colour: str, width: float, **style: Any) -> None:
        if len(ends):
            path = np.concatenate([places[ends], np.full((len(ends), 1, 2), np.nan)], axis=1)
            ax.plot(*path.reshape(-1, 2).T, label=label, color=colour, linewidth=width, **style)

    for label, least, most, colour, width in _LOADINGS:
        draw(view.ends[(view.loading >= least) & (view.loading < most)], label, colour, width)
    draw(view.ends[np.isnan(view.loading)], "no rating", GREY, 0.8, linestyle=":")
    draw(view.links, "DC line", _GREEN, 1.6, linestyle="--")
    for risk, (label, colour, dashes) in zip(view.risk, _RISKS, strict=True):
        band = {"linestyle": dashes, "alpha": 0.5, "zorder": 1, "solid_capstyle": "butt"}
        draw(view.ends[risk > 0], label, colour, 9.0, **band)


def _draw_buses(ax: "Axes", view: View, places: Array, scale: float) -> None:
    from matplotlib.path import Path

    ax.plot(*places.T, "o", color=GREY, markersize=3 * scale, markeredgewidth=0)
    for rows, label, shape, width, colour, fill, layer in (
        (view.plants, "forecast plant", "s", 9, _GREEN, "none", 5),
        (view.units, "generator", "o", 5.5, INK, "white", 3),
    ):
        if len(rows):
            style: Any = {"markersize": width * scale, "markerfacecolor": fill, "zorder": layer}
            ax.plot(*places[rows].T, shape, color=colour, label=label, **style)
    largest = view.reserve.max()
    for mw, way, sign, colour in zip(
        view.reserve, ("up", "down"), (1, -1), (ORANGE, BLUE), strict=True
    ):
        if (marked := mw > max(_LEAST_RESERVE * largest, 0.05)).any():
            # The triangle stands on the bus, so up and down do not hide each other.
            mark = Path([(-0.6, 0), (0.6, 0), (0, sign), (-0.6, 0)], closed=True)
            areas = (2 * _LARGEST_MARK * scale) ** 2 * mw[marked] / largest
            x, y = places[marked].T
            ax.scatter(x, y, areas, colour, marker=mark, linewidths=0, zorder=4)
            label = f"reserve {way}, largest {mw.max():,.{int(largest < 10)}f} MW"
            ax.plot([], [], "^" if sign > 0 else "v", color=colour, markersize=8, label=label)


def _draw_labels(ax: "Axes", dispatch: Dispatch, view: View, places: Array, size: Array) -> None:
    along = np.linspace(0, 1, 25)[:, None, None]
    lines = along * places[view.ends[:, 0]] + (1 - along) * places[view.ends[:, 1]]
    obstacles, weights = lines.reshape(-1, 2), np.tile(1 + 3 * view.risk.any(axis=0), len(along))
    boxes = [(places[bus], np.array([7.0, 10.0])) for bus in _with_most_reserve(view)]

    def put(text: str, point: Array, gaps: tuple[float, ...], **style: Any) -> None:
        """Write at the place nearby that hides the least."""
        half = np.array([0.3 * len(text) * _FONT + 1, 0.7 * _FONT])
        ways = np.c_[_AROUND.real, _AROUND.imag]
        spots = np.concatenate([point + ways * gap + np.sign(ways.round(6)) * half for gap in gaps])
        spots = spots.clip(half, size - half)
        cost = (np.abs(spots[:, None] - obstacles) < half + 2).all(axis=2) @ weights
        for centre, other in boxes:
            cost += 150 * (np.abs(spots - centre) < half + other).all(axis=1)
        spot = spots[(cost + np.repeat(gaps, len(ways)) / 4).argmin()]
        boxes.append((spot, half))
        style |= {"fontsize": _FONT, "parse_math": False, "usetex": False, "zorder": 5}
        ax.annotate(text, tuple(point), tuple(spot), ha="center", va="center", **style)

    for line in view.focus:
        kind = int(view.risk[:, line].argmax())
        colour = _RISKS[kind][1]
        put(
            f"branch {view.branch[line] + 1}: {format_chance(view.risk[kind, line])}",
            places[view.ends[line]].mean(axis=0),
            (12, 24, 40),
            bbox={"boxstyle": "round,pad=0.2", "fc": "white", "ec": colour, "lw": 0.8},
            arrowprops={"arrowstyle": "-", "color": colour, "lw": 0.8, "shrinkA": 0, "shrinkB": 0},
        )
    named = {*view.ends[view.focus].ravel(), *_with_most_reserve(view)}
    if not view.whole and not len(view.focus):
        named |= {*view.ends[view.loading >= _LOADINGS[-1][1]].ravel()}
    for bus in range(len(places)) if len(places) <= _ALL_NAMED else sorted(named):
        put(shorten(dispatch.buses["bus"][view.buses[bus]], 15), places[bus], (4, 9), color=INK)


def _with_most_reserve(view: View) -> list[int]:
    reserve = view.reserve.max(axis=0)
    most = np.argsort(-reserve, kind="stable")[:_NAMED_RESERVES]
    return most[reserve[most] > _LEAST_RESERVE * reserve.max()].tolist()
