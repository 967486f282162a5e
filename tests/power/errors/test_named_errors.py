"""Recorded errors under names, in long tables and with gaps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ccopt_power import InputError, RecordedErrors, columns as col, read_case
from ccopt_power.grid.networks import build_network

SITES = pd.DataFrame({"name": ["Hill", "Dale", "7"], "bus": 2, "kind": "plant", "capacity_mw": 9})


@pytest.fixture(scope="module")
def case():
    """Buses 1, 2 and 3 are N, S and Town; area 9 is buses 4 and 5; `hydro` is at bus 1."""
    demo = read_case("demo")
    bus, gen = demo.bus.copy(), demo.gen.copy()
    bus[3:5, col.BUS_AREA], bus[3:5, col.PD], gen[0, col.GEN_BUS] = 9, (30, 10), 1
    buses = ("N", "S", "Town", *(f"other {k}" for k in range(len(bus) - 3)))
    units = ("hydro", *(f"unit {k}" for k in range(len(gen) - 1)))
    return replace(demo, bus=bus, gen=gen, bus_names=buses, gen_names=units)


@pytest.fixture
def read(case, tmp_path):
    """The errors by bus number, and the notes, of a table whose lines are joined by slashes."""

    def place(table, **options):
        if isinstance(table, str):
            (tmp_path / "e.csv").write_text(table.replace(" / ", "\n"))
            table = tmp_path / "e.csv"
        model = RecordedErrors(table, **options)._model(build_network(case), None, 0.05)
        buses = case.bus[model.buses, col.BUS_I]
        notes = {note.topic: note.data for note in model.notes}
        return dict(zip(buses, model.source.data.T.tolist(), strict=True)), notes

    return place


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("time,hydro,town,2 / 00:00,1.5,2,3 / 01:00,-1,4,5", {1: [1.5, -1], 3: [2, 4], 2: [3, 5]}),
        ("Errors / hydro;bus 1 / MW;MW / 1,5;2 / -1;4", {1: [3.5, 3]}),
        ("Errors / hydro;Town / MW;MW / 1,5;2 / -1;4", {1: [1.5, -1], 3: [2, 4]}),
        ("N,S / 0,0 / -1.5,2", {1: [0, -1.5], 2: [0, 2]}),
        ("area 9 / 8 / -4", {4: [6, -3], 5: [2, -1]}),
        ("time,name,value / 1,S,1 / 2,S,2.5 / 2,3,4.5 / 1,3,3.5", {2: [1, 2.5], 3: [3.5, 4.5]}),
        (",hour,area,MW / 0,1,9,8 / 1,2,9,-4", {4: [6, -3], 5: [2, -1]}),
        ("3,hydro / 1.5,n/a / 2.5,n/a / 3.5,7", {3: [1.5, 2.5, 3.5]}),
        ("hydro,Town / 1,3 / 1.5,2.5 / 0.5,3.5", {1: [1.5, 0.5], 3: [2.5, 3.5]}),
    ],
)
def test_tables(read, table, expected):
    assert read(table)[0] == expected


def test_sites_share_a_bus_and_the_sign_is_net_load_unless_reversed(read):
    table = "Hill,Dale,7 / 1.5,2,1 / -1,4,1"
    errors, notes = read(table, sites=SITES)
    assert (errors, notes["error_sign"]) == ({2: [4.5, 4]}, {"plants": ["Hill", "Dale", "7"]})
    assert read(table, sites=SITES, generation=True) == ({2: [-4.5, -4]}, {})


def test_a_column_that_is_left_out_is_named_if_the_case_knows_it(read):
    errors, notes = read("3,hydro,remark / 1.5,,wet / 2.5,,dry")
    assert (errors, notes) == ({3: [1.5, 2.5]}, {"ignored_columns": {"names": ["hydro"]}})


def test_a_first_row_of_gaps_is_no_header(read):
    assert read("S,Town / n/a,- / 1.5,2", skip_incomplete=True)[0] == {2: [1.5], 3: [2]}


def test_incomplete_rows_are_counted_in_every_form(read):
    wide = pd.DataFrame({"S": [1.5, np.nan, 3.0], "3": [4.0, 5.0, 6.0]})
    long = wide.melt(ignore_index=False).dropna()
    for table in (wide, wide.set_axis([2, 3], axis=1), long, wide.to_csv(), long.to_csv()):
        assert read(table, skip_incomplete=True) == (
            {2: [1.5, 3], 3: [4, 6]},
            {"error_rows": {"used": 2, "dropped": 1}},
        )
        with pytest.raises(InputError, match=r"empty|no (finite )?value"):
            read(table)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("3,hydor / 1.5,2 / 1,2", "'hydor' is not a bus.*did you mean 'hydro'"),
        ("S,S / 1.5,2", "'S' heads two columns"),
        ("S,Town / 1.5,2 / 1,oops / 3,4", "line 3: 'oops' at 'Town'"),
        ("S,Town / 1.5, / ,2 / 1,", "gap|no header"),
        ("S / 1,5 / 0,25 / 3,5", "may be bus numbers"),
        ("time,name,value / 1,S,1.5 / 1,S,2.5 / 1,N,1", "line 3: 'S' has a second value for 1"),
        ("hydro,Town / 5,2 / 1.5,2.5 / 0.5,3.5", "may be bus numbers or the first errors"),
        ("hydro,Town / 1,3 / 4,2 / 5,3", "keep only one header"),
        ("time,S / 00:00,1.5 / 01:00,2 / Total,3.5", "not an observation"),
    ],
)
def test_refusals(read, table, cause):
    with pytest.raises(InputError, match=cause):
        read(table, skip_incomplete=True)
