"""The methods. Each takes a `Study`, solves a formulation, and returns a `Plan`."""
