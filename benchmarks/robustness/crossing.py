"""The runs: each family from every start in every kind of units, over the laws and α."""

import itertools
import zlib
from dataclasses import dataclass

import numpy as np

from . import integer, linear, lumpy, nonlinear, special, underived
from .exact import ELLIPTICAL, LAWS
from .units import KINDS, Restated

LUMPY = lumpy.surges, lumpy.intermittent, lumpy.storms, lumpy.suppliers, lumpy.bonds
WHOLE = (
    *(integer.knapsack, integer.covering, integer.unreliable_covering, integer.facilities),
    *(integer.single_sourcing, integer.lot_sizing, integer.cardinality),
)
FAMILIES = {
    family.__name__: family
    for family in (
        *(linear.cover, linear.cover_quadratic, linear.correlated, linear.round_off),
        *(linear.inventory, linear.portfolio, linear.cone, linear.riskless),
        *(linear.slack, linear.several, nonlinear.utility, nonlinear.saturating),
        *(nonlinear.beams, nonlinear.trap, nonlinear.tolerances, nonlinear.ball),
        *(nonlinear.sphere, nonlinear.undefined, linear.infeasible, linear.unbounded),
        *(underived.differenced, underived.shell, underived.process, underived.out_of_reach),
        *(special.rare_linear, special.rare_turning, special.rare_nonlinear, special.two_ways),
        *(special.discrete, special.in_cvxpy, linear.many_correlated),
        *LUMPY,
        *WHOLE,
    )
}
STARTS = ("none", "mean_optimum", "optimum", "safe", "unsafe")
ALPHAS = (0.2, 0.1, 0.05, 0.02, 0.1, 0.05, 0.01)
SMALL_ALPHA = 0.003  # once in each family, since it takes many draws to validate
_LAWS = dict.fromkeys(("correlated", "many_correlated"), ("gaussian",))
_LAWS |= dict.fromkeys(("portfolio", "cone", "riskless"), ELLIPTICAL)
_LAWS |= {"rare_turning": ELLIPTICAL, "discrete": ("bernoulli", "poisson")}
_LAWS |= dict.fromkeys(("rare_nonlinear", "two_ways"), ("gaussian", "lognormal", "gumbel"))
_LAWS |= dict.fromkeys((family.__name__ for family in LUMPY), ("sampler",))
_LAWS |= dict.fromkeys(("lot_sizing", "cardinality"), ("gaussian",))
_LAWS |= dict.fromkeys(("knapsack", "single_sourcing"), ("gaussian", "gamma", "poisson"))
_LAWS |= {"covering": ("poisson", "correlated", "lognormal"), "unreliable_covering": ("sampler",)}
RARE_FAMILIES = ("rare_linear", "rare_turning", "rare_nonlinear", "two_ways")
_ALPHAS = dict.fromkeys(RARE_FAMILIES, (1e-3, 1e-4, 1e-6, 1e-8))
_ALPHAS |= dict.fromkeys(("discrete", "in_cvxpy"), (0.1, 0.05, 0.02, 0.1, 1e-5))
_GLOBAL = [family.__name__ for family in LUMPY + WHOLE]
_ALPHAS |= dict.fromkeys(_GLOBAL, (0.2, 0.1, 0.05, 0.1, 0.05, 0.02))
WITHOUT_OPTIMUM = ("infeasible", "unbounded", "out_of_reach")
_FEW = dict.fromkeys(WITHOUT_OPTIMUM, 14) | dict.fromkeys(_GLOBAL, 20)

# ccopt aims at about 0.99α. Where that alone takes this share of a good run's excess, α is halved.
MARGIN_COST = 0.45
# A discrete optimum jumps, so it must stand over the whole range in which sampling cannot tell.
_DISCRETE_AIM = {False: 0.97, True: 0.93}


@dataclass(frozen=True)
class Run:
    """One solve, of a problem of its own. The id decides every random number."""

    family: str
    number: int
    start: str
    units: str
    law: str
    alpha: float

    @property
    def id(self):
        return f"{self.family}-{self.number}"

    @property
    def seed(self):
        return zlib.crc32(self.id.encode())

    def build(self):
        """The model, its restatement, and x0 in the restated units."""

        def at(alpha):
            return FAMILIES[self.family](np.random.default_rng([self.seed, 0]), self.law, alpha)

        alpha, model = self.alpha, at(self.alpha)
        jumps = self.family == "discrete" or model.grades.of_cost
        aim = _DISCRETE_AIM[alpha < SMALL_ALPHA] if jumps else 0.99
        while model.truth == "solvable" and (
            model.cost(at(aim * alpha).optimum) - model.cost(model.optimum)
            > MARGIN_COST * model.grades.good * model.premium
        ):
            alpha /= 2
            model = at(alpha)
        restated = Restated(model, self.units, np.random.default_rng([self.seed, 1]))
        x0 = None if self.start == "none" else restated.y(getattr(model, self.start))
        return model, restated, x0


def _runs(family):
    rng = np.random.default_rng(zlib.crc32(family.encode()))
    # Shuffled, so that every k-th run is a fair slice.
    pairs = rng.permutation(list(itertools.product(STARTS, KINDS)))[: _FEW.get(family)].tolist()
    laws = rng.permutation(np.resize(_LAWS.get(family, tuple(LAWS)), len(pairs))).tolist()
    usual = np.resize(_ALPHAS.get(family, ALPHAS), len(pairs) - 1)
    alphas = rng.permutation(np.r_[0.01 if family in _GLOBAL else SMALL_ALPHA, usual]).tolist()
    return [Run(family, k, *pair, laws[k], alphas[k]) for k, pair in enumerate(pairs)]


RUNS = tuple(run for family in FAMILIES for run in _runs(family))
