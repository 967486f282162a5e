"""The result file: strict JSON, in MW and currency per hour."""

import json
import math
import os
from dataclasses import asdict, fields
from types import NoneType, UnionType
from typing import Any, get_args

import numpy as np

import ccopt

from ..exceptions import InputError
from ..io.files import read_bytes, write_text
from ..settings import TABLES
from .dispatch import Dispatch, LimitRisk, Note, Probability, Table
from .plant_table import stored_caps
from .stored_outages import listed_outages

FORMAT_VERSION = 1
_ADDED = (
    "stop_reason",
    "point_kind",
    "modelled",
    "digests",
    "base_cost",
    "reserve_cost",
    "outages",
    "plants",
    "storage",
    "dc_lines",
    "islands",
)
"""Optional in version 1."""
EVERY_TABLE = tuple(dict.fromkeys((*TABLES, "outages", "plants", "dc_lines", "islands", "storage")))
_KINDS = {
    "result": "one dispatch",
    "batch": "a comparison or sweep",
    "backtest": "a backtest",
    "schedule": "a schedule",
}
_FIGURES = {
    "dc_lines": ("from_bus", "to_bus", "sent_mw", "delivered_mw"),
    "islands": ("bus", "reserve_up_mw", "reserve_down_mw"),
}


def write_result(dispatch: Dispatch, path: str | os.PathLike[str]) -> None:
    """Store a dispatch as JSON.

    Args:
        dispatch: The result. Its `history` is not stored.
        path: The file. It is replaced atomically.
    """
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
    document |= {name: document[name] and asdict(document[name]) for name in ("validation", "qp")}
    document["modelled"] = [asdict(note) for note in dispatch.modelled]
    document["risks"] = [asdict(risk) for risk in document.pop("risks")]
    for name in EVERY_TABLE:
        table = document.pop(name)
        rows = zip(*table.values(), strict=True)
        document[name] = [dict(zip(table, row, strict=True)) for row in rows]
    for name in _ADDED:  # a file that lacks them is written back as it was
        if document[name] in (None, "", [], {}):
            del document[name]
    return document


def read_result(path: str | os.PathLike[str]) -> Dispatch:
    """Load a stored dispatch.

    Args:
        path: A file from `write_result`, or from `--out` of `solve` or `evaluate`.

    Raises:
        InputError: The file is unreadable, damaged or of an unknown version.
    """
    return from_document(load_document(path), os.fspath(path))


def load_document(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The content of a JSON file that this version can read."""
    name = os.fspath(path)
    try:
        document = json.loads(read_bytes(path))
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


def require_kind(document: dict[str, Any], name: str, wanted: str) -> None:
    """Raise unless a file is of this kind, and say which kind it is."""
    kind = "batch" if "trials" in document else "result"
    if document.get("kind") in ("backtest", "schedule"):
        kind = document["kind"]
    if kind != wanted:
        raise InputError(
            f"{name}: this file holds {_KINDS[kind]}, not {_KINDS[wanted]}; read_{kind} opens it"
        )


def from_document(document: dict[str, Any], name: str) -> Dispatch:
    """The dispatch of a file's content; `name` is for messages."""
    require_kind(document, name, "result")
    try:
        given = known_fields(Dispatch, document)
        given.pop("history", None)
        given |= {table: _columns(document.get(table, [])) for table in EVERY_TABLE}
        for key, kind in (("validation", Probability), ("qp", ccopt.qp.QPStatistics)):
            given[key] = document.get(key) and kind(**known_fields(kind, document[key]))
        given["risks"] = tuple(
            LimitRisk(**known_fields(LimitRisk, r)) for r in document.get("risks", [])
        )
        given["modelled"] = tuple(
            Note(**known_fields(Note, n)) for n in document.get("modelled", [])
        )
        given["digests"] = dict(document.get("digests", {}))
        dispatch = Dispatch(**(_UNSTATED | given))
        for record in (dispatch, dispatch.validation, *dispatch.risks, *dispatch.modelled):
            check_types(record)
        np.array([dispatch.p_mw, dispatch.participation, dispatch.generators["bus"]], dtype=float)
        listed_outages(dispatch)
        stored_caps(dispatch)
        for table, columns in _FIGURES.items():
            for column in columns if getattr(dispatch, table) else ():
                np.array(getattr(dispatch, table)[column], dtype=float)
    except KeyError as error:
        raise InputError(f"{name}: the result file is damaged; {error} is missing") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{name}: the result file is damaged: {error}") from None
    return dispatch


# Defaults for a file that another program wrote with only the required fields.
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


def check_types(record: Any) -> None:
    """Raise unless each plain field of a dataclass holds what it declares."""
    for field in fields(record) if record is not None else ():
        kinds = get_args(field.type) if isinstance(field.type, UnionType) else (field.type,)
        value = getattr(record, field.name)
        if all(kind in (float, int, str, NoneType) for kind in kinds):
            number = float in kinds and isinstance(value, int | float)
            if not (math.isfinite(value) if number else type(value) in kinds):
                raise TypeError(f"{field.name} cannot be {value!r}")


def known_fields(kind: Any, entry: dict[str, Any]) -> dict[str, Any]:
    """The entries that are fields of a dataclass; a later version may have written more."""
    return {field.name: entry[field.name] for field in fields(kind) if field.name in entry}


def _columns(rows: list[dict[str, Any]]) -> Table:
    return {name: [row[name] for row in rows] for name in rows[0]} if rows else {}
