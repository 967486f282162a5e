"""Outages of circuits, of groups of branches, and of every single element."""

from dataclasses import replace

import numpy as np
import pytest

from ccopt_power import InputError, columns as col, read_case
from ccopt_power.grid.case import Origin
from ccopt_power.grid.outages import Outage
from ccopt_power.io.outage_lists import read_outages

WINDINGS = tuple(f"trafo3w 0 {side}" for side in ("hv", "mv", "lv"))


@pytest.fixture(scope="module")
def case():
    """Line 0 joins buses 1 and 2, and has three circuits. Lines 1 and 2 both join buses 2 and 3."""
    demo = read_case("demo")
    branch = demo.branch[:6].copy()
    branch[:, [col.F_BUS, col.T_BUS]] = [[1, 2], [2, 3], [2, 3], [4, 7], [7, 5], [7, 6]]
    return replace(
        demo,
        branch=branch,
        bus_names=None,
        branch_names=("line 0", "line 1", "line 2", *WINDINGS),
        gen_names=tuple(f"gen {k}" for k in range(5)),
        circuits={0: 3, 1: 1.5},
        branch_groups={"trafo3w 0": (3, 4, 5)},
        origin=Origin(file="net", by_name=True),
    )


@pytest.mark.parametrize(
    ("written", "rows", "name"),
    [
        ("line 0", (0,), "line 0 (one circuit of 3)"),
        (1, (0,), "line 0 (one circuit of 3)"),
        ("line 0 + line 0", (0,), "line 0 (one circuit of 3)"),
        ("Line 0, Circuit 3", (0,), "line 0 (one circuit of 3)"),
        ("line 0 circuit 1 + line 0 ckt 2", (0, 0), "line 0 (2 circuits of 3)"),
        ("line 0 all circuits", (0, 0, 0), "line 0 (all 3 circuits)"),
        ("branch row 1 all circuits", (0, 0, 0), "line 0 (all 3 circuits)"),
        ("bus 1 to 2", (0,), "line 0 (one circuit of 3)"),
        ("bus 1-2 circuit 2; bus 2-1 circuit 3", (0, 0), "line 0 (2 circuits of 3)"),
        ("line 1", (1,), "line 1 (one circuit of 1.5)"),
        ("line 1 all circuits", (1, 1), "line 1 (all 1.5 circuits)"),
        ("line 2 all circuits", (2,), "line 2"),
        ("bus 2 to 3 circuit 2", (2,), "line 2"),
        ("bus 2 to 3 all circuits", (1, 1, 2), "line 1 (all 1.5 circuits) and line 2"),
        ("Trafo3w 0", (3, 4, 5), "trafo3w 0"),
        ("branch trafo3w 0", (3, 4, 5), "trafo3w 0"),
        (WINDINGS, (3, 4, 5), "trafo3w 0"),
        ("trafo3w 0 + line 2", (2, 3, 4, 5), "line 2 and trafo3w 0"),
        ("trafo3w 0 lv", (5,), "branch trafo3w 0 lv"),
    ],
)
def test_what_a_name_loses(case, written, rows, name):
    assert read_outages([written], case) == (Outage(name, rows),)


def test_equal_circuits_make_one_outage(case):
    assert len(read_outages(["line 0", "line 0 circuit 2", "bus 1-2 circuit 3"], case)) == 1


def test_a_name_that_ends_in_a_circuit_is_a_name(case):
    named = replace(case, branch_names=("Line a", "Line a circuit 2", "b", *WINDINGS))
    found = read_outages(["Line a circuit 2", "a circuit 2", "a circuit 3"], named)
    assert [outage.branches for outage in found] == [(1,), (0,)]


@pytest.mark.parametrize(
    "text",
    [
        "tower,line 0 all circuits\n",
        "event,branch name,circuit\ntower,line 0,all\n",
        "event,branch name,circuit\ntower,line 0,1\ntower,line 0,2\ntower,line 0,3\n",
        "event,from,to,ckt\ntower,1,2,1\ntower,2,1,2\ntower,1,2,3\n",
        "event,branch name,from,to,ckt\ntower,line 0,1,2,all\n",
        "chgtab = [1 0 CT_TBRCH 1 BR_STATUS CT_REP 0];\n",
    ],
)
def test_a_file_can_lose_every_circuit(case, save, text):
    (outage,) = read_outages(save(text, "list.txt"), case)
    assert outage.branches == (0, 0, 0)


def test_outage_objects_keep_their_repeated_rows(case):
    tower = Outage("tower", (0, 0, 2), (1,))
    assert read_outages([tower], case) == (tower,)
    assert read_outages([tower, "line 2"], case)[0] == tower


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("line 0 circuit 4", "line 0 has circuits 1 to 3, and no circuit '4'"),
        ("line 2 circuit 2", "line 2 has only one circuit"),
        ("gen 1 all circuits", "gen 1 is not a branch"),
        ("line 0 circuit 1 and 2", "2 may be a circuit or a row; write 'line 0 circuit 2'"),
        ("line 9 all circuits", "no branch 'line 9'"),
        ("trafo3w 1", "did you mean 'trafo3w 0'"),
    ],
)
def test_a_wrong_circuit_or_group_is_refused(case, written, message):
    with pytest.raises(InputError, match=rf"outages\[0\]: .*{message}"):
        read_outages([written], case)


@pytest.mark.parametrize("word", ["n-1", "N-1"])
def test_all_is_each_piece_of_equipment_and_n_1_adds_each_generator(case, word):
    branch, gen = case.branch.copy(), case.gen.copy()
    branch[[2, 3], col.BR_STATUS], gen[1, col.GEN_STATUS] = 0, 0
    case = replace(case, branch=branch, gen=gen)
    branches = read_outages("all", case)
    assert [outage.branches for outage in branches] == [(0,), (1,), (3, 4, 5)]
    units = tuple(Outage(f"gen {k}", (), (k,)) for k in (0, 2, 3, 4))
    assert read_outages(word, case) == branches + units


@pytest.mark.parametrize("source", ["n1", "n−1", np.float64(3)])
def test_the_forms_are_listed_for_one_that_is_unknown(case, source):
    with pytest.raises(InputError, match="'all', 'n-1'"):
        read_outages(source, case)
