"""Typical failures, by Au and Beck's subset simulation.

Chains climb towards the failures, a tenth of the probability at a time. That works however many
regions there are and however narrow, which is where design points fall short. It is too rough to be
the estimate, so its failures only start the search for a proposal, and test the one found.
"""

from typing import NamedTuple

import numpy as np

from .._types import Array
from .design import Excess

CHAINS = 200  # enough to give a risk to within about a third
CHAIN_LENGTH = 10  # each level then has the usual tenth of the probability
FIRST_STRIDE = 0.6  # a customary first stride, which is then adapted
ACCEPTED_MOVES = 0.44  # the share of accepted moves at which a chain mixes best


class Witnesses(NamedTuple):
    """Failures in normal space, (N, d), which stand for equal parts of a rough `probability`."""

    points: Array
    probability: float


def find_witnesses(excess: Excess, size: int, least: float, rng: np.random.Generator) -> Witnesses:
    """There are none if failures seem rarer than `least`, or if no row's value leads to them."""
    z = rng.standard_normal((CHAINS * CHAIN_LENGTH, size))
    values = excess(z)
    room = np.abs(np.quantile(np.nan_to_num(values), 0.5, axis=0, method="lower"))
    room = np.where(room > 0, room, 1.0)

    def height(values: Array) -> Array:
        """How far the nearest row has come from its median, at −1, to failing, above 0."""
        with np.errstate(all="ignore"):
            return np.nan_to_num((values / room).max(axis=1), nan=np.inf, posinf=np.inf)

    heights, probability, stride = height(values), 1.0, FIRST_STRIDE
    while probability > least:
        level = min(np.sort(heights)[-CHAINS - 1], 0.0)
        if not (heights > level).any():  # a plateau, which may have a way up from its far end
            level = heights[heights < level].max(initial=-np.inf)
        above = np.flatnonzero(heights > level)
        if level == 0:
            return Witnesses(z[above], probability * len(above) / len(z))
        if len(above) > len(z) / 2:
            break
        probability *= len(above) / len(z)
        starts = np.resize(above, CHAINS)
        chains = [(z[starts], heights[starts])]
        for _ in range(CHAIN_LENGTH):
            here, reached = chains[-1]
            moved = np.sqrt(1 - stride**2) * here + stride * rng.standard_normal(here.shape)
            taken = (tried := height(excess(moved))) > level
            chains.append((np.where(taken[:, None], moved, here), np.where(taken, tried, reached)))
            stride = min(stride * np.exp(taken.mean() - ACCEPTED_MOVES), 1.0)
        z, heights = map(np.concatenate, zip(*chains[1:], strict=True))
    return Witnesses(z[:0], 0.0)
