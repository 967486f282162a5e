"""Checks a setting against the range that its annotation declares."""

from collections.abc import Collection
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from .choices import require_choice
from .exceptions import InputError

Seed = Annotated[int, Field(ge=0, le=2**128)]  # the entropy that NumPy's generators keep
Replications = Annotated[int, Field(ge=1, le=10_000)]  # more is a slip, and would run for days

# What a value must be, by the type of pydantic's error.
_RULES = {
    "int_type": "a whole number (an int)",
    "float_type": "a number",
    "string_type": "a name",
    "greater_than": "above {gt:,.10g}",
    "greater_than_equal": "at least {ge:,.10g}",
    "less_than": "below {lt:,.10g}",
    "less_than_equal": "at most {le:,.10g}",
    "is_instance_of": "an instance of {class}",
}


def one_of(noun: str, choices: Collection[str]) -> AfterValidator:
    """For `Annotated`: a name from these choices."""
    return AfterValidator(lambda given: require_choice(noun, given, choices))


def check(name: str, value: Any, annotation: Any) -> None:
    """Raise unless the value suits the annotation. Its `description` is added to the message.

    A NumPy scalar counts as a number, but `True` and "0.05" do not.
    """
    value = value.item() if isinstance(value, np.generic) else value
    try:
        _adapter(annotation).validate_python(value, strict=True)
    except ValidationError as error:
        faults = error.errors()  # one for each type that the annotation allows
        faults = [fault for fault in faults if not fault["type"].endswith("_type")] or faults
        if faults[0]["type"] == "value_error":  # from `one_of`
            raise faults[0]["ctx"]["error"] from None
        rule = " or ".join(_RULES[fault["type"]].format(**fault.get("ctx", {})) for fault in faults)
        message = f"{name} must be {rule}; got {value!r:.60}"
        advice = FieldInfo.from_annotation(annotation).description
        raise InputError(f"{message}. {advice}" if advice else message) from None


@cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    return TypeAdapter(annotation)
