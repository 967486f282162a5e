"""Describes the public surface of whichever ccopt is importable, as plain data.

At a release, `python tests/surface.py > tests/fixtures/surface-VERSION.json` records it.
"""

import argparse
import dataclasses
import enum
import importlib
import inspect
import json
import re
import sys
import typing

MODULES = (
    *("ccopt", "ccopt.baselines", "ccopt.qp", "ccopt.quantile", "ccopt.strategies", "ccopt.tuning"),
    *("ccopt_power", "ccopt_power.columns", "ccopt_power.plots"),
)


def public_names():
    """Each public object under its import path."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        names = getattr(module, "__all__", None) or filter(str.isupper, dir(module))
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in names}
    return found


def is_ours(value):
    return getattr(value, "__module__", "").startswith("ccopt")


def returned_classes():
    """The classes that have no public name, but that a public function or a field hands out."""
    public, found = list(public_names().values()), {}

    def visit(hint):
        for part in typing.get_args(hint):
            visit(part)
        if inspect.isclass(hint) and is_ours(hint) and hint not in [*public, *found.values()]:
            found[hint.__name__] = hint
            follow(hint)

    def follow(value):
        if dataclasses.is_dataclass(value):
            names = [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
            hints = typing.get_type_hints(value, localns=_LateNames())
            for name in names:
                visit(hints[name])
        elif inspect.isfunction(value):
            visit(value.__annotations__.get("return"))

    for value in public:
        follow(value)
    return found


class _LateNames(dict):
    """Resolves the names in annotations that are imported for type checking only."""

    def __missing__(self, name):
        return importlib.import_module(name) if name == "ccopt" else typing.Any


def members(kind):
    """The public methods and properties that a class has from ccopt."""
    return {
        name: inspect.getattr_static(kind, name)
        for base in kind.__mro__
        if is_ours(base)
        for name in vars(base)
        if name == "__call__" or not name.startswith("_")
    }


def _default(value):
    if dataclasses.is_dataclass(value):  # it may gain fields; its own entry holds their defaults
        return type(value).__name__
    return re.sub(" at 0x[0-9a-f]+", "", repr(value))


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else _default(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def _class(kind, constructed):
    if issubclass(kind, enum.Enum):
        return {"values": {name: member.value for name, member in kind.__members__.items()}}
    entry = {"bases": {base.__name__: True for base in kind.__mro__ if not is_ours(base)}}
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    entry["fields"] = {field.name: True for field in fields if field.name[0] != "_"}
    entry["factories"] = {
        field.name: _default(field.default_factory())
        for field in fields
        if callable(field.default_factory) and field.name[0] != "_"
    }
    entry["members"] = {
        name: {"parameters": _parameters(getattr(kind, name))}
        if inspect.isroutine(getattr(kind, name)) and callable(getattr(kind, name))
        else {}
        for name in members(kind)
        if name not in entry["fields"]
    }
    if constructed and not (issubclass(kind, Exception) or typing.Protocol in kind.__bases__):
        entry["parameters"] = _parameters(kind)
    return entry


def _object(value):
    if inspect.isclass(value):
        return _class(value, constructed=True)
    if inspect.isfunction(value):
        return {"parameters": _parameters(value)}
    return {"value": value} if isinstance(value, int) else {}


def _command(parser):
    entry, position = {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            entry |= {name: _command(command) for name, command in action.choices.items()}
            continue
        position += not action.option_strings
        for flag in action.option_strings or [f"argument {position}"]:
            entry[flag] = {
                "choices": action.choices and dict.fromkeys(action.choices, True),
                "default": action.default,
                "nargs": action.nargs,
                "required": action.required,
            }
    return entry


def surface():
    """Everything that a program or a script may rely on."""
    from ccopt_power.cli.parser import build_parser

    returned = returned_classes().items()
    return {
        "names": {path: _object(value) for path, value in public_names().items()},
        "returned": {name: _class(kind, constructed=False) for name, kind in returned},
        "ccopt-power": _command(build_parser()),
    }


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in entries.items())
        + "\n}"
        for part, entries in surface().items()
    )
    sys.stdout.write("{\n" + ",\n".join(parts) + "\n}\n")
