"""The plots draw the result's own numbers, on the axes that they are given."""

import io
import subprocess
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import ccopt_power as power
from ccopt_power import plots
from ccopt_power.batch.trials import Trial

OF_A_DISPATCH = [plots.plot_dispatch, plots.plot_flow, plots.plot_margin, plots.plot_convergence]


@pytest.fixture(scope="module")
def dispatch():
    return power.solve("demo", power.RelativeErrors(0.05))


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


def with_units(dispatch, **columns):
    return replace(dispatch, generators=dispatch.generators | columns)


def batch(kind, dispatches):
    trials = tuple(Trial(label=label, dispatch=d) for label, d in dispatches.items())
    return power.Batch(kind=kind, trials=trials, planned=len(trials))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("plot", OF_A_DISPATCH)
def test_given_axes_are_used_and_no_setting_changes(plot, dispatch, ax):
    before = matplotlib.rcParams.copy()
    assert plot(dispatch, ax) is ax
    assert ax.has_data()
    assert dict.items(matplotlib.rcParams) == dict.items(before)


@pytest.mark.slow
def test_matplotlib_loads_late_and_pyplot_only_without_axes():
    code = """
import sys, ccopt_power as power
from ccopt_power import plots
dispatch = power.solve("demo", method="nominal")
assert "matplotlib" not in sys.modules
import matplotlib.figure
plots.plot_dispatch(dispatch, matplotlib.figure.Figure().subplots())
assert "matplotlib.pyplot" not in sys.modules
matplotlib.use("agg")
assert plots.plot_dispatch(dispatch).has_data()
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


@pytest.mark.parametrize("plot", OF_A_DISPATCH)
def test_axes_say_when_there_is_nothing_to_draw(plot, ax):
    plot(power.solve("demo", power.RelativeErrors(2.0)), ax)
    assert ax.texts[0].get_text().startswith("No ")


def test_bars_are_the_limits_and_the_reserves(dispatch, ax):
    ranges, down, up = plots.plot_dispatch(dispatch, ax).containers
    table = dispatch.generators
    assert [bar.get_x() + bar.get_width() for bar in ranges] == table["p_max_mw"]
    assert [bar.get_x() for bar in up] == table["p_mw"]
    assert up.datavalues == pytest.approx(table["reserve_up_mw"])
    assert -down.datavalues == pytest.approx(table["reserve_down_mw"])


def test_absent_and_distant_limits_do_not_stretch_the_axis(dispatch, ax):
    wide = with_units(dispatch, p_max_mw=[None, 1e9, 200, 220, 120], p_min_mw=[None] * 5)
    assert np.abs(plots.plot_dispatch(wide, ax).get_xlim()).max() < 600


def test_of_many_units_those_with_reserve_are_shown(dispatch, ax):
    table = {name: column[:1] * 500 + column for name, column in dispatch.generators.items()}
    plots.plot_dispatch(replace(dispatch, generators=table), ax)
    assert "24 of 505" in ax.get_title("left")
    assert {"502", "504"} < {label.get_text() for label in ax.get_yticklabels()}


def test_a_reversed_branch_gives_the_same_picture():
    case, pictures = power.read_case("demo"), []
    for branch in (case.branch, case.branch[:, [1, 0, *range(2, case.branch.shape[1])]]):
        found = power.solve(replace(case, branch=branch), power.RelativeErrors(0.05))
        ax = plots.plot_flow(found, Figure().subplots(), branch=6)
        assert (ax.get_xlabel(), ax.texts[0].get_text()) == (
            "MW from bus 4 to bus 7",
            "rating 265 MW",
        )
        pictures.append(ax.patches[1].get_data().values.sum())
    assert pictures == pytest.approx([100 * found.risks[0].probability] * 2, abs=0.1)


def test_a_branch_without_a_histogram_is_refused(dispatch, ax):
    with pytest.raises(power.InputError, match="these have: 6, "):
        plots.plot_flow(dispatch, ax, branch=99)


def test_names_are_not_read_as_mathematics(dispatch):
    name, (left, right) = r"_$\nope{$", Figure().subplots(1, 2)
    plots.plot_dispatch(with_units(dispatch, name=[name] * 5), left)
    plots.plot_frontier(batch("methods", {name: dispatch}), right)
    left.figure.savefig(io.BytesIO(), format="svg")
    assert left.get_yticklabels()[0].get_text() == legend(right)[0] == name


def test_a_sweep_has_a_line_for_each_case_and_counts_its_failures(dispatch, ax):
    missed = replace(dispatch, status="not_found", alpha=0.01)
    trials = {"a, alpha 0.05": dispatch, "a, alpha 0.01": missed, "b, alpha 0.05": dispatch}
    trials |= {"b, alpha 0.01": None, "c, alpha 0.01": replace(dispatch, validation=None)}
    plots.plot_frontier(batch("sweep", trials), ax)
    assert legend(ax) == ["a", "b", "target not met"]
    assert "3 of 5" in ax.get_title("left")
    risk, premium = 1 - dispatch.validation.probability, dispatch.premium / dispatch.nominal_cost
    assert ax.lines[0].get_xydata()[0] == pytest.approx([100 * risk, 100 * premium])


def test_a_dispatch_that_never_fails_stays_on_the_frontier(dispatch, ax):
    safe = replace(dispatch, validation=replace(dispatch.validation, probability=1.0, upper=1.0))
    plots.plot_frontier(batch("methods", {"safe": safe}), ax)
    assert 0 < ax.get_xlim()[0] < ax.lines[0].get_xdata()[0]
