"""Dispatches as text, tables and pictures."""
