"""The means and covariances of `Random`s: as stated, as recorded, or else from draws."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array, Mask, Matrix
from ..model.recorded import Recorded
from ..model.scenarios import PROBE, Gaussian, as_scenarios, draw_blocks, stream
from .randoms import Random
from .records import Records

_DRAWS = 250_000  # an estimated mean then errs by about 0.2% of the standard deviation


class Moments:
    """`seen` has, for a length of record, the rows that are not kept back to validate."""

    def __init__(self, records: Records, seen: Mapping[int, Mask]) -> None:
        self._records, self._seen, self._means = records, seen, dict[int, Array]()
        self.lengths = set[int]()
        """Those of the records that have been asked for."""
        self.notes: dict[str, None] = {}
        """What had to be estimated, in words, without repeats."""

    def mean(self, random: Random) -> Array:
        """The mean, in the shape of `random`."""
        if random.id not in self._means:
            if isinstance(random._source, Recorded):
                mean = self._rows(random).mean(axis=0)
            else:
                mean = np.concatenate([self._mean(part, random) for part in _parts(random)])
            self._means[random.id] = _finite(mean, random, "mean").reshape(random.shape)
        return self._means[random.id]

    def covariance(self, randoms: Sequence[Random]) -> Matrix:
        """That of all their entries, side by side. Records of one length are paired by row."""
        ends = np.cumsum([random.size for random in randoms])
        blocks, places, records = [], [], dict[int, list[tuple[Random, Array]]]()
        for random, end in zip(randoms, ends, strict=True):
            place = np.arange(end - random.size, end)
            if isinstance(source := random._source, Recorded):
                records.setdefault(len(source), []).append((random, place))
            else:
                blocks += [self._covariance(part, random) for part in _parts(random)]
                places.append(place)
        for alike in records.values():
            paired, columns = zip(*alike, strict=True)
            self._records.require_paired(paired)
            data, place = np.hstack([self._rows(random) for random in paired]), np.hstack(columns)
            blocks.append(np.atleast_2d(np.cov(data, rowvar=False, bias=True)))
            places.append(place)
        order = np.argsort(np.concatenate(places))
        return sp.csr_array(sp.block_diag([sp.coo_array(b) for b in blocks]))[order][:, order]

    def _rows(self, random: Random) -> Array:
        record = self._records[random]
        self.lengths.add(len(record))
        return record.data.reshape(len(record), -1)[self._seen.get(len(record), slice(None))]

    def _mean(self, part: Any, random: Random) -> Any:
        if hasattr(part, "dataset"):  # a kernel density estimate
            return part.dataset @ part.weights
        if _is_multivariate_t(part):
            return part.loc + (0 if part.df > 1 else np.nan)
        if (mean := getattr(part, "mean", None)) is not None:
            return np.ravel(mean() if callable(mean) else mean)
        return sum(block.sum(axis=0) for block in self._draws(part, random, "mean")) / _DRAWS

    def _covariance(self, part: Any, random: Random) -> Matrix:
        if hasattr(part, "ppf") or hasattr(part, "icdf"):  # independent entries
            variance = np.ravel(part.var() if hasattr(part, "ppf") else part.variance())
            return sp.diags_array(_finite(variance, random, "variance"))
        if isinstance(source := as_scenarios(part), Gaussian):
            return source.covariance
        if _is_multivariate_t(part):
            widening = 1 / (1 - 2 / part.df) if part.df > 2 else np.nan
            return _finite(part.shape * widening, random, "variance")
        mean = self._mean(part, random)
        centred = (block - mean for block in self._draws(part, random, "covariance"))
        return sum(block.T @ block for block in centred) / _DRAWS

    def _draws(self, part: Any, random: Random, what: str) -> Iterator[Any]:
        self.notes[f"the {what} of {random.name()} is estimated from {_DRAWS:,} draws"] = None
        source: Any = as_scenarios(part)
        blocks = draw_blocks(source, stream(0, PROBE, 2), _DRAWS, random.size)
        return (block.reshape(len(block), -1) for block in blocks)


def _parts(random: Random) -> list[Any]:
    return random._parts or [random._source]


def _is_multivariate_t(part: Any) -> bool:
    return all(hasattr(part, name) for name in ("df", "loc", "shape"))


def _finite(moment: Array, random: Random, what: str) -> Array:
    if not np.isfinite(moment).all():
        raise ValueError(f"the objective has no expectation: {random.name()} has no finite {what}")
    return moment
