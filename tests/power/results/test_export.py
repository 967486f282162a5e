"""A table has the format of its name, and keeps numbers as numbers and names as text."""

import csv
import math
import sys

import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest

from ccopt_power import InputError, write_table


def written(table, folder, delimiter=","):
    write_table(table, folder / "t.csv")
    with open(folder / "t.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


def test_numbers_are_exact_and_missing_values_empty(tmp_path):
    rows = written({"mw": [-0.1 - 0.2, None], "name": ['a, "b"', "c"]}, tmp_path)
    assert rows == [["mw", "name"], [repr(-0.1 - 0.2), 'a, "b"'], ["", "c"]]


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    "name", ["=1+1", "+1", "-1+A1", "@SUM(A1)", " =1", "\t=1", "a\r=1", "a\n=1", "a;=1", 'a",=1']
)
def test_a_name_is_never_a_formula(name, delimiter, tmp_path):
    rows = written({"bus": [1], "name": [name]}, tmp_path, delimiter)
    assert len(rows) == 2
    assert not any(cell.startswith(tuple("=+-@\t\r")) for cell in rows[1])


def test_only_text_beyond_ascii_gets_a_byte_order_mark(tmp_path):
    for name, start in (("Zurich", b"name"), ("Zürich", b"\xef\xbb\xbfname")):
        assert written({"name": [name]}, tmp_path)[1] == [name]
        assert (tmp_path / "t.csv").read_bytes().startswith(start)


def test_a_missing_folder_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        write_table({"a": [1]}, tmp_path / "absent" / "t.csv")


@pytest.mark.parametrize(
    ("name", "read"),
    [
        *[(name, pd.read_csv) for name in ("t", "t.txt", "alpha-0.05", "t.gz")],
        *[(name, pd.read_csv) for name in ("t.csv.gz", "t.csv.bz2", "t.csv.xz")],
        *[(name, pd.read_table) for name in ("t.tsv", "t.tsv.gz")],
        ("T.XLSX", pd.read_excel),
        ("t.parquet", pd.read_parquet),
    ],
)
def test_pandas_reads_the_format_that_the_name_says(name, read, tmp_path):
    table = {"bus": [1, 2], "mw": [0.25, None], "name": ["Zürich, Ost", "b"], "held": [True, False]}
    write_table(table, tmp_path / name)
    pd.testing.assert_frame_equal(read(tmp_path / name), pd.DataFrame(table))


def test_text_in_a_workbook_stays_text(tmp_path):
    names = ["=1+1", "#N/A", "007", "-1", "a\nb"]
    write_table({"=heading": [*names, "a\0b\uffffc", math.inf, 2**100]}, tmp_path / "t.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A"]
    assert [cell.value for cell in cells] == ["=heading", *names, "a b c", "inf", str(2**100)]
    assert {cell.data_type for cell in cells} == {"s"}


def test_no_formula_hides_in_a_heading_or_behind_a_comma(tmp_path):
    write_table({"=a": ["b,=1", "c\t=1"]}, tmp_path / "t.tsv")
    assert (tmp_path / "t.tsv").read_text() == "'=a\nb, =1\nc =1\n"


def test_a_parquet_column_of_no_one_type_is_text(tmp_path):
    write_table({"a": [1, "x", None], "seed": [2**100, 1, None]}, tmp_path / "t.parquet")
    expected = {"a": ["1", "x", None], "seed": [str(2**100), "1", None]}
    assert pyarrow.parquet.read_table(tmp_path / "t.parquet").to_pydict() == expected


@pytest.mark.parametrize(
    ("name", "table", "words"),
    [
        ("t.xls", {"a": [1]}, "cannot be written as .xls"),
        ("t.csv.zip", {"a": [1]}, "cannot be written as .zip"),
        ("t.json.gz", {"a": [1]}, "cannot be written as .json"),
        ("t.xlsx", {"a": range(2**20)}, "larger than a worksheet"),
        ("t.parquet", {"a": [1], "b": []}, "differ in length"),
    ],
)
def test_what_cannot_be_written_is_refused(name, table, words, tmp_path):
    with pytest.raises(InputError, match=f"{name}: .*{words}"):
        write_table(table, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("library", "extra"), [("openpyxl", "xlsx"), ("pyarrow", "parquet")])
def test_a_missing_extra_is_named(library, extra, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=rf"ccopt\[{extra}\]"):
        write_table({"a": [1]}, tmp_path / f"t.{extra}")
