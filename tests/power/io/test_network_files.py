"""Files that pandapower and PyPSA wrote, against those tools' own DC OPF."""

import json
import sys

import pytest

from ccopt_power import InputError, RelativeErrors, compare, evaluate, read_case, solve, sweep
from ccopt_power.grid.fingerprint import digests, fingerprint


@pytest.fixture
def marker(tmp_path, monkeypatch):
    """The file that importing the module `leaves_marker` would make."""
    path = tmp_path / "marker"
    (tmp_path / "leaves_marker.py").write_text(f"open({str(path)!r}, 'w').close()\nThing = dict\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield path
    sys.modules.pop("leaves_marker", None)


@pytest.fixture(scope="module")
def net():
    networks = pytest.importorskip("pandapower.networks")
    net = networks.case9()
    net.line.loc[:, "max_loading_percent"] = 45.0
    return net


@pytest.fixture(scope="module")
def network():
    network = pytest.importorskip("pypsa").Network(snapshots=[10, 11])
    network.add("Bus", ["hill", "town"], v_nom=220)
    network.add("Line", "valley", bus0="hill", bus1="town", x=10, s_nom=100)
    units = {"bus": ["hill", "town"], "p_nom": 150, "marginal_cost": [5, 60]}
    network.add("Generator", ["hydro", "gas"], **units)
    network.add("Load", "homes", bus="town", p_set=[80, 140])
    return network


def test_pandapower_json_is_the_same_case(net, tmp_path):
    import pandapower

    pandapower.to_json(net, tmp_path / "grid")
    stored, direct = read_case(tmp_path / "grid"), read_case(net)
    assert fingerprint(stored) == fingerprint(direct)
    assert digests(stored, "matpower") == digests(direct, "matpower")
    pandapower.rundcopp(net)
    assert solve(stored, method="nominal").nominal_cost == pytest.approx(net.res_cost, rel=1e-6)


def test_pandapower_json_imports_nothing_that_it_names(net, tmp_path, marker):
    import pandapower

    stored = json.loads(pandapower.to_json(net))
    thing = {"_module": "leaves_marker", "_class": "Thing", "_object": "{}"}
    tables = stored["_object"]
    buses = json.loads(tables["bus"]["_object"])
    buses["data"][0][buses["columns"].index("name")] = thing
    tables["bus"] |= {"_object": json.dumps(buses), "_module": "leaves_marker"}
    tables |= {"extra": thing, "controller": thing, "name": thing}
    path = tmp_path / "grid.json"
    path.write_text(json.dumps(stored))
    assert fingerprint(read_case(path)) == fingerprint(read_case(net))
    tables["load"] = thing
    path.write_text(json.dumps(stored))
    with pytest.raises(InputError, match=r"grid\.json: load is not a plain table"):
        read_case(path)
    assert not marker.exists()


@pytest.mark.parametrize("export", ["export_to_netcdf", "export_to_csv_folder"])
def test_a_pypsa_file_at_a_snapshot(network, tmp_path, export):
    getattr(network, export)(path := tmp_path / "grid")
    with pytest.raises(InputError, match=r"grid: it has 2 snapshots, from 10 to 11; .*--snapshot"):
        read_case(path)
    case = read_case(path, snapshot="11")
    assert case.name == "grid at 11"
    assert fingerprint(case) == fingerprint(read_case(network, snapshot=11))
    assert solve(case, method="nominal").nominal_cost == pytest.approx(100 * 5 + 40 * 60)


def test_a_pypsa_file_sets_no_attribute_of_the_network(network, tmp_path):
    """PyPSA's own importers would replace the network's method with the text."""
    tables = network.export_to_netcdf()
    tables.attrs["network_set_snapshots"] = "text"
    tables.to_netcdf(tmp_path / "grid.nc")
    network.export_to_csv_folder(tmp_path / "grid")
    (tmp_path / "grid" / "network.csv").write_text("name,set_snapshots\ngrid,text\n")
    for name in ("grid.nc", "grid"):
        assert read_case(tmp_path / name, snapshot=10).bus[:, 2].tolist() == [0, 80]


def test_the_snapshot_reaches_every_job(network):
    errors, cheap = RelativeErrors(0.05), {"method": "gaussian", "snapshot": 10}
    dispatch = solve(network, errors, **cheap)
    assert evaluate(network, dispatch, errors, snapshot=10).nominal_cost == pytest.approx(400)
    with pytest.raises(InputError, match="another"):
        evaluate(network, dispatch, errors, snapshot=11)
    compared = compare(network, errors, methods=["nominal"], snapshot=10)
    assert compared.trials[0].dispatch.nominal_cost == pytest.approx(400)
    first, second = sweep([network, "demo"], errors, **cheap).trials
    assert first.dispatch.nominal_cost == pytest.approx(400)
    assert "only a PyPSA network has snapshots" in second.error


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("grid.RAW", "anything", "psse2mpc"),
        ("grid.txt", "0,   100.00, 33, 0, 1, 60.00 / comment\n", "psse2mpc"),
        ("grid", "@!IC, SBASE,REV\n", "psse2mpc"),
        ("grid.json", '{"bus": {}}', "not a network from pandapower"),
        ("grid.json", '{"bus":\n,}', "line 2: not valid JSON"),
    ],
)
def test_other_files_get_advice(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_case(tmp_path / name)


def test_a_url_is_only_a_missing_file(tmp_path):
    (tmp_path / "grid.nc").write_text("not opened")
    with pytest.raises(InputError, match="a URL is never fetched"):
        read_case((tmp_path / "grid.nc").as_uri())
