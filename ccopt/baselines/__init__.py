"""The two classical convex approximations, for any problem whose rows are linear in x."""

from .methods import scenario_count, solve_cvar, solve_scenario

__all__ = ["scenario_count", "solve_cvar", "solve_scenario"]
