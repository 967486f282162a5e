"""A covariance matrix in a file, checked as strictly as the file's rounding allows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Array
from ..exceptions import InputError
from .bus_header import bus_columns, check_header, data_rows, find_bus_header
from .labels import parse_bus_label
from .tables.decimals import looks_numeric, read_numbers
from .tables.sheet import Sheet
from .tables.sources import frame_table, in_memory, open_source, source_name
from .tables.table import Table

# The largest asymmetry or negative eigenvalue put down to rounding, relative to the matrix.
_LARGEST_ROUNDING = 1e-3
# Further digits are not trusted: the matrix may have been computed in single precision.
_DIGITS_TRUSTED = 7
_LARGEST_ENTRY = 1e100  # products of such entries cannot overflow


def read_covariance(source: Any) -> tuple[NDArray[np.int64], Array]:
    """Return the bus numbers and their covariance in MW², symmetric and positive semidefinite.

    Negative eigenvalues that the rounding of the file or data frame explains are set to zero.
    """
    with in_memory(name := source_name(source, "the covariance given")):
        sheet = open_source(source, name)
        if not isinstance(sheet, Sheet):
            return _read_matrix(frame_table(sheet, name, any_index=True))
        header = find_bus_header(sheet)
        numeric = [at for at, cell in enumerate(header[1]) if parse_bus_label(cell) is not None]
        try:
            return _read_matrix(sheet.table(*header, numeric))
        except InputError:
            check_header(sheet, header)  # a missing header is the likelier cause
            raise


def _read_matrix(table: Table) -> tuple[NDArray[np.int64], Array]:
    if not (columns := bus_columns(table := data_rows(table))):
        table.fail(None, "no column is headed by a bus number")
    buses = list(columns.values())
    values = read_numbers(table, {at: f"bus {bus}" for at, bus in columns.items()})
    others = {
        at: cells
        for at, column in enumerate(table.columns)
        if at not in columns and any(cells := column.texts.tolist())
    }
    _check_square(table, buses, others)
    order = _row_order(table, columns, others)
    matrix, table = values[order], table.take(np.array(order))
    for row, (bus, variance) in enumerate(zip(buses, matrix.diagonal(), strict=True)):
        if variance < 0:
            table.fail(row, f"the variance of bus {bus} is negative: {variance:g}")
        if np.abs(matrix[row]).max() > _LARGEST_ENTRY:
            table.fail(row, f"a value is larger than the limit of {_LARGEST_ENTRY:g}")
    step = _rounding_step(matrix)
    _check_symmetric(table, buses, matrix, step)
    matrix = _semidefinite(table, buses, (matrix + matrix.T) / 2, step)
    return np.array(buses, dtype=np.int64), matrix


def _check_square(table: Table, buses: list[int], others: dict[int, list[str]]) -> None:
    if len(table) == len(buses):
        return
    strays = [
        f"; column {at + 1 - table.index_columns} is headed {table.header[at][:40]!r}, which is "
        "not a bus"
        for at, cells in others.items()
        if at >= table.index_columns and set(map(parse_bus_label, cells)).isdisjoint(buses)
    ]
    table.fail(
        min(len(buses), len(table) - 1),
        f"a covariance is square, but the header "
        f"has {len(buses)} buses and there are {len(table)} rows{''.join(strays[:1])}",
    )


def _row_order(table: Table, columns: dict[int, int], others: dict[int, list[str]]) -> list[int]:
    """Return the row of each bus: by its label if the rows have labels, else by position."""
    buses = list(columns.values())
    order = list(range(len(buses)))
    for position, cells in others.items():
        labels = [parse_bus_label(cell) for cell in cells]
        if set(labels) == set(buses):
            order = [labels.index(bus) for bus in buses]
        elif position < table.index_columns:  # a data frame may keep any index from its past
            continue
        elif position > min(columns):
            if any(map(looks_numeric, cells)):  # anything else is a column of remarks
                column = f"{position + 1 - table.index_columns} ({table.header[position][:40]!r})"
                table.fail_header(f"column {column} holds numbers but has no bus")
        elif not any(labels == list(range(first, first + len(buses))) for first in (0, 1)):
            row = next(i for i, bus in enumerate(labels) if bus not in buses or bus in labels[:i])
            problem = "appears twice" if labels[row] in buses else "is not a bus of the header"
            table.fail(row, f"the row label {cells[row][:40]!r} {problem}")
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


def _check_symmetric(table: Table, buses: list[int], matrix: Array, step: Array) -> None:
    deviation = np.sqrt(matrix.diagonal())
    scale = np.outer(deviation, deviation)
    allowed = np.minimum(1.01 * np.maximum(step, step.T), _LARGEST_ROUNDING * scale)
    bad = np.abs(matrix - matrix.T) > allowed + 1e-12 * scale.max()
    if bad.any():
        row, column = np.argwhere(bad)[0]
        table.fail(
            row,
            f"the covariance is not symmetric: buses {buses[row]} and {buses[column]} have "
            f"{matrix[row, column]:.10g} here and {matrix[column, row]:.10g} "
            f"on {table.noun} {table.lines[column]}",
        )


def _semidefinite(table: Table, buses: list[int], matrix: Array, step: Array) -> Array:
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
    deviation = np.sqrt(matrix.diagonal() + slack)
    excess = np.abs(matrix) - np.outer(deviation, deviation)
    if excess.max() > 0:
        row, column = divmod(int(excess.argmax()), len(excess))
        table.fail(
            row,
            f"the covariance is not positive semidefinite: {matrix[row, column]:g} for buses "
            f"{buses[row]} and {buses[column]} implies a correlation beyond ±1",
        )
    involved = ", ".join(str(buses[row]) for row in np.argsort(-np.abs(vectors[:, 0]))[:3])
    raise InputError(
        f"{table.file}: the covariance is not positive semidefinite: it has the eigenvalue "
        f"{eigenvalues[0]:.4g} MW², mostly at buses {involved}"
    )


def _is_definite(matrix: Array, shift: Array) -> bool:
    try:
        np.linalg.cholesky(matrix + np.diag(shift))
    except np.linalg.LinAlgError:
        return False
    return True
