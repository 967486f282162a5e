"""Solves the QP of a whole horizon over the limits that matter."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccopt.qp import QPSolution, QPSolver

from .._types import Array, Mask
from ..budget import Budget
from ..formulations.margins import Margins
from ..formulations.multi_period import MultiPeriodModel
from ..formulations.multi_period_solution import MultiPeriodSolution
from ..formulations.opf import ELASTIC
from ..grid.horizon import Horizon
from ..grid.limits import Limits
from ..study import Study
from ..tolerances import HARMLESS, TIE_TOLERANCE, TOLERANCE
from .elastic import PRICE_RAISE, solve_elastic
from .generation import WorkingSet, generate_limits
from .one_way import Trial, alternating, search_directions

_GAP = 1e-6
"""The share of the money at stake by which the answer may be off, unless no refinement does
better."""
_LINEAR_GAP = 1e-5
"""The same where the model is linearised, and so is further off itself."""
_LIGHTLY_LOADED = 0.5
"""A branch or a ramp below this share of its limit in the nominal schedule leaves the later QPs,
until it exceeds the limit. For a branch that is rare, as margins move flows by far less."""

_NEARLY = 0.05  # of its bound, within which a limit is added along with those that are exceeded
_PRICED = 1e-4  # in typical prices; a limit's price below this is the QP's rounding
_PRICED_PERIODS = 24  # give the typical price
_NEW_LIMITS = 300  # the fewest violated limits that a round may add to a period
_SEARCH_WORK = 50_000  # outputs × QPs, in search of better directions for storage and DC lines
_MOST_SOLVES = 40  # and the most QPs in that search


class MultiPeriodQP:
    """The first QP has every branch and ramp limit, and later ones those that it came near.

    Any other limit is added when it is exceeded, and kept. Each ramp limit ties two periods, and
    the time of a factorisation grows with the cube of their number.
    """

    def __init__(
        self, horizon: Horizon, studies: Sequence[Study], budget: Budget, *, simplex: bool = False
    ) -> None:
        """With `simplex`, HiGHS solves it wherever it is an LP."""
        self._horizon, self._solver, self._elastic = horizon, budget.solver, ELASTIC
        self._lp_solver = (
            QPSolver("highs", time_limit=budget.deadline) if simplex else budget.solver
        )
        some = studies[:: len(studies) // (_PRICED_PERIODS + 1) + 1]
        self._price = float(np.median([study.grid.scales[1] for study in some]))
        self._working = [WorkingSet(study.grid.branch_limits) for study in studies]
        self._ramped = np.ones((len(studies), 2, len(studies[0].grid.running)), dtype=bool)
        self._first = True
        self.cycling: MultiPeriodSolution | None = None
        """The last solve's answer if storage could charge and discharge at once, as in PyPSA."""

    def solve_nominal(self, studies: Sequence[Study]) -> MultiPeriodSolution | None:
        """As `solve`, without errors."""
        if any(study.grid.bends for study in studies):  # this chooses the first pieces
            self.solve([Margins(study.without_stops()) for study in studies])
        return self.solve([Margins(study) for study in studies])

    def solve(self, margins: Sequence[Margins]) -> MultiPeriodSolution | None:
        """An answer without obstacles, or with ones that were not avoided. None if a QP fails."""
        for working, own in zip(self._working, margins, strict=True):
            if own.pieces is not None:
                working.keep(~own.study.grid.bending(working.limits))
                working.add(own.pieces)
            working.keep_secured(own.study.grid)
        grid, count = margins[0].study.grid, len(self._horizon.storage.names)
        shape = 2, len(margins), count + len(grid.dc_lines.two_way)
        trials: list[Trial[MultiPeriodSolution | None]] = []

        def attempt(closed: Mask) -> Trial[MultiPeriodSolution | None]:
            trials.append(self._trial(margins, closed.reshape(shape)))
            return trials[-1]

        first, self.cycling = attempt(np.zeros(shape, dtype=bool)), None
        if first.answer is None or first.answer.obstacles or self._horizon.commitment:
            return first.answer
        wasting, guess = first.wasting.reshape(shape[1:]), np.zeros(shape, dtype=bool)
        self.cycling = None if wasting[:, count:].any() else first.answer
        guess[..., :count] = alternating(self._horizon, first.answer.storage[3], wasting[:, :count])
        solves = min(1 + _SEARCH_WORK // (len(margins) * (len(grid.units) + count)), _MOST_SOLVES)
        search = search_directions(
            attempt, first, solves, guess.reshape(2, -1) if guess.any() else None
        )
        if search.best is not None and (best := search.best.answer) is not None:
            self.cycling = self.cycling or best
            return replace(best, storage=_netted(best.storage))
        period, pair = np.argwhere(wasting)[0]
        cause = f"in the period {self._horizon.times[period]}, " + (
            f"storage {self._horizon.storage.names[pair]} cannot charge and discharge at once"
            if pair < count
            else f"{grid.label(len(grid.case.gen) + pair - count)} cannot run both ways at once"
        )
        failed = next((t.answer for t in trials[1:] if t.answer and t.cost == np.inf), first.answer)
        obstacles = [f"{cause} to lose a surplus", *failed.obstacles]
        return replace(failed, obstacles=obstacles, proved=search.complete)

    def _trial(self, margins: Sequence[Margins], closed: Mask) -> Trial[MultiPeriodSolution | None]:
        """The best answer with these directions closed, and how it uses the others."""
        storage, count = self._horizon.storage, len(self._horizon.storage.names)
        forced = closed[..., :count] & (np.array([storage.charge[0], storage.discharge[0]]) > 0)
        answer = None if forced.any() else self._generate_limits(margins, closed)
        if answer is None or answer.obstacles:
            none, proved = np.zeros((2, closed[0].size)), answer.proved if answer else forced.any()
            return Trial(answer, np.inf, none, none[0] > 0, bool(proved))
        return self.directions(margins, answer)

    def directions(
        self, margins: Sequence[Margins], answer: MultiPeriodSolution
    ) -> Trial[MultiPeriodSolution | None]:
        """How an answer uses both directions of storage and of DC lines."""
        storage, grids = self._horizon.storage, [own.study.grid for own in margins]
        legs = [grid.sent(outputs) for grid, outputs in zip(grids, answer.outputs, strict=True)]
        lines = [grid.dc_lines.wasting(own) for grid, own in zip(grids, legs, strict=True)]
        lost = np.abs(1 / storage.efficiency_out - storage.efficiency_in)
        wasted = answer.storage[:2].min(axis=0) * lost * self._horizon.hours[:, None]
        wasting = np.hstack([wasted > TIE_TOLERANCE / 2 / len(margins), lines])
        flows = np.concatenate([answer.storage[:2], np.abs(np.stack(legs, axis=1))], axis=2)
        return Trial(answer, answer.objective, flows.reshape(2, -1), wasting.ravel())

    def _generate_limits(
        self, margins: Sequence[Margins], closed: Mask
    ) -> MultiPeriodSolution | None:
        """With limits that bend, the answer is a local one, and its obstacles prove nothing."""
        elastic, periods = self._elastic, list(enumerate(margins))

        def solve_at(price: float) -> MultiPeriodSolution | None:
            nonlocal elastic
            answer, elastic = self._solve_model(margins, closed, self._price, price), price
            while self._first and answer and not (answer.obstacles or answer.underpriced):
                if self._rescale(margins, answer):
                    answer = self._solve_model(margins, closed, self._price, price)
                    continue
                # A later price may be raised only for the sake of a guess, so this one is kept.
                self._first, self._elastic = False, price
                self._keep_loaded(margins, answer)
            return answer

        def prove_infeasible(_: MultiPeriodSolution) -> MultiPeriodSolution | None:
            least = self._solve_model(margins, closed, None, 1.0)
            return least if least and least.obstacles else None

        def add_violated(answer: MultiPeriodSolution) -> bool:
            if answer.obstacles:
                return False
            return self.add_violated(margins, answer)

        def release_stale(answer: MultiPeriodSolution) -> bool:
            return sum(self._release_stale(period, own, answer) for period, own in periods) > 0

        answers = generate_limits(
            lambda: solve_elastic(solve_at, prove_infeasible, elastic, 1.0),
            add_violated,
            release_stale,
        )
        best = min(answers, key=lambda a: np.inf if a.obstacles else a.objective, default=None)
        return best and replace(best, proved=all(own.study.grid.convex for own in margins))

    def add_violated(self, margins: Sequence[Margins], answer: MultiPeriodSolution) -> bool:
        """State the limits and ramps that an answer exceeds; false if there are none."""
        added = [self._add_limits(period, own, answer) for period, own in enumerate(margins)]
        return self._add_ramps(answer) or any(added)

    def _release_stale(self, period: int, margins: Margins, answer: MultiPeriodSolution) -> bool:
        """Drop the pieces that hold a period back though they are not in force."""
        grid, limits = margins.study.grid, answer.limits[period]
        if grid.security is None or grid.convex or margins.pieces is not None:
            return False
        pieces = limits[(answer.limit_prices[period] > 1e-7 * self._price) & grid.bending(limits)]
        readings = self._readings(margins, answer, period)
        true = grid.security.excess(pieces, readings[:, None])[:, 0]
        stale = pieces[pieces.of(readings) - pieces.bound > true + TOLERANCE]
        return self._working[period].release(stale)

    def _rescale(self, margins: Sequence[Margins], answer: MultiPeriodSolution) -> bool:
        """Take the answer's typical price, if it is far below that of the merit order.

        That knows nothing of storage, so it can be the price of shedding load.
        """
        costs = np.abs(np.concatenate([own.study.grid.costs.linear for own in margins]))
        typical = np.median([np.abs(prices).max() for prices in answer.balance_prices])
        price = float(max(typical, costs[costs > 0].min(initial=self._price)))
        if far := price * PRICE_RAISE < self._price:
            self._price = price
        return far

    def model(self, margins: Sequence[Margins], *, priced: bool) -> MultiPeriodModel:
        """The model over the limits so far, with its costs, or else only those of an excess."""
        pairs = len(self._horizon.storage.names) + len(margins[0].study.grid.dc_lines.two_way)
        closed = np.zeros((2, len(margins), pairs), dtype=bool)
        prices = (self._price, self._elastic) if priced else (None, 1.0)
        return self._model(margins, closed, *prices)

    def _model(
        self, margins: Sequence[Margins], closed: Mask, price: float | None, elastic: float
    ) -> MultiPeriodModel:
        limits = [working.limits for working in self._working]
        return MultiPeriodModel(
            self._horizon, margins, limits, self._ramped, closed, price, elastic
        )

    def _solve_model(
        self, margins: Sequence[Margins], closed: Mask, price: float | None, elastic: float
    ) -> MultiPeriodSolution | None:
        model = self._model(margins, closed, price, elastic)
        solver = self._solver if len(model.program.P.values) else self._lp_solver
        solution, wanted = solver.solve(model.program), _LINEAR_GAP if margins[0].sharing else _GAP

        def error(raw: QPSolution) -> tuple[float, float]:
            """In MW, and then in money, each as a multiple of what is allowed."""
            gap = model.program.residuals(raw)[2] if price else 0.0
            return max(model.residual(raw) / HARMLESS, 1.0), max(gap / wanted, 1.0)

        if solution is not None and max(error(solution)) > 1:
            for other in solver.refinements(model.program, solution):
                solution = min(solution, other, key=error)
                if max(error(solution)) <= 1:
                    break
        if solution is None or model.residual(solution) > TIE_TOLERANCE:
            return None
        return model.read(solution)

    def _readings(self, margins: Margins, answer: MultiPeriodSolution, period: int) -> Array:
        """The meters in a period, from the network itself."""
        grid = margins.study.grid
        readings = grid.idle + grid.readings(answer.outputs[period])
        readings[: grid.branches] += grid.network.flows(answer.fed[period])
        return readings

    def _keep_loaded(self, margins: Sequence[Margins], answer: MultiPeriodSolution) -> None:
        """Drop the limits that are lightly loaded in every period, and the ramps likewise."""
        loaded = []
        for period, (own, limits) in enumerate(zip(margins, answer.limits, strict=True)):
            slack = limits.bound - limits.of(self._readings(own, answer, period))
            loaded.append(limits.keys[slack <= (1 - _LIGHTLY_LOADED) * np.abs(limits.bound)])
        keys = np.unique(np.concatenate(loaded))
        for working in self._working:
            working.keep(np.isin(working.limits.keys, keys))
        if self._horizon.commitment is None:
            self._ramped = self._near_ramps(answer)

    def keep_pressed(self, answers: Sequence[MultiPeriodSolution]) -> None:
        """Keep only the limits that press on one of these answers, in any period."""
        keys = [self._pressing(a, k).plain_keys for a in answers for k in range(len(a.limits))]
        for working in self._working:
            working.keep(np.isin(working.limits.plain_keys, np.concatenate(keys)))

    def take_over(self, studies: Sequence[Study], other: MultiPeriodSolution) -> None:
        """State the flows that press on an answer with other units running, as it states them.

        After the loss of a generator they depend on which units run.
        """
        for period, (working, study) in enumerate(zip(self._working, studies, strict=True)):
            new = self._pressing(other, period)
            new = new[new.element < study.grid.branches]
            working.keep(~np.isin(working.limits.plain_keys, new.plain_keys))
            working.add(new)

    def _pressing(self, answer: MultiPeriodSolution, period: int) -> Limits:
        """The limits that have a price, or a risk of their own."""
        limits, shared = answer.limits[period], answer.shared.get(period)
        near = np.isin(limits.keys, [] if shared is None else shared.near)
        return limits[near | (answer.limit_prices[period] > _PRICED * self._price)]

    def _near_ramps(self, answer: MultiPeriodSolution) -> Mask:
        """The ramp limits of which an answer uses more than a light share, and their neighbours."""
        if (ramps := self._horizon.ramps) is None:
            return self._ramped
        limits = np.stack([ramps.up, ramps.down], axis=1)
        near = np.isfinite(limits) & (ramps.room(answer.bands) <= (1 - _LIGHTLY_LOADED) * limits)
        # A unit that is held back in one period moves in the next instead, or in the one before.
        some = np.pad(near.any(axis=1, keepdims=True), ((1, 1), (0, 0), (0, 0)))
        return (some[:-2] | some[1:-1] | some[2:]).repeat(2, axis=1)

    def _add_ramps(self, answer: MultiPeriodSolution) -> bool:
        """If a ramp limit that was left out is exceeded, add all that are near."""
        ramps = self._horizon.ramps
        if ramps is None or ramps.room(answer.bands)[~self._ramped].min(initial=0.0) >= -HARMLESS:
            return False
        self._ramped = self._ramped | self._near_ramps(answer)
        return True

    def _add_limits(self, period: int, margins: Margins, answer: MultiPeriodSolution) -> bool:
        """Add the worst of a period's other limits; false if none is exceeded."""
        grid, working = margins.study.grid, self._working[period]
        readings, exceeded = self._readings(margins, answer, period), False
        reach = margins.reach + np.zeros(len(readings))
        off = 1 - answer.status[period]
        if off.any():  # the room to make up for a lost unit is then less than it seems
            reach[grid.island_meters] += (grid.most - grid.least)[np.isfinite(grid.most)].sum()
        for kind in grid.kinds:
            new = grid.pieces(kind.near(readings, reach, _NEARLY), readings).without(working.limits)
            excess = new.of(readings) - new.bound + margins.of(new) + grid.pickup_room(new) @ off
            if excess.max(initial=0.0) > HARMLESS:
                # A piece that is far off would only be in the way later.
                kept = ~grid.bending(new) | (excess >= -_NEARLY * np.abs(new.bound))
                new, excess = new[kept], excess[kept]
                new = new[np.argsort(-excess / (np.abs(new.bound) + 1e-9), kind="stable")]
                working.add(new[: max(_NEW_LIMITS, len(working.limits))])
                exceeded = True
        return exceeded


def _netted(storage: Array) -> Array:
    """The flows of storage without the rounding by which a unit both charges and discharges."""
    both = storage[:2].min(axis=0).clip(min=0)
    return np.concatenate([storage[:2] - both, storage[2:]])
