"""Forecasts, actuals and profiles: tables of MW by time."""
