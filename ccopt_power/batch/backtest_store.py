"""The file of a backtest, which is also the checkpoint that it resumes from."""

import json
import os
from dataclasses import asdict, replace

from ..exceptions import InputError
from ..io.files import write_text
from ..notes import Note
from ..results.store import FORMAT_VERSION, check_types, known_fields, load_document, require_kind
from .evidence import Backtest, Replayed


def write_backtest(backtest: Backtest, path: str | os.PathLike[str]) -> None:
    """Store a backtest as JSON.

    Args:
        backtest: The result, finished or not.
        path: The file. It is replaced atomically.
    """
    head = {"format_version": FORMAT_VERSION, "kind": "backtest"}
    head |= asdict(replace(backtest, rows=()))
    del head["rows"]
    lines = ",\n".join(json.dumps(vars(row), allow_nan=False) for row in backtest.rows)
    write_text(path, f'{json.dumps(head)[:-1]}, "rows": [\n{lines}\n]}}\n')


def read_backtest(path: str | os.PathLike[str]) -> Backtest:
    """Load a stored backtest.

    Args:
        path: A file from `write_backtest`, or from `--out` of `backtest`.

    Raises:
        InputError: The file is unreadable, damaged or of an unknown version.
    """
    name, document = os.fspath(path), load_document(path)
    require_kind(document, name, "backtest")
    try:
        given = known_fields(Backtest, document)
        given["methods"], given["inputs"] = tuple(given["methods"]), dict(given["inputs"])
        given["quarters"] = tuple(float(given["quarters"][k]) for k in range(5))
        for key, kind in (("rows", Replayed), ("notes", Note)):
            given[key] = tuple(kind(**known_fields(kind, entry)) for entry in given[key])
        found = Backtest(**given)
        for record in (found, *found.rows, *found.notes):
            check_types(record)
        if not found.methods or any(
            row.held not in ((True, False) if row.status == "solved" else (None,))
            for row in found.rows
        ):
            raise ValueError("it needs a method, and `held` in just the rows that were solved")
    except KeyError as error:
        raise InputError(f"{name}: the backtest's file is damaged; {error} is missing") from None
    except (TypeError, ValueError, IndexError, OverflowError) as error:
        raise InputError(f"{name}: the backtest's file is damaged: {error}") from None
    return found
