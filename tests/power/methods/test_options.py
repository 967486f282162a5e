"""A user's options reach the core as they are. A method presets only the others."""

import pickle
from dataclasses import replace

import pandas as pd
import pytest

import ccopt
import ccopt_power as power
from ccopt.strategies import AllRows, PaperHessian, ThresholdRows, WorstRows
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
def test_the_default_method_obeys_them_even_at_the_cores_defaults(kind, monkeypatch):
    options = ccopt.Options(restarts=4, tolerance=0.001, feasibility=0.005, allocate=False)
    errors = test_caps.history().at(test_caps.AT) if kind == "caps" else ERRORS
    job, more = (power.schedule, {"storage": STORAGE}) if kind == "tied" else (power.solve, {})
    case = grids.case(grids.mesh())
    for used in options_given_to(
        "solve", lambda: job(case, errors, options=options, **more), monkeypatch
    ):
        assert (used.restarts, used.tolerance, used.feasibility) == (4, 0.001, 0.005)
        assert used.allocate is False and used.trust_start


@pytest.mark.parametrize("lazy", [None, AllRows(), WorstRows()])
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


def test_a_copy_gives_the_same_options_and_a_replacement_only_its_changes():
    options = ccopt.Options(restarts=4, tolerance=0.01)
    assert pickle.loads(pickle.dumps(options)).given == {"restarts": 4, "tolerance": 0.01}
    assert replace(ccopt.Options(), time_limit=5).given == {"time_limit": 5}


def test_a_batch_passes_them_on_and_resumes_only_with_the_same(monkeypatch, tmp_path):
    def sweep(**options):
        more = {"alphas": [0.1], "out": tmp_path / "sweep.json"}
        return power.sweep("demo", ERRORS, options=ccopt.Options(**options), **more)

    (used, *_) = options_given_to(
        "solve", lambda: sweep(restarts=4).trials[0].dispatch, monkeypatch
    )
    assert used.restarts == 4 and used.trust_start
    with pytest.raises(power.InputError, match=r"options\.restarts"):
        sweep()
