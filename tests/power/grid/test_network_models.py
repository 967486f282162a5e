"""A new linear model of the network needs only a `Network`, and a line in `build_network`."""

import numpy as np
import pytest
import scipy.sparse as sp

import ccopt_power as power
from ccopt_power import columns as col
from ccopt_power.grid import networks
from ccopt_power.grid.network import Equations, Network
from tests.power import grids
from tests.power.scheduling.test_cases import battery, profile

ERRORS = power.RelativeErrors(0.03)
JOBS = {
    "plain": lambda case: power.solve(case, ERRORS),
    "outages": lambda case: power.solve(case, ERRORS, outages="all", emergency_rating=2),
    "storage": lambda case: power.schedule(
        case, ERRORS, profile=profile([250, 350, 300]), storage=battery(3)
    ),
}


class EqualLines(Network):
    """A connected network whose branches all have one reactance, by dense shift factors."""

    def __init__(self, case, name):
        every = np.ones(len(case.branch), dtype=bool)
        super().__init__(case, name, every, ~every)
        buses = np.eye(len(case.bus))
        self.factors = np.linalg.pinv((buses[self.start] - buses[self.end]).T)
        self.factors -= self.factors[:, [0]]
        self.shifted, self.lower, self.upper = 0.0 * every, -self.rating, self.rating

    def flows(self, injection):
        return self.factors @ injection

    def shift_factors(self, lines):
        return self.factors[lines]

    def priced(self, prices):
        return prices @ self.factors

    def equations(self, lines, injection):
        same = sp.eye_array(len(lines), format="csr")
        return Equations(same, sp.csr_array(self.factors[lines] @ injection), same)

    def prefers_equations(self, lines, units, copies):
        return False

    def flow_variances(self, variances):
        return None

    def responses(self, lines, shifted):
        rows = self.factors[lines]
        across = rows[:, self.start[shifted]] - rows[:, self.end[shifted]]
        return rows, across - (lines[:, None] == shifted)


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_it_agrees_with_the_dc_model_of_equal_reactances(job, monkeypatch):
    mesh = grids.case(grids.mesh())
    usual = job(mesh)
    expected = job(grids.case(grids.put(grids.mesh(), "branch", slice(None), col.BR_X, 0.1)))
    monkeypatch.setattr(networks, "DCNetwork", EqualLines)
    answer = job(mesh)
    assert answer.success and answer.nominal_cost == pytest.approx(expected.nominal_cost)
    assert answer.expected_cost == pytest.approx(expected.expected_cost, rel=1e-4)
    assert usual.expected_cost != pytest.approx(expected.expected_cost, rel=1e-3)
