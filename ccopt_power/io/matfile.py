"""The fields of a case in a binary MATLAB file."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..exceptions import InputError

MAX_UNPACKED_BYTES = 500_000_000  # a small file may unpack to more than fits in memory
MAX_NESTING = 32  # a case nests a few levels; many more would exhaust the stack

_HEADER_BYTES = 128  # this and the codes below are those of the MAT-file format, level 5
_MATRIX = 14  # miMATRIX
_COMPRESSED = 15  # miCOMPRESSED
_DATA_TYPES = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})
_CHAR = 4  # mxCHAR_CLASS
_SPARSE = 5  # mxSPARSE_CLASS
_LAST_NUMERIC = 15  # mxUINT64_CLASS
_COMPLEX_FLAG = 0x800


def read_mat_fields(data: bytes, file: str) -> dict[str, Any]:
    """Return the fields of the one case in a file: a struct, or a variable for each table."""
    variables = load_variables(data, file)
    structs = {
        name: value
        for name, value in variables.items()
        if value.size == 1 and "bus" in (value.dtype.names or ())
    }
    if "mpc" in structs:
        return _plain(structs["mpc"])
    if len(structs) > 1:
        raise InputError(
            f"{file}: the file holds several cases ({', '.join(structs)}); name one of them mpc"
        )
    if structs:
        return _plain(*structs.values())
    return {name: _plain(value) for name, value in variables.items()}


def load_variables(data: bytes, file: str) -> dict[str, Any]:
    """Return the arrays in a file, by name."""
    import scipy.io

    advice = "save the case with save('case.mat', 'mpc', '-v7')"
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{file}: MAT-files of version 7.3 (HDF5) are not read; {advice}")
    byte_order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if byte_order is None or 0 in data[:4]:
        raise InputError(f"{file}: not a MAT-file of version 5 to 7; {advice}")
    try:
        _check_layout(memoryview(data)[_HEADER_BYTES:], byte_order)
        variables = scipy.io.loadmat(io.BytesIO(data))
    except Exception as error:  # scipy reports damage with errors of many unrelated types
        raise InputError(f"{file}: cannot read the MAT-file: {error}") from error
    return {name: value for name, value in variables.items() if hasattr(value, "dtype")}


def _plain(value: Any) -> Any:
    """Turn a struct into a dict, a cell array into rows and a character array into text."""
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names and value.size == 1:
        return {name: _plain(value.flat[0][name]) for name in value.dtype.names}
    if value.dtype.kind == "O" and value.ndim == 2 and value.size:
        return [[_plain(entry) for entry in row] for row in value]
    if value.dtype.kind == "U" and value.size <= 1:
        return "".join(value.flat)
    return value


def _check_layout(body: memoryview, order: str) -> None:
    """Check types and sizes. scipy trusts them, and a wrong one can crash the interpreter."""
    room = MAX_UNPACKED_BYTES
    for kind, content in _elements(body, order, padded=False):
        variables = [(kind, content)]
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(content, room + 1)
            room -= len(unpacked)
            if room < 0:
                raise ValueError(f"it unpacks to more than {MAX_UNPACKED_BYTES / 1e6:g} MB")
            variables = list(_elements(memoryview(unpacked), order, padded=True))
        for inner_kind, variable in variables:
            _require(inner_kind == _MATRIX)
            _check_matrix(variable, order, depth=0)


def _check_matrix(content: memoryview, order: str, depth: int) -> None:
    if depth > MAX_NESTING:
        raise ValueError(f"it nests more than {MAX_NESTING} levels deep")
    parts = list(_elements(content, order, padded=True))
    if not parts:
        return
    _require(len(parts) >= 3 and len(parts[0][1]) == 8)
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    array_class = flags & 0xFF
    matrices = [part for kind, part in parts if kind == _MATRIX]
    if array_class <= _LAST_NUMERIC and array_class != _SPARSE:
        shape = np.frombuffer(parts[1][1], dtype=f"{order}i4").tolist()
        _require(min(shape) >= 0 and math.prod(shape) <= len(content))
    if _CHAR <= array_class <= _LAST_NUMERIC:
        imaginary = bool(flags & _COMPLEX_FLAG)
        _require(not matrices and len(parts) == (6 if array_class == _SPARSE else 4) + imaginary)
    _require(all(kind in _DATA_TYPES or kind == _MATRIX for kind, _ in parts))
    for matrix in matrices:
        _check_matrix(matrix, order, depth + 1)


def _elements(body: memoryview, order: str, *, padded: bool) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(body):
        _require(position + 8 <= len(body))
        kind, size = struct.unpack_from(f"{order}II", body, position)
        if small_size := kind >> 16:  # up to four bytes of data share a word with their type
            _require(small_size <= 4 and kind & 0xFFFF in _DATA_TYPES)
            yield kind & 0xFFFF, body[position + 4 : position + 4 + small_size]
            position += 8
        else:
            _require(position + 8 + size <= len(body))
            yield kind, body[position + 8 : position + 8 + size]
            position += 8 + size + (-size % 8 if padded else 0)


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("it is damaged or cut short")
