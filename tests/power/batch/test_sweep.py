import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import ccopt_power as power
from ccopt_power.batch import runner
from ccopt_power.cli import main

ERRORS = power.RelativeErrors(0.05)
SWEEP = ["sweep", "demo", "--sigma", "0.05", "--alpha", "0.02,0.05,0.1", "--quiet"]


@pytest.fixture(scope="module")
def serial():
    return power.sweep("demo", ERRORS, alphas=[0.1, 0.02, 0.05])


def costs(batch):
    return batch.table()["expected_cost"]


def test_cost_falls_as_risk_rises_and_matches_cold_solves(serial):
    assert serial.table()["alpha"] == [0.02, 0.05, 0.1]
    assert costs(serial) == sorted(costs(serial), reverse=True)
    for trial in serial.trials:
        cold = power.solve("demo", ERRORS, alpha=trial.dispatch.alpha)
        assert trial.dispatch.success
        assert trial.dispatch.premium == pytest.approx(cold.premium, rel=0.01)


def test_price_of_risk_is_the_slope_of_the_frontier():
    low, middle, high = (power.solve("demo", ERRORS, alpha=a) for a in (0.04, 0.05, 0.06))
    slope = (low.expected_cost - high.expected_cost) / 2
    assert middle.risk_price == pytest.approx(slope, rel=0.1)


def test_threads_give_the_same_answers(serial):
    with ThreadPoolExecutor(3) as pool:
        batch = power.sweep("demo", ERRORS, alphas=[0.02, 0.05, 0.1], executor=pool)
    assert costs(batch) == costs(serial)


@pytest.mark.slow
def test_processes_give_the_same_answers(serial, tmp_path):
    assert main([*SWEEP, "--jobs", "2", "--out", str(tmp_path / "s.json")]) == 0
    assert costs(power.read_batch(tmp_path / "s.json")) == pytest.approx(costs(serial), rel=1e-9)


def test_dask_gives_the_same_answers(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        flags = ["--scheduler", cluster.scheduler_address, "--out", str(tmp_path / "s.json")]
        assert main([*SWEEP, *flags]) == 0
    assert costs(power.read_batch(tmp_path / "s.json")) == pytest.approx(costs(serial), rel=1e-9)


def test_missing_dask_gives_an_install_hint(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main([*SWEEP, "--scheduler", "unused"]) == 2
    assert "[dask]" in capsys.readouterr().err


def test_a_bad_case_loses_no_other(tmp_path, capsys):
    missing, out = str(tmp_path / "missing.m"), tmp_path / "s.json"
    assert main(["sweep", missing, "demo", "--sigma", "0.05", "--out", str(out)]) == 1
    assert "missing.m" in capsys.readouterr().out
    assert power.read_batch(out).table()["status"] == ["error", "solved"]


def test_an_interrupted_sweep_keeps_what_it_finished(monkeypatch, tmp_path):
    def solve(case, errors, **settings):
        if settings["alpha"] == 0.1:
            raise KeyboardInterrupt
        return power.solve(case, errors, **settings)

    monkeypatch.setattr(runner, "solve", solve)
    assert main([*SWEEP, "--out", str(tmp_path / "s.json")]) == 130
    kept = power.read_batch(tmp_path / "s.json")
    assert (kept.table()["alpha"], kept.planned) == ([0.02, 0.05], 3)
    assert "Unfinished" in repr(kept)


@pytest.mark.parametrize("flags", [["--alpha", "2"], ["--alpha", "x"], ["--jobs", "0"]])
def test_bad_input(flags, capsys):
    assert main(["sweep", "demo", "--sigma", "0.05", *flags]) == 2
    assert flags[0].lstrip("-") in capsys.readouterr().err
