"""The shape of a sample's values: whether they come in lumps, and where a tail is not convex."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from .._types import Array, Indices, Mask

LEAST_LUMP = 1 / 32  # of α; a lighter lump changes the cost too little to be looked for
LEAST_ATOM = 1 / 4  # the same for an atom with no valley beside it, as rounding makes
FEWEST_IN_LUMP = 8  # fewer scenarios than this can bunch by chance
VALLEY_DEPTH = 9  # in standard errors of a density's logarithm; chance makes no valley so deep
STEPS = 16  # so many chords of a whole tail overstate its risk by about 1%
GATE_NOISE = 2.5  # standard errors by which a tail may rise above its convex hull by chance
GAP_NOISE = 5.0  # the same for too few scenarios in any one stretch, of which there are many
GATE_RISK = 0.01  # of the tail; a smaller rise needs no binary
NEAR_SHARE = 0.5  # of α; the weight around the rows' limits that gives their local spreads
FEWEST_NEAR = 20  # but at least so many scenarios for each row
NEAR_REACH = 0.15  # in spreads; that weight of a Gaussian row lies within about this of its limit
NARROWEST = 1e-3  # of the usual spread, for a row whose limit is on an atom


def has_lumps(values: Array, alpha: float, *, atoms: bool = True) -> bool:
    """Whether some column has a valley between two peaks, or perhaps `atoms` in a tail.

    The sorted values are cut into stretches of equal count, at several counts. A valley is a
    stretch that is much longer than one on each side of it.
    """
    columns = np.sort(values.T[np.isfinite(values).all(axis=0)], axis=1)
    columns, failures = columns[columns[:, 0] < columns[:, -1]], min(alpha, 1 - alpha) * len(values)
    count = max(FEWEST_IN_LUMP, math.ceil(LEAST_ATOM * failures))
    outer = max(math.ceil(2 * failures), count + 1)
    for tail in (columns[:, :outer], columns[:, -outer:]) if atoms else ():
        if (tail[:, count:] == tail[:, :-count]).any():
            return True
    count, grain = max(FEWEST_IN_LUMP, math.ceil(LEAST_LUMP * failures)), None
    while 3 * count < len(values) and len(columns):
        lengths = np.diff(columns[:, ::count], axis=1)
        if not lengths.all():  # values that are rounded tie without being in a peak
            grain = _grain(columns) if grain is None else grain
            lengths = np.where(lengths > 0, lengths, grain if atoms else np.nan)
        below = np.fmin.accumulate(lengths, axis=1)
        above = np.fmin.accumulate(lengths[:, ::-1], axis=1)[:, ::-1]
        if (lengths > math.exp(VALLEY_DEPTH / math.sqrt(count)) * np.maximum(below, above)).any():
            return True
        count *= 3
    return False


def has_shoulder(values: Array, alpha: float) -> bool:
    """Whether the density rises again somewhere in the top α of a column, as a wide lump makes it.

    The risk is then not convex in the row's limit. This shows lumps that have no clear valley.
    """
    columns, count = values.T[np.isfinite(values).all(axis=0)], int(min(alpha, 0.25) * len(values))
    for top in np.sort(np.partition(-columns, count, axis=1)[:, : count + 1], axis=1):
        falls, ranks = np.unique(top, return_index=True)
        above = ranks.astype(float)  # a count is its own variance
        if len(falls) > STEPS and _gates(falls, above, above, 0, len(falls) - 1):
            return True
    return False


def _grain(columns: Array) -> Array:
    """The least difference between two values of each sorted column."""
    gaps = np.diff(columns, axis=1)
    return np.where(gaps > 0, gaps, np.inf).min(axis=1, keepdims=True)


class Tail(NamedTuple):
    """The largest values of one row, from the top."""

    scenarios: Indices
    values: Array
    weights: Array
    risks: Array
    """The weight of the scenarios before each."""

    @classmethod
    def of(cls, values: Array, weights: Array, depth: float) -> "Tail":
        """Down to the value that has about the weight `depth` above it."""
        order, lightest = np.arange(len(values)), weights.min()
        if lightest * (len(values) - 2) > depth:
            order = np.argpartition(-values, count := int(depth / lightest) + 2)[:count]
        order = order[np.argsort(-values[order], kind="stable")]
        risks = np.r_[0.0, np.cumsum(weights[order])[:-1]]
        order = order[: np.searchsorted(risks, depth, side="right")]
        return cls(order, values[order], weights[order], risks[: len(order)])

    def level(self, risks: Array | float) -> Array:
        """The least value that has no more than this weight above it."""
        return self.values[np.searchsorted(self.risks, np.multiply(risks, 1 + 1e-9), "right") - 1]


class Steps(NamedTuple):
    """How a row gives up its tail: by one step after another, each a share from 0 to 1."""

    risks: Array
    """Before the first step, and after each."""
    whole: Mask
    """The steps that are taken whole or not at all: an atom, or a *gate*, which has no length."""

    @property
    def runs(self) -> list[slice]:
        """The stretches of the other steps. Each is convex, so an LP takes it in order."""
        ends = np.r_[-1, np.flatnonzero(self.whole), len(self.whole)]
        return [slice(a + 1, b) for a, b in itertools.pairwise(ends) if b > a + 1]


def even_steps(depth: float) -> Steps:
    """Steps that suit any tail with one peak, down to this risk."""
    return Steps(depth * np.linspace(0, 1, STEPS + 1) ** 3, np.zeros(STEPS, dtype=bool))


def fit_steps(tail: Tail) -> Steps:
    """Steps that follow a tail, with a binary at each atom and wherever it is not convex."""
    corners = np.flatnonzero(np.r_[True, np.diff(tail.values) < 0])
    falls, risks = -tail.values[corners], tail.risks[corners]
    variances = np.r_[0.0, np.cumsum(tail.weights**2)][corners]
    depth = risks[-1]
    atoms = (np.diff(corners) > 1) & (np.diff(risks) > GATE_RISK * depth) | (len(corners) <= STEPS)
    cuts = np.unique(np.r_[0, np.flatnonzero(atoms), np.flatnonzero(atoms) + 1, len(corners) - 1])
    ends, whole = [0.0], list[bool]()
    for start, stop in itertools.pairwise(cuts):
        if atoms[start]:
            ends, whole = [*ends, risks[stop]], [*whole, True]
            continue
        gates = _gates(falls, risks, variances, start, stop)
        for low, high in itertools.pairwise([start, *gates, stop]):
            rise = risks[high] - risks[low]
            shares = np.linspace(0, 1, math.ceil(STEPS * (rise / depth) ** (1 / 3)) + 1)[:-1] ** 3
            points = np.unique(np.r_[np.searchsorted(risks, risks[low] + rise * shares), high])
            points = _with_foot(points, falls, risks) if low > start else points
            points = points if low > start else points[1:]  # the first is a gate
            ends += risks[points].tolist()
            whole += (points == low).tolist()
    return Steps(np.array(ends), np.array(whole, dtype=bool))


def _with_foot(points: Indices, falls: Array, risks: Array) -> Indices:
    """These chords' ends, and the foot of the lump below a gate, which a chord would cut across."""
    longest = np.diff(falls[points]).argmax()
    own = np.arange(points[longest], points[longest + 1] + 1)
    excess = np.interp(falls[own], falls[points], risks[points]) - risks[own]
    return np.union1d(points, own[[excess.argmax()]])


def convex_minorant(rises: Array, lengths: Array) -> Array:
    """The rises over these lengths of the greatest convex curve that is nowhere above theirs."""
    lengths = lengths + 1e-12 * lengths.sum() + 1e-300
    return isotonic_regression(rises / lengths, weights=lengths).x * lengths


def _gates(falls: Array, risks: Array, variances: Array, start: int, stop: int) -> list[int]:
    """The corners at which to cut a stretch, so that each piece is convex up to noise."""
    own = slice(start, stop + 1)
    hull = np.r_[0.0, np.cumsum(convex_minorant(np.diff(risks[own]), np.diff(falls[own])))]
    excess = risks[own] - risks[start] - hull
    touching = np.flatnonzero(excess <= 1e-9 * risks[-1])
    after = np.searchsorted(touching, np.arange(len(excess))).clip(1, len(touching) - 1)
    first, last = start + touching[after - 1], start + touching[after]
    variance = variances[last] - variances[first]
    # An empty stretch before a wide lump is small beside that lump's noise, but not beside its own.
    weight, seen = variance / (risks[last] - risks[first]), risks[last] - risks[own] + 1e-300
    deviance = 2 * (excess - seen * np.log((seen + excess.clip(min=0)) / seen))
    real = (excess > GATE_NOISE * np.sqrt(variance)) | (deviance > GAP_NOISE**2 * weight)
    excess[~real | (excess <= GATE_RISK * risks[-1])] = 0.0
    if not excess.any():
        return []
    gate = start + int(excess.argmax())
    before, beyond = (
        _gates(falls, risks, variances, *ends) for ends in ((start, gate), (gate, stop))
    )
    return [*before, gate, *beyond]


def local_spreads(values: Array, weights: Array, alpha: float) -> Array:
    """For each column, the share of its unit within which the nearest scenarios lie around zero.

    The usual spread spans a row's whole tail, and with it the gaps between lumps. This is the
    spread of the lump that lies at the row's limit.
    """
    near, spreads = NEAR_SHARE * alpha / math.sqrt(values.shape[1]), []
    near = max(near, FEWEST_NEAR * np.median(weights))
    for column in values.T:
        distances = -Tail.of(-np.abs(np.nan_to_num(column, nan=np.inf)), weights, near).values
        spreads.append(distances[-1] / NEAR_REACH)
    return np.clip(spreads, NARROWEST, 1.0)
