"""Schedules of SciGRID-DE, RTS-GMLC and a 118-bus day, and PyPSA's own solve, for `child`.

Each job's seconds are CPU seconds, and leave out the imports and the reading of the file.
"""

import logging
import time

import numpy as np
import pandas as pd

import ccopt
import ccopt_power as power
from ccopt_power import columns as col

SIGMA, DRAWS = 0.02, 40_000


def _network(path, days=1):
    """The network; over more days, with each day's loads up to 3% below the first's."""
    import pypsa

    logging.disable(logging.WARNING)
    network = pypsa.Network(path)
    if days > 1:
        series = {(c.name, a): t for c in network.components for a, t in c.dynamic.items()}
        series = {key: table for key, table in series.items() if not table.empty}
        hours = len(network.snapshots)
        network.set_snapshots(pd.date_range(network.snapshots[0], periods=hours * days, freq="h"))
        for (kind, name), table in series.items():
            values = np.tile(table.to_numpy(), (days, 1))
            if kind == "Load":
                values *= np.linspace(1, 0.97, days).repeat(hours)[:, None]
            frame = pd.DataFrame(values, network.snapshots, table.columns)
            network.components[kind].dynamic[name] = frame
    return network


def _timed(*arguments, **keywords):
    power.solve("demo", power.RelativeErrors(SIGMA))  # late imports
    schedule, began = power.schedule, time.process_time()
    plan = schedule(*arguments, power.RelativeErrors(SIGMA), **keywords)
    seconds = time.process_time() - began
    figures = {"status": plan.status, "cost": plan.expected_cost, "nominal": plan.nominal_cost}
    return plan, figures | {"seconds": seconds}


def pypsa_job(path, gap=None):
    network, began = _network(path), time.process_time()
    options = {} if gap is None else {"mip_rel_gap": gap}
    network.optimize(include_objective_constant=False, log_to_console=False, **options)
    return {"cost": network.objective, "seconds": time.process_time() - began}


def scigrid_job(path, days, out=None):
    plan, figures = _timed(_network(path, days))
    if out is not None:
        power.write_schedule(plan, out)
    return figures


def audit_job(path, stored):
    from tests.power import schedule_oracle

    found = schedule_oracle.audit(_network(path), power.read_schedule(stored), SIGMA, DRAWS)
    return {"cost": found.cost, "held": found.held.tolist()}


def case118_job(days):
    """Each unit ramps by a fifth of its size in an hour, and three batteries hold 400 MWh each."""
    from dataclasses import replace

    case = power.read_case("case118_ieee")
    gen = np.pad(case.gen, ((0, 0), (0, max(0, col.RAMP_30 + 1 - case.gen.shape[1]))))
    gen[:, col.RAMP_30] = gen[:, col.PMAX] / 10
    hours = np.arange(24 * days)
    shape = 0.8 - 0.15 * np.cos(2 * np.pi * hours / 24) + 0.02 * np.sin(hours / 17)
    times = pd.date_range("2030-01-01", periods=len(hours), freq="h")
    profile = pd.DataFrame({"time": times, "area 1": shape * case.bus[:, col.PD].sum()})
    storage = pd.DataFrame({"name": list("abc"), "bus": [15, 59, 90], "power_mw": 100})
    storage = storage.assign(energy_mwh=400, efficiency_in=0.95, efficiency_out=0.95)
    return _timed(replace(case, gen=gen), profile=profile, storage=storage)[1]


def commitment_job(path, days=1, limit=None):
    """RTS-GMLC's committable units, at 4% of each load and a correlation of 0.3."""
    network, errors = _network(path, days), power.RelativeErrors(0.04, correlation=0.3)
    power.solve("demo", errors)  # late imports
    began, options = time.process_time(), ccopt.Options(time_limit=limit)
    plan = power.schedule(network, errors, options=options)
    figures = {"status": plan.status, "cost": plan.expected_cost, "nominal": plan.nominal_cost}
    return figures | {
        "gap": plan.mip_gap,
        "seconds": time.process_time() - began,
        "wall": plan.seconds,
    }
