"""Flows after an outage against a power flow of the grid that is left."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ccopt_power import columns as col
from ccopt_power.grid.grid import Grid
from ccopt_power.grid.networks import build_network
from ccopt_power.grid.outages import Outage, bridges, dead_ends, emergency_ratings
from ccopt_power.grid.pickup import pickup_weights
from ccopt_power.grid.security import Security

from .. import grids, oracle, outage_oracle

OUTPUT = np.array([150.0, 80, 90, 55])
EVENTS = [
    *outage_oracle.OUTAGES,
    Outage("both circuits", (1, 6)),
    Outage("three lines", (2, 4, 6)),
    Outage("two of each", (1, 4), (0, 2)),
]


def secured(tables, outages, pickup=None):
    case = grids.case(tables)
    weights, nowhere = pickup_weights(case, pickup), np.zeros(0, dtype=int)
    return Security(build_network(case, "matpower"), outages, None, weights, nowhere)


def flows_after(security):
    """Each outage's flows, from the limits of all its pairs."""
    grid = Grid(security.network.case, security=security)
    readings = grid.idle + grid.readings(OUTPUT)
    flows = np.zeros((len(security.outages), grid.branches))
    for pairs in security.pairs(
        readings, 0 * readings, np.where(np.isinf(security.rating), np.inf, -1)
    ):
        flows[pairs.outage, pairs.element] = (
            security.excess(pairs, readings[:, None])[:, 0] + pairs.bound
        ) * pairs.direction
        piece = grid.pieces(pairs, readings)  # the piece in force says the same
        assert piece.of(readings) - piece.bound + pairs.bound == pytest.approx(
            flows[pairs.outage, pairs.element] * pairs.direction
        )
    return flows


@pytest.mark.parametrize("pickup", [None, [1, 0, 2, 5]])
@pytest.mark.parametrize("ties", [[], [3], [2, 4]])
def test_flows_are_those_of_the_grid_that_is_left(pickup, ties):
    tables = grids.put(outage_oracle.grid(), "branch", ties, col.BR_X, 0)
    found = flows_after(secured(tables, EVENTS, pickup))
    tables["branch"][ties, col.BR_X] = 1e-7
    for outage, flows in zip(EVENTS, found, strict=True):
        expected = outage_oracle.after(tables, outage, OUTPUT[None], [1], np.zeros((1, 1)), pickup)
        assert flows == pytest.approx(expected[0][0], abs=2e-3 if ties else 1e-8), outage.name


def test_flows_agree_with_pypower():
    events = [outage for outage in EVENTS if not outage.generators]
    for outage, flows in zip(
        events, flows_after(secured(outage_oracle.grid(), events)), strict=True
    ):
        left = grids.put(outage_oracle.grid(), "branch", list(outage.branches), col.BR_STATUS, 0)
        left["gen"][:, col.PG] = OUTPUT
        assert flows == pytest.approx(oracle.pypower("rundcpf", left)["branch"][:, 13], abs=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_bridges_are_the_branches_whose_loss_adds_an_island(seed):
    rng, tables = np.random.default_rng(seed), grids.mesh()
    ends = np.array([rng.choice(12, 2, replace=False) + 1 for _ in range(15)])
    closed = rng.random(len(ends)) < 0.9
    tables["bus"] = np.array([grids.bus(k + 1, 0, 1 if k else 3) for k in range(12)], dtype=float)
    tables["branch"] = np.array(
        [grids.branch(*pair, 0.1, status=on) for pair, on in zip(ends, closed, strict=True)]
    )

    def islands(kept):
        graph = sp.csr_array((np.ones(kept.sum()), tuple(ends[kept].T - 1)), (12, 12))
        return connected_components(graph, directed=False)[0]

    expected = [islands(closed & (np.arange(15) != k)) > islands(closed) for k in range(15)]
    network = build_network(grids.case(tables), "matpower")
    assert [part.tolist() for part in bridges(network, np.ones(12))] == [expected, expected]
    occupied = 1.0 * (rng.random(12) < 0.3)
    splitting = [dead_ends(network, [k], occupied) is None for k in range(15)]
    assert bridges(network, occupied)[1].tolist() == splitting


def test_statuses_survive_pickling():
    tables = grids.put(outage_oracle.grid(), "branch", 7, col.BR_STATUS, 0)
    outages = [Outage("", rows) for rows in [(0,), (1,), (8,), (4, 5), (7,)]]
    security = secured(tables, outages).setting_aside([1])
    copy = pickle.loads(pickle.dumps(security))
    assert list(copy.status) == ["secured", "insecure", *["splits_island"] * 2, "already_out"]
    assert flows_after(copy) == pytest.approx(flows_after(security))


@pytest.mark.parametrize(
    ("choice", "expected"),
    [(None, [300, 120, 130]), ("B", [250, 120, 130]), ("A", [200, 110, 130]), (2, [400, 220, 260])],
)
def test_a_missing_rating_falls_back_on_the_next_lower(choice, expected):
    tables = grids.mesh()
    tables["branch"][:2, [col.RATE_B, col.RATE_C]] = [[250, 300], [120, 0]]
    assert emergency_ratings(grids.case(tables), choice)[0][:3].tolist() == expected
