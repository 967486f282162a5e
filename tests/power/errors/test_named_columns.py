"""Saying which column is which, columns that no site uses, and what must never be misread."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ccopt_power as power
from ccopt_power import History, InputError
from ccopt_power.cli import inputs, main
from ccopt_power.cli.parser import build_parser

DEMO = replace(power.read_case("demo"), gen_names=("Dam", "Coal", "Gas", "Mill", "Peaker"))
HOUR = pd.Timedelta("1h")
STARTS = pd.date_range("2025-01-13", periods=240, freq="h")
FORECAST = (50 + 30 * np.sin(2 * np.pi * STARTS.hour / 24)).to_numpy().round(1)
ACTUAL = FORECAST + np.random.default_rng(0).normal(0, 2, 240).round(1)
SITES = pd.DataFrame({"name": ["Hill"], "bus": 3, "kind": "plant"})


def table(times=STARTS, **columns):
    return pd.DataFrame({"time": times, **columns})


def read(history):
    """The names that a solve on the case uses, and its notes."""
    history = history._on(DEMO)
    names = [site.name for site in history._sites(DEMO)]
    return names, {note.topic: note.data for note in history._record.notes}


def check_errors(history, starts=STARTS):
    record = history._on(DEMO)._record
    assert record.starts.tolist() == starts.to_pydatetime().tolist()
    np.testing.assert_allclose((record.actual - record.forecast)[:, 0], ACTUAL - FORECAST)


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Saves frames as files, and returns the history that more flags give with them."""
    monkeypatch.chdir(tmp_path)

    def run(forecasts, actuals, more=""):
        forecasts.to_csv("f.csv", index=False)
        actuals.to_csv("a.csv", index=False)
        words = ["solve", "demo", "--forecasts", "f.csv", "--actuals", "a.csv", *shlex.split(more)]
        return inputs.read_history(build_parser().parse_args(words))

    return run


def test_the_sites_pair_headings_or_the_names_of_a_long_table():
    sites = SITES.assign(forecast="DF", actual="D")
    wide = table(DF=FORECAST, D=ACTUAL, NG=7.5)
    check_errors(History(wide, wide, sites=sites))
    long = wide.melt("time", var_name="type", value_name="mwh")
    roles = {"name": "type", "value": "mwh"}
    check_errors(History(long, long, sites=sites, forecast_columns=roles, actual_columns=roles))


def test_the_row_in_the_message_pairs_the_columns(tmp_path):
    both = table(**{"Load forecast, day ahead": FORECAST, "Load, actual value": ACTUAL})
    with pytest.raises(InputError, match="not its own actual") as refusal:
        History(both, both)
    header, row = re.search(r"header (\S+) put a row such as (.*), or", str(refusal.value)).groups()
    (tmp_path / "s.csv").write_text(f"{header}\n{row.replace('BUS,KIND', 'area 2,load')}")
    check_errors(History(both, both, sites=tmp_path / "s.csv"))


def test_a_column_is_never_its_own_actual(tmp_path):
    plain = table(Hill=FORECAST)
    plain.to_csv(tmp_path / "f.csv")
    for forecasts, actuals in ((plain, plain), (tmp_path / "f.csv", f"{tmp_path}/./f.csv")):
        with pytest.raises(InputError, match="'Hill' is not its own actual"):
            History(forecasts, actuals, sites=SITES)
    with pytest.raises(InputError, match="is a forecast, so it cannot be an actual too"):
        History(plain, plain, sites=SITES.assign(actual="Hill"))
    with pytest.raises(InputError, match="every actual equals its forecast"):
        power.solve(DEMO, History(plain, plain.copy(), sites=SITES))
    mixed = table(**{"Hill forecast": FORECAST, "Hill actual": ACTUAL, "bus 2": FORECAST})
    assert read(History(mixed, mixed, sites=SITES))[1]["certain_columns"] == {"names": ["bus 2"]}


UNUSED = {
    "Total": 2 * FORECAST + 10,
    "System": 2 * FORECAST + 10,
    "Record no": np.arange(240) + 7000,
    "n": np.arange(240),
    "Spare meter": "n/e",
    "Quality": ["ok", "estimated"] * 120,
    "Share (%)": FORECAST / 2,
}


@pytest.mark.parametrize("heading", UNUSED)
def test_totals_counters_and_empty_meters_are_left_out_even_without_sites(command, heading):
    used = {"bus 2": FORECAST, "Gas": FORECAST + 10}
    actuals = table(**{"bus 2": ACTUAL, "Gas": ACTUAL + 10, heading: UNUSED[heading]})
    history = command(table(**used, **{heading: UNUSED[heading]}), actuals)
    names, notes = read(history)
    assert (names, notes["ignored_columns"]) == (
        ["bus 2", "Gas"],
        {"names": [heading.removesuffix(" (%)")]},
    )
    check_errors(history)


def test_beside_a_listed_column_the_unknown_may_hold_anything_and_the_known_count():
    others = {
        "Other": ["1,5", "2.5", "off", None] * 60,
        "Price": np.r_[[np.nan] * 99, FORECAST[99:]],
    }
    forecasts = table(Hill=FORECAST, **others, Gas=FORECAST + 1)
    history = History(forecasts, table(Hill=ACTUAL, **others, Gas=ACTUAL), sites=SITES)
    assert read(history)[0] == ["Hill", "Gas"]
    check_errors(history)
    dispatch = power.solve(DEMO, history.at(STARTS[5]), method="nominal")
    assert dispatch.plants["forecast_mw"] == [FORECAST[5], FORECAST[5] + 1]
    assert "at 2 sites" in power.solve(DEMO, history, method="nominal").uncertainty


@pytest.mark.parametrize(
    ("columns", "sites", "cause"),
    [
        (["bus 2", "Dale"], None, "row such as Dale,BUS,plant under the header name,bus,kind"),
        (["Hill", "Peakr"], SITES, "no site uses 'Peakr'; did you mean 'Peaker'"),
        (["bus 2", "Hilll"], SITES, "did you mean 'Hill'"),
        (["Hill"], SITES.assign(actual="metered"), "no actual is headed 'metered'.*'time', 'Hill'"),
        (["Hill"], SITES.assign(forecast="told"), "no forecast is headed 'told'"),
    ],
)
def test_a_plant_is_not_lost_to_a_slip(columns, sites, cause):
    forecasts, actuals = (table(**dict.fromkeys(columns, mw)) for mw in (FORECAST, ACTUAL))
    with pytest.raises(InputError, match=cause):
        read(History(forecasts, actuals, sites=sites))


def test_an_empty_cell_under_actual_says_that_a_forecast_is_certain():
    forecasts, actuals = table(Hill=FORECAST, Dale=FORECAST), table(Hill=ACTUAL, Vale=ACTUAL)
    sites = pd.concat([SITES, SITES.assign(name="Dale")])
    with pytest.raises(InputError, match="such as Dale,3,plant,Dale,Vale, or leave its actual"):
        History(forecasts, actuals, sites=sites)
    notes = read(History(forecasts, actuals, sites=sites.assign(actual="")))[1]
    assert notes["certain_columns"] == {"names": ["Dale"]}


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"finish": "time"}, "role must be start, end, name or value, not 'finish'"),
        ({"end": "Zeit"}, "end=Zeit: no column has this heading; the actuals given has 'time', 'H"),
        ({"end": "time", "start": "Time"}, "cannot be both the end and the start"),
        ("end=time", "must be a dictionary"),
    ],
)
def test_roles_that_cannot_be_are_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        History(table(Hill=FORECAST), table(Hill=ACTUAL), actual_columns=columns)


def test_the_flags_in_the_message_settle_a_long_table(command):
    def long(mw):
        parts = [
            table(hub=h, fuel=f, price=3.5, MW=mw + k)
            for k, (h, f) in enumerate(["aw", "as", "bw"])
        ]
        return pd.concat(parts)

    with pytest.raises(InputError, match="Its headings are 'time', 'hub'") as refusal:
        command(long(FORECAST), long(ACTUAL))
    more = re.search(r"as in (.*)\. Its", str(refusal.value))[1]
    history = command(long(FORECAST), long(ACTUAL), f"{more} {more.replace('forecast', 'actual')}")
    assert history._record.names == ("a w", "a s", "b w")
    check_errors(history)


ENDS = STARTS + HOUR
DATE_HOUR_MINUTE = {"date": ENDS.date, "hour": ENDS.hour, "minute": 0}


@pytest.mark.parametrize(
    ("times", "rows", "sign"),
    [
        ({"time": ENDS}, slice(None), "from one period after midnight to midnight"),
        ({"": ENDS}, slice(None), "from one period after midnight to midnight"),
        ({"date": ENDS.date, "hour": ENDS.hour}, slice(None), "one period after midnight"),
        (DATE_HOUR_MINUTE, slice(None), "one period after midnight"),
        (
            {"time": ENDS, "Hour Ending": STARTS.hour + 1},
            slice(5, -3),
            "off those of 'Hour Ending'",
        ),
        ({"time": ENDS, "period": STARTS.hour + 1}, slice(5, -3), "off those of 'period'"),
        ({"time": ENDS, "HE": [f"{h + 1}:00" for h in STARTS.hour]}, slice(5, -3), "those of 'HE'"),
        ({"start": ENDS, "HE": STARTS.hour + 1}, slice(5, -3), "off those of 'HE'"),
        ({"time": ENDS}, slice(23, -1), "but only 2.* MW if the times under 'time' are one period"),
    ],
)
@pytest.mark.parametrize("kind", ["forecast", "actual"])
def test_times_that_may_be_ends_are_refused_until_the_message_is_followed(
    command, kind, times, rows, sign
):
    mw = {"forecast": FORECAST, "actual": ACTUAL}
    tables = {name: table(**{"bus 2": values}) for name, values in mw.items()}
    tables[kind] = pd.DataFrame({**times, "bus 2": mw[kind]})[rows]
    with pytest.raises(InputError, match=sign) as refusal:
        command(*tables.values())
    as_ends, as_starts = re.search(r"give (.*) if they .*, or (.*) if", str(refusal.value)).groups()
    record = command(*tables.values(), as_ends)._record
    errors = (record.actual - record.forecast)[record.observed, 0]
    np.testing.assert_allclose(errors, (ACTUAL - FORECAST)[rows], atol=1e-9)
    record = command(*tables.values(), as_starts)._record
    assert record.starts[record.observed][0] == ENDS[rows][0]


def test_numbers_that_agree_with_the_times_raise_no_doubt():
    numbers = {"hour": STARTS.hour, "HE": STARTS.hour + 1, "period": STARTS.hour + 1}
    for heading, values in numbers.items():
        check_errors(History(table(**{heading: values, "2": FORECAST}), table(**{"2": ACTUAL})))


def test_chance_and_slow_errors_are_not_taken_for_a_lag():
    rng = np.random.default_rng(0)
    for count in (12, 24, 48, 240):
        noise = rng.normal(0, 3, (2, count, 100))
        for forecast, error in (noise, noise.cumsum(axis=1)):
            tables = (pd.DataFrame(mw, STARTS[:count]) for mw in (forecast, forecast + error))
            assert len(History(*tables).times) == count


def test_a_number_of_periods_gives_away_ends_in_utc_in_summer():
    starts = pd.date_range("2025-07-14", periods=96, freq="30min", tz="Europe/London")
    ends = (starts + HOUR / 2).tz_convert("UTC")
    days = {"DATE_GMT": ends.date, "TIME_GMT": ends.strftime("%H:%M"), "DATE": starts.date}
    forecasts = pd.DataFrame({**days, "PERIOD": np.arange(96) % 48 + 1, "2": FORECAST[:96]})
    actuals = table(starts, **{"2": ACTUAL[:96]})
    for zone in (None, "Europe/London"):
        with pytest.raises(InputError, match="'TIME_GMT' are one period off those of 'PERIOD'"):
            History(forecasts, actuals, timezone=zone)
    for columns in ({"end": "TIME_GMT"}, {"start": "PERIOD"}):
        history = History(forecasts, actuals, timezone="Europe/London", forecast_columns=columns)
        assert history.times[::95] == ("2025-07-14T00:00", "2025-07-15T23:30")


PROFILE = pd.DataFrame({"when": ["03/04/2025 18:00", "03/04/2025 19:00"], "Harbour": [60, 70]})
HARBOUR = pd.DataFrame({"name": ["Harbour", "Hill"], "bus": [6, 3], "kind": "plant"})


@pytest.mark.parametrize("errors", ["", "--sigma 0.01", "--errors e.csv"])
def test_the_command_reads_a_profile_with_every_flag(errors, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for frame, file in (
        (PROFILE, "p.csv"),
        (HARBOUR, "s.csv"),
        (table(Hill=ACTUAL - FORECAST), "e.csv"),
    ):
        frame.to_csv(file, index=False)
    reading = "--sites s.csv --timezone UTC --date-format %d/%m/%Y --profile-columns end=when"
    words = f"schedule demo --profile p.csv {reading} {errors} --method nominal -q --out day.json"
    assert main(words.split()) in (0, 1)
    plan = power.read_schedule("day.json")
    assert plan.times == ("2025-04-03T17:00", "2025-04-03T18:00")
    assert plan.periods[1].generators["p_mw"][-1] == pytest.approx(70, abs=1e-4)


def test_a_profile_is_read_as_the_errors_were():
    times = pd.date_range("2025-04-01", periods=240, freq="h")
    tables = table(times, Hill=FORECAST), table(times, Hill=ACTUAL)
    history = History(*tables, sites=HARBOUR, date_format="%d/%m/%Y")
    plan = power.schedule("demo", history, profile=PROFILE, method="nominal")
    assert plan.times[0] == "2025-04-03T18:00" and "'Harbour' may give less" in str(plan)
    with pytest.raises(InputError, match="the sites list 'Hill', so give them to the History too"):
        power.schedule("demo", History(*tables), profile=PROFILE, sites=HARBOUR)


def test_whole_numbers_under_a_word_such_as_farm_are_mw():
    history = History(table(farm=FORECAST.round()), table(farm=ACTUAL.round(), town=5))
    assert history._record.names == ("farm",)


def test_running_out_of_memory_names_the_table(tmp_path, monkeypatch, capsys):
    def exhausted(*_, **__):
        raise MemoryError

    path = tmp_path / "e.csv"
    table(**{"3": ACTUAL - FORECAST}).to_csv(path)
    for step in ("pandas.read_csv", "ccopt_power.solver.prepare"):
        with monkeypatch.context() as patch:
            patch.setattr(step, exhausted)
            assert main(["solve", "demo", "--errors", str(path), "--samples", "10"]) == 2
        message = capsys.readouterr().err
        assert "e.csv" in message and "too large" in message and "--samples" not in message


@pytest.mark.parametrize(
    "columns",
    [
        {"Hill": ACTUAL, "Forecast Hill": FORECAST},
        {"Hill": FORECAST, "Hill actual": ACTUAL, "Hill (%)": ACTUAL / 2},
        {"Bidding zone": "Hill", "Total load": ACTUAL, "Forecast total load": FORECAST},
    ],
)
def test_a_plain_heading_beside_one_that_says_its_kind_is_the_other_kind(columns):
    both = table(**columns)
    check_errors(History(both, both, sites=SITES))


@pytest.mark.parametrize("name", ["Mount Forecast Farm", "Actual Hill", "MW"])
def test_a_listed_name_is_taken_as_it_is(name):
    tables = (table(**{name: mw, "bus 2": mw}) for mw in (FORECAST, ACTUAL))
    history = History(*tables, sites=SITES.assign(name=name))
    assert read(history)[0] == [name, "bus 2"] and history._record.uncertain.all()


@pytest.mark.parametrize("cells", [{}, {"forecast": "Told", "actual": "Seen"}])
def test_a_listed_site_is_not_lost_while_a_forecast_is_left_over(cells):
    forecasts = table(**{"bus 2": FORECAST, "HW": FORECAST})
    actuals = table(**{"bus 2": ACTUAL, "Dale" if cells else "Hill": ACTUAL})
    with pytest.raises(InputError, match=r"'Hill' has no forecast.*row such as Hill,3,plant,HW,"):
        read(History(forecasts, actuals, sites=SITES.assign(**cells)))


def test_one_month_of_actuals_that_is_a_copy_is_refused():
    forecasts, actuals = table(Hill=FORECAST), table(Hill=ACTUAL)
    copied = forecasts[120:].astype({"Hill": "float32"})
    with pytest.raises(InputError, match=r"given \(2\): every actual equals its forecast"):
        read(History(forecasts, [actuals[:120], copied], sites=SITES))


def test_any_column_may_be_named_as_that_of_the_periods_numbers():
    numbered = {"Date": STARTS[0], "Position": np.arange(1, 97)}
    forecasts = pd.DataFrame({**numbered, "2": FORECAST[:96]})
    quarters = pd.date_range(STARTS[0], periods=96, freq="15min")
    actuals = table(quarters, **{"2": ACTUAL[:96]})
    history = History(forecasts, actuals, forecast_columns={"start": "Position"})
    assert history._record.starts.tolist() == quarters.to_pydatetime().tolist()


def test_an_end_that_is_stated_for_one_table_does_not_shift_another():
    forecasts, ends = table(Hill=FORECAST, Dale=FORECAST), table(ENDS, Hill=ACTUAL)
    with pytest.raises(InputError, match=r"given \(2\): .*end=time applies to several tables"):
        History(forecasts, [ends, table(Dale=ACTUAL)], actual_columns={"end": "time"})
    months = [ends[:120], ends[120:]]
    check_errors(History(forecasts, months, sites=SITES, actual_columns={"end": "time"}))


def test_one_copied_column_is_refused_until_the_sites_name_it():
    tables = [table(**{"Hill": FORECAST, "Gas": 0.0, "bus 2": mw}) for mw in (FORECAST, ACTUAL)]
    with pytest.raises(InputError, match="every actual of 'Hill' equals its forecast"):
        read(History(*tables, sites=SITES))
    assert read(History(*tables, sites=SITES.assign(actual="Hill")))[0] == ["Hill", "Gas", "bus 2"]
