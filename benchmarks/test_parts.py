"""What each strategy and back end contributes, the quantile kernel, and a generic problem."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats
from scipy.optimize import Bounds, LinearConstraint

import ccopt
import ccopt_power as power
from ccopt import strategies
from ccopt.quantile import smooth_quantile

ERRORS = power.RelativeErrors(0.05, 0.1)
VARIANTS = {
    "default": {},
    "ProjectedHessian": {"hessian": strategies.ProjectedHessian()},
    "PaperHessian": {"hessian": strategies.PaperHessian()},
    "ObjectiveHessian": {"hessian": strategies.ObjectiveHessian()},
    "ThresholdRows": {"lazy": strategies.ThresholdRows()},
    "AllRows": {"lazy": strategies.AllRows()},
    "guard_rows=False": {"guard_rows": False},
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", ["case118_ieee", "case300_ieee"])
def test_strategies(name, variant, benchmark, note):
    options = ccopt.Options(time_limit=15, **VARIANTS[variant])
    found = benchmark.pedantic(power.solve, (name, ERRORS), {"options": options})
    note(
        "Strategies, with 15 seconds each",
        case=name,
        variant=variant,
        premium=found.premium if found.success else None,
        iterations=len(found.history),
        QPs=found.qp.solves,
        seconds=found.seconds,
    )


@pytest.mark.parametrize("backend", ccopt.qp.installed_backends())
@pytest.mark.parametrize(
    ("name", "errors"),
    [
        ("case57_ieee", power.PaperErrors(0.1)),
        ("case118_ieee", ERRORS),
        ("case1354_pegase", ERRORS),
    ],
    ids=["57", "118", "1354"],
)
def test_backends(name, errors, backend, benchmark, note):
    settings = {"backend": backend, "options": ccopt.Options(time_limit=15)}
    found = benchmark.pedantic(power.solve, (name, errors), settings)
    note(
        "Back ends, with fall-backs on and 15 seconds each",
        case=name,
        back_end=backend,
        premium=found.premium if found.success else None,
        QPs=found.qp.solves,
        failed=found.qp.failures,
        fall_backs=found.qp.fallbacks,
        QP_seconds=found.qp.seconds,
    )


@pytest.mark.parametrize("size", [10**3, 10**4, 10**5, 10**6])
def test_quantile_kernel(size, benchmark, note):
    values = np.random.default_rng(0).standard_normal(size)
    benchmark.pedantic(smooth_quantile, (values, 0.05, 0.3), rounds=20)
    note("The smooth quantile", values=size, milliseconds=1000 * benchmark.stats["median"])


def test_transportation(benchmark, note):
    suppliers, customers, rng = 40, 100, np.random.default_rng(0)
    mean = rng.uniform(50, 150, customers)
    delivered = sp.kron(np.ones((1, suppliers)), sp.eye(customers), format="csr")
    sent = sp.kron(sp.eye(suppliers), np.ones((1, customers)), format="csr")
    problem = ccopt.Problem(
        ccopt.Quadratic(rng.uniform(1, 10, suppliers * customers)),
        ccopt.ChanceConstraint(
            ccopt.LinearRows(lambda xi: (-delivered, -xi)), stats.norm(mean, 0.15 * mean)
        ),
        LinearConstraint(sent, ub=1.8 * mean.sum() / suppliers),
        Bounds(0, np.inf),
    )
    result = benchmark.pedantic(ccopt.solve, (problem,))
    assert result.success
    note(
        "Transportation, 40 suppliers and 100 demands",
        N=result.chance[0].samples,
        iterations=len(result.history),
        seconds=result.seconds,
        probability=result.validation.probability,
    )
