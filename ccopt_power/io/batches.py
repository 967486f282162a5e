"""The file of a comparison or sweep: its trials, each with a whole result file's content."""

import json
import os

from ..batch.trials import Batch, Trial
from ..exceptions import InputError
from . import write_text
from .results import FORMAT_VERSION, as_document, from_document, load_document


def write_batch(batch: Batch, path: str | os.PathLike[str]) -> None:
    """Store a batch, finished or not, atomically."""
    head = {"format_version": FORMAT_VERSION, "kind": batch.kind, "planned": batch.planned}
    trials = (
        {"label": t.label, "error": t.error, "result": t.dispatch and as_document(t.dispatch)}
        for t in batch.trials
    )
    lines = ",\n".join(json.dumps(trial, allow_nan=False) for trial in trials)
    write_text(path, f'{json.dumps(head)[:-1]}, "trials": [\n{lines}\n]}}\n')


def read_batch(path: str | os.PathLike[str]) -> Batch:
    """Load a stored batch."""
    name, document = os.fspath(path), load_document(path)
    try:
        trials = tuple(
            Trial(
                label=entry["label"],
                error=entry["error"],
                dispatch=entry["result"] and from_document(entry["result"], name),
            )
            for entry in document["trials"]
        )
        return Batch(kind=document["kind"], trials=trials, planned=document["planned"])
    except (KeyError, TypeError):
        raise InputError(f"{name}: not the file of a comparison or sweep") from None
