"""Which limits a sample-based method must see: those that its answer comes near."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import ccopt
from ccopt import Status

from .._types import Array
from ..budget import Budget
from ..errors.model import OUT_OF_REACH, EmpiricalModel
from ..grid.limits import NO_LIMITS, Limits
from ..plan import Plan
from ..policy.policy import Loading, Policy
from ..study import Study
from ..tolerances import TOLERANCE
from .generation import WorkingSet, generate_limits

_OVERLOOKED = 0.005
"""The share of α that unmonitored limits may take, which is less than validation can tell."""
_MOST_SCREENED = 20_000_000
"""The most readings of meters in the sample that measures it, for the time's sake."""
FAILURES = 750
"""Expected failures in a sample. More lower the premium by under 0.3%."""

_BLOCK_ENTRIES = 1_000_000
_STREAM = 15  # keeps the sample apart from the seed's other uses
_MISSED = 2e-4  # of α: the risk that a limit's monitored pieces may overlook, within the allowance
_STALE = 0.03  # of α: the risk that they may overstate, which costs about 1% of the premium


class Monitor(WorkingSet):
    """The limits that a method sees. They are only ever appended to, so its sample is kept.

    An unmonitored limit is too near when it is within the safety factor `trigger` of a policy.
    All those within `factor`, plus a `fraction` of their bound, are then added. `mw` widens both.
    Heavy tails reach further than any safety factor tells, so other errors than Gaussian ones also
    add the limits that are *overlooked*: exceeded in scenarios where all the others hold.
    A limit that bends gets a further piece wherever those that it has understate its risk.
    """

    def __init__(self, study: Study, factor: float, trigger: float, fraction: float = 0.0) -> None:
        self._study, self._factor, self._trigger, self._fraction = study, factor, trigger, fraction
        self.mw = 1e-7
        super().__init__()

    def add_near(self, policy: Policy) -> None:
        """Monitor the limits near this policy too."""
        self.add(self._near(policy, self._factor, self._fraction))
        self.add(self._overlooked(policy)[0].without(self.limits))
        while missing := self._missing_pieces(policy):
            self.add(missing)

    def restart(self, policy: Policy) -> None:
        """Monitor only the limits near this policy."""
        self.limits = NO_LIMITS
        self.add_near(policy)

    def near_unmonitored(self, policy: Policy) -> Limits:
        """The unmonitored limits that are near."""
        return self._near(policy, self._trigger, 0.0).stacked(self._missing_pieces(policy))

    def stale(self, policy: Policy) -> bool:
        """Whether pieces from earlier policies take up much of the risk of this one."""
        if not self._study.grid.bending(self.limits).any():
            return False
        slices = self._loading(policy).slices(OUT_OF_REACH)
        return slices.overstated_risk(self.limits) > _STALE * self._study.alpha

    def broken(self, policy: Policy) -> bool:
        """Whether an unmonitored limit is exceeded more often than not."""
        return bool(self._near(policy, 0.0, 0.0))

    def solve(
        self,
        budget: Budget,
        attempt: Callable[[Limits], Plan],
        release_stale: Callable[[Plan], bool] = lambda plan: False,
    ) -> list[Plan]:
        """Repeat `attempt` over more limits until its plan is near no other, after each release."""
        plans: list[Plan] = []

        def solve_once() -> Plan:
            late = plans and budget.expired
            plans.append(plans[-1].stopped(Status.TIME_LIMIT) if late else attempt(self.limits))
            return plans[-1]

        finished = generate_limits(solve_once, self._add_violated, release_stale)
        return finished or [plans[-1].stopped(Status.ITERATION_LIMIT)]

    def _add_violated(self, plan: Plan) -> bool:
        if plan.policy is None or plan.status is Status.TIME_LIMIT:
            return False
        new = self.near_unmonitored(plan.policy)
        if not new and plan.converged:
            overlooked, risk = self._overlooked(plan.policy)
            if risk > _OVERLOOKED * self._study.alpha:
                new = overlooked.without(self.limits)
        if new:
            self.add(new)
            self.add_near(plan.policy)
        return bool(new)

    def _overlooked(self, policy: Policy) -> tuple[Limits, float]:
        """The worst limit of each such scenario, and the share of scenarios that have one."""
        grid, overlooked, failures, count = self._study.grid, NO_LIMITS, 0, 0
        known = grid.within(*policy.band(grid)).unit_limits.stacked(self.limits)
        loading = Loading(self._study.moments, policy)
        for errors in self._sample():
            readings, count = loading.readings(errors), count + errors.shape[1]
            held = _worst(known, readings)[1] <= TOLERANCE
            readings, totals = readings[:, held], (loading.moments.errors.summing @ errors)[:, held]
            for kind in grid.kinds if readings.size else ():
                low, high = readings.min(axis=1), readings.max(axis=1)
                others = kind.near((high + low) / 2, (high - low) / 2, 0.0)
                bends = partial(loading.bends.beyond, totals=totals) if grid.bends else None
                worst, excess = _worst(others, readings, bends)
                failing = np.flatnonzero(excess > TOLERANCE)
                rows, first = np.unique(worst[failing], return_index=True)
                overlooked = overlooked.joined(grid.pieces(others[rows], readings, failing[first]))
                failures += len(failing)
        return overlooked, failures / max(count, 1)

    def _sample(self) -> Iterator[Array]:
        """In blocks of columns, errors that validation never sees. Gaussian ones need none."""
        study, errors, meters = self._study, self._study.moments.errors, len(self._study.grid.idle)
        if not isinstance(errors, EmpiricalModel) or study.forecast is not None:
            return  # a period's errors are bounded, and change with its caps
        size = min(math.ceil(FAILURES / study.alpha), _MOST_SCREENED // meters)
        rng, step = (
            np.random.default_rng([study.settings.seed, _STREAM]),
            1 + _BLOCK_ENTRIES // meters,
        )
        if isinstance(errors.source, ccopt.Recorded):
            rows = errors.draw(size, rng)
            yield from (rows[start : start + step].T for start in range(0, len(rows), step))
        else:
            yield from (errors.draw(min(step, size - done), rng).T for done in range(0, size, step))

    def _near(self, policy: Policy, factor: float, fraction: float) -> Limits:
        """Those of which nothing is monitored yet."""
        loading = self._loading(policy)
        near = loading.moments.distinct(loading.near(factor, fraction, self.mw))
        return near[~np.isin(near.plain_keys, self.limits.plain_keys)]

    def _missing_pieces(self, policy: Policy) -> Limits:
        if not self._study.grid.bending(self.limits).any():
            return NO_LIMITS
        slices = self._loading(policy).slices(OUT_OF_REACH)
        return slices.missing_pieces(self.limits, _MISSED * self._study.alpha)

    def _loading(self, policy: Policy) -> Loading:
        return Loading(self._study.moments, policy)


def _worst(
    limits: Limits, readings: Array, bends: Callable[[Limits], Array] | None = None
) -> tuple[np.ndarray, Array]:
    """For each column of readings, the limit that is exceeded by the most MW, and those MW."""
    count = readings.shape[1]
    worst, most = np.zeros(count, dtype=np.intp), np.full(count, -np.inf)
    step = 1 + _BLOCK_ENTRIES // count
    for start in range(0, len(limits), step):
        part = limits[start : start + step]
        excess = part.of(readings) - part.bound[:, None] + (bends(part) if bends else 0.0)
        worst = np.where(excess.max(axis=0) > most, start + excess.argmax(axis=0), worst)
        most = np.maximum(most, excess.max(axis=0))
    return worst, most
