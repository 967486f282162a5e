"""Checks of what a user passes in, each naming the argument and the place."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ._types import Array, Matrix

# A billion scenarios fill 8 GB for each column, so more is a slip. A seed may be of any size.
_LARGEST_COUNTS = {"samples": 10**9}


def as_array(name: str, value: Any) -> Array:
    """A float copy of `value`."""
    columns = zip(value.columns, value.dtypes, strict=True) if hasattr(value, "columns") else ()
    for label, dtype in columns:
        if getattr(dtype, "kind", "f") in "Mm":
            raise ValueError(f"{name} must be real numbers, but column {label!r} holds times")
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        return np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None


def require_finite(name: str, value: Matrix) -> None:
    """Raise, naming the first entry that is NaN or infinite."""
    entries = value.tocoo() if sp.issparse(value) else None
    data = np.atleast_1d(value if entries is None else entries.data)
    if np.isfinite(data).all():
        return
    first = tuple(np.argwhere(~np.isfinite(data))[0])
    place = first if entries is None else (entries.row[first], entries.col[first])
    kind = "NaN" if np.isnan(data[first]) else "infinite"
    raise ValueError(f"{name}[{', '.join(map(str, place))}] is {kind}; it must be finite")


def finite_vector(name: str, value: Any, size: int | None = None) -> Array:
    """A float copy of `value`, checked to be a finite vector of the given length."""
    vector = np.atleast_1d(as_array(name, value))
    if vector.ndim != 1 or vector.size == 0 or size not in (None, vector.size):
        raise ValueError(f"{name} has shape {vector.shape}; expected ({size or 'n'},)")
    require_finite(name, vector)
    return vector


def require_count(name: str, value: Any, least: int) -> None:
    """Raise unless `value` is a whole number of at least `least`, and not absurdly large."""
    most = _LARGEST_COUNTS.get(name)
    if most is not None and isinstance(value, int | float | np.integer) and most < value:
        raise ValueError(f"{name} must be at most {most:,}, not {value}")
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(
            f"{name} must be a whole number (an int) of at least {least}, not {value!r}"
        )
