"""Finds scenarios whose linearised rows are the same, so that they can share their part of a QP.

Discrete errors repeat scenarios, and so do errors that saturate, such as those of a capped plant.
"""

import numpy as np

from .._types import Array, Indices, Matrix


def find_first_alike(scenarios: Indices, gaps: Array, gradients: Matrix) -> Indices:
    """For each distinct one of these ascending `scenarios`, the first with the same rows.

    Row k belongs to `scenarios[k]`, lies `gaps[k]` below its largest, and has `gradients[k]` (CSR).
    """
    parts = (_pad(gradients.indptr, part) for part in (gradients.indices, gradients.data))
    kinds = _first_equal(np.column_stack([gaps, *parts]))
    distinct, starts = np.unique(scenarios, return_index=True)
    return distinct[_first_equal(_pad(np.append(starts, len(scenarios)), kinds + 1))]


def _pad(starts: Indices, values: np.ndarray) -> Array:
    """The runs of values between `starts`, as lines padded with zeros."""
    lengths = np.diff(starts)
    lines = np.zeros((len(lengths), lengths.max()))
    lines[np.arange(lines.shape[1]) < lengths[:, None]] = values
    return lines


def _first_equal(lines: Array) -> Indices:
    """For each line, the first that equals it."""
    whole = np.ascontiguousarray(lines).view(f"V{lines[0].nbytes}")[:, 0]
    _, first, kind = np.unique(whole, return_index=True, return_inverse=True)
    return first[kind]
