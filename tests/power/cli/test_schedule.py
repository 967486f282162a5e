"""The command `schedule`, and the files that it writes."""

import csv

import pytest

import ccopt_power as power
from ccopt_power.cli import main
from tests.power.report.test_report import Page

MORNING = "schedule demo --profile demo --storage demo --sigma 0.03 --first 2025-01-15T06:00"


def run(flags):
    return main(f"{MORNING} --last 2025-01-15T08:00 {flags}".split())


def test_a_solved_schedule_is_stored_tabulated_and_reported(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run("--out day.json --csv tables") == 0
    plan = power.read_schedule("day.json")
    assert capsys.readouterr().out == f"{plan}\n"
    with open("tables/storage.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["time"] for row in rows[::2]] == list(plan.times)
    energy = plan.table("storage")["energy_mwh"]
    assert [float(row["energy_mwh"]) for row in rows] == pytest.approx(energy, abs=1e-6)
    page = Page(plan, tmp_path)
    assert {"Dispatch", "Reserve", "Stored energy", "Prices", "Risk"} < set(page.headings)
    assert "not that of the whole horizon" in page.text


def test_an_infeasible_schedule_exits_with_1(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run("--outages all --out day.json -q") == 1
    assert "in the period 2025-01-15T08:00, branch 2" in capsys.readouterr().err
    assert "Load and capacity" in Page(power.read_schedule("day.json"), tmp_path).headings


def test_bad_input_exits_with_2(capsys):
    assert run("--write-network out.nc") == 2
    assert "--write-network cannot be combined with --profile" in capsys.readouterr().err
