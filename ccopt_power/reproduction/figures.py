"""The paper's three figures: the smoothed step, and its two-variable example as ε and t vary."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq
from scipy.special import ndtri

from ccopt.quantile import smooth_quantile, smooth_step

from .._types import Array
from .experiments import ALPHA

_ANGLES = np.linspace(0, 2 * np.pi, 361)
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def smoothed_step() -> Figure:
    """Figure 1: Γ_ε(y − t)."""
    figure, (left, right) = _panels(1, 2, 3.0)
    y = np.linspace(-2, 2, 401)
    for epsilon in (0.25, 0.75, 1.5):
        left.plot(y, smooth_step(y, epsilon), label=f"ε = {epsilon:g}")
    for t in (-0.5, 0.0, 0.5):
        right.plot(y, smooth_step(y - t, 0.75), label=f"t = {t:g}")
    for axes, title in ((left, "t = 0"), (right, "ε = 0.75")):
        axes.plot([-2, 0, 0, 2], [1, 1, 0, 0], "k:", label="indicator")
        axes.set(title=title, xlabel="y", ylabel="Γε(y − t)")
        axes.legend(frameon=False)
    return figure


def example_over_epsilon() -> Figure:
    """Figure 2: a wider window smooths the sampled boundary, and shrinks the region."""
    return _example([(0.05, 0.0), (0.4, 0.0), (1.1, 0.0), (1.6, 0.0)])


def example_over_t() -> Figure:
    """Figure 3: raising t undoes that shrinking."""
    return _example([(1.1, 0.0), (1.1, 0.05)])


def boundary(sample: Array, epsilon: float, t: float) -> Array:
    """The radius in each direction at which Q_ε(ωᵀx − 1) = t, or zero if even x = 0 exceeds it."""

    def radius(along: Array) -> float:
        def excess(r: float) -> float:
            return smooth_quantile(r * along - 1, ALPHA, epsilon).value - t

        return float(brentq(excess, 0.0, 10.0, xtol=1e-6)) if excess(0.0) < 0 else 0.0

    return np.array([radius(along) for along in _DIRECTIONS @ sample.T])


def _example(settings: list[tuple[float, float]]) -> Figure:
    """The region P(x₁ω₁ + x₂ω₂ ≤ 1) ≥ 0.95 for standard normal ω, from 100 scenarios."""
    sample = np.random.default_rng(0).standard_normal((100, 2))
    empirical = 1 / np.quantile(_DIRECTIONS @ sample.T, 1 - ALPHA, axis=1, method="inverted_cdf")
    figure, panels = _panels(len(settings) // 2, 2, 3.8)
    for axes, (epsilon, t) in zip(panels, settings, strict=True):
        for radii, style, label in (
            (np.full(len(_ANGLES), 1 / ndtri(1 - ALPHA)), "k:", "true"),
            (empirical, "C1-", "empirical"),
            (boundary(sample, epsilon, t), "C0--", "smooth"),
        ):
            axes.plot(*(radii[:, None] * _DIRECTIONS).T, style, label=label, linewidth=1.3)
        axes.set(title=f"ε = {epsilon:g}, t = {t:g}", xlabel="x₁", ylabel="x₂", aspect="equal")
        axes.set(xlim=(-0.9, 0.9), ylim=(-0.9, 0.9))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _panels(rows: int, columns: int, height: float) -> tuple[Figure, Any]:

    figure = Figure(figsize=(7.5, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()
