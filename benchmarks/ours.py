"""Our whole job, and the deterministic yardstick."""

import time

import ccopt_power as power


def figures(dispatch):
    found = dispatch.validation
    return {
        "status": dispatch.status,
        "seconds": dispatch.seconds,
        "cost": dispatch.expected_cost,
        "probability": found and found.probability,
        "phases": dispatch.phases,
        "iterations": len(dispatch.history),
        "qp": dispatch.qp and vars(dispatch.qp),
    }


def job(name, sigma, correlation, settings):
    return figures(power.solve(name, power.RelativeErrors(sigma, correlation), **settings))


def as_pypower(case):
    tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch", "gencost")}
    return {"version": "2", "baseMVA": case.base_mva, **tables}


def rundcopf(name):
    """PYPOWER's solve alone, without reading the file, and the best of three."""
    from pypower.api import ppoption, rundcopf

    case, times = power.read_case(name), []
    for _ in range(3):
        tables, began = as_pypower(case), time.perf_counter()
        answer = rundcopf(tables, ppoption(VERBOSE=0, OUT_ALL=0))
        times.append(time.perf_counter() - began)
    status = "solved" if answer["success"] else "failed"
    return {"status": status, "seconds": min(times), "cost": answer["f"]}
