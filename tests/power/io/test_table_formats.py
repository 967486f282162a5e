"""Tables as gzip, xlsx and parquet, written by pandas and openpyxl."""

import datetime
import gzip
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ccopt_power import InputError, read_case
from ccopt_power.io import read_covariance
from ccopt_power.io.outage_lists import read_outages
from ccopt_power.io.tables.sources import frame_table, open_bytes
from tests.power.tables import read_errors

WRITERS = {
    "gz": lambda frame, path: frame.to_csv(path, compression="gzip"),
    "xlsx": lambda frame, path: frame.to_excel(path, engine="openpyxl"),
    "parquet": lambda frame, path: frame.to_parquet(path),
}


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    """Saves a frame under a name that does not tell its format."""

    def write(frame):
        path = tmp_path / f"table.{request.param}"
        WRITERS[request.param](frame, path)
        return path.replace(tmp_path / "table")

    return write


def workbook(path, rows, merge=None, **others):
    book = openpyxl.Workbook()
    for sheet, content in [(book.active, rows)] + [
        (book.create_sheet(name), more) for name, more in others.items()
    ]:
        for row in content:
            sheet.append(row)
    if merge:
        book.active.merge_cells(merge)
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


def test_every_reader_takes_every_format(save):
    values = [[1.234, -2.0], [1e-7, 1234.5], [-3.0, 0.1]]
    times = pd.date_range("2020-01-01", periods=3, freq="h")
    buses, rows = read_errors(save(pd.DataFrame(values, times, ["3", "bus 5"])))
    assert (buses.tolist(), rows.tolist()) == ([3, 5], values)
    backwards = pd.DataFrame([[1, 9], [4, 1]], pd.RangeIndex(2, 0, -1), ["1", "2"])
    assert read_covariance(save(backwards))[1].tolist() == [[4, 1], [1, 9]]
    events = pd.DataFrame({"event": ["a, b", "a, b", "c"], "branch": [1, 2, 3]}).set_index("event")
    assert [o.branches for o in read_outages(save(events), read_case("demo"))] == [(0, 1), (2,)]


def test_the_limit_applies_after_unpacking(save):
    data = save(pd.DataFrame(np.zeros((4000, 8)), columns=list("abcdefgh"))).read_bytes()
    assert len(data) < 140_000
    with pytest.raises(InputError, match=r"unpacked, it is larger than the limit of 0\.14 MB"):
        open_bytes(data, "table", limit=140_000)


def test_a_truncated_file_is_refused(save):
    data = save(pd.DataFrame({"3": np.arange(50.0)})).read_bytes()
    with pytest.raises(InputError, match="table: cannot read it as"):
        open_bytes(data[:-20], "table")


def test_times_are_iso_and_keep_their_offsets(tmp_path):
    times = pd.date_range("2020-10-25 02:00+02:00", periods=2, freq="h").tz_convert("Europe/Berlin")
    frame = open_bytes(pd.DataFrame({"a": [1, 2]}, times.rename("t")).to_parquet(), "f")
    expected = [["2020-10-25T02:00+02:00", "2020-10-25T02:00+01:00"], ["1", "2"]]
    assert frame_table(frame, "f").cells == expected
    drifted = datetime.datetime(2020, 1, 2, 4, 59, 59, 996000)
    row = [datetime.date(2020, 1, 2), drifted, datetime.time(5), datetime.timedelta(days=1)]
    sheet = open_bytes(workbook(tmp_path, [row]).read_bytes(), "f")
    assert sheet.head == [(1, ["2020-01-02T00:00", "2020-01-02T05:00", "05:00", "24:00"])]


def test_places_fit_the_format(tmp_path):
    with pytest.raises(InputError, match=r"book\.xlsx, row 5: '#DIV/0!' at bus 5"):
        read_errors(workbook(tmp_path, [["Title"], [], [3, 5], [1.5, 2.5], [0.5, "#DIV/0!"]]))
    pd.DataFrame({"3": [1.5, None, 2.5]}).to_parquet(tmp_path / "e.parquet")
    with pytest.raises(InputError, match=r"e\.parquet, row 2: the cell of bus 3 is empty"):
        read_errors(tmp_path / "e.parquet")


def test_a_number_cell_is_never_read_as_thousands(tmp_path):
    with pytest.raises(InputError, match="decimal point"):
        read_errors(workbook(tmp_path, [["bus 3"], ["1,5"], [1.234]]))


@pytest.mark.parametrize(("stored", "value"), [("", None), ("0", None), ("3", 3)])
def test_a_formula_needs_a_calculated_value(tmp_path, stored, value):
    path = tmp_path / "stored.xlsx"
    source = zipfile.ZipFile(workbook(tmp_path, [["bus 3"], [1.5], ["=A2*2"]]))
    with source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            part = source.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            target.writestr(name, part.replace(b"<v></v>", f"<v>{stored}</v>".encode()))
    if value:
        assert read_errors(path)[1].tolist() == [[1.5], [value]]
    else:
        with pytest.raises(InputError, match="cell A3: the formula has no stored value"):
            read_errors(path)


def test_sheets_and_merged_cells(tmp_path):
    rows = [["bus 3", "bus 5"], [1.5, 2.5]]
    assert read_errors(workbook(tmp_path, [["Read me"]], data=rows))[1].tolist() == rows[1:]
    with pytest.raises(InputError, match=r"several sheets hold data \('Sheet', 'more'\)"):
        read_errors(workbook(tmp_path, rows, more=rows))
    assert read_errors(workbook(tmp_path, [["Wind"], *rows], "A1:B1"))[0].tolist() == [3, 5]
    with pytest.raises(InputError, match="header"):
        read_errors(workbook(tmp_path, rows, "A1:B1"))
    events = workbook(tmp_path, [["event", "branch"], ["storm", 1], [None, 2]], "A2:A3")
    assert [outage.branches for outage in read_outages(events, read_case("demo"))] == [(0, 1)]


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    data = gzip.compress(workbook(tmp_path, [[1]]).read_bytes())
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"needs openpyxl: pip install 'ccopt\[xlsx\]'"):
        open_bytes(data, "book")
