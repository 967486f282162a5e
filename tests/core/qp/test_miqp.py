"""QPs with integers, against an enumeration of the integers."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from ccopt import Status
from ccopt.qp import Builder, QPSolver, solve_miqp

UNITS = 5


def plants(seed, demand=None):
    """Each has a fixed cost while it is on, a range, and a quadratic cost."""
    rng, builder = np.random.default_rng(seed), Builder()
    most = rng.uniform(1, 3, UNITS)
    output = builder.add_variables(UNITS, rng.uniform(1, 4, UNITS), 0.0, most)
    on = builder.add_variables(UNITS, rng.uniform(0, 3, UNITS), 0.0, 1.0)
    builder.hessian.put(output, output, rng.uniform(0.2, 2, UNITS))
    for sign, end in ((1.0, most), (-1.0, most / 3)):
        rows = builder.inequalities.add_rows(np.zeros(UNITS))
        builder.inequalities.put(rows, output, np.full(UNITS, sign))
        builder.inequalities.put(rows, on, -sign * end)
    row = builder.equalities.add_rows([demand or most.sum() / 2])
    builder.equalities.put(row.repeat(UNITS), output, np.ones(UNITS))
    return builder.build(), np.arange(2 * UNITS) >= UNITS


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("switches", [None, np.r_[UNITS : 2 * UNITS, [-1] * UNITS]])
def test_the_optimum_is_that_of_the_best_integers(seed, switches):
    (qp, whole), solver, costs = plants(seed), QPSolver(fallback=False), []
    for on in product((0.0, 1.0), repeat=UNITS):
        held = replace(qp, lb=np.r_[qp.lb[:UNITS], on], ub=np.r_[qp.ub[:UNITS], on])
        if (fixed := solver.solve(held)) is not None:
            costs.append(qp.q @ fixed.x + qp.P.half_form(fixed.x) + 7)
    found = solve_miqp(qp, whole, solver, constant=7.0, switches=switches)
    assert found.status is Status.SOLVED and set(found.x[whole]) <= {0, 1}
    assert [found.cost, found.bound] == pytest.approx([min(costs)] * 2, rel=1e-5)


def test_too_much_demand_is_infeasible():
    found = solve_miqp(*plants(0, demand=100), QPSolver())
    assert found.status is Status.INFEASIBLE and found.x is None


def test_what_a_callback_raises_ends_the_search():
    def stop(best):
        if best.x is not None:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve_miqp(*plants(0), QPSolver(), callback=stop)
    assert solve_miqp(*plants(0), QPSolver()).status is Status.SOLVED


def test_a_hessian_must_be_diagonal():
    qp, whole = plants(0)
    coupled = replace(qp, P=qp.P._replace(columns=np.roll(qp.P.columns, 1)))
    with pytest.raises(ValueError, match="diagonal"):
        solve_miqp(coupled, whole, QPSolver())
