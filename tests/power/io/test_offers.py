from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pypower.t.t_case30_userfcns import t_case30_userfcns

from ccopt_power import InputError, columns as col, read_case, solve, write_case
from ccopt_power.io.offers import load_offers, read_offers

INF = np.inf


@pytest.fixture
def fields():
    return {name: value for name, value in t_case30_userfcns().items() if name != "if"}


@pytest.fixture
def grid(fields):
    return replace(read_case(fields), gen_names=tuple("ABCDEF"))


@pytest.mark.parametrize(
    "text",
    [
        "generator,up_price,up_mw,down_price,down_mw\n3,2.5,10,1,\n1,4,,,\n",
        "Offers\nUnit;Up (€/MW);Max up (MW);PriceDown;Down qty\nC;2,5;10;1;inf\na;4;;;0\n",
        "name,bus,Raise cost ($/MWh),UpMW,downprice\nC,22,$2.50,10,1\nA,1,4,n/a,-\nTotal,,,10,\n",
        "generator,up_price,up_mw,down_price\n-,$/MW,[MW],$/MW\n3,2.5,10,1\n1,4,,\n",
    ],
)
def test_spellings_of_one_table(text, grid, tmp_path):
    (path := tmp_path / "offers.csv").write_text(text, encoding="utf-8")
    loaded = load_offers(path)
    path.unlink()
    offers = read_offers(loaded, grid)
    assert_array_equal(offers.price, [[4, 0, 2.5, 0, 0, 0], [0, 0, 1, 0, 0, 0]])
    assert_array_equal(offers.most, [[INF, 0, 10, 0, 0, 0], [0, 0, INF, 0, 0, 0]])
    assert not offers.notes


def test_a_missing_direction_is_free_and_no_direction_is_both(grid):
    offers = read_offers({"generator": [2], "down_price": np.array([3.0])}, grid)
    assert_array_equal(offers.most, [[INF] * 6, [0, INF, 0, 0, 0, 0]])
    assert "no upward reserve" in offers.notes[0].text
    offers = read_offers(pd.DataFrame({"price": [3], "mw": [7]}, index=["B"]), grid)
    assert_array_equal([offers.price[:, 1], offers.most[:, 1]], [[3, 3], [7, 7]])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"generator": [7], "up_price": [1]}, "row 1: there is no generator 7"),
        (
            {"generator": [1, "A"], "up_price": [1, 2]},
            "row 2: .* is listed a second time, after row 1",
        ),
        ({"generator": ["branch 1"], "up_price": [1]}, "expected one generator"),
        ({"generator": [1], "up_price": [-1]}, "zero or more"),
        ({"generator": [1], "up_price": [INF]}, "not a finite number"),
        ({"generator": [1], "up_price": [None], "up_mw": [5]}, "has no price"),
        ({"generator": [1], "up_price": [1], "up_kw": [5]}, "what 'up_kw' holds"),
        ({"generator": [1], "price": [1], "Max (kW)": [5]}, "what 'Max .kW.' holds"),
        ({"generator": ["", 1], "price": ["", 1], "max": ["kW", 5]}, "what 'max .kW.' holds"),
        ({"generator": [1], "up_price": [1], "up_mw": ["#REF!"]}, "row 1: '#REF!' under 'up_mw'"),
        ({"generator": [1], "up_price": [1], "down_mw": [5]}, "needs a column down_price"),
        ({"generator": [1], "up_price": [1], "price": [5]}, "both"),
        ({"bus": [1], "up_price": [1]}, "no column 'generator'"),
        ({"generator": [1, 2], "up_price": [1]}, "same length"),
        (3, "not int"),
    ],
)
def test_bad_tables(table, message, grid):
    with pytest.raises(InputError, match=message):
        read_offers(table, grid)


def test_the_offers_of_a_case(fields):
    fields["reserves"] = {"zones": [[0, 1, 1, 0, 0, 1]], "req": 9, "cost": [1, 2, 3]}
    fields["gen"][2, col.RAMP_10] = 8
    offers = read_offers("case", read_case(fields))
    assert_array_equal(offers.price, [[0, 1, 2, 0, 0, 3], [0] * 6])
    assert_array_equal(offers.most, [[0, INF, 8, 0, 0, INF], [INF] * 6])
    fields["reserves"]["qty"] = [1, 2]
    with pytest.raises(InputError, match="qty has 2 values"):
        read_case(fields)
    with pytest.raises(InputError, match=r"has no mpc\.reserves"):
        read_offers("case", read_case("demo"))


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_a_written_case_keeps_its_reserves(suffix, grid, tmp_path):
    dispatch = solve(grid, method="nominal")
    assert "60 and 20 MW" in next(n.text for n in dispatch.modelled if n.topic == "zonal_reserves")
    write_case(grid, dispatch, tmp_path / f"out{suffix}")
    again = read_case(tmp_path / f"out{suffix}")
    for name, values in grid.reserves.items():
        assert_array_equal(again.reserves[name], values)


def test_a_dc_line_cost_leaves_the_reserves_and_the_coordinates(fields):
    ends, places = fields["bus"][:2, col.BUS_I], fields["bus"][:, [col.BUS_I] * 2] * [1, -2]
    fields["dcline"] = [[*ends, 1, 5, 5, 0, 0, 1, 1, 0, 9, 0, 0, 0, 0, 0, 0]]
    fields["reserves"] = {"zones": [[0, 1, 1, 0, 0, 1]], "req": 9, "cost": [1, 2, 3]}
    case = read_case(fields | {"dclinecost": [[2, 0, 0, 2, 7, 0]], "bus_coords": places})
    assert case.dclinecost[0, col.COST] == 7 and case.coordinates[ends[1]] == tuple(places[1])
    assert_array_equal(read_offers("case", case).price[0], [0, 1, 2, 0, 0, 3])
