"""The optimisation problems, each a list of named variables and constraints."""
