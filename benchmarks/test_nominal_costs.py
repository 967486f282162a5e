"""The nominal cost of every typical PGLib case, against the bus-angle form solved apart."""

import time

import pytest

import ccopt_power as power

from . import bus_angles, child
from .pglib import CASES

LIMIT = 240  # seconds for both solves of one case


def both_costs(name):
    case, began = power.read_case(name), time.process_time()
    found = power.solve(case, method="nominal")
    seconds = time.process_time() - began
    apart = bus_angles.nominal_cost(case.base_mva, case.bus, case.gen, case.branch, case.gencost)
    return {"status": found.status, "cost": found.nominal_cost, "apart": apart, "seconds": seconds}


@pytest.mark.parametrize("name", CASES)
def test_nominal_cost(name, benchmark, note):
    run = benchmark.pedantic(
        child.run, ("test_nominal_costs", "both_costs", name), {"limit": LIMIT}
    )
    assert run is not None, f"not finished in {LIMIT} s"
    assert run["status"] == ("infeasible" if run["apart"] is None else "solved")
    difference = 0.0 if run["apart"] is None else abs(run["cost"] / run["apart"] - 1)
    note(
        "The nominal cost against the bus-angle form",
        case=name,
        status=run["status"],
        cost=run["cost"],
        relative_difference=f"{difference:.0e}",
        seconds=run["seconds"],
    )
    assert difference <= 1e-6
