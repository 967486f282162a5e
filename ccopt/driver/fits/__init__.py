"""The fits, in the order in which they are tried."""

from collections.abc import Iterator
from typing import Any

from ...sampled.start import Start
from ..fit import Fit
from ..run import Run
from .allocation import allocation_fit
from .exact import discrete_fit
from .importance import importance_fit
from .ladder import ladder_fit
from .plain import plain_fit
from .sample import sample_fit

# Each gives None where it does not apply. The last always applies, and always answers.
FITS = (
    plain_fit,
    discrete_fit,
    ladder_fit,
    importance_fit,
    allocation_fit,
    sample_fit,
)


def choose_fits(run: Run, start: Start) -> Iterator[Fit[Any]]:
    """The fits that apply. Each is made only when those before it have handed over."""
    return (fit for make in FITS if (fit := make(run, start)) is not None)
