"""Solves the joint QP of a horizon over the limits that matter."""

from collections.abc import Sequence

import numpy as np

from ccopt.qp import QPSolution

from .._types import Array, Mask, totals
from ..constants import (
    CUT_ROUNDS,
    ELASTIC,
    HARMLESS,
    JOINT_GAP,
    LIGHTLY_LOADED,
    MOST_RAISED,
    NEW_LIMITS,
    PRICE_RAISE,
    TIE_TOLERANCE,
)
from ..formulations.joint import JointQP
from ..formulations.stage import JointSolution, Stage
from ..formulations.study import Study
from ..grid.horizon import Horizon
from ..grid.restate import with_storage

_NEARLY = 0.05  # of its bound, within which a limit is added along with those that are exceeded
_PRICED_PERIODS = 24  # give the typical price


class Together:
    """The first QP has every branch and ramp limit, and later ones those that it came near.

    Any other limit is added when it is exceeded, and kept. Each ramp limit ties two periods, and
    the time of a factorisation grows with the cube of their number.
    """

    def __init__(self, horizon: Horizon, studies: Sequence[Study]) -> None:
        self._horizon, self._effort, self._elastic = horizon, studies[0].effort, ELASTIC
        some = studies[:: len(studies) // (_PRICED_PERIODS + 1) + 1]
        self._price = float(np.median([study.grid.scales[1] for study in some]))
        self._limits = [study.grid.branch_limits for study in studies]
        self._ramped = np.ones((len(studies), 2, len(studies[0].grid.running)), dtype=bool)
        self._solved = False

    def solve(self, stages: Sequence[Stage]) -> JointSolution | None:
        """An answer without obstacles, or with ones that cannot be avoided. None if a QP fails."""
        for period, stage in enumerate(stages):
            if (security := stage.study.grid.security) is not None:
                limits = self._limits[period]
                self._limits[period] = limits[np.r_[security.active, True][limits.outage]]
        elastic = self._elastic
        for _ in range(CUT_ROUNDS):
            found = self._attempt(stages, self._price, elastic)
            if found is None:
                return None
            if found.obstacles or found.relaxed:
                least = self._attempt(stages, None, 1.0) if found.obstacles else found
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

    def _rescaled(self, stages: Sequence[Stage], found: JointSolution) -> bool:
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
        self, stages: Sequence[Stage], price: float | None, elastic: float
    ) -> JointSolution | None:
        model = JointQP(self._horizon, stages, self._limits, self._ramped, price, elastic)
        solver = self._effort.solver
        solution = solver.solve(model.program)

        def error(answer: QPSolution) -> tuple[float, float]:
            """In MW, and then in money, each as a multiple of what is allowed."""
            gap = model.program.residuals(answer)[2] if price else 0.0
            return max(model.residual(answer) / HARMLESS, 1.0), max(gap / JOINT_GAP, 1.0)

        if solution is not None and max(error(solution)) > 1:
            for other in solver.refinements(model.program, solution):
                solution = min(solution, other, key=error)
                if max(error(solution)) <= 1:
                    break
        if solution is None or model.residual(solution) > TIE_TOLERANCE:
            return None
        return model.read(solution)

    def _readings(self, stage: Stage, found: JointSolution, period: int) -> Array:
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
                limits.bound - limits.of(own) <= (1 - LIGHTLY_LOADED) * np.abs(limits.bound)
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
        near = np.isfinite(limits) & (ramps.room(found.bands) <= (1 - LIGHTLY_LOADED) * limits)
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

    def _watch(self, period: int, stage: Stage, readings: Array) -> bool:
        """Add the worst of a period's other limits; false if none is exceeded."""
        grid, limits = stage.study.grid, self._limits[period]
        reach, exceeded = stage.reach + np.zeros(len(readings)), False
        for kind in grid.kinds:
            new = kind.near(readings, reach, _NEARLY).without(limits)
            excess = new.of(readings) - new.bound + stage.margin(new)
            if excess.max(initial=0.0) > HARMLESS:
                new = new[np.argsort(-excess / (np.abs(new.bound) + 1e-9), kind="stable")]
                limits, exceeded = limits.stacked(new[: max(10 * NEW_LIMITS, len(limits))]), True
        self._limits[period] = limits
        return exceeded


def stored(horizon: Horizon, study: Study, found: JointSolution, period: int) -> Study:
    """A period's study, with storage following this answer."""
    charge, discharge = found.storage[:2, period]
    if not len(charge):
        return study
    return study.restated(with_storage(study.grid, horizon.storage, discharge - charge))
