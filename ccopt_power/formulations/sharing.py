"""The block by which the multi-period model chooses a period's factors, and shares out its risk.

A unit holds its factor times the reserve interval, from Ω = −R↓ to R↑. With those MW as the
variables, its limits and ramps are linear and exact. Costs and flows are linear only about an
earlier policy, so the model is solved a few times. The risks of the interval's two ends and of the
near limits are convex in their margins, and must add up to no more than is allowed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._types import Array, Indices, Mask, totals
from ..errors.flow_moments import FlowMoments
from ..grid.limits import Limits
from ..policy.policy import Loading, Policy
from ..study import Study
from .model import Model, Solution, Term
from .opf import NO_FACTOR, Output
from .ties import ByRow

LEVELS = np.array([1e-3, 0.01, 0.04, 0.1, 0.2, 0.33, 0.5, 0.7, 0.85, 1.0])
"""The shares of a period's risk between which a limit's margin is interpolated. The first counts as
none."""
_FAR_LEVEL = 0.02
"""The share of the risk to which each limit is held that was not near."""
_NEARLY = 0.02  # of its bound, by which a limit counts as near before it has any risk
_MOST_NEAR = 40  # limits in a period
_TILTS = np.array([0.0, 0.3, 0.7, 1.4, 3.0])
"""In a limit's residual spread, the swings with Ω between which its spread is interpolated."""
_RANGE_PRICE = 1e-4  # in typical prices, of a MW of reserve, so that none is needlessly wide
_DRAWS = 20_000  # of errors that are not Gaussian


class Shared(NamedTuple):
    """What the block chose for one period."""

    share: Array
    """Each flexible unit's factors: (sides, units)."""
    interval: Array
    """Each area's R↑ and R↓: (areas, 2)."""
    lack: float
    """The spreads by which every margin falls short."""
    near: Indices
    """The keys of the limits that were given a risk of their own."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Sharing:
    """The policy about which a period is linearised, and what is asked of the next."""

    study: Study
    moments: FlowMoments
    """With the errors as the policy's caps leave them."""
    policy: Policy
    interval: Array
    """As in `Shared`, and wider than zero."""
    status: Array
    """Of each generator."""
    near: Indices
    """The keys of limits that count as near, however far they are now."""
    target: float
    """The risk to aim at."""
    allowed: float = 0.0
    """The most that the risks may add up to. It is above the target where failures coincide."""
    sharers: Mask
    """The flexible units that may take part."""
    radius: float = 1.0
    """In spreads of Ω, how far the interval's middle may move."""
    lack_price: float = 1.0
    """In typical prices, of each MW by which the margins fall short."""

    @cached_property
    def loading(self) -> Loading:
        """The policy's."""
        return Loading(self.moments, self.policy)

    @cached_property
    def levels(self) -> Array:
        """`LEVELS` as probabilities."""
        return LEVELS * self.target

    @cached_property
    def _sample(self) -> Array:
        return self.moments.errors.draw(_DRAWS, np.random.default_rng(self.study.settings.seed))

    def tails(self, levels: Array) -> Array:
        """The R↑ and R↓ that are each exceeded with these probabilities: (2, areas, levels)."""
        ends = [[t.quantile(1 - levels), -t.quantile(levels)] for t in self.moments.errors.totals]
        return np.swapaxes(ends, 0, 1)

    def response(self, limits: Limits) -> Array:
        """What the units add to each limit for a MW of Ω, on the side that Ω's mean is on."""
        response, mean = limits.of(self.loading.response), self.moments.mean
        return np.where(mean[self.moments.area(limits)] > 0, response[:, -1], response[:, 0])

    def of_errors(self, limits: Limits) -> Array:
        """What the errors' mean itself adds to each limit."""
        moments = self.moments
        mean = moments.mean[moments.area(limits)]
        return -limits.of(moments.offset) - limits.of(moments.slope) * mean

    def shift(self, limits: Limits) -> Array:
        """The same with the units' answer to it."""
        mean = self.moments.mean[self.moments.area(limits)]
        return self.of_errors(limits) + self.response(limits) * mean

    def slack(self, limits: Limits) -> Array:
        """The MW that the policy keeps clear of each limit at the errors' mean."""
        slack = limits.bound - limits.of(self.loading.at_zero) - self.shift(limits)
        return slack - self.study.grid.pickup_room(limits) @ (1 - self.status)

    def swing(self, limits: Limits) -> Array:
        """The spread that Ω gives each limit, on the side on which it loads it more."""
        swing = limits.of(self.loading.swing)
        return np.maximum(swing[:, -1], -swing[:, 0]).clip(min=0)

    def far_margin(self, limits: Limits) -> Array:
        """What a limit that is not near keeps clear at the errors' mean."""
        spread = np.hypot(self.swing(limits), self.moments.residual_bound(limits))
        return -ndtri(_FAR_LEVEL * self.target) * spread

    def _strays(self, limits: Limits) -> Array:
        """How far each limit is above its value at the errors' mean, in a sample: (limits, N)."""
        moments, response = self.moments, limits.of(self.loading.response)
        total = (moments.errors.summing @ self._sample.T)[moments.area(limits)]
        moved = np.where(total > 0, response[:, -1:], response[:, :1]) * total
        return moved - moments.noise(limits) @ self._sample.T - self.shift(limits)[:, None]

    def margins(self, limits: Limits, spread: Array) -> Array:
        """The slack that gives limits of this `spread` each level of risk: (limits, levels)."""
        if self.moments.errors.gaussian or not limits:
            return np.outer(spread, -ndtri(self.levels))
        return np.quantile(self._strays(limits), 1 - self.levels, axis=1).T

    def summed_risk(self, interval: Array) -> float:
        """The policy's risks with this interval, added up as the block does."""
        moments, ends = self.moments, zip(self.moments.errors.totals, interval, strict=True)
        risk = sum(total.above(up) + 1 - total.above(-down - 1e-9) for total, (up, down) in ends)
        near = self.loading.near(float(-ndtri(self.levels[0])))
        near = moments.distinct(near[~moments.only_total(near)])
        if moments.errors.gaussian or not near:
            spread = np.hypot(self.swing(near), moments.residual(near))
            return float(risk + ndtr(-self.slack(near) / spread).sum())
        parts = (near[k : k + _MOST_NEAR] for k in range(0, len(near), _MOST_NEAR))
        failures = sum((self._strays(part) > self.slack(part)[:, None]).sum() for part in parts)
        return float(risk + failures / len(self._sample))

    def shortfalls(self) -> tuple[Indices, Array, Array]:
        """The plants that may be capped; some caps for each; and what it then falls short of them
        on average, where Ω is high, less that at its present cap: both (caps, plants)."""
        forecast, grid = self.study.forecast, self.study.grid
        assert forecast is not None
        free = np.isin(forecast.rows, grid.units)
        units = np.searchsorted(grid.units, forecast.rows[free])
        outcomes, now = forecast.fitted[:, : len(free)][:, free], self.policy.output[units]
        total = forecast.fitted[:, len(free) :].sum(axis=1)
        total += sum((cap - outcomes).clip(min=0).sum(axis=1) for cap in (now, grid.most[units]))
        worst = outcomes[total >= np.quantile(total, 1 - min(2 * self.target, 1.0))]
        caps = np.vstack([now, np.linspace(grid.least[units], grid.most[units], 7)])
        short = (caps[:, None] - worst).clip(min=0).mean(axis=1)
        return units, caps, short - short[0]


class SharingBlock:
    """One period's variables. Its outputs are those at Ω = `at`, which is near Ω's mean.

    The period's "balance" and "limits" must be there already. Its costs count `weight` times.
    """

    def __init__(
        self,
        model: Model,
        period: int,
        sharing: Sharing,
        limits: Limits,
        status: ByRow,
        weight: float,
    ) -> None:
        self._model, self._period, self._sharing = model, period, sharing
        moments, grid, ends = sharing.moments, sharing.study.grid, sharing.interval.T
        self.units = np.flatnonzero(sharing.sharers)
        self._area, self._two = moments.unit_area[self.units], len(sharing.policy.share) > 1
        self._centre = moments.mean.clip(-ends[1], ends[0]) * (not self._two)
        self._widths = ends if self._two else ends.sum(axis=0)[None].repeat(2, axis=0)
        self._parts = (ends - np.outer([1, -1], self._centre)) / self._widths
        """The share of what the units hold that lies above `at`, and below it."""
        self._shares = sharing.policy.share[[-1, 0]][:, self.units]

        move = sharing.radius * sharing.study.moments.scale * (not self._two)
        self._at = self._variables("at", len(move), self._centre - move, self._centre + move)
        self.ends = self._variables("interval", ends.shape, 0.0)
        """R↑ and R↓ of each area."""
        sides, span = [0, int(self._two)], (grid.most - grid.least)[self.units]
        self.held = self._variables("held", (1 + self._two, len(span)), 0.0, span)[sides]
        """The MW that each unit holds, by direction. With one factor both are the same."""
        self._sums = self._variables("held in all", (1 + self._two, len(move)))[sides]
        self._lack = self._variables("lack", 1, 0.0, scale=1.0)
        model.add_cost(self._lack, sharing.lack_price * model.price * moments.scale.sum())
        self._constrain("risk", [], -np.inf, [model.unit * sharing.allowed / sharing.target])

        self._add_interval()
        self._add_costs(weight)
        self._add_given_shares(status)
        self._near = self._add_margins(limits)

    def _variables(
        self, name: str, shape: int | tuple[int, ...], *bounds: object, scale: float | None = None
    ) -> Indices:
        return self._model.add_variables((name, self._period), shape, *bounds, scale=scale)

    def _constrain(self, name: object, terms: list[Term], lower: object, upper: object) -> None:
        self._model.add_constraints((name, self._period), terms, lower, upper)

    def _extend(self, name: object, terms: list[Term], places: object = slice(None)) -> None:
        self._model.add_terms((name, self._period), terms, places)

    @property
    def parts(self) -> Array:
        """The share of `held` that is each unit's reserve above its output, and below it."""
        return self._parts[:, self._area]

    def _add_interval(self) -> None:
        sharing, moments, zero = self._sharing, self._sharing.moments, 0.0 * self._at
        balanced = np.flatnonzero(moments.has_errors)
        self._extend("balance", [(-1.0, self._at[moments.island_area[balanced]])], balanced)
        for side in range(1 + self._two):
            self._constrain(("held in all", side), [(-1.0, self._sums[side])], zero, zero)
            self._extend(("held in all", side), [(1.0, self.held[side])], self._area)
        for way, tails in enumerate(sharing.tails(sharing.levels)):
            end, sums = self.ends[way], self._sums[way]
            terms = [(-1.0, end), (1.0 - 2 * way, self._at), (self._parts[way], sums)]
            self._constrain(("interval", way), terms, zero, zero)
            tails = np.maximum(tails, moments.least_reserve[:, None])
            self._add_risks(("end", way), [(-1.0, end)], tails, moments.scale)
        if sharing.study.may_cap:
            self._add_caps()

    def _add_risks(self, name: object, terms: list[Term], margins: Array, spread: Array) -> None:
        """The rows  Σ terms + a margin ≤ 0.  Each mixes its `margins`, and takes their risk."""
        mix = self._model.add_variables(
            ("levels", name, self._period), margins[:, 1:].shape, 0.0, 1.0, scale=1.0
        )
        gained, unit = margins[:, 1:] - margins[:, :1], self._model.unit
        terms = [*terms, *zip(gained.T, mix.T, strict=True), (-spread, self._lack)]
        self._constrain(name, terms, -np.inf, -margins[:, 0])
        self._constrain(("levels", name), [(unit, m) for m in mix.T], -np.inf, unit + 0 * spread)
        self._extend("risk", [(unit * np.tile(LEVELS[1:], len(mix))[None], mix.ravel())])

    def _add_caps(self) -> None:
        """A plant with a lower cap falls short of it by less, and so needs less reserve."""
        units, caps, short = self._sharing.shortfalls()
        mix = self._variables("caps", caps.shape, 0.0, 1.0, scale=1.0)
        outputs, unit = self._model.variables["outputs", self._period][units], self._model.unit
        self._constrain("caps", [(-1.0, outputs), *zip(caps, mix, strict=True)], 0.0, 0.0 * units)
        self._constrain("one cap", [(unit, m) for m in mix], unit, unit + 0.0 * units)
        area = self._sharing.moments.unit_area[units]
        self._extend(("end", 0), list(zip(short, mix, strict=True)), area)

    def beyond(self) -> tuple[Output, Array]:
        """How far the units' expected outputs are above their variables: terms, and a constant."""
        moments, area = self._sharing.moments, self._area
        if not self._two:
            return [(-self._shares[0], self._at[area])], self._shares[0] * moments.mean[area]
        mass, mean, _ = moments.sides(2, area)
        moves, terms = (mass * mean)[::-1], []
        for way, slope in enumerate(moves / self._widths[:, area]):
            terms += [(slope, self.held[way]), (-slope * self._shares[way], self._sums[way, area])]
        return terms, (moves * self._shares).sum(axis=0)

    def _add_costs(self, weight: float) -> None:
        model, sharing, units, area = self._model, self._sharing, self.units, self._area
        costs, running = sharing.study.grid.costs, sharing.status[sharing.study.grid.units[units]]
        output = sharing.policy.output.copy()
        output[units] /= running.clip(min=1e-3)  # that of a unit that is partly on, if it were on
        prices, (terms, constant) = weight * costs.marginal(output)[units], self.beyond()
        for weights, variables in terms:
            model.add_cost(variables, prices * weights)
        model.constant += prices @ constant + weight * sharing.moments.errors.plant_cost

        mass, mean, spread = sharing.moments.sides(1 + self._two, area)[:, ::-1]
        for side, square in enumerate(mass * (spread**2 + self._two * mean**2)):
            curvature = 2 * weight * costs.square[units] * square / self._widths[side, area] ** 2
            model.add_curvature(self.held[side], self.held[side], curvature)
        model.add_cost(self.ends, weight * _RANGE_PRICE * model.price)
        if sharing.study.offers is None:
            return
        offers, ends = np.array(sharing.study.unit_offers())[..., units], sharing.interval.T
        for way, (price, most) in enumerate(offers.swapaxes(0, 1)):
            part, share = (ends[way] / self._widths[way])[area], self._shares[way]
            sold = [(part, self.held[way]), (-part * share, self._sums[way, area])]
            sold.append((share, self.ends[way, area]))
            self._constrain(("sold", way), sold, -np.inf, most)
            for weights, variables in sold:
                model.add_cost(variables, weight * price * weights)

    def _add_given_shares(self, status: ByRow) -> None:
        """Given factors hold in proportion, among the units that run."""
        study, place = (
            self._sharing.study,
            (self._period, self._sharing.study.grid.units[self.units]),
        )
        if np.isnan(given := study.shares[self.units]).any():
            return
        level, switched = self._variables("level", len(self._at), 0.0), status.variables[place] >= 0
        terms = [(1.0, self.held[0]), (-given, level[self._area])]
        self._constrain("given", terms, np.where(switched, -np.inf, 0.0), 0 * given)
        # The level is highest if the unit with the least factor runs alone.
        widest = (
            2 * np.abs(self._sharing.tails(self._sharing.levels[:1])).sum() + self._widths.sum()
        )
        most = given * widest / given.min()
        terms.append(status.term(place, -most))
        self._constrain("given if on", terms, np.where(switched, -most, -np.inf), np.inf)

    def _add_margins(self, limits: Limits) -> Indices:
        """Give every limit a margin, and the near ones a choice of it."""
        sharing, moments = self._sharing, self._sharing.moments
        area, far = moments.area(limits), sharing.far_margin(limits)
        spread = far / -ndtri(_FAR_LEVEL * sharing.target)
        reach = spread * -ndtri(sharing.levels[0]) + _NEARLY * np.abs(limits.bound) + 1e-9
        order = np.where(np.isin(limits.keys, sharing.near), 0.99, np.inf)
        order = np.minimum(order, sharing.slack(limits) / reach)
        needed = np.isin(limits.keys, moments.distinct(limits).keys)
        near = np.flatnonzero(needed & (order < 1))
        near = near[np.argsort(order[near], kind="stable")[:_MOST_NEAR]]
        needed[near] = False

        # Each limit's row now reads:  its value at the errors' mean + its margin ≤ its bound.
        response, name = sharing.response(limits), ("limits", self._period)
        self._model.tighten(name, sharing.shift(limits) + far * needed)
        self._extend("limits", [(-response, self._at[area]), (-spread * needed, self._lack)])
        margin = self._variables("margin", len(near), 0.0)
        self._extend("limits", [(1.0, margin)], near)

        own, sure = limits[near], moments.only_total(limits[near])
        factors = sharing.study.grid.sensitivity(own)[:, self.units]
        factors[np.abs(factors) < NO_FACTOR] = 0.0
        moves = self._variables("moves", (1 + self._two, len(near)))
        for side, move in enumerate(moves):  # of each limit, if the units gave all that they hold
            terms = [(factors, self.held[side]), (-1.0, move)]
            self._constrain(("moves", side), terms, 0.0, 0.0 * near)
        moves = moves[[0, -1]]
        self._hold_at_ends(own[sure], margin[sure], moves[:, sure])
        self._share_risk(own[~sure], margin[~sure], moves[:, ~sure])
        return own.keys

    def _hold_at_ends(self, limits: Limits, margin: Indices, moves: Indices) -> None:
        """Limits that only Ω reaches hold throughout the interval, and so add no risk."""
        sharing, moments = self._sharing, self._sharing.moments
        area, slope = moments.area(limits), limits.of(moments.slope)
        response = sharing.response(limits)
        room = (response - slope) * moments.mean[area] - moments.clearance(limits)
        common = [(-1.0, margin), (response, self._at[area])]
        for way, sign in enumerate((1.0, -1.0)):
            end = [
                (sign * self._parts[way, area], moves[way]),
                (-sign * slope, self.ends[way, area]),
            ]
            self._constrain(("at the end", way), common + end, -np.inf, room)
        self._constrain("at zero", common, -np.inf, room + (0.0 if self._two else np.inf))

    def _share_risk(self, limits: Limits, margin: Indices, moves: Indices) -> None:
        """A margin is that for its risk under the old factors, plus a safety factor times the
        growth of its spread,  hypot(swing, residual)."""
        sharing, moments = self._sharing, self._sharing.moments
        area, residual, swing = (
            moments.area(limits),
            moments.residual(limits),
            sharing.swing(limits),
        )
        spread, response = np.hypot(swing, residual), limits.of(sharing.loading.response).T[[-1, 0]]
        knots = np.sort(np.c_[np.outer(residual, _TILTS), swing], axis=1)
        lengths = np.diff(knots, axis=1, append=np.inf)
        middles = knots + np.minimum(lengths, 1e3 * spread[:, None]) / 2
        slopes = middles / np.hypot(middles, residual[:, None])
        parts = self._variables("swing", knots.shape, 0.0, lengths)
        tilts, terms = response - limits.of(moments.slope), [(-1.0, margin)]
        for way, sign in enumerate((1.0, -1.0)):
            widths = self._widths[way, area]
            change = [(1 / widths, moves[way]), (-response[way] / widths, self._sums[way, area])]
            scale = sign * moments.spread[area]
            row = [(scale * w, v) for w, v in change] + [(-1.0, part) for part in parts.T]
            self._constrain(("swing", way), row, -np.inf, -scale * tilts[way])
            offset = (moments.mean - self._centre)[area]
            terms += [(offset * (sign * offset > 0) * w, v) for w, v in change]

        # The chords are exact at the old swing, by which the margins are known.
        least, most = -ndtri([min(sharing.target / 2, 0.4), _FAR_LEVEL * sharing.target])
        factor = (sharing.slack(limits) / spread).clip(least, most)
        grown = (slopes * (swing[:, None] - knots).clip(0, lengths)).sum(axis=1)
        terms += list(zip(factor * slopes.T, parts.T, strict=True))
        margins = sharing.margins(limits, spread) - (factor * grown)[:, None]
        self._add_risks("near", terms, margins, spread)

    def read(self, solution: Solution) -> tuple[Shared, Array]:
        """The choice, and how far each flexible unit's output is below its variable at Ω = 0."""
        sharing, x = self._sharing, solution.x
        share, held = 0 * sharing.policy.share, x[self.held[: 1 + self._two]].clip(min=0)
        for side, own in zip(share[::-1], held, strict=True):
            own = own + 1e-9 * (self._shares[0] + 1e-9)  # if nothing is held, as it was
            side[self.units] = own / totals(self._area, own)[self._area]
        chosen = Shared(share, x[self.ends].T, float(x[self._lack][0]), self._near)
        return chosen, share[0] * x[self._at][sharing.moments.unit_area]
