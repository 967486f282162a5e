"""A schedule written back to PyPSA, against the results of PyPSA's own `optimize` and `lpf`."""

import logging
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import ccopt_power as power
from ccopt_power.cli import main
from ccopt_power.io.pypsa_snapshot import release

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore:::pypsa")
RESULTS = {
    "generators": ["p"],
    "loads": ["p"],
    "storage_units": ["p", "p_store", "p_dispatch", "state_of_charge"],
    "stores": ["p", "e"],
    "lines": ["p0", "p1"],
    "transformers": ["p0", "p1"],
    "links": ["p0", "p1"],
    "buses": ["p", "marginal_price"],
}


def build():
    return original().copy()


@cache
def original():
    """Each kind of component, with unequal weightings, a unit in kW, and a name used twice."""
    n = pypsa.Network(snapshots=np.arange("2030-03-01T06", "2030-03-01T10", dtype="M8[h]"))
    n.snapshot_weightings.loc[:, :] = np.array([[2, 3, 1, 4], [1, 2, 1, 2], [2, 1, 3, 1]]).T
    n.add("Carrier", ["coal", "gas"], co2_emissions=[1.0, 0.3])
    n.add("Bus", ["a", "b", "c", "far"], v_nom=[220, 220, 110, 110])
    n.add("Line", "ab", bus0="a", bus1="b", x=20, s_nom=55)
    n.add("Transformer", ["ac", "cb"], bus0=["a", "c"], bus1=["c", "b"], x=0.1, s_nom=200)
    n.add("Link", "cable", bus0="c", bus1="far", p_nom=30, efficiency=0.93, marginal_cost=0.4)
    n.add("Generator", "pit", bus="a", carrier="coal", p_nom=300, marginal_cost=[11, 12, 14, 13])
    n.add("Generator", "town", bus="b", carrier="gas", p_nom=200, marginal_cost=[41, 47, 66, 58])
    n.add("Generator", "kw", bus="far", sign=1e-3, p_nom=5e4, marginal_cost=0.09)
    n.add("Generator", "idle", bus="b", p_nom=50, active=False)
    n.add("Load", "homes", bus="b", p_set=[60, 110, 170, 140])
    n.add("Load", "farms", bus="far", p_set=[12, 20, 41, 33])
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.95}
    n.add("StorageUnit", "tank", bus="b", p_nom=15, max_hours=2, **losses)
    n.add("Store", "tank", bus="c", e_nom=17, e_initial=4, standing_loss=0.02)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=690)
    return n


@pytest.fixture(scope="module")
def solved():
    network = build()
    assert network.optimize(include_objective_constant=False, log_to_console=False)[0] == "ok"
    return network


@pytest.fixture(scope="module")
def plan(solved):
    return power.schedule(solved, method="nominal")


def assert_same(ours, theirs, results):
    for kind, attributes in results.items():
        for name in attributes:
            found = getattr(ours, f"{kind}_t")[name].reindex(columns=getattr(ours, kind).index)
            wanted = getattr(theirs, f"{kind}_t")[name].reindex_like(found)
            np.testing.assert_allclose(
                found.fillna(0), wanted.fillna(0), rtol=1e-5, atol=2e-3, err_msg=f"{kind} {name}"
            )


def test_results_are_those_of_optimize(solved, plan):
    fresh = build()
    written = power.to_pypsa(plan, fresh)
    assert_same(written, solved, RESULTS)
    assert written.objective == pytest.approx(solved.objective, rel=1e-7)
    assert solved.global_constraints.mu["co2"] < -1
    assert written.global_constraints.mu["co2"] == pytest.approx(
        solved.global_constraints.mu["co2"], rel=1e-5
    )
    assert fresh.generators_t.p.empty and fresh.generators.p_nom_opt.sum() == 0
    assert plan.carriers == ("coal", "gas", "", "")


@pytest.mark.skipif(release() < (1, 3), reason="needs PyPSA 1.3")
def test_piecewise_costs_and_phase_shifts_are_written_as_optimize_does():
    network = build()
    network.add("Generator", "steam", bus="b", p_nom=60, marginal_cost={0: 0, 0.3: 20, 1: 52})
    network.add("Generator", "spare", bus="b", p_nom=10, marginal_cost={0: 0, 0.5: 800, 1: 900})
    network.transformers.loc["ac", "phase_shift"] = 0.5
    written = power.to_pypsa(power.schedule(network, method="nominal"), network)
    assert network.optimize(include_objective_constant=False, log_to_console=False)[0] == "ok"
    results = {"generators": ["marginal_cost_piecewise_opt"], "transformers": ["phase_shift_opt"]}
    assert_same(written, network, results)
    assert written.statistics.opex().sum() == pytest.approx(network.statistics.opex().sum(), 1e-6)


def test_a_solved_network_keeps_its_results_and_the_copy_has_none_of_them(solved):
    before = solved.generators_t.p.copy()
    part = power.schedule(solved, method="nominal", first="2030-03-01T08:00")
    written = power.to_pypsa(part, solved)
    assert solved.generators_t.p.equals(before) and solved.model.solver_model is not None
    assert written.generators_t.p.pit.isna().tolist() == [True, True, False, False]
    assert written.buses_t.v_ang.empty and not solved.buses_t.v_ang.empty


def test_the_command_writes_a_network_whose_flows_lpf_confirms(tmp_path, monkeypatch, capsys):
    network = build()
    network.links.loc["cable", ["p_set", "marginal_cost"]] = 9.0, 0.0  # held, not optimised
    network.add("Line", "off", bus0="a", bus1="b", x=20, s_nom=55, active=False)
    network.export_to_netcdf(tmp_path / "in.nc")
    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patch:  # as in a new process, where PyPSA would turn logging on
        patch.setattr(logging.getLogger(), "handlers", [])
        line = "schedule in.nc --sigma 0.02 --method gaussian --write-network out.nc -q"
        assert main(line.split()) == 0
        assert not logging.getLogger().handlers
    assert capsys.readouterr() == ("", "")
    written = pypsa.Network("out.nc")
    assert written.links_t.p1.cable.tolist() == pytest.approx([-0.93 * 9] * 4)
    assert written.generators_t.participation.sum(axis=1).tolist() == pytest.approx([2] * 4)
    for kind in ("generators", "storage_units", "stores"):
        getattr(network, f"{kind}_t")["p_set"] = getattr(written, f"{kind}_t").p
    network.lpf()
    assert_same(written, network, {kind: RESULTS[kind] for kind in ("lines", "transformers")})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda n: n.remove("Generator", "idle"), "generators, only one of them has 'idle'"),
        (lambda n: n.add("Load", "new", bus="c", p_set=1), "bus c is out of balance by 1.00 MW"),
        (lambda n: n.set_snapshots(n.snapshots[1:]), "not among the snapshots"),
    ],
)
def test_another_network_is_refused(plan, change, words):
    change(network := build())
    with pytest.raises(power.InputError, match=words):
        power.to_pypsa(plan, network)


def test_only_a_solved_schedule_is_written_back(solved, plan):
    with pytest.raises(power.InputError, match="this is not_found"):
        power.to_pypsa(replace(plan, status="not_found"), solved)
    with pytest.raises(power.InputError, match="not Network and Schedule"):
        power.to_pypsa(solved, plan)
