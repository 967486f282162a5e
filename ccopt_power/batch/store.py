"""The file of a comparison or sweep: its trials, each with a whole result file's content."""

import json
import os

from ..exceptions import InputError
from ..io.files import write_text
from ..results.store import FORMAT_VERSION, as_document, from_document, load_document, require_kind
from .trials import Batch, Trial


def write_batch(batch: Batch, path: str | os.PathLike[str]) -> None:
    """Store a batch as JSON.

    Args:
        batch: A comparison or sweep, finished or not.
        path: The file. It is replaced atomically.
    """
    head = {"format_version": FORMAT_VERSION, "kind": batch.kind, "planned": batch.planned}
    trials = (
        {"label": t.label, "error": t.error, "result": t.dispatch and as_document(t.dispatch)}
        for t in batch.trials
    )
    lines = ",\n".join(json.dumps(trial, allow_nan=False) for trial in trials)
    write_text(path, f'{json.dumps(head)[:-1]}, "trials": [\n{lines}\n]}}\n')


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
        trials = []
        for entry in document["trials"]:
            dispatch = entry["result"] and from_document(entry["result"], name)
            trials.append(Trial(label=entry["label"], dispatch=dispatch, error=entry["error"]))
        return Batch(kind=document["kind"], trials=tuple(trials), planned=document["planned"])
    except (KeyError, TypeError):
        raise InputError(f"{name}: not the file of a comparison or sweep") from None
