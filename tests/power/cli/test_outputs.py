"""An output that would be wrong, or that would replace other work, is refused before any work."""

import json
import shutil
from pathlib import Path

import pytest

from ccopt_power.cli import main

FIXTURES = Path(__file__).parent.parent / "fixtures"
# The case is missing, so any other complaint came before it was even read.
SOLVE, SWEEP, COMPARE = (f"{name} absent.m --sigma 0.05" for name in ("solve", "sweep", "compare"))
BACKTEST = "backtest absent.m --forecasts demo --actuals demo"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("line", "stored", "words"),
    [
        (f"{SOLVE} --out", "backtest", "a backtest, not one dispatch"),
        (f"{SWEEP} --out", "backtest", "a backtest, not a sweep"),
        (f"{SWEEP} --out", "batch", "a comparison of methods, not a sweep"),
        (f"{SWEEP} --out", "result", "one dispatch, not a sweep"),
        (f"{COMPARE} --backends --out", "batch", "methods, not a comparison of back ends"),
        (f"{BACKTEST} --out", "batch", "a comparison of methods, not a backtest"),
        ("schedule absent.m --sigma 0.05 --out", "backtest", "a backtest, not a schedule"),
        ("evaluate absent.m r.json --sigma 0.05 --out", "schedule", "a schedule, not one dispatch"),
        ("reproduce --case118 absent.m --out", "backtest", "a backtest."),
        (f"{SOLVE} --report", "result", "one dispatch."),
        (f"{BACKTEST} --table", "backtest", "a backtest."),
    ],
)
def test_work_of_another_kind_is_named_and_kept(line, stored, words, capsys):
    shutil.copy(original := FIXTURES / f"{stored}-v1.json", "kept.json")
    assert main([*line.split(), "kept.json"]) == 2
    assert words in capsys.readouterr().err
    assert Path("kept.json").read_bytes() == original.read_bytes()


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text[:500],
        lambda text: json.dumps(json.loads(text), indent=2, sort_keys=True),
        lambda text: text.replace('"format_version": 1', '"format_version": 2'),
    ],
    ids=["cut short", "reformatted", "newer"],
)
def test_a_checkpoint_is_known_in_another_form(change, capsys):
    Path("kept.json").write_text(change((FIXTURES / "backtest-v1.json").read_text()))
    assert main([*SOLVE.split(), "--out", "kept.json"]) == 2
    assert "kept.json holds a backtest" in capsys.readouterr().err


def test_a_result_replaces_a_result():
    shutil.copy(FIXTURES / "result-v1.json", "r.json")
    assert main(["solve", "demo", "--method", "nominal", "-q", "--out", "r.json"]) == 0
    assert json.loads(Path("r.json").read_text())["method"] == "nominal"


@pytest.mark.parametrize("line", [SWEEP, COMPARE, BACKTEST])
def test_a_table_of_an_unknown_format_is_refused_first(line, capsys):
    assert main([*line.split(), "--table", "t.ods"]) == 2
    assert "t.ods: a table cannot be written as .ods" in capsys.readouterr().err
