"""Tables of forecasts in the forms that people have. The expected times are written out."""

import itertools
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from ccopt_power import InputError
from ccopt_power.errors.pairing import choose_forecasts
from ccopt_power.io.reading import Reading

START = datetime(2020, 1, 12)


def read_series(source, zone=None, form=None, columns=None):
    reading = Reading.of(timezone=zone, date_format=form)
    layouts = reading.open(source, "forecast", columns)
    return reading.read(layouts[0], choose_forecasts(layouts, None, lambda name: False)[0])


@pytest.fixture
def read(tmp_path):
    def read(*lines, zone=None, form=None, **columns):
        (tmp_path / "f.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_series(tmp_path / "f.csv", zone, form, columns)

    return read


def times(series):
    return series.starts.astype("M8[s]").tolist()


def steps(start, count, minutes=60):
    return [start + timedelta(minutes=minutes * k) for k in range(count)]


def later(time, minutes=60):
    return time + timedelta(minutes=minutes)


FORMS = [
    ("time", lambda t: f"{t:%Y-%m-%d %H:%M}"),
    ("", lambda t: t.isoformat()),
    ("Zeit", lambda t: f"{t:%d.%m.%Y %H:%M}"),
    ("when", lambda t: f"{t:%d/%m/%Y %H:%M}"),
    ("time", lambda t: f"{t.month}/{t.day}/{t:%y %I:%M:%S %p}"),
    ("time", lambda t: f'"{t:%a, %d %b %Y %H:%M}"'),
    ("time", lambda t: f'"{t:%B %d, %Y %I %p}"'),
    ("time", lambda t: f"{t:%d%b%Y:%H:%M:%S}"),
    ("time", lambda t: f"{t:%Y%m%d%H}"),
    ("time", lambda t: f"{t:%Y-%m-%dT%H}"),
    ("time", lambda t: f"{(t - datetime(1899, 12, 30)) / timedelta(1):.5f}"),
    ("timestamp", lambda t: f"{1000 * t.replace(tzinfo=UTC).timestamp():.0f}"),
    ("time", lambda t: f"{later(t, 330):%Y-%m-%dT%H:%M}+05:30"),
    ("time (UTC-5)", lambda t: f"{later(t, -300)}"),
    ("datetime_local,datetime_utc", lambda t: f"{later(t)},{t}"),
    ("issued,valid time", lambda t: f"{later(t, -600)},{t}"),
    ("last seen,date,hour", lambda t: f"{later(t, 7)},{t.date()},{t.hour}"),
    ("INTERVALENDTIME", lambda t: f"{later(t)}"),
    ("periodending_gmt", lambda t: f"{later(t)}"),
    ("date,time", lambda t: f"{t:%Y-%m-%d,%H%M}"),
    ("time,UTC offset", lambda t: f"{later(t, 120)},+02:00"),
    ("time,timezone", lambda t: f"{later(t, -300)},America/New_York"),
    ("MTU", lambda t: f"{later(t):%d.%m.%Y %H:%M} - {later(t, 120):%d.%m.%Y %H:%M} (UTC+1)"),
    ("time", lambda t: f"{t:%Y-%m-%d %H}:59:59"),
    ("Interval End", lambda t: f"{later(t)}"),
    ("IntervalEnd,IntervalStart", lambda t: f"{later(t)},{t}"),
    ("from,to", lambda t: f"{t},{later(t, 59)}"),
    ("MTU", lambda t: f"{t:%d.%m.%Y %H:%M} - {later(t):%d.%m.%Y %H:%M}"),
    ("date,time", lambda t: f"{t:%Y-%m-%d,%H:%M}"),
    ("date,time", lambda t: f"{t:%Y-%m-%d,%H:%M}-{later(t):%H:%M}"),
    ("date,start,end", lambda t: f"{t:%Y-%m-%d,%H:%M},{later(t):%H:%M}"),
    ("date,time", lambda t: f"{t:%Y-%m-%d},{t.hour + 1}:00"),
    ("date,hour ending", lambda t: f"{t.date()},{later(t):%H:%M}"),
    ("date,hour ending", lambda t: f"{later(t):%Y-%m-%d,%H:%M}"),
    ("date,hour", lambda t: f"{t:%Y%m%d},{t.hour}"),
    ("date,hour", lambda t: f"{t.date()} 00:00:00,{t.hour + 1}"),
    ("date,hour_ending", lambda t: f"{t.date()},{t.hour + 1}00"),
    ("date,Hours", lambda t: f"{t.date()},{t:%H} - {later(t):%H}"),
    ("date,time", lambda t: f"{'' if t.hour else t.date()},{t:%H:%M}"),
    ("Date,HE", lambda t: f"{t.date()},HE{t.hour + 1:02}"),
    ("Hour Ending", lambda t: f"{t:%m/%d/%Y} {t.hour + 1:02}:00"),
    ("DeliveryDate,HourEnding,DSTFlag", lambda t: f"{t:%m/%d/%Y},{t.hour + 1:02}:00,N"),
    ("Year,Month,Day,Period", lambda t: f"{t:%Y,%m,%d},{t.hour + 1}"),
    ("Year,Month,Day,Hour,Minute", lambda t: f"{t:%Y,%m,%d,%H},0"),
    (",time,weekday", lambda t: f"{t.day * 24 + t.hour},{t},{t:%a}"),
]


@pytest.mark.parametrize(("header", "write"), FORMS)
def test_each_way_to_write_an_hour_gives_its_start(read, header, write):
    hours = steps(START, 48)
    series = read(f"{header},North", *(f"{write(t)},{k}.5" for k, t in enumerate(hours)))
    assert (times(series), series.step, series.names) == (hours, 3600, ("North",))
    assert series.values[:, 0].tolist() == [k + 0.5 for k in range(48)]


@pytest.mark.parametrize("minutes", [5, 15, 30, 240])
def test_the_periods_of_a_day_give_their_length(read, minutes):
    count = 1440 // minutes
    rows = [f"2020,1,{day},{k + 1},1" for day in (12, 13) for k in range(count)]
    assert times(read("Year,Month,Day,Period,A", *rows)) == steps(START, 2 * count, minutes)


def test_intervals_divide_their_hour(read):
    rows = [f"2020-01-12,{hour},{part},1" for hour in range(1, 25) for part in range(1, 5)]
    series = read("Delivery Date,Delivery Hour,Delivery Interval,A", *rows)
    assert times(series) == steps(START, 96, 15)


def test_an_ambiguous_date_is_refused_until_its_format_is_given(read):
    lines = "time,A", "03/04/2020 00:00,1", "03/04/2020 01:00,2"
    with pytest.raises(
        InputError, match=r"line 2: the date '03/04/2020 00:00' is amb.*date-format"
    ):
        read(*lines)
    assert times(read(*lines, form="%d/%m/%Y"))[0] == datetime(2020, 4, 3)
    assert times(read(*lines, form="%m/%d/%Y %H:%M"))[0] == datetime(2020, 3, 4)
    with pytest.raises(InputError, match="cannot read '13/04/2020 00:00'"):
        read("time,A", "13/04/2020 00:00,1", form="%m/%d/%Y")


CHICAGO = ZoneInfo("America/Chicago")


def midnight(t):
    return t.replace(hour=0, minute=0, fold=0)


def since_midnight(t):
    return round((t.timestamp() - midnight(t).timestamp()) / 3600)


def end(t):
    return later(t.astimezone(UTC)).astimezone(CHICAGO)


@pytest.mark.parametrize("first", [datetime(2020, 3, 7, 6), datetime(2020, 10, 31, 5)])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("header", "write"),
    [
        ("time", lambda t: f"{t:%Y-%m-%d %H:%M}"),
        ("time", lambda t: f"{t:%Y-%m-%d %H:%M %Z}"),
        ("time,Time Zone", lambda t: f"{t:%Y-%m-%d %H:%M,%Z}"),
        ("end time", lambda t: f"{end(t):%Y-%m-%d %H:%M}"),
        ("start,end", lambda t: f"{t:%Y-%m-%d %H:%M},{end(t):%Y-%m-%d %H:%M}"),
        ("date,HourEnding,DSTFlag", lambda t: f"{t.date()},{t.hour + 1}:00,{'NY'[t.fold]}"),
        ("Hour Ending", lambda t: f"{t.date()} {t.hour + 1}:00{' DST' * t.fold}"),
        ("time,DST", lambda t: f"{t:%Y-%m-%d %H:%M},{bool(t.dst())}"),
        ("date,HE", lambda t: f"{t.date()},{t.hour + 1}"),
        ("date,Hr_End", lambda t: f"{t.date()},{t.hour + 1:02}{'X' * t.fold}"),
        ("time (CST)", lambda t: f"{t:%Y-%m-%d %H:%M}"),
        ("DATETIMEUTC", lambda t: f"{t.astimezone(UTC):%Y-%m-%d %H:%M}"),
        ("time,tz", lambda t: f"{t.astimezone(ZoneInfo('Asia/Tokyo')):%Y-%m-%d %H:%M},Asia/Tokyo"),
        ("date,HE", lambda t: f"{t.date()},{since_midnight(t) + 1}"),
        ("OPR_DT,OPR_HR", lambda t: f"{t.date()},{25 if t.fold else t.hour + 1}"),
        ("date,period", lambda t: f"{t.date()},{since_midnight(t) + 1}"),
    ],
)
def test_days_of_23_and_25_hours_keep_every_hour(read, header, write, order, first):
    hours = steps(first, 71)
    local = [t.replace(tzinfo=UTC).astimezone(CHICAGO) for t in hours]
    rows = [f"{write(t)},{k}" for k, t in enumerate(local)][::order]
    series = read(f"{header},A", *rows, zone="America/Chicago")
    assert (times(series), series.values[:, 0].tolist()) == (hours, list(range(71)))


def test_a_short_day_that_runs_to_24_shows_that_25_is_the_repeated_hour(read):
    rows = [f"2020-03-08,{hour},0" for hour in range(1, 25) if hour != 3]
    rows += [f"2020-11-01,{hour},{hour}" for hour in range(1, 26)]
    series = read("date,HE,A", *rows, zone="America/Chicago")
    assert series.values[23:, 0].tolist() == [1, 2, 25, *range(3, 25)]


@pytest.mark.parametrize("keys", [["time", "site"], ["site", "time"]])
def test_merged_cells_and_units_in_the_names_of_a_long_table(tmp_path, keys):
    wide = pd.DataFrame({"time": steps(START, 3), "A (GW)": [1, 2, 3], "B": [4, 5, 6]})
    wide.melt("time", var_name="site").set_index(keys).sort_index().to_excel(tmp_path / "f.xlsx")
    series = read_series(tmp_path / "f.xlsx")
    assert (series.names, times(series)) == (("A", "B"), steps(START, 3))
    assert series.values.T.tolist() == [[1000, 2000, 3000], [4, 5, 6]]


def test_a_heading_that_names_another_clock_than_the_zones_is_refused(read):
    winter, summer = ([f"{t},1" for t in steps(datetime(2020, m, 1), 3)] for m in (1, 7))
    assert times(read("time (CST),A", *winter, zone="America/Chicago"))[0].hour == 6
    for heading, rows in (("time (CST),A", summer), ("time_pst,A", winter)):
        with pytest.raises(InputError, match=r"ST, but the clocks of America/Chicago are not"):
            read(heading, *rows, zone="America/Chicago")


def test_the_text_that_varies_names_the_sites(read):
    rows = [f"{t},DAM,{hub},1" for t in steps(START, 2) for hub in ("North", "South")]
    assert read("time,market,hub,MW", *rows).names == ("North", "South")


def test_a_repeated_hour_that_cannot_be_placed_is_dropped(read):
    rows = [f"2020-11-01 0{hour}:00,{k}" for k, hour in enumerate([0, 1, 1, 2, 3, 4])]
    assert read("time,A", *rows).dropped == {"in conflict": 2}
    once = read("time,A", rows[0], *rows[2:], zone="America/Chicago")
    assert once.dropped == {"unclear at a change of the clocks": 1}


def test_a_long_table_is_pivoted(read):
    rows = [f"{t},{bus},{bus + t.hour},x" for bus in (7, 5) for t in steps(START, 2)]
    series = read("time,bus,mw,remark", *rows)
    assert (series.names, series.values.tolist()) == (("bus 7", "bus 5"), [[7, 5], [8, 6]])
    assert series.counts.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("top", "cells"),
    [
        (["time,A (kW)"], "2500"),
        (["time,A [kW] forecast"], "2500"),
        (["time,A_gw"], "0.0025"),
        (["time,A [MWh]"], "1.25"),
        (["time,A", ",kW"], "2500"),
        (["Output in kW", "Exported,2021-05-01 10:00", "time,A"], "2500"),
        (["time,site,value,unit"], "A,2500,kW"),
        (["time,A forecast,A actual"], "2.5,9"),
        (["time,site,actual,forecast"], "A,9,2.5"),
        (["time,A", ",-"], "2.5"),
    ],
)
def test_headings_give_names_and_units(read, top, cells):
    series = read(*top, *(f"{t},{cells}" for t in steps(START, 3, 30)), "Source: made up")
    assert series.names == ("A",)
    np.testing.assert_allclose(series.values, np.full((3, 1), 2.5))


def test_names_that_resemble_units_or_times_are_names(read):
    series = read("time,Solar 500 kW,Farm W,SP", *(f"{t},1,2,3.5" for t in steps(START, 2)))
    assert series.names == ("Solar 500 kW", "Farm W", "SP")
    assert series.values[0].tolist() == [1, 2, 3.5]


def test_decimal_commas_gaps_repeats_and_totals(read):
    cells = ["1.234,5", "n/a", "#N/A", "", "2,5"]
    rows = [f"{t};{cell}" for t, cell in zip(steps(START, 5), cells, strict=True)]
    series = read("time;A", *rows[::-1], rows[0], "Total;1.237,0")
    np.testing.assert_array_equal(series.values[:, 0], [1234.5, np.nan, np.nan, np.nan, 2.5])
    assert series.dropped == {"without a time": 1, "repeated": 1}


@pytest.mark.parametrize(
    "shape",
    [
        lambda frame: frame,
        lambda frame: frame["A"],
        lambda frame: frame.reset_index(),
        lambda frame: frame.tz_localize("UTC").tz_convert("Asia/Kolkata"),
        lambda frame: frame.stack(),
    ],
)
def test_a_data_frame_is_read_and_left_alone(shape):
    frame = shape(pd.DataFrame({"A": [1.234, 2.0]}, index=pd.DatetimeIndex(steps(START, 2))))
    before = frame.copy()
    series = read_series(frame)
    assert (times(series), series.names) == (steps(START, 2), ("A",))
    assert series.values.tolist() == [[1.234], [2.0]] and frame.equals(before)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("A,B|1,2", "found no dates"),
        ("2020-01-12 00:00,1|2020-01-12 01:00,2", "found no header"),
        ("time,A|2020-02-30 00:00,1", "line 2: cannot read '2020-02-30 00:00'"),
        ("time,A|2020-02-03 25:00,1", "line 2: cannot read the time of day"),
        ("time,A|13/01/2020,1|01/14/2020,1", "another order"),
        ("time,A|20/01/13 00:00,1|20/01/14 00:00,1", "'20/01/13 00:00' is ambiguous.*year"),
        ("time,A|20-01-13 00:00,1", "without --date-format"),
        ("time,A|2020-01-12 00:00Z,1|2020-01-12 01:00,1", "line 3: only some times have a zone"),
        ("time,A|2020-01-12 00:00 CST,1", "'CST' does not fix an offset"),
        (
            "time,A|2020-01-12 00:00,1|2020-01-12 01:00,2|2020-01-12 02:00,3|2020-01-12 02:20,4",
            "5: ",
        ),
        ("time,A|2020-01-12 00:00,1|2020-01-12 01:00,1_0", "line 3: '1_0' at 'A'"),
        (
            "time,A|2020-01-12 00:00,inf|2020-01-12 01:00,off|2020-01-12 02:00,1",
            "not a finite number",
        ),
        ("time,A (%)|2020-01-12 00:00,1", "give it in MW"),
        ("time,A,a|2020-01-12 00:00,1,2", "2 columns are headed"),
        ("time,A actual|2020-01-12 00:00,1", "given as forecasts"),
        ("time,A,B|2020-01-12 00:00,1,2|time,B,A|2020-01-12 01:00,2,1", "line 3: a second header"),
        ("one,two,A|2020-01-12 02:00,2020-01-11 01:00,1", "both 'one' and 'two'"),
        ("date,hour,A|2020-01-12,7,1|2020-01-12,8,1", "neither 0 nor 24"),
        ("date,HE,A|2020-11-01,24,1|2020-11-01,25,1", "line 3: .*--timezone"),
        ("date,period,A|2020-01-12,1,1|2020-01-12,2,1", "how long a period is"),
        ("Year,Month,Day,Hour,A|2021,2,29,0,1", "no year 2021, month 2, day 29"),
        (f"date,{','.join(map(str, range(1, 25)))}|2020-01-12{',1' * 24}", "hours of a day"),
    ],
)
def test_what_is_unclear_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(*text.split("|"))


def test_a_time_that_the_clocks_skip_is_refused_unless_it_is_empty(read):
    lines = ["time,A", *(f"2020-03-29 0{hour}:00,1" for hour in range(5))]
    with pytest.raises(InputError, match="line 4: the clocks of Europe/Berlin skip 2020-03-29T02"):
        read(*lines, zone="Europe/Berlin")
    assert len(read(*lines, zone="UTC+01:00").starts) == 5
    lines[3] = "2020-03-29 02:00,"
    assert times(read(*lines, zone="Europe/Berlin")) == steps(datetime(2020, 3, 28, 23), 4)


@pytest.mark.parametrize("day", [datetime(2024, 3, 30, 23), datetime(2024, 10, 26, 22)])
def test_a_quarter_that_spans_the_change_of_the_clocks_is_read(read, day):
    quarters = steps(day, 21, 15)
    local = [t.replace(tzinfo=UTC).astimezone(ZoneInfo("Europe/Berlin")) for t in quarters]
    rows = [f"{t:%d.%m.%Y;%H:%M};{e:%H:%M};7" for t, e in itertools.pairwise(local)]
    series = read("Datum;Von;bis;A", *rows, zone="Europe/Berlin")
    assert (times(series), series.dropped) == (quarters[:-1], {})
    rows[0] = rows[0].replace("00:15", "01:15")
    assert read("Datum;Von;bis;A", *rows, zone="Europe/Berlin").dropped == {"of another length": 1}


def test_odd_readings_are_dropped_but_another_resolution_is_refused(read):
    hours = steps(START, 240)
    rows = [f"{t},5" for t in hours]
    series = read("time,A", *rows, f"{later(START, 7.5)},90", f"{later(START, 200)},90")
    assert (times(series), series.dropped) == (hours, {"between the regular times": 2})
    with pytest.raises(InputError, match=r"line 242: .* out of step"):
        read("time,A", *rows, *(f"{later(t, 30)},9" for t in hours[-3:]))


def test_a_site_with_one_row_for_the_repeated_hour_does_not_follow_the_others(read):
    hours = {"A": [0, 1, 1, 2, 3], "B": [0, 1, 2, 3]}
    rows = [f"2020-11-01 0{h}:00,{n},{k}" for n in hours for k, h in enumerate(hours[n])]
    series = read("time,site,mw", *rows, zone="America/Chicago")
    np.testing.assert_array_equal(series.values.T, [range(5), [0, np.nan, np.nan, 2, 3]])


def test_rows_that_mostly_conflict_are_refused_although_a_few_agree(read):
    rows = [f"{t},{k * t.hour},1.5" for t in steps(START, 24) for k in (1, 2)]
    with pytest.raises(InputError, match="most times have several rows that differ"):
        read("time,A,B", *rows)


def test_a_long_table_with_several_columns_of_numbers_is_not_guessed_at(read):
    rows = [f"{t},{zone},900.5,12.5" for t in steps(START, 3) for zone in "AB"]
    for header in ("Total load,Temperature", "Output of zone,Forecast horizon"):
        with pytest.raises(InputError, match="name=zone --forecast-columns 'value="):
            read(f"time,zone,{header}", *rows)
