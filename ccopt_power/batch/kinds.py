"""Which kind of work a stored file holds, so that work of another kind does not replace it."""

import json
import os
import re

from ..exceptions import InputError
from ..io.files import FilePath, read_bytes

KINDS = {
    "result": "one dispatch",
    "schedule": "a schedule",
    "backtest": "a backtest",
    "sweep": "a sweep",
    "methods": "a comparison of methods",
    "backends": "a comparison of back ends",
}
_HEAD = re.compile(rb'\{"format_version": \d+, "kind": "(\w+)"')
_HEAD_BYTES = 200


def refuse_other_kind(path: FilePath, kind: str | None) -> None:
    """Raise if the file holds stored work that is not of this kind. None allows no kind."""
    found = _stored_kind(path)
    if found not in (None, kind):
        wanted = "" if kind is None else f", not {KINDS[kind]}"
        raise InputError(
            f"{path} holds {KINDS.get(found, f'work of the kind {found!r}')}{wanted}. "
            "Name another file, or delete this one if it is no longer needed"
        )


def _stored_kind(path: FilePath) -> str | None:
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
