"""Methods and back ends side by side, from Python and from the command."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import pytest

from ccopt.qp import backends
from ccopt_power import InputError, RelativeErrors, compare, compare_backends, read_batch, solve
from ccopt_power.batch import runner
from ccopt_power.cli import main
from ccopt_power.registry import METHODS
from tests.power.grids import case, mesh

CASE, ERRORS = case(mesh()), RelativeErrors(0.06)
FEW = {"methods": ["quantile", "gaussian", "scenario"], "replications": 2, "seed": 3}


def untimed(batch):
    return {name: column for name, column in batch.table().items() if "seconds" not in name}


@pytest.fixture(scope="module")
def serial():
    return compare(CASE, ERRORS, **FEW)


def test_every_method_has_a_row_and_the_costs_are_in_order():
    batch = compare(CASE, ERRORS)
    found = {trial.label: trial.dispatch for trial in batch.trials}
    assert set(found) == set(METHODS)
    assert all(dispatch.success for dispatch in found.values())
    cost = {name: dispatch.expected_cost for name, dispatch in found.items()}
    assert cost["nominal"] < cost["quantile"] < cost["cvar"] < cost["scenario"]
    assert found["nominal"].validation.probability < 0.6
    lines = {line.split()[0]: line for line in str(batch).splitlines() if line}
    assert {"cost", "premium", "probability", "seconds"} <= set(lines["method"].split())
    for name, dispatch in found.items():
        assert f"{dispatch.validation.probability:.4f}" in lines[name]


def test_replications_are_solves_with_successive_seeds(serial):
    assert serial.table()["seed"] == [3, 4] * 3
    alone = solve(CASE, ERRORS, method="scenario", seed=4)
    assert serial.trials[-1].dispatch.expected_cost == alone.expected_cost
    assert all(word in str(serial) for word in ("2 of 2 solved", "min", "mean", "max"))


@pytest.mark.parametrize(
    "pool",
    [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, multiprocessing.get_context("spawn"))],
    ids=["threads", "processes"],
)
@pytest.mark.slow
def test_results_do_not_depend_on_the_executor(serial, pool):
    with pool(2) as executor:
        assert untimed(compare(CASE, ERRORS, executor=executor, **FEW)) == untimed(serial)


@pytest.mark.parametrize("threaded", [False, True])
def test_one_failed_solve_loses_no_other(serial, threaded, monkeypatch):
    def flaky(*arguments, **settings):
        if (settings["method"], settings["seed"]) == ("gaussian", 3):
            raise MemoryError("no room")
        return solve(*arguments, **settings)

    monkeypatch.setattr(runner, "solve", flaky)
    seen = []
    with ThreadPoolExecutor(2) as pool:
        executor = pool if threaded else None
        batch = compare(CASE, ERRORS, executor=executor, on_progress=seen.append, **FEW)
    expected = serial.table()["expected_cost"]
    assert batch.table()["expected_cost"] == [*expected[:2], None, *expected[3:]]
    assert "gaussian: MemoryError: no room" in str(batch)
    assert "1 of 2 solved" in str(batch)
    assert [len(partial.trials) for partial in seen] == [1, 2, 3, 4, 5, 6]
    assert "Unfinished: 1 of 6" in str(seen[0])


def test_first_class_back_ends_agree_on_the_premium():
    batch = compare_backends(CASE, ERRORS, backends=["clarabel", "osqp", "proxqp"], samples=1000)
    table = batch.table()
    assert table["status"] == ["solved"] * 3
    assert table["premium"] == pytest.approx([table["premium"][0]] * 3, rel=0.02)
    assert all(word in str(batch) for word in ("QP seconds", "failed", "primal", "dual", "gap"))


def test_back_ends_get_no_fall_back(monkeypatch):
    call = backends.call
    monkeypatch.setattr(
        backends,
        "call",
        lambda qp, name, *rest: None if name == "osqp" else call(qp, name, *rest),
    )
    batch = compare_backends(CASE, ERRORS, backends=["osqp", "clarabel"])
    assert batch.table()["status"] == ["not_found", "solved"]
    assert batch.trials[0].dispatch.qp.fallbacks == 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"methods": ["quantile", "gausian"]}, "did you mean 'gaussian'"),
        ({"replications": 0}, "replications"),
        ({"alpha": 5}, "alpha"),
        ({"backend": "ospq"}, "did you mean 'osqp'"),
    ],
)
def test_bad_input_is_refused_before_any_solve(settings, words):
    seen = []
    with pytest.raises(InputError, match=words):
        compare(CASE, ERRORS, on_progress=seen.append, **settings)
    assert not seen


def test_command_prints_the_table_that_it_stores(tmp_path, capfd):
    line = "compare demo --sigma 0.05 --methods nominal,gaussian --replications 2 --out"
    assert main([*line.split(), str(tmp_path / "batch.json")]) == 0
    stored = read_batch(tmp_path / "batch.json")
    assert stored.table()["method"] == ["nominal"] * 2 + ["gaussian"] * 2
    assert capfd.readouterr() == (f"{stored}\n", "")


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--sigma 0.05 --methods gaussian --backends clarabel", 0, "QP seconds"),
        ("--sigma 5 --methods nominal,gaussian", 1, "infeasible"),
        ("--sigma 0.05 --methods cvar,gaussian --backends osqp", 2, "one method"),
    ],
)
def test_exit_status(flags, status, words, capfd):
    assert main(["compare", "demo", *flags.split()]) == status
    assert words in "".join(capfd.readouterr())


def test_costs_that_differ_by_rounding_have_no_premium():
    dispatch = solve("demo", method="nominal")
    assert replace(dispatch, expected_cost=dispatch.nominal_cost + 1.455e-11).premium == 0
    assert replace(dispatch, expected_cost=dispatch.nominal_cost + 0.01).premium > 0
