"""Outages: what is lost, whether the grid stays whole, and the ratings that then apply."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from .. import columns as col
from .._types import Array, Indices, Mask, totals
from ..exceptions import InputError
from .case import Case, in_service
from .network import Network

_RATING_COLUMNS = {"C": ("RATE_C", "RATE_B"), "B": ("RATE_B",), "A": ()}


@dataclass(frozen=True)
class Outage:
    """One event, in which these rows of the case's tables, counted from zero, are lost together.

    A branch of several circuits loses one for each time that it is listed.
    """

    name: str
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()


def emergency_ratings(case: Case, choice: str | float | None) -> tuple[Array, str]:
    """Each branch's rating after an outage in MW, infinite for none, and the choice in words."""
    closed = in_service(case, "branch")
    rating = np.where(closed, case.branch[:, col.RATE_A], 0.0)
    if isinstance(choice, numbers.Real):
        return np.where(rating > 0, choice * rating, np.inf), f"{choice:g} × rateA"
    source = np.full(len(rating), "A")
    for name in reversed(_RATING_COLUMNS[str(choice or "C")]):
        column = np.where(closed, case.branch[:, getattr(col, name)], 0.0)
        if not (column >= 0).all():
            row = int(np.argmin(column >= 0))
            raise InputError(f"{case.locate('branch', row)}: {name} cannot be {column[row]:g}")
        rating, source[column > 0] = np.where(column > 0, column, rating), name[-1]
    names, counts = np.unique(source[rating > 0], return_counts=True)
    used = [
        f"rate{name}" + f" for {count:,} branches" * (len(names) > 1)
        for name, count in zip(names, counts, strict=True)
    ]
    words = ", ".join(reversed(used)) or "none"
    if len(names) == 1 and names[0] != (choice or "C"):
        words += ", since the case has no higher one"
    return np.where(rating > 0, rating, np.inf), words


def occupants(network: Network, others: Indices) -> Array:
    """How many things give or take power at each bus, with one more at each of the `others`."""
    case = network.case
    ends = case.dcline[in_service(case, "dcline")][:, [col.DC_F_BUS, col.DC_T_BUS]]
    sites = network.positions(np.r_[case.gen[in_service(case, "gen"), col.GEN_BUS], ends.ravel()])
    loaded = np.nan_to_num(case.bus[:, [col.PD, col.QD, col.GS]]).any(axis=1) & network.live
    return np.bincount(np.r_[sites, others], minlength=len(loaded)) + 1.0 * loaded


def bridges(network: Network, occupied: Array) -> tuple[Mask, Mask]:
    """The branches whose loss alone cuts buses off, and those of them with something on each side.

    Each branch outside a spanning tree gets a random label, and each tree branch the exclusive-or
    of those whose loops run through it. That is zero just for a branch in no loop.
    """
    lines, size = np.flatnonzero(network.carries), len(network.live)
    roots = np.unique(network.island, return_index=True)[1]  # joined to one extra bus
    start, end = np.r_[network.start[lines], roots], np.r_[network.end[lines], 0 * roots + size]
    graph = sp.csr_array((np.ones(len(start)), (start, end)), (size + 1, size + 1))
    order, parent = breadth_first_order(graph, size, directed=False)
    child = np.select([parent[start] == end, parent[end] == start], [start, end], -1)
    children, tree = np.unique(child, return_index=True)  # one of any parallel circuits
    children, tree = children[children >= 0], tree[children >= 0]

    labels = np.random.default_rng(0).integers(1, 2**63, len(start))
    labels[tree] = 0
    crossing = np.zeros(size + 1, dtype=labels.dtype)
    np.bitwise_xor.at(crossing, np.r_[start, end], np.tile(labels, 2))
    below = np.r_[occupied, 0.0]
    for bus in order[:0:-1]:
        crossing[parent[bus]] ^= crossing[bus]
        below[parent[bus]] += below[bus]
    labels[tree] = crossing[children]
    parting = np.zeros(len(start), dtype=bool)
    whole = totals(network.island, occupied)[network.island[children]]
    parting[tree] = (below[children] > 0) & (below[children] < whole)
    marked = np.zeros((2, len(network.carries)), dtype=bool)
    marked[:, lines] = np.array([labels == 0, (labels == 0) & parting])[:, : len(lines)]
    return marked[0], marked[1]


def dead_ends(network: Network, lost: Sequence[int], occupied: Array) -> list[int] | None:
    """Of these lost branches, one that leads to each group of empty buses that they cut off.

    Left in service it carries nothing, so the flows are the same and the island stays whole.
    The answer is None if the loss splits an island: if more than one part has something on it.
    """
    left, size = network.carries.copy(), len(network.live)
    left[list(lost)] = False
    graph = sp.csr_array(
        (np.ones(left.sum()), (network.start[left], network.end[left])), (size, size)
    )
    part, used = connected_components(graph, directed=False)[1], occupied > 0
    if len(np.unique(part[used])) > len(np.unique(network.island[used])):
        return None
    kept = []
    for branch in lost:
        one, other = part[[network.start[branch], network.end[branch]]]
        if one != other:
            part[part == other] = one
            kept.append(branch)
    return kept
