"""Each period's last policy in the multi-period model, and what the next solve asks of it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from .._types import Array, Indices, Mask
from ..errors.flow_moments import FlowMoments
from ..errors.model import ErrorModel
from ..formulations.linearised import Linearised
from ..formulations.margins import Margins
from ..formulations.multi_period_solution import MultiPeriodSolution
from ..grid.limits import Limits
from ..plan import Plan
from ..policy.assess import judge
from ..policy.outcome import expected_cost
from ..policy.participation import even_shares, normalised, polished, shares_by_room
from ..policy.policy import ONE_FACTOR, UP_DOWN, Policy
from ..study import Study
from ..tolerances import HARMLESS, TOLERANCE
from .idle import idle_units

CAUTION = (1.0, 1 / 3, 1 / 10, 1 / 100, 1 / 2000)
"""The share of α to aim at. A method that is not tuned to α starts at the second, and a period that
its method then fails takes the next."""
_FIRST_AIM = 0.96  # of that, until a judge has said what is safe
_AIM = 0.995  # of the least risk that the judge would settle for
_HIGHEST_TARGET = 0.45  # beyond a half, a margin would be negative
_MOST_OVERLAP = 20.0
_CUSHIONS = (0.01, 0.3)  # the first and the thickest
_LACK = 1e-3  # spreads by which margins may fall short through rounding
_LACK_PRICES = (30.0, 1e3, 3e4)
"""In typical prices, of a MW that the margins lack. It rises each time that some is lacking."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Guess:
    """A period's policy by row of the grid, so that it outlasts a change of the units that run."""

    output: Array
    share: Array
    status: Array
    fed: Array
    """What storage gives each bus."""
    errors: ErrorModel
    """As its caps leave them."""
    caps: Array | None = None
    interval: Array | None = None
    """As in `Shared`; None for a policy that chose none."""
    near: Indices
    idle: Mask
    """The rows that are too far from moving to take part."""
    aim: float = _FIRST_AIM
    overlap: float = 1.0
    """The sum of its risks, as a multiple of the risk that any limit fails."""
    caution: int = 0
    """The position in `CAUTION`."""
    lacks: int = 0
    """The number of solves in which its margins fell short."""
    lacking: bool = False
    """Whether they did in the last."""
    cushion: float = 0.0
    """As in `Linearised`."""
    safe: bool = False
    cost: float = np.inf
    """Its expected cost per hour, once it is judged."""

    @classmethod
    def first(cls, study: Study, nominal: MultiPeriodSolution, period: int) -> "Guess":
        """The nominal outputs, with factors by their room."""
        grid, output = study.grid, nominal.by_row[period]
        share = shares_by_room(grid, output[grid.units], study.shares)
        idle = idle_units(study, output, nominal.reduced_costs[period])[0]
        caps, errors = _capped_errors(study, output[grid.units])
        return cls(
            output=output,
            share=grid.by_row(share).repeat(1 + study.two_factors, axis=0),
            status=nominal.status[period],
            fed=nominal.fed[period],
            errors=errors,
            caps=caps,
            near=np.zeros(0, dtype=np.intp),
            idle=np.isin(np.arange(len(output)), grid.units[idle]),
            caution=int(study.settings.method != "quantile"),
        )

    @property
    def hopeless(self) -> bool:
        """Whether its margins fell short even at the highest price."""
        return self.lacking and self.lacks >= len(_LACK_PRICES)

    def margins(self, study: Study, radius: float) -> Margins:
        """What the model needs to choose the next policy in this study."""
        sharing = self._sharing(study, radius)
        factor, loading = float(-ndtri(sharing.levels[0])), sharing.loading
        mean, reach = loading.ranges(factor)

        def needed(limits: Limits) -> Array:
            return (sharing.shift(limits) + sharing.far_margin(limits)).clip(min=0)

        return Margins(study, needed, reach + np.abs(mean - loading.at_zero), sharing=sharing)

    def _sharing(self, study: Study, radius: float) -> Linearised:
        moments = study.fed(self.fed).moments
        grid = moments.grid
        moments = moments if self.errors is moments.errors else FlowMoments(grid, self.errors)
        share = self.share[:, grid.units] * (study.shares != 0)
        share = normalised(grid, share + 1e-9 * even_shares(grid, study.shares))
        rule = UP_DOWN if len(share) > 1 else ONE_FACTOR
        target = min(study.alpha * CAUTION[self.caution] * self.aim, _HIGHEST_TARGET)
        sharing = Linearised(
            study=study,
            moments=moments,
            policy=Policy(self.output[grid.units], share, rule),
            caps=self.caps,
            interval=np.zeros(0),
            status=self.status,
            near=self.near,
            target=target,
            allowed=target * self.overlap,
            sharers=(study.shares != 0) & ~(self.idle[grid.units] & (not self.lacks)),
            radius=radius,
            cushion=self.cushion,
            lack_price=_LACK_PRICES[min(self.lacks, len(_LACK_PRICES) - 1)],
        )
        widest, usual, least = sharing.tails(target * np.array([1e-3, 0.25, 1.0])).T
        interval = usual if self.interval is None else self.interval.clip(least, widest)
        return replace(sharing, interval=np.maximum(interval, moments.least_reserve[:, None]))

    def following(self, study: Study, joint: MultiPeriodSolution, period: int) -> "Guess":
        """The policy of this answer, not yet judged."""
        shared = joint.shared[period]
        caps, errors = _capped_errors(study, joint.outputs[period], shared.caps)
        return replace(
            self,
            output=joint.by_row[period],
            share=study.grid.by_row(shared.share),
            status=joint.status[period],
            fed=joint.fed[period],
            errors=errors,
            caps=caps,
            interval=shared.interval,
            near=shared.near,
            lacks=self.lacks + (shared.lack > _LACK),
            lacking=shared.lack > _LACK,
            safe=False,
        )

    def judged(self, study: Study) -> "Guess":
        """With its risk measured, and the next solve's aim and allowance set by that."""
        sharing = self._sharing(study, 0.0)
        policy = self._with_range(
            study, polished(sharing.moments, sharing.policy, study.shares, None)
        )
        risk = judge(sharing.moments, policy, study.alpha, study.settings.seed)
        assert policy.bought is not None
        summed = sharing.summed_risk(policy.bought[self.errors.areas])
        overlap = summed / risk.failure if min(summed, risk.failure) > sharing.levels[2] else 1.0
        return replace(
            self,
            aim=_AIM * risk.least / study.alpha,
            overlap=float(np.clip(overlap, 1 / _MOST_OVERLAP, _MOST_OVERLAP)),
            safe=risk.safe and policy.bought.min() >= 0,
            cost=expected_cost(sharing.moments, policy),
        )

    def cushioned(self) -> "Guess":
        """With a thicker cushion if it is not safe, although the model had it so."""
        if self.safe or self.lacking:
            return self
        return replace(self, cushion=min(max(3 * self.cushion, _CUSHIONS[0]), _CUSHIONS[1]))

    def _with_range(self, study: Study, policy: Policy) -> Policy:
        """The policy with its interval bought, as far as the offers go."""
        assert self.interval is not None
        grid, (price, most) = study.grid, study.unit_offers()
        bought, share = np.zeros((len(grid.island_load), 2)), policy.share[[-1, 0]]
        bought[self.errors.areas] = self.interval
        for way, sold in enumerate(share):
            reach = (most[way] + HARMLESS) / sold.clip(min=1e-300)
            np.minimum.at(bought[:, way], grid.unit_island, reach)
        cost = float(np.sum(price * share * bought[grid.unit_island].T)) if study.offers else None
        return replace(policy, bought=bought, reserve_cost=cost)

    def planned(self, study: Study, *, ranged: bool) -> tuple[Study, Plan]:
        """The policy as a plan, and the study with its caps. If not `ranged`, and without offers, a
        unit may follow Ω up to its own limits."""
        capped = study if self.caps is None else study.capped(self.caps)
        grid, rule = capped.grid, UP_DOWN if len(self.share) > 1 else ONE_FACTOR
        policy = Policy(self.output[grid.units], self.share[:, grid.units], rule, self.caps)
        if ranged or study.offers is not None:
            policy = self._with_range(capped, policy)
        return capped, Plan(policy=policy, centre=0 * study.moments.mean)


def _capped_errors(
    study: Study, output: Array, caps: Array | None = None
) -> tuple[Array | None, ErrorModel]:
    """The caps, and the errors that they leave. If none were chosen, a plant is capped where these
    outputs curtail it; and for the default method, at its forecast too."""
    forecast, grid = study.forecast, study.grid
    if forecast is None:
        return None, study.moments.errors
    if not study.may_cap:
        return np.full(len(forecast.rows), np.inf), study.moments.errors
    if caps is None:
        caps = (grid.fixed_output + grid.by_row(output.clip(grid.least, grid.most)))[forecast.rows]
    if study.settings.method != "quantile":
        caps = np.where(caps < forecast.plant_mw - TOLERANCE, caps, np.inf)
    return caps, forecast.errors(grid.network, caps)
