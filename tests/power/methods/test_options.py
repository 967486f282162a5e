"""A user's options reach the core as they are. A method presets only the others."""

import pandas as pd
import pytest

import ccopt
import ccopt_power as power
from ccopt.strategies import AllRows, PaperHessian, ThresholdRows
from tests.power import grids
from tests.power.methods import test_caps

ERRORS = power.RelativeErrors(0.03)
STORAGE = pd.DataFrame({"name": ["cell"], "bus": [3], "power_mw": [5.0], "energy_mwh": [5.0]})


def options_given_to(name, job, monkeypatch):
    seen, solve = [], getattr(ccopt, name)

    def spy(*arguments, options, **keywords):
        seen.append(options)
        return solve(*arguments, options=options, **keywords)

    monkeypatch.setattr(ccopt, name, spy)
    assert job().expected_cost and seen
    return seen


@pytest.mark.parametrize("kind", ["plain", "caps", "tied"])
def test_the_default_method_obeys_them(kind, monkeypatch):
    options = ccopt.Options(restarts=2, tolerance=0.004, feasibility=0.005, allocate=False)
    errors = test_caps.history().at(test_caps.AT) if kind == "caps" else ERRORS
    job, more = (power.schedule, {"storage": STORAGE}) if kind == "tied" else (power.solve, {})
    case = grids.case(grids.mesh())
    for used in options_given_to(
        "solve", lambda: job(case, errors, options=options, **more), monkeypatch
    ):
        assert (used.restarts, used.tolerance, used.feasibility) == (2, 0.004, 0.005)
        assert used.allocate is False and used.trust_start


@pytest.mark.parametrize("lazy", [None, AllRows()])
def test_the_papers_preset_gives_way_to_them(lazy, monkeypatch, recwarn):
    options = ccopt.Options(time_limit=1e3, fallback=False, **({"lazy": lazy} if lazy else {}))
    settings = {"method": "paper", "epsilon": 0.05, "t": 0.0, "samples": 100, "options": options}
    case = grids.case(grids.mesh())
    for used in options_given_to(
        "solve_sampled", lambda: power.solve(case, ERRORS, **settings), monkeypatch
    ):
        assert (used.hessian, used.lazy) == (PaperHessian(), lazy or ThresholdRows(0.1))
        assert (used.scale_rows, used.guard_rows, used.fallback) == (False, False, False)
        assert 0 < used.time_limit < 1e3
    assert not recwarn.list
