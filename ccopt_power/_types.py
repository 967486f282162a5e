"""Array aliases, and one array helper, shared by the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any  # a NumPy array or a SciPy sparse matrix


def totals(places: Indices, values: Array, size: int = 0) -> Array:
    """`np.bincount` with weights, as floats even when there are none."""
    return np.asarray(np.bincount(places, values, size), dtype=float)
