import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ccopt_power as power
from ccopt_power import columns as col
from ccopt_power.cli import main
from tests.power import grids, oracle

FIXTURES = Path(__file__).parent / "fixtures"
MESH = grids.case(grids.mesh())


@pytest.fixture(scope="module")
def dispatch():
    return power.solve(MESH, power.RelativeErrors(0.05))


@pytest.mark.parametrize(("sigma", "holds"), [(0.03, True), (0.08, False)])
def test_other_errors_against_the_oracle(dispatch, sigma, holds):
    judged = power.evaluate(MESH, dispatch, power.RelativeErrors(sigma, 0.1))
    draws = oracle.relative_errors(grids.mesh(), sigma, 0.1, 200_000)
    expected = oracle.probability(grids.mesh(), dispatch, *draws)
    assert judged.validation.probability == pytest.approx(expected, abs=3e-3)
    assert judged.success is holds
    assert judged.p_mw == pytest.approx(dispatch.p_mw)
    assert judged.participation == pytest.approx(dispatch.participation)


def test_a_record_is_used_whole(dispatch):
    rows = np.random.default_rng(1).laplace(1, 5, (150, 2))
    found = power.evaluate(MESH, dispatch, power.RecordedErrors(rows, [3, 5])).validation
    assert found.samples == 150
    assert found.probability == pytest.approx(
        oracle.probability(grids.mesh(), dispatch, [3, 5], rows)
    )


@pytest.mark.parametrize(
    "other",
    [
        "demo",
        grids.case(grids.put(grids.mesh(), "bus", 2, col.PD, 141)),
        grids.case(grids.put(grids.mesh(), "branch", 0, col.BR_X, 0.5)),
    ],
    ids=["generators", "load", "reactance"],
)
def test_another_case_is_refused(dispatch, other):
    with pytest.raises(power.InputError, match="differ"):
        power.evaluate(other, dispatch, power.RelativeErrors(0.05))


def test_an_edited_dispatch_that_does_not_balance_is_refused(dispatch):
    edited = replace(dispatch, generators=dispatch.generators | {"p_mw": dispatch.p_mw + 1})
    with pytest.raises(power.InputError, match="does not balance"):
        power.evaluate(MESH, edited, power.RelativeErrors(0.05))


def test_a_result_without_a_dispatch_is_refused():
    nothing = power.solve(MESH, power.RelativeErrors(3.0))
    with pytest.raises(power.InputError, match="no dispatch; its status is infeasible"):
        power.evaluate(MESH, nothing, power.RelativeErrors(0.05))


def test_version_1_result_opens_whole(tmp_path):
    stored = FIXTURES / "result-v1.json"
    power.write_result(power.read_result(stored), tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert json.loads(stored.read_text()).items() <= again.items()


def test_version_1_batch_opens_whole(tmp_path):
    stored = FIXTURES / "batch-v1.json"
    power.write_batch(power.read_batch(stored), tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(stored.read_text())


@pytest.mark.parametrize(("sigma", "status"), [("0.05", 0), ("0.1", 1)])
def test_command_judges_the_version_1_result(sigma, status, capsys):
    assert main(["evaluate", "demo", str(FIXTURES / "result-v1.json"), "--sigma", sigma]) == status
    assert "All limits hold" in capsys.readouterr().out


def test_a_wide_interval_does_not_pass_a_poor_estimate(dispatch):
    rows = np.r_[np.zeros(22), 500, 500]
    judged = power.evaluate(MESH, dispatch, power.RecordedErrors(rows, [3]))
    assert judged.validation.upper > 0.95
    assert not judged.success


def test_a_short_record_is_no_confirmation():
    from ccopt_power import RecordedErrors, RelativeErrors, evaluate, solve

    dispatch = solve("demo", RelativeErrors(0.05))
    assert (dispatch.stop_reason, dispatch.point_kind) == ("converged", "optimal")
    short, long = (
        evaluate("demo", dispatch, RecordedErrors(np.linspace(-1, 1, rows), [5], block=1))
        for rows in (20, 200)
    )
    assert short.validation.probability == long.validation.probability == 1
    assert (short.success, short.point_kind, long.success) == (False, "unknown", True)
    assert "too short to confirm 95%" in short.message
