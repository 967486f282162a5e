"""Joint chance constraints in CVXPY's notation."""

from importlib.util import find_spec

if find_spec("cvxpy") is None:
    raise ModuleNotFoundError("ccopt.cvx needs CVXPY: install ccopt[cvxpy]", name="cvxpy")

from .probability import prob
from .problem import Problem
from .randoms import Random

__all__ = ["Problem", "Random", "prob"]
