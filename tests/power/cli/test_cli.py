import json
import shlex
import signal
import subprocess
import sys

import numpy as np
import pytest

from ccopt_power.cli import main


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """Run a command line in an empty folder: its exit status, output and error output."""
    monkeypatch.chdir(tmp_path)

    def command(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capfd.readouterr()

    return command


def result(folder):
    return json.loads((folder / "r.json").read_text(encoding="utf-8"))


def test_main_job_prints_a_summary_and_stores_the_result(run, tmp_path):
    status, out, err = run("solve demo --sigma 0.05 --correlation 0.1 --out r.json")
    assert (status, err) == (0, "")
    assert f"{result(tmp_path)['expected_cost']:,.1f}" in out
    for words in ("Premium", "95% interval", "Reserve", "most likely to be exceeded", "branch"):
        assert words in out


@pytest.mark.parametrize(
    "flags",
    [
        "--method nominal",
        "--zeta 0.002",
        "--covariance c.csv",
        "--errors e.csv --generation",
        "--sigma 0.03 --balancing 1,3-4 --dc-model powermodels",
        "--sigma 0.03 --participation 1,0,1,1,0 --alpha 0.1 --samples 2000 --seed 3",
        "--sigma 0.03 --backend osqp",
        "--sigma 0.03 --backend proxqp",
    ],
)
def test_quiet_success_prints_nothing(run, tmp_path, flags):
    (tmp_path / "c.csv").write_text("5,7\n100,20\n20,150\n")
    rows = np.random.default_rng(0).normal(0, 10, (4000, 2))
    np.savetxt(tmp_path / "e.csv", rows, delimiter=",", header="5,7", comments="")
    assert run(f"solve demo {flags} -q --out r.json") == (0, "", "")
    assert result(tmp_path)["status"] == "solved"


def test_verbose_logs_to_standard_error(run):
    status, out, err = run("solve demo --sigma 0.05 -v")
    assert status == 0
    assert "stationarity" in err
    assert "stationarity" not in out


@pytest.mark.parametrize(
    ("flags", "status"), [("--sigma 1", "infeasible"), ("--sigma 0.05 --t 1", "not_found")]
)
def test_missed_target_exits_1_with_a_reason_and_a_file(run, tmp_path, flags, status):
    code, out, err = run(f"solve demo {flags} -q --out r.json")
    assert (code, out) == (1, "")
    assert "In the way" in err
    assert result(tmp_path)["status"] == status


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "COMMAND"),
        ("slove demo", "did you mean solve"),
        ("solve demo", "state the forecast errors"),
        ("solve demo --sigam 0.05", "did you mean --sigma"),
        ("solve missing.m --sigma 0.05", "missing.m"),
        ("solve demo --errors missing.csv", "missing.csv"),
        ("solve demo --sigma much", "--sigma"),
        ("solve demo --sigma nan", "sigma"),
        ("solve demo --sigma 1e200", "sigma"),
        ("solve demo --sigma 0.05 --zeta 0.05", "not allowed with"),
        ("solve demo --zeta 0.05 --correlation 0.1", "goes with --sigma"),
        ("solve demo --sigma 0.05 --alpha 5", "alpha"),
        ("solve demo --sigma 0.05 --samples 0", "samples"),
        ("solve demo --sigma 0.05 --seed -1", "seed"),
        ("solve demo --sigma 0.05 --epsilon 0", "epsilon"),
        ("solve demo --sigma 0.05 --time-limit 0", "--time-limit"),
        ("solve demo --sigma 0.05 --backend clarabell", "did you mean 'clarabel'"),
        ("solve demo --sigma 0.05 --method quantil", "did you mean quantile"),
        ("solve demo --sigma 0.05 --balancing 3-1", "1,4-6"),
        ("solve demo --sigma 0.05 --participation 1,x", "participation"),
        ("solve demo --sigma 0.05 --out missing/r.json", "does not exist"),
        ("solve demo --sigma 0.05 --out .", "folder"),
    ],
)
def test_bad_input_exits_2_in_a_line_or_two(run, tmp_path, line, words):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert err.startswith("ccopt-power: error: ")
    assert words in err
    assert len(err.splitlines()) <= 2
    assert not list(tmp_path.iterdir())


def test_input_is_never_overwritten(run, tmp_path):
    (tmp_path / "c.csv").write_text("5\n100\n")
    assert run("solve demo --covariance c.csv --out ./c.csv")[0] == 2
    assert (tmp_path / "c.csv").read_text() == "5\n100\n"


@pytest.mark.parametrize("backend", ["clarabel", "osqp"])
def test_ctrl_c_exits_cleanly_and_keeps_the_old_result(run, tmp_path, monkeypatch, backend):
    (tmp_path / "r.json").write_text("old")
    monkeypatch.setattr(
        "qpsolvers.solve_problem", lambda *_, **__: signal.raise_signal(signal.SIGINT)
    )
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        outcome = run(f"solve demo --sigma 0.05 --backend {backend} --out r.json")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert outcome == (130, "", "ccopt-power: interrupted\n")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "--help"], ["--version"]])
def test_help_imports_no_heavy_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "ccopt_power", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "ccopt-power" in done.stdout
    assert "ccopt_power" in imported
    assert not imported & {"scipy", "qpsolvers", "clarabel", "osqp", "proxsuite", "ccopt"}
    assert not imported & {"numpy", "pandas", "pydantic", "jinja2"}


def test_saved_qps_are_those_that_the_result_counts(run, tmp_path):
    status, out, _ = run("solve demo --sigma 0.05 --save-qps qps --out r.json")
    assert status == 0
    assert "saved in qps" in out
    assert len(list((tmp_path / "qps").iterdir())) == result(tmp_path)["qp"]["solves"] > 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--outages outages.csv", "outages.csv, line 2: there is no branch 999"),
        ("--outages outages.csv --out outages.csv", "would overwrite"),
        ("--outages outages.csv --csv .", "would overwrite"),
        ("--outages all --emergency-rating D", "'D' is not A, B, C or"),
        ("--outages all --emergency-rating b --pickup 1", "pickup has 1 values"),
        ("--skip-insecure", "--skip-insecure goes with --outages"),
    ],
)
def test_bad_outage_flags_exit_2(run, tmp_path, flags, message):
    (tmp_path / "outages.csv").write_text("1\n999\n", encoding="utf-8")
    status, _, err = run(f"solve demo --sigma 0.05 {flags}")
    assert status == 2
    assert message in err


def test_outages_reach_solve_evaluate_and_their_tables(run, tmp_path):
    def listed(folder):
        return (tmp_path / folder / "outages.csv").read_text(encoding="utf-8").splitlines()[1:]

    (tmp_path / "list.csv").write_text("event,branch\nstorm,1\n", encoding="utf-8")
    assert run("solve demo --sigma 0.01 --csv plain")[0] == 0
    assert not (tmp_path / "plain" / "outages.csv").exists()
    secure = "--outages list.csv --emergency-rating 5"
    assert run(f"solve demo --sigma 0.01 {secure} --out r.json --csv solved")[0] == 0
    evaluate = "evaluate demo r.json --sigma 0.005"
    assert run(f"{evaluate} --csv stored")[0] == 0
    assert ["storm" in row for row in listed("solved") + listed("stored")] == [True, True]
    assert run(f"{evaluate} --outages all --emergency-rating 0.1 --csv every")[0] == 1
    assert len(listed("every")) == 11


def test_an_earlier_table_of_outages_goes_but_a_list_stays(run, tmp_path):
    plain, path = "solve demo --method nominal --csv .", tmp_path / "outages.csv"
    assert run(f"{plain} --outages all --emergency-rating 5")[0] == 0
    assert "removed ./outages.csv" in run(plain)[2]
    assert not path.exists()
    path.write_text("branch\n1\n", encoding="utf-8")
    assert run(plain)[0] == 0
    assert path.read_text(encoding="utf-8") == "branch\n1\n"


def test_a_pypsa_folder_is_solved_at_a_snapshot_and_never_overwritten(run, tmp_path):
    pytest.importorskip("pypsa")
    (tmp_path / "grid").mkdir()
    for name, text in {
        "buses": "name\ntown\n",
        "generators": "name,bus,p_nom,marginal_cost\ngas,town,200,60\n",
        "loads": "name,bus\nhomes,town\n",
        "snapshots": ",snapshot\n0,2020-01-01 00:00\n1,2020-01-01 01:00\n",
        "loads-p_set": ",homes\n0,80\n1,140\n",
    }.items():
        (tmp_path / "grid" / f"{name}.csv").write_text(text, encoding="utf-8")
    solve = "solve grid --snapshot 2020-01-01T01:00 --method nominal"
    assert run(f"{solve} --out r.json --write-case noon.m")[0] == 0
    assert result(tmp_path)["expected_cost"] == pytest.approx(140 * 60)
    assert run("evaluate noon.m r.json --sigma 0.01")[0] == 0
    assert "would overwrite" in run(f"{solve} --csv grid")[2]
