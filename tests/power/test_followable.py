"""Whoever follows a solved answer's set points finds what it claims."""

import numpy as np
import pandas as pd
import pytest

import ccopt_power as power

from . import simulation

SAMPLES = 40_000


def agrees(dispatch, held):
    """To within four standard errors of the simulation, and the claim's own interval."""
    claim = dispatch.validation
    noise = 4 * np.sqrt(held * (1 - held) / SAMPLES) + 1e-4
    return claim.lower - noise <= held <= claim.upper + noise and held >= 1 - dispatch.alpha - noise


@pytest.mark.parametrize(
    "seeds", [range(6), pytest.param(range(6, 40), marks=pytest.mark.slow)], ids=str
)
def test_a_dispatch_of_a_random_grid(seeds):
    solved = 0
    for seed in seeds:
        study = simulation.random_study(seed)
        dispatch = power.solve(study.case, study.errors, **study.settings)
        if dispatch.success:
            solved += 1
            assert agrees(dispatch, simulation.follow(study, dispatch, samples=SAMPLES)), seed
    assert solved >= len(seeds) / 2


@pytest.mark.parametrize("seeds", [[0, 1, 2], [3, 4, 5]], ids=str)
@pytest.mark.slow
def test_a_day_of_a_random_grid(seeds):
    solved = 0
    for seed in seeds:
        study = simulation.random_study(seed, periods=2)
        tables = {name: pd.DataFrame(study.settings[name]) for name in ("profile", "storage")}
        plan = power.schedule(study.case, study.errors, **study.settings | tables)
        if plan.success:
            solved += 1
            assert all(map(agrees, plan.periods, simulation.follow_day(study, plan, SAMPLES))), seed
    assert solved >= 1
