"""Checks a setting against the range that its annotation declares."""

from collections.abc import Collection
from functools import cache
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from .choices import require_choice
from .exceptions import InputError

Seed = Annotated[int, Field(ge=0, le=2**128)]  # the entropy that NumPy's generators keep
Replications = Annotated[int, Field(ge=1, le=10_000)]  # more is a slip, and would run for days

_KINDS = {"int": "a whole number (an int)", "float": "a number", "str": "a name"}
_BOUNDS = {"gt": "above", "ge": "of at least", "lt": "below", "le": "at most"}


def one_of(noun: str, choices: Collection[str]) -> AfterValidator:
    """For `Annotated`: a name from these choices."""
    return AfterValidator(lambda given: require_choice(noun, given, choices))


def check(name: str, value: Any, annotation: Any) -> None:
    """Raise unless the value suits the annotation. Its `description` is added to the message.

    A NumPy scalar counts as a number, but `True` and "0.05" do not.
    """
    value = value.item() if isinstance(value, np.generic) else value
    try:
        checked = _adapter(annotation).validate_python(value, strict=True)
        # pydantic makes a float of whatever it can, but the value is used as it was given.
        if isinstance(value, Real) or not isinstance(checked, float):
            return
    except ValidationError as error:
        for fault in error.errors():
            if fault["type"] == "value_error":  # from `one_of`
                raise fault["ctx"]["error"] from None
    message = f"{name} must be {_describe(_adapter(annotation).core_schema)}; got {value!r:.60}"
    advice = FieldInfo.from_annotation(annotation).description
    raise InputError(f"{message}. {advice}" if advice else message)


def _describe(schema: Any) -> str:
    """What a value must be, from pydantic's schema."""
    if "schema" in schema:  # it may also be None, or has a check of its own
        return _describe(schema["schema"])
    if "choices" in schema:
        return ", or ".join(map(_describe, schema["choices"]))
    if "cls" in schema:
        return f"an instance of {schema['cls'].__name__}"
    bounds = [f" {words} {schema[key]:,.10g}" for key, words in _BOUNDS.items() if key in schema]
    return _KINDS[schema["type"]] + " and".join(bounds)


@cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    return TypeAdapter(annotation)
