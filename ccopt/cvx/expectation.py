"""The expectation of a cost: its value at the means, plus the variance of all that it squares."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._types import Indices, Matrix
from ..model.objectives import Quadratic
from .checks import is_square, require_quadratic
from .kinks import number_entries
from .moments import Moments
from .products import Pieces
from .randoms import Random, randoms_in
from .standard import Standard


class Expectation:
    """Adds a cost to a standard form, and reads its expectation once that is reduced.

    Each square of something random gets a marker variable added to it. The marker's cost in the
    standard form is then the weight of that square.
    """

    def __init__(self, cost: Any, moments: Moments, standard: Standard) -> None:
        self._moments, self._standard = moments, standard
        self._squares: list[tuple[Any, Any]] = []
        self._done: dict[int, Any] = {}
        self.at_means = self._at_means(cost)
        require_quadratic(self.at_means)
        squared = [square.args[0] for square, _ in self._squares]
        self._pieces = Pieces(squared, standard, "the objective")

    def _at_means(self, node: Any) -> Any:
        if id(node) not in self._done:
            self._done[id(node)] = self._replace_node(node)
        return self._done[id(node)]

    def _replace_node(self, node: Any) -> Any:
        if isinstance(node, Random):
            return cp.Constant(self._moments.mean(node))
        if not randoms_in(node):
            return node
        replaced = node.copy([self._at_means(arg) for arg in node.args])
        if not is_square(node):
            return replaced
        marker = cp.Variable(node.shape)
        self._standard.tag(marker)
        self._squares.append((node, marker))
        return replaced + marker

    def helpers(self) -> Indices:
        """The standard form's columns that this added, none of which is a decision."""
        markers = self._standard.columns(*(marker for _, marker in self._squares))
        return np.r_[self._pieces.helpers(), markers]

    def quadratic(self, decisions: Indices) -> Quadratic:
        """The expected cost, as a function of these columns of the standard form."""
        standard = self._standard
        q, P = standard.q[decisions], standard.P[decisions][:, decisions]
        constant = standard.constant
        if self._squares:
            weights = sp.block_diag([self._weights(*pair) for pair in self._squares])
            covariance = self._moments.covariance(self._pieces.randoms)
            form = self._pieces.rows(decisions).variance(weights, covariance)
            last = form[[-1]].toarray()[0]
            q, P, constant = q + 2 * last[:-1], P + 2 * form[:-1, :-1], constant + last[-1]
        return Quadratic(q, (P + P.T) / 2 if P.count_nonzero() else None, constant)

    def _weights(self, square: Any, marker: Any) -> Matrix:
        """W, such that the square adds aᵀWa to the cost, for its argument's entries a."""
        weight = self._standard.q[self._standard.columns(marker)]
        if isinstance(square, cp.QuadForm):
            return weight[0] * sp.coo_array(square.args[1].value)
        weight = weight[np.broadcast_to(number_entries(square), square.args[0].shape).ravel()]
        if isinstance(square, cp.quad_over_lin):
            weight = weight / np.ravel(square.args[1].value)
        return sp.diags_array(weight)
