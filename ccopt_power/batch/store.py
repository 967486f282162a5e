"""The files of a batch and of a backtest. Each is also the checkpoint that it resumes from."""

import os
from dataclasses import dataclass

from ..records import field_values
from ..results.store import dump_result, parse_result
from ..results.stored_file import (
    FORMAT_VERSION,
    Document,
    damaged,
    parse,
    parse_list,
    read_document,
    write_document,
)
from .evidence import Replayed
from .results import Backtest, Batch
from .trials import Trial


@dataclass
class _StoredTrial:
    label: str
    error: str | None
    result: Document | None
    iterations: int = 0


def write_batch(batch: Batch, path: str | os.PathLike[str]) -> None:
    """Store a batch as JSON.

    Args:
        batch: A comparison or sweep, finished or not.
        path: The file. It is replaced atomically.
    """
    document: Document = {"kind": batch.kind, "planned": batch.planned}
    if batch.inputs:
        document["inputs"] = batch.inputs
    write_document(document | {"trials": [_dump_trial(trial) for trial in batch.trials]}, path)


def _dump_trial(trial: Trial) -> Document:
    entry: Document = {"label": trial.label, "error": trial.error}
    if trial.iterations:
        entry["iterations"] = trial.iterations
    result = trial.dispatch and {"format_version": FORMAT_VERSION} | dump_result(trial.dispatch)
    return entry | {"result": result}


def read_batch(path: str | os.PathLike[str]) -> Batch:
    """Load a stored batch.

    Args:
        path: A file from `write_batch`, or from `--out` of `compare` or `sweep`.

    Raises:
        InputError: The file is unreadable, damaged or of an unknown version.
    """
    name, document = os.fspath(path), read_document(path, "batch")
    stored = enumerate(parse_list(_StoredTrial, document, "trials", name), 1)
    trials = [_parse_trial(trial, f"{name}, trial {number}") for number, trial in stored]
    return parse(Batch, document | {"trials": trials}, name)


def _parse_trial(trial: _StoredTrial, place: str) -> Trial:
    dispatch = None if trial.result is None else parse_result(trial.result, place)
    return Trial(
        label=trial.label, dispatch=dispatch, error=trial.error, iterations=trial.iterations
    )


def write_backtest(backtest: Backtest, path: str | os.PathLike[str]) -> None:
    """Store a backtest as JSON.

    Args:
        backtest: The result, finished or not.
        path: The file. It is replaced atomically.
    """
    write_document({"kind": "backtest"} | field_values(backtest), path)


def read_backtest(path: str | os.PathLike[str]) -> Backtest:
    """Load a stored backtest.

    Args:
        path: A file from `write_backtest`, or from `--out` of `backtest`.

    Raises:
        InputError: The file is unreadable, damaged or of an unknown version.
    """
    name, document = os.fspath(path), read_document(path, "backtest")
    rows = parse_list(Replayed, document, "rows", name)
    backtest = parse(Backtest, document | {"rows": rows}, name)
    if not backtest.methods or len(backtest.quarters) != 5:
        raise damaged(name, "it needs at least one of methods, and five values in quarters")
    for index, row in enumerate(rows):
        if (row.held is not None) != (row.status == "solved"):
            raise damaged(name, f"rows[{index}].held must be null just if the period is unsolved")
    return backtest
