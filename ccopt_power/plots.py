"""The report's pictures. Each function draws on Matplotlib axes, and returns them.

Without `ax`, it opens a new pyplot figure. Where a result has nothing to draw, the axes say so.
"""

from .report.convergence_plot import plot_convergence
from .report.dispatch_plot import plot_dispatch
from .report.frontier_plot import plot_frontier
from .report.histogram_plots import plot_flow, plot_margin
from .report.network_plot import plot_network

__all__ = [
    "plot_convergence",
    "plot_dispatch",
    "plot_flow",
    "plot_frontier",
    "plot_margin",
    "plot_network",
]
