"""DC optimal power flow in which all limits hold together with a chosen probability."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .batch.backtest import backtest as backtest
    from .batch.compare import compare as compare, compare_backends as compare_backends
    from .batch.results import Backtest as Backtest, Batch as Batch
    from .batch.store import (
        read_backtest as read_backtest,
        read_batch as read_batch,
        write_backtest as write_backtest,
        write_batch as write_batch,
    )
    from .batch.sweep import sweep as sweep
    from .errors.history import History as History
    from .errors.stated import (
        GaussianErrors as GaussianErrors,
        PaperErrors as PaperErrors,
        RecordedErrors as RecordedErrors,
        RelativeErrors as RelativeErrors,
        SampledErrors as SampledErrors,
    )
    from .evaluation import evaluate as evaluate
    from .exceptions import InputError as InputError
    from .grid.case import Case as Case
    from .io import from_pypsa as from_pypsa, read_case as read_case
    from .report.html import write_report as write_report
    from .results.dispatch import Dispatch as Dispatch
    from .results.export import write_table as write_table
    from .results.schedule import Schedule as Schedule
    from .results.schedule_pypsa import to_pypsa as to_pypsa
    from .results.store import (
        read_result as read_result,
        read_schedule as read_schedule,
        write_result as write_result,
        write_schedule as write_schedule,
    )
    from .results.write_case import write_case as write_case
    from .scheduling.request import schedule as schedule
    from .settings import Settings as Settings
    from .solver import solve as solve, tune_epsilon as tune_epsilon

# Names load on first use, so that the command starts without SciPy or a solver.
_EXPORTS = {
    "batch.backtest": "backtest",
    "batch.compare": "compare compare_backends",
    "batch.results": "Backtest Batch",
    "batch.store": "read_backtest read_batch write_backtest write_batch",
    "batch.sweep": "sweep",
    "errors.history": "History",
    "errors.stated": "GaussianErrors PaperErrors RecordedErrors RelativeErrors SampledErrors",
    "evaluation": "evaluate",
    "exceptions": "InputError",
    "grid.case": "Case",
    "io": "from_pypsa read_case",
    "report.html": "write_report",
    "results.dispatch": "Dispatch",
    "results.export": "write_table",
    "results.schedule": "Schedule",
    "results.schedule_pypsa": "to_pypsa",
    "results.store": "read_result read_schedule write_result write_schedule",
    "results.write_case": "write_case",
    "scheduling.request": "schedule",
    "settings": "Settings",
    "solver": "solve tune_epsilon",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("columns", "plots"):
        return importlib.import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
