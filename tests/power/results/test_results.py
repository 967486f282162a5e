import json
from dataclasses import fields, replace

import numpy as np
import pytest

from ccopt_power import InputError, RelativeErrors, columns as col, read_result, solve, write_result
from tests.power import grids


def grid():
    tables = grids.put(grids.VARIANTS["unit out of service"](), "gen", 0, col.PMAX, np.inf)
    return grids.add(tables, bus=grids.bus(6, 0, 4), branch=grids.branch(1, 4, 0.1, status=0))


@pytest.fixture(scope="module")
def dispatches():
    case = grids.case(grid())
    return {
        "solved": solve(case, RelativeErrors(0.05), alpha=np.float64(0.05), seed=np.int64(1)),
        "certain": solve(case, RelativeErrors(0.0)),
        "missed": solve(case, RelativeErrors(0.05), t=1.0),
        "infeasible": solve(case, RelativeErrors(2.0)),
        "nominal": solve(case, method="nominal"),
    }


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.json"


def stored(dispatch, path):
    write_result(dispatch, path)
    return json.loads(path.read_text(encoding="utf-8"), parse_constant=pytest.fail)


def test_file_has_the_documented_fields(dispatches, path):
    found = dispatches["solved"]
    document = stored(found, path)
    units, validation = document["generators"], document["validation"]
    assert (document["format_version"], document["status"]) == (1, "solved")
    assert document["expected_cost"] == found.expected_cost
    assert document["seconds"] == found.seconds
    assert [unit["bus"] for unit in units] == [1, 2, 4, 3]
    assert (units[3]["p_mw"], units[3]["participation"]) == (0, 0)
    assert sum(unit["p_mw"] for unit in units) == pytest.approx(360)
    assert sum(unit["participation"] for unit in units) == pytest.approx(1)
    assert validation["lower"] <= validation["probability"] <= validation["upper"]
    assert {type(n) for n in (document["samples"], validation["samples"], units[0]["bus"])} == {int}


def test_failures_are_stored_too(dispatches, path):
    proved, missed = (stored(dispatches[name], path) for name in ("infeasible", "missed"))
    assert (proved["status"], proved["expected_cost"]) == ("infeasible", None)
    assert len(proved["generators"]) == 4
    assert missed["status"] == "not_found"
    assert missed["validation"]["upper"] < 0.95


@pytest.mark.parametrize("name", ["solved", "certain", "missed", "infeasible", "nominal"])
def test_round_trip_through_strict_json(dispatches, name, path):
    original = dispatches[name]
    stored(original, path)
    loaded = read_result(path)
    for field in fields(original):
        if field.name != "history":
            assert getattr(loaded, field.name) == getattr(original, field.name), field.name
    assert repr(loaded) == repr(original)


def test_a_name_from_an_undecodable_file_name_and_a_huge_seed_come_back(dispatches, path):
    write_result(replace(dispatches["nominal"], case="S\udcfcd", seed=2**128), path)
    assert (read_result(path).case, read_result(path).seed) == ("S\udcfcd", 2**128)


MINIMAL = {
    "format_version": 1,
    "status": "solved",
    "expected_cost": 12.5,
    "samples": 40,
    "seconds": 2.9,
    "generators": [{"bus": 10, "p_mw": 410.2, "participation": 1.0}],
    "validation": {"probability": 0.9503, "lower": 0.9499, "upper": 0.9507, "samples": 1000},
}


def test_file_with_only_the_required_fields_is_read(path):
    path.write_text(json.dumps(MINIMAL | {"written_by": "another program", "outages": None}))
    loaded = read_result(path)
    assert loaded.p_mw.tolist() == [410.2]
    assert "95.03%" in repr(loaded)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "result.json"),
        ("{\n,", "line 2"),
        ([1], "no format_version"),
        (MINIMAL | {"format_version": 2}, "format_version 2"),
        (MINIMAL | {"generators": [{"bus": 1}]}, "p_mw"),
        (MINIMAL | {"generators": 3}, "damaged"),
        (MINIMAL | {"generators": [*MINIMAL["generators"], {}]}, "'bus' is missing from a row"),
        (MINIMAL | {"validation": {"probability": 1}}, "'validation.lower' is missing"),
        (MINIMAL | {"expected_cost": "12.5"}, "result.json: .* expected_cost cannot be '12.5'"),
        (MINIMAL | {"expected_cost": np.nan}, "expected_cost cannot be nan"),
        (MINIMAL | {"samples": True}, "samples cannot be True"),
        (MINIMAL | {"alpha": 0}, "alpha cannot be 0"),
        (MINIMAL | {"status": "fine"}, "status cannot be 'fine'"),
        (
            MINIMAL | {"generators": [{"bus": 1, "p_mw": "high", "participation": 1}]},
            r"generators.p_mw\[0\] cannot be 'high'",
        ),
    ],
)
def test_damaged_file_is_named(content, words, path):
    if content is not None:
        path.write_text(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(InputError, match=words):
        read_result(path)
