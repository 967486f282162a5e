"""Finds values that look like a logger's code for "missing", such as −9999."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .. import columns as col
from .._types import Array, Indices, Mask
from ..grid.case import Case, in_service
from ..notes import Note

# Runs of nines, eights or sevens, and the ends of the 16-bit and 32-bit integers.
_CODE = re.compile(r"99+(\.9+)?|888+|777+|3276[78]|65535|214748364[78]|4294967295")
_CLEAR = 1.5  # a code this many times further out than any other value is not one of them
_FAR = 20.0  # nor is any value this many times further out, even under heavy tails
_FREQUENT = 10  # nor is a code that occurs this many times more often than its neighbours
_FEW = 3  # a record uses only a few codes; they are sought among its outermost values
_ENOUGH = 20  # the distinct values that it takes to tell what is far from the others


def suspect_errors(buses: Sequence[int], rows: Array) -> Note | None:
    """The note on a record with a column for each bus, if it has such values."""
    found = []
    for bus, column in zip(buses, rows.T, strict=True):
        values, counts = np.unique(column, return_counts=True)
        odd = _stand_apart(values) | _pile_up(values, counts)
        found += [(bus, *pair) for pair in zip(values[odd], counts[odd], strict=True)]
    return _note("suspect_errors", "an error", found)


def suspect_loads(case: Case) -> Note | None:
    """The note on a case's loads, if it has such values."""
    buses, load = case.bus[in_service(case, "bus")][:, [col.BUS_I, col.PD]].T
    values = np.unique(load)
    # One large load is ordinary, and so is a load of 99 MW.
    apart = values[_stand_apart(values)]
    codes = [value for value in apart if _is_code(value) and abs(value) > 100]
    found = [(int(bus), value, 1) for value in codes for bus in buses[load == value]]
    return _note("suspect_loads", "a load", found)


def missing_codes(column: Array) -> Mask:
    """Which entries of a series of output or load are codes, far below or above all the others."""
    values = np.unique(column[np.isfinite(column)])
    codes = [value for value in (*values[:_FEW], *values[-_FEW:]) if _is_code(value)]
    rest = values[~np.isin(values, codes)]
    low, high = _CLEAR * rest.min(initial=0.0), _CLEAR * np.abs(rest).max(initial=0.0)
    # 99 MW is an ordinary value, and so is any value in a series that has few others.
    high = max(high, 100) if len(rest) >= _ENOUGH else max(_FAR * high, 1000)
    return np.isin(column, [code for code in codes if not low <= code <= high])


def _is_code(value: float) -> bool:
    return _CODE.fullmatch(f"{abs(value):.2f}".rstrip("0").rstrip(".")) is not None


def _stand_apart(values: Array) -> Mask:
    """Which of these distinct values lie beyond a gap, at either end."""
    distance = np.abs(values)
    order = np.argsort(-distance)
    apart = np.zeros(len(values), dtype=bool)
    for count in range(1, min(_FEW, len(values)) + 1):
        inner = distance[order[count]] if count < len(values) else 0.0
        beyond = order[:count]
        if distance[beyond[-1]] > _CLEAR * inner:
            apart[beyond] |= [_is_code(value) for value in values[beyond]]
        if distance[beyond[-1]] > _FAR * inner and len(values) >= _ENOUGH:
            apart[beyond] = True
    return apart


def _pile_up(values: Array, counts: Indices) -> Mask:
    """Which codes are far more frequent than the values on either side."""
    beside = np.maximum(np.r_[1, counts[:-1]], np.r_[counts[1:], 1])
    piled = counts >= _FREQUENT * beside
    piled[piled] = [_is_code(value) for value in values[piled]]
    return piled


def _note(topic: str, noun: str, found: list[tuple[int, float, int]]) -> Note | None:
    if not found:
        return None
    places = defaultdict(list)
    for bus, value, count in found:
        places[value].append((bus, count))
    parts = []
    for value, at in list(places.items())[:_FEW]:
        times = sum(count for _, count in at)
        where = f"bus {at[0][0]}" + f" and {len(at) - 1} more" * (len(at) > 1)
        parts.append(f"{value:.10g} ({'once' if times == 1 else f'{times:,} times'}, at {where})")
    listed = ", ".join(parts) + f" and {len(places) - _FEW} more" * (len(places) > _FEW)
    buses, values, counts = (np.array(column) for column in zip(*found, strict=True))
    text = f"{listed} may be a code for a missing value, but was used as {noun} in MW"
    data = {"buses": buses.astype(int), "values": values.astype(float), "counts": counts}
    return Note(topic=topic, text=text, data={key: v.tolist() for key, v in data.items()})
