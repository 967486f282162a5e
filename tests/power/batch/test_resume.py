"""A batch run again on its file does only the rest, and refuses the file of other inputs."""

import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import ccopt
import ccopt_power as power
from ccopt_power.batch import runner
from ccopt_power.batch.inputs import differences
from ccopt_power.batch.summary import tabulate_batch
from ccopt_power.cli import main
from ccopt_power.results.store import dump_result
from tests.power.grids import case, mesh

FIXTURES = Path(__file__).parent.parent / "fixtures"
CASE, ERRORS = case(mesh()), power.RelativeErrors(0.06)
SWEEP = partial(power.sweep, CASE, ERRORS, alphas=[0.05, 0.1, 0.2], samples=300)
WORK = {
    "sweep": SWEEP,
    "methods": partial(power.compare, CASE, ERRORS, methods="nominal", replications=3, seed=4),
    "backends": partial(
        power.compare_backends, CASE, ERRORS, backends=["clarabel", "proxqp"], samples=300
    ),
}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "batch.json"


@pytest.fixture
def instant(monkeypatch):
    """Each solve returns a stored dispatch at once."""
    stored = power.read_result(FIXTURES / "result-v1.json")
    monkeypatch.setattr(
        runner, "solve", lambda *_, alpha, seed, **__: replace(stored, alpha=alpha, seed=seed)
    )


def answers(batch):
    """All that a batch stores and shows, but its times."""
    untimed = dict.fromkeys(("seconds", "phases", "qp"))
    columns = zip(*tabulate_batch(batch)[0], strict=True)
    results = [dump_result(trial.dispatch) | untimed for trial in batch.trials]
    return results, [column for column in columns if "seconds" not in column[0]]


def interrupt(batch):
    raise KeyboardInterrupt


@pytest.mark.parametrize("kind", WORK)
def test_a_resumed_batch_does_only_the_rest_and_equals_an_uninterrupted_one(kind, out):
    with pytest.raises(KeyboardInterrupt):
        WORK[kind](out=out, on_progress=interrupt)
    (kept,), seen = power.read_batch(out).trials, []
    resumed = WORK[kind](out=out, on_progress=seen.append)
    assert [len(batch.trials) for batch in seen] == list(range(2, resumed.planned + 1))
    assert kept.dispatch.seconds in resumed.table()["seconds"]
    assert answers(resumed) == answers(WORK[kind]())
    assert answers(WORK[kind](out=out, on_progress=pytest.fail)) == answers(resumed)


def test_solves_that_lacked_their_start_are_done_again_from_it(out, monkeypatch):
    def without_the_middle(*arguments, **settings):
        if settings["alpha"] == 0.1:
            raise MemoryError
        return power.solve(*arguments, **settings)

    with monkeypatch.context() as patch:
        patch.setattr(runner, "solve", without_the_middle)
        assert SWEEP(out=out).table()["status"] == ["solved", "error", "solved"]
    with pytest.raises(KeyboardInterrupt):
        SWEEP(out=out, on_progress=interrupt)
    assert answers(SWEEP(out=out)) == answers(SWEEP())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"alphas": [0.1, 0.2]}, "alphas"),
        ({"seed": 1, "samples": 500}, "samples, seed"),
        ({"balancing": [1, 3]}, "balancing"),
        ({"outages": [1]}, "outages"),
        ({"options": ccopt.Options(time_limit=9)}, "options"),
        ({"uncertainty": power.RelativeErrors(0.06, 1e-9)}, "errors"),
        ({"cases": replace(CASE, gencost=CASE.gencost[::-1])}, "case"),
        ({"cases": replace(CASE, gen_names=tuple("abcdefg"[: len(CASE.gen)]))}, "names"),
        ({"cases": [CASE, "demo"]}, "cases"),
    ],
)
def test_the_file_of_other_inputs_is_refused_and_kept(changes, words, out, instant):
    first = {"cases": CASE, "uncertainty": ERRORS, "alphas": [0.1], "balancing": [1, 2]}
    power.sweep(out=out, method="cvar", **first)
    stored = out.read_bytes()
    with pytest.raises(power.InputError, match=rf"another sweep, which differs in: {words}\. "):
        power.sweep(out=out, method="cvar", **first | changes)
    assert out.read_bytes() == stored


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"replications": 2}, "replications"), ({"methods": ["gaussian"]}, "methods")],
)
def test_another_comparison_is_refused(changes, words, out, instant):
    WORK["methods"](out=out)
    with pytest.raises(power.InputError, match=rf"differs in: {words}\. "):
        WORK["methods"](out=out, **changes)


def test_the_library_refuses_another_kind(out, instant):
    WORK["methods"](out=out)
    with pytest.raises(power.InputError, match="holds a comparison of methods, not a sweep"):
        SWEEP(out=out)


ROWS = np.random.default_rng(0).normal(size=(3000, 1))


@pytest.mark.parametrize(
    "errors",
    [
        lambda k: power.PaperErrors(0.1, seed=k),
        lambda k: power.GaussianErrors([[4.0]], [2], mean=[k]),
        lambda k: power.RecordedErrors(ROWS + k, [2]),
        lambda k: power.RecordedErrors(ROWS, [2], generation=bool(k)),
        lambda k: power.SampledErrors(lambda rng, size: rng.normal(k, 1, (size, 1)), [2]),
        lambda k: power.History("demo", "demo").at("2025-02-10T07:00", pooled=bool(k)),
    ],
    ids=["paper", "gaussian", "rows", "sign", "sampler", "period"],
)
def test_errors_are_known_by_their_content(errors, out, instant):
    sweep = partial(power.sweep, ["demo", "demo"], out=out)
    sweep(errors(0))
    sweep(errors(0), on_progress=pytest.fail)
    with pytest.raises(power.InputError, match=r"differs in: errors\. "):
        sweep(errors(1))


def test_a_case_that_could_not_be_read_may_be_mended(out, tmp_path, triangle):
    path, seen = tmp_path / "late.m", []
    sweep = partial(power.sweep, [CASE, path], None, method="nominal", out=out)
    assert sweep().table()["status"] == ["solved", "error"]
    path.write_text(triangle, encoding="utf-8")
    assert sweep(on_progress=seen.append).table()["status"] == ["solved", "solved"]
    assert len(seen) == 1
    path.write_text(triangle.replace("110.5", "111"), encoding="utf-8")
    with pytest.raises(power.InputError, match=r"differs in: case of .*late\.m\. "):
        sweep()


def test_a_file_with_no_record_of_its_inputs_is_refused_and_kept(out):
    shutil.copy(FIXTURES / "batch-v1.json", out)
    with pytest.raises(power.InputError, match="no record of its inputs"):
        WORK["methods"](out=out)
    assert out.read_bytes() == (FIXTURES / "batch-v1.json").read_bytes()


def test_the_command_shows_a_finished_file_and_says_so(out, capsys):
    line = [*["sweep", "demo", "--method", "nominal", "--alpha", "0.1,0.2", "--out"], str(out)]
    assert main(line) == 0
    first = capsys.readouterr()
    assert main(line) == 0
    assert capsys.readouterr() == (first.out, f"ccopt-power: 2 of 2 solves were already in {out}\n")


@pytest.fixture(scope="module")
def backtest():
    return partial(power.backtest, history=power.History("demo", "demo"), every=9999)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"varying": (0,)}, "weather plants"),
        ({"carriers": ("wind", "", "", "", "")}, "weather plants"),
        ({"circuits": {0: 2}}, "circuits"),
        ({"branch_groups": {"T": (0, 1)}}, "branch groups"),
    ],
)
def test_every_field_of_a_case_that_changes_answers_is_recorded(changes, words, backtest, tmp_path):
    demo = power.read_case("demo")
    for name, work in (("a", backtest), ("b", partial(power.sweep, uncertainty=None, alpha=0.1))):
        work(demo, method="nominal", out=tmp_path / name)
        with pytest.raises(power.InputError, match=rf"differs in: {words}\. "):
            work(replace(demo, **changes), method="nominal", out=tmp_path / name)


def test_a_plain_backtest_still_matches_the_record_of_the_first_release(backtest):
    then = power.read_backtest(FIXTURES / "backtest-v1.json").inputs
    now = backtest("demo", method="nominal").inputs
    assert set(differences(then, now)) - {"ccopt version"} == {"methods", "periods"}


@pytest.mark.parametrize("part", ["outages", "DC lines"])
def test_answers_of_an_older_model_are_not_resumed(part, backtest, out):
    demo, line = power.read_case("demo"), [[1, 2, 1, *[0] * 14]]
    given = {"outages": [1]} if part == "outages" else {"case": replace(demo, dcline=line)}
    work = partial(backtest, **{"case": demo} | given, method="nominal", out=out)
    found = work()
    older = {key: text for key, text in found.inputs.items() if not key.startswith("model of")}
    power.write_backtest(replace(found, inputs=older), out)
    with pytest.raises(power.InputError, match=rf"differs in: model of {part}\. "):
        work()
