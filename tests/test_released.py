"""Every name, keyword, field and flag that a release's manual showed still exists."""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest

from ccopt_power.cli.parser import build_parser
from tests.test_api import returned_classes

RECORD = (Path(__file__).parent / "fixtures" / "manual-0.1.0.txt").read_text(encoding="utf-8")
ENTRIES = re.findall(r"(?m)^(\w[\w. -]*)(?:\((.*)\))?:?(.*)", RECORD.replace("\n    ", " "))
COMMANDS = {path: flags for path, _, flags in ENTRIES if path.startswith("ccopt-power")}
OBJECTS = {path: parts for path, *parts in ENTRIES if path not in COMMANDS}


def resolve(path):
    if path.startswith("ccopt"):
        return pkgutil.resolve_name(path)
    name, _, method = path.partition(".")
    kind = returned_classes()[name]
    return getattr(kind, method) if method else kind


def has_field(value, name):
    """Whether it is an attribute, a field without a default, or set by a method."""
    declared = hasattr(value, name) or name in getattr(value, "__dataclass_fields__", ())
    return declared or f"self.{name}" in inspect.getsource(value)


@pytest.mark.parametrize("path", OBJECTS)
def test_a_name_keeps_its_arguments_and_fields(path):
    value, (arguments, fields) = resolve(path), OBJECTS[path]
    assert [name for name in fields.split() if not has_field(value, name)] == []
    if arguments:
        positional, _, keywords = (part.split() for part in arguments.partition("*"))
        signature = inspect.signature(value)
        positional = ["self"] * ("self" in signature.parameters) + positional
        call = signature.bind(*positional, **dict.fromkeys(keywords))
        assert list(call.arguments)[: len(positional)] == positional
        assert set(keywords) <= signature.parameters.keys()


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_keeps_its_flags(command):
    text = build_parser().commands[command.split()[1]].format_help()
    listed = re.findall(r"(?m)(?:^  |, )(--?[\w-]+)", text)
    assert set(COMMANDS[command].split()) <= set(listed)
