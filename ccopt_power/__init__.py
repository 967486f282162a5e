"""DC optimal power flow in which all limits hold together with a chosen probability."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .batch.compare import compare, compare_backends
    from .batch.sweep import sweep
    from .batch.trials import Batch
    from .case import Case
    from .dispatch import Dispatch
    from .evaluation import evaluate
    from .exceptions import InputError
    from .io import from_pypsa, read_case
    from .io.batches import read_batch, write_batch
    from .io.export import write_table
    from .io.results import read_result, write_result
    from .io.write_case import write_case
    from .report.html import write_report
    from .settings import Settings
    from .solver import solve, tune_epsilon
    from .uncertainty import (
        GaussianErrors,
        PaperErrors,
        RecordedErrors,
        RelativeErrors,
        SampledErrors,
    )

__all__ = [
    "Batch",
    "Case",
    "Dispatch",
    "GaussianErrors",
    "InputError",
    "PaperErrors",
    "RecordedErrors",
    "RelativeErrors",
    "SampledErrors",
    "Settings",
    "compare",
    "compare_backends",
    "evaluate",
    "from_pypsa",
    "read_batch",
    "read_case",
    "read_result",
    "solve",
    "sweep",
    "tune_epsilon",
    "write_batch",
    "write_case",
    "write_report",
    "write_result",
    "write_table",
]

# Names load on first use, so that the command starts without SciPy or a solver.
_HOMES = {
    "batch.compare": ("compare", "compare_backends"),
    "batch.sweep": ("sweep",),
    "batch.trials": ("Batch",),
    "case": ("Case",),
    "dispatch": ("Dispatch",),
    "evaluation": ("evaluate",),
    "exceptions": ("InputError",),
    "io": ("from_pypsa", "read_case"),
    "io.batches": ("read_batch", "write_batch"),
    "io.export": ("write_table",),
    "io.results": ("read_result", "write_result"),
    "io.write_case": ("write_case",),
    "report.html": ("write_report",),
    "settings": ("Settings",),
    "solver": ("solve", "tune_epsilon"),
    "uncertainty": (
        "GaussianErrors",
        "PaperErrors",
        "RecordedErrors",
        "RelativeErrors",
        "SampledErrors",
    ),
}


def __getattr__(name: str) -> Any:
    if name in ("columns", "plots"):
        return importlib.import_module(f"{__name__}.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
