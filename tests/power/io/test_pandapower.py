"""pandapower networks against pandapower's own DC OPF."""

import copy

import numpy as np
import pytest

from ccopt_power import GaussianErrors, InputError, columns as col, read_case, solve

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore")

FLOWS = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw"}


def line(net, start, end, km, ka=0.6, **more):
    more = {"max_loading_percent": 90} | more
    return pp.create_line_from_parameters(net, start, end, km, 0.06, 0.3, 9, ka, **more)


@pytest.fixture(scope="module")
def pristine():
    """Two voltage levels in a mesh, with indices that are neither consecutive nor sorted."""
    net = pp.create_empty_network(name="mesh", sn_mva=37)
    for index, kv in ((40, 220), (7, 220), (0, 110), (12, 110), (13, 110), (5, 110), (21, 20)):
        pp.create_bus(net, kv, index=index)
    line(net, 40, 7, 60, index=9)
    line(net, 0, 12, 20, ka=0.25, index=7, parallel=2, df=0.8)
    line(net, 13, 5, 15, index=3)
    line(net, 0, 5, 30, ka=0.2, index=4)
    line(net, 0, 13, 10, index=11)
    line(net, 12, 5, 10, index=12, in_service=False)
    pp.create_switch(net, 13, 11, "l", closed=False)
    pp.create_switch(net, 12, 13, "b", index=6)
    pp.create_switch(net, 0, 5, "b", closed=False)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": 3}
    taps |= {"tap_step_percent": 1.5, "tap_changer_type": "Ratio", "max_loading_percent": 100}
    for hv, lv, shift in ((40, 0, 0), (7, 5, 2.5)):
        pp.create_transformer_from_parameters(
            net, hv, lv, 120, 225, 110, 0.3, 12, 50, 0.1, shift_degree=shift, **taps
        )
    pp.create_transformer(net, 5, 21, "40 MVA 110/20 kV", max_loading_percent=80, index=8)
    pp.create_ext_grid(net, 40, min_p_mw=-50, max_p_mw=300)
    pp.create_gen(net, 12, 10, min_p_mw=5, max_p_mw=120, controllable=True, index=4)
    pp.create_gen(net, 7, 12, min_p_mw=0, max_p_mw=90, controllable=False, scaling=0.5, index=2)
    pp.create_sgen(net, 21, 5, min_p_mw=0, max_p_mw=70, controllable=True, index=3)
    pp.create_sgen(net, 13, 30, max_p_mw=20, scaling=0.7, controllable=False, index=5)
    pp.create_load(net, 13, 150, scaling=0.9, controllable=False)
    pp.create_load(net, 5, 60, controllable=False)
    pp.create_load(net, 21, 10, controllable=False)
    pp.create_load(net, 0, 99, controllable=False, in_service=False)
    pp.create_shunt(net, 5, 1, p_mw=0.8, step=2, max_step=2, vn_kv=100)
    for index, kind, linear in ((0, "ext_grid", 20), (4, "gen", 45), (2, "gen", 9), (3, "sgen", 3)):
        pp.create_poly_cost(net, index, kind, linear, cp0_eur=7, cp2_eur_per_mw2=0.02)
    return net


@pytest.fixture
def net(pristine):
    return copy.deepcopy(pristine)


def agree(net, *, flows=True):
    ours = solve(net, method="nominal")
    pp.rundcopp(net)
    assert ours.expected_cost == pytest.approx(net.res_cost, rel=1e-6)
    if not flows:
        return ours
    for name, flow in zip(ours.branches["name"], ours.branches["flow_mw"], strict=True):
        kind, index, *side = name.split()
        if column := f"p_{side[0]}_mw" if side else FLOWS.get(kind):
            theirs = np.nan_to_num(net[f"res_{kind}"].at[int(index), column])
            sign = -1 if side in (["mv"], ["lv"]) else 1
            assert flow == pytest.approx(sign * theirs, abs=5e-3), name
    for name, output in zip(ours.generators["name"], ours.p_mw, strict=True):
        kind, index = name.split()
        sign = -1 if kind in ("load", "storage") else 1
        theirs = np.nan_to_num(net[f"res_{kind}"].at[int(index), "p_mw"])
        assert output == pytest.approx(sign * theirs, abs=5e-3), name
    return ours


@pytest.mark.parametrize(
    ("ends", "p_mw", "loss_mw", "most"),
    [
        ((40, 13), 1, 0, 15),
        ((13, 40), 1, 0.5, 15),
        ((40, 13), 1, 0.5, np.nan),
    ],
)
def test_dc_lines_are_dispatched(net, ends, p_mw, loss_mw, most):
    # rundcopp gives a line's cost to another unit unless the gens are numbered from zero.
    pp.toolbox.reindex_elements(net, "gen", [0, 1])
    if loss_mw:
        net.sn_mva = 1  # rundcopp takes loss_mw to be in per unit
    pp.create_dcline(net, *ends, p_mw, 4, loss_mw, 1, 1, max_p_mw=most, index=3)
    pp.create_poly_cost(net, 3, "dcline", 1.5, cp0_eur=2, cp2_eur_per_mw2=-0.01)
    lines = agree(net).dc_lines
    assert lines["sent_mw"] == pytest.approx(net.res_dcline.p_from_mw.tolist(), abs=5e-3)
    assert lines["delivered_mw"] == pytest.approx((-net.res_dcline.p_to_mw).tolist(), abs=5e-3)


@pytest.mark.parametrize(("p_mw", "loss_mw", "most"), [(-1, 0, 15), (0, 0.9, 5)])
def test_a_dc_line_loses_as_much_backwards(net, p_mw, loss_mw, most):
    """rundcopp would gain power backwards, so the same line is turned round for it."""
    pp.toolbox.reindex_elements(net, "gen", [0, 1])
    net.sn_mva = 1
    pp.create_dcline(net, 13, 40, p_mw, 4, loss_mw, 1, 1, max_p_mw=most)
    backwards = solve(net, method="nominal")
    net.dcline.loc[0, ["from_bus", "to_bus", "p_mw"]] = 40, 13, 1
    assert backwards.expected_cost == pytest.approx(agree(net).expected_cost)
    assert backwards.dc_lines["sent_mw"] == pytest.approx(net.res_dcline.p_to_mw.tolist(), abs=5e-3)
    assert backwards.dc_lines["sent_mw"][0] < -1


def consumers(net):
    load = pp.create_load(net, 5, 5, min_p_mw=2, max_p_mw=40, controllable=True, index=17)
    pp.create_poly_cost(net, load, "load", -60, cp0_eur=3, cp2_eur_per_mw2=-0.4)
    store = pp.create_storage(net, 0, 1, 50, min_p_mw=-15, max_p_mw=9, controllable=True)
    pp.create_poly_cost(net, store, "storage", -30, cp2_eur_per_mw2=-0.1)
    pp.create_storage(net, 12, 4, 50, controllable=False)


def piecewise(net):
    net.poly_cost = net.poly_cost.iloc[2:].assign(cp2_eur_per_mw2=0.0)
    pp.create_pwl_cost(net, 0, "ext_grid", [[-50, 20, 11], [20, 60, 25], [60, 300, 50]])
    pp.create_pwl_cost(net, 4, "gen", [[5, 70, 30], [70, 100, 41]])
    load = pp.create_load(net, 5, 5, min_p_mw=2, max_p_mw=20, controllable=True)
    pp.create_pwl_cost(net, load, "load", [[2, 20, -70]])


def three_windings(net):
    low = pp.create_bus(net, 10, index=2)
    for closed in (True, False):
        kind = "63/25/38 MVA 110/20/10 kV"
        index = pp.create_transformer3w(net, 0, 21, low, kind, max_loading_percent=60, tap_pos=2)
        pp.create_switch(net, 21, index, "t3", closed=closed)
    net.trafo.loc[8, "shift_degree"] = 0
    pp.create_load(net, low, 12, controllable=False)


def equivalents(net):
    pp.create_ward(net, 0, 4, 1, 2, 1)
    pp.create_xward(net, 5, 3, 1, 1, 1, 1, 9, 1.0)
    pp.create_motor(net, 12, 3, 0.9, efficiency_percent=90, loading_percent=80)
    pp.create_impedance(net, 0, 13, 0.01, 0.02, 18)
    pp.create_switch(net, 5, 12, "b", z_ohm=9)


def outages(net):
    dead, stranded = pp.create_bus(net, 110, in_service=False), pp.create_bus(net, 110)
    line(net, 5, dead, 3)
    for bus in (dead, stranded):
        pp.create_load(net, bus, 25, controllable=False)
        pp.create_poly_cost(net, pp.create_gen(net, bus, 1, max_p_mw=50, min_p_mw=0), "gen", 1)
    pp.create_sgen(net, 5, 8, in_service=False, controllable=False)
    pp.create_switch(net, 7, 1, "t", closed=False)
    net.gen.loc[4, "max_p_mw"] = 200


def islands(net):
    one, other = pp.create_buses(net, 2, 110)
    line(net, one, other, 5)
    pp.create_load(net, other, 30, controllable=False)
    unit = pp.create_gen(net, one, 0, slack=True, min_p_mw=0, max_p_mw=50, controllable=True)
    pp.create_poly_cost(net, unit, "gen", 70)


def second_slack(net):
    pp.create_poly_cost(net, pp.create_ext_grid(net, 13, va_degree=9), "ext_grid", 40, 0, 0, 0, 0.1)


def switch_loop(net):
    spare = pp.create_bus(net, 110)
    pp.create_switch(net, 12, spare, "b")
    pp.create_switch(net, spare, 13, "b")
    pp.create_load(net, spare, 6, controllable=False)


def ideal_shifter(net):
    columns = ["tap_changer_type", "tap_step_percent", "tap_step_degree", "tap_side"]
    net.trafo.loc[0, columns] = ["Ideal", np.nan, -0.7, "lv"]


def unrated(net):
    net.line["max_loading_percent"] = np.nan
    del net.trafo["max_loading_percent"]


@pytest.mark.parametrize(
    "change",
    [
        *(consumers, piecewise, three_windings, equivalents, outages),
        *(islands, second_slack, switch_loop, ideal_shifter, unrated),
    ],
)
def test_costs_flows_and_outputs_equal_rundcopp(net, change):
    change(net)
    agree(net)


def test_the_mesh_is_congested(net):
    ours = agree(net)
    assert max(filter(None, ours.branches["loading"])) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("name", ["case9", "case24_ieee_rts", "case118"])
def test_bundled_networks(name):
    agree(getattr(networks, name)(), flows=name != "case24_ieee_rts")


def test_names_and_bus_numbers(net):
    case = read_case(net)
    assert case.bus[:, col.BUS_I].tolist() == net.bus.index.tolist()
    assert case.bus_names[0] == "bus 40"
    assert case.gen_names == ("ext_grid 0", "gen 4", "gen 2", "sgen 3", "sgen 5")
    assert case.branch_names[1] == "line 7"
    assert case.branch_names[-2:] == ("trafo 8", "switch 6")
    assert solve(net, GaussianErrors(np.eye(2), [0, 13])).success


def test_the_network_is_left_unchanged(net):
    three_windings(net)
    before = pp.to_json(net), sorted(net), repr(net._pd2ppc_lookups)
    read_case(net)
    assert (pp.to_json(net), sorted(net), repr(net._pd2ppc_lookups)) == before


def test_the_cost_of_an_idle_unit_goes_to_no_other(net):
    cost = solve(net, method="nominal").expected_cost
    pp.create_poly_cost(net, pp.create_gen(net, 5, 1, in_service=False, index=0), "gen", 999)
    pp.create_dcline(net, 0, 5, 9, 1, 0, 1, 1, in_service=False)
    assert solve(net, method="nominal").expected_cost == pytest.approx(cost)


def put(table, index, column, value):
    def change(net):
        net[table].loc[index, column] = value

    return change


def stepped_load(net):
    load = pp.create_load(net, 5, 5, min_p_mw=0, max_p_mw=20, controllable=True)
    pp.create_pwl_cost(net, load, "load", [[0, 9, -70], [9, 20, -30]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_dcline(net, 0, 5, 9, -1, 0, 1, 1), r"\(dcline 0\): .*negative"),
        (lambda net: pp.create_tcsc(net, 0, 5, 1, -10, 5, 140), r"\(tcsc 0\)"),
        (lambda net: pp.create_asymmetric_load(net, 5, 1), r"\(asymmetric_load 0\)"),
        (lambda net: pp.create_switch(net, 5, 21, "b", index=30), r"\(switch 30\).*vn_kv"),
        (lambda net: pp.create_poly_cost(net, 4, "gen", 1, check=False), "gen 4 has a cost"),
        (stepped_load, r"\(pwl_cost 0\).*several slopes"),
        (put("load", 1, "p_mw", np.nan), r"\(load 1\): p_mw is missing"),
        (put("load", 1, "bus", 99), r"\(load 1\): its bus is not"),
        (put("line", 7, "x_ohm_per_km", np.nan), r"\(line 7\): BR_X"),
        (put("gen", 4, "min_p_mw", 500), r"\(gen 4\): min_p_mw is above"),
        (put("poly_cost", 1, "cp2_eur_per_mw2", -1), r"\(gen 4\): the cost is not convex"),
        (put("ext_grid", 0, "in_service", False), "add an ext_grid"),
        (put("trafo", 0, "df", 0), "df must be positive"),
    ],
)
def test_refusals_name_the_element(net, change, message):
    change(net)
    with pytest.raises(InputError, match=message):
        solve(net, method="nominal")


@pytest.mark.parametrize("gap", [None, np.nan])
@pytest.mark.parametrize("column", ["controllable", "in_service"])
def test_a_gap_in_a_flag_is_read_as_pandapower_reads_it(pristine, column, gap):
    net = copy.deepcopy(pristine)
    net.gen[column] = net.gen[column].astype(object)
    net.gen.loc[2, column] = gap
    net.poly_cost = net.poly_cost[(net.poly_cost.et != "gen") | (net.poly_cost.element != 2)]
    output = solve(net, method="nominal").p_mw[2]
    pp.rundcopp(net)
    assert output == pytest.approx(net.res_gen.p_mw[2], abs=1e-2)


def test_load_at_a_bus_out_of_service_is_reported(pristine):
    net = copy.deepcopy(pristine)
    pp.create_load(net, pp.create_bus(net, 110, in_service=False), 30, scaling=0.5)
    notes = {note.topic: note.data for note in solve(net, method="nominal").modelled}
    assert notes["load_cut_off"]["total_mw"] == 15
