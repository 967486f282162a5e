"""A made-up history for the case `demo`: three wind farms, hourly from January to April 2025."""

import importlib.resources
import os
from typing import Any

import numpy as np
from scipy.special import expit

from .series.dates import HOUR, iso
from .tables.table import Table

_FARMS = {"Ridge wind": (3, 120), "Harbour wind": (6, 90), "Cape wind": (9, 60)}  # bus and MW
_START = np.datetime64("2025-01-01T00:00:00").astype(int)  # in seconds
_HOURS = 120 * 24  # enough days for a backtest, and quick to make


def is_demo(source: Any) -> bool:
    """Whether a source is the word "demo", and not a file of that name."""
    return isinstance(source, str) and source == "demo" and not os.path.isfile(source)


def demo_day(role: str) -> Table:
    """The "profile", the "storage" or the "units" of a made-up winter's day within that history."""
    resource = importlib.resources.files("ccopt_power") / "data" / f"demo_{role}.csv"
    header, *rows = (line.split(",") for line in resource.read_text("utf-8").splitlines())
    return Table.of_columns(f"demo {role}", header, list(zip(*rows, strict=True)))


def demo_table(role: str) -> Table:
    """The "forecasts", "actuals" or "sites".

    Output is an S-shaped function of the wind, so errors are largest at half of the capacity.
    """
    header = ["name", "bus", "kind", "capacity_mw"]
    rows = [[name, str(bus), "plant", str(most)] for name, (bus, most) in _FARMS.items()]
    if role != "sites":
        rng = np.random.default_rng(0)
        foreseen, surprise = _weather(rng, memory=0.96), _weather(rng, memory=0.7)
        wind = 1.6 * foreseen - 0.5 + 0.6 * surprise * (role == "actuals")
        output = expit(wind) * [most for _, most in _FARMS.values()]
        times = iso(_START + HOUR * np.arange(_HOURS))
        header = ["time", *_FARMS]
        rows = [[t, *(f"{mw:.1f}" for mw in row)] for t, row in zip(times, output, strict=True)]
    return Table.of_columns(f"demo {role}", header, list(zip(*rows, strict=True)))


def _weather(rng: np.random.Generator, memory: float) -> np.ndarray:
    """Standard normal series that are alike from hour to hour and from farm to farm."""
    series = 0.8 * rng.standard_normal((_HOURS, 1)) + 0.6 * rng.standard_normal(
        (_HOURS, len(_FARMS))
    )
    for hour in range(1, _HOURS):
        series[hour] = memory * series[hour - 1] + np.sqrt(1 - memory**2) * series[hour]
    return series
