"""Time zones, and the offsets of their clocks from UTC. Times are seconds since 1970."""

import re
import zoneinfo
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Any

import numpy as np

from ..._types import Indices
from ...exceptions import InputError
from .dates import HOUR

_OFFSET = re.compile(r"Z|(?:UTC|GMT)|(?:UTC|GMT)? ?([-+])([01]?[0-9])(?::?([0-5][0-9]))?", re.I)
_QUARTER = 900  # clocks change on a quarter of an hour, so one look-up serves all of it


def stated_offset(text: str) -> int | None:
    """The seconds ahead of UTC that "Z", "+01:00" or "UTC-5" states."""
    if not (match := _OFFSET.fullmatch(text)):
        return None
    return (-1 if match[1] == "-" else 1) * (HOUR * int(match[2] or 0) + 60 * int(match[3] or 0))


def read_zone(given: Any) -> tzinfo | None:
    """The zone that a name or an offset stands for."""
    if given is None or isinstance(given, tzinfo):
        # pytz's zones give right offsets only through their own methods, so their name is used.
        return read_zone(given.zone) if getattr(given, "zone", None) else given  # type: ignore[union-attr]
    if (offset := stated_offset(str(given).strip())) is not None:
        return timezone(timedelta(seconds=offset))
    try:
        return zoneinfo.ZoneInfo(given)
    except (KeyError, ValueError, OSError, TypeError):
        raise InputError(
            f"unknown time zone {given!r}; give a name such as Europe/Berlin, or an offset such "
            "as UTC-06:00"
        ) from None


def local_offsets(zone: tzinfo, local: Indices) -> tuple[Indices, Indices]:
    """The offsets of local times: before and after a change of the clocks, if one touches them.

    The first is the larger where a time occurs twice, and the smaller where it does not occur.
    """
    quarters, rows = np.unique(local // _QUARTER, return_inverse=True)
    times = _index(quarters * _QUARTER)
    before, after = (
        _offsets(times.tz_localize(zone, ambiguous=np.full(len(times), first), nonexistent=shift))
        for first, shift in ((True, "shift_backward"), (False, "shift_forward"))
    )
    return before[rows], after[rows]


def utc_offsets(zone: tzinfo, instants: Indices) -> Indices:
    """The offsets at times in UTC."""
    quarters, rows = np.unique(instants // _QUARTER, return_inverse=True)
    return _offsets(_index(quarters * _QUARTER).tz_localize("UTC").tz_convert(zone))[rows]


def named_offset(zone: tzinfo, local: int, name: str) -> int | None:
    """The offset of a local time that is marked with an abbreviation such as "EDT"."""
    for fold in (0, 1):
        time = (datetime(1970, 1, 1) + timedelta(seconds=local)).replace(tzinfo=zone, fold=fold)
        if time.tzname() == name and (offset := time.utcoffset()) is not None:
            return int(offset.total_seconds())
    return None


def _index(seconds: Indices) -> Any:
    import pandas as pd

    return pd.DatetimeIndex(seconds.astype("M8[s]"))


def _offsets(zoned: Any) -> Indices:
    return np.asarray(zoned.tz_localize(None).asi8 - zoned.asi8)
