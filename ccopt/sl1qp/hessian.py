"""Strategies for the curvature that a quantile constraint adds to the QP."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from .._types import Array, Matrix
from ..objectives import clip_eigenvalues
from ..quantile import SmoothQuantile

_DENSE_COLUMNS = 600


class Hessian(Protocol):
    """A convex model of the quantile's curvature."""

    def curvature(self, quantile: SmoothQuantile, gradients: Matrix) -> Matrix | None:
        """A positive semidefinite r×r stand-in for Jᵀ ∇²Q J, or None for zero.

        `gradients` is J, sparse, with one row for each scenario of `quantile.window`. The solver
        multiplies the answer by the constraint's multiplier and adds the objective's Hessian.
        """


@dataclass(frozen=True)
class CovarianceHessian:
    """The weighted covariance of the window's gradients, times the density's rate of decay.

    For Gaussian rows that rarely fail together this is the curvature of the true quantile. It
    is convex as it stands, and far less noisy than the sample's own second derivative.
    """

    def curvature(self, quantile: SmoothQuantile, gradients: Matrix) -> Matrix:
        """(Σ hᵢ) · Σ wᵢ (Jᵢ − J̄)(Jᵢ − J̄)ᵀ."""
        decay = max(float(quantile.slopes.sum()), 0.25 / quantile.epsilon)
        weights = decay * quantile.weights
        rows, columns = gradients.shape
        if gradients.nnz > 0.1 * rows * columns:
            dense = gradients.toarray()
            moment = dense.T @ (weights[:, None] * dense)
        else:
            moment = gradients.T @ gradients.multiply(weights[:, None]).tocsr()
        if columns > _DENSE_COLUMNS:  # centring would fill the matrix, and acts only along ∇Q
            return moment
        mean = quantile.weights @ gradients
        return (moment.toarray() if sp.issparse(moment) else moment) - decay * np.outer(mean, mean)


@dataclass(frozen=True)
class ProjectedHessian:
    """The exact term Jᵀ ∇²Q J, with its own negative eigenvalues set to zero."""

    def curvature(self, quantile: SmoothQuantile, gradients: Matrix) -> Array:
        """[Jᵀ ∇²Q J]₊."""
        return clip_eigenvalues(quantile.hessian(gradients.toarray()))


@dataclass(frozen=True)
class PaperHessian:
    """The paper's choice: the negative eigenvalues of ∇²Q itself are set to zero.

    It decomposes a matrix of the window's size, so it suits samples of a few thousand at most.
    """

    def curvature(self, quantile: SmoothQuantile, gradients: Matrix) -> Array:
        """Jᵀ [∇²Q]₊ J."""
        w, h = quantile.weights, quantile.slopes
        cross = np.outer(w, h - h.sum() * w / 2)
        values, vectors = np.linalg.eigh(np.diag(h) - cross - cross.T)
        root = gradients.T @ (vectors[:, values > 0] * np.sqrt(values[values > 0]))
        return root @ root.T


@dataclass(frozen=True)
class ObjectiveHessian:
    """No curvature from the quantile: the QP has the objective's Hessian alone."""

    def curvature(self, quantile: SmoothQuantile, gradients: Matrix) -> None:
        """Nothing."""
