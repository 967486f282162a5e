"""A dead worker loses only its own task, and neither it nor a lost scheduler is bad input."""

import multiprocessing
import operator
import os
from concurrent.futures import BrokenExecutor, Executor, Future
from functools import partial

import pytest

import ccopt_power as power
from ccopt_power.batch import runner
from ccopt_power.cli import main, workers
from ccopt_power.cli.processes import Processes
from ccopt_power.parallel import WORKER_DIED, SchedulerLost, WorkerLost, run_all
from ccopt_power.reproduction import experiments
from ccopt_power.reproduction.published import SETTINGS
from ccopt_power.reproduction.tables import render
from tests.power.grids import case, mesh

SWEEP = "sweep demo --method nominal --alpha 0.05,0.1,0.2 --out work.json"
COMPARE = "compare demo --sigma 0.05 --methods nominal --replications 3 --out work.json"
BACKTEST = (
    "backtest demo --forecasts demo --actuals demo --every 999 --method nominal --out work.json"
)


class Failing(Executor):
    """Runs tasks here, but fails those submitted at these turns, counted from zero."""

    def __init__(self, turns, error=WorkerLost):
        self.turns, self.error, self.submitted = turns, error, 0

    def submit(self, function, *arguments):
        future = Future()
        if self.submitted in self.turns:
            future.set_exception(self.error("gone"))
        else:
            future.set_result(function(*arguments))
        self.submitted += 1
        return future


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """Run a command line on an executor: its exit status and error output."""
    monkeypatch.chdir(tmp_path)

    def command(line, executor):
        monkeypatch.setattr(workers, "executor", lambda _: executor)
        return main([*line.split(), "--quiet"]), capfd.readouterr().err

    return command


def statuses(line):
    read = power.read_backtest if line == BACKTEST else power.read_batch
    return read("work.json").table()["status"]


def test_a_process_that_dies_each_time_loses_only_its_task(capfd):
    calls = [partial(pow, 2, 3), partial(os._exit, 1), partial(int, "x"), partial(pow, 3, 2)]
    before = set(multiprocessing.active_children())
    with Processes(2) as pool:
        found = dict(run_all(operator.call, [(call,) for call in calls], pool))
    assert (found[0], found[3], type(found[2])) == (8, 9, ValueError)
    assert (type(found[1]), str(found[1])) == (WorkerLost, WORKER_DIED)
    assert capfd.readouterr() == ("", "")
    assert set(multiprocessing.active_children()) <= before


def test_a_process_that_dies_while_idle_loses_nothing():
    with Processes(1) as pool:
        first = pool.submit(os.getpid).result()
        (worker,) = (child for child in multiprocessing.active_children() if child.pid == first)
        worker.kill()
        worker.join()
        assert pool.submit(os.getpid).result() != first


def test_a_lost_task_runs_once_more_after_the_others():
    executor = Failing({0})
    found = list(run_all(abs, [(-5,), (-6,)], executor))
    assert (found, executor.submitted) == ([(1, 6), (0, 5)], 3)


def test_a_broken_pool_of_the_callers_own_gives_errors_and_no_exception():
    class Broken(Executor):
        def submit(self, *_):
            raise BrokenExecutor("a process died")

    batch = power.sweep("demo", None, method="nominal", alphas=[0.1, 0.2], executor=Broken())
    assert batch.table()["message"] == ["BrokenExecutor: a process died"] * 2


@pytest.mark.parametrize(("line", "status"), [(SWEEP, 3), (COMPARE, 0), (BACKTEST, 3)])
def test_a_lost_solve_is_reported_and_done_on_resume(line, status, run):
    words = "1 solve was lost with a worker that died; the same command resumes from work.json"
    assert run(line, Failing({1, 3})) == (status, f"ccopt-power: {words}\n")
    assert statuses(line) == ["solved", "error", "solved"]
    assert run(line, again := Failing(())) == (0, "")
    assert (statuses(line), again.submitted) == (["solved"] * 3, 1)


@pytest.mark.parametrize("line", [SWEEP, COMPARE, BACKTEST])
def test_losing_every_solve_is_not_bad_input(line, run):
    status, err = run(line, executor := Failing(range(99)))
    assert (status, executor.submitted) == (3, 6)
    assert "error" not in err


@pytest.mark.parametrize("line", [SWEEP, COMPARE, BACKTEST])
def test_a_lost_scheduler_keeps_what_was_finished(line, run):
    status, err = run(line, Failing({0, 2}, SchedulerLost))
    assert status == 3
    assert err.splitlines() == [
        "ccopt-power: the same command resumes from work.json",
        "ccopt-power: stopped: gone",
    ]
    assert statuses(line) == ["solved"]


def test_a_dask_scheduler_that_shuts_down_is_named(tmp_path, monkeypatch, capfd):
    distributed = pytest.importorskip("distributed")
    monkeypatch.chdir(tmp_path)
    with distributed.LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp://", dashboard_address=None
    ) as cluster:
        address = cluster.scheduler_address

        def write_and_shut_down(batch, path):
            power.write_batch(batch, path)
            if batch.trials:  # between the middle alpha and the others
                cluster.close()

        monkeypatch.setattr(runner, "write_batch", write_and_shut_down)
        line = "sweep demo --sigma 0.05 --samples 300 --alpha 0.1,0.2 --out work.json --scheduler"
        assert main([*line.split(), address]) == 3
    err = capfd.readouterr().err
    assert f"stopped: the Dask scheduler at {address} was shut down" in err
    assert statuses(SWEEP) == ["solved"]


def test_the_papers_search_survives_one_death_and_never_goes_without_a_replication():
    tune = partial(power.tune_epsilon, case(mesh()), power.RelativeErrors(0.06), replications=1)
    assert tune(executor=Failing({0})) == tune()
    with pytest.raises(WorkerLost, match="search for epsilon was lost"):
        tune(executor=Failing({0, 1}))


def test_solve_says_that_its_workers_died(run):
    status, err = run("solve demo --sigma 0.05 --method paper", Failing(range(99)))
    assert (status, len(err.splitlines())) == (3, 1)
    assert WORKER_DIED in err


def test_a_reproduction_goes_on_without_its_search_for_epsilon():
    setting = experiments.Setting(SETTINGS[0], case(mesh()), comparable=False)
    ((done,),) = experiments.run_experiments([setting], True, 0, Failing(range(3)), str)
    lost = {trial.label for trial in done.batch.trials if trial.error == WORKER_DIED}
    assert lost == {"paper 100", "paper 200"}
    assert sum(trial.dispatch is not None for trial in done.batch.trials) == 5
    assert f"- [{SETTINGS[0].epsilon:g}]" in render([done])
