"""Chooses which units run."""
