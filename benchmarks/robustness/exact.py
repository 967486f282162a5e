"""Distributions, and the solvers of the exact deterministic equivalents. No ccopt here."""

import numpy as np
from scipy import stats
from scipy.optimize import Bounds, minimize

LAWS = {
    "gaussian": (stats.norm,),
    "lognormal": (stats.lognorm, 0.4),
    "exponential": (stats.expon,),
    "uniform": (stats.uniform,),
    "student": (stats.t, 5),
    "gumbel": (stats.gumbel_r,),
}
ELLIPTICAL = ("gaussian", "student")


def marginal(law, mean=0.0, sd=1.0):
    """Independent columns of that law, with these means and standard deviations."""
    family, *shapes = LAWS[law]
    scale = sd / family.std(*shapes)
    return family(*shapes, loc=mean - scale * family.mean(*shapes), scale=scale)


def elliptical(law, mean, shape):
    """ξ, and the law of wᵀ(ξ − mean) / √(wᵀ shape w), which is the same for every w."""
    if law == "gaussian":
        return stats.multivariate_normal(mean, shape), stats.norm()
    freedom = LAWS["student"][1]
    return stats.multivariate_t(mean, shape, df=freedom), stats.t(freedom)


def covariance(rng, sd):
    """A random covariance with positive correlations."""
    loads = rng.uniform(0, 0.65, (len(sd), 2))
    correlation = loads @ loads.T
    np.fill_diagonal(correlation, 1)
    return correlation * np.outer(sd, sd)


def least(cost, start, slack, lower=-np.inf, upper=np.inf, equal=None):
    """The minimum of `cost` where slack(x) ≥ 0 and equal(x) = 0, by SLSQP."""
    constraints = [{"type": "ineq", "fun": slack}]
    if equal is not None:
        constraints.append({"type": "eq", "fun": equal})
    size = max(1.0, abs(cost(start)))
    # The last line search can fail on rounding. Central differences help, and then a tolerance that
    # is still far finer than the grades.
    for differences, tolerance in ((None, 1e-10), ("3-point", 1e-10), ("3-point", 1e-8)):
        found = minimize(
            lambda x: cost(x) / size,
            start,
            method="SLSQP",
            jac=differences,
            bounds=Bounds(lower, upper),
            constraints=constraints,
            options={"ftol": tolerance, "maxiter": 500},
        )
        if found.success:
            return found.x
        start = found.x
    raise RuntimeError(f"the exact equivalent was not solved: {found.message}")


def any_above(demand, levels):
    """The probability that some independent demand is above its level."""
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-demand.sf(levels)).sum())


def best_levels(cost, demand, alpha):
    """The cheapest levels that cover independent demands together with probability 1 − α."""
    # The unknowns are the logarithms of each demand's share of the risk, which are well scaled.
    total, count = np.log1p(-alpha), len(demand.mean())

    def levels(shares):
        return demand.isf(-np.expm1(total * np.exp(shares)))

    even = np.full(count, -np.log(count))
    base = cost(levels(even))
    premium = base - cost(demand.mean())
    return levels(
        least(
            lambda s: (cost(levels(s)) - base) / premium,
            even,
            lambda s: 1 - np.exp(s).sum(),
            -20,
            0,
        )
    )


def normal_grid():
    """Points and weights that integrate over a standard normal variable."""
    points = np.linspace(-7, 7, 1401)
    weights = stats.norm.pdf(points)
    return points, weights / weights.sum()
