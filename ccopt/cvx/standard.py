"""Has CVXPY reduce a problem to matrices, and finds in them the rows of chosen expressions.

Each chosen expression is compared with a variable of its own, its tag. The tag's columns then mark
the expression's rows, in whatever order and with whatever sign CVXPY writes them.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._types import Array, Indices, Matrix
from .integers import Integers


class Affine(NamedTuple):
    """matrix @ z + offset, over all the columns z of the standard form."""

    matrix: Matrix
    offset: Array


class Standard:
    """Collects constraints; after `reduce`, holds zᵀPz/2 + qᵀz + constant and the rows."""

    def __init__(self, integers: Integers) -> None:
        self._relax = integers.relax
        self._constraints: list[Any] = []
        self._tags: list[Any] = []

    def add(self, constraint: Any) -> None:
        """Add a constraint whose rows need not be found again."""
        self._constraints.append(constraint)

    def tag(self, expression: Any, *, affine: bool = True) -> Any:
        """A key to the rows of an affine expression, or to those that bound a convex one above."""
        tag = cp.Variable(expression.shape)
        self._tags.append(tag)
        self.add(expression == tag if affine else expression <= tag)
        return tag

    def reduce(self, cost: Any) -> None:
        """Compile, at the parameters' present values."""
        problem = cp.Problem(
            cp.Minimize(self._relax(cost)), list(map(self._relax, self._constraints))
        )
        try:
            data, _, inverse = problem.get_problem_data(cp.OSQP, ignore_dpp=True)
        except cp.SolverError:
            raise ValueError("CVXPY needs cones for this problem; they are not supported") from None
        self._first = data["param_prob"].var_id_to_col
        self.P, self.q = sp.csr_array(data["P"]), data["q"]
        self.constant = float(inverse[-1][cp.settings.OFFSET])
        matrix = sp.csr_array(sp.vstack([data["A"], data["F"]]))
        matrix.eliminate_zeros()
        tagged = self.columns(*self._tags)
        marks = sp.csc_array(matrix[:, tagged])
        self._row = np.zeros(len(self.q), dtype=np.intp)
        self._row[tagged] = marks.indices
        sign = np.ones(matrix.shape[0])
        sign[marks.indices] = -marks.data
        self.untagged = np.ones(len(self.q), dtype=bool)
        self.untagged[tagged] = False
        matrix = sp.csr_array(sp.diags_array(sign) @ matrix @ sp.diags_array(1.0 * self.untagged))
        matrix.eliminate_zeros()
        self.all = Affine(matrix, -sign * np.r_[data["b"], data["G"]])
        self.equal = np.arange(len(sign)) < len(data["b"])
        self.other_rows = np.setdiff1d(np.arange(len(sign)), marks.indices)

    def columns(self, *variables: Any) -> Indices:
        """The column of each entry of some variables without attributes, row by row."""
        columns = [np.zeros(0, dtype=np.intp)]
        for variable in variables:
            by_column = np.arange(variable.size).reshape(variable.shape, order="F")
            columns.append(self._first[variable.id] + by_column.ravel())
        return np.concatenate(columns)

    def rows(self, *tags: Any) -> Indices:
        """The row of each entry of the tagged expressions."""
        return self._row[self.columns(*tags)]

    def read(self, *tags: Any) -> Affine:
        """The tagged expressions' entries, stacked."""
        rows = self.rows(*tags)
        return Affine(self.all.matrix[rows], self.all.offset[rows])
