"""A year of five-minute actuals for 100 sites, against `pandas.read_csv` on the same files.

Each layout runs in a fresh process. A time is the least of several, taken in turn with pandas'.
"""

import time

import numpy as np
import pandas as pd
import pytest

import ccopt_power as power
from benchmarks import child
from ccopt_power.io.reading import Reading

TIMES = pd.date_range("2024-01-01", "2024-12-31 23:55", freq="5min", name="time")
SITES = pd.Index([f"site {number}" for number in range(100)], name="name")


def read_actuals(path):
    reading = Reading()
    (layout,) = reading.open(path, "actual", None)
    return reading.read(layout, {entry: entry.name for entry in layout.entries})


def measure(forecasts, actuals):
    assert len(power.History(forecasts, actuals).times) == len(TIMES) // 12
    peak = child.peak_mib()
    steps = {
        "read": lambda: read_actuals(actuals),
        "pandas": lambda: pd.read_csv(actuals),
        "history": lambda: power.History(forecasts, actuals),
        "pandas_both": lambda: (pd.read_csv(forecasts), pd.read_csv(actuals)),
    }
    seconds = {name: [] for name in steps}
    for _ in range(5):
        for name, step in steps.items():
            began = time.perf_counter()
            step()
            seconds[name].append(time.perf_counter() - began)
    return {name: min(taken) for name, taken in seconds.items()} | {"history_mib": peak}


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_ten_million_values(benchmark, note, tmp_path, layout):
    rng = np.random.default_rng(0)
    actuals = pd.DataFrame(rng.uniform(10, 90, (len(TIMES), len(SITES))), TIMES, SITES).round(2)
    hourly = actuals.resample("h").mean()
    (hourly + rng.normal(0, 3, hourly.shape)).round(2).to_csv(tmp_path / "forecasts.csv")
    actuals.index = actuals.index.astype(str)
    table = actuals if layout == "wide" else actuals.stack().rename("value")
    table.to_csv(tmp_path / "actuals.csv")
    files = [str(tmp_path / f"{name}.csv") for name in ("forecasts", "actuals")]
    found = benchmark.pedantic(child.run, ("test_tables", "measure", *files), rounds=1)
    note(
        "Ten million values",
        pandas=pd.__version__,
        layout=layout,
        read_seconds=found["read"],
        read_ratio=found["read"] / found["pandas"],
        history_seconds=found["history"],
        history_ratio=found["history"] / found["pandas_both"],
        peak_mib=round(found["history_mib"]),
    )
    assert found["history_mib"] * 2**20 < 1.5e9
