"""How exactly limits and costs are met."""

TOLERANCE = 1e-4
"""MW by which a limit may be exceeded and still count as kept."""
HARMLESS = 5e-5
"""MW by which a QP's answer may exceed a limit. It leaves room within `TOLERANCE`."""
FEASIBLE = 1e-5
"""MW of rounding in a QP's answer."""
GAP = 2e-7
"""The share of the money at stake by which a convex program's cost may differ from its bound."""
TIE_TOLERANCE = 1e-3
"""MW or MWh by which a ramp or an energy balance may be missed."""
