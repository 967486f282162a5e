"""What a pandapower network says about outages, against pandapower's own contingency analysis."""

import copy

import numpy as np
import pytest

from ccopt_power import InputError, columns as col, read_case, solve
from ccopt_power.errors.sites import place_sites
from ccopt_power.io.outage_lists import read_outages

pp = pytest.importorskip("pandapower")
contingency = pytest.importorskip("pandapower.contingency")
pytestmark = pytest.mark.filterwarnings("ignore")

AFTER = "max_loading_percent_nminus1"


@pytest.fixture(scope="module")
def pristine():
    """Cheap supply at bus 0, and a load with a dear unit at bus 1."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [220, 220, 20])
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=1000)
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=500, controllable=True)
    pp.create_load(net, 1, 180)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "gen", 50)
    return net


@pytest.fixture
def net(pristine):
    return copy.deepcopy(pristine)


def add(net, kind, **more):
    """A branch of 100 MW from bus 0 to bus 1."""
    more = {"max_loading_percent": 100} | more
    if kind == "line":
        pp.create_line_from_parameters(net, 0, 1, 50, 0, 0.3, 0, 100 / 220 / 3**0.5, **more)
    elif kind == "trafo":
        pp.create_transformer_from_parameters(net, 0, 1, 100, 220, 220, 0, 12, 0, 0, **more)
    else:
        sizes = (220, 220, 20, 100, 100, 30, 12, 8, 8, 0, 0, 0, 0, 0)
        pp.create_transformer3w_from_parameters(net, 0, 1, 2, *sizes, **more)


def overloads(net, kind, output):
    """Whether pandapower finds that losing the second branch overloads the first."""
    net.gen["p_mw"] = output
    cases = {kind: {"index": [1]}}
    found = contingency.run_contingency(net, cases, contingency_evaluation_function=pp.rundcpp)
    return found[kind]["causes_overloading"][1]


@pytest.mark.parametrize("kind", ["line", "trafo", "trafo3w"])
@pytest.mark.parametrize("normal", [100, np.nan])
def test_the_rating_after_an_outage_is_where_pandapower_finds_an_overload(net, kind, normal):
    add(net, kind)
    add(net, kind)
    net[kind]["max_loading_percent"], net[kind][AFTER] = normal, [130.0, np.nan]
    before = net[kind].copy()
    case = read_case(net)
    assert net[kind].equals(before)
    assert case.branch[:2, col.RATE_C] == pytest.approx([130, 0])  # a gap keeps the normal rating
    assert case.branch[0, col.RATE_A] == pytest.approx(np.nan_to_num(normal))
    assert overloads(net, kind, 180 - 130.1) and not overloads(net, kind, 180 - 129.9)


@pytest.mark.parametrize("column", [AFTER, "max_loading_nminus1_percent"])
def test_a_secure_dispatch_uses_that_rating(net, column, tmp_path):
    add(net, "line")
    add(net, "line")
    net.line[column] = 130.0
    pp.to_json(net, tmp_path / "net.json")
    for source in (net, tmp_path / "net.json"):
        assert solve(source, method="nominal", outages="all").p_mw == pytest.approx([130, 50], 1e-5)


def test_a_table_without_the_column_keeps_its_normal_rating(net):
    add(net, "line")
    add(net, "trafo")
    net.line[AFTER] = 130.0
    assert read_case(net).branch[:, col.RATE_C] == pytest.approx([130, 0])
    net.line[AFTER] = 0.0
    with pytest.raises(InputError, match=rf"\(line 0\): {AFTER} must be positive"):
        read_case(net)


def test_circuits_and_windings_are_lost_as_equipment(net):
    add(net, "line", index=7)
    add(net, "line", index=3, parallel=2)
    add(net, "trafo", parallel=3)
    add(net, "trafo3w", index=4)
    add(net, "trafo3w", index=2)
    case = read_case(net)
    assert case.circuits == {1: 2, 2: 3}
    assert [(each.name, each.branches) for each in read_outages("all", case)] == [
        ("line 7", (0,)),
        ("line 3 (one circuit of 2)", (1,)),
        ("trafo 0 (one circuit of 3)", (2,)),
        ("trafo3w 4", (3, 5, 7)),
        ("trafo3w 2", (4, 6, 8)),
    ]
    net.trafo3w.loc[2, "in_service"] = False
    off = np.flatnonzero(read_case(net).branch[:, col.BR_STATUS] == 0)
    assert read_outages(["trafo3w 2"], case)[0].branches == tuple(off)


def test_a_plant_at_its_set_point_keeps_its_rating_as_capacity(net):
    add(net, "line")
    pp.create_sgen(net, 1, 5, sn_mva=40)
    pp.create_sgen(net, 1, 5, sn_mva=40, max_p_mw=30)
    pp.create_sgen(net, 1, 5)
    sites = place_sites(read_case(net), ["sgen 0", "sgen 1", "sgen 2"])
    assert [site.capacity for site in sites] == [40, 30, 5]


def test_the_types_of_generators_are_their_carriers(net):
    add(net, "line")
    pp.create_sgens(net, [1], [5])
    assert read_case(net).carriers == ()
    pp.create_sgen(net, 1, 5, type="WP")
    pp.create_load(net, 1, 5, controllable=True, min_p_mw=0, max_p_mw=5)
    net.gen["type"] = "PV"
    assert read_case(net).carriers == ("", "PV", "", "WP", "")
