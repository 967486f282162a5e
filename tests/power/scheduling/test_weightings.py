"""Snapshots that do not count, and links that run both ways, in a PyPSA network's day."""

import pytest

import ccopt_power as power

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore")


def network():
    n = pypsa.Network(snapshots=range(4))
    n.add("Bus", "b")
    n.add("Generator", ["coal", "gas"], bus="b", p_nom=[150, 300], marginal_cost=[10, 50])
    n.add("Load", "town", bus="b", p_set=[80, 110, 230, 90])
    n.add("StorageUnit", "battery", bus="b", p_nom=40, max_hours=2, efficiency_store=0.9)
    return n


@pytest.mark.parametrize("weights", [[30, 30, 30, 0], [0, 0, 1, 1], [0, 0, 0, 0]])
def test_a_snapshot_that_does_not_count_is_still_kept_safe(weights):
    n = network()
    n.snapshot_weightings["objective"] = [float(weight) for weight in weights]
    plan = power.schedule(n, power.RelativeErrors(0.02))
    assert plan.success and str(plan)
    assert [price is None for price in plan.table()["price"]] == [not w for w in weights]
    if any(weights):
        n.optimize(log_to_console=False)
        assert plan.nominal_cost == pytest.approx(n.objective, rel=1e-6)


def test_a_lossy_link_both_ways_is_like_two_links_and_takes_no_ramp_limit():
    one, two = network(), network()
    for n in (one, two):
        n.add("Bus", "far")
        n.add("Generator", "far", bus="far", p_nom=100, marginal_cost=30)
        n.add("Load", "village", bus="far", p_set=20)
    one.add("Link", "cable", bus0="b", bus1="far", p_nom=45, p_min_pu=-1, efficiency=0.9)
    two.add(
        "Link", ["to", "fro"], bus0=["b", "far"], bus1=["far", "b"], p_nom=[45, 50], efficiency=0.9
    )
    two.optimize(log_to_console=False)
    plan = power.schedule(one, power.RelativeErrors(0.02))
    assert plan.success and plan.nominal_cost == pytest.approx(two.objective, rel=1e-6)
    flows = power.to_pypsa(plan, one).links_t.p0["cable"]
    assert flows.min() < -1 and flows.max() > 1
    one.links.loc["cable", "ramp_limit_up"] = 0.1
    with pytest.raises(power.InputError, match=r"cable has losses, runs both ways.*two links"):
        power.schedule(one, method="nominal")
