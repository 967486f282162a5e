"""The file of a comparison or sweep: its trials, each with a whole result file's content."""

import json
import os
from typing import Any

from ..exceptions import InputError
from ..io.files import write_text
from ..results.store import (
    FORMAT_VERSION,
    as_document,
    check_types,
    from_document,
    load_document,
    require_kind,
)
from .trials import Batch, Trial


def write_batch(batch: Batch, path: str | os.PathLike[str]) -> None:
    """Store a batch as JSON.

    Args:
        batch: A comparison or sweep, finished or not.
        path: The file. It is replaced atomically.
    """
    head = {"format_version": FORMAT_VERSION, "kind": batch.kind, "planned": batch.planned}
    head |= {"inputs": batch.inputs} if batch.inputs else {}
    lines = ",\n".join(json.dumps(_entry(trial), allow_nan=False) for trial in batch.trials)
    write_text(path, f'{json.dumps(head)[:-1]}, "trials": [\n{lines}\n]}}\n')


def _entry(trial: Trial) -> dict[str, Any]:
    entry: dict[str, Any] = {"label": trial.label, "error": trial.error}
    entry |= {"iterations": trial.iterations} if trial.iterations else {}
    return entry | {"result": trial.dispatch and as_document(trial.dispatch)}


def read_batch(path: str | os.PathLike[str]) -> Batch:
    """Load a stored batch.

    Args:
        path: A file from `write_batch`, or from `--out` of `compare` or `sweep`.

    Raises:
        InputError: The file is unreadable, damaged or of an unknown version.
    """
    name, document = os.fspath(path), load_document(path)
    require_kind(document, name, "batch")
    try:
        batch = Batch(
            kind=document["kind"],
            trials=tuple(_trial(entry, name) for entry in document["trials"]),
            planned=document["planned"],
            inputs={**document.get("inputs", {})},
        )
        for record in (batch, *batch.trials):
            check_types(record)
    except (KeyError, TypeError):
        raise InputError(f"{name}: not the file of a comparison or sweep") from None
    return batch


def _trial(entry: dict[str, Any], name: str) -> Trial:
    dispatch = entry["result"] and from_document(entry["result"], name)
    iterations = entry.get("iterations", 0)
    return Trial(
        label=entry["label"], dispatch=dispatch, error=entry["error"], iterations=iterations
    )
