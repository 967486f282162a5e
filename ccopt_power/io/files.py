"""The one place where files are opened, decoded and written."""

import codecs
import contextlib
import gzip
import io
import os
import stat
from dataclasses import dataclass

from ..exceptions import InputError
from .cells import check_unpacked, reading
from .parquet import parquet_text
from .workbook import workbook_text

FilePath = str | os.PathLike[str]

MAX_FILE_BYTES = 500_000_000

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as plain xlsx or CSV",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
}
# What word processors and spreadsheets put in place of plain characters.
_PLAIN = {
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000\v\f", " "),
    **dict.fromkeys("\ufeff\u200b\u200e\u200f", ""),
    "\u2212": "-",
    **dict(zip("０１２３４５６７８９．，－", "0123456789.,-", strict=True)),
}


@dataclass(frozen=True)
class Text:
    """The text of a file, and what its format calls a place in it."""

    file: str
    text: str
    delimiter: str | None = None  # known only if the text was made from cells
    noun: str = "line"
    first: int = 1  # the number of the first line; 0 for a header that is no row of the file

    def place(self, line: int) -> str:
        """Such as "wind.xlsx, row 7"."""
        return self.file + f", {self.noun} {line}" * (line > 0)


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


def decode_table(data: bytes, file: str, *, limit: int = MAX_FILE_BYTES) -> Text:
    """Return a text file, a workbook or a parquet file as text. The content tells which it is."""
    data = unpack(data, file, limit=limit)
    if data.startswith(b"PK\x03\x04"):
        return Text(file, _plain(workbook_text(data, file, limit)), ",", "row")
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data):
        return Text(file, _plain(parquet_text(data, file, limit)), ",", "row", 0)
    return Text(file, decode_text(data, file))


def decode(data: bytes, file: str) -> str:
    """The text of `decode_table`."""
    return decode_table(data, file).text


def decode_text(data: bytes, file: str) -> str:
    """Return text with plain spaces, plain minus signs and Unix line ends.

    Bytes that are not Unicode are read as Windows-1252. Digits and punctuation are the same in
    every legacy code page, so a wrong choice can garble a name but not a number.
    """
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{file}: the file is {kind}")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{file}: not valid {encoding.upper()} text") from error
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{file}, line {line}: binary data where text was expected")
    return _plain(text)


def _plain(text: str) -> str:
    for typeset, plain in _PLAIN.items():
        text = text.replace(typeset, plain)
    return text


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


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd, pairs = data[:4096:2].count(0), data[1:4096:2].count(0), len(data[:4096]) / 2
    if max(even, odd) > pairs / 2 and min(even, odd) < pairs / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _reason(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).lower()
