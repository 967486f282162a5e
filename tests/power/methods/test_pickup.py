"""After the loss of a generator, each other unit stops at its maximum."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import ccopt_power as power
from ccopt_power import columns as col
from ccopt_power.grid.outages import Outage
from ccopt_power.policy.policy import Loading
from ccopt_power.preparation import prepare
from ccopt_power.results.stored_policy import stored_policy

from .. import grids, outage_oracle, simulation
from ..grids import branch, bus, gen, polynomial

ERRORS = power.RelativeErrors(0.01)


def behind_a_line(spare=500):
    """Bus 2 has the load and two units. Bus 1 has a dear one behind a line of 100 MW."""
    return grids.case(
        {
            "bus": [bus(1, 0, 3), bus(2, 700)],
            "gen": [gen(1, 300), gen(2, spare), gen(2, 200)],
            "branch": [branch(1, 2, 0.1, 100)],
            "gencost": [polynomial(0, price, 0) for price in (50, 10, 20)],
        }
    )


@pytest.mark.parametrize("method", ["nominal", "quantile"])
def test_a_loss_that_no_pickup_could_cover_is_proved_infeasible(method):
    found = power.solve(behind_a_line(), ERRORS, outages=["generator 3"], method=method)
    assert found.status == "infeasible" and "after the outage of generator 3" in found.message


@pytest.mark.parametrize("alpha", [0.05, 1e-4])
def test_the_probability_has_a_closed_form(alpha):
    """Once unit 3 is lost and unit 2 has stopped, the line carries 700 + Ω − 630 MW."""
    case, errors = behind_a_line(630), power.GaussianErrors([[15.0**2]], [2])
    plain = power.solve(case, method="nominal", participation=[0, 0, 1])
    judged = power.evaluate(case, plain, errors, outages=["generator 3"], alpha=alpha)
    assert judged.validation.probability == pytest.approx(norm.cdf(2), abs=1e-3)
    assert judged.outages["overload_probability"] == pytest.approx([norm.sf(2)], rel=1e-4)
    assert judged.outages["flow_mw"] == pytest.approx([70])


def test_a_lost_consumer_lowers_the_others_to_their_minimum():
    tables = {
        "bus": [bus(1, 0, 3), bus(2, 100)],
        "gen": [gen(1, 300, 130), gen(2, 300), gen(2, 0, -60)],
        "branch": [branch(1, 2, 0.1, 400)],
        "gencost": [polynomial(0, price, 0) for price in (10, 20, 90)],
    }
    tables["bus"][1][col.PD] = 140
    found = power.solve(grids.case(tables), method="nominal", outages=["generator 3"])
    assert found.p_mw == pytest.approx([200, 0, -60], abs=1e-5)
    assert found.outages["flow_mw"] == pytest.approx([140])  # unit 2 cannot fall, so unit 1 does


def gaps_to_the_optimum(seeds):
    """Of the nominal cost, on random grids where the losses of generators raise it."""
    for seed in seeds:
        case, rng = simulation.random_study(seed).case, np.random.default_rng(seed)
        tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch", "gencost")}
        tables["gencost"][:, col.COST] = 0
        tables["branch"][:, col.RATE_A] *= rng.uniform(0.7, 1.3)
        tables["branch"][:, col.RATE_C] = tables["branch"][:, col.RATE_A] * rng.uniform(1, 1.3)
        losses = [Outage(f"unit {row}", (), (row,)) for row in range(len(case.gen))]
        best = outage_oracle.cheapest(tables, losses)
        found = power.solve(grids.case(tables), method="nominal", outages=losses)
        assert found.success == (best is not None), seed
        if found.success and best > found.base_cost + 0.01:
            yield (found.nominal_cost - best) / abs(best)


def test_nominal_costs_against_a_mixed_integer_program():
    gaps = list(gaps_to_the_optimum(range(20)))
    assert len(gaps) > 4 and min(gaps) > -1e-6 and np.median(gaps) < 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_screening_keeps_every_limit_that_can_fail(seed):
    study = simulation.random_study(seed)
    errors = power.RelativeErrors(0.1, 0.0)
    settings = power.Settings(method="nominal", outages="n-1", emergency_rating=1.1)
    plain, prepared = (
        power.solve(study.case, method="nominal"),
        prepare(study.case, errors, settings),
    )
    loading = Loading(prepared.moments, stored_policy(prepared.grid, plain))
    readings = loading.readings(prepared.moments.errors.draw(300, np.random.default_rng(0)).T)
    security, low, high = prepared.grid.security, readings.min(axis=1), readings.max(axis=1)

    def worst(limits):
        return security.excess(limits, readings).max(axis=0, initial=0.0)

    every = [worst(part) for part in security.pairs(low, 0 * low, -security.rating)]
    near = [worst(p) for p in security.pairs((high + low) / 2, (high - low) / 2, security.rating)]
    roomy = worst(security.room_limits()) == 0
    assert np.max(near, axis=0)[roomy] == pytest.approx(np.max(every, axis=0)[roomy])


@pytest.mark.slow
def test_118_buses_against_every_generator():
    tables = grids.pglib("case118_ieee")
    tables["branch"][:, col.RATE_C] = 1.2 * tables["branch"][:, col.RATE_A]
    losses = [Outage(str(row), (), (row,)) for row in np.flatnonzero(tables["gen"][:, col.PMAX])]
    found = power.solve(grids.case(tables), power.RelativeErrors(0.03), outages=losses)
    draws = outage_oracle.oracle.relative_errors(tables, 0.03, 0.0, 1000)
    assert found.success and found.lower_bound < found.expected_cost
    assert outage_oracle.probability(tables, found, losses, *draws) == pytest.approx(0.95, abs=0.02)


def test_fresh_starts_end_when_they_gain_nothing():
    """Some pieces stay stale here whatever the start. To go on regardless takes over 400 QPs."""
    period = power.History("demo", "demo").at("2025-02-18T07:00")
    chosen = {"outages": "n-1", "emergency_rating": 1.1, "skip_insecure": True}
    dispatch = power.solve("demo", period, alpha=0.1, **chosen)
    assert dispatch.success and dispatch.qp.solves < 200


def test_a_stored_dispatch_is_judged_by_the_rule():
    stored = power.read_result(Path(__file__).parents[1] / "fixtures" / "result-v1-outages.json")
    judged = power.evaluate("demo", stored, power.RelativeErrors(0.03))
    assert judged.outages["name"] == stored.outages["name"]
    assert judged.outages["loading"][:4] == pytest.approx(stored.outages["loading"][:4])


def test_n_minus_1_leaves_out_the_plants_that_are_forecast():
    history = power.History("demo", "demo")
    period, chosen = history.at(history.times[100]), {"emergency_rating": 1.5, "method": "nominal"}
    found = power.solve("demo", period, outages="n-1", skip_insecure=True, **chosen)
    assert len(found.outages["name"]) == 16 and "no loss of a forecast plant" in found.message
