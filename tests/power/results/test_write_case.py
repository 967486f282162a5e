"""Dispatches written back as cases, read by our reader and run by PYPOWER."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from ccopt_power import InputError, RelativeErrors, columns as col, read_case, solve
from ccopt_power.results.write_case import write_case

FLOW = 13


@pytest.fixture(scope="module")
def dispatch():
    return solve("demo", RelativeErrors(0.03))


@pytest.fixture(scope="module")
def awkward(save, triangle):
    case = read_case(save(triangle))
    bus, gen = case.bus.copy(), case.gen.copy()
    bus[:, col.PD] /= 3
    gen[0, [col.PMAX, col.QMIN, col.MBASE]] = np.inf, -np.inf, np.nan
    return replace(
        case,
        name="two\nlines'",
        bus=bus,
        gen=gen,
        gen_names=("a'; b = 1; %", 'back\\slash "'),
        branch_names=("名", "%{", "inf ... nan"),
        dcline=[[1, 5, 1, 7.5, 7, *[0] * 10, 0.25, 0.01]],
        reactive_gencost=case.gencost[::-1],
    )


@pytest.mark.parametrize("name", ["out.m", "out.mat", "2 odd-name.M", "end.m"])
def test_our_reader_gets_the_same_case_back(awkward, tmp_path, name):
    nominal = solve(awkward, method="nominal")
    write_case(awkward, nominal, tmp_path / name)
    back, gen = read_case(tmp_path / name), awkward.gen.copy()
    gen[:, col.PG], gen[:, col.APF] = nominal.p_mw, nominal.participation
    np.testing.assert_array_equal(back.gen, gen)
    for field in ("base_mva", "bus", "branch", "gencost", "reactive_gencost", "dcline"):
        np.testing.assert_array_equal(getattr(back, field), getattr(awkward, field))
    for field in ("bus_names", "gen_names", "branch_names"):
        assert getattr(back, field) == getattr(awkward, field)
    assert [file.name for file in tmp_path.iterdir()] == [name]


def test_a_name_cannot_leave_its_quotes(awkward, tmp_path):
    loadcase = pytest.importorskip("pypower.api").loadcase
    case = replace(awkward, gen_names=("a\n'};\nmpc.baseMVA = 1;", "\0\u2028b"))
    for name in ("out.m", "out.py"):
        write_case(case, solve(case, method="nominal"), tmp_path / name)
    assert read_case(tmp_path / "out.m").gen_names == ("a '}; mpc.baseMVA = 1;", "b")
    loaded = read_case(loadcase(str(tmp_path / "out.py")))
    assert loaded.branch_names == case.branch_names
    np.testing.assert_array_equal(loaded.bus, case.bus)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["out.mat", "out.py"])
def test_pypower_runs_it(dispatch, tmp_path, name):
    api = pytest.importorskip("pypower.api")
    path, quiet = str(tmp_path / name), api.ppoption(VERBOSE=0, OUT_ALL=0)
    write_case("demo", dispatch, path)
    flow, success = api.rundcpf(path, quiet)
    assert success
    assert flow["branch"][:, FLOW] == pytest.approx(dispatch.branches["flow_mw"], abs=1e-6)
    assert flow["gen"][:, col.PG] == pytest.approx(dispatch.p_mw, abs=1e-6)
    assert flow["gen"][:, col.APF].tolist() == dispatch.participation.tolist()
    loaded = api.loadcase(path)
    loaded["baseMVA"] = np.asarray(loaded["baseMVA"]).item()  # from a MAT-file it is an array
    assert api.rundcopf(loaded, quiet)["f"] == pytest.approx(dispatch.nominal_cost)


def test_refusals_leave_the_file_alone(dispatch, awkward, tmp_path):
    path, demo = tmp_path / "out.m", read_case("demo")
    path.write_text("old")
    bus = demo.bus.copy()
    bus[:, col.PD] *= 50
    heavy = replace(demo, bus=bus)
    for case, result, target, message in [
        (awkward, dispatch, path, "generators differ"),
        (heavy, dispatch, path, "another version"),
        (heavy, solve(heavy, method="nominal"), path, "no dispatch"),
        (demo, "result.json", path, "must be a Dispatch"),
        (demo, dispatch, tmp_path / "out.raw", r"\.m, \.mat or \.py"),
        (demo, dispatch, tmp_path / "my-case.py", "identifier"),
        (demo, dispatch, tmp_path / "missing" / "out.mat", "cannot write"),
    ]:
        with pytest.raises(InputError, match=message):
            write_case(case, result, target)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_other_tools_are_not_imported():
    code = (
        "import sys; from ccopt_power import read_case, write_case; read_case('demo');"
        "assert not {'pandapower', 'pypsa', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
