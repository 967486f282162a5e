"""Two factors and reserve offers, through the commands and their outputs."""

import csv
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ccopt_power as power
from ccopt_power import columns as col
from ccopt_power.cli import main
from ccopt_power.io.matlab import read_fields

ERRORS = power.RelativeErrors(0.05)
OFFERS = "generator,up_price,up_mw,down_price,down_mw\n2,3,,1,\n3,4,20,2,20\n4,5,,2,\n"


@pytest.fixture(autouse=True)
def offers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "offers.csv").write_text(OFFERS)
    return tmp_path / "offers.csv"


def run(command):
    return main([*command.split(), "--sigma", "0.05"])


@pytest.mark.filterwarnings("default:.*APF has no place")
def test_every_output_has_both_factors(tmp_path, capsys):
    outputs = "--out r.json --csv t --report r.html --write-case w.m"
    assert run(f"solve demo --up-down --reserve-offers offers.csv {outputs}") == 0
    assert "warning: w.m: APF has no place for two factors" in capsys.readouterr().err
    dispatch = power.read_result("r.json")
    up, down = (dispatch.generators[f"participation_{way}"] for way in ("up", "down"))
    rows = list(csv.DictReader((tmp_path / "t/generators.csv").read_text().splitlines()))
    assert [float(row["participation_down"]) for row in rows] == down
    fields, _ = read_fields((tmp_path / "w.m").read_text(), "w.m")
    assert_array_equal(fields["participation_up_down"], np.c_[up, down])
    assert not power.read_case("w.m").gen[:, col.APF].any()
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("factor up", "price down", f"{max(up):.4f}"))


@pytest.mark.parametrize("command", ["solve", "compare", "sweep"])
def test_the_offers_are_not_overwritten(command, offers, capsys):
    assert run(f"{command} demo --reserve-offers offers.csv --out offers.csv") == 2
    assert "would overwrite" in capsys.readouterr().err
    assert offers.read_text() == OFFERS


def test_a_comparison_shows_what_two_factors_save():
    # With the cheap unit full, it can give reserve down for nothing, but none up.
    case = {
        "baseMVA": 100,
        "bus": [[1, 3, 200, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9]],
        "gen": [[1, 0, 0, 0, 0, 1, 100, 1, 200, 0]] * 2,
        "branch": [],
        "gencost": [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 30, 0]],
    }
    batch = power.compare(case, ERRORS, methods=["quantile", "gaussian"], up_down=True)
    assert [t.label for t in batch.trials] == ["quantile", "quantile up-down", "gaussian"]
    one, two, _ = (trial.dispatch for trial in batch.trials)
    assert "participation_up" in set(two.generators) - set(one.generators)
    text = " ".join(str(batch).split())
    saved = float(re.search(r"It saves ([\d.]+)", text)[1])
    assert saved == pytest.approx(one.expected_cost - two.expected_cost, abs=0.06)
    assert "No dispatch with one factor that meets" in text


def test_methods_that_cannot_price_reserve_are_left_out(offers):
    batch = power.compare("demo", ERRORS, reserve_offers=offers)
    assert list(batch.groups()) == ["nominal", "quantile"]
    assert "cannot price reserve are left out" in str(batch)
    assert batch.table()["reserve_cost"] == [None, batch.trials[1].dispatch.reserve_cost]
    with pytest.warns(UserWarning, match="unable to price reserve: cvar"):
        power.compare("demo", ERRORS, methods=["cvar", "quantile"], reserve_offers=offers)
    with pytest.raises(power.InputError, match="cvar cannot price"):
        power.compare("demo", ERRORS, methods=["cvar"], reserve_offers=offers)


def test_a_sweep_reads_the_offers_once(offers):
    batch = power.sweep(
        "demo",
        ERRORS,
        alphas=[0.05, 0.1],
        up_down=True,
        reserve_offers=offers,
        on_progress=lambda _: offers.unlink(missing_ok=True),
    )
    safer, riskier = (trial.dispatch for trial in batch.trials)
    assert safer.success
    assert riskier.success
    assert safer.expected_cost > riskier.expected_cost > riskier.reserve_cost > 0
