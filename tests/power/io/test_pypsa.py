"""PyPSA networks against PyPSA's own optimisation."""

import numpy as np
import pytest

from ccopt_power import InputError, RelativeErrors, columns as col, read_case, solve
from ccopt_power.io import from_pypsa
from ccopt_power.io.pypsa_snapshot import release

pypsa = pytest.importorskip("pypsa")
pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore")

since_1_3 = pytest.mark.skipif(release() < (1, 3), reason="needs PyPSA 1.3")


@pytest.fixture
def network():
    """Two voltage levels in a congested mesh."""
    n = pypsa.Network(name="mesh")
    n.add("Bus", ["north", "east", "a", "b", "c"], v_nom=[220, 220, 110, 110, 110])
    n.add("Line", "top", bus0="north", bus1="east", type="Al/St 240/40 2-bundle 220.0", length=70)
    n.lines.loc["top", ["s_nom", "num_parallel"]] = np.inf, 2
    n.add(
        "Line",
        ["ab", "bc", "ac", "off"],
        bus0=["a", "b", "a", "a"],
        bus1=["b", "c", "c", "b"],
        x=[6, 5, 9, 1],
        r=1,
        s_nom=[70, 100, 100, 5],
        s_max_pu=0.8,
        active=[True, True, True, False],
    )
    n.add("Transformer", "ab", bus0="north", bus1="a", x=0.1, b=-0.2, s_nom=150, tap_ratio=1.05)
    n.add("Transformer", "typed", bus0="east", bus1="c", type="100 MVA 220/110 kV", tap_position=2)
    n.add(
        "Generator",
        ["coal", "gas", "wind", "retired"],
        bus=["north", "b", "east", "b"],
        p_nom=[300, 150, 80, 500],
        p_min_pu=[0.05, 0, 0, 0],
        p_max_pu=[1, 1, 0.4, 1],
        marginal_cost=[20, 55, 1, 0.5],
        active=[True, True, True, False],
    )
    n.add("Load", ["city", "mill", "shut"], bus=["b", "c", "a"], p_set=[140, 40, 77])
    n.loads.loc["shut", "active"] = False
    n.add("ShuntImpedance", "leak", bus="a", g=1e-3)
    return n


def agree(n, case=None, snapshot="now"):
    ours = solve(case or n, method="nominal")
    if release() < (1, 4):  # optimize keeps inactive lines in its loops, and trips on other units
        n.remove("Line", n.lines.index[~n.lines.active])
        n.remove("Generator", n.generators.index[~n.generators.active])
    assert n.optimize(snapshots=[snapshot], solver_options={"output_flag": False})[0] == "ok"
    hours = n.snapshot_weightings.objective[snapshot]
    assert ours.expected_cost * hours == pytest.approx(n.objective, rel=1e-6)
    for name, flow in zip(ours.branches["name"], ours.branches["flow_mw"], strict=True):
        kind, label = name.split(" ", 1)
        theirs = n.components[kind].dynamic["p0"].loc[snapshot].get(label, 0.0)
        assert flow == pytest.approx(np.nan_to_num(theirs), abs=5e-3), name
    theirs = n.generators_t.p.loc[snapshot] * n.generators.sign
    theirs = theirs.reindex(ours.generators["name"]).fillna(0).to_numpy()
    assert ours.p_mw == pytest.approx(theirs, abs=5e-3)
    return ours


@pytest.mark.parametrize(
    "link",
    [
        {"bus0": "north", "bus1": "b", "efficiency": 0.9, "marginal_cost": 2},
        {"bus0": "b", "bus1": "north", "p_min_pu": -0.5},
        {"bus0": "north", "bus1": "b", "marginal_cost_quadratic": 4},
        {"bus0": "north", "bus1": "b", "p_set": 7, "marginal_cost": 3},
    ],
)
def test_links_are_dispatched(network, link):
    network.add("Link", "cable", p_nom=12, **link)
    if "p_set" not in link:
        network.add("Bus", "isle", v_nom=110)
        network.add("Load", "village", bus="isle", p_set=6)
        network.add("Link", "feeder", bus0="c", bus1="isle", p_nom=9, efficiency=0.8)
    lines = agree(network).dc_lines
    for column, theirs in (("sent_mw", network.links_t.p0), ("delivered_mw", -network.links_t.p1)):
        assert lines[column] == pytest.approx(theirs.loc["now", lines["name"]].tolist(), abs=5e-3)


def test_a_lossy_link_loses_as_much_backwards(network):
    """optimize would gain power backwards, so it gets a link that is turned round."""
    network.add("Link", "cable", bus0="b", bus1="north", p_nom=12, efficiency=0.9, p_min_pu=-0.5)
    ours = solve(network, method="nominal")
    network.remove("Link", "cable")
    network.add("Link", "cable", bus0="north", bus1="b", p_nom=6 / 0.9, efficiency=0.9)
    assert ours.expected_cost == pytest.approx(agree(network).expected_cost)
    assert ours.dc_lines["sent_mw"] + ours.dc_lines["delivered_mw"] == pytest.approx([-6, -6 / 0.9])


def quadratic(n):
    n.generators.loc[["coal", "gas"], "marginal_cost_quadratic"] = 0.3, 0.05


def signs_and_set_points(n):
    n.add("Generator", "smelter", bus="c", sign=-1, p_nom=30, marginal_cost=-70)
    n.add("Generator", "kW", bus="b", sign=1e-3, p_nom=9000, marginal_cost=0.03)
    n.add("Generator", "pump", bus="a", p_nom=10, p_min_pu=-1, p_max_pu=0, marginal_cost=40)
    n.add("Generator", "must", bus="c", p_nom=30, p_set=12, marginal_cost=99)
    n.add("Generator", "shed", bus="b", p_nom=np.inf, marginal_cost=900, ramp_limit_up=0.1)
    n.add("Load", "roof", bus="b", p_set=6, sign=1)


def linked_direct_current_grid(n):
    n.add("Bus", ["p", "q", "r"], v_nom=300, carrier="DC")
    ends = {"bus0": ["p", "q", "p"], "bus1": ["q", "r", "r"]}
    n.add("Line", ["pq", "qr", "pr"], **ends, r=[1, 2, 5], x=[7, 1, 1], s_nom=[30, 90, 90])
    n.add("Generator", ["cheap", "dear"], bus=["p", "r"], p_nom=99, marginal_cost=[2, 30])
    n.add("Link", "converter", bus0="r", bus1="b", p_nom=80, p_set=70, efficiency=0.95)
    n.add("Link", "idle", bus0="a", bus1="b", p_nom=80, active=False)
    n.add("StorageUnit", "idle", bus="a", p_nom=10, active=False)
    n.add("Bus", "spare")


def angle_limits(n):
    n.lines.loc["bc", "v_ang_max"] = 0.4
    n.transformers.loc["ab", "v_ang_max"] = 2.5


def radial_shift(n):
    n.add("Bus", "town", v_nom=20)
    n.add("Transformer", "feeder", bus0="c", bus1="town", type="40 MVA 110/20 kV")
    n.add("Load", "town", bus="town", p_set=15)


@pytest.mark.parametrize(
    "change",
    [quadratic, signs_and_set_points, linked_direct_current_grid, angle_limits, radial_shift],
)
def test_costs_flows_and_outputs_equal_optimize(network, change):
    change(network)
    agree(network)


def test_a_solved_network_is_read_and_left_unchanged(network):
    def tables():
        return {c.name: c.static.to_csv() for c in network.components if c.name != "SubNetwork"}

    network.remove("Line", "off")
    before, first = tables(), read_case(network)
    assert tables() == before
    assert max(filter(None, agree(network).branches["loading"])) == pytest.approx(1, abs=1e-6)
    assert np.array_equal(read_case(network).branch, first.branch)
    assert solve(network, RelativeErrors(0.02)).success


def test_phase_shifts(network):
    network.transformers.loc["ab", "phase_shift"] = 1.5
    applied = solve(from_pypsa(network, phase_shifts=True), method="nominal")
    if release() < (1, 3):
        with pytest.raises(InputError, match=r"\(Transformer ab\): its phase_shift"):
            read_case(network)
        agree(network, from_pypsa(network, phase_shifts=False))
    else:
        agree(network)
    network.generators["p_set"] = pd.Series(applied.p_mw, applied.generators["name"])
    network.remove("ShuntImpedance", "leak")
    network.remove("Line", network.lines.index[~network.lines.active])
    network.lpf()
    assert applied.branches["flow_mw"][1] == pytest.approx(network.lines_t.p0.at["now", "ab"])


@since_1_3
def test_piecewise_costs(network):
    curve = {0.0: 0.0, 0.1: 8.0, 0.3: 35.0, 1.0: 70.0}
    network.add("Generator", "steps", bus="b", p_nom=100, marginal_cost=curve)
    network.add("Generator", "flat", bus="b", p_nom=9, marginal_cost={0.0: 0.0, 1.0: 2.0})
    agree(network)


def test_snapshots(network):
    hours = pd.date_range("2030-01-01", periods=3, freq="h")
    network.set_snapshots(hours)
    network.snapshot_weightings.loc[:, "objective"] = 3.0
    network.loads_t.p_set["city"] = [90.0, 150.0, 120.0]
    network.generators_t.p_max_pu["wind"] = [0.1, 0.9, 0.5]
    network.generators_t.marginal_cost["gas"] = [50.0, 61.0, 40.0]
    network.generators_t.p_set["gas"] = [70.0, np.nan, np.nan]
    network.lines_t.s_max_pu["ab"] = [1.0, 0.6, 1.0]
    with pytest.raises(InputError, match=r"3 snapshots.*from_pypsa"):
        read_case(network)
    for wrong in ("2030-01-01", "2031-01-01 00:00", 1, list(hours)):
        with pytest.raises(InputError, match="not exactly one"):
            from_pypsa(network, wrong)
    agree(network, from_pypsa(network, "2030-01-01 01:00"), hours[1])
    agree(network, from_pypsa(network, hours[0]), hours[0])


@pytest.mark.parametrize(
    ("names", "numbers"),
    [
        (["x", "y", "z"], [1, 2, 3]),
        (["Bus 0", "Bus 1", "309"], [0, 1, 309]),
        (["x", "1", "5"], [6, 1, 5]),
        (["1", "bus 1", "x"], [2, 3, 4]),
    ],
)
def test_bus_numbers_never_contradict_names(names, numbers):
    n = pypsa.Network()
    n.add("Bus", names)
    case = read_case(n)
    assert (list(case.bus_names), case.bus[:, col.BUS_I].tolist()) == (names, numbers)


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        ("StorageUnit", {"bus": "a"}, "storage"),
        ("Store", {"bus": "a"}, "storage"),
        ("GlobalConstraint", {"constant": 5}, "global constraints"),
        ("Link", {"bus0": "a", "bus1": "b", "bus2": "c", "p_nom": 5, "p_set": 1}, "bus2"),
        ("Line", {"bus0": "a", "bus1": "b", "x": 1}, "s_nom"),
        ("Line", {"bus0": "a", "bus1": "b", "s_nom_extendable": True}, "expansion"),
        ("Generator", {"bus": "a", "p_nom_extendable": True}, "expansion"),
        ("Generator", {"bus": "a", "committable": True}, "committable"),
        ("Generator", {"bus": "a", "e_sum_max": 5}, "e_sum_max"),
        ("Generator", {"bus": "a", "ramp_limit_up": 0.1, "p_init": 0}, "ramp_limit_up"),
        ("Generator", {"bus": "a", "p_nom": 5, "p_set": 6}, "p_set"),
        ("Load", {"bus": "nowhere"}, "not a bus"),
        pytest.param("Generator", {"bus": "a", "maintainable": True}, "maint", marks=since_1_3),
        pytest.param(
            "Transformer",
            {"bus0": "a", "bus1": "b", "phase_shift_max": 9},
            "optim",
            marks=since_1_3,
        ),
    ],
)
def test_refusals_name_the_element(network, kind, values, message):
    network.add(kind, "odd", **values)
    with pytest.raises(InputError, match=rf"\({kind} odd\): .*{message}"):
        read_case(network)


def test_other_refusals(network):
    with pytest.raises(InputError, match="not str"):
        from_pypsa("demo")
    periods = network.copy()
    periods.investment_periods = [2030]
    with pytest.raises(InputError, match="investment periods"):
        read_case(periods)
    network.set_scenarios({"dry": 0.5, "wet": 0.5})
    with pytest.raises(InputError, match="scenarios"):
        read_case(network)


def test_a_loop_without_impedance_is_refused(network):
    network.add("Line", "first", bus0="a", bus1="b", s_nom=50)
    read_case(network)
    network.add("Line", "second", bus0="b", bus1="a", s_nom=50)
    with pytest.raises(InputError, match=r"Line second.*loop without impedance"):
        read_case(network)
