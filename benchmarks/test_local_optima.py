"""How far the two searches that are not convex end from a mixed-integer program's optimum."""

import numpy as np
import pytest

from tests.power.methods.test_pickup import gaps_to_the_optimum
from tests.power.scheduling.test_one_way import day, least_cost, random_day


def figures(gaps):
    gaps = np.array(gaps)
    assert gaps.min() > -2e-4  # the other program's own gap
    optimal, near = int((gaps < 1e-5).sum()), int((gaps < 0.01).sum())
    return {"runs": len(gaps), "optimal": optimal, "within_1%": near, "worst_%": 100 * gaps.max()}


def test_losses_of_generators(benchmark, note):
    gaps = benchmark.pedantic(lambda: list(gaps_to_the_optimum(range(400))))
    note("Local optima", search="units that stop", **figures(gaps))


@pytest.mark.parametrize("hours", [4, 12, 24])
def test_directions_of_storage(hours, benchmark, note):
    days = [random_day(seed, hours) for seed in range(40)]
    plans, gaps, missed = benchmark.pedantic(lambda: [day(*given) for given in days]), [], 0
    for given, plan in zip(days, plans, strict=True):
        best = least_cost(*given)
        assert not plan.success if best is None else plan.status != "infeasible"
        missed += best is not None and not plan.success
        if plan.success and best > plan.nominal_cost + 0.01:
            gaps.append((plan.expected_cost - best) / abs(best))
    note("Local optima", search=f"storage, {hours} h", **figures(gaps), not_found=missed)
