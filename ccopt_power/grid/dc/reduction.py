"""The network's equations, reduced to what some branches' flows need, for use inside a QP.

Shift factors are dense, so a QP's work grows with the cube of the limits in it. The network's own
equations are sparse, and smaller still without the buses that only pass power on.
"""

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Indices, Mask, Matrix, totals
from ..network import Equations, Network

_MOST_NEIGHBOURS = 6
"""A bus with more neighbours stays, since its links would outnumber what it saves."""
_STIFF = 20.0
"""A link with so many times the typical susceptance keeps a flow of its own."""

_UNIT = 3.0  # of v, in that of the outputs: angles add up along a path, and should stay small


def reduced_equations(
    network: Network, gauge: Array, angles: Indices, lines: Indices, injection: Matrix
) -> Equations:
    """For the flows on these branches, which ascend, under `injection` @ outputs.

    `gauge` is each branch's MW for a radian, and `angles` the buses other than the references.
    v is some branches' flows, then the remaining buses' angles. A branch has a flow of its own if
    it is asked for, or so stiff that the difference of its angles would be lost in rounding.
    """
    carries, buses = network.carries, len(network.live)
    typical = np.median(np.abs(gauge[carries])) or 1.0
    own = carries & (np.isin(np.arange(len(gauge)), lines) | (gauge == 0))
    kept = np.ones(buses, dtype=bool)
    kept[angles] = False
    grounded = kept.copy()
    for ends in (network.start, network.end):
        kept[ends[own]] = kept[ends[lines]] = True
    merged = carries & ~own & (network.start != network.end)
    places = network.start[merged], network.end[merged]
    links = sp.csr_array((gauge[merged] / typical, places), (buses, buses))
    links, injection, left = _eliminated(links + links.T, sp.csr_array(injection), kept)

    number = np.full(buses, -1)
    number[left] = np.arange(len(left))
    free, upper = ~grounded[left], sp.coo_array(sp.triu(links))

    def incidence(start: Indices, end: Indices) -> Matrix:
        places = np.tile(np.arange(len(start)), 2), np.r_[start, end]
        signs = np.repeat([1.0, -1.0], len(start))
        return sp.csr_array((signs, places), (len(start), len(left)))[:, free]

    stiff = np.abs(upper.data) > _STIFF
    start, end = number[network.start], number[network.end]
    flows = incidence(np.r_[start[own], upper.row[stiff]], np.r_[end[own], upper.col[stiff]])
    susceptance = np.r_[gauge[own] / typical, upper.data[stiff]]
    reactance = np.divide(
        1, susceptance, out=np.full(len(susceptance), 1e-7), where=susceptance != 0
    )
    others = incidence(upper.row[~stiff], upper.col[~stiff])
    laplacian = others.T @ sp.diags_array(upper.data[~stiff]) @ others
    system = sp.block_array(
        [[-sp.diags_array(reactance), flows], [flows.T, laplacian]], format="csr"
    )
    entry = sp.vstack([sp.csr_array((len(reactance), injection.shape[1])), injection[free]], "csr")

    asked = np.flatnonzero(own[lines])
    places = asked, (np.cumsum(own) - 1)[lines[asked]]
    picks = sp.csr_array((np.ones(len(asked)), places), (len(lines), len(reactance)))
    tracked = sp.diags_array((gauge * ~carries)[lines] / typical) @ incidence(
        start[lines], end[lines]
    )
    return Equations(system, entry / _UNIT, sp.hstack([picks, tracked], format="csr") * _UNIT)


def _eliminated(links: Matrix, injection: Matrix, kept: Mask) -> tuple[Matrix, Matrix, Indices]:
    """Kron's reduction: a bus is replaced by links between its neighbours, who share its injection.

    Each round takes buses with few neighbours, no two of them adjacent. The answer is the remaining
    buses' susceptances, their injections, and their numbers.
    """
    left = np.arange(len(kept))
    luck = np.random.default_rng(0).random(len(left))  # breaks ties along a chain
    start, end, susceptance = sp.find(links)
    while True:
        size = len(left)
        total, degree = totals(start, susceptance, size), np.bincount(start, minlength=size)
        # Series capacitors can cancel a bus's susceptances, and it then has to stay.
        able = ~kept[left] & (np.abs(total) > 0.5 * totals(start, np.abs(susceptance), size))
        units = np.diff(injection.indptr)
        able &= (degree <= _MOST_NEIGHBOURS) & ((degree - 2) * units <= _MOST_NEIGHBOURS)
        rank = np.where(able, degree + luck[left], np.inf)
        able[start[rank[end] < rank[start]]] = False
        if able.sum() <= 0.01 * size:
            return sp.csr_array((susceptance, (start, end)), (size, size)), injection, left

        # Each bus that stays keeps what is its own, and takes a share of what its neighbours leave.
        rest, number = np.flatnonzero(~able), np.cumsum(~able) - 1
        gone, stays = able[start], ~able[end]
        shares = np.r_[np.ones(len(rest)), susceptance[gone] / total[start[gone]]]
        places = number[np.r_[rest, end[gone]]], np.r_[rest, start[gone]]
        heirs = sp.csr_array((shares, places), (len(rest), size))
        places = start[stays], number[end[stays]]
        merged = (heirs @ sp.csr_array((susceptance[stays], places), (size, len(rest)))).tocoo()
        apart = merged.row != merged.col
        start, end, susceptance = merged.row[apart], merged.col[apart], merged.data[apart]
        injection, left = heirs @ injection, left[rest]
