"""Dispatch past periods from other days' data, and apply what really happened."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from .._types import Array, Indices
from ..choices import require_choice
from ..errors.history import History
from ..errors.period import Period
from ..evaluation import replay
from ..exceptions import InputError
from ..grid.case import Case
from ..grid.security import INSECURE
from ..io import read_case
from ..parallel import describe_failure, run_all
from ..preparation import prepare
from ..ranges import check
from ..registry import METHODS
from ..settings import Settings
from ..solver import solve
from .checkpoint import Checkpoint, read_earlier
from .evidence import Replayed
from .inputs import backtest_inputs
from .results import Backtest
from .store import read_backtest, write_backtest
from .variants import check_variants, limit_time, load_files

_POOLED = "pooled"
_WAVE = 256
"""Solves handed to an executor at once. Each carries the history, so a year's would fill memory."""
_PAUSE = 20
"""Work goes on for so many times the length of one write before the next, so writing costs 5%."""
_Step = Annotated[int, Field(ge=1, lt=2**31)]  # NumPy takes such a step on any platform


def backtest(
    case: Any,
    history: History,
    *,
    methods: Sequence[str] | None = None,
    every: int = 1,
    first: Any = None,
    last: Any = None,
    curtail: bool = True,
    out: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    on_progress: Callable[[int, int], object] | None = None,
    **settings: Any,
) -> Backtest:
    """Dispatch each period that has actuals as `history.at` does, and judge it by those actuals.

    Args:
        case: Anything that `read_case` takes.
        history: The forecasts and actuals.
        methods: The methods to try on the same periods; by default `method`. Besides those of
            `solve` there is "pooled": the default method with every other day's errors, whatever
            their forecast, and no caps.
        every: Take only every k-th of those periods. A number with no factor in common with the
            periods of a day, such as 11 or 23, visits every time of day.
        first: The start of the first period to try, in any form that `history.at` takes.
        last: The start of the last one. A date stands for the end of that day.
        curtail: Whether plants may be capped.
        out: A JSON file that is kept up to date. If it exists, the work resumes from it, provided
            that it is of the same inputs and settings.
        executor: Runs the solves, in any order. By default they run in this process, one by one.
        on_progress: Called with the numbers of solves done and planned.
        **settings: The fields of `Settings`, passed on to `solve`. Each solve has 120 seconds
            unless `options` sets a time limit.

    Returns:
        The evidence. A period whose solve raises counts as unsolved, and the others go on.
    """
    if not isinstance(history, History):
        raise InputError(f"a backtest needs a History, not {type(history).__name__}")
    history = history._on(case := read_case(case))
    record = history._record
    variants, rows = _vary_methods(methods, settings), _choose_rows(history, every, first, last)
    shared = next(iter(variants.values()))
    _check_inputs(case, history, rows, shared)
    level = _total_forecast(case, history)
    plan = Backtest(
        case=case.name,
        history=str(history),
        alpha=shared.alpha,
        methods=tuple(variants),
        periods=len(rows),
        quarters=tuple(np.linspace(level.min(), level.max(), 5).tolist()),
        notes=record.notes,
        inputs=backtest_inputs(case, history, rows, variants, curtail=curtail),
    )
    tasks = [(row, name) for row in rows.tolist() for name in variants]
    checkpoint = _resume(plan, [(record.labels[row], name) for row, name in tasks], out)
    missing = [place for place in range(len(tasks)) if place not in checkpoint.done]
    keywords = {name: variant.used() for name, variant in variants.items()}
    run = partial(_solve_and_replay, case, history, keywords, curtail)
    report = on_progress or (lambda *_: None)
    try:
        report(len(checkpoint.done), len(tasks))
        for start in range(0, len(missing), _WAVE):
            wave = missing[start : start + _WAVE]
            for index, outcome in run_all(run, [tasks[place] for place in wave], executor):
                row, name = tasks[wave[index]]
                if isinstance(outcome, Exception):
                    outcome = {"status": "error", "message": describe_failure(outcome)}
                label, forecast = record.labels[row], float(level[row])
                replayed = Replayed(time=label, method=name, forecast_mw=forecast, **outcome)
                checkpoint.add(wave[index], replayed)
                report(len(checkpoint.done), len(tasks))
    finally:
        checkpoint.save()
    return checkpoint.whole()


def _resume(
    plan: Backtest, keys: list[tuple[str, str]], out: str | os.PathLike[str] | None
) -> Checkpoint[Replayed, Backtest]:
    """Start from the rows that `out` has. `keys` are the time and method of each planned row."""
    earlier = read_earlier(out, "backtest", plan.inputs, read_backtest) or plan
    # An exception may have been a lost worker, so those periods are tried again.
    stored = {(row.time, row.method): row for row in earlier.rows if row.status != "error"}
    done = {place: stored[key] for place, key in enumerate(keys) if key in stored}
    return Checkpoint(
        done, lambda rows: replace(plan, rows=rows), write_backtest, out, pause=_PAUSE
    )


def _vary_methods(methods: Sequence[str] | None, settings: dict[str, Any]) -> dict[str, Settings]:
    """The settings of each method, checked before any work."""
    if methods and "method" in settings:
        raise InputError("give either method or methods, not both")
    names = [methods] if isinstance(methods, str) else methods
    settings = limit_time(load_files(settings))
    variants = {}
    for name in names or [settings.get("method", Settings.method)]:
        require_choice("method", name, [*METHODS, _POOLED])
        settings["method"] = Settings.method if name == _POOLED else name
        variants[name] = Settings(**settings)
    check_variants(*variants.values(), stacklevel=3)
    return variants


def _choose_rows(history: History, every: int, first: Any, last: Any) -> Indices:
    check("every", every, _Step)
    record = history._record
    low, high = history._timetable.ends(first, last)
    rows = record.observed
    rows = rows[(low <= rows) & (rows <= high)]
    if not len(rows):
        span = f"{record.labels[low]} to {record.labels[high]}"
        raise InputError(f"no period from {span} has all its actuals")
    return rows[::every]


def _check_inputs(case: Case, history: History, rows: Indices, settings: Settings) -> None:
    """Refuse what would fail in every period. One that fails alone is only counted."""
    labels = history._record.labels
    try:
        prepare(case, history.at(labels[rows[0]]), settings)
    except InputError:
        prepare(case, history.at(labels[rows[-1]]), settings)


def _total_forecast(case: Case, history: History) -> Array:
    """Each period's total forecast of the uncertain plants, or without any, of the loads."""
    record = history._record
    plants = record.uncertain & np.array([site.plant for site in history._sites(case)])
    return np.asarray(record.forecast[:, plants if plants.any() else record.uncertain].sum(axis=1))


def _solve_and_replay(
    case: Case, history: History, keywords: dict[str, Any], curtail: bool, row: int, name: str
) -> dict[str, Any]:
    """The fields of one period's row. The solve sees nothing of the period but its time."""
    began, record, pooled = time.perf_counter(), history._record, name == _POOLED
    period = history.at(record.labels[row], pooled=pooled, curtail=curtail and not pooled)
    assert isinstance(period, Period)
    dispatch = solve(case, period, **keywords[name])
    figures: dict[str, Any] = {"status": dispatch.status, "stop_reason": dispatch.stop_reason}
    if dispatch.success:
        real = replay(case, period, dispatch, record.actual[row])
        figures |= {
            "held": bool(real.held),
            "excess_mw": 0.0 if real.held else float(real.excess_mw),
            "limit": None if real.held else real.limit,
            "cost": float(real.cost),
            "curtailed_mw": float(real.curtailed_mw),
            "probability": dispatch.validation and dispatch.validation.probability,
            "expected_cost": dispatch.expected_cost,
            "set_aside": dispatch.outages.get("status", []).count(INSECURE),
        }
    else:
        figures["message"] = dispatch.message
    return figures | {"seconds": time.perf_counter() - began}
