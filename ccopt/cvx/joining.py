"""The joint scenarios of the `Random`s in one `prob`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..model.recorded import Recorded
from ..model.scenarios import PROBE, stream
from .randoms import Random
from .records import Records

DRAWN_FAILURES = 2000  # expected among the draws beside a record, whose noise then costs under 1%
MOST_ENTRIES = 20_000_000  # the numbers that those scenarios may take, to save memory


def join_randoms(randoms: Sequence[Random], records: Records, alpha: float, seed: int) -> Any:
    """The `randoms` side by side, as `ChanceConstraint` takes its scenarios."""
    if any(isinstance(random._source, Recorded) for random in randoms):
        return _with_records(randoms, records, alpha, seed)
    if len(randoms) == 1:
        return randoms[0]._source
    if all(random._parts for random in randoms):
        return [part for random in randoms for part in random._parts]
    return lambda rng, size: np.hstack([_draw(random, rng, size) for random in randoms])


def _with_records(randoms: Sequence[Random], records: Records, alpha: float, seed: int) -> Recorded:
    """A record, in which each row is repeated with many draws of any distribution beside it.

    Records of one length are divided alike in the whole problem, so that no row which validates one
    constraint was fitted in another.
    """
    recorded = [random for random in randoms if isinstance(random._source, Recorded)]
    records.require_paired(recorded)
    size, repeats = len(records[recorded[0]]), 1
    if len(recorded) < len(randoms):
        wanted = min(DRAWN_FAILURES / alpha, MOST_ENTRIES / sum(r.size for r in randoms))
        repeats = math.ceil(wanted / size)
    rng, columns = stream(seed, PROBE, 1), []
    for random in randoms:
        if isinstance(random._source, Recorded):
            columns.append(np.repeat(records[random].data.reshape(size, -1), repeats, axis=0))
        else:
            columns.append(_draw(random, rng, size * repeats))

    alike = records.of_length(size)
    parts = [np.repeat(record.parts, repeats) for record in alike if record.parts is not None]
    if any((other != parts[0]).any() for other in parts):
        raise ValueError("records of one length are split alike, but their parts differ")
    block = max(record._block or 0 for record in alike)
    if block == 1 and any(record._block is None for record in alike):
        block = 0  # only some are declared independent
    data = columns[0] if len(columns) == 1 else np.hstack(columns)
    joined = Recorded(data, block=block * repeats or None, parts=parts[0] if parts else None)
    joined._repeats = repeats
    return joined


def _draw(random: Random, rng: np.random.Generator, size: int) -> Array:
    assert not isinstance(random._source, Recorded)
    return random._source(rng, size).reshape(size, -1)
