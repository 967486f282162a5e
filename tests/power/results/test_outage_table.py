"""What a result says of its outages, and how `evaluate` takes them up."""

import json
from dataclasses import replace

import numpy as np
import pytest

import ccopt_power as power
from ccopt_power import columns as col
from ccopt_power.batch.results import Batch
from ccopt_power.batch.trials import Trial
from ccopt_power.grid.outages import Outage
from ccopt_power.results import outage_table

from .. import grids, outage_oracle
from ..outage_oracle import OUTAGES

BUSES, MEAN = [2, 3, 5], np.array([1.0, -2, 3])
COVARIANCE = np.array([[100.0, 40, 0], [40, 300, -60], [0, -60, 150]])
SMALL = power.GaussianErrors(COVARIANCE / 10, buses=BUSES)
SAMPLE = np.random.default_rng(3).multivariate_normal(MEAN, COVARIANCE, 40_000)
LISTED = [*OUTAGES, Outage("spur", (8,)), Outage("corridor", (4, 5))]


def case(**changes):
    tables = outage_oracle.grid()
    tables["branch"][7, col.RATE_C] = changes.get("rate", 60)
    return grids.case(tables)


@pytest.fixture(scope="module")
def skipped():
    """Losing the corridor leaves 85 MW of load behind a rating of 60 MW."""
    return power.solve(case(), SMALL, method="gaussian", outages=LISTED, skip_insecure=True)


@pytest.mark.parametrize(
    ("errors", "accuracy"),
    [
        (power.GaussianErrors(COVARIANCE, buses=BUSES, mean=MEAN), 0.008),
        (
            power.SampledErrors(
                lambda rng, n: rng.multivariate_normal(MEAN, COVARIANCE, n), buses=BUSES
            ),
            0.025,
        ),
        (power.RecordedErrors(SAMPLE, buses=BUSES), 1e-9),
    ],
)
def test_each_outage_has_its_worst_line_even_if_dominated(errors, accuracy, monkeypatch):
    monkeypatch.setattr(outage_table, "_BLOCK_ENTRIES", 50_000)
    monkeypatch.setattr(outage_table, "_BLOCK_LINES", 2)
    tables = grids.put(outage_oracle.grid(), "gen", 3, col.PMAX, 60)
    plain = power.solve(grids.case(tables), SMALL, method="gaussian")
    table = power.evaluate(grids.case(tables), plain, errors, outages=OUTAGES).outages
    lines, lack = outage_oracle.exceeded(tables, plain, OUTAGES, BUSES, SAMPLE)
    chances, worst = lines.mean(axis=1), np.array(table["worst_branch"]) - 1
    assert table["overload_probability"] == pytest.approx(chances.max(axis=1), abs=accuracy)
    assert chances[np.arange(len(worst)), worst] == pytest.approx(chances.max(axis=1), abs=accuracy)
    assert table["shortfall_probability"][:-2] == [None] * 9
    assert table["shortfall_probability"][-2:] == pytest.approx(
        lack.mean(axis=1)[-2:], abs=accuracy
    )
    assert 0.1 < lack[-2].mean() < 0.9


def test_without_risk_the_worst_line_is_the_most_loaded():
    tables = outage_oracle.grid()
    found = power.solve(grids.case(tables), method="nominal", outages=OUTAGES)
    for row, outage in enumerate(OUTAGES):
        flows = outage_oracle.after(tables, outage, found.p_mw[None], [1], np.zeros((1, 1)))[0][0]
        line, rating = found.outages["worst_branch"][row] - 1, tables["branch"][:, col.RATE_C]
        assert found.outages["loading"][row] == pytest.approx((abs(flows) / rating).max())
        assert found.outages["flow_mw"][row] == pytest.approx(flows[line])
        assert found.outages["rating_mw"][row] == rating[line]
    assert set(found.outages["overload_probability"]) == {None}


def test_what_is_not_secured_is_said_everywhere(skipped, tmp_path):
    assert skipped.outages["status"] == ["secured"] * 11 + ["splits_island", "insecure"]
    assert (skipped.outages["branches"][-1], skipped.outages["worst_branch"][-2:]) == (
        "5 6",
        [None, 8],
    )
    assert "not cover 1 of the 13 outages, set aside as insecure (corridor)" in skipped.message
    power.write_report(skipped, tmp_path / "report.html")
    for text in (" ".join(str(skipped).split()), (tmp_path / "report.html").read_text("utf-8")):
        for words in ("rateC", "split: spur", "corridor: 85.0 of 60.0 MW", " security + "):
            assert words in text


def test_without_a_dispatch_the_outages_are_still_listed():
    found = power.solve(case(), SMALL, outages=LISTED)
    assert found.status == "infeasible"
    assert found.outages["status"][-2] == "splits_island"
    assert set(found.outages["worst_branch"]) == {None}


def test_the_file_keeps_the_outages_and_omits_them_otherwise(skipped, tmp_path):
    power.write_result(skipped, path := tmp_path / "result.json")
    read = power.read_result(path)
    assert (read.outages, read.base_cost, str(read)) == (
        skipped.outages,
        skipped.base_cost,
        str(skipped),
    )
    power.write_result(power.solve(case(), method="nominal"), path)
    assert not {"outages", "base_cost"} & json.loads(path.read_text()).keys()


def test_evaluate_takes_up_the_stored_choices():
    chosen = {"outages": OUTAGES, "emergency_rating": 1.3, "pickup": [1, 1, 2, 5]}
    found = power.solve(case(), SMALL, method="gaussian", **chosen)
    again = power.evaluate(case(rate=1), found, SMALL)  # rateC was not used
    assert again.outages["loading"] == pytest.approx(found.outages["loading"])
    assert again.validation.probability == pytest.approx(found.validation.probability, abs=1e-3)
    assert (again.nominal_cost, again.base_cost) == (found.nominal_cost, found.base_cost)
    assert "the result's own list" in str(again)
    tighter = power.evaluate(case(), found, SMALL, emergency_rating="A")
    assert not tighter.success
    assert tighter.nominal_cost is None


def test_evaluate_keeps_outages_aside_and_notices_new_ratings(skipped):
    assert "not cover 1 of" in power.evaluate(case(), skipped, SMALL).message
    assert power.evaluate(case(), skipped, SMALL, outages=LISTED).validation.probability < 0.01
    with pytest.raises(power.InputError, match="emergency ratings"):
        power.evaluate(case(rate=61), skipped, SMALL)


def test_a_secure_result_starts_a_solve_and_goes_into_a_case(skipped, tmp_path):
    assert power.solve(case(rate=90), SMALL, outages=OUTAGES, start=skipped).success
    power.write_case(case(), skipped, tmp_path / "secure.m")
    assert power.read_case(tmp_path / "secure.m").gen[:, col.PG] == pytest.approx(skipped.p_mw)


def test_a_comparison_says_that_its_runs_set_aside_different_outages(skipped):
    other = power.solve(case(rate=90), method="nominal", outages=LISTED, skip_insecure=True)
    trials = (Trial(label="one", dispatch=other), Trial(label="two", dispatch=skipped))
    text = str(batch := Batch(kind="methods", trials=trials, planned=2))
    assert "set aside different outages" in text
    assert "Insecure outages of two: 1 set aside" in text
    assert "different outages" not in str(replace(batch, trials=trials[1:]))


@pytest.mark.parametrize("mean", [MEAN, 0 * MEAN])
def test_with_two_factors_the_table_agrees_with_the_validation(mean):
    tables = grids.put(outage_oracle.grid(), "gen", 3, col.PMAX, 60)
    plain = power.solve(grids.case(tables), method="nominal")
    up, down = np.eye(len(plain.p_mw))[[1, 0]].tolist()
    split = {"participation_up": up, "participation_down": down}
    plain = replace(plain, generators=plain.generators | split)
    errors = power.GaussianErrors(COVARIANCE, buses=BUSES, mean=mean)
    found = power.evaluate(grids.case(tables), plain, errors, outages=OUTAGES)
    table, compared = found.outages, 0
    for name, line, chance in zip(
        table["name"], table["worst_branch"], table["overload_probability"], strict=True
    ):
        for risk in found.risks:
            if risk.name.startswith(f"branch {line} ") and risk.name.endswith(f"of {name}"):
                assert chance == pytest.approx(risk.probability, rel=1e-4)
                compared += 1
    assert compared >= 3
