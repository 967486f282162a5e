"""The result file: strict JSON, in MW and currency per hour."""

import json
import math
import os
from dataclasses import asdict, fields
from types import NoneType, UnionType
from typing import Any, get_args

import numpy as np

import ccopt

from ..dispatch import Dispatch, LimitRisk, Probability, Table
from ..exceptions import InputError
from ..settings import TABLES
from . import write_text

FORMAT_VERSION = 1
_LARGEST_FILE = 500_000_000


def write_result(dispatch: Dispatch, path: str | os.PathLike[str]) -> None:
    """Store a dispatch, atomically."""
    entries = []
    for name, value in as_document(dispatch).items():
        if isinstance(value, list) and value:  # one line for each row
            text = "[\n    " + ",\n    ".join(map(_dump, value)) + "\n  ]"
        else:
            text = _dump(value)
        entries.append(f'  "{name}": {text}')
    write_text(path, "{\n" + ",\n".join(entries) + "\n}\n")


def _dump(value: Any) -> str:
    return json.dumps(value, allow_nan=False)


def as_document(dispatch: Dispatch) -> dict[str, Any]:
    """The file's content."""
    document: dict[str, Any] = {"format_version": FORMAT_VERSION}
    document |= {field.name: getattr(dispatch, field.name) for field in fields(dispatch)}
    del document["history"]
    document["validation"] = dispatch.validation and asdict(dispatch.validation)
    document["qp"] = dispatch.qp and asdict(dispatch.qp)
    document["risks"] = [asdict(risk) for risk in document.pop("risks")]
    for name in TABLES:
        table = document.pop(name)
        rows = zip(*table.values(), strict=True)
        document[name] = [dict(zip(table, row, strict=True)) for row in rows]
    return document


def read_result(path: str | os.PathLike[str]) -> Dispatch:
    """Load a stored dispatch."""
    return from_document(load_document(path), os.fspath(path))


def load_document(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The content of a JSON file that this version can read."""
    name = os.fspath(path)
    try:
        if os.path.getsize(path) > _LARGEST_FILE:
            raise InputError(f"{name}: a result file may have at most {_LARGEST_FILE:,} bytes")
        with open(path, "rb") as file:
            document = json.load(file)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (UnicodeError, RecursionError):
        raise InputError(f"{name}: not a JSON result file") from None
    if not isinstance(document, dict) or "format_version" not in document:
        raise InputError(f"{name}: not a ccopt-power result file; it has no format_version")
    if document["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{name}: format_version {document['format_version']!r} is unknown to this version of "
            f"ccopt, which reads {FORMAT_VERSION}"
        )
    return document


def from_document(document: dict[str, Any], name: str) -> Dispatch:
    """The dispatch of a file's content; `name` is for messages."""
    if "trials" in document:
        raise InputError(f"{name}: this file holds a comparison or sweep, not one dispatch")
    try:
        given = _known(Dispatch, document)
        given.pop("history", None)
        given |= {table: _columns(document.get(table, [])) for table in TABLES}
        for key, kind in (("validation", Probability), ("qp", ccopt.qp.QPStatistics)):
            given[key] = document.get(key) and kind(**_known(kind, document[key]))
        given["risks"] = tuple(LimitRisk(**_known(LimitRisk, r)) for r in document.get("risks", []))
        dispatch = Dispatch(**(_UNSTATED | given))
        for record in (dispatch, dispatch.validation, *dispatch.risks):
            _check_types(record)
        np.array([dispatch.p_mw, dispatch.participation, dispatch.generators["bus"]], dtype=float)
    except KeyError as error:
        raise InputError(f"{name}: the result file is damaged; {error} is missing") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{name}: the result file is damaged: {error}") from None
    return dispatch


# What a file with only the format's required fields, written by another program, stands for.
_UNSTATED: dict[str, Any] = {
    "case": "",
    "fingerprint": "",
    "dc_model": "matpower",
    "method": "unknown",
    "uncertainty": None,
    "alpha": 0.05,
    "seed": 0,
    "message": "",
}


def _check_types(record: Any) -> None:
    """Raise unless each plain field of a dataclass holds what it declares."""
    for field in fields(record) if record is not None else ():
        kinds = get_args(field.type) if isinstance(field.type, UnionType) else (field.type,)
        value = getattr(record, field.name)
        if all(kind in (float, int, str, NoneType) for kind in kinds):
            number = float in kinds and isinstance(value, int | float)
            if not (math.isfinite(value) if number else type(value) in kinds):
                raise TypeError(f"{field.name} cannot be {value!r}")


def _known(kind: Any, entry: dict[str, Any]) -> dict[str, Any]:
    return {field.name: entry[field.name] for field in fields(kind) if field.name in entry}


def _columns(rows: list[dict[str, Any]]) -> Table:
    return {name: [row[name] for row in rows] for name in rows[0]} if rows else {}
