"""A covariance matrix in a file, checked as strictly as the file's rounding allows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Array
from ..exceptions import InputError
from .decimals import read_numbers
from .files import FilePath
from .labels import parse_bus_label
from .sheet import Sheet, check_header, frame_sheet, looks_numeric, read_sheet

# The largest asymmetry or negative eigenvalue put down to rounding, relative to the matrix.
_LARGEST_ROUNDING = 1e-3
# Further digits are not trusted: the matrix may have been computed in single precision.
_DIGITS_TRUSTED = 7
_LARGEST_ENTRY = 1e100


def read_covariance(path: FilePath) -> tuple[NDArray[np.int64], Array]:
    """Return the bus numbers and their covariance in MW², symmetric and positive semidefinite.

    Negative eigenvalues that the rounding of the file explains are set to zero.
    """
    sheet = read_sheet(path)
    try:
        matrix = _checked(sheet, read_numbers(sheet))
    except InputError:
        check_header(sheet)  # a missing header is the likelier cause, so it is reported first
        raise
    return np.array(list(sheet.buses.values()), dtype=np.int64), matrix


def frame_covariance(frame: Any, name: str, values: Array) -> Array:
    """Return the `values` under a data frame's buses, ordered and checked as those of a file."""
    index = list(getattr(frame, "index", ()))
    labels = [parse_bus_label(label) for label in index]
    labelled = set(labels) == {parse_bus_label(label) for label in frame.columns} - {None}
    return _checked(frame_sheet(frame, name, labels if labelled else None), values)


def _checked(sheet: Sheet, values: Array) -> Array:
    buses = list(sheet.buses.values())
    _check_square(sheet)
    order = _row_order(sheet, buses)
    matrix, lines = values[order], [sheet.lines[row] for row in order]
    for bus, line, row, variance in zip(buses, lines, matrix, matrix.diagonal(), strict=True):
        if variance < 0:
            sheet.fail(line, f"the variance of bus {bus} is negative: {variance:g}")
        if np.abs(row).max() > _LARGEST_ENTRY:
            sheet.fail(line, f"a value is larger than the limit of {_LARGEST_ENTRY:g}")
    step = _rounding_step(matrix)
    _check_symmetric(sheet, matrix, step, lines)
    matrix = (matrix + matrix.T) / 2
    return _semidefinite(sheet, matrix, step, lines)


def _check_square(sheet: Sheet) -> None:
    buses, rows = len(sheet.buses), len(sheet.rows)
    if rows == buses:
        return
    others = [
        f"; column {position + 1} is headed {sheet.header[position][:40]!r}, which is not a bus"
        for position, cells in sheet.other_columns()
        if {parse_bus_label(cell) for cell in cells}.isdisjoint(sheet.buses.values())
    ]
    sheet.fail(
        sheet.lines[min(buses, rows - 1)],
        f"a covariance is square, but the header "
        f"has {buses} buses and there are {rows} rows{''.join(others[:1])}",
    )


def _row_order(sheet: Sheet, buses: list[int]) -> list[int]:
    """Return the row of each bus: by its label if the rows have labels, else by position."""
    order = list(range(len(buses)))
    for position, cells in sheet.other_columns():
        labels = [parse_bus_label(cell) for cell in cells]
        if set(labels) == set(buses):
            order = [labels.index(bus) for bus in buses]
        elif position > min(sheet.buses):
            if any(map(looks_numeric, cells)):  # anything else is a column of remarks
                column = f"column {position + 1} ({sheet.header[position][:40]!r})"
                sheet.fail(sheet.header_line, f"{column} holds numbers but has no bus")
        elif not any(labels == list(range(first, first + len(buses))) for first in (0, 1)):
            row = next(i for i, bus in enumerate(labels) if bus not in buses or bus in labels[:i])
            problem = "appears twice" if labels[row] in buses else "is not a bus of the header"
            sheet.fail(sheet.lines[row], f"the row label {cells[row][:40]!r} {problem}")
    return order


def _rounding_step(matrix: Array) -> Array:
    """Return each entry's last place, given fixed decimals or fixed significant digits."""
    size = np.maximum(np.abs(matrix), 1e-200)
    leading = 10.0 ** np.floor(np.log10(size))
    step = leading * 10.0 ** (1 - _DIGITS_TRUSTED)
    # A file has one number format, so about a hundred of its rows are enough to tell which.
    sample = slice(None, None, len(matrix) // 100 + 1)
    for digits in range(1, _DIGITS_TRUSTED):
        if _is_whole(matrix[sample] / leading[sample] * 10.0 ** (digits - 1)):
            step = leading * 10.0 ** (1 - digits)
            break
    for decimals in range(13):
        if _is_whole(matrix[sample] * 10.0**decimals):
            return np.maximum(step, 10.0**-decimals)
    return step


def _is_whole(values: Array) -> bool:
    return bool(np.allclose(values, np.round(values), rtol=1e-14, atol=0))


def _check_symmetric(sheet: Sheet, matrix: Array, step: Array, lines: list[int]) -> None:
    deviation = np.sqrt(matrix.diagonal())
    scale = np.outer(deviation, deviation)
    allowed = np.minimum(1.01 * np.maximum(step, step.T), _LARGEST_ROUNDING * scale)
    bad = np.abs(matrix - matrix.T) > allowed + 1e-12 * scale.max()
    if bad.any():
        row, column = np.argwhere(bad)[0]
        buses = list(sheet.buses.values())
        sheet.fail(
            lines[row],
            f"the covariance is not symmetric: buses {buses[row]} and {buses[column]} have "
            f"{matrix[row, column]:.10g} here and {matrix[column, row]:.10g} "
            f"on {sheet.noun} {lines[column]}",
        )


def _semidefinite(sheet: Sheet, matrix: Array, step: Array, lines: list[int]) -> Array:
    norm = np.abs(matrix).sum(axis=1).max()
    noise = 1e-13 * norm + 1e-300
    if _is_definite(matrix, np.full(len(matrix), noise)):
        return matrix
    # By diagonal dominance, a row's rounding errors added to its diagonal make up for them.
    slack = np.minimum(step.sum(axis=1) / 2, _LARGEST_ROUNDING * norm) + noise
    eigenvalues, vectors = np.linalg.eigh(matrix)
    if _is_definite(matrix, slack):
        repaired = (vectors * np.maximum(eigenvalues, 0)) @ vectors.T
        return (repaired + repaired.T) / 2
    buses = list(sheet.buses.values())
    deviation = np.sqrt(matrix.diagonal() + slack)
    excess = np.abs(matrix) - np.outer(deviation, deviation)
    if excess.max() > 0:
        row, column = np.unravel_index(excess.argmax(), excess.shape)
        sheet.fail(
            lines[row],
            f"the covariance is not positive semidefinite: {matrix[row, column]:g} for buses "
            f"{buses[row]} and {buses[column]} implies a correlation beyond ±1",
        )
    involved = ", ".join(str(buses[row]) for row in np.argsort(-np.abs(vectors[:, 0]))[:3])
    raise InputError(
        f"{sheet.file}: the covariance is not positive semidefinite: it has the eigenvalue "
        f"{eigenvalues[0]:.4g} MW², mostly at buses {involved}"
    )


def _is_definite(matrix: Array, shift: Array) -> bool:
    try:
        np.linalg.cholesky(matrix + np.diag(shift))
    except np.linalg.LinAlgError:
        return False
    return True
