"""What the picture of the network shows, taken from a dispatch's tables alone."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .._types import Array, Indices, totals
from ..records import Table
from ..results.dispatch import Dispatch
from .network_layout import build_graph, complete_coordinates, neighbourhood

_WHOLE = 150  # more buses than this cannot be told apart on a page
_AROUND = 16  # buses around each risky line of a larger grid
_FOCUS = 6  # the lines that get a label, and a neighbourhood
_SLIGHT = 0.01  # a line with less than this share of α is not marked


@dataclass(frozen=True, eq=False, kw_only=True)
class View:
    """The buses to draw, and the lines between them. Parallel branches count as their worst."""

    buses: Indices
    whole: bool
    graph: csr_array
    coordinates: Array | None
    ends: Indices
    branch: Indices
    loading: Array
    risk: Array
    """Shape (2, lines): in the intact grid, and after the worst outage. Zero if it is slight."""
    focus: Indices
    links: Indices
    reserve: Array
    """Shape (2, buses): up and down."""
    units: Indices
    plants: Indices


def network_view(dispatch: Dispatch) -> View | None:
    """None if the dispatch has no lines to draw."""
    lines, units, outages = dispatch.branches, dispatch.generators, dispatch.outages
    rows = {bus: row for row, bus in enumerate(dispatch.buses.get("bus", []))}

    def sites(table: Table, *names: str) -> tuple[Indices, Indices]:
        """The rows of a table that are in service, and the rows of their buses."""
        places = np.array([[rows.get(b, -1) for b in table.get(n, [])] for n in names], int).T
        on = (places >= 0).all(axis=1) & (_column(table, "in_service", len(places)) != 0)
        return np.flatnonzero(on), places[on]

    if not rows or not {"from_bus", "to_bus"} <= set(lines):
        return None
    count, (branch, ends) = len(lines["from_bus"]), sites(lines, "from_bus", "to_bus")
    loading, risk = _column(lines, "loading", count), np.zeros((2, count))
    risk[0] = np.nan_to_num(_column(lines, "overload_probability", count))
    after = (outages.get(name, []) for name in ("status", "worst_branch", "overload_probability"))
    for status, worst, probability in zip(*after, strict=False):
        if status == "secured" and worst and probability:
            risk[1, worst - 1] = max(risk[1, worst - 1], probability)
    risk[risk < _SLIGHT * dispatch.alpha] = 0.0
    order = np.lexsort((-np.nan_to_num(loading[branch]), -risk.max(axis=0)[branch]))
    order = order[np.sort(np.unique(np.sort(ends[order]), axis=0, return_index=True)[1])]
    branch, ends = branch[order], ends[order]
    links = sites(dispatch.dc_lines, "from_bus", "to_bus")[1]
    if not len(ends):
        return None

    graph, buses = build_graph(np.r_[ends, links], len(rows)), np.unique(np.r_[ends, links])
    running, at = sites(units, "bus")
    buses = np.union1d(buses, at)
    focus = np.flatnonzero(risk[:, branch].any(axis=0))[:_FOCUS]
    if not (whole := len(buses) <= _WHOLE):
        seeds = ends[focus] if len(focus) else ends[:_FOCUS]
        buses = neighbourhood(graph, seeds.tolist(), _AROUND * max(len(seeds), 3))
    shown = np.full(len(rows), -1)
    shown[buses] = np.arange(len(buses))
    inside, graph = (shown[ends] >= 0).all(axis=1), graph[buses][:, buses]
    known = np.column_stack([_column(dispatch.buses, name, len(rows)) for name in "xy"])
    columns = (_column(units, f"reserve_{way}_mw", len(dispatch.p_mw)) for way in ("up", "down"))
    reserve = [totals(at[:, 0], np.nan_to_num(mw[running]), len(rows))[buses] for mw in columns]
    producing = (dispatch.p_mw != 0) | (_column(units, "p_max_mw", len(dispatch.p_mw)) != 0)
    return View(
        buses=buses,
        whole=whole,
        graph=graph,
        coordinates=complete_coordinates(graph, known[buses]),
        ends=shown[ends[inside]],
        branch=branch[inside],
        loading=loading[branch[inside]],
        risk=risk[:, branch[inside]],
        focus=np.arange(len(focus)),  # the lines are in order of risk
        links=shown[links][(shown[links] >= 0).all(axis=1)],
        reserve=np.array(reserve),
        units=np.flatnonzero(np.isin(buses, at[producing[running]])),
        plants=np.flatnonzero(np.isin(buses, sites(dispatch.plants, "bus")[1])),
    )


def _column(table: Table, name: str, count: int) -> Array:
    return np.array(table.get(name) or [None] * count, dtype=float)
