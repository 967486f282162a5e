"""CSV files keep numbers exact, and names as text."""

import csv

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
