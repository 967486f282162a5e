"""The one door to qpsolvers. Every answer is checked, and every failure counted."""

from ..deadline import Deadline
from .builder import Builder
from .miqp import MIQPSolution, solve_miqp
from .program import QP, QPSolution
from .solver import QPSolver, QPStatistics, installed_backends

__all__ = [
    "QP",
    "Builder",
    "Deadline",
    "MIQPSolution",
    "QPSolution",
    "QPSolver",
    "QPStatistics",
    "installed_backends",
    "solve_miqp",
]
