"""The file of a backtest, which is also the checkpoint that it resumes from."""

import hashlib
import json
import os
import time
from dataclasses import asdict, fields, is_dataclass, replace
from importlib.metadata import version
from typing import Any

import numpy as np

import ccopt

from .._types import Indices
from ..errors.history import History
from ..exceptions import InputError
from ..grid.case import Case
from ..io.files import FilePath, write_text
from ..io.offers import read_offers
from ..io.outage_lists import read_outages
from ..notes import Note
from ..results.store import FORMAT_VERSION, check_types, known_fields, load_document, require_kind
from ..settings import Settings
from .evidence import Backtest, Replayed

_PAUSE = 20
"""Work goes on for so many times the length of one write before the next, so writing costs 5%."""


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


class Checkpoint:
    """The rows so far, kept in a file if there is one. It starts from the rows that file has."""

    def __init__(self, plan: Backtest, times: list[str], path: FilePath | None) -> None:
        self.plan, self.path, self._due = plan, path, 0.0
        self._order = [(label, method) for label in times for method in plan.methods]
        self.done: dict[tuple[str, str], Replayed] = {}
        if path is not None and os.path.isfile(path) and os.path.getsize(path):
            stored = read_backtest(path)
            keys = plan.inputs | stored.inputs
            if changed := [key for key in keys if plan.inputs.get(key) != stored.inputs.get(key)]:
                raise InputError(
                    f"{path} holds another backtest, which differs in: {', '.join(changed)}. "
                    "Name another file, or delete this one to start again"
                )
            # An exception may have been a lost worker, so those periods are tried again.
            self.done = {(r.time, r.method): r for r in stored.rows if r.status != "error"}
        self.save()

    def missing(self, label: str) -> list[str]:
        """The methods still to be tried on a period."""
        return [method for method in self.plan.methods if (label, method) not in self.done]

    def add(self, row: Replayed) -> None:
        """Keep a row, and write the file if that is due."""
        self.done[row.time, row.method] = row
        if self.path is not None and time.monotonic() >= self._due:
            self.save()

    def save(self) -> Backtest:
        """Write the backtest so far, and return it."""
        began = time.monotonic()
        found = replace(self.plan, rows=tuple(self.done[k] for k in self._order if k in self.done))
        if self.path is not None:
            write_backtest(found, self.path)
        self._due = began + _PAUSE * (time.monotonic() - began)
        return found


def identify(
    case: Case, history: History, rows: Indices, variants: dict[str, Settings], *, curtail: bool
) -> dict[str, str]:
    """Everything that the answers depend on: plain settings as text, and data as digests."""
    record, settings = history._record, next(iter(variants.values()))
    parts = {field.name: getattr(settings, field.name) for field in fields(settings)}
    del parts["method"], parts["executor"]
    offers = settings.reserve_offers
    parts |= {
        "options": replace(settings.options or ccopt.Options(), on_qp=None),
        "outages": None if settings.outages is None else read_outages(settings.outages, case),
        "start": settings.start and settings.start.generators,
        "reserve_offers": None if offers is None else read_offers(offers, case),
        "methods": ",".join(variants),
        "curtail": curtail,
        "periods": rows,
        "case": [case.base_mva, case.bus, case.gen, case.branch, case.gencost, case.dcline],
        "DC lines": [case.dclinecost, case.optimise_dc_lines],
        "forecasts": [record.labels, record.forecast],
        "actuals": record.actual,
        "sites": history._sites(case),
        "ccopt version": version("ccopt"),
    }
    return {name: _text(part) for name, part in parts.items()}


def _text(value: Any) -> str:
    """A plain value as it is written, and anything else as a digest of its content."""
    if value is None or isinstance(value, str | int | float | np.generic):
        return str(value)
    if is_dataclass(value):
        value = [type(value).__name__, *(getattr(value, f.name) for f in fields(value))]
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, list | tuple | range):
        data = "\n".join(map(_text, value)).encode(errors="replace")
    elif hasattr(value, "__array__"):
        numbers = np.asarray(value, dtype="<f8")  # NaN has several bit patterns
        data = str(numbers.shape).encode() + np.where(np.isnan(numbers), np.nan, numbers).tobytes()
    else:
        return type(value).__name__  # a strategy of the caller's own
    return hashlib.sha256(data).hexdigest()[:16]
