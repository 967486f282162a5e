"""Many solves at once: comparisons and sweeps."""
