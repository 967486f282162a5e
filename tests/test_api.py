"""Every public name is listed in the manual, and described in full in its docstring."""

import dataclasses
import enum
import inspect
import re
import typing
from pathlib import Path

import pytest

import ccopt_power
from tests.surface import is_ours, members, public_names, returned_classes

DOCS = Path(__file__).parent.parent / "docs"
PUBLIC = {
    path: value
    for path, value in public_names().items()
    if not (inspect.ismodule(value) or path.startswith("ccopt_power.columns"))
}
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
    for name in members(value).keys() - known - set(names):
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


@pytest.mark.parametrize(
    ("function", "own"), [("compare", "method"), ("compare_backends", "backend"), ("sweep", None)]
)
def test_a_batch_names_the_keywords_that_it_passes_on(function, own):
    passed_on = {field.name for field in dataclasses.fields(ccopt_power.Settings)} - {
        "executor",
        own,
    }
    described = text(getattr(ccopt_power, function)).partition("**settings:")[2]
    assert passed_on <= set(re.findall(r"`(\w+)`", described))
