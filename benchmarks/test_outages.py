"""What outages cost in time and memory, and PyPSA's deterministic solve beside ours."""

import pytest

from . import child
from .test_power import median

LIMIT = 60


def ours(name, sigma, runs=1, **settings):
    found = [child.run("outages", "job", name, sigma, settings | {"seed": s}) for s in range(runs)]
    assert all(run["status"] == "solved" for run in found)
    return median(found)


def add(note, name, run, **more):
    note(
        "With outages",
        case=name,
        secured=run["secured"],
        set_aside=run["insecure"],
        cost=run["cost"],
        seconds=run["seconds"],
        peak_MiB=run["peak_mib"],
        **more,
    )


def test_outages_take_at_most_three_times_as_long(benchmark, note):
    settings = {"outages": "all", "emergency_rating": 1.5}
    secure = benchmark.pedantic(ours, ("case118_ieee", 0.03, 9), settings)
    ratio = secure["seconds"] / ours("case118_ieee", 0.03, 9)["seconds"]
    add(note, "case118_ieee", secure, over_no_outages=ratio)
    assert ratio <= 3


@pytest.mark.parametrize(
    ("name", "sigma", "rating"),
    [("case500_goc", 0.02, 1.2), ("case_ACTIVSg500", 0.03, 1.2), ("case_ACTIVSg2000", 0.05, 1.1)],
)
def test_against_pypsa(name, sigma, rating, benchmark, note):
    pytest.importorskip("pypsa")
    secure = benchmark.pedantic(ours, (name, sigma), {"outages": "all", "emergency_rating": rating})
    rival = child.run("outages", "pypsa_job", name, rating, limit=LIMIT)
    add(note, name, secure, PyPSA=rival["seconds"] if rival else f"over {LIMIT}")
    assert secure["seconds"] < (rival["seconds"] if rival else LIMIT)
    assert secure["peak_mib"] < 1024


@pytest.mark.parametrize(
    ("name", "outages"),
    [("case300_ieee", "all"), ("case1354_pegase", "all"), ("case_ACTIVSg10k", "contab_ACTIVSg10k")],
)
def test_insecure_grids(name, outages, benchmark, note):
    settings = {"outages": outages, "skip_insecure": True}
    secure = benchmark.pedantic(ours, (name, 0.02), settings)
    add(note, name, secure)
    assert secure["peak_mib"] < 4096


@pytest.mark.parametrize(
    ("name", "sigma", "rating"), [("case118_ieee", 0.03, 1.5), ("case_ACTIVSg2000", 0.05, 1.1)]
)
def test_generators_too(name, sigma, rating, benchmark, note):
    secure = benchmark.pedantic(ours, (name, sigma), {"outages": "n-1", "emergency_rating": rating})
    ratio = secure["seconds"] / ours(name, sigma, outages="all", emergency_rating=rating)["seconds"]
    add(note, f"{name}, n-1", secure, over_branches_alone=ratio)
    assert ratio <= 5
