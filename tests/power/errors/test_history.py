"""Aligning forecasts with actuals, placing their columns, and solving with them."""

import pickle
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import ccopt_power as power
from ccopt_power import History, InputError, columns as col
from ccopt_power.cli import main
from ccopt_power.errors.sites import place_sites

DEMO = power.read_case("demo")
NAMED = replace(DEMO, gen_names=("Dam", "Coal", "Gas", "Works", "Peaker"))


def frame(names, count=48, step="h", start="2020-01-01", seed=0, **zone):
    values = np.random.default_rng(seed).uniform(10, 50, (count, len(names)))
    return pd.DataFrame(values, pd.date_range(start, periods=count, freq=step, **zone), names)


def sites(*rows):
    return pd.DataFrame(rows, columns=["name", "bus", "kind", "capacity_mw"])


def notes(history):
    return {note.topic: note.data for note in history._record.notes}


def test_finer_actuals_are_averaged_as_pandas_does_and_every_row_is_counted():
    forecasts, actuals = frame(["A", "B"]), frame(["B", "A"], 50 * 12, "5min", seed=1)
    actuals.iloc[30, 0] = np.nan
    actuals = actuals.drop(actuals.index[[0, 100]])
    history = History(forecasts, actuals.sample(frac=1, random_state=0))
    hourly = actuals.resample("h")
    expected = hourly.mean().where(hourly.count() == 12)[["A", "B"]][:48]
    np.testing.assert_allclose(history._record.actual, expected)
    assert history.rows[1]["used"] == 45 * 12
    assert history.rows[1]["dropped"] == {
        "without a forecast": 24,
        "with a value missing": 1,
        "in a period that is only partly covered": 33,
    }


def test_hourly_actuals_make_finer_forecasts_hourly():
    forecasts = frame(["A"], 96, "15min")
    record = History(forecasts, frame(["A"], 24))._record
    assert record.hours == 1
    np.testing.assert_allclose(record.forecast, forecasts.resample("h").mean())


def test_tables_join_by_column_and_by_time():
    wind, load, actuals = frame(["A"]), frame(["7"], 40), frame(["a", "Spare"], seed=1)
    history = History([wind[:47], load, wind[47:]], [actuals[24:], actuals[:30]])
    record = history._record
    np.testing.assert_allclose(record.forecast, wind.join(load).dropna())
    np.testing.assert_allclose(record.actual[:, 0], actuals["a"][:40])
    assert notes(history)["certain_columns"] == {"names": ["7"]}
    assert notes(history)["unused_columns"] == {"names": ["Spare"]}
    assert history.rows[0]["dropped"] == {"in a period that another table lacks": 7}


@pytest.mark.parametrize("code", [-9999, -99, 9999, 65535])
def test_a_code_for_missing_is_not_averaged(code):
    actuals = frame(["A"], 96, "30min")
    actuals.iloc[5] = code
    history = History(frame(["A"]), actuals)
    assert 2 not in history._record.observed and len(history._record.observed) == 47
    assert notes(history)["missing_codes"] == {"values": [code], "counts": [1]}


@pytest.mark.parametrize(
    ("actuals", "cause"),
    [
        (frame(["A", "C"]), "actuals for 'C', which has no forecast, and none for 'B'"),
        (frame(["A", "B"], start="2021-01-01"), "runs from 2021-01-01T00:00"),
        (frame(["A", "B"], tz="UTC"), "have none; say which they are in with --timezone"),
        (frame(["A", "B"], start="2020-01-01 00:30"), "do not fit into"),
        (frame(["A", "B"], step="3h"), "3 hours apart"),
        ([frame(["A", "B"]), frame(["A"], seed=1)], "but an earlier table gives"),
        ([], "list of actuals is empty"),
        (np.ones((48, 2)), "a path or a data frame, not ndarray"),
    ],
)
def test_tables_that_do_not_belong_together_are_refused(actuals, cause):
    with pytest.raises(InputError, match=cause):
        History(frame(["A", "B"]), actuals)


def test_local_forecasts_meet_actuals_in_utc_across_a_change_of_the_clocks():
    actuals = frame(["A"], start="2020-10-24", tz="UTC")
    local = actuals.tz_convert("Europe/Berlin").tz_localize(None)
    history = pickle.loads(pickle.dumps(History(local, actuals, timezone="Europe/Berlin")))
    np.testing.assert_array_equal(history._record.actual, history._record.forecast)
    assert history.times[24:26] == ("2020-10-25T02:00+02:00", "2020-10-25T02:00+01:00")
    assert [history._row(time) for time in history.times] == list(range(48))
    assert history._row(datetime(2020, 10, 24, 3, tzinfo=UTC)) == 3
    assert history._row(np.datetime64("2020-10-24T03:00:00.000000000")) == 1
    with pytest.raises(InputError, match=r"twice; say 2020-10-25T02:00\+02:00 or"):
        history.at("2020-10-25 02:00")
    with pytest.raises(InputError, match="unknown time zone 'Berlin'"):
        History(local, actuals, timezone="Berlin")


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("2020-01-01T05:10", "nearest starts at 2020-01-01T05:00"),
        ("01/02/2020", "not a time such as"),
        ("2020-01-01T05:00Z", "the forecasts have none"),
    ],
)
def test_a_time_without_a_forecast_is_refused(time, cause):
    with pytest.raises(InputError, match=cause):
        History(frame(["A"]), frame(["A"])).at(time)


def test_a_row_of_units_gives_the_capacities_unit():
    table = sites(("", "", "", "kW"), ("A", 3, "plant", 50_000))
    assert place_sites(DEMO, ["A"], table)[0].capacity == 50
    with pytest.raises(InputError, match="row 1: '#DIV/0!' under 'capacity_mw' is not a number"):
        place_sites(DEMO, ["A"], sites(("A", 3, "plant", "#DIV/0!")))


def test_names_of_the_case_need_no_sites():
    gas, bus, town, area = place_sites(NAMED, ["gas", "7", "West Town", "Area_1"])
    assert (gas.plant, gas.generator, gas.capacity, gas.buses.tolist()) == (True, 2, 200, [5])
    assert (bus.plant, bus.buses.tolist(), town.buses.tolist()) == (False, [6], [4])
    assert area.buses.tolist() == [1, 2, 3]
    np.testing.assert_allclose(area.shares, np.array([60, 110, 80]) / 250)


def test_bare_numbers_are_buses_or_areas_only_where_that_is_certain():
    assert [site.buses.tolist() for site in place_sites(DEMO, ["2", "7"])] == [[1], [6]]
    with pytest.raises(InputError, match="'1' may be 'bus 1' or 'area 1'"):
        place_sites(DEMO, ["1", "2"])
    with pytest.raises(InputError, match="'1' may be"):  # another file's buses settle nothing
        History([frame(["7"]), frame(["1", "2"])], frame(["7"]))._sites(DEMO)
    bus = DEMO.bus.copy()
    bus[4:, col.BUS_AREA] = 20
    case = replace(DEMO, bus=bus)
    assert [len(site.buses) for site in place_sites(case, ["1", "20"])] == [3, 5]
    with pytest.raises(InputError, match="'20' is only an area"):
        place_sites(case, ["7", "20"])


@pytest.mark.parametrize(
    ("name", "rows", "cause"),
    [
        ("Peakr", [], "did you mean 'Peaker'"),
        ("Works", [], "may be 'generator 4' or 'bus 8'"),
        ("A", [("A", 77, "plant", 1)], "row 1: '77' is not a bus"),
        ("A", [("A", "area 1", "plant", 1)], "needs one bus"),
        ("A", [("A", 3, "battery", 1)], "must be plant or load"),
        ("A", [("A", 3, "plant", -1)], "must be positive"),
        ("A", [("A", 3, "plant", 1), ("a", 4, "plant", 1)], "row 2: 'a' is listed a second time"),
        ("Gas", [("Gas", 3, "plant", 1)], "has 'Gas' at bus 6, not 3"),
    ],
)
def test_a_site_that_cannot_be_placed_is_refused(name, rows, cause):
    with pytest.raises(InputError, match=cause):
        place_sites(NAMED, [name], sites(*rows) if rows else None)


@pytest.mark.parametrize(("value", "cause"), [(70, "capacity is 50 MW"), (-20, "below zero")])
def test_values_out_of_range_are_refused(value, cause):
    actuals = frame(["A"])
    actuals.iloc[3] = value
    history = History(frame(["A"]), actuals, sites=sites(("A", 3, "plant", 50)))
    with pytest.raises(InputError, match=f"'A' for 2020-01-01T03:00 is {value} MW.*{cause}"):
        power.solve(DEMO, history)


def test_solving_with_a_history_is_solving_with_its_errors_by_bus():
    names = ["A", "B", "North", "5"]
    forecasts, actuals = frame(names, 1500), frame(names[:3], 1500, seed=1)
    actuals.iloc[0, 0] = 51
    table = sites(
        ("A", 3, "plant", 50), ("B", "Highland", "plant", None), ("North", "area 1", "load", None)
    )
    dispatch = power.solve(DEMO, History(forecasts, actuals, sites=table))
    a, b, north = (actuals - forecasts)[names[:3]].to_numpy().T
    errors = np.c_[north * 110 / 250 - a - b, north * 60 / 250, north * 80 / 250]
    expected = power.solve(DEMO, power.RecordedErrors(errors, [3, 2, 4]))
    assert dispatch.success
    assert dispatch.expected_cost == pytest.approx(expected.expected_cost, rel=1e-6)
    said = {note.topic: note.data for note in dispatch.modelled}
    assert said["load_columns"] == {"names": ["North", "5"], "places": ["area 1", "bus 5"]}
    assert said["out_of_range"] == {"names": ["A"], "counts": [1]}


def test_the_errors_of_the_demo_depend_on_its_forecast():
    record = History("demo", "demo")._record
    level, error = record.forecast[:, 0] / 120, (record.actual - record.forecast)[:, 0]
    assert error[abs(level - 0.5) < 0.1].std() > 2 * error[level < 0.1].std()
    assert record.notes[0].topic == "made_up"


def test_the_command_dispatches_a_period_that_has_no_actual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    forecasts = frame(["A"], 1500, start="2020-02-01")
    forecasts.to_csv("f.csv.gz", date_format="%d/%m/%Y %H:%M")
    frame(["A"], 1400, start="2020-02-01", seed=1, tz="UTC").to_csv("a.csv")
    sites(("A", 3, "plant", 50)).to_csv("s.csv")
    flags = (
        "--forecasts f.csv.gz --actuals a.csv --sites s.csv --timezone UTC --date-format %d/%m/%Y"
    )
    assert main(f"solve demo {flags} --at 2020-04-03T11:00 --out r.json -q".split()) == 0
    plants = power.read_result("r.json").plants
    assert plants["forecast_mw"][0] == pytest.approx(forecasts["A"].iloc[-1])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--forecasts a.csv", "both --forecasts and --actuals"),
        ("--sigma 0.1 --at 2020-01-01", "--at goes with --forecasts"),
        ("--forecasts demo --actuals demo --pooled", "--pooled goes with --at"),
        ("--forecasts demo --actuals demo --sigma 0.1", "cannot be combined"),
        ("--forecasts demo --forecasts a.csv --actuals demo --out a.csv", "would overwrite"),
        ("--forecasts demo --actuals a.csv --report a.csv", "would overwrite"),
        ("--forecasts demo --actuals demo --sites a.csv --out a.csv", "would overwrite"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(flags, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("kept")
    assert main(["solve", "demo", *flags.split()]) == 2
    assert cause in capsys.readouterr().err and (tmp_path / "a.csv").read_text() == "kept"


def test_an_underscore_in_a_name_is_a_space():
    table = sites(("NORTH FARM", 3, "Plant.", 60))
    history = History(frame(["North Farm"]), frame(["north_farm"], seed=1), sites=table)
    assert history._record.uncertain.all() and history._sites(DEMO)[0].capacity == 60
