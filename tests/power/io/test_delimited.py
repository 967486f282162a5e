"""Long text files, in which what the first rows suggest need not hold for the rest."""

import numpy as np
import pandas as pd
import pytest

from ccopt_power import InputError
from ccopt_power.io.error_columns import read_error_columns
from tests.power.tables import read_errors

VALUES = np.random.default_rng(0).normal(0, 50, (600, 2))
ROWS = [f"{k},{a!r},{b!r}," for k, (a, b) in enumerate(VALUES.tolist())]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("late", ["", ",,,,,,", "# a, b, c, d, e, f", '500,1,2,"two\nlines"'])
def test_every_digit_is_kept_and_a_late_fault_has_its_line(save, end, late):
    lines = ["Title", "", "time,3,5,remark", *ROWS[:500], late, *ROWS[500:]]
    values = read_errors(save(end.join(lines).encode(), "e.csv"))[1]
    assert values.tolist() == np.insert(VALUES, [500] * ("two" in late), [1, 2], axis=0).tolist()
    for fault, cause in (("9,1.5,oops", "'oops' at bus 5"), ("9,1,2,3,4", "this row has 5 cells")):
        with pytest.raises(InputError, match=f"line {605 + ('two' in late)}: {cause}"):
            read_errors(save(end.join([*lines, fault]).encode(), "e.csv"))


@pytest.mark.parametrize(
    ("late", "cause"),
    [("1,234;5", "may mark decimals or thousands"), ("1\0\0;5", "line 402: binary data")],
)
def test_a_late_doubt_is_refused(save, late, cause):
    with pytest.raises(InputError, match=cause):
        read_errors(save(("bus 3;bus 5\n" + "12;-7\n" * 400 + late).encode(), "e.csv"))


def test_a_late_decimal_comma_is_read(save):
    values = read_errors(save("bus 3;bus 5\n" + "12;-7\n" * 400 + "1.234;2,5", "e.csv"))[1]
    assert values[-1].tolist() == [1234, 2.5]


def test_a_late_name_keeps_its_letters_and_its_digits(save):
    names = ["North", "NA", "1.10", "Süd"]
    rows = [f"{k},{name},1.5" for name in names for k in range(3000)]
    path = save("\n".join(["time,name,value", *rows]).encode("cp1252"), "e.csv")
    assert read_error_columns(path, "e.csv").names == tuple(names)


def test_commas_separate_thousands_where_a_column_shows_it(save):
    assert read_errors(save('bus 3,x\n"1,230",a\n950,b', "e.csv"))[1].tolist() == [[1230], [950]]
    with pytest.raises(InputError, match="may mark decimals or thousands"):
        read_errors(save('bus 3,x\n"1,234",a\n950,b', "e.csv"))


def test_a_total_and_a_counter_beside_errors_are_left_out(save):
    text = "3,5,Total,counter\n1.5,2,3.5,7\n-1,4,3,8\n2,2,4,9"
    assert read_errors(save(text, "e.csv"))[0].tolist() == [3, 5]
    with pytest.raises(InputError, match="'Total' is not a bus"):
        read_errors(save(text.replace("3.5", "9.5"), "e.csv"))


@pytest.mark.parametrize("delimiter", ";\t")
def test_decimal_commas_are_not_taken_for_the_delimiter(save, delimiter):
    text = "Export, final\nbus 2;bus 3\n1'190,89;1\xa0861,06\n-1'983,49;2\xa0760,79"
    values = read_errors(save(text.replace(";", delimiter).encode(), "e.csv"))[1]
    assert values.tolist() == [[1190.89, 1861.06], [-1983.49, 2760.79]]


def test_a_file_that_is_rewritten_while_it_is_read_is_refused(tmp_path, monkeypatch):
    path, read_csv = tmp_path / "e.csv", pd.read_csv

    def rewritten(*given, **options):
        path.write_text("bus 5,bus 3\n2.5,1.5\n3,4.25")
        return read_csv(*given, **options)

    path.write_text("bus 3,bus 5\n1.5,2.5\n4,3")
    monkeypatch.setattr(pd, "read_csv", rewritten)
    with pytest.raises(InputError, match="changed while it was read"):
        read_errors(path)
