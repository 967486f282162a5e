"""Files that a release stored open whole. The fixtures are never regenerated."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import pytest

import ccopt_power as power

FIXTURES = Path(__file__).parent / "fixtures"


def contains(now, then):
    """Whether everything in the stored document is in the other."""
    if isinstance(then, dict):
        return all(key in now and contains(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(contains, now, then))
    return now == then


@pytest.mark.parametrize("name", sorted(path.stem for path in FIXTURES.glob("*.json")))
def test_a_file_is_shown_and_written_back_whole(name, tmp_path):
    kind, stored, again = name.partition("-")[0], FIXTURES / f"{name}.json", tmp_path / "again.json"
    opened = getattr(power, f"read_{kind}")(stored)
    assert "demo" in str(opened)
    assert str(pickle.loads(pickle.dumps(opened))) == str(replace(opened)) == str(opened)
    getattr(power, f"write_{kind}")(opened, again)
    assert contains(*(json.loads(path.read_text(encoding="utf-8")) for path in (again, stored)))
