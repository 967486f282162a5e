"""The outcomes to be expected in one period, given its forecast, from other days' actuals.

A regression says what to expect of each site. Its distribution comes from the periods in which
about as much was expected of it. How the sites move together comes from the periods in which the
whole forecast was most alike. docs/studies.md has the method and its calibration.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._types import Array, Indices, Mask
from ..exceptions import InputError
from ..notes import Note
from .record import Record, Site

EMBARGO_HOURS = 24
"""Errors last for hours, so actuals this near to the period would give its outcome away."""
FEWEST_PERIODS = 100
"""A shorter history has next to nothing in a 5% tail."""
FEWEST_DAYS = 5
"""A shorter one has seen only one spell of weather."""
CONTEXT_HOURS = (3, 12)
"""The mean forecast over these spans before and after a period shows a ramp that may be mistimed,
and the weather around it."""
CONTEXT_DAYS = 30
"""Days of actuals needed to use that context: about five for each coefficient."""
FOLDS = 8
"""Each past period's expectation is fitted without its own stretch of the history, one of so many.
Its error is then as large as a new period's."""
RATE = 0.8
"""Of n periods, the nearest n^0.8 are used: that rate balances a local line's bias and noise."""
TAIL = 0.05
"""Beyond the most extreme period, quantiles go on as steeply as in this outer share of them."""
REACH = 6.0
"""Quantiles are tabulated between these normal scores, which no sample reaches."""
STEPS = 2400
"""And in so many steps."""


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A distribution of the actuals of a record's uncertain columns, in MW."""

    description: str
    notes: tuple[Note, ...]
    points: Array
    """A row for each past period. A draw starts from one of them."""
    blur: Array | None = None
    """Times a standard normal row, the noise that is added to it."""
    quantiles: Array | None = None
    """A row for each site: its MW at each step, if the points are normal scores and not MW."""

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """`size` outcomes, one in each row."""
        drawn = self.points.take(rng.integers(len(self.points), size=size), axis=0)
        if self.blur is None or self.quantiles is None:
            return drawn
        drawn += rng.standard_normal((size, len(self.blur))) @ self.blur
        for scores, table in zip(drawn.T, self.quantiles, strict=True):
            place = ((scores + REACH) * (STEPS / 2 / REACH)).clip(0, STEPS - 1)
            step = place.astype(np.intp)
            scores[:] = table.take(step) + (place - step) * np.diff(table).take(step)
        return drawn


def outcomes(record: Record, sites: Sequence[Site], row: int, *, pooled: bool = False) -> Outcomes:
    """What may happen in period `row`. `sites` has an entry for each column of the record.

    With `pooled`, it is the forecast plus any other day's errors, whatever the sites' ranges.
    """
    past, days = _usable(record, row)
    columns = np.flatnonzero(record.uncertain)
    rows = np.append(past, row)  # in every array below, the period itself comes last
    forecast, actual = record.forecast[rows].T[columns], record.actual[past].T[columns]
    source = f"{len(past):,} periods on {days:,} other days"
    notes = _unseen([record.names[column] for column in columns], forecast)
    if pooled:
        points = forecast[:, -1] + (actual - forecast[:, :-1]).T
        return Outcomes(f"the errors of {source}, whatever their forecast", notes, points)

    windows = _windows(record, rows) if days >= CONTEXT_DAYS else []
    plants = np.array([site.plant for site in sites])
    totals = [record.forecast @ (record.uncertain & (plants == kind)) for kind in (False, True)]
    quantiles, moved = np.empty((len(columns), STEPS + 1)), np.empty(actual.shape)
    distance, strangers = np.zeros(len(past)), np.zeros(len(past))
    for j, column in enumerate(columns.tolist()):
        site, own, alike = sites[column], forecast[j], _alike(forecast[j])
        sums = np.append(0.0, record.forecast[:, column].cumsum())
        context = [(sums[stop] - sums[start]) / (stop - start) for start, stop in windows]
        context += [own, totals[site.plant][rows]] if windows else []
        expected = _expected(own, context, actual[j], alike)
        ends = _range(site, own, actual[j])
        quantiles[j] = _quantiles(expected[alike], actual[j, alike[:-1]], ends)
        moved[j] = _moved(actual[j], expected, ends)
        distance += ((expected[:-1] - expected[-1]) / (expected.std() or 1.0)) ** 2
        strangers += ~alike[:-1]
    analogues = _nearest(distance + strangers * distance.max())
    scores = _scores(moved[:, analogues])
    # Silverman's width in one dimension, since each limit feels one weighted sum of the sites.
    # The noise has the scores' own covariance, so that blurring keeps it.
    width = len(scores) ** -0.2
    blur = width * np.asarray(np.linalg.qr(scores, mode="r")) / np.sqrt(len(scores))
    text = f"the outcomes to be expected given the forecast, from {source}"
    return Outcomes(text, notes, np.sqrt(1 - width**2) * scores, blur, quantiles)


def _usable(record: Record, row: int) -> tuple[Indices, int]:
    """The rows with actuals outside the day of `row` and its embargo, and the days they cover."""
    rows = record.observed
    apart = abs(record.starts[rows] - record.starts[row]) / np.timedelta64(1, "h")
    keep = apart >= EMBARGO_HOURS + record.hours
    for i in np.flatnonzero(keep & (apart < 2 * EMBARGO_HOURS)):  # a clock change makes a long day
        keep[i] = record.labels[rows[i]][:10] != record.labels[row][:10]
    rows = rows[keep]
    days = len(np.unique(record.starts[rows].astype("datetime64[D]")))
    if len(rows) < FEWEST_PERIODS or days < FEWEST_DAYS:
        raise InputError(
            f"the history is too short for {record.labels[row]}: more than {EMBARGO_HOURS} hours "
            f"away from it, {len(rows)} periods on {days} days have actuals; at least "
            f"{FEWEST_PERIODS} periods on {FEWEST_DAYS} days are needed"
        )
    return rows, days


def _unseen(names: list[str], forecast: Array) -> tuple[Note, ...]:
    """A note of the sites whose forecast lies outside the range of those that have actuals."""
    now, low, high = forecast[:, -1], forecast[:, :-1].min(axis=1), forecast[:, :-1].max(axis=1)
    outside = np.flatnonzero((now < low) | (now > high))
    if not len(outside):
        return ()
    j = outside[np.maximum(low - now, now - high)[outside].argmax()]
    text = (
        f"{names[j]} is forecast at {now[j]:,.6g} MW, outside the {low[j]:,.6g} to {high[j]:,.6g} "
        "MW of the periods with actuals, so its outcomes are extrapolated"
    )
    text += f" (as at {len(outside) - 1} more of the sites)" * (len(outside) > 1)
    return (Note(topic="unseen_forecast", text=text, data={"sites": [names[k] for k in outside]}),)


def _windows(record: Record, rows: Indices) -> list[tuple[Indices, Indices]]:
    """For each span of context, the rows from and before which it runs, around each of `rows`."""
    hours = (record.starts - record.starts[0]) / np.timedelta64(1, "h")
    windows = []
    for span in CONTEXT_HOURS:
        reach = max(span, record.hours) + record.hours / 2
        windows.append((hours.searchsorted(hours[rows] - reach), rows + 1))
        windows.append((rows, hours.searchsorted(hours[rows] + reach)))
    return windows


def _alike(forecast: Array) -> Mask:
    """The periods to learn from. A forecast of zero, as for solar at night, is a state apart."""
    same: Mask = (forecast == 0) == (forecast[-1] == 0)
    return same if same.sum() > FEWEST_PERIODS / 2 else np.ones_like(same)


def _expected(forecast: Array, context: list[Array], actual: Array, alike: Mask) -> Array:
    """Each period's forecast, corrected by a regression of the errors on their context."""
    expected = forecast.copy()
    if not context or alike.sum() <= FEWEST_PERIODS:
        return expected
    terms = np.array(context)[:, alike]
    terms = (terms - terms.mean(axis=1, keepdims=True)) / (abs(terms).max() or 1.0)
    terms = np.vstack([terms, np.ones(terms.shape[1])])
    errors = (actual - forecast[:-1])[alike[:-1]]
    folds = np.array_split(terms[:, :-1], FOLDS, axis=1)
    squares = np.array([fold @ fold.T for fold in folds])
    products = np.array([f @ e for f, e in zip(folds, np.array_split(errors, FOLDS), strict=True)])
    # The period itself is one more fold, which leaves nothing out.
    squares = squares.sum(axis=0) - np.append(squares, 0 * squares[:1], axis=0)
    products = products.sum(axis=0) - np.append(products, 0 * products[:1], axis=0)
    weights = np.linalg.pinv(squares, 1e-10, hermitian=True) @ products[:, :, None]
    fitted = [w[:, 0] @ fold for w, fold in zip(weights, [*folds, terms[:, -1:]], strict=True)]
    expected[alike] += np.concatenate(fitted)
    return expected


def _range(site: Site, forecast: Array, actual: Array) -> tuple[float, float]:
    """The least and most that a site can be. A load may set a record, or be net of generation."""
    if not site.plant:
        return (0.0 if min(forecast.min(), actual.min()) >= 0 else -np.inf), site.capacity
    seen = max(forecast.max(), actual.max(), 0.0)
    return 0.0, site.capacity if np.isfinite(site.capacity) else seen


def _nearest(distance: Array) -> Indices:
    """The periods at the least distance, with any that tie with them."""
    count = min(max(round(len(distance) ** RATE), FEWEST_PERIODS), len(distance))
    return np.flatnonzero(distance <= np.partition(distance, count - 1)[count - 1])


def _moved(actual: Array, expected: Array, ends: tuple[float, float]) -> Array:
    """Past actuals, had the last period's expectation been theirs.

    Each uses the same share of the room between the expectation and the end of the range: a plant
    that gave a tenth of what was expected does so again. Where there is no end, it keeps its error.
    """
    expected, actual = expected.clip(*ends), actual.clip(*ends)
    errors = actual - expected[:-1]
    end = np.where(errors < 0, *ends)
    bounded = np.isfinite(end) & (errors != 0)
    scale = np.divide(end - expected[-1], end - expected[:-1], np.ones(len(end)), where=bounded)
    return np.asarray(expected[-1] + scale * errors)


def _quantiles(expected: Array, actual: Array, ends: tuple[float, float]) -> Array:
    """One site's quantiles in the last period, at each step of the normal score."""
    near = _nearest(abs(expected[:-1] - expected[-1]))
    x, y = np.append(expected[near], expected[-1]) - expected[near].mean(), actual[near]
    # A local line, drawn towards the slope of one as if by one more period.
    prior = (y - x[:-1]).var() + np.finfo(float).eps
    slope = (x[:-1] @ (y - y.mean()) + prior) / (x[:-1] @ x[:-1] + prior)
    values = np.sort(_moved(y, y.mean() + max(slope, 0.0) * x, ends))
    scores = ndtri(np.arange(1, len(y) + 1) / (len(y) + 1))
    outer = int(np.ceil(TAIL * len(y)))
    beyond = (REACH + scores[0]) / (scores[outer] - scores[0])
    first, last = values[[0, -1]] + beyond * (values[[0, -1]] - values[[outer, -1 - outer]])
    steps = np.linspace(-REACH, REACH, STEPS + 1)
    table = np.interp(steps, np.r_[-REACH, scores, REACH], np.r_[first, values, last])
    return np.asarray(table.clip(*ends))


def _scores(values: Array) -> Array:
    """The normal scores of each row's ranks, as columns. Ties fall in no common order."""
    count, rng = values.shape[1], np.random.default_rng(0)
    ranks = np.lexsort([rng.random(values.shape), values]).argsort(axis=1)
    scores = ndtri((np.arange(count) + 0.5) / count)
    return np.ascontiguousarray((scores / scores.std())[ranks.T])
