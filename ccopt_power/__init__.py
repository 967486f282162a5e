"""DC optimal power flow in which all limits hold together with a chosen probability."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .batch.compare import compare, compare_backends
    from .batch.trials import Batch
    from .case import Case
    from .dispatch import Dispatch
    from .exceptions import InputError
    from .io import read_case
    from .io.batches import read_batch, write_batch
    from .io.results import read_result, write_result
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
    "read_batch",
    "read_case",
    "read_result",
    "solve",
    "tune_epsilon",
    "write_batch",
    "write_result",
]

# Names load on first use, so that the command starts without SciPy or a solver.
_HOMES = {
    "batch.compare": ("compare", "compare_backends"),
    "batch.trials": ("Batch",),
    "io.batches": ("read_batch", "write_batch"),
    "case": ("Case",),
    "dispatch": ("Dispatch",),
    "exceptions": ("InputError",),
    "io": ("read_case",),
    "io.results": ("read_result", "write_result"),
    "settings": ("Settings",),
    "solver": ("solve", "tune_epsilon"),
    "uncertainty": tuple(name for name in __all__ if name.endswith("Errors")),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
