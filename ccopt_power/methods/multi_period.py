"""Solves the joint QP of a horizon over the limits that matter."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccopt.qp import QPSolution

from .._types import Array, Mask, totals
from ..formulations.joint import JointQP
from ..formulations.margins import JointSolution, Margins
from ..formulations.socp import CUT_ROUNDS, MOST_RAISED, NEW_LIMITS, PRICE_RAISE, RELEASES
from ..formulations.socp_qp import ELASTIC
from ..formulations.study import Study
from ..grid.horizon import Horizon
from ..grid.limits import NO_LIMITS
from ..grid.restate import with_storage
from ..tolerances import HARMLESS, TIE_TOLERANCE, TOLERANCE
from .one_way import Trial, alternating, search_directions

_JOINT_GAP = 1e-6
"""The share of the money at stake by which the answer may be off, unless no refinement does
better."""
_LIGHTLY_LOADED = 0.5
"""A branch or a ramp below this share of its limit in the nominal schedule leaves the later QPs,
until it exceeds the limit. For a branch that is rare, as margins move flows by far less."""

_NEARLY = 0.05  # of its bound, within which a limit is added along with those that are exceeded
_PRICED_PERIODS = 24  # give the typical price
_SEARCH_WORK, _MOST_SOLVES = 50_000, 40  # in search of better directions: outputs × QPs, and QPs


class MultiPeriodQP:
    """The first QP has every branch and ramp limit, and later ones those that it came near.

    Any other limit is added when it is exceeded, and kept. Each ramp limit ties two periods, and
    the time of a factorisation grows with the cube of their number.
    """

    def __init__(self, horizon: Horizon, studies: Sequence[Study]) -> None:
        self._horizon, self._budget, self._elastic = horizon, studies[0].budget, ELASTIC
        some = studies[:: len(studies) // (_PRICED_PERIODS + 1) + 1]
        self._price = float(np.median([study.grid.scales[1] for study in some]))
        self._limits = [study.grid.branch_limits for study in studies]
        self._ramped = np.ones((len(studies), 2, len(studies[0].grid.running)), dtype=bool)
        self._solved = False
        self._released = [NO_LIMITS] * len(studies)
        self.cycling: JointSolution | None = None
        """The last solve's answer if storage could charge and discharge at once, as in PyPSA."""

    def solve(self, stages: Sequence[Margins]) -> JointSolution | None:
        """An answer without obstacles, or with ones that were not avoided. None if a QP fails."""
        for period, stage in enumerate(stages):
            grid, limits = stage.study.grid, self._limits[period]
            if stage.pieces is not None:
                limits = limits[~grid.bending(limits)].stacked(stage.pieces)
            if grid.security is not None:
                self._limits[period] = limits[np.r_[grid.security.active, True][limits.outage]]
        grid, count = stages[0].study.grid, len(self._horizon.storage.names)
        shape = 2, len(stages), count + len(grid.dc_lines.two_way)
        trials: list[Trial[JointSolution | None]] = []

        def attempt(closed: Mask) -> Trial[JointSolution | None]:
            trials.append(self._trial(stages, closed.reshape(shape)))
            return trials[-1]

        first = attempt(np.zeros(shape, dtype=bool))
        if first.answer is None or first.answer.obstacles:
            return first.answer
        wasting, guess = first.wasting.reshape(shape[1:]), np.zeros(shape, dtype=bool)
        guess[..., :count] = alternating(self._horizon, first.answer.storage[3], wasting[:, :count])
        solves = min(1 + _SEARCH_WORK // (len(stages) * (len(grid.units) + count)), _MOST_SOLVES)
        found = search_directions(
            attempt, first, solves, guess.reshape(2, -1) if guess.any() else None
        )
        if found.best is not None and (best := found.best.answer) is not None:
            self.cycling = best if wasting[:, count:].any() else first.answer
            return replace(best, storage=_netted(best.storage))
        period, pair = np.argwhere(wasting)[0]
        cause = f"in the period {self._horizon.times[period]}, " + (
            f"storage {self._horizon.storage.names[pair]} cannot charge and discharge at once"
            if pair < count
            else f"{grid.label(len(grid.case.gen) + pair - count)} cannot run both ways at once"
        )
        failed = next((t.answer for t in trials[1:] if t.answer and t.cost == np.inf), first.answer)
        obstacles = [f"{cause} to lose a surplus", *failed.obstacles]
        return replace(failed, obstacles=obstacles, proved=found.complete)

    def _trial(self, stages: Sequence[Margins], closed: Mask) -> Trial[JointSolution | None]:
        """The best answer with these directions closed, and how it uses the others."""
        storage, count = self._horizon.storage, len(self._horizon.storage.names)
        forced = closed[..., :count] & (np.array([storage.charge[0], storage.discharge[0]]) > 0)
        found = None if forced.any() else self._locally_best(stages, closed)
        if found is None or found.obstacles:
            none, proved = np.zeros((2, closed[0].size)), found.proved if found else forced.any()
            return Trial(found, np.inf, none, none[0] > 0, bool(proved))
        grids = [stage.study.grid for stage in stages]
        legs = [grid.sent(outputs) for grid, outputs in zip(grids, found.outputs, strict=True)]
        lines = [grid.dc_lines.wasting(own) for grid, own in zip(grids, legs, strict=True)]
        lost = np.abs(1 / storage.efficiency_out - storage.efficiency_in)
        wasted = found.storage[:2].min(axis=0) * lost * self._horizon.hours[:, None]
        wasting = np.hstack([wasted > TIE_TOLERANCE / 2 / len(stages), lines])
        flows = np.concatenate([found.storage[:2], np.abs(np.stack(legs, axis=1))], axis=2)
        return Trial(found, found.objective, flows.reshape(2, -1), wasting.ravel())

    def _locally_best(self, stages: Sequence[Margins], closed: Mask) -> JointSolution | None:
        """With limits that bend, the answer is a local one, and its obstacles prove nothing."""
        answers = []
        while (found := self._converge(stages, closed)) is not None:
            answers.append(found)
            released = [self._release(k, stage, found) for k, stage in enumerate(stages)]
            if len(answers) > RELEASES or not any(released):
                break
        if not answers:
            return None
        best = min(reversed(answers), key=lambda one: np.inf if one.obstacles else one.objective)
        return replace(best, proved=all(stage.study.grid.convex for stage in stages))

    def _release(self, period: int, stage: Margins, found: JointSolution) -> bool:
        """Drop the pieces that hold a period back though they are not in force, each once only."""
        grid, priced = stage.study.grid, found.limit_prices[period] > 1e-7 * self._price
        if grid.convex or stage.pieces is not None:
            return False
        pieces = found.limits[period][priced & grid.bending(found.limits[period])]
        pieces = pieces.without(self._released[period])
        readings = self._readings(stage, found, period)
        assert grid.security is not None
        true = grid.security.excess(pieces, readings[:, None])[:, 0]
        stale = pieces[pieces.of(readings) - pieces.bound > true + TOLERANCE]
        self._released[period] = self._released[period].stacked(stale)
        self._limits[period] = self._limits[period].without(stale)
        return bool(stale)

    def _converge(self, stages: Sequence[Margins], closed: Mask) -> JointSolution | None:
        elastic = self._elastic
        for _ in range(CUT_ROUNDS):
            found = self._attempt(stages, closed, self._price, elastic)
            if found is None:
                return None
            if found.obstacles or found.relaxed:
                least = self._attempt(stages, closed, None, 1.0) if found.obstacles else found
                if least is None or least.obstacles:
                    return least
                if (elastic := elastic * PRICE_RAISE) > MOST_RAISED:
                    break
                continue
            if not self._solved and self._rescaled(stages, found):
                continue
            readings = [self._readings(stage, found, k) for k, stage in enumerate(stages)]
            if not self._solved:  # a later price may be raised only for the sake of a guess
                self._solved, self._elastic = True, elastic
                self._trim(readings)
                self._ramped = self._near_ramps(found)
            added = [self._watch(k, stage, readings[k]) for k, stage in enumerate(stages)]
            if not self._watch_ramps(found) and not any(added):
                return found
        return None

    def _rescaled(self, stages: Sequence[Margins], found: JointSolution) -> bool:
        """Take the answer's typical price, if it is far below that of the merit order.

        That knows nothing of storage, so it can be the price of shedding load.
        """
        costs = np.abs(np.concatenate([stage.study.grid.costs.linear for stage in stages]))
        typical = np.median([np.abs(prices).max() for prices in found.balance_prices])
        price = float(max(typical, costs[costs > 0].min(initial=self._price)))
        if far := price * PRICE_RAISE < self._price:
            self._price = price
        return far

    def _attempt(
        self, stages: Sequence[Margins], closed: Mask, price: float | None, elastic: float
    ) -> JointSolution | None:
        model = JointQP(self._horizon, stages, self._limits, self._ramped, closed, price, elastic)
        solver = self._budget.solver
        solution = solver.solve(model.program)

        def error(answer: QPSolution) -> tuple[float, float]:
            """In MW, and then in money, each as a multiple of what is allowed."""
            gap = model.program.residuals(answer)[2] if price else 0.0
            return max(model.residual(answer) / HARMLESS, 1.0), max(gap / _JOINT_GAP, 1.0)

        if solution is not None and max(error(solution)) > 1:
            for other in solver.refinements(model.program, solution):
                solution = min(solution, other, key=error)
                if max(error(solution)) <= 1:
                    break
        if solution is None or model.residual(solution) > TIE_TOLERANCE:
            return None
        return model.read(solution)

    def _readings(self, stage: Margins, found: JointSolution, period: int) -> Array:
        """The meters in a period, from the network itself."""
        grid = stage.study.grid
        places = grid.network.positions(self._horizon.storage.buses)
        fed = totals(places, found.storage[1, period] - found.storage[0, period], len(grid.load))
        readings = grid.idle + grid.readings(found.outputs[period])
        readings[: grid.branches] += grid.network.flows(fed)
        return readings

    def _trim(self, readings: list[Array]) -> None:
        """Drop the limits that are lightly loaded in every period."""
        loaded = [
            limits.keys[
                limits.bound - limits.of(own) <= (1 - _LIGHTLY_LOADED) * np.abs(limits.bound)
            ]
            for limits, own in zip(self._limits, readings, strict=True)
        ]
        keys = np.unique(np.concatenate(loaded))
        self._limits = [limits[np.isin(limits.keys, keys)] for limits in self._limits]

    def _near_ramps(self, found: JointSolution) -> Mask:
        """The ramp limits of which an answer uses more than a light share, and their neighbours."""
        if (ramps := self._horizon.ramps) is None:
            return self._ramped
        limits = np.stack([ramps.up, ramps.down], axis=1)
        near = np.isfinite(limits) & (ramps.room(found.bands) <= (1 - _LIGHTLY_LOADED) * limits)
        # A unit that is held back in one period moves in the next instead, or in the one before.
        some = np.pad(near.any(axis=1, keepdims=True), ((1, 1), (0, 0), (0, 0)))
        return (some[:-2] | some[1:-1] | some[2:]).repeat(2, axis=1)

    def _watch_ramps(self, found: JointSolution) -> bool:
        """If a ramp limit that was left out is exceeded, add all that are near."""
        ramps = self._horizon.ramps
        if ramps is None or ramps.room(found.bands)[~self._ramped].min(initial=0.0) >= -HARMLESS:
            return False
        self._ramped = self._ramped | self._near_ramps(found)
        return True

    def _watch(self, period: int, stage: Margins, readings: Array) -> bool:
        """Add the worst of a period's other limits; false if none is exceeded."""
        grid, limits = stage.study.grid, self._limits[period]
        reach, exceeded = stage.reach + np.zeros(len(readings)), False
        for kind in grid.kinds:
            new = grid.pieces(kind.near(readings, reach, _NEARLY), readings).without(limits)
            excess = new.of(readings) - new.bound + stage.margin(new)
            if excess.max(initial=0.0) > HARMLESS:
                # A piece that is far off would only be in the way later.
                kept = ~grid.bending(new) | (excess >= -_NEARLY * np.abs(new.bound))
                new, excess = new[kept], excess[kept]
                new = new[np.argsort(-excess / (np.abs(new.bound) + 1e-9), kind="stable")]
                limits, exceeded = limits.stacked(new[: max(10 * NEW_LIMITS, len(limits))]), True
        self._limits[period] = limits
        return exceeded


def _netted(storage: Array) -> Array:
    """The flows of storage without the rounding by which a unit both charges and discharges."""
    both = storage[:2].min(axis=0).clip(min=0)
    return np.concatenate([storage[:2] - both, storage[2:]])


def stored(horizon: Horizon, study: Study, found: JointSolution, period: int) -> Study:
    """A period's study, with storage following this answer."""
    charge, discharge = found.storage[:2, period]
    if not len(charge):
        return study
    return study.restated(with_storage(study.grid, horizon.storage, discharge - charge))
