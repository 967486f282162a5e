"""The one reader and writer of stored files: strict JSON, with a version and a kind."""

import json
import os
import re
from functools import cache
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError
from pydantic_core import SchemaValidator

from ..exceptions import InputError
from ..io.files import FilePath, read_bytes, write_text
from ..records import field_values

FORMAT_VERSION = 1  # new fields do not raise it, since readers ignore those that they do not know
KINDS = {
    "result": "one dispatch",
    "schedule": "a schedule",
    "backtest": "a backtest",
    "batch": "a comparison or sweep",
    # A batch's file says which of these it holds.
    "sweep": "a sweep",
    "methods": "a comparison of methods",
    "backends": "a comparison of back ends",
}
_HEAD = re.compile(rb'\{\s*"format_version": \d+,\s*"kind": "(\w+)"')
_HEAD_BYTES = 200  # more than that pattern takes

Document = dict[str, Any]
_Parsed = TypeVar("_Parsed")


def write_document(document: Document, path: FilePath) -> None:
    """Store values and dataclasses, with a line for each field and for each row of a list."""
    dump = json.JSONEncoder(allow_nan=False, default=field_values).encode
    entries = []
    for name, value in ({"format_version": FORMAT_VERSION} | document).items():
        if isinstance(value, list | tuple) and value:
            text = "[\n    " + ",\n    ".join(map(dump, value)) + "\n  ]"
        else:
            text = dump(value)
        entries.append(f'  "{name}": {text}')
    write_text(path, "{\n" + ",\n".join(entries) + "\n}\n")


def read_document(path: FilePath, kind: str) -> Document:
    """The content of a "result", "schedule", "batch" or "backtest" file, not yet parsed."""
    try:
        document = json.loads(read_bytes(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (UnicodeError, RecursionError):
        raise InputError(f"{path}: not a JSON result file") from None
    if not isinstance(document, dict) or "format_version" not in document:
        raise InputError(f"{path}: not a ccopt-power result file; it has no format_version")
    if document["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version {document['format_version']!r} is unknown to this version of "
            f"ccopt, which reads {FORMAT_VERSION}"
        )
    stored = document.get("kind")
    if stored not in ("backtest", "schedule"):
        stored = "batch" if "trials" in document else "result"
    if stored != kind:
        raise InputError(
            f"{path}: this file holds {KINDS[stored]}, not {KINDS[kind]}; read_{stored} opens it"
        )
    return document


def parse(kind: type[_Parsed], content: Any, place: str) -> _Parsed:
    """Part of a document as this type. Unknown fields are ignored, since later versions add some.

    `place` names the file, and the period or trial if the content is that of one.
    """
    try:
        return _validator(kind).validate_python([content])[0]  # type: ignore[arg-type, no-any-return]
    except ValidationError as error:
        fault = error.errors()[0]
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in fault["loc"][1:])
    field = "".join(steps).lstrip(".")
    if fault["type"] == "missing":
        raise damaged(place, f"{field!r} is missing")
    raise damaged(place, f"{field} cannot be {fault['input']!r:.60}. {fault['msg']}")


def parse_list(kind: type[_Parsed], document: Document, field: str, place: str) -> list[_Parsed]:
    """The periods, trials or rows of a document, which must be there even if there are none."""
    if field not in document:
        raise damaged(place, f"{field!r} is missing")
    lists = dict[str, list[kind]]  # type: ignore[valid-type]
    return parse(lists, {field: document[field]}, place)[field]


def damaged(place: str, cause: str) -> InputError:
    """The error for a file whose content makes no sense."""
    return InputError(f"{place}: the file is damaged: {cause}")


@cache
def _validator(kind: Any) -> SchemaValidator:
    """For a list of this type, since pydantic takes no configuration for a bare dataclass."""
    config = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
    return SchemaValidator(_forbid_conversions(TypeAdapter(list[kind], config=config).core_schema))


def _forbid_conversions(schema: Any) -> Any:
    """The schema, with "0.05" no number and "no" no bool.

    pydantic's strict mode would also refuse a list for a tuple, and a dict for a dataclass.
    """
    if isinstance(schema, list):
        return [_forbid_conversions(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    if schema.get("type") in ("int", "float", "bool"):
        return schema | {"strict": True}
    return {key: _forbid_conversions(part) for key, part in schema.items()}


def refuse_other_kind(path: FilePath, kind: str | None) -> None:
    """Raise if the file holds stored work that is not of this kind. None allows no kind."""
    stored = _peek_kind(path)
    if stored not in (None, kind):
        wanted = "" if kind is None else f", not {KINDS[kind]}"
        raise InputError(
            f"{path} holds {KINDS.get(stored, f'work of the kind {stored!r}')}{wanted}. "
            "Name another file, or delete this one if it is no longer needed"
        )


def _peek_kind(path: FilePath) -> str | None:
    """None for a file that is missing, or that is not one of those that this package stores."""
    if not os.path.isfile(path):  # to read a pipe would empty it
        return None
    try:
        with open(path, "rb") as file:
            head = file.read(_HEAD_BYTES)
        if as_written := _HEAD.match(head):  # known even if it is huge or cut short
            return as_written[1].decode()
        document = json.loads(read_bytes(path)) if b"{" in head else None
    except (OSError, ValueError, RecursionError):
        return None
    if not isinstance(document, dict) or "format_version" not in document:
        return None
    return str(document.get("kind", "result"))
