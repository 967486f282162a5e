"""The replaceable parts of the algorithm; pass them as `Options(hessian=..., lazy=...)`.

A `Hessian` gives the curvature that a quantile adds to the QP. `LazyRows` chooses the scenario rows
that enter the QP. W is the number of scenarios in the quantile's window.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ._types import Array, Mask, Matrix
from .model.objectives import clip_eigenvalues
from .quantile import SmoothQuantile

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

LEAST_DECAY = 0.25  # per ε; a floor on the density's rate of decay, whose estimate is noisy
DENSE_SHARE = 0.1  # the share of nonzeros above which a dense product is faster
CENTRED_COLUMNS = 600  # beyond so many columns, a dense Hessian is too large


class Hessian(Protocol):
    """A convex model of the quantile's curvature."""

    def curvature(self, quantile: SmoothQuantile, gradients: Matrix) -> Matrix | None:
        """A positive semidefinite (r, r) stand-in for Jᵀ ∇²Q J, or None for zero.

        The solver multiplies it by the constraint's multiplier, and adds the objective's Hessian.

        Args:
            quantile: The smooth quantile at the current point.
            gradients: J, sparse, (W, r): each window scenario's gradient, in the r columns that are
                in use.
        """


@dataclass(frozen=True)
class CovarianceHessian:
    """The weighted covariance of the window's gradients, times the density's rate of decay.

    For Gaussian rows that rarely fail together this is the curvature of the true quantile. It
    is convex as it stands, and far less noisy than the sample's own second derivative.
    """

    def curvature(self, quantile: SmoothQuantile, gradients: Matrix) -> Matrix:
        """(Σ hᵢ) · Σ wᵢ (Jᵢ − J̄)(Jᵢ − J̄)ᵀ.

        Args:
            quantile: The smooth quantile at the current point.
            gradients: J, sparse, (W, r): each window scenario's gradient, in the r columns that are
                in use.
        """
        decay = max(float(quantile.slopes.sum()), LEAST_DECAY / quantile.epsilon)
        weights = decay * quantile.weights
        rows, columns = gradients.shape
        if gradients.nnz > DENSE_SHARE * rows * columns:
            gradients = gradients.toarray()
            moment = gradients.T @ (weights[:, None] * gradients)
        else:
            moment = gradients.T @ gradients.multiply(weights[:, None]).tocsr()
        if columns > CENTRED_COLUMNS:  # centring would fill the matrix, and acts only along ∇Q
            return moment
        mean = quantile.weights @ gradients
        return (moment.toarray() if sp.issparse(moment) else moment) - decay * np.outer(mean, mean)


@dataclass(frozen=True)
class ProjectedHessian:
    """The exact term Jᵀ ∇²Q J, with its own negative eigenvalues set to zero."""

    def curvature(self, quantile: SmoothQuantile, gradients: Matrix) -> Array:
        """[Jᵀ ∇²Q J]₊.

        Args:
            quantile: The smooth quantile at the current point.
            gradients: J, sparse, (W, r): each window scenario's gradient, in the r columns that are
                in use.
        """
        return clip_eigenvalues(quantile.hessian(gradients.toarray()))


@dataclass(frozen=True)
class PaperHessian:
    """The paper's choice: the negative eigenvalues of ∇²Q itself are set to zero.

    It decomposes a matrix of the window's size, so it suits samples of a few thousand at most.
    """

    def curvature(self, quantile: SmoothQuantile, gradients: Matrix) -> Array:
        """Jᵀ [∇²Q]₊ J.

        Args:
            quantile: The smooth quantile at the current point.
            gradients: J, sparse, (W, r): each window scenario's gradient, in the r columns that are
                in use.
        """
        w, h = quantile.weights, quantile.slopes
        cross = np.outer(w, h - h.sum() * w / 2)
        values, vectors = np.linalg.eigh(np.diag(h) - cross - cross.T)
        root = gradients.T @ (vectors[:, values > 0] * np.sqrt(values[values > 0]))
        return root @ root.T


@dataclass(frozen=True)
class ObjectiveHessian:
    """No curvature from the quantile: the QP has the objective's Hessian alone."""

    def curvature(self, quantile: SmoothQuantile, gradients: Matrix) -> None:
        """None, which stands for zero.

        Args:
            quantile: The smooth quantile at the current point.
            gradients: J, sparse, (W, r): each window scenario's gradient, in the r columns that are
                in use.
        """


class LazyRows(Protocol):
    """Chooses the rows of the first QP of an iteration, and those to add after each solve."""

    def initial(self, values: Array) -> Mask:
        """The rows to start with, as a mask of (W, m).

        Whatever it says, a scenario keeps its largest row and those that had a multiplier.

        Args:
            values: The scaled rows of the window's scenarios at the current point, (W, m).
        """

    def missing(self, excess: Array, error: float) -> Mask:
        """The rows to add, as a mask of (W, m). If there are none, the step stands.

        Args:
            excess: How far each row's linearisation at the step lies above its scenario's largest
                in the QP, (W, m). It is zero where it does not.
            error: The share of the predicted decrease that is lost when those rows are counted.
        """


@dataclass(frozen=True)
class WorstRows:
    """Add the worst row of each scenario and the worst scenario of each row.

    Attributes:
        tolerance: Stop adding once at most this share of the predicted decrease is lost to rows
            outside the QP. The step is then inexact; with zero, it is that of the QP with all rows.
    """

    tolerance: float = 0.3

    def initial(self, values: Array) -> Mask:
        """No rows beyond those that every strategy has.

        Args:
            values: The scaled rows of the window's scenarios at the current point, (W, m).
        """
        return np.zeros(values.shape, dtype=bool)

    def missing(self, excess: Array, error: float) -> Mask:
        """The largest excess along each axis.

        Args:
            excess: How far each row's linearisation at the step lies above its scenario's largest
                in the QP, (W, m). It is zero where it does not.
            error: The share of the predicted decrease that is lost when those rows are counted.
        """
        chosen = np.zeros(excess.shape, dtype=bool)
        if error > self.tolerance:
            chosen[np.arange(excess.shape[0]), excess.argmax(axis=1)] = True
            chosen[excess.argmax(axis=0), np.arange(excess.shape[1])] = True
        return chosen & (excess > 0)


@dataclass(frozen=True)
class ThresholdRows:
    """The paper's rule: start with the rows near their limit, then add all that are overlooked.

    Attributes:
        threshold: κ₂: rows above −threshold are in the first QP. In units of the scaled rows.
    """

    threshold: float = 0.1

    def initial(self, values: Array) -> Mask:
        """Rows within the threshold of their limit.

        Args:
            values: The scaled rows of the window's scenarios at the current point, (W, m).
        """
        return values > -self.threshold

    def missing(self, excess: Array, error: float) -> Mask:
        """Every row above its zᵢ.

        Args:
            excess: How far each row's linearisation at the step lies above its scenario's largest
                in the QP, (W, m). It is zero where it does not.
            error: The share of the predicted decrease that is lost when those rows are counted.
        """
        return excess > 0


@dataclass(frozen=True)
class AllRows:
    """Every row of every weighted scenario, from the start."""

    def initial(self, values: Array) -> Mask:
        """Every row.

        Args:
            values: The scaled rows of the window's scenarios at the current point, (W, m).
        """
        return np.ones(values.shape, dtype=bool)

    def missing(self, excess: Array, error: float) -> Mask:
        """No row, since all are in the QP.

        Args:
            excess: How far each row's linearisation at the step lies above its scenario's largest
                in the QP, (W, m). It is zero where it does not.
            error: The share of the predicted decrease that is lost when those rows are counted.
        """
        return np.zeros(excess.shape, dtype=bool)
