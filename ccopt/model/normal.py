"""Scenarios as a function of independent standard normal numbers, where that function is known.

Importance sampling moves those numbers, since their density is known whatever the distribution.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, gammaincinv, ndtr

from .._types import Array
from .scenarios import Gaussian, Sampler, Source, as_gaussian, is_scipy

TABLE_REACH = 8.125  # in standard deviations: as far as 1 − p differs from one
TABLE_STEP = 1 / 128  # so fine that interpolation misplaces less than 0.1% of a risk
TABLE_ROUGHNESS = 0.05  # a cell whose rise is so far out of line with its neighbours' has a jump

Inverse = Callable[[Array], Array]


class _Part(NamedTuple):
    """One independent distribution. Of its normal numbers, `rank` come first and stay normal."""

    rank: int
    inverses: tuple[Inverse, Inverse] | None = None
    """The quantiles of its other numbers, from the lower and from the upper tail's probability."""
    combine: Callable[[Array, Array], Array] = lambda normal, others: others


class NormalMap:
    """z ↦ ξ. Inverse distribution functions are slow, so they are interpolated in a table."""

    def __init__(self, parts: list[_Part]) -> None:
        grid = np.arange(-TABLE_REACH, TABLE_REACH + TABLE_STEP / 2, TABLE_STEP)[:, None]
        tables = [_quantiles(p.inverses, grid) if p.inverses else grid[:, :0] for p in parts]
        self._parts, self._table = parts, np.ascontiguousarray(np.hstack(tables).T)
        self._normal_ends = np.cumsum([0, *(part.rank for part in parts)])
        self._other_ends = np.cumsum([0, *(table.shape[1] for table in tables)])
        self.size = int(self._normal_ends[-1] + self._other_ends[-1])
        """The length of z."""
        rise = np.diff(self._table, append=self._table[:, -1:])
        self.sound = bool((rise >= -1e-9 * np.abs(self._table)).all() and np.isfinite(rise).all())
        """Whether the quantiles are finite and ascend. Some distributions fail in a far tail."""
        # A line does not do for a cell with a jump or a kink in it.
        uneven = np.abs(np.diff(rise, 2, prepend=rise[:, :1], append=rise[:, -1:]))
        whole = (self._table == self._table.round()).all(axis=1, keepdims=True)
        self._rough = (whole | (uneven > TABLE_ROUGHNESS * rise)) & (rise > 0)
        self._rough &= whole | (rise > 1e-12 * np.abs(self._table))
        self._rough[:, -2:] = False
        self._rise = np.where(self._rough, 0.0, rise)

    def __call__(self, z: Array, *, exact: bool = True) -> Array:
        """The scenarios of z, (N, size). Unless `exact`, an atom may begin a cell too late."""
        normal, scores = np.split(z, [self._normal_ends[-1]], axis=1)
        place = scores.clip(-TABLE_REACH, TABLE_REACH)
        place += TABLE_REACH
        place /= TABLE_STEP
        cell = place.astype(np.intp)
        place -= cell
        cell += self._table.shape[1] * np.arange(len(self._table))
        others = self._table.take(cell) + place * self._rise.take(cell)
        rough = self._rough.take(cell) if exact and self._rough.any() else None
        columns = []
        for k, part in enumerate(self._parts):
            own = slice(*self._other_ends[k : k + 2])
            if part.inverses and rough is not None and (hit := rough[:, own].any(axis=1)).any():
                inside = scores[hit, own].clip(-TABLE_REACH, TABLE_REACH)
                others[hit, own] = _quantiles(part.inverses, inside)
            gaussian = normal[:, slice(*self._normal_ends[k : k + 2])]
            columns.append(part.combine(gaussian, others[:, own]))
        return columns[0] if len(columns) == 1 else np.hstack(columns)


def normal_map(source: Source) -> NormalMap | None:
    """The map of a Gaussian or of independent SciPy distributions; None for anything else."""
    if isinstance(source, Gaussian):
        return NormalMap([_gaussian(source)]) if source.factor.size else None
    if not isinstance(source, Sampler):
        return None
    if "map" not in source._derived:
        parts = [_part(given) for given in source._distributions]
        known = [part for part in parts if part is not None]
        with np.errstate(all="ignore"):
            mapping = NormalMap(known) if known and len(known) == len(parts) else None
        source._derived["map"] = mapping if mapping and mapping.sound else None
    return source._derived["map"]


def _quantiles(inverses: tuple[Inverse, Inverse], scores: Array) -> Array:
    """Each side is taken from its own tail, since 1 − p has no digits left of a tiny p."""
    tail = ndtr(-np.abs(scores))
    return np.where(scores > 0, inverses[1](tail), inverses[0](tail))


def _gaussian(source: Gaussian) -> _Part:
    return _Part(source.factor.shape[1], None, lambda z, _: source.mean + z @ source.factor.T)


def _part(given: Any) -> _Part | None:
    if (gaussian := as_gaussian([given])) is not None:
        return _gaussian(gaussian)
    if is_scipy(given, "multivariate_t_frozen") and np.isfinite(given.df):
        factor, freedom = Gaussian(given.loc, given.shape).factor, given.df
        chi_square = (lambda p: 2 * gammaincinv(freedom / 2, p), lambda p: chdtri(freedom, p))
        return _Part(
            factor.shape[1],
            chi_square,
            lambda z, chi: given.loc + z @ factor.T * np.sqrt(freedom / chi),
        )
    if hasattr(given, "icdf") and hasattr(given, "iccdf"):
        inverses = given.icdf, given.iccdf
    elif hasattr(given, "isf") and _states_quantiles(getattr(given, "dist", given)):
        inverses = given.ppf, given.isf
    else:
        return None
    shape = np.shape(inverses[0](0.5))

    def flat(inverse: Inverse) -> Inverse:
        def by_column(p: Array) -> Array:
            spread = np.broadcast_to(p, (len(p), int(np.prod(shape))))
            return np.reshape(inverse(spread.reshape(len(p), *shape)), (len(p), -1))

        return by_column

    return _Part(0, (flat(inverses[0]), flat(inverses[1])))


def _states_quantiles(family: Any) -> bool:
    """Whether it has a `_ppf` of its own. SciPy's stand-in solves an equation for each number."""
    owner = next((kind for kind in type(family).__mro__ if "_ppf" in vars(kind)), None)
    return owner is not None and owner.__name__ not in (
        "rv_generic",
        "rv_continuous",
        "rv_discrete",
    )
