"""The one place where files are opened, decoded and written."""

import codecs
import contextlib
import os
import stat

from ccopt_power.exceptions import InputError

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
    b"PK\x03\x04": "a workbook or zip archive; save or extract the data as plain text",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the data as plain text",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
}
# What word processors and spreadsheets put in place of plain characters.
_PLAIN = {
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000\v\f", " "),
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


def decode(data: bytes, file: str) -> str:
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
