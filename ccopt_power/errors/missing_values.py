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
_LEAST_CODE = 100.0  # 99 MW is an ordinary value
_DOUBT = "may be a code for a missing value, but was used as"


def coded_rows(rows: Array) -> Mask:
    """The rows of a record of errors that have a code for "missing", far from all other values."""
    return np.any([np.isin(column, _error_codes(np.unique(column))) for column in rows.T], axis=0)


def _error_codes(values: Array) -> list[float]:
    """Among few distinct values, such as zero and a unit's size, a code cannot be told."""
    return _sure_codes(values) if len(values) >= _ENOUGH else []


def _sure_codes(values: Array) -> list[float]:
    return [v for v in values[_stand_apart(values)] if _is_code(v) and abs(v) > _LEAST_CODE]


def suspect_errors(buses: Sequence[int], rows: Array) -> Note | None:
    """The note on a record with a column for each bus, if it has codes or values that may be."""
    suspects, codes = [], set()
    for bus, column in zip(buses, rows.T, strict=True):
        values, counts = np.unique(column, return_counts=True)
        odd = _stand_apart(values) | _pile_up(values, counts)
        suspects += [(bus, *pair) for pair in zip(values[odd], counts[odd], strict=True)]
        codes |= {(bus, value) for value in _error_codes(values)}
    parts = {
        "was taken as a code for a missing value, so those rows are left out": [
            entry for entry in suspects if entry[:2] in codes
        ],
        f"{_DOUBT} an error in MW": [entry for entry in suspects if entry[:2] not in codes],
    }
    return _note("suspect_errors", parts)


def suspect_loads(case: Case) -> Note | None:
    """The note on a case's loads, if it has such values."""
    buses, load = case.bus[in_service(case, "bus")][:, [col.BUS_I, col.PD]].T
    codes = _sure_codes(np.unique(load))  # one large load is ordinary
    found = [(int(bus), value, 1) for value in codes for bus in buses[load == value]]
    return _note("suspect_loads", {f"{_DOUBT} a load in MW": found})


def missing_codes(column: Array) -> Indices:
    """The entries of a series of output or load that are codes, far below or above the others."""
    if not (_is_code(np.fmin.reduce(column)) or _is_code(np.fmax.reduce(column))):
        return np.zeros(0, dtype=int)
    values = np.unique(column[np.isfinite(column)])
    codes = [value for value in (*values[:_FEW], *values[-_FEW:]) if _is_code(value)]
    rest = values[~np.isin(values, codes)]
    low, high = _CLEAR * rest.min(initial=0.0), _CLEAR * np.abs(rest).max(initial=0.0)
    # 99 MW is an ordinary value, and so is any value in a series that has few others.
    high = max(high, 100) if len(rest) >= _ENOUGH else max(_FAR * high, 1000)
    return np.flatnonzero(np.isin(column, [code for code in codes if not low <= code <= high]))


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


def _note(topic: str, parts: dict[str, list[tuple[int, float, int]]]) -> Note | None:
    """`parts` has each bus, value and count, under the words for what became of them."""
    if not (suspects := [entry for entries in parts.values() for entry in entries]):
        return None
    buses, values, counts = (np.array(column) for column in zip(*suspects, strict=True))
    text = "; ".join(f"{_listed(entries)} {words}" for words, entries in parts.items() if entries)
    data = {"buses": buses.astype(int), "values": values.astype(float), "counts": counts}
    return Note(topic=topic, text=text, data={key: v.tolist() for key, v in data.items()})


def _listed(suspects: list[tuple[int, float, int]]) -> str:
    places = defaultdict(list)
    for bus, value, count in suspects:
        places[value].append((bus, count))
    parts = []
    for value, at in list(places.items())[:_FEW]:
        times = sum(count for _, count in at)
        where = f"bus {at[0][0]}" + f" and {len(at) - 1} more" * (len(at) > 1)
        parts.append(f"{value:.10g} ({'once' if times == 1 else f'{times:,} times'}, at {where})")
    return ", ".join(parts) + f" and {len(places) - _FEW} more" * (len(places) > _FEW)
