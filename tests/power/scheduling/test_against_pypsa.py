"""Each kind of tie, against PyPSA's `optimize` and a simulation with PyPSA's PTDF."""

import numpy as np
import pytest

import ccopt_power as power
from tests.power import schedule_oracle as oracle

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore:::pypsa")
SIGMA, DRAWS = 0.04, 40_000


def triangle():
    """Cheap coal behind a weak line, dear gas in town, and unequal weightings."""
    n = pypsa.Network(snapshots=range(4))
    weightings = np.array([[2, 30, 1, 4], [1, 2, 0.5, 2], [2, 1, 3, 1]]).T
    n.snapshot_weightings[["objective", "stores", "generators"]] = weightings
    n.add("Bus", ["pit", "mid", "town"], v_nom=220)
    ends = {"bus0": ["pit", "pit", "mid"], "bus1": ["town", "mid", "town"]}
    n.add("Line", ["weak", "west", "east"], **ends, x=[10, 12, 9], s_nom=[105, 200, 200])
    units = {"bus": ["pit", "town"], "carrier": ["coal", "gas"], "efficiency": [0.4, 0.55]}
    n.add("Generator", ["coal", "gas"], **units, p_nom=[250, 200], marginal_cost=[15, 60])
    n.add("Load", ["homes", "mill"], bus=["town", "mid"], p_set=[0, 30])
    n.loads_t.p_set["homes"] = [50.0, 110, 210, 120]
    return n


def ramps(n):
    n.generators.loc["coal", ["ramp_limit_up", "ramp_limit_down", "p_init"]] = 0.16, 0.1, 60
    n.generators_t.ramp_limit_up["gas"] = [1, 1, 0.42, 1]


def storage_units(n):
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.85, "standing_loss": 0.02}
    n.add("StorageUnit", "cell", bus="town", p_nom=20, cyclic_state_of_charge=True, **losses)
    water = {"inflow": [40, 0, 5, 0], "state_of_charge_initial": 12, "spill_cost": 0.5}
    costs = {"marginal_cost": 2, "marginal_cost_storage": 0.1}
    n.add("StorageUnit", "dam", bus="mid", p_nom=15, p_min_pu=0, max_hours=2, **water, **costs)


def stores(n):
    n.add("Bus", "cave", carrier="H2")
    ends = {"bus0": ["pit", "cave"], "bus1": ["cave", "town"]}
    n.add("Link", ["in", "out"], **ends, p_nom=25, efficiency=[0.8, 0.7], marginal_cost=1)
    n.add("Store", "gas", bus="cave", e_nom=40, e_min_pu=0.1, e_initial=9, standing_loss=0.01)
    n.add("Store", "heat", bus="town", e_nom=6, e_cyclic=True, marginal_cost_storage=0.3)


def emissions(n):
    n.add("Carrier", ["coal", "gas"], co2_emissions=[0.34, 0.2])
    n.add("Store", "tank", bus="town", carrier="gas", e_nom=30, e_initial=20)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=700)
    n.generators.marginal_cost_quadratic = [0.02, 0.05]


def energy_limits(n):
    n.add("Generator", "hydro", bus="mid", p_nom=50, e_sum_max=120)
    n.add("Generator", "oil", bus="town", p_nom=50, marginal_cost=90, e_sum_min=40)
    limit = {"type": "operational_limit", "carrier_attribute": "gas", "sense": ">="}
    n.add("GlobalConstraint", "contract", **limit, constant=330)


@pytest.fixture(scope="module")
def untied():
    return power.schedule(triangle(), method="nominal").expected_cost


@pytest.mark.parametrize("tie", [ramps, storage_units, stores, emissions, energy_limits])
def test_each_tie(tie, untied):
    tie(network := triangle())
    plan = power.schedule(network, power.RelativeErrors(SIGMA), up_down=tie is storage_units)
    nominal = power.schedule(network, method="nominal")
    assert plan.success and nominal.success

    optimum = oracle.optimum(network)
    assert optimum != pytest.approx(untied, rel=1e-3)
    assert [nominal.expected_cost, plan.nominal_cost] == pytest.approx([optimum] * 2, rel=1e-6)

    found = oracle.audit(network, plan, SIGMA, DRAWS)
    assert plan.expected_cost == pytest.approx(found.cost, rel=1e-8)
    assert found.held.min() >= oracle.least_share(0.05, DRAWS, 4)
    assert found.held == pytest.approx([p.validation.probability for p in plan.periods], abs=0.005)


def test_what_is_refused_is_named_with_its_remedy():
    network = triangle()
    network.generators.loc["gas", "p_nom_extendable"] = True
    with pytest.raises(power.InputError, match=r"Generator gas.*p_nom_extendable.*fix_optimal"):
        power.schedule(network, method="nominal")
    network.generators.loc["gas", "p_nom_extendable"] = False
    with pytest.raises(power.InputError, match="first is 7, which is none of its 4 snapshots"):
        power.schedule(network, method="nominal", first=7)


def test_a_sum_that_cannot_be_met_is_named():
    network = triangle()
    network.generators.e_sum_max = 100.0
    plan = power.schedule(network, power.RelativeErrors(SIGMA))
    assert plan.status == "infeasible" and "the sum energy of" in plan.message


def test_the_price_of_a_sum_rises_until_the_reserve_fits_within_it():
    """Gas is cheaper than oil, but has too little fuel to hold all the downward reserve."""
    n = pypsa.Network()
    n.add("Bus", "town")
    n.add("Load", "homes", bus="town", p_set=100)
    units = {"p_nom": [100, 50, 50], "marginal_cost": [0, 10, 50], "e_sum_max": [np.inf, 3, np.inf]}
    n.add("Generator", ["wind", "gas", "oil"], bus="town", **units)
    plan = power.schedule(n, power.RelativeErrors(0.1))
    assert plan.success and plan.sums["value"] <= [3.001]
    # Wind takes half of an error of 1.96 σ either way, and gas and oil run at the other half.
    assert plan.expected_cost == pytest.approx(3 * 10 + (9.8 - 3) * 50, rel=0.02)


def test_a_line_is_not_blamed_for_a_sum():
    network = triangle()
    network.generators.loc["gas", "e_sum_max"] = 100.0  # the weak line needs more in the peak
    plan = power.schedule(network, method="nominal")
    assert plan.message.endswith("In the way: the sum energy of gas, whose most is 100")
