import numpy as np
import pytest

from ccopt_power.exceptions import InputError
from ccopt_power.io import parse_bus_label, read_covariance
from tests.power.tables import read_errors


@pytest.mark.parametrize(
    "text",
    [
        "309,12\n1234.5,-2\n0.25,3",
        "BM Unit,309,12\nx,1234.5,-2\ny,0.25,3\n\x1a",
        "time,bus 309,Bus_12\r\n2020-01-01 00:00,1234.5,-2\r\n2020-01-01 01:00,0.25,3\r\n",
        "Wind errors, 2020;;\n;;\nZeit;309;12\n01.01.2020;1 234,5;-2\n\n02.01.2020;0,25;3\n;;",
        "sep=;\n309;12;\n1.234,5;\u22122;\n,25;3;",
        '"309","12"\n"1,234.5","(2)"\n"0.25","3"',
        '309,12\n"1234,5",-2\n"0,25",3',
        "309\t12\n1'234.5\t-2\n2.5E-1\t+3",
        "# 309 12\n1.2345e+03   -2.0e+00\n  2.5e-01 3.0e+00",
        ",309,12\n0,1234.5,-2\n5,0.25,3",
        '"309" "12"\n"1" 1234.5 -2\n"2" 0.25 3',
        "Year,Month,Day,Period,309,12\n2020,1,1,1,1234.5,-2\n2020,1,1,2,0.25,3",
        "timestamp,time_steps,309,12\n1.6e9,0.5,1234.5,-2\n1.7e9,1.0,0.25,3",
        'time,309 (MW),12 [MW],Remarks\n,MW,MW,\n0:00,1234.5,-2,"gusty,\nwet"\n1:00,0.25,3,',
        "Year,2020\nhour,309,12\n1,1234.5,-2\n# checked\n2,0.25,3\n\nSource: control room",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ways_to_save_the_same_errors(save, text, encoding):
    buses, values = read_errors(save(text.encode(encoding), "errors.csv"))
    assert buses.tolist() == [309, 12]
    assert values.tolist() == [[1234.5, -2], [0.25, 3]]


@pytest.mark.parametrize(
    "text", ["7\n1.5\n-2", "Wind, north\nbus 7\n1,5\n-2", "7\n1,500\n-2,000", "t;7\n1;1,5\n2;-2"]
)
def test_one_bus(save, text):
    buses, values = read_errors(save(text, "errors.csv"))
    assert (buses.tolist(), values.tolist()) == ([7], [[1.5], [-2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n1.5,2\n,3", "line 3: the cell of bus 1 is empty"),
        ("1,2\n1.5,2\n3", "line 3: the cell of bus 2 is empty"),
        ("1,2\n1.5,NaN", "line 2: 'NaN' at bus 2"),
        ("1,2\n1.5,1e999", "line 2: '(1e999|inf)' at bus 2 is not a finite number"),
        ("1,2\n1.5,1_0", "line 2: '1_0' at bus 2"),
        ("1,2\n1.5,2\n1.5,2\n1,5,2", "line 4: this row has 3 cells"),
        ("1;2\n1,5;2\n1.5;2", "line 3: '1.5' at bus 1 has a decimal point"),
        ("1;2\n1.234;20", "line 2: the point in '1.234' may mark decimals or thousands"),
        ("1,bus 1\n1.5,2", "line 1: bus 1 heads two columns"),
        ("1,2O\n1.5,2", "column '2O' is not a bus"),
        (",2\n1.5,2\n0.5,3", "line 1: column 1 holds numbers but has no header"),
        ("1,2 (kW)\n1.5,2", r"column '2 \(kW\)' is not a bus"),
        ("1,2\nkW,kW\n1.5,2", "line 2: 'kW'"),
        ("1.5,2.5\n3,4\n5,6", "line 1: expected a header of bus numbers"),
        ("2020-01-01,3,4\n2020-01-02,5,6", "line 1: expected a header of bus numbers"),
        ("north,south\n1.5,2.5", "'north' is not a bus"),
        ("t,1\n1,1.5\n2,1.5\nTotal,3", "line 4: the row 'Total'"),
        ("t,1\n1,1.5\n2,1.5\n,3", "line 4: only the last row"),
        ("1,2,3\n4,5,6\n1,2,3", "line 3: the header appears a second time"),
        ("1,2\n4,5\nmeter down\n6,7", "line 3: text among the data"),
        ('1,2,note\n4,5,"odd\n6,7\n8,9', "line 2: a quotation mark is not closed"),
        ("time,1,2\n", "no rows below the header"),
        ("\n\n", "no header"),
    ],
)
def test_doubtful_files_are_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        read_errors(save(text, "errors.csv"))


@pytest.mark.parametrize("label", [309, 309.0, np.int64(309), " 309 ", "BUS-309", "3.090000e+02"])
def test_bus_labels(label):
    assert parse_bus_label(label) == 309


@pytest.mark.parametrize(
    "label",
    [True, None, -1, 1.5, np.nan, np.inf, 10**400, "", "309.1", "1.000", "Unnamed: 0", (1,)],
)
def test_other_labels(label):
    assert parse_bus_label(label) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("north,south\n12,45\n-3,7", "'north' is not a bus"),
        ("# north south\n12.00 45.00\n-3.10 7.25", "'north' is not a bus"),
        ("error\n0\n0\n1.5\n2.5", "'error' is not a bus"),
        ("error\n12\n3\n-4\n2.5", "'error' is not a bus"),
        ("hour,bus,error\n1,59,12\n1,90,-3.5\n2,59,0.5", "'90' has no value for 2"),
        ("error\n12\n-3", "'error' is not a bus"),
        ("day,north\nMon,12\nTue,-3", "'north' is not a bus"),
        ("Jan 1,12,45\nJan 2,-3,7", "continues like the rows"),
        ("".join(f"{hour},{12 - hour**2}\n" for hour in range(8)), "continues like the rows"),
    ],
)
def test_an_observation_is_not_taken_for_the_header(save, text, message):
    with pytest.raises(InputError, match=message):
        read_errors(save(text, "errors.csv"))


@pytest.mark.parametrize(
    ("text", "buses", "values"),
    [
        ("Wind errors\n309\n1.5\n-2.25\n3", [309], [[1.5], [-2.25], [3]]),
        ("Bus\n309\n1,5\n-2,25", [309], [[1.5], [-2.25]]),
        ("north,south\n3,4\n1.5,2\n-1,0.5", [3, 4], [[1.5, 2], [-1, 0.5]]),
        ("north,south\n3,4\n+1,-2\n-1,+5", [3, 4], [[1, -2], [-1, 5]]),
        ("north,south\n3,4\n" + "1,-2\n-1,5\n" * 10, [3, 4], [[1, -2], [-1, 5]] * 10),
    ],
)
def test_a_title_may_stand_above_a_header_that_is_unlike_the_data(save, text, buses, values):
    found = read_errors(save(text, "errors.csv"))
    assert (found[0].tolist(), found[1].tolist()) == (buses, values)


@pytest.mark.parametrize("text", ["a,b\nbus 3,bus 4\n1,2", "site,a,b\ntime,3,4\n0:00,1,2"])
def test_names_may_stand_above_a_clear_header(save, text):
    assert read_errors(save(text, "errors.csv"))[0].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("kind", "text", "values"),
    [
        ("errors", "Year,3,4\n2020,1.5,2\n2020,3,4", [[1.5, 2], [3, 4]]),
        ("errors", ",3,4,remark\n0,1.5,2,\n5,3,4,wet", [[1.5, 2], [3, 4]]),
        ("errors", "3,4O\n1.5,2\n3,4", None),
        ("errors", "day,3\n1,1.5\n2,2\nTotal,3.5", None),
        ("errors", "hour,bus,error\n1,59,12\n1,90,-3", [[12, -3]]),
        ("covariance", "bus,3,4\n4,1,9\n3,4,1", [[4, 1], [1, 9]]),
        ("covariance", "from,to,value\n1,2,9\n1,3,0\n2,3,0\n3,3,4", None),
    ],
)
def test_frames_and_files_follow_one_rule(save, kind, text, values):
    path, read = save(text, "table.csv"), read_errors if kind == "errors" else read_covariance
    for given in (path, pytest.importorskip("pandas").read_csv(path)):
        if values is None:
            with pytest.raises(InputError):
                read(given)
        else:
            assert read(given)[1].tolist() == values
