"""A day of SciGRID-DE beside PyPSA, and how a schedule grows with its periods.

`CCOPT_SCIGRID` names PyPSA's example network `scigrid-de.nc`.
"""

import os
from statistics import median

import pytest
from scipy.stats import binom

from . import child
from .schedules import DRAWS

RUNS, ALPHA = 3, 0.05
STORAGE_HELD = 6_769_381  # the 24 hours one by one, with storage as in the nominal schedule


@pytest.fixture
def scigrid():
    pytest.importorskip("pypsa")
    return os.environ.get("CCOPT_SCIGRID") or pytest.skip("CCOPT_SCIGRID is not set")


def test_scigrid_takes_at_most_three_times_pypsa(scigrid, benchmark, note, tmp_path):
    stored = str(tmp_path / "day.json")

    def pair():
        ours = child.run("schedules", "scigrid_job", scigrid, 1, stored)
        return ours, child.run("schedules", "pypsa_job", scigrid)

    pairs = benchmark.pedantic(lambda: [pair() for _ in range(RUNS)])
    (ours, theirs), ratio = pairs[0], median(a["seconds"] / b["seconds"] for a, b in pairs)
    audit = child.run("schedules", "audit_job", scigrid, stored)
    note(
        "A day of SciGRID-DE",
        PyPSA_cost=theirs["cost"],
        nominal_cost=ours["nominal"],
        cost=ours["cost"],
        worst_hour=f"{min(audit['held']):.2%}",
        mean_hour=f"{sum(audit['held']) / 24:.2%}",
        seconds=median(a["seconds"] for a, _ in pairs),
        PyPSA_seconds=median(b["seconds"] for _, b in pairs),
        ratio=ratio,
        peak_MiB=ours["peak_mib"],
    )
    assert ours["status"] == "solved" and ours["cost"] < STORAGE_HELD
    assert ours["nominal"] == pytest.approx(theirs["cost"], rel=1e-6)
    assert ours["cost"] == pytest.approx(audit["cost"], rel=1e-8)
    assert DRAWS * min(audit["held"]) >= binom.ppf(1e-3 / 24, DRAWS, 1 - ALPHA)
    assert ours["peak_mib"] < 2048
    assert ratio <= 3


@pytest.mark.parametrize("name", ["case118", "scigrid"])
def test_ten_days_take_at_most_fifteen_times_as_long_as_one(name, request, benchmark, note):
    given = [request.getfixturevalue(name)] if name == "scigrid" else []
    one = child.run("schedules", f"{name}_job", *given, 1)
    ten = benchmark.pedantic(child.run, ("schedules", f"{name}_job", *given, 10), {"limit": 1800})
    time, memory = (ten[figure] / one[figure] for figure in ("seconds", "peak_mib"))
    note(
        "From 24 to 240 periods",
        case=name,
        seconds=one["seconds"],
        time_ratio=time,
        peak_MiB=one["peak_mib"],
        memory_ratio=memory,
    )
    assert one["status"] == ten["status"] == "solved"
    assert time <= 15 and memory <= 10
