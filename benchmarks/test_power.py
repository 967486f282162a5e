"""The whole job against PYPOWER's deterministic OPF and against what users would write."""

from functools import cache

import pytest

from . import child

LIMIT = 30
CASES = {
    "case118_ieee": (0.05, 0.1),
    "case300_ieee": (0.05, 0.1),
    "case1354_pegase": (0.05, 0.1),
    "case2869_pegase": (0.02, 0.1),
    "case10000_goc": (0.01, 0.0),
}


@cache
def ours(name, **settings):
    """The median of five cold processes, each with its own seed."""
    runs = [child.run("ours", "job", name, *CASES[name], settings | {"seed": s}) for s in range(5)]
    assert all(run["status"] == "solved" for run in runs)
    return median(runs)


def median(runs):
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def rival(method, name):
    """The median of five cold processes too, unless one takes more than a few seconds."""
    first = child.run("rivals", "job", method, name, *CASES[name], LIMIT, limit=LIMIT)
    if first is None or first["seconds"] > 3:
        return first
    more = (child.run("rivals", "job", method, name, *CASES[name], LIMIT) for _ in range(4))
    return median([first, *more])


@pytest.mark.parametrize("name", CASES)
def test_whole_job(name, benchmark, note):
    run = benchmark.pedantic(ours, (name,))
    yardstick = child.run("ours", "rundcopf", name) if name in list(CASES)[:3] else None
    note(
        "The whole job, in seconds",
        case=name,
        **run["phases"],
        total=run["seconds"],
        rundcopf=yardstick and yardstick["seconds"],
        ratio=yardstick and run["seconds"] / yardstick["seconds"],
        peak_MiB=run["peak_mib"],
        cost=run["cost"],
        probability=run["probability"],
    )


def compare(note, name, label, run):
    found = run or {"status": f"none in {LIMIT} s"}
    note(
        "Against other methods",
        case=name,
        method=label,
        status=found["status"].replace("not_found", "misses 95%"),
        cost=found.get("cost"),
        probability=found.get("probability"),
        seconds=found.get("seconds"),
        over_ours=run and run["seconds"] / ours(name)["seconds"],
    )


@pytest.mark.parametrize("name", ["case118_ieee", "case1354_pegase"])
def test_other_methods(name, benchmark, note):
    compare(note, name, "ccopt", benchmark.pedantic(ours, (name,)))
    for method, label in (
        ("socp", "tuned Gaussian SOCP, CVXPY"),
        ("scenario", "scenario approach, CVXPY"),
        ("cvar", "CVaR, N = 1,000, CVXPY"),
        ("big_m", "big-M MIP, N = 200, HiGHS"),
    ):
        compare(note, name, label, rival(method, name))
    for method in ("gaussian", "scenario", "cvar"):
        run = child.run("ours", "job", name, *CASES[name], {"method": method}, limit=LIMIT)
        compare(note, name, f"ccopt --method {method}", run)


@pytest.mark.parametrize("name", ["case118_ieee", "case1354_pegase"])
def test_growth_with_scenarios(name, benchmark, note):
    sizes = (1000, 10_000, 100_000)
    runs = benchmark.pedantic(lambda: [ours(name, samples=size) for size in sizes])
    for size, run, before in zip(sizes, runs, [None, *runs], strict=False):
        note(
            "Growth with N",
            case=name,
            N=size,
            cost=run["cost"],
            seconds=run["seconds"],
            time_ratio=before and run["seconds"] / before["seconds"],
            peak_MiB=run["peak_mib"],
            memory_ratio=before and run["peak_mib"] / before["peak_mib"],
        )
