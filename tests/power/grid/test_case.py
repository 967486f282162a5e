import copy
import dataclasses
import pickle

import numpy as np
import pytest

from ccopt_power import columns as col, read_case
from ccopt_power.exceptions import InputError
from ccopt_power.grid.case import Case


def tables():
    return {
        "bus": np.array([[n, 1, 10, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for n in (7, 3)]),
        "gen": np.array([[7, 0, 0, 0, 0, 1, 100, 1, 50, 5.0]]),
        "branch": np.array([[7, 3, 0, 0.1, 0, 40, 0, 0, 0, 0, 1]]),
        "gencost": np.array([[2, 0, 0, 3, 0.1, 20, 0]]),
        "dcline": np.array([[7, 3, 1, *[0.0] * 14]]),
    }


def build(**changes):
    return Case(**{"name": "pair", "base_mva": 100, **tables(), **changes})


def test_tables_are_padded_copies():
    gen = tables()["gen"]
    case = build(gen=gen)
    gen[0, col.PMAX] = 1
    assert case.gen.shape == (1, 21)
    assert case.gen[0, col.PMAX] == 50
    assert case.branch[0, col.ANGMIN :].tolist() == [-360, 360]


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, dataclasses.replace, lambda case: pickle.loads(pickle.dumps(case))]
)
def test_clones_keep_reactive_costs_apart_and_stay_read_only(clone):
    case = clone(build(gencost=[[2, 0, 0, 1, 5], [2, 0, 0, 1, 6]]))
    assert case.gencost[:, col.COST].tolist() == [5]
    assert case.reactive_gencost[:, col.COST].tolist() == [6]
    for table in (case.bus, case.gen, case.branch, case.gencost, case.dcline):
        assert not table.flags.writeable


def test_empty_tables_have_standard_width():
    case = build(branch=[], dcline=[], gencost=[])
    assert (case.branch.shape, case.dcline.shape, case.gencost) == ((0, 13), (0, 17), None)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("bus", col.BUS_I, 3, r"pair \(bus row 2\): bus number 3 appears twice"),
        ("bus", col.BUS_I, 1.5, "not a whole number"),
        ("bus", col.BUS_TYPE, 5, "bus type 5"),
        ("bus", col.PD, np.nan, "PD cannot be nan"),
        ("gen", col.GEN_BUS, 1234567, "bus 1234567 is not in the bus table"),
        ("gen", col.PMIN, 60, "PMIN 60 is above PMAX 50"),
        ("gen", col.PMAX, -np.inf, "PMAX cannot be -inf"),
        ("branch", col.T_BUS, 9, r"\(branch row 1\): bus 9"),
        ("branch", col.RATE_A, -1, "RATE_A -1 is negative"),
        ("branch", col.BR_STATUS, 2, "BR_STATUS 2"),
        ("dcline", col.DC_T_BUS, 9, r"\(dcline row 1\): bus 9"),
        ("gencost", col.MODEL, 3, "cost model 3"),
        ("gencost", col.MODEL, 1, "only 3 values"),
        ("gencost", col.NCOST, 4, "NCOST is 4"),
        ("gencost", col.NCOST, np.nan, "NCOST nan"),
        ("gencost", col.COST, np.inf, "NaN or infinite"),
    ],
)
def test_bad_values_are_refused(table, column, value, message):
    changed = tables()[table]
    changed[0, column] = value
    with pytest.raises(InputError, match=message):
        build(**{table: changed})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"base_mva": 0}, "baseMVA"),
        ({"base_mva": [1, 2]}, "baseMVA"),
        ({"bus": []}, "bus table is empty"),
        ({"gen": [[7, 0, 0]]}, "3 columns"),
        ({"gen": [[7, 0], [3]]}, "equal length"),
        ({"gen": None}, "real numbers"),
        ({"gen": [[1j] * 10]}, "real numbers"),
        ({"gencost": [[2, 0, 0, 1, 5]] * 3}, "3 rows for 1 generators"),
        ({"bus_names": ["one"]}, "1 bus names for 2"),
    ],
)
def test_bad_shapes_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        build(**changes)


@pytest.mark.parametrize(
    "row",
    [
        [7, 0, 0, np.nan, 0, 1, 100, 1, np.inf, -np.inf],
        [7, 0, 0, 0, 0, 1, 100, 0, 5, 50],
        [7, 0, 0, 0, 0, 1, 100, 1, 0, -30],
    ],
    ids=["unlimited", "crossed limits out of service", "dispatchable load"],
)
def test_unusual_units_are_accepted(row):
    np.testing.assert_array_equal(build(gen=[row]).gen[0, :10], row)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"varying": (5,)}, "varying has the row 5, but gen has 5 rows"),
        ({"varying": (0.5,)}, "varying must give rows of gen as whole numbers"),
        ({"circuits": {-1: 2}}, "circuits has the row -1"),
        ({"circuits": [2, 2]}, "circuits must map rows"),
        ({"circuits": {1: 0.5}}, r"branch row 2\): the number of circuits .* not 0.5"),
        ({"circuits": {1: np.nan}}, "not nan"),
        ({"circuits": {1: np.inf}}, "not inf"),
        ({"circuits": {1: "two"}}, "not two"),
        ({"branch_groups": [(0, 1)]}, "branch_groups must map names"),
        ({"branch_groups": {"bank": (0, 99)}}, r"branch_groups\['bank'\] has the row 99"),
        ({"branch_groups": {"bank": ()}}, "needs a name and a row"),
        ({"branch_groups": {"a": (0, 1), "b": (1, 2)}}, r"branch row 2\): .* twice"),
    ],
)
def test_circuits_groups_and_varying_plants_are_checked(fields, message):
    with pytest.raises(InputError, match=message):
        dataclasses.replace(read_case("demo"), **fields)


def test_circuits_and_groups_are_copied():
    circuits, windings = {np.int64(0): 2, 1: 1}, [2, 3]
    case = dataclasses.replace(
        read_case("demo"), circuits=circuits, branch_groups={"bank": windings}
    )
    circuits.clear()
    windings.clear()
    assert (case.circuits, case.branch_groups) == ({0: 2.0}, {"bank": (2, 3)})
