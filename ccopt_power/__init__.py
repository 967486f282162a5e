"""DC optimal power flow in which all limits hold together with a chosen probability."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .case import Case
    from .dispatch import Dispatch
    from .exceptions import InputError
    from .io import read_case
    from .io.results import read_result, write_result
    from .settings import Settings
    from .solver import solve
    from .uncertainty import (
        GaussianErrors,
        PaperErrors,
        RecordedErrors,
        RelativeErrors,
        SampledErrors,
    )

__all__ = [
    "Case",
    "Dispatch",
    "GaussianErrors",
    "InputError",
    "PaperErrors",
    "RecordedErrors",
    "RelativeErrors",
    "SampledErrors",
    "Settings",
    "read_case",
    "read_result",
    "solve",
    "write_result",
]

# Names load on first use, so that the command starts without SciPy or a solver.
_HOMES = {
    "case": ("Case",),
    "dispatch": ("Dispatch",),
    "exceptions": ("InputError",),
    "io": ("read_case",),
    "io.results": ("read_result", "write_result"),
    "settings": ("Settings",),
    "solver": ("solve",),
    "uncertainty": tuple(name for name in __all__ if name.endswith("Errors")),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
