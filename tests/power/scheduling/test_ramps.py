"""MATPOWER's ramp columns against their definitions, and the advice when ramps are in the way."""

from dataclasses import replace

import numpy as np
import pytest

import ccopt_power as power
from ccopt_power import columns as col
from tests.power.scheduling.test_cases import ERRORS, battery, profile, radial


def with_columns(case, ramps):
    gen = case.gen.copy()
    gen[0, [col.RAMP_AGC, col.RAMP_10, col.RAMP_30]] = ramps
    return replace(case, gen=gen)


@pytest.mark.parametrize("minutes", [5, 15, 60])
@pytest.mark.parametrize(
    ("ramps", "hourly"),
    [
        ((20, 20, 20), 40),  # MOST: RAMP_30 * 2 * hours
        ((0, 20, 20), 40),
        ((2, 12, 25), 50),
        ((2, 12, 0), 72),
        ((2, 0, 0), 120),
        ((2, 12, np.inf), np.inf),
        ((0, 0, 0), np.inf),
    ],
)
def test_a_unit_moves_at_the_rate_of_the_longest_stated_column(ramps, hourly, minutes):
    case = with_columns(radial((500, 10, 0), (500, 80, 0)), ramps)
    day = profile([10, 400], step=f"{minutes}min")
    first, second = power.schedule(case, profile=day, method="nominal").periods
    assert second.p_mw[0] - first.p_mw[0] == pytest.approx(min(hourly * minutes / 60, 390), 1e-5)


def test_a_negative_ramp_is_refused_with_its_column():
    with pytest.raises(power.InputError, match=r"gen row 1.*RAMP_10 cannot be -3"):
        power.schedule(with_columns(radial((500, 10, 0)), (1, -3, 5)), method="nominal")


def slow_unit_in_town():
    """A tenth of the import takes a line of 10 MW, so the town needs 60 MW after at most 50."""
    case = radial((300, 10, 0), (300, 50, 5))
    gen, branch = case.gen.copy(), case.branch[[0, 0]]
    gen[1, col.GEN_BUS] = 2
    branch[:, col.BR_X], branch[:, col.RATE_A] = [0.9, 0.1], [10, 0]
    gen[0, col.PMIN] = 50
    return replace(case, gen=gen, branch=branch)


@pytest.mark.parametrize(
    ("case", "errors", "named"),
    [
        (radial((300, 10, 45)), None, "the ramp up of generator 1"),
        (slow_unit_in_town(), None, "branch 1 (bus 1 to 2, 10 MW)"),
        (radial((300, 10, 75)), ERRORS, "no schedule was found"),
    ],
)
def test_a_failure_that_ramps_cause_names_the_flag(case, errors, named):
    request = {"profile": profile([100, 160]), "method": "gaussian" if errors else "nominal"}
    plan = power.schedule(case, errors, **request)
    assert not plan.success and named in plan.message and "--ramp-factor" in plan.message
    assert ("the ramp up" in plan.message) == ("the ramp up" in named)
    assert plan.seconds == pytest.approx(sum(plan.phases.values()))
    assert power.schedule(case, errors, ramp_factor=np.inf, **request).success


@pytest.mark.parametrize(
    ("case", "storage"),
    [
        (radial((150, 10, 100)), None),  # too little capacity
        (radial((300, 10, 100), rating=120), None),
        (radial((163, 10, 100)), None),  # too little for the errors
        (radial((163, 10, 100)), battery(2, energy_mwh=1)),  # nor does storage last
        (radial((150, 10, 0)), None),
    ],
)
def test_a_failure_with_another_cause_does_not(case, storage):
    plan = power.schedule(
        case, ERRORS, profile=profile([100, 160]), storage=storage, method="gaussian"
    )
    assert not plan.success and "ramp_factor" not in plan.message
