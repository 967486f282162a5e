"""Outages: what is lost, whether the grid stays whole, and the ratings that then apply."""

import numbers
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from .. import columns as col
from .._types import Array, Mask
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


def bridges(network: Network) -> Mask:
    """The branches whose loss alone splits an island.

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
    for bus in order[:0:-1]:
        crossing[parent[bus]] ^= crossing[bus]
    labels[tree] = crossing[children]
    found = np.zeros(len(network.carries), dtype=bool)
    found[lines] = labels[: len(lines)] == 0
    return found


def splits(network: Network, branches: tuple[int, ...]) -> bool:
    """Whether the loss of these branches together splits an island."""
    left, size = network.carries.copy(), len(network.live)
    left[list(branches)] = False
    graph = sp.csr_array(
        (np.ones(left.sum()), (network.start[left], network.end[left])), (size, size)
    )
    return bool(connected_components(graph, directed=False)[0] > network.island.max() + 1)
