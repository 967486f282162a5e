import dataclasses
import warnings

import numpy as np
import pytest
from scipy import stats

import ccopt
import ccopt_power as power
from ccopt_power import InputError, RelativeErrors, columns as col, solve
from ccopt_power.cli import main
from ccopt_power.errors.missing_values import suspect_errors
from tests.power import grids

ERRORS = RelativeErrors(0.05)


def link(start, end, sent, status=1):
    return [start, end, status, sent, *[0] * 11, 1, 0.1]


def notes(dispatch):
    return {note.topic: note.data for note in dispatch.modelled}


def nominal(grid, errors=None, **settings):
    return solve(grids.case(grid), errors, method="nominal", **settings)


def linked():
    return grids.add(grids.VARIANTS["isolated bus"](), dcline=link(1, 3, 20.0))


def test_every_output_says_what_was_modelled(tmp_path):
    grid = grids.put(linked(), "branch", 0, col.RATE_A, 0)
    dispatch = nominal(grid, power.GaussianErrors([[9, 0], [0, 16]], [5, 3], mean=[1, 0]))
    said = notes(dispatch)
    assert said["error_sizes"]["buses"] == [5, 3]
    assert said["error_sizes"]["spread_mw"] == pytest.approx([3, 4])
    assert said["error_sizes"]["total_spread_mw"] == pytest.approx(5)
    assert said["branch_limits"] == {"in_service": 6, "limited": 5, "rated": 5}
    assert said["load_cut_off"] == {"total_mw": 55, "buses": [6], "load_mw": [55]}
    assert said["dc_lines"]["delivered_mw"] == [17]
    power.write_result(dispatch, tmp_path / "result.json")
    assert power.read_result(tmp_path / "result.json").modelled == dispatch.modelled
    power.write_report(dispatch, tmp_path / "report.html")
    batch = power.sweep(grids.case(grid), None, alphas=[0.1, 0.2], method="nominal")
    for text in (str(dispatch), (tmp_path / "report.html").read_text("utf-8"), str(batch)):
        for words in ("5 of 6 branches", "55 MW has no path", "20 MW from bus 1 to 3"):
            assert text.count(words) == 1


def test_a_held_dc_line_is_named_when_nothing_is_feasible():
    dispatch = nominal(grids.add(grids.mesh(), dcline=link(1, 3, 900.0)))
    assert (dispatch.status, notes(dispatch)["dc_lines"]["sent_mw"]) == ("infeasible", [900])


def test_the_verdict_says_that_no_branch_has_a_limit():
    assert "No branch" not in nominal(grids.mesh()).message
    grid = grids.put(grids.mesh(), "branch", slice(None), col.RATE_A, 0)
    assert "No branch has a limit" in nominal(grid).message
    assert "only angle limits" in nominal(grids.put(grid, "branch", 0, col.ANGMAX, 30)).message


@pytest.mark.parametrize(
    ("code", "spread", "times"), [(-9999, 5, 30), (-999.9, 5, 1), (-999, 600, 40), (1e20, 5, 2)]
)
def test_codes_for_missing_values_are_found(code, spread, times):
    rows = np.random.default_rng(0).normal(0, spread, (3000, 2)).round(1)
    rows[:times, 1] = code
    assert suspect_errors([3, 4], rows).data == {"buses": [4], "values": [code], "counts": [times]}


def test_ordinary_records_are_not_suspected():
    rng = np.random.default_rng(0)
    tails, whole = rng.standard_t(3, (2000, 50)), rng.normal(0, 80, (2000, 20)).round()
    outage, clipped = 400.0 * (rng.random(2000) < 0.02), rng.normal(0, 400, 2000).clip(-200)
    rows = np.column_stack([tails, whole, outage, clipped, np.zeros(2000)])
    assert suspect_errors(range(rows.shape[1]), rows) is None


def test_a_code_is_named_with_the_sign_that_it_was_given():
    rows = np.r_[-9999, np.random.default_rng(0).normal(0, 5, 500)]
    dispatch = nominal(grids.mesh(), power.RecordedErrors(rows, [3], generation=True))
    assert notes(dispatch)["suspect_errors"]["values"] == [-9999]
    loads = nominal(grids.put(grids.mesh(), "bus", 4, col.PD, -9999))
    assert notes(loads)["suspect_loads"]["buses"] == [5]


@pytest.mark.parametrize("rubbish", [np.nan, -np.inf, np.inf, -7.5, 1e300])
def test_rows_out_of_service_may_hold_anything(rubbish, tmp_path):
    grid = linked()
    for table, status in (("gen", col.GEN_STATUS), ("branch", col.BR_STATUS), ("dcline", 2)):
        grids.add(grid, **{table: np.full(grid[table].shape[1], rubbish)})
        grid[table][-1, status] = 0
    grids.add(grid, gencost=np.full(12, rubbish))
    grid["bus"][5, col.PD :] = grid["gencost"][3] = rubbish  # at the isolated bus
    grid["gen"][3, col.PMAX :] = grid["branch"][6, col.BR_R : col.BR_STATUS] = rubbish
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        dispatch = nominal(grid, ERRORS)
    assert dispatch.expected_cost == pytest.approx(nominal(linked(), ERRORS).expected_cost)
    power.write_result(dispatch, tmp_path / "result.json")
    power.write_case(grids.case(grid), dispatch, tmp_path / "case.m")
    judged = power.evaluate(tmp_path / "case.m", tmp_path / "result.json", ERRORS)
    assert judged.expected_cost == pytest.approx(dispatch.expected_cost)


@pytest.mark.parametrize("model", [col.PW_LINEAR, col.POLYNOMIAL])
def test_a_cost_without_terms_is_zero(model):
    empty = grids.put(grids.mesh(), "gencost", 2, [col.MODEL, col.NCOST], [model, 0])
    free = grids.put(grids.mesh(), "gencost", 2, slice(None), grids.polynomial(0))
    assert nominal(empty).expected_cost == pytest.approx(nominal(free).expected_cost)


def test_only_a_held_dc_line_in_service_with_a_cost_is_refused():
    grid = grids.add(linked(), dcline=link(1, 2, 5.0, status=0)) | {"baseMVA": 100}
    dear = grids.polynomial(3, 0)
    for free in (grids.polynomial(0, 0), grids.piecewise((0, 0), (50, 0))):
        assert len(power.read_case(grid | {"dclinecost": [free, dear]}).dcline) == 2
        with pytest.raises(InputError, match="dclinecost"):
            power.solve(grid | {"dclinecost": [dear, free]}, method="nominal")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("branch", 0, col.ANGMAX, 2), "angle limits"),
        (("branch", 0, col.BR_R, 0.05), "susceptances"),
        (("bus", 4, col.BUS_TYPE, col.NONE), "isolated buses"),
        (("dcline", 0, col.DC_LOSS1, 0.2), "losses of DC lines"),
    ],
)
def test_a_result_is_refused_on_a_changed_model(change, words, tmp_path):
    dispatch = nominal(linked(), dc_model="powermodels")
    changed = grids.case(grids.put(linked(), *change))
    with pytest.raises(InputError, match=words):
        power.evaluate(changed, dispatch, ERRORS)
    with pytest.raises(InputError, match=words):
        solve(changed, ERRORS, start=dispatch)
    without_digests = dataclasses.replace(dispatch, digests={})
    power.write_case(grids.case(linked()), without_digests, tmp_path / "case.m")
    with pytest.raises(InputError, match=r"of branch|does not balance"):
        power.write_case(changed, without_digests, tmp_path / "case.m")


def test_changes_outside_the_model_are_accepted_and_new_costs_leave_no_premium():
    dispatch, grid = nominal(grids.mesh()), grids.mesh()
    grid["branch"][:, [col.BR_R, col.ANGMIN, col.ANGMAX]] = 0
    assert power.evaluate(grids.case(grid), dispatch, ERRORS).premium > 0
    grid["gencost"][0, col.COST + 1] = 20
    assert power.evaluate(grids.case(grid), dispatch, ERRORS).premium is None
    with pytest.raises(InputError, match="baseMVA"):
        power.evaluate(dataclasses.replace(grids.case(grid), base_mva=50), dispatch, ERRORS)


@pytest.mark.parametrize(
    "setting",
    [{"samples": 50}, {"signed_participation": True}, {"options": ccopt.Options(tolerance=0.1)}],
)
def test_an_ignored_setting_is_warned_of(setting):
    with pytest.warns(UserWarning, match=f"nominal ignores the setting {next(iter(setting))}"):
        nominal(grids.mesh(), **setting)


def test_a_batch_warns_once_and_only_of_what_no_method_uses():
    with pytest.warns(UserWarning, match="signed_participation") as caught:
        power.compare(
            "demo", ERRORS, methods=["nominal", "scenario"], samples=20, signed_participation=True
        )
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("words", "limit"),
    [
        ("solve --samples 1e20", "10,000,000"),
        ("solve --samples 1e999999999", "10,000,000"),
        ("solve --method paper --alpha 1e-12", "10,000,000"),
        ("solve --alpha 1e-300", "1e-15"),
        ("solve --participation 1e308,1e308,1,1,1", "1e+100"),
        ("solve --t 1e300", "1,000,000,000"),
        ("compare --replications 1e20", "10,000"),
    ],
)
def test_absurd_numbers_are_refused_with_the_limit(words, limit, capsys):
    assert main([*words.split(), "demo", "--sigma", "0.05"]) == 2
    assert limit in capsys.readouterr().err


def test_rows_with_a_code_for_a_missing_error_are_left_out():
    clean = np.random.default_rng(0).normal(0, 9, (2000, 2))
    coded = np.insert(clean, [5, 700, 701], [-9999, 3], axis=0)
    ours, right = (
        solve(grids.case(grids.mesh()), power.RecordedErrors(r, [3, 5])) for r in (coded, clean)
    )
    assert ours.expected_cost == right.expected_cost and "those rows are left out" in " ".join(
        str(ours).split()
    )


@pytest.mark.parametrize(
    ("alpha", "target"), [(0.05, "95%"), (0.1, "90%"), (1e-7, "99.99999%"), (1 / 3, "66.6667%")]
)
def test_a_target_is_never_rounded_to_certainty(alpha, target):
    summary = str(power.solve("demo", power.RelativeErrors(0.01), alpha=alpha, method="gaussian"))
    assert f"target {target}" in summary and " 100%" not in summary


def test_an_alpha_too_small_for_a_sampler_gets_advice_that_suits_a_grid():
    errors = power.SampledErrors([stats.logistic(0, 0.5)] * 2, [3, 4])
    dispatch = power.solve("demo", errors, alpha=1e-7)
    assert "too small to confirm" in dispatch.message and "needs Gaussian" in dispatch.message
