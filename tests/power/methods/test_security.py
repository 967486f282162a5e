"""Secure dispatches against a full LP, PyPSA, and a simulation of every outage."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ccopt_power as power
from ccopt_power import columns as col

from .. import grids, outage_oracle
from ..outage_oracle import OUTAGES, SINGLES

BUSES, SPREAD = [2, 3, 5], np.array([4.0, 8, 5])


def gaussian(rng, size):
    return SPREAD * rng.standard_normal((size, 3))


def skewed(rng, size):
    return SPREAD * (rng.gamma(4, 0.5, (size, 3)) - 2)


ERRORS = {
    "gaussian": (power.GaussianErrors(np.diag(SPREAD**2), buses=BUSES), gaussian),
    "sampled": (power.SampledErrors(skewed, buses=BUSES), skewed),
    "recorded": (
        power.RecordedErrors(skewed(np.random.default_rng(1), 20_000), buses=BUSES),
        skewed,
    ),
}
QUICK = {"paper": {"samples": 100, "epsilon": 0.05}, "cvar": {"samples": 500}}


def solve(tables, errors=None, method="nominal", outages=OUTAGES, **settings):
    return power.solve(grids.case(tables), errors, method=method, outages=outages, **settings)


@pytest.mark.parametrize("pickup", [None, [1, 0, 2, 5]])
@pytest.mark.parametrize("outages", [SINGLES, OUTAGES])
def test_the_nominal_cost_is_that_of_the_full_lp(outages, pickup):
    tables = outage_oracle.grid(linear=True)
    found = solve(tables, outages=outages, pickup=pickup)
    assert found.expected_cost == pytest.approx(outage_oracle.cheapest(tables, outages, pickup))
    assert found.base_cost == pytest.approx(outage_oracle.cheapest(tables, []))
    assert found.base_cost < found.nominal_cost - 100


def test_the_nominal_cost_is_that_of_pypsa():
    tables = grids.put(outage_oracle.grid(linear=True), "branch", 4, col.SHIFT, 0)
    tables["gencost"][:, col.COST + 2] = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        network = pytest.importorskip("pypsa").Network()
        bus, gen, branch = (tables[name].T for name in ("bus", "gen", "branch"))
        buses, sites, start, end = (
            numbers.astype(int).astype(str) for numbers in (bus[0], gen[0], *branch[:2])
        )
        network.add("Bus", buses)
        network.add("Load", buses, bus=buses, p_set=bus[col.PD])
        network.add(
            "Generator",
            sites,
            bus=sites,
            p_nom=gen[col.PMAX],
            p_min_pu=gen[col.PMIN] / gen[col.PMAX],
            marginal_cost=tables["gencost"][:, col.COST + 1],
        )
        lines = [f"line {row}" for row in range(len(start))]
        network.add(
            "Line", lines, bus0=start, bus1=end, x=branch[col.BR_X], s_nom=branch[col.RATE_A]
        )
        network.optimize.optimize_security_constrained(branch_outages=network.lines.index[:8])
    found = solve(tables, outages="all", emergency_rating="A")
    assert found.expected_cost == pytest.approx(network.objective)
    assert found.base_cost < found.nominal_cost - 100


@pytest.mark.parametrize("kind", ERRORS)
@pytest.mark.parametrize("method", ["quantile", "gaussian", "paper", "cvar", "scenario", "nominal"])
@pytest.mark.slow
def test_the_validated_probability_covers_every_pair(method, kind):
    tables, (errors, draw) = outage_oracle.grid(), ERRORS[kind]
    found = solve(tables, errors, method, alpha=0.1, **QUICK.get(method, {}))
    sample = draw(np.random.default_rng(7), 20_000)
    held = outage_oracle.probability(tables, found, OUTAGES, BUSES, sample)
    assert found.success
    doubt = found.validation.upper - found.validation.lower + 4 * np.sqrt(held * (1 - held) / 2e4)
    assert found.validation.probability == pytest.approx(held, abs=doubt)
    assert (held > 0.89) == (method != "nominal")
    if kind == "gaussian" and method != "nominal":
        assert found.nominal_cost < found.lower_bound < found.expected_cost


@pytest.mark.parametrize("row", [1, 2, 4])
def test_prices_are_the_slopes_of_the_secure_cost(row):
    def cost(step):
        tables = outage_oracle.grid()
        tables["bus"][row, col.PD] += step
        return solve(tables).expected_cost

    price = solve(outage_oracle.grid()).buses["price"][row]
    assert price == pytest.approx((cost(0.1) - cost(-0.1)) / 0.2, rel=1e-3)


def test_prices_under_errors_are_slopes_too():
    def solved(step):
        tables = outage_oracle.grid()
        tables["bus"][4, col.PD] += step
        return solve(tables, ERRORS["gaussian"][0], "quantile")

    slope = (solved(2).expected_cost - solved(-2).expected_cost) / 4
    assert solved(0).buses["price"][4] == pytest.approx(slope, rel=0.02)


class PicklingPool(ThreadPoolExecutor):
    """Sends its work and results through pickle, as a pool of processes does."""

    def submit(self, function, *arguments):
        function, arguments = pickle.loads(pickle.dumps((function, arguments)))
        return super().submit(lambda: pickle.loads(pickle.dumps(function(*arguments))))


def test_other_processes_can_secure_the_same_outages():
    tables, errors = outage_oracle.grid(), ERRORS["gaussian"][0]
    with PicklingPool(1) as pool:
        batch = power.compare(
            grids.case(tables), errors, methods=["gaussian"], outages=OUTAGES, executor=pool
        )
    here, there = solve(tables, errors, "gaussian"), batch.trials[0].dispatch
    assert there.outages["loading"] == pytest.approx(here.outages["loading"])
