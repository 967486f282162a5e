"""Every public name is listed in the manual, and described in full in its docstring."""

import dataclasses
import enum
import importlib
import inspect
import re
import typing
from pathlib import Path

import pytest

import ccopt_power

DOCS = Path(__file__).parent.parent / "docs"
MODULES = (
    *("ccopt", "ccopt.baselines", "ccopt.qp", "ccopt.quantile", "ccopt.strategies", "ccopt.tuning"),
    *("ccopt_power", "ccopt_power.plots"),
)
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(importlib.import_module, MODULES)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


def is_ours(value):
    return getattr(value, "__module__", "").startswith("ccopt")


def returned_classes():
    """The classes that have no public name, but that a public function or a field hands out."""
    classes = {}

    def visit(hint):
        for part in typing.get_args(hint):
            visit(part)
        known = [*PUBLIC.values(), *classes.values()]
        if inspect.isclass(hint) and is_ours(hint) and hint not in known:
            classes[hint.__name__] = hint
            follow(hint)

    def follow(value):
        if dataclasses.is_dataclass(value):
            for field in dataclasses.fields(value):
                if field.name[0] != "_" and field.name != "start":  # `start` is only taken
                    visit(field.type)
            for name in members(value):
                follow(getattr(value, name, None))
        elif inspect.isfunction(value):
            visit(value.__annotations__.get("return"))

    for value in PUBLIC.values():
        follow(value)
    return classes


def members(kind):
    """The names of the public methods and properties that a class has from ccopt."""
    names = {name for base in filter(is_ours, kind.__mro__) for name in vars(base)}
    return {name for name in names if name == "__call__" or not name.startswith("_")}


DESCRIBED = PUBLIC | returned_classes()


def text(value):
    """The docstring, unless `dataclass` made it up from the signature."""
    doc = inspect.cleandoc(value.__doc__ or "") if inspect.isclass(value) else inspect.getdoc(value)
    return "" if not doc or doc.startswith(f"{getattr(value, '__name__', '')}(") else doc


def entries(*values):
    """The names that have a description under `Args:` or `Attributes:`."""
    docs = "\n\n".join(map(text, values)) + "\n"
    sections = re.findall(r"(?m)^(?:Args|Attributes):\n((?:    .*\n|\n)+)", docs)
    return set(re.findall(r"(?m)^    \*{0,2}(\w+)(?: \(.*\))?:\s+\S", "".join(sections)))


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def undescribed(value):
    """What `help()` leaves unexplained: the object itself, or its arguments, fields and members."""
    missing = [] if text(value) else ["(docstring)"]
    if not inspect.isclass(value):
        names = arguments(value) if inspect.isroutine(value) and callable(value) else []
        return missing + [name for name in names if name not in entries(value)]
    known = entries(*filter(is_ours, value.__mro__), value.__init__)
    if issubclass(value, enum.Enum):
        names = list(value.__members__)
    elif dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
    elif issubclass(value, Exception) or typing.Protocol in value.__bases__:
        names = []
    else:
        names = arguments(value)
    missing += [name for name in names if name not in known]
    for name in members(value) - known - set(names):
        member = getattr(value, name)
        if inspect.isroutine(member) or isinstance(member, property):
            missing += [f"{name}: {part}" for part in undescribed(member)]
    return sorted(missing)


@pytest.mark.parametrize("name", DESCRIBED)
def test_every_function_argument_and_field_is_described(name):
    assert not undescribed(DESCRIBED[name])


def test_a_missing_description_is_found():
    @dataclasses.dataclass
    class Bare:
        size: int

    @dataclasses.dataclass
    class Partial:
        """A summary.

        Attributes:
            size: In metres.
        """

        size: int
        weight: float

        def scaled(self, factor):
            """A larger copy."""

    Partial.__module__ = "ccopt.example"
    assert undescribed(Bare) == ["(docstring)", "size"]
    assert undescribed(Partial) == ["scaled: factor", "weight"]


def test_every_public_name_is_in_the_manual():
    index, power = ((DOCS / page).read_text("utf-8") for page in ("api.md", "api-power.md"))
    names = [path.rpartition(".")[2] for path in PUBLIC if ".plots." not in path]
    assert [name for name in names if f"`{name}`" not in index] == []
    assert [name for name in ccopt_power.__all__ if f"::: ccopt_power.{name}\n" not in power] == []
