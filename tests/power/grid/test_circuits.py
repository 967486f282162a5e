"""Outages of one circuit, and of the way to a bus with nothing on it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ccopt_power as power
from ccopt_power import columns as col
from ccopt_power.grid.outages import Outage

from .. import grids, outage_oracle
from ..grids import branch, bus, gen, polynomial

ERRORS = power.RelativeErrors(0.03)


@pytest.mark.parametrize("reactance", [0.08, 0.0])
def test_a_branch_of_three_circuits_is_like_three_branches(reactance):
    joined = grids.put(outage_oracle.grid(), "branch", 1, col.BR_X, reactance)
    apart = {name: table.copy() for name, table in joined.items()}
    apart["branch"][1, [col.BR_X, col.RATE_A, col.RATE_C]] *= [3, 1 / 3, 1 / 3]
    grids.add(apart, branch=apart["branch"][[1, 1]])

    def solved(case, second):
        events = [((1,), ()), ((1, second), ()), ((1, 2), ()), ((1,), (1,))]
        outages = [Outage(str(k), *event) for k, event in enumerate(events)]
        return power.solve(case, ERRORS, method="gaussian", outages=outages, emergency_rating=1.15)

    one = solved(replace(grids.case(joined), circuits={1: 3}), 1)
    three = solved(grids.case(apart), 9)
    assert one.success and one.nominal_cost > one.base_cost + 1
    assert one.expected_cost == pytest.approx(three.expected_cost, rel=1e-4)
    assert one.outages["loading"] == pytest.approx(three.outages["loading"], rel=1e-3)


def spur(**more):
    """A double line from cheap to dear, and from there a spur to bus 3."""
    tables = {
        "bus": [bus(1, 0, 3), bus(2, 180), bus(3)],
        "gen": [gen(1, 500), gen(2, 500)],
        "branch": [branch(1, 2, 0.1, 200), branch(2, 3, 0.1, 100)],
        "gencost": [polynomial(0, 10, 0), polynomial(0, 50, 0)],
    }
    return replace(grids.case(grids.add(tables, **more)), circuits={0: 2})


def test_the_table_has_the_flow_and_rating_of_the_circuits_that_are_left():
    found = power.solve(spur(), method="nominal", outages="all")
    assert found.nominal_cost == pytest.approx(5000)
    assert found.outages["status"] == ["secured", "secured"]
    assert (found.outages["flow_mw"][0], found.outages["rating_mw"][0]) == pytest.approx((100, 100))


def test_errors_storage_or_a_unit_are_something_on_a_bus():
    chosen = {"method": "nominal", "outages": [2]}
    battery = pd.DataFrame([{"name": "b", "bus": 3, "power_mw": 5, "energy_mwh": 5}])
    for found in (
        power.solve(spur(), power.GaussianErrors([[4.0]], [3]), **chosen),
        power.schedule(spur(), storage=battery, **chosen).periods[0],
        power.solve(spur(gen=gen(3, 50), gencost=polynomial(0, 5, 0)), **chosen),
    ):
        assert found.outages["status"] == ["splits_island"]


def test_a_unit_that_is_lost_with_its_spur_leaves_nothing_there():
    case = spur(gen=gen(3, 50), gencost=polynomial(0, 5, 0))
    found = power.solve(case, method="nominal", outages=["2 + generator 3"], emergency_rating=0.7)
    assert found.outages["status"] == ["secured"]
    assert found.p_mw == pytest.approx([115, 15, 50], abs=1e-4)  # 115 + 50 / 2 = 0.7 × 200


def test_a_three_winding_transformer_is_lost_whole():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    ends = [pp.create_bus(net, kv) for kv in (220, 110, 20)]
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=999), "ext_grid", 10)
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=500), "gen", 50)
    pp.create_load(net, 1, 180)
    for _ in range(2):
        sizes = (220, 110, 20, 100, 100, 30, 12, 8, 8, 0.2, 0.2, 0.2, 0, 0)
        pp.create_transformer3w_from_parameters(net, *ends, *sizes, max_loading_percent=100)
    found = power.solve(net, method="nominal", outages="all")
    assert found.outages["name"] == ["trafo3w 0", "trafo3w 1"]
    assert found.p_mw == pytest.approx(np.array([100, 80]), abs=1e-4)
