"""Random values as leaves of CVXPY expressions."""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from ..model.recorded import Recorded
from ..model.scenarios import PROBE, Gaussian, as_scenarios, stream


class Random(cp.Parameter):
    """A random scalar, vector or matrix, for use in `prob` and in the objective.

    Its entries have the joint distribution of `scenarios`. Different `Random`s are independent,
    except that recorded ones are paired: by their pandas index if they have one, else row by row.

    Args:
        scenarios: Anything that `ccopt.ChanceConstraint` takes as its scenarios.
        shape: By default that of one scenario. A scenario fills it row by row, as in NumPy. A
            distribution of one number gives each entry an independent draw.
        name: What messages call it.
    """

    def __init__(
        self, scenarios: Any, shape: int | tuple[int, ...] | None = None, *, name: str | None = None
    ) -> None:
        source = as_scenarios(scenarios)
        parts = _distributions(scenarios, source)
        own = _own_shape(source, parts)
        given: Any = own if shape is None else shape
        shape = tuple(given) if np.iterable(given) else (given,)
        if not all(isinstance(length, int | np.integer) and length > 0 for length in shape):
            raise ValueError(f"shape must hold positive whole numbers, not {given!r}")
        size, width = math.prod(shape), math.prod(own)
        if parts and width == 1 < size:
            parts = _repeat(parts[0], size)
            source = as_scenarios(parts)
        elif size != width or (len(shape) > 1 < len(own) and shape != own):
            actual = f"{width} numbers" if len(own) < 2 else f"shape {own}"
            raise ValueError(f"shape is {shape}, but one scenario has {actual}")
        self._source, self._parts = source, parts
        super().__init__(tuple(map(int, shape)), name=name)
        if name is None:
            self._name = f"random{self.id}"

    def __repr__(self) -> str:
        return f"Random({self.shape})"


def randoms_in(*expressions: Any) -> list[Random]:
    """The distinct `Random`s of some expressions or constraints, in order of appearance."""
    by_id = {p.id: p for e in expressions for p in e.parameters() if isinstance(p, Random)}
    return list(by_id.values())


def _distributions(scenarios: Any, source: Any) -> list[Any]:
    """The independent distributions that were given; none for data or a plain function."""
    drawable = isinstance(scenarios, Gaussian) or {"rvs", "resample"} & set(dir(scenarios))
    if isinstance(source, Recorded) or (callable(scenarios) and not drawable):
        return []
    return list(scenarios) if isinstance(scenarios, list | tuple) else [scenarios]


def _own_shape(source: Any, parts: list[Any]) -> tuple[int, ...]:
    rng = stream(0, PROBE)
    if len(parts) == 1 and hasattr(parts[0], "rvs"):
        shape = np.shape(parts[0].rvs(random_state=rng))
        if len(shape) < 2 or hasattr(parts[0], "dist") or shape[0] > 1:
            return shape
    shape = (source.data if isinstance(source, Recorded) else source(rng, 2)).shape[1:]
    return () if shape == (1,) else shape


def _repeat(part: Any, size: int) -> list[Any]:
    """Independent copies of a distribution of one number, as a single vector one if possible."""
    if not hasattr(part, "dist") or any(map(np.ndim, (*part.args, *part.kwds.values()))):
        return [part] * size
    keywords = part.kwds if part.args else {"loc": 0} | part.kwds
    args = (np.full(size, value) for value in part.args)
    return [part.dist(*args, **{name: np.full(size, value) for name, value in keywords.items()})]
