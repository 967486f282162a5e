"""What a release made public keeps working. The records in `fixtures` are never regenerated."""

import json
from pathlib import Path

import pytest

from tests.surface import surface

RECORDS = sorted((Path(__file__).parent / "fixtures").glob("surface-*.json"))
BY_KEYWORD = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")


def broken_calls(old, new, settings):
    """Why a call that suited the `old` parameters may fail, or mean something else, with `new`."""
    today = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    kinds = {kind for _, kind, _ in new}
    if "VAR_KEYWORD" not in kinds and any(kind == "VAR_KEYWORD" for _, kind, _ in old):
        old = [entry for entry in old if entry[1] != "VAR_KEYWORD"] + settings
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in kinds:
                yield f"{name} is gone"
        elif name not in today:
            yield f"{name} is gone"
        elif today[name][1] not in (
            BY_KEYWORD if kind == "KEYWORD_ONLY" else (kind, BY_KEYWORD[0])
        ):
            yield f"{name} is no longer {kind}"
        elif kind != "KEYWORD_ONLY" and today[name][0] != place:
            yield f"{name} has moved"
        elif default is not None and today[name][2] != default:
            yield f"{name} defaults to {today[name][2]}, not {default}"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR_"):
            yield f"{name} is new and required"


def breaks(old, new, settings=(), path=""):
    """Each way in which the record `new` is not a compatible superset of `old`."""
    for key, was in old.items():
        place = f"{path} {key}".strip()
        if key not in new:
            yield f"{place} is gone"
        elif key == "parameters":
            yield from (f"{path}: {why}" for why in broken_calls(was, new[key], list(settings)))
        elif isinstance(was, dict) and isinstance(new[key], dict):
            yield from breaks(was, new[key], settings, place)
        elif was != new[key]:
            yield f"{place} is {new[key]!r}, not {was!r}"


def test_every_released_name_argument_and_flag_remains():
    assert RECORDS
    today = json.loads(json.dumps(surface()))
    for record in RECORDS:
        released = json.loads(record.read_text(encoding="utf-8"))
        settings = released["names"]["ccopt_power.Settings"]["parameters"]
        found = list(breaks(released, today, settings))
        assert not found, "\n".join([record.name, *found])


X, Y = ["x", "POSITIONAL_OR_KEYWORD", None], ["y", "POSITIONAL_OR_KEYWORD", "1"]
REST, ALPHA = ["settings", "VAR_KEYWORD", None], ["alpha", "KEYWORD_ONLY", "0.05"]


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ([X, Y, ["z", "KEYWORD_ONLY", "0"], REST], []),
        ([X, Y, ALPHA], []),
        ([X, Y], ["alpha is gone"]),
        ([Y, X, REST], ["x has moved", "y has moved"]),
        ([X, ["y", "KEYWORD_ONLY", "1"], REST], ["y is no longer POSITIONAL_OR_KEYWORD"]),
        ([X, [*Y[:2], "2"], REST], ["y defaults to 2, not 1"]),
        ([X, Y, ["z", "KEYWORD_ONLY", None], REST], ["z is new and required"]),
    ],
)
def test_a_changed_signature_is_judged(new, expected):
    assert list(broken_calls([X, Y, REST], new, [ALPHA])) == expected


def test_a_lost_choice_and_a_changed_default_are_found():
    old = {"--method": {"choices": {"a": True, "b": True}, "default": "a"}}
    new = {"--method": {"choices": {"a": True, "c": True}, "default": "c"}, "--more": {}}
    assert list(breaks(old, new)) == [
        "--method choices b is gone",
        "--method default is 'c', not 'a'",
    ]
