"""A new kind of limit needs only to be listed in `Grid.kinds`."""

import numpy as np
import pytest

from ccopt_power import RelativeErrors, columns as col, solve
from ccopt_power.grid.grid import Grid
from ccopt_power.grid.limits import INTACT, Limits, Listed
from tests.power import grids


def test_an_interface_limit_is_monitored_validated_and_priced(monkeypatch):
    """Branches 1 and 2 carry all of generator 1's output, whose marginal cost is 10 + 0.02 p."""
    interface = Limits(np.array([[0, 1]]), np.ones((1, 2)), np.array([200.0]), np.array([INTACT]))
    usual = Grid.kinds.fget
    monkeypatch.setattr(Grid, "kinds", property(lambda grid: [*usual(grid), Listed(interface)]))
    case = grids.case(grids.put(grids.mesh(), "branch", slice(None), col.RATE_A, 0))
    errors = RelativeErrors(0.02)

    # The nominal dispatch sits on the limit and lets generator 1 balance, so half the errors fail.
    nominal = solve(case, errors, method="nominal", participation=[1, 0, 0])
    assert nominal.validation.probability == pytest.approx(0.5, abs=0.01)

    dispatch = solve(case, errors)
    assert dispatch.success
    assert sum(dispatch.branches["flow_mw"][:2]) == pytest.approx(200, abs=0.1)
    assert dispatch.buses["price"][0] == pytest.approx(10 + 0.02 * 200, abs=0.05)
    assert min(dispatch.buses["price"][1:]) > 30
