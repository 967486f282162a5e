"""A flow's distribution against its limit, and the joint margin's against zero."""

from typing import TYPE_CHECKING

import numpy as np

from .._types import Array, Mask
from ..exceptions import InputError
from ..results.dispatch import Dispatch
from .drawing import BLUE, RED, format_chance, leave_blank, prepare_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_flow(dispatch: Dispatch, ax: "Axes | None" = None, *, branch: int | None = None) -> "Axes":
    """Plot the distribution of a branch's flow in MW, in red where it exceeds a limit.

    Args:
        dispatch: A result of `solve`, `evaluate` or `read_result`.
        ax: The Matplotlib axes to draw on and return; by default those of a new pyplot figure.
        branch: The number, from 1, of a branch in `dispatch.distributions["flows"]`; by default the
            riskiest.
    """
    flows = {flow["branch"]: flow for flow in dispatch.distributions.get("flows", [])}
    if branch is None and not flows:
        return leave_blank(prepare_axes(ax, "Flow"), "No limited flow varies")
    branch = next(iter(flows)) if branch is None else branch
    if branch not in flows:
        stored = ", ".join(map(str, flows)) or "none"
        raise InputError(f"branch {branch} has no stored distribution; these have: {stored}")
    flow, row = flows[branch], {name: of[branch - 1] for name, of in dispatch.branches.items()}
    ax = prepare_axes(
        ax, f"Branch {branch}: overloaded {format_chance(row['overload_probability'])}"
    )
    edges, limit = np.array(flow["edges_mw"]), flow["limit_mw"]
    least = -np.inf if row["min_flow_mw"] is None else row["min_flow_mw"]
    most = np.inf if row["max_flow_mw"] is None else row["max_flow_mw"]
    ends, probabilities = (row["from_bus"], row["to_bus"]), flow["probabilities"]
    if abs(limit - least) < abs(limit - most):  # turned round, so that the limit is on the right
        edges, limit, least, most = -edges[::-1], 0.0 - limit, -most, -least
        ends, probabilities = ends[::-1], probabilities[::-1]
    centres = (edges[:-1] + edges[1:]) / 2
    _draw_histogram(ax, edges, probabilities, (centres < least) | (centres > most))
    if least > edges[0]:
        ax.axvline(least, color=RED, linewidth=1.2)
    rated = row["rating_mw"] is not None and np.isclose(limit, row["rating_mw"])
    _mark(ax, limit, f"{'rating' if rated else 'angle limit'} {limit:,.5g} MW")
    ax.set_xlabel(f"MW from bus {ends[0]} to bus {ends[1]}")
    return ax


def plot_margin(dispatch: Dispatch, ax: "Axes | None" = None) -> "Axes":
    """Plot the distribution of the distance to the closest limit, in standard deviations.

    Below zero, some limit is exceeded.

    Args:
        dispatch: A result of `solve`, `evaluate` or `read_result`.
        ax: The Matplotlib axes to draw on and return; by default those of a new pyplot figure.
    """
    margin, validation = dispatch.distributions.get("margin"), dispatch.validation
    if not margin or validation is None:
        return leave_blank(prepare_axes(ax, "Joint margin"), "No limited output or flow varies")
    ax = prepare_axes(ax, f"Joint margin: below zero {format_chance(1 - validation.probability)}")
    edges = np.array(margin["edges"])
    _draw_histogram(ax, edges, margin["probabilities"], edges[:-1] + edges[1:] < 0)
    _mark(ax, 0.0, "limit")
    ax.set_xlabel("standard deviations to the closest limit")
    return ax


def _draw_histogram(ax: "Axes", edges: Array, probabilities: list[float], beyond: Mask) -> None:
    heights = 100 * np.array(probabilities)
    ax.stairs(heights * ~beyond, edges, fill=True, color=BLUE, alpha=0.75, linewidth=0)
    ax.stairs(heights * beyond, edges, fill=True, color=RED, linewidth=0)
    ax.set(ylim=(0, 1.2 * heights.max()), ylabel="% of scenarios")
    ax.ticklabel_format(axis="x", useOffset=False, style="plain")
    ax.locator_params(nbins=5, steps=[1, 2, 5, 10])


def _mark(ax: "Axes", limit: float, label: str) -> None:
    """A line at the limit, named on the side that has more room."""
    ax.axvline(limit, color=RED, linewidth=1.2)
    leftward = limit > sum(ax.get_xlim()) / 2
    ax.annotate(
        label,
        (limit, 1.0),
        xycoords=ax.get_xaxis_transform(),
        xytext=(-4 if leftward else 4, -2),
        textcoords="offset points",
        ha="right" if leftward else "left",
        va="top",
        color=RED,
        fontsize="small",
    )
