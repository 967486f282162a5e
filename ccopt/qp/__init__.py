"""The one door to qpsolvers. Every answer is checked, and every failure counted."""

from ..deadline import Deadline
from .builder import Builder
from .program import QP, QPSolution
from .solver import QPSolver, QPStatistics, installed_backends

__all__ = [
    "QP",
    "Builder",
    "Deadline",
    "QPSolution",
    "QPSolver",
    "QPStatistics",
    "installed_backends",
]
