"""Brings tables of forecasts and actuals to the same periods, and accounts for every row."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import Any

import numpy as np

from .._types import Array, Indices, Mask
from ..exceptions import InputError
from ..io.dates import HOUR, iso
from ..io.labels import parse_bus_label
from ..io.series import Series
from ..io.sites import name_key
from ..io.zones import utc_offsets
from ..notes import Note
from .missing_values import missing_codes
from .record import Record
from .site_checks import listed

_Account = dict[str, Any]


def align(
    forecasts: Sequence[Series], actuals: Sequence[Series], zone: tzinfo | None
) -> tuple[Record, tuple[_Account, ...]]:
    """The record, and for each table how many of its rows were used and dropped."""
    _check_clocks([*forecasts, *actuals])
    codes: Counter[float] = Counter()
    forecasts, actuals = ([_without_codes(s, codes) for s in some] for some in (forecasts, actuals))
    names, columns, unmatched = _match(forecasts, actuals)
    step, origin = _period(forecasts, actuals)
    starts = np.unique(np.concatenate([_floor(s.starts, step, origin) for s in forecasts]))
    forecast = _gather(forecasts, columns, names, starts, step)
    whole = np.isfinite(forecast).all(axis=1)
    if not whole.any():
        raise InputError(
            f"no period has a forecast for every column ({_sparsest(names, forecast)}): "
            + _spans(forecasts)
        )
    starts, forecast = starts[whole], forecast[whole]
    actual = _gather(actuals, columns, names, starts, step)
    uncertain = np.isin(range(len(names)), [at for s in actuals for at in columns[s]])
    observed = np.asarray(np.isfinite(actual[:, uncertain]).all(axis=1))
    if not observed.any():
        sparsest = _sparsest(np.array(names)[uncertain].tolist(), actual[:, uncertain])
        raise InputError(
            f"no period of the forecasts has all its actuals ({sparsest}): "
            + _spans([*forecasts, *actuals])
        )
    accounts = tuple(
        [_account(s, "forecasts", columns[s], starts, starts, step, origin) for s in forecasts]
        + [
            _account(s, "actuals", columns[s], starts, starts[observed], step, origin)
            for s in actuals
        ]
    )
    notes = [_rows_note([*forecasts, *actuals], accounts, observed, step)]
    if certain := [name for name, known in zip(names, uncertain, strict=True) if not known]:
        text = f"taken as certain, for want of actuals: {listed([repr(n) for n in certain])}"
        notes.append(Note(topic="certain_columns", text=text, data={"names": certain}))
    if unmatched:
        text = f"actuals left out, for want of a forecast: {listed([repr(n) for n in unmatched])}"
        notes.append(Note(topic="unused_columns", text=text, data={"names": unmatched}))
    if codes:
        text = "taken as codes for a missing value: "
        text += listed([f"{count:,} of {value:.10g}" for value, count in codes.items()])
        data = {"values": list(codes), "counts": list(codes.values())}
        notes.append(Note(topic="missing_codes", text=text, data=data))
    labels = _labels(starts, forecasts, zone)
    times = starts.astype("M8[s]")
    return Record(
        names, times, labels, step / HOUR, forecast, actual, uncertain, tuple(notes)
    ), accounts


def align_certain(tables: Sequence[Series], zone: tzinfo | None) -> Record:
    """Tables that have no actuals, with NaN for any gap. One row alone is an hour."""
    _check_clocks(tables)
    tables = [_without_codes(series, Counter()) for series in tables]
    names, columns, _ = _match(tables, [])
    timed = any(series.step for series in tables)
    step, origin = _period(tables, []) if timed else (HOUR, int(tables[0].starts[0]))
    starts = np.unique(np.concatenate([_floor(s.starts, step, origin) for s in tables]))
    values, labels = _gather(tables, columns, names, starts, step), _labels(starts, tables, zone)
    certain = np.zeros(len(names), dtype=bool)
    times = starts.astype("M8[s]")
    return Record(names, times, labels, step / HOUR, values, values * np.nan, certain)


def _check_clocks(tables: Sequence[Series]) -> None:
    files = {series.offsets is None: series.file for series in tables}
    if len(files) > 1:
        raise InputError(
            f"the times in {files[False]} have a time zone, but those in {files[True]} have none; "
            "say which they are in with --timezone, such as Europe/Berlin or UTC"
        )


def _without_codes(series: Series, codes: Counter[float]) -> Series:
    """The series with NaN for codes such as −9999, which are added to `codes`."""
    coded = np.column_stack([missing_codes(column) for column in series.values.T])
    codes.update(series.values[coded].tolist())
    return replace(series, values=np.where(coded, np.nan, series.values))


def column_key(name: str) -> str:
    """What the names of one column share in different tables."""
    number = parse_bus_label(name)
    if number is not None:
        return f"bus {number}" if name[0].isalpha() else str(number)
    return re.sub(r"^area[ _.:#-]*(?=[0-9]+$)", "area ", name_key(name))


def _match(
    forecasts: Sequence[Series], actuals: Sequence[Series]
) -> tuple[tuple[str, ...], dict[Series, list[int]], list[str]]:
    """The forecasts' names; each table's columns among them, or −1; and the actuals left over."""
    names: dict[str, str] = {}
    for series in forecasts:
        for name in series.names:
            names.setdefault(column_key(name), name)
    places = {key: place for place, key in enumerate(names)}

    def find(name: str) -> int:
        key = column_key(name)
        alike = [f"bus {key}", f"area {key}", re.sub(r"^(?:bus|area) (?=[0-9]+$)", "", key)]
        found = [places[key]] if key in places else [places[k] for k in alike if k in places]
        return found[0] if len(found) == 1 else -1

    columns = {series: list(map(find, series.names)) for series in (*forecasts, *actuals)}
    for series, found in columns.items():
        for name, place in zip(series.names, found, strict=True):
            if place >= 0 and found.count(place) > 1:
                raise InputError(f"{series.file}: {name!r} heads two columns, in other spellings")
    spare = [(s, n) for s in actuals for n, at in zip(s.names, columns[s], strict=True) if at < 0]
    known = {place for series in actuals for place in columns[series]} - {-1}
    for series in forecasts:
        lacking = [
            n for n, at in zip(series.names, columns[series], strict=True) if at not in known
        ]
        # With a name left over on each side, one is probably misspelt: its errors would be lost.
        for other, name in spare if lacking else ():
            if len(lacking) < len(series.names) or max(columns[other]) < 0:
                raise InputError(
                    f"{other.file} has actuals for {name!r}, which has no forecast, and none for "
                    f"{lacking[0]!r} of {series.file}; give a column the same name in both"
                )
    return tuple(names.values()), columns, list(dict.fromkeys(name for _, name in spare))


def _period(forecasts: Sequence[Series], actuals: Sequence[Series]) -> tuple[int, int]:
    """The length of a period, which is the longest of any table, and the start of one."""
    tables = [*forecasts, *actuals]
    longest = max(tables, key=lambda series: series.step or 0)
    if longest.step is None:
        raise InputError(f"{longest.file}: one time does not make a history")
    step, origin = longest.step, int(longest.starts[0])
    if longest in actuals and step > HOUR:
        raise InputError(
            f"{longest.file}: its rows are {step / HOUR:g} hours apart, which is more than the "
            "forecasts' are; give actuals for every period, or each row's start and end"
        )
    for series in tables:
        if step % (series.step or step) or (series.starts[0] - origin) % (series.step or step):
            raise InputError(
                f"the periods of {series.file} do not fit into those of {longest.file}: "
                f"{_spans([series, longest])}"
            )
    return step, origin


def _sparsest(names: Sequence[str], values: Array) -> str:
    counts = np.isfinite(values).sum(axis=0)
    return f"{names[int(counts.argmin())]!r} has {counts.min():,} of {len(values):,}"


def _spans(tables: Sequence[Series]) -> str:
    return "; ".join(
        "{} runs from {} to {}".format(os.path.basename(series.file), *iso(series.starts[[0, -1]]))
        + " UTC" * (series.offsets is not None)
        + (f" in steps of {series.step / 60:g} minutes" if series.step else "")
        for series in tables
    )


def _floor(times: Indices, step: int, origin: int) -> Indices:
    return times - (times - origin) % step


def _gather(
    tables: Sequence[Series],
    columns: dict[Series, list[int]],
    names: tuple[str, ...],
    starts: Indices,
    step: int,
) -> Array:
    """The mean of each column in each period, or NaN unless one table covers all of the period."""
    result = np.full((len(starts), len(names)), np.nan)
    for series in tables:
        floors = _floor(series.starts, step, int(starts[0]))
        inside = np.isin(floors, starts)
        rows, parts = np.searchsorted(starts, floors[inside]), step // (series.step or step)
        covered = np.bincount(rows, minlength=len(starts)) == parts
        for place, values in zip(columns[series], series.values[inside].T, strict=True):
            if place < 0:
                continue
            mean = np.where(covered, np.bincount(rows, values, len(starts)) / parts, np.nan)
            known = result[:, place]
            for row in np.flatnonzero(np.abs(mean - known) > 1e-6)[:1]:
                raise InputError(
                    f"{series.file} gives {names[place]!r} as {mean[row]:g} MW for "
                    f"{iso(starts[[row]])[0]}, but an earlier table gives {known[row]:g} MW"
                )
            result[:, place] = np.where(np.isnan(known), mean, known)
    return result


def _account(
    series: Series,
    role: str,
    columns: list[int],
    forecast: Indices,
    kept: Indices,
    step: int,
    origin: int,
) -> _Account:
    """How many of a table's rows lie in the periods `kept`, and why the others do not."""
    floors = _floor(series.starts, step, origin)
    gaps = np.isnan(series.values[:, np.array(columns) >= 0]).any(axis=1)
    period = np.unique(floors, return_inverse=True)[1]
    partial = np.bincount(period, ~gaps)[period] < step // (series.step or step)
    reasons = {
        "without a forecast": ~np.isin(floors, forecast) & (role == "actuals"),
        "with a value missing": gaps,
        "in a period that is only partly covered": partial,
        "in a period that another table lacks": np.ones_like(gaps),
    }
    left, dropped = ~np.isin(floors, kept), dict(series.dropped)
    used = int(series.counts[~left].sum())
    for reason, rows in reasons.items():
        if count := int(series.counts[left & rows].sum()):
            dropped[reason] = count
        left &= ~rows
    return {"file": series.file, "role": role, "used": used, "dropped": dropped}


def _rows_note(
    tables: Sequence[Series], accounts: Sequence[_Account], observed: Mask, step: int
) -> Note:
    parts = [f"{len(observed):,} periods of {step / 60:g} minutes, {observed.sum():,} with actuals"]
    for series, account in zip(tables, accounts, strict=True):
        dropped = account["dropped"]
        text = f"{os.path.basename(series.file)}: {account['used']:,} rows used"
        if series.step not in (None, step):
            text += f" (averaged from {(series.step or 0) / 60:g} minutes)"
        text += f", {sum(dropped.values()):,} dropped"
        if dropped:
            text += f" ({', '.join(f'{count:,} {reason}' for reason, count in dropped.items())})"
        parts.append(", ".join([text, *series.remarks]))
    data = {
        "periods": len(observed),
        "observed": int(observed.sum()),
        "minutes": step / 60,
        "used": [account["used"] for account in accounts],
        "dropped": [sum(account["dropped"].values()) for account in accounts],
    }
    return Note(topic="history", text="; ".join(parts), data=data)


def _labels(starts: Indices, forecasts: Sequence[Series], zone: tzinfo | None) -> tuple[str, ...]:
    """The starts on the forecasts' clock, with an offset where that clock shows a time twice."""
    if forecasts[0].offsets is None:
        return tuple(iso(starts))
    if zone is None:
        offsets = np.zeros_like(starts)
        for series in reversed(forecasts):
            assert series.offsets is not None
            has = np.isin(starts, series.starts)
            offsets[has] = series.offsets[np.searchsorted(series.starts, starts[has])]
    else:
        offsets = utc_offsets(zone, starts)
    labels = iso(starts + offsets)
    counts = Counter(labels)
    return tuple(
        label if counts[label] == 1 else label + _offset_text(offset)
        for label, offset in zip(labels, offsets.tolist(), strict=True)
    )


def _offset_text(offset: int) -> str:
    return "{}{:02}:{:02}".format("-" if offset < 0 else "+", *divmod(abs(offset) // 60, 60))
