"""The one place where files are opened, decoded and written."""

import contextlib
import gzip
import importlib
import io
import os
import re
import stat
from collections.abc import Iterator
from typing import Any

from ..exceptions import InputError

FilePath = str | os.PathLike[str]

MAX_FILE_BYTES = 500_000_000  # a file is read whole, so it must fit in memory

# Among legacy code pages, a guess from a few names is often wrong. Their digits and punctuation are
# the same, so to read them all as Windows-1252 can garble a name but not a number.
_ENCODINGS = (
    "utf-8",
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "utf-32-le",
    "utf-32-be",
    "cp1252",
)
_ENOUGH_BYTES = 10_000  # of a file that is all ASCII, to tell whether it is UTF-16 or binary
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as plain xlsx or CSV",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
}
_PLAIN = {
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "),
    **dict.fromkeys("\ufeff\u200b\u200e\u200f", ""),
    "\u2212": "-",
    **dict(zip("０１２３４５６７８９．，－", "0123456789.,-", strict=True)),
}


def read_bytes(path: FilePath, *, limit: int = MAX_FILE_BYTES) -> bytes:
    """Return the content of a file or pipe that is neither empty nor longer than `limit`."""
    try:
        with open(os.fspath(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size  # zero for a pipe
            data = b"" if size > limit else file.read(size or limit + 1)
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file") from error
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"{path}: cannot read the file: {_reason(error)}") from error
    if max(size, len(data)) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit / 1e6:g} MB")
    if not data:
        raise InputError(f"{path}: the file is empty")
    return data


def unpack(data: bytes, file: str, *, limit: int = MAX_FILE_BYTES) -> bytes:
    """Return the content of gzip data, up to `limit`, and any other data as it is."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    with reading(file, "gzip"):
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
    check_unpacked(len(data), file, limit)
    if not data:
        raise InputError(f"{file}: the file is empty")
    return data


def text_encoding(data: bytes, file: str) -> str:
    """The name of the codec that decodes a text file."""
    import chardet

    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{file}: the file is {kind}")
    # A letter that tells the encoding may stand anywhere, unless there is none.
    data = data.rstrip(b"\x1a")  # DOS ends a file with this mark
    examined = _ENOUGH_BYTES if data.isascii() else len(data)
    encoding = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=examined)["encoding"]
    if encoding is None:
        line = data.count(b"\n", 0, max(data.find(0), 0)) + 1
        raise InputError(f"{file}, line {line}: binary data where text was expected")
    return encoding.lower()


def decode_text(data: bytes, file: str) -> str:
    """Return text with plain spaces, plain minus signs and Unix line ends."""
    text = data.decode(text_encoding(data, file), errors="replace")
    text = re.sub(r"\r\r?\n|\r", "\n", text).rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{file}, line {line}: binary data where text was expected")
    return plain_text(text).replace("\v", " ").replace("\f", " ")


def plain_text(text: str) -> str:
    """Undo what word processors and spreadsheets put in place of plain characters."""
    for typeset, plain in () if text.isascii() else _PLAIN.items():
        text = text.replace(typeset, plain)
    return text


def check_unpacked(size: int, file: str, limit: int) -> None:
    """Refuse content of more than `limit` bytes."""
    if size > limit:
        raise InputError(f"{file}: unpacked, it is larger than the limit of {limit / 1e6:g} MB")


def optional_module(module: str, extra: str, file: str) -> Any:
    """Import the library that reads a format, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{file}: reading it needs {module.partition('.')[0]}: pip install 'ccopt[{extra}]'"
        ) from error


@contextlib.contextmanager
def reading(file: str, kind: str) -> Iterator[None]:
    """Refuse a damaged file, on which another library may raise any kind of exception."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{file}: too large for memory") from None
    except Exception as error:
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(f"{file}: cannot read it as {kind} ({reason})") from error


def write_text(path: FilePath, text: str) -> None:
    """`write_bytes` for UTF-8 text."""
    try:
        data = text.encode()
    except UnicodeError as error:
        raise InputError(f"{path}: cannot write the file: {_reason(error)}") from error
    write_bytes(path, data)


def write_bytes(path: FilePath, data: bytes) -> None:
    """Write so that the file has either its old content or all of the new."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            # A pipe or a device has to be written to; replacing it would destroy it.
            with open(path, "wb") as file:
                file.write(data)
        elif os.fspath(path).endswith(("/", os.sep)):
            raise IsADirectoryError("the path names a folder")
        else:
            _replace(os.path.realpath(path), data)
    except (OSError, ValueError) as error:
        reason = "no such folder" if isinstance(error, FileNotFoundError) else _reason(error)
        raise InputError(f"{path}: cannot write the file: {reason}") from error


def _replace(target: str, data: bytes) -> None:
    exists = os.path.exists(target)
    if exists and not os.access(target, os.W_OK):
        raise PermissionError("it is read-only")
    draft = os.path.join(os.path.dirname(target), f".ccopt-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            if exists:
                os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)


def _reason(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).lower()
