"""The typed cells of a workbook or a parquet file, written as comma-separated text."""

import csv
import datetime
import decimal
import importlib
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..exceptions import InputError

_LIKE_THOUSANDS = re.compile(r"-?[0-9]{1,3}\.[0-9]{3}")


def cell_text(value: Any) -> str:
    """One line of text: ISO for dates and times, every digit of a number, blank for a gap."""
    if value is None or value != value:
        return ""
    if isinstance(value, float | decimal.Decimal):
        text = repr(float(value)).removesuffix(".0")
        return text + "0" * bool(_LIKE_THOUSANDS.fullmatch(text))  # no locale misreads 1.2340
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="auto" if value.second or value.microsecond else "minutes")
    if isinstance(value, datetime.timedelta) and value.days >= 0:  # such as the hour 24:00
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return " ".join(str(value).split())


def csv_text(rows: Iterable[Iterable[str]], file: str, limit: int) -> str:
    """A line for each row. It is measured as it grows, since a file may store a value only once."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in map(list, rows):
        check_unpacked(text.tell() + sum(map(len, row)), file, limit)
        writer.writerow(row)
    return text.getvalue()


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


@contextmanager
def reading(file: str, kind: str) -> Iterator[None]:
    """Refuse a damaged file, on which another library may raise any kind of exception."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(f"{file}: cannot read it as {kind} ({reason})") from error
