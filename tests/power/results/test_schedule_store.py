"""The file of a schedule. `schedule-v1.json` is what version 1 wrote, and is never regenerated."""

import json
from pathlib import Path

import pytest

import ccopt_power as power

FIXTURES = Path(__file__).parent.parent / "fixtures"
STORED = FIXTURES / "schedule-v1.json"


def test_version_1_opens(tmp_path):
    plan, raw = power.read_schedule(STORED), json.loads(STORED.read_text(encoding="utf-8"))
    assert (raw["format_version"], raw["kind"]) == (1, "schedule")
    assert plan.success and plan.times == ("2025-01-15T06:00", "2025-01-15T07:00")
    assert plan.expected_cost == pytest.approx(sum(p.expected_cost for p in plan.periods))
    assert raw["periods"][1]["storage"]["name"] is None  # as in the period before
    assert plan.table("storage")["name"] == ["Capital battery", "Highland pumps"] * 2
    for period, load in zip(plan.periods, (760, 899), strict=True):
        assert period.p_mw.sum() + sum(period.storage["p_mw"]) == pytest.approx(load)
        assert period.validation.probability >= 0.95

    power.write_schedule(plan, tmp_path / "again.json")
    again = power.read_schedule(tmp_path / "again.json")
    assert str(again) == str(plan) and again.table("branches") == plan.table("branches")


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda d: d.update(format_version=99), "format_version 99 is unknown"),
        (lambda d: d["periods"].pop(), "lacks figures for some of its 2 periods"),
        (lambda d: d["periods"][1].update(status="not_found"), "called solved"),
        (lambda d: d["periods"][0]["storage"]["p_mw"].pop(), "differ in length"),
        (lambda d: d["periods"][1].update(alpha="x"), "json, period 2: .* alpha cannot be 'x'"),
        (lambda d: d.pop("periods"), "'periods' is missing"),
    ],
)
def test_a_damaged_file_is_refused(save, damage, words):
    damage(document := json.loads(STORED.read_text(encoding="utf-8")))
    with pytest.raises(power.InputError, match=words):
        power.read_schedule(save(json.dumps(document), "damaged.json"))


def test_another_kind_of_file_names_its_reader():
    with pytest.raises(power.InputError, match="read_schedule opens it"):
        power.read_result(STORED)
    with pytest.raises(power.InputError, match="read_result opens it"):
        power.read_schedule(FIXTURES / "result-v1.json")
