"""Whether the units' total headroom rules the target out, for any errors and any balancing rule."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

import ccopt

from .._types import Array
from ..errors.model import EmpiricalModel, ErrorModel
from ..errors.totals import Total
from ..study import Study
from ..tolerances import TOLERANCE

_DOUBT = 1e-6
"""The chance that a sample wrongly proves a target out of reach."""


class Shortage(NamedTuple):
    """Headroom that the errors exceed too often, and whether that is beyond sampling error."""

    words: str
    proved: bool


def headroom_shortage(study: Study) -> Shortage | None:
    """Whether the generators' total headroom alone rules the target out, whatever the network.

    None when there is headroom enough in every area.
    """
    areas, forecast = range(len(study.moments.mean)), study.forecast
    shortages = [_shortage(study, area, slice(None)) for area in areas]
    if any(shortages) and forecast is not None and forecast.curtail and len(forecast.rows):
        # Other caps may help: at best, no caps upward and caps at zero downward.
        # Offers prove nothing, since they count from planned outputs that move with the caps.
        study = replace(study, offers=None)
        free, off = (study.capped(np.full(len(forecast.rows), cap)) for cap in (np.inf, 0.0))
        trials = (free, slice(0, 1)), (off, slice(1, 2))
        shortages = [_shortage(trial, area, tests) for trial, tests in trials for area in areas]
    return max(filter(None, shortages), key=lambda shortage: shortage.proved, default=None)


def _shortage(study: Study, area: int, tests: slice) -> Shortage | None:
    """Under any policy the units keep their limits only for Ω in an interval. That lies within the
    island's headroom each way, and is no wider than the range of the units that balance.

    `tests` chooses among four: upward, downward, both ways, and that width.
    """
    grid, errors = study.grid, study.moments.errors
    island, total = errors.areas[area], errors.totals[area]
    here = (grid.unit_island == island) & ~grid.is_line
    place = np.searchsorted(grid.islands, island)
    imports = grid.imports(grid.least - TOLERANCE, grid.most + TOLERANCE)
    highest, lowest = grid.island_load[island] - imports[:, place]
    shares = np.where(here, study.shares, 0.0)
    up, down = grid.most[here].sum() - lowest, highest - grid.least[here].sum()
    ranges, given = grid.most - grid.least + 2 * TOLERANCE, shares > 0
    offers = study.unit_offers()[1]
    offered = np.c_[offers[:, shares != 0].sum(axis=1), offers[:, given] / shares[given]].min(1)
    upward, downward = (
        f"{min(room, most):,.6g} MW of {'headroom' if room <= most else 'reserve on offer'} {way}"
        for room, most, way in zip((up, down), offered, ("upward", "downward"), strict=True)
    )
    up, down = np.minimum([up, down], offered)
    width = (ranges[given] / shares[given]).min() if given.any() else ranges[shares != 0].sum()
    high, low = up + TOLERANCE * here.sum(), -down - TOLERANCE * here.sum()

    if min(high, -low) < 0 and errors.gaussian:
        return None  # the load itself is out of range, which the relaxation tells better
    whose = "the generators and DC lines" if imports[:, place].any() else "the generators"
    if len(grid.islands) > 1:
        bus = grid.case.bus[np.argmax(grid.network.island == island), 0]
        whose += f" in the island of bus {bus:.0f}"
    if given.any() and study.offers is not None:
        whose += ", at their fixed factors,"
    if tests.start is not None:
        whose = f"with {('no caps', 'the uncertain plants capped at zero')[tests.start]}, {whose}"
    limits = [
        (f"{whose} have {upward}", -np.inf, high, np.inf),
        (f"{whose} have {downward}", low, np.inf, np.inf),
        (f"{whose} have {upward} and {down:,.6g} MW downward", low, high, np.inf),
        (f"the balancing generators can follow a range of {width:,.5g} MW", low, high, width),
    ]
    beyond = f"fall {-up:,.6g} MW short of the load", f"give at least {-down:,.6g} MW too much"
    for way in np.flatnonzero([high < 0, low > 0]):
        limits[way] = (f"{whose} {beyond[way]}", *limits[way][1:])
    sample, independent = _totals(errors, area)
    shortages = []
    for words, *interval in limits[tests]:
        risk = _gaussian_risk(total, *interval) if sample is None else _risk(sample, *interval)
        if risk > study.alpha:
            proved = sample is None or beyond_doubt(risk, independent, study.alpha)
            often = f"{100 * risk:.3g}% of the time, where {100 * study.alpha:g}% is allowed"
            fault = "exceeds" if interval[0] <= 0 <= interval[1] else "fails to make up for"
            shortages.append(Shortage(f"{words}, which the total error {fault} {often}", proved))
    return max(shortages, key=lambda shortage: shortage.proved, default=None)


def beyond_doubt(risk: float, independent: int, alpha: float) -> bool:
    """Whether a risk that was counted in a sample is above α by more than sampling explains."""
    return bool(bdtrc(math.floor(risk * independent) - 1, independent, alpha) < _DOUBT)


def _totals(errors: ErrorModel, area: int) -> tuple[Array | None, int]:
    """A sample of Ω, ascending, and how many independent values it is worth at least."""
    if not isinstance(errors, EmpiricalModel):
        return None, 0
    if isinstance(errors.source, ccopt.Recorded):
        record = errors.source
        return np.sort(record.data @ errors.summing[area]), len(record) // record.block
    return np.sort(errors.sums[area]), errors.sums.shape[1]


def _gaussian_risk(total: Total, low: float, high: float, width: float) -> float:
    """The least chance that Ω is outside an interval of this width between `low` and `high`."""
    if width < high - low:
        low = np.clip(total.mean - width / 2, low, high - width)
        high = low + width
    above = total.above(np.array([low, high]))
    return float(1 - above[0] + above[1])


def _risk(sample: Array, low: float, high: float, width: float) -> float:
    """The same as a share of a sample. No fixed interval does better, so a binomial test holds."""
    inside = sample[(low <= sample) & (sample <= high)]
    counts = np.searchsorted(inside, inside + width, side="right") - np.arange(len(inside))
    return 1 - int(counts.max(initial=0)) / len(sample)
