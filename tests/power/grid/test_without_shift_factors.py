"""What large grids compute in other ways, against dense shift factors."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import ccopt_power as power
from ccopt_power import columns as col
from ccopt_power.grid.grid import Grid
from tests.power import grids

PUBLIC = ["case89_pegase", "case300_ieee"]


def grid_of(name):
    if name == "tie":
        return Grid(grids.case(grids.put(grids.mesh(), "branch", 2, col.BR_X, 0)))
    return Grid(grids.case(grids.VARIANTS[name]() if name in grids.VARIANTS else grids.pglib(name)))


@pytest.mark.parametrize("name", [*grids.VARIANTS, "tie", *PUBLIC])
def test_reduced_equations_and_priced_flows(name):
    grid = grid_of(name)
    lines = np.arange(0, grid.branches, 1 + grid.branches // 9)
    system, entry, meter = grid.equations(lines)
    states = spsolve(system.tocsc(), entry.toarray()).reshape(entry.shape)
    assert meter @ states == pytest.approx(grid.readings(np.eye(len(grid.units)))[lines], abs=1e-5)

    limits = grid.branch_limits.stacked(grid.unit_limits)
    prices = np.random.default_rng(0).random((2, len(limits)))
    assert grid.priced(limits, prices) == pytest.approx(prices @ grid.sensitivity(limits), abs=1e-7)


@pytest.mark.parametrize("name", PUBLIC)
def test_flow_variances(name):
    network = grid_of(name).network
    variances = np.random.default_rng(0).uniform(0, 50, len(network.live))
    found, rounding = network.flow_variances(variances)
    exact = network.flows(np.eye(len(variances))) ** 2 @ variances * network.carries
    assert (np.abs(found - exact) <= rounding + 1e-9 * exact).all()
    assert np.median(rounding / exact.clip(min=1)) < 1e-6


@pytest.mark.parametrize("up_down", [False, True])
def test_a_dispatch_is_the_same_with_either_form_of_the_network(up_down, monkeypatch):
    found = []
    for sparse in (False, True):
        monkeypatch.setattr(Grid, "prefers_equations", lambda *_, sparse=sparse: sparse)
        found.append(power.solve("case300_ieee", power.RelativeErrors(0.03), up_down=up_down))
    dense, sparse = found
    assert dense.success and sparse.success
    assert sparse.nominal_cost == pytest.approx(dense.nominal_cost, rel=1e-7)
    assert sparse.premium == pytest.approx(dense.premium, rel=5e-3)
