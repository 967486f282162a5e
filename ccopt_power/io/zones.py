"""Local times to UTC, through the changes of the clocks. Times are seconds since 1970."""

import re
import zoneinfo
from collections.abc import Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any

import numpy as np

from .._types import Indices, Mask
from ..exceptions import InputError
from .dates import EPOCH, HOUR

_OFFSET = re.compile(r"Z|(?:UTC|GMT)|(?:UTC|GMT)? ?([-+])([01]?[0-9])(?::?([0-5][0-9]))?", re.I)
_QUARTER = 900  # clocks change on a quarter of an hour, so one look-up serves all of it
_IN_ORDER = 0.9  # a file is in time order if this share of its steps go the same way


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
    times = [EPOCH + timedelta(seconds=_QUARTER * quarter) for quarter in quarters.tolist()]
    before, after = (
        np.array([zone.utcoffset(time.replace(fold=fold)) for time in times], "m8[s]").astype(int)
        for fold in (0, 1)
    )
    return before[rows], after[rows]


def utc_offsets(zone: tzinfo, instants: Indices) -> Indices:
    """The offsets at times in UTC."""
    start = EPOCH.replace(tzinfo=UTC)
    times = ((start + timedelta(seconds=at)).astimezone(zone) for at in instants.tolist())
    return np.array([time.utcoffset() for time in times], "m8[s]").astype(int)


def named_offset(zone: tzinfo, local: int, name: str) -> int | None:
    """The offset of a local time that is marked with an abbreviation such as "EDT"."""
    for fold in (0, 1):
        time = (EPOCH + timedelta(seconds=local)).replace(tzinfo=zone, fold=fold)
        if time.tzname() == name and (offset := time.utcoffset()) is not None:
            return int(offset.total_seconds())
    return None


def second_passes(local: Indices, twice: Mask, sites: Sequence[str]) -> tuple[Mask, Mask]:
    """Among the rows whose time occurs `twice`: those of its second pass, and those in doubt.

    The order of a site's rows tells, if it has both and the file is in time order.
    """
    second, unclear = np.zeros(len(local), dtype=bool), twice.copy()
    if not twice.any():
        return second, unclear
    steps = np.sign(np.diff(local[np.argsort(sites, kind="stable")]))
    forward = (steps > 0).sum() > (steps < 0).sum()
    if (steps == (1 if forward else -1)).sum() < _IN_ORDER * np.count_nonzero(steps) - 1:
        return second, unclear
    passes: dict[tuple[str, int], list[int]] = {}
    for row in np.flatnonzero(twice).tolist():
        passes.setdefault((sites[row], local[row]), []).append(row)
    for rows in passes.values():
        if len(rows) == 2:
            unclear[rows], second[rows[int(forward)]] = False, True
    return second, unclear
