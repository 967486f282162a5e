import csv
import json
from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ccopt_power as power
from ccopt_power.batch.evidence import Replayed, interval
from ccopt_power.cli import main
from ccopt_power.io.demo_history import demo_table

QUICK = {"methods": ["nominal"], "every": 601}


@pytest.fixture(scope="module")
def history():
    return power.History("demo", "demo")


@pytest.fixture(scope="module")
def quick(history):
    return power.backtest("demo", history, **QUICK)


def frame(role):
    table = demo_table(role)
    return pd.DataFrame(dict(zip(table.header, table.cells, strict=True)))


def answers(found):
    return [replace(row, seconds=None) for row in found.rows]


def invented(*rows):
    """Rows of method, forecast, held and cost, one day apart for each forecast."""
    days = sorted({row[1] for row in rows})
    return power.Backtest(
        case="<grid>",
        history="invented",
        alpha=0.05,
        methods=("quantile", "pooled"),
        periods=len(days),
        quarters=(0.0, 25.0, 50.0, 75.0, 100.0),
        notes=(),
        inputs={},
        rows=tuple(
            Replayed(
                time=f"2020-01-{days.index(mw) + 1:02}T00:00",
                method=method,
                forecast_mw=mw,
                status="infeasible" if held is None else "solved",
                held=held,
                excess_mw=None if held is None else 8.0 * (not held),
                cost=cost,
            )
            for method, mw, held, cost in rows
        ),
    )


def test_a_period_is_what_solve_gives_with_the_actuals_applied_by_hand(history):
    time = "2025-02-10T07:00"
    (row,) = power.backtest("demo", history, first=time, last=time).rows
    dispatch, case = power.solve("demo", history.at(time)), power.read_case("demo")
    actual = frame("actuals").set_index("time").loc[time].to_numpy(float)
    forecast = np.array(dispatch.plants["forecast_mw"])
    caps = np.array([np.inf if cap is None else cap for cap in dispatch.plants["cap_mw"]])
    omega = (np.minimum(forecast, caps) - np.minimum(actual, caps)).sum()
    output = dispatch.p_mw + dispatch.participation * omega
    costs = [np.polyval(c[4 : 4 + int(c[3])], p) for c, p in zip(case.gencost, output, strict=True)]
    assert (row.time, row.status, row.expected_cost) == (time, "solved", dispatch.expected_cost)
    assert row.cost == pytest.approx(sum(costs))
    assert row.forecast_mw == pytest.approx(forecast.sum())
    assert row.curtailed_mw == pytest.approx((actual - caps).clip(0).sum())


def test_a_dispatch_does_not_see_the_actual_that_breaks_it(history):
    forecasts, actuals = frame("forecasts"), frame("actuals")
    windy = forecasts.iloc[:, 1:].astype(float).sum(axis=1).idxmax()
    actuals.iloc[windy, 1:] = "0"
    span = dict.fromkeys(("first", "last"), forecasts.time[windy]) | {"method": "nominal"}
    calm = power.History(forecasts, actuals, sites=frame("sites"))
    (before,), (after,) = (power.backtest("demo", h, **span).rows for h in (history, calm))
    assert (after.expected_cost, after.probability) == (before.expected_cost, before.probability)
    assert after.held is False
    assert after.excess_mw > before.excess_mw + 10
    assert after.limit


def test_unsolved_periods_count_and_costs_are_compared_on_the_same_periods():
    found = invented(
        *[("quantile", 0.0, True, 10.0), ("pooled", 0.0, True, 12.0)],
        *[("quantile", 25.0, False, 20.0), ("pooled", 25.0, True, 22.0)],
        *[("quantile", 100.0, True, 90.0), ("pooled", 100.0, None, None)],
    )
    pooled = found.score("pooled")
    assert (pooled.periods, pooled.solved, pooled.held, pooled.held_of_all) == (3, 2, 1.0, 2 / 3)
    assert (found.score().cost, found.score(common=True).cost, pooled.cost) == (40.0, 15.0, 17.0)
    assert [found.score(quarter=k).held for k in (1, 2, 3, 4)] == [1.0, 0.0, None, 1.0]
    assert (found.score().exceeded, found.score().max_excess_mw) == (1, 8.0)
    for words in ("66.6%", "On the 2 periods that every method solved", "pooled: infeasible in 1"):
        assert words in str(found)
    assert not found.refuted
    assert invented(*[("quantile", float(k), None, None) for k in range(9)]).refuted


def hours(held):
    return [
        Replayed(time=f"{day:010}T", method="", forecast_mw=0.0, status="solved", held=bool(one))
        for day, row in enumerate(held)
        for one in row
    ]


def test_the_interval_covers_the_truth_when_failures_come_in_spells():
    rng, covered, naive = np.random.default_rng(0), 0, 0
    for _ in range(150):
        held = 0.8 * rng.standard_normal((60, 1)) + 0.6 * rng.standard_normal((60, 12)) < 1.6449
        lower, upper = interval(hours(held))
        covered += lower <= 0.95 <= upper
        naive += abs(held.mean() - 0.95) < 1.96 * np.sqrt(0.95 * 0.05 / held.size)
    assert covered >= 135
    assert naive < 110


@pytest.mark.parametrize("good", [0, 17, 20])
def test_days_that_fail_whole_count_as_one_period_each(good):
    exact = stats.binomtest(good, 20).proportion_ci()
    assert interval(hours([[day < good] * 24 for day in range(20)])) == pytest.approx(tuple(exact))


def test_it_resumes_where_it_was_interrupted(history, quick, tmp_path):
    path, seen = tmp_path / "b.json", []

    def interrupt(done, planned):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        power.backtest("demo", history, out=path, on_progress=interrupt, **QUICK)
    part = power.read_backtest(path)
    assert "Unfinished: 2 of 5" in " ".join(str(part).split())
    whole = power.backtest(
        "demo", history, out=path, on_progress=lambda *n: seen.append(n), **QUICK
    )
    assert seen == [(2, 5), (3, 5), (4, 5), (5, 5)]
    assert whole.rows[:2] == part.rows
    assert answers(whole) == answers(quick)
    assert power.read_backtest(path).rows == whole.rows


def test_the_file_of_other_work_is_refused_and_kept(history, quick, tmp_path):
    power.write_backtest(quick, path := tmp_path / "b.json")
    stored, case, actuals = path.read_bytes(), power.read_case("demo"), frame("actuals")
    actuals.iloc[1000, 1] = "1"
    others = {
        "alpha": (case, history, {"alpha": 0.1}),
        "periods": (case, history, {"every": 602}),
        "curtail": (case, history, {"curtail": False}),
        "outages": (case, history, {"outages": [1]}),
        "case": (replace(case, gencost=case.gencost[::-1]), history, {}),
        "actuals": (case, power.History("demo", actuals), {}),
    }
    for name, (grid, data, changes) in others.items():
        with pytest.raises(power.InputError, match=rf"differs in: {name}\."):
            power.backtest(grid, data, out=path, **QUICK | changes)
    assert path.read_bytes() == stored


def test_a_lost_worker_is_counted_and_its_periods_are_tried_again(history, quick, tmp_path):
    class Lost(Executor):
        def submit(self, *_):
            (future := Future()).set_exception(OSError("gone"))
            return future

    found = power.backtest("demo", history, out=tmp_path / "b.json", executor=Lost(), **QUICK)
    assert (found.score().solved, found.score().held_of_all) == (0, 0.0)
    assert "OSError: gone" in str(found)
    again = power.backtest("demo", history, out=tmp_path / "b.json", **QUICK)
    assert answers(again) == answers(quick)


def test_outages_are_replayed_and_those_set_aside_are_named(history):
    found = power.backtest(
        "demo", history, methods="nominal", every=1500, outages="all", skip_insecure=True
    )
    assert [row.status for row in found.rows] == ["solved"] * 2
    assert any("after" in (row.limit or "") for row in found.rows)
    assert "outages were set aside" in str(found)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"every": 0}, "every must be"),
        ({"methods": ["poled"]}, "did you mean 'pooled'"),
        ({"methods": ["pooled"], "method": "cvar"}, "not both"),
        ({"first": "2025-03-01", "last": "2025-02-01"}, "no period from 2025-03-01"),
        ({"first": "soon"}, "not a time"),
        ({"balancing": [99]}, "99"),
        ({"out": "no/such/folder.json"}, "no such folder"),
    ],
)
def test_bad_input_is_refused_before_any_solve(history, keywords, words):
    with pytest.raises(power.InputError, match=words):
        power.backtest("demo", history, on_progress=pytest.fail, **keywords)


@pytest.mark.parametrize(
    "damage",
    [{"format_version": 2}, {"kind": "sweep"}, {"rows": [{}]}, {"quarters": [1]}, {"alpha": "x"}],
)
def test_a_damaged_file_is_refused_by_name(quick, tmp_path, damage):
    power.write_backtest(quick, path := tmp_path / "b.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    with pytest.raises(power.InputError, match=r"b\.json"):
        power.read_backtest(path)


@pytest.mark.slow
def test_the_command_on_two_jobs_gives_the_same_answers(quick, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    line = "backtest demo --forecasts demo --actuals demo --every 601 --methods nominal --jobs 2"
    status = main(f"{line} --out b.json --table b.csv --report b.html".split())
    assert status == quick.refuted
    assert "By quarter of the forecast's range" in capfd.readouterr().out
    assert answers(power.read_backtest("b.json")) == answers(quick)
    table = csv.DictReader((tmp_path / "b.csv").read_text().splitlines())
    assert [float(row["cost"]) for row in table] == quick.table()["cost"]
    assert (tmp_path / "b.html").read_text(encoding="utf-8").count("<svg") == 4


def test_a_date_as_the_last_period_is_the_end_of_that_day(history):
    day = dict.fromkeys(("first", "last"), "2025-02-10")
    found = power.backtest("demo", history, method="nominal", every=23, **day)
    assert [row.time for row in found.rows] == ["2025-02-10T00:00", "2025-02-10T23:00"]
