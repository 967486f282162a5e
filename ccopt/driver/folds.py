"""Cross-validation: how much the rows that a decision was fitted to flatter it.

A record is cut into folds of consecutive rows. The fit is repeated without each fold, and without
the neighbours that share information with it, and that decision's failures are counted on the fold.
The *optimism* is the share of rows that fail then, less the share that fail the real decision.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._types import Array, Indices, Mask
from ..model.problem import ChanceConstraint
from ..model.recorded import Recorded
from ..model.scenarios import PROBE, stream
from ..risk.counting import Count, count_draws, in_blocks
from ..sampled.build import Draws

FOLDS = 5  # each refit sees four fifths of the rows, so it is only a little worse than the fit
FEWEST_FOLDS = 3  # whose refits must end, or the optimism is unknown
WIDEST_GAP = 0.1  # of the record, at each side of a fold; one that needs more confirms nothing
MOST_FITTED = 0.25  # of a record that needs no refit, since its other rows can judge
LEAST_UNSEEN = 1 / 3  # provided that this share of it has nothing in common with the fitted rows


@dataclass(frozen=True, eq=False)
class Fold:
    """For each cross-validated constraint, by its index, some rows of its record."""

    tested: dict[int, Mask]
    left_out: dict[int, Mask]
    """The tested rows and their neighbours."""
    orders: Mapping[int, Indices]
    """The record's row for each scenario of a fitting sample."""

    def remaining(self, draws: Draws) -> Draws:
        """The draws without the rows that are left out."""
        samples = list(draws.samples)
        for index, left_out in self.left_out.items():
            samples[index] = samples[index][~left_out[self.orders[index][: len(samples[index])]]]
        return draws._replace(samples=tuple(samples))


class CrossValidation:
    """The folds of a run's records. Their gaps widen whenever a decision shows more dependence.

    With `always`, even a long record's fit is repeated, because more than its sample depends on it.
    """

    def __init__(
        self,
        chances: Sequence[ChanceConstraint],
        orders: Mapping[int, Indices],
        seed: int,
        *,
        always: bool,
    ) -> None:
        self._chances, self._orders, self._seed, self._always = chances, orders, seed, always
        pairs = ((k, chances[k].scenarios) for k in orders)
        self._records = {k: record for k, record in pairs if isinstance(record, Recorded)}
        self._gap, self._folds = 0, list[Fold]()

    def optimism(
        self,
        counts: Mapping[int, Count],
        draws: Draws,
        tolerance: Callable[[int], Array],
        refit: Callable[[Fold], Array | None],
    ) -> dict[int, float] | None:
        """That of a decision with these `counts`, fitted to these draws. It is never negative."""
        gap = max(-(-(count.reach or 0) // count.repeats) for count in counts.values())
        if gap > self._gap:
            self._gap, self._folds = gap, []
        if (unseen := self._unseen(draws)) is not None:
            failed = {k: count.failed for k, count in counts.items()}
            return {k: max(failed[k][unseen[k]].mean() - failed[k].mean(), 0.0) for k in counts}
        self._folds = self._folds or [self._fold(number) for number in range(FOLDS)]
        refits = [(fold, x) for fold in self._folds if (x := refit(fold)) is not None]
        if len(refits) < FEWEST_FOLDS:
            return None
        optimism = {}
        for k, count in counts.items():
            more = tested = 0
            for fold, x in refits:
                blocks = in_blocks(self._records[k].data[fold.tested[k]])
                with np.errstate(all="ignore"):
                    fails = count_draws(self._chances[k], x, blocks, tolerance(k)).failed
                more += int(fails.sum() - count.failed[fold.tested[k]].sum())
                tested += len(fails)
            optimism[k] = max(more / tested, 0.0)
        return optimism

    def _unseen(self, draws: Draws) -> dict[int, Mask] | None:
        """The rows that are out of the fitted ones' reach, if every record has plenty of them."""
        unseen = {}
        for k, record in self._records.items():
            size = len(draws.samples[k])
            if self._always or size > MOST_FITTED * len(record):
                return None
            fitted = np.zeros(len(record) // record._repeats, dtype=np.uint8)
            fitted[self._orders[k][:size] // record._repeats] = 1
            unseen[k] = np.repeat(maximum_filter1d(fitted, 2 * self._gap + 1) == 0, record._repeats)
        return unseen if all(rows.mean() >= LEAST_UNSEEN for rows in unseen.values()) else None

    def _fold(self, number: int) -> Fold:
        """Rows that are declared independent may be sorted, so they are dealt out at random."""
        independent = all(record._block == record._repeats for record in self._records.values())
        tested, left_out = {}, {}
        for k, record in self._records.items():
            times = np.arange(size := len(record) // record._repeats)
            times = stream(self._seed, PROBE, 4).permutation(times) if independent else times
            own = times * FOLDS // size == number
            gap = 0 if independent else min(self._gap, int(WIDEST_GAP * size))
            near = maximum_filter1d(own.astype(np.uint8), 2 * gap + 1) > 0
            tested[k], left_out[k] = (np.repeat(rows, record._repeats) for rows in (own, near))
        return Fold(tested, left_out, self._orders)
