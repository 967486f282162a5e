"""Many solves at once: comparisons, sweeps and backtests."""
