"""Joint chance constraints in CVXPY's notation."""

import re
from importlib import import_module
from importlib.util import find_spec

if find_spec("cvxpy") is None:
    raise ModuleNotFoundError("ccopt.cvx needs CVXPY: install ccopt[cvxpy]", name="cvxpy")
if tuple(map(int, re.findall(r"\d+", import_module("cvxpy").__version__))) < (1, 6, 3):
    raise ImportError("ccopt.cvx needs CVXPY 1.6.3 or later; earlier ones broadcast a sum wrongly")

from .probability import prob
from .problem import Problem
from .randoms import Random

__all__ = ["Problem", "Random", "prob"]
