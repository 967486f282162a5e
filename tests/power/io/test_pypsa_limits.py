"""Rounding, infinity, weightings and dates in PyPSA networks, against `optimize`."""

import numpy as np
import pytest

import ccopt_power as power
from ccopt_power.errors.sites import place_sites
from ccopt_power.io.pypsa_horizon import read_horizon

pypsa = pytest.importorskip("pypsa")
pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore")

INF, NAN, TINY = np.inf, np.nan, 1e-12
USUAL = {
    "Generator": {"bus": "b", "p_nom": 5},
    "Link": {"bus0": "a", "bus1": "b", "p_nom": 2},
    "StorageUnit": {"bus": "b", "p_nom": 2},
    "Store": {"bus": "b", "e_nom": 2},
    "Line": {"bus0": "a", "bus1": "b", "x": 9, "s_nom": 1},
}
CROSSED = {"p_min_pu": 0.1 + 0.2, "p_max_pu": 0.3}
DISPATCHED = [
    CROSSED,
    {"p_max_pu": [0.5, -TINY, TINY]},
    {"p_nom": -TINY, "ramp_limit_up": 0.1},
    {"p_set": [-TINY, NAN, NAN]},
    {"ramp_limit_up": -TINY},
]
ROUNDED = {
    "Generator": [*DISPATCHED, {"e_sum_min": 3 + TINY, "e_sum_max": 3}],
    "Link": [*DISPATCHED, {"p_min_pu": -TINY, "efficiency": 0}],
    "StorageUnit": [
        {"p_min_pu": TINY},
        {"p_max_pu": -TINY},
        {"max_hours": -TINY},
        {"p_nom": -TINY},
        {"standing_loss": 1 + TINY},
        {"state_of_charge_set": [2 + TINY, NAN, -TINY]},
    ],
    "Store": [
        {"e_min_pu": 0.1 + 0.2, "e_max_pu": 0.3},
        {"e_max_pu": -TINY},
        {"e_nom": -TINY},
        {"e_set": [2 + TINY, NAN, -TINY]},
    ],
}


def town(snapshots=range(3)):
    n = pypsa.Network(snapshots=snapshots)
    n.add("Bus", ["a", "b"], v_nom=110)
    n.add("Line", "feeder", bus0="a", bus1="b", x=1, s_nom=90)
    n.add("Generator", ["coal", "gas"], bus=["a", "b"], p_nom=[150, 300], marginal_cost=[10, 80])
    n.add("Load", "town", bus="b", p_set=[50, 190, 130])
    return n


def having(kind, *elements):
    n = town()
    for number, values in enumerate(elements):
        n.add(kind, f"odd {number}", **(USUAL[kind] | values))
    return n


def assert_optimal(n):
    plan = power.schedule(n, method="nominal")
    assert n.optimize(log_to_console=False)[0] == "ok"
    assert plan.nominal_cost == pytest.approx(n.objective, rel=1e-6)


@pytest.mark.parametrize("kind", ROUNDED)
def test_limits_may_cross_by_rounding(kind):
    assert_optimal(having(kind, *ROUNDED[kind], {"marginal_cost_quadratic": -TINY}))


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("StorageUnit", {"max_hours": INF, "state_of_charge_initial": 1e6}),
        ("StorageUnit", {"max_hours": INF, "p_nom": INF, "cyclic_state_of_charge": True}),
        ("Store", {"e_nom": INF}),
        ("Store", {"e_max_pu": INF, "e_min_pu": -INF, "marginal_cost": 40}),
        ("Generator", {"p_max_pu": INF, "marginal_cost": 20}),
        ("Line", {"s_max_pu": INF}),
    ],
)
def test_limits_may_be_infinite(kind, values):
    assert_optimal(having(kind, values))


@pytest.mark.parametrize("kind", ["Generator", "Link"])
def test_up_time_before_means_what_this_version_of_pypsa_says(kind):
    assert_optimal(having(kind, {"ramp_limit_up": 0.2, "up_time_before": 0, "p_init": 1}))


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        ("Generator", {"p_max_pu": [1, -1e-4, 1]}, "at 1, p_min_pu is above p_max_pu"),
        ("Generator", {"p_max_pu": [1, NAN, 1]}, "at 1, p_max_pu is missing"),
        ("Generator", {"p_nom": INF, "p_min_pu": 0.1}, "no finite value"),
        ("Generator", {"e_sum_min": 3.001, "e_sum_max": 3}, "e_sum_min is above"),
        ("Link", {"ramp_limit_up": -1e-4}, "ramp_limit_up is negative"),
        ("StorageUnit", {"max_hours": -1e-4}, "max_hours is negative"),
        ("StorageUnit", {"p_min_pu": 1e-4}, "p_min_pu must not be positive"),
        ("Store", {"e_nom": -1e-4}, "e_nom is negative"),
        ("Store", {"e_set": 2.001}, "e_set is outside"),
    ],
)
def test_more_than_rounding_is_refused(kind, values, message):
    with pytest.raises(power.InputError, match=rf"\({kind} odd 0\): .*{message}"):
        power.schedule(having(kind, values), method="nominal")


@pytest.mark.parametrize(("name", "field"), [("objective", "weights"), ("stores", "hours")])
def test_a_weighting_may_be_zero_but_not_negative(name, field):
    n = town()
    n.snapshot_weightings[name] = [2.0, 0.0, -TINY]
    assert getattr(read_horizon(n, None, None, None), field).tolist() == [2, 0, 0]
    n.snapshot_weightings[name] = [2.0, -1.0, 0.0]
    with pytest.raises(power.InputError, match=f"{name} must be zero or more, but is -1 at 1"):
        read_horizon(n, None, None, None)


@pytest.mark.parametrize(("unit", "year"), [("s", 1995), ("ms", 1970), ("us", 1970), ("ns", 1970)])
def test_dates_of_any_resolution_stay_dates(unit, year):
    n = town(pd.date_range(str(year), periods=3, freq="min", unit=unit))
    plan = power.schedule(n, method="nominal", first=n.snapshots[1])
    assert plan.times == (f"{year}-01-01T00:01", f"{year}-01-01T00:02")
    assert power.to_pypsa(plan, n).loads_t.p["town"].dropna().tolist() == [190, 130]


def test_plants_vary_whichever_snapshot_is_read():
    shares = ([1, 0, 1 - TINY], [0, 1, 0.4], 0.5, [0.3] * 3)
    n = having("Generator", *({"p_max_pu": each} for each in shares))
    cases = power.from_pypsa(n, 0), *read_horizon(n, 1, 2, None).cases
    assert [case.varying for case in cases] == [(3, 5)] * 3


def test_a_plants_capacity_is_its_p_nom_in_every_snapshot():
    n = having("Generator", {"p_max_pu": [0.05, 0, 0.6]}, {"p_max_pu": [0.5, 1.2, 1]})
    for case in read_horizon(n, None, None, None).cases:
        assert [site.capacity for site in place_sites(case, case.gen_names[-2:])] == [5, 6]


def test_num_parallel_counts_the_circuits():
    n = having("Line", *({"num_parallel": count} for count in (2 + TINY, 1 + TINY, 0.5, 1.5)))
    n.add("Transformer", "bank", bus0="a", bus1="b", x=0.1, s_nom=50, num_parallel=3)
    assert power.from_pypsa(n, 0).circuits == {1: 2, 4: 1.5, 5: 3}
