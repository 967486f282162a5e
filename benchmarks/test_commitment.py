"""Days with unit commitment beside PyPSA's without errors, and a week.

`CCOPT_DAYS` lists PyPSA networks of one day with committable units, separated as in `PATH`.
"""

import os
from pathlib import Path

import pytest

from . import child

DAYS = [path for path in os.environ.get("CCOPT_DAYS", "").split(os.pathsep) if path]
GAP, WEEK_LIMIT = 2e-3, 900  # the default gap at this size, and seconds


@pytest.mark.parametrize("path", DAYS)
def test_a_day_with_risk_takes_at_most_three_times_pypsa_without(path, benchmark, note):
    theirs = child.run("schedules", "pypsa_job", path, GAP)
    ours = benchmark.pedantic(child.run, ("schedules", "commitment_job", path))
    note(
        "A day with commitment",
        day=Path(path).stem,
        PyPSA_cost=theirs["cost"],
        nominal_cost=ours["nominal"],
        cost=ours["cost"],
        gap=f"{ours['gap']:.2%}",
        seconds=ours["seconds"],
        PyPSA_seconds=theirs["seconds"],
        peak_MiB=ours["peak_mib"],
    )
    assert ours["status"] == "solved" and ours["gap"] <= GAP
    assert ours["nominal"] == pytest.approx(theirs["cost"], rel=GAP)
    assert ours["seconds"] <= 3 * theirs["seconds"]


@pytest.mark.parametrize("path", DAYS)
def test_a_week_is_solved_within_its_time_limit(path, benchmark, note):
    job = ("schedules", "commitment_job", path, 7, WEEK_LIMIT)
    ours = benchmark.pedantic(child.run, job, {"limit": 2 * WEEK_LIMIT})
    note(
        "A week with commitment",
        day=Path(path).stem,
        nominal_cost=ours["nominal"],
        cost=ours["cost"],
        gap=f"{ours['gap']:.2%}",
        seconds=ours["wall"],
        peak_MiB=ours["peak_mib"],
    )
    assert ours["status"] == "solved" and ours["wall"] <= WEEK_LIMIT
