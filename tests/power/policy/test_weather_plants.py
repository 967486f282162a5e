"""A plant whose availability follows the weather gives no reserve unless it is named."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ccopt_power as power
from ccopt_power.grid.plants import follows_weather

from .. import grids
from ..grids import branch, bus, gen, polynomial

ERRORS = power.RelativeErrors(0.05)
CASE = grids.case(
    {
        "bus": [bus(1, 0, 3), bus(2, 100)],
        "gen": [gen(1, 180), gen(2, 250)],
        "branch": [branch(1, 2, 0.1)],
        "gencost": [polynomial(0, 0, 0), polynomial(0, 60, 0)],
        "gen_names": ("ridge", "turbine"),
    }
)
WINDY = replace(CASE, carriers=("onwind", "gas"))


@pytest.mark.parametrize(
    ("carrier", "varies", "expected"),
    [
        *((name, False, True) for name in ("offwind-ac", "Solar", "PV", "WP", "ror", "RTPV")),
        *((name, False, False) for name in ("hydro", "", "ng", "mirror")),
        *((name, True, True) for name in ("hydro", "", "spring")),
        *((name, True, False) for name in ("CCGT", "Hard Coal", "ng")),
    ],
)
def test_which_plants_do(carrier, varies, expected):
    case = replace(CASE, carriers=(carrier, ""), varying=(0,) * varies)
    assert follows_weather(case).tolist() == [expected, False]


@pytest.mark.parametrize("chosen", [{}, {"participation": "capacity"}, {"method": "gaussian"}])
def test_by_default_it_takes_no_share(chosen):
    found = power.solve(WINDY, ERRORS, **chosen)
    assert found.success and found.participation == pytest.approx([0, 1])
    assert "1 give no reserve" in str(found)


def test_balancing_may_name_it_and_evaluate_keeps_its_share():
    found = power.solve(WINDY, ERRORS, balancing=[1, 2])
    assert found.participation == pytest.approx([1, 0], abs=1e-4)
    assert power.evaluate(WINDY, found, ERRORS).participation == pytest.approx(found.participation)


def test_a_plant_with_errors_of_its_own_takes_none():
    record = pd.DataFrame({"ridge": np.random.default_rng(0).normal(0, 5, 3000)})
    assert power.solve(CASE, power.RecordedErrors(record)).participation == pytest.approx([0, 1])


def test_a_plant_in_a_profile_takes_none_and_may_be_named_for_a_night_too():
    times = pd.date_range("2025-01-01", periods=2, freq="h")
    profile = pd.DataFrame({"time": times, "ridge": [170.0, 0.0]})
    for balancing, expected in ((None, [0, 0]), ([1, 2], [1, 0])):
        plan = power.schedule(CASE, ERRORS, profile=profile, balancing=balancing)
        assert [p.participation[0] for p in plan.periods] == pytest.approx(expected, abs=1e-4)


def test_it_makes_up_for_no_lost_unit_unless_it_has_a_weight():
    chosen = {"method": "nominal", "outages": ["turbine"]}
    case = replace(WINDY, gencost=WINDY.gencost[::-1])
    assert power.solve(case, **chosen).p_mw == pytest.approx([100, 0], abs=1e-4)
    assert power.solve(case, pickup=[1, 1], **chosen).p_mw == pytest.approx([0, 100], abs=1e-4)


def test_an_island_with_nothing_else_names_the_remedy():
    with pytest.raises(power.InputError, match=r"follow the weather.*--balancing"):
        power.solve(replace(CASE, varying=(0, 1)), ERRORS)
