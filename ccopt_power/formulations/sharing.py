"""The block by which the multi-period model chooses a period's factors, and shares out its risk.

A unit holds its factor times the reserve interval, from Ω = −R↓ to R↑. With those MW as the
variables, its limits and ramps are linear and exact. Costs and flows are linear only about an
earlier policy, so the model is solved a few times. The risks of the interval's two ends and of the
near limits are convex in their margins, and must add up to no more than is allowed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._types import Array, Indices, totals
from ..grid.limits import Limits
from .linearised import FAR_LEVEL, LEVELS, Linearised
from .model import Model, Solution, Term
from .opf import NO_FACTOR, Output
from .sharing_caps import CapsBlock
from .ties import ByRow

_NEARLY = 0.02  # of its bound, by which a limit counts as near before it has any risk
_MOST_NEAR = 40  # limits in a period
_TILTS = np.array([0.0, 0.3, 0.7, 1.4, 3.0])
"""In a limit's residual spread, the swings with Ω between which its spread is interpolated."""
_LACK_LAST = 0.01  # without costs, the price of a margin that is lacking beside that of an excess
_WIDEST = 20.0  # the most that a unit holds, in the old interval's width plus Ω's spread
_RANGE_PRICE = 1e-4  # in typical prices, of a MW of reserve, so that none is needlessly wide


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
    caps: Array | None
    """The uncertain plants', if they were chosen."""


class SharingBlock:
    """One period's variables. Its outputs are those at Ω = `at`, which is near Ω's mean.

    The period's "balance" and "limits" must be there already. Its costs count `weight` times.
    """

    def __init__(
        self,
        model: Model,
        period: int,
        sharing: Linearised,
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
        widest = _WIDEST * (ends.sum() + sharing.study.moments.scale.sum())
        self._span = span = (grid.most - grid.least)[self.units].clip(max=widest)
        sides = [0, int(self._two)]
        self.held = self._variables("held", (1 + self._two, len(span)), 0.0, span)[sides]
        """The MW that each unit holds, by direction. With one factor both are the same."""
        self._sums = self._variables("held in all", (1 + self._two, len(move)), 0.0)[sides]
        self._lack = self._variables("lack", 1, -sharing.cushion, scale=1.0)
        self._price = (
            (sharing.lack_price if weight else _LACK_LAST) * model.price * moments.scale.sum()
        )
        model.add_cost(self._lack, self._price)
        self._constrain("risk", [], -np.inf, [model.unit * sharing.allowed / sharing.target])

        self._caps = None
        if sharing.chooses_caps:
            self._caps = CapsBlock(model, period, sharing, limits, self.ends, weight)
        self._add_interval()
        self._add_costs(weight)
        self._add_given_shares(status)
        self._near = self._add_margins(limits)

    def _variables(
        self,
        name: str,
        shape: int | tuple[int, ...],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        scale: float | None = None,
    ) -> Indices:
        return self._model.add_variables((name, self._period), shape, lower, upper, scale)

    def _constrain(
        self, name: object, terms: list[Term], lower: ArrayLike, upper: ArrayLike
    ) -> None:
        self._model.add_constraints((name, self._period), terms, lower, upper)

    def _extend(self, name: object, terms: list[Term], places: object = slice(None)) -> None:
        self._model.add_terms((name, self._period), terms, places)

    @property
    def parts(self) -> Array:
        """The share of `held` that is each unit's reserve above its output, and below it."""
        return self._parts[:, self._area]

    def supply(self, way: int) -> list[Term]:
        """What each of the grid's islands gets besides its outputs, at an end of the interval."""
        moments = self._sharing.moments
        terms = [((2 * way - 1.0) * moments.has_errors, self.ends[way, moments.island_area])]
        return terms if self._caps is None else [*terms, self._caps.supply]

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
            terms = [(-1.0, end)]
            if self._caps is not None:
                sign, strays = 1.0 - 2 * way, moments.errors.summing @ sharing.sample.T
                inside = np.arange(len(end))[:, None] == self._caps.area
                terms.append(self._caps.margins(sign * strays, -sign * inside))
            tails = np.maximum(tails, moments.least_reserve[:, None])
            self._add_risks(("end", way), terms, tails, moments.scale)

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
        for moves, variables in terms:
            model.add_cost(variables, prices * moves)
        model.constant += float(prices @ constant) + weight * sharing.moments.errors.plant_cost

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
            for amounts, variables in sold:
                model.add_cost(variables, weight * price * amounts)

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
        most = given * self._span.max() / given.min()  # if the least factor is all that runs
        terms.append(status.term(place, -most))
        self._constrain("given if on", terms, np.where(switched, -most, -np.inf), np.inf)

    def _add_margins(self, limits: Limits) -> Indices:
        """Give every limit a margin, and the near ones a choice of it."""
        sharing, moments = self._sharing, self._sharing.moments
        area, far = moments.area(limits), sharing.far_margin(limits)
        spread = far / -ndtri(FAR_LEVEL * sharing.target)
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
        reach = (
            np.abs(factors) @ self._span + 1.0
        )  # a back end takes free variables for a network's
        moves = self._variables("moves", (1 + self._two, len(near)), -reach, reach)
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

        if self._caps is not None:
            plants = sharing.study.grid.shift_factors(limits, self._caps.buses)
            inside = area[:, None] == self._caps.area
            loading = plants - sharing.response(limits)[:, None] * inside
            terms.append(self._caps.margins(sharing.strays(limits), loading))

        # The chords are exact at the old swing, by which the margins are known.
        least, most = -ndtri([min(sharing.target / 2, 0.4), FAR_LEVEL * sharing.target])
        factor = (sharing.slack(limits) / spread).clip(least, most)
        grown = (slopes * (swing[:, None] - knots).clip(0, lengths)).sum(axis=1)
        terms += list(zip(factor * slopes.T, parts.T, strict=True))
        margins = sharing.margins(limits, spread) - (factor * grown)[:, None]
        self._add_risks("near", terms, margins, spread)

    def read(self, solution: Solution) -> tuple[Shared, Array]:
        """The choice, and the flexible units' outputs at zero error."""
        x, area, caps = solution.x, self._area, None
        output, zero = solution.value(("outputs", self._period)), -x[self._at]
        ends, held = x[self.ends], x[self.held].clip(min=0)
        if self._caps is not None:
            caps, shift = self._caps.read(solution, output)
            zero, ends = zero - shift, ends + np.outer([1, -1], shift)
        moved = zero[area] * np.where(zero[area] > 0, *self._factors(held))
        output[self.units] += moved
        share = np.zeros(self._sharing.policy.share.shape)
        factors = self._factors(held + self._two * np.outer([-1, 1], moved))
        share[:, self.units] = factors[: len(share)][::-1]
        return Shared(share, ends.T, float(x[self._lack][0]), self._near, caps), output

    def penalty(self, solution: Solution) -> float:
        """The part of the model's cost that only presses for the margins and their cushion."""
        return float(self._price * solution.x[self._lack][0])

    def _factors(self, held: Array) -> Array:
        """Up and down. Where nothing is held, they stay as they were."""
        held = held.clip(min=0) + 1e-9 * (self._shares + 1e-9)
        return held / np.array([totals(self._area, own)[self._area] for own in held])
