"""The replaceable parts of the algorithm; pass them as `Options(hessian=..., lazy=...)`."""

from .sl1qp.hessian import (
    CovarianceHessian,
    Hessian,
    ObjectiveHessian,
    PaperHessian,
    ProjectedHessian,
)
from .sl1qp.lazy import AllRows, LazyRows, ThresholdRows, WorstRows

__all__ = [
    "AllRows",
    "CovarianceHessian",
    "Hessian",
    "LazyRows",
    "ObjectiveHessian",
    "PaperHessian",
    "ProjectedHessian",
    "ThresholdRows",
    "WorstRows",
]
