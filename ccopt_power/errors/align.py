"""Brings tables of forecasts and actuals to the same periods, and accounts for every row."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import Any

import numpy as np

from .._types import Array, Indices, Mask
from ..exceptions import InputError
from ..io.series.dates import HOUR, iso
from ..io.series.series import Series
from ..io.series.zones import utc_offsets
from ..notes import Note
from .lag import check_lag
from .missing_values import missing_codes
from .pairing import column_key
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
    names = _names(forecasts)

    step, origin = _period(forecasts, actuals)
    starts = np.unique(np.concatenate([_floor(s.starts, step, origin) for s in forecasts]))
    forecast = _gather(forecasts, names, starts, step)
    whole = np.isfinite(forecast).all(axis=1)
    if not whole.any():
        raise InputError(
            f"no period has a forecast for every column ({_sparsest(names, forecast)}): "
            + _spans(forecasts)
        )
    starts, forecast = starts[whole], forecast[whole]
    actual = _gather(actuals, names, starts, step)
    uncertain = np.isin(range(len(names)), [at for s in actuals for at in _places(s, names)])
    observed = np.asarray(np.isfinite(actual[:, uncertain]).all(axis=1))
    if not observed.any():
        sparsest = _sparsest(np.array(names)[uncertain].tolist(), actual[:, uncertain])
        raise InputError(
            f"no period of the forecasts has all its actuals ({sparsest}): "
            + _spans([*forecasts, *actuals])
        )
    accounts = tuple(
        [_account(s, "forecasts", starts, starts, step, origin) for s in forecasts]
        + [_account(s, "actuals", starts, starts[observed], step, origin) for s in actuals]
    )
    notes = [_rows_note([*forecasts, *actuals], accounts, observed, step)]
    if certain := [name for name, known in zip(names, uncertain, strict=True) if not known]:
        text = f"taken as certain, for want of actuals: {listed([repr(n) for n in certain])}"
        notes.append(Note(topic="certain_columns", text=text, data={"names": certain}))
    if codes:
        text = "taken as codes for a missing value: "
        text += listed([f"{count:,} of {value:.10g}" for value, count in codes.items()])
        data = {"values": list(codes), "counts": list(codes.values())}
        notes.append(Note(topic="missing_codes", text=text, data=data))
    labels = _labels(starts, forecasts, zone)
    times = starts.astype("M8[s]")
    record = Record(names, times, labels, step / HOUR, forecast, actual, uncertain, tuple(notes))
    check_lag(forecasts, actuals, record, lambda series, some: _gather([series], names, some, step))
    copies = tuple(copy for series in actuals for copy in _copies(series, record))
    return replace(record, copies=copies), accounts


def _copies(series: Series, record: Record) -> list[tuple[str, str | None]]:
    """What repeats the forecasts in a table of actuals, to within single precision."""
    rows = record.observed
    rows = rows[_among(record.starts[rows].astype(int), series.starts)]
    if len(rows) < 2:
        return []
    same = {}
    for name, at in zip(series.names, _places(series, record.names), strict=True):
        forecast, actual = record.forecast[:, at][rows], record.actual[:, at][rows]
        if (np.abs(actual - forecast) <= 1e-6 * np.abs(forecast)).all():
            same[name] = forecast
    if len(same) == len(series.names):
        return [(series.file, None)]
    # A plant that is off, or a solar farm at night, meets its forecast exactly.
    return [(series.file, name) for name, forecast in same.items() if np.ptp(forecast) > 0]


def align_certain(tables: Sequence[Series], zone: tzinfo | None) -> Record:
    """Tables that have no actuals, with NaN for any gap. One row alone is an hour."""
    _check_clocks(tables)
    tables = [_without_codes(series, Counter()) for series in tables]
    names = _names(tables)
    timed = any(series.step for series in tables)
    step, origin = _period(tables, []) if timed else (HOUR, int(tables[0].starts[0]))
    starts = np.unique(np.concatenate([_floor(s.starts, step, origin) for s in tables]))
    values, labels = _gather(tables, names, starts, step), _labels(starts, tables, zone)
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
    values = series.values
    for at, column in enumerate(series.values.T):
        if len(coded := missing_codes(column)):
            codes.update(column[coded].tolist())
            values = values.copy(order="F") if values is series.values else values
            values[coded, at] = np.nan
    return replace(series, values=values)


def _names(forecasts: Sequence[Series]) -> tuple[str, ...]:
    """The name of each site, as the first table that has it spells it."""
    names: dict[str, str] = {}
    for name in (name for series in forecasts for name in series.names):
        names.setdefault(column_key(name), name)
    return tuple(names.values())


def _places(series: Series, names: Sequence[str]) -> list[int]:
    """The position of each of a table's columns among the names."""
    places = {column_key(name): place for place, name in enumerate(names)}
    return [places[column_key(name)] for name in series.names]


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


def _among(times: Indices, ordered: Indices) -> Mask:
    """`np.isin` for times in order, without its sorting."""
    return np.asarray(ordered.take(np.searchsorted(ordered, times), mode="clip") == times)


def _floor(times: Indices, step: int, origin: int) -> Indices:
    return times - (times - origin) % step


def _gather(
    tables: Sequence[Series],
    names: tuple[str, ...],
    starts: Indices,
    step: int,
) -> Array:
    """The mean of each column in each period, or NaN unless one table covers all of the period."""
    result = np.full((len(starts), len(names)), np.nan, order="F")
    for series in tables:
        # The rows are in order, so those of a period follow each other.
        first, end = np.searchsorted(series.starts, [starts, starts + step])
        parts, places = step // (series.step or step), _places(series, names)
        covered, mean = end - first == parts, np.full((len(places), len(starts)), np.nan)
        by_column = series.values.T
        mean[:, covered] = (
            sum(by_column.take(first[covered] + k, axis=1) for k in range(parts)) / parts
        )
        known = result[:, places].T
        for at, row in np.argwhere(np.abs(mean - known) > 1e-6)[:1]:
            raise InputError(
                f"{series.file} gives {series.names[at]!r} as {mean[at, row]:g} MW for "
                f"{iso(starts[[row]])[0]}, but an earlier table gives {known[at, row]:g} MW"
            )
        result[:, places] = np.where(np.isnan(known), mean, known).T
    return result


def _account(
    series: Series,
    role: str,
    forecast: Indices,
    kept: Indices,
    step: int,
    origin: int,
) -> _Account:
    """How many of a table's rows lie in the periods `kept`, and why the others do not."""
    floors = _floor(series.starts, step, origin)
    gaps = np.isnan(series.values).any(axis=1)
    period = np.cumsum(np.diff(floors, prepend=floors[0]) > 0)
    partial = np.bincount(period, ~gaps)[period] < step // (series.step or step)
    reasons = {
        "without a forecast": ~_among(floors, forecast) & (role == "actuals"),
        "with a value missing": gaps,
        "in a period that is only partly covered": partial,
        "in a period that another table lacks": np.ones_like(gaps),
    }
    left, dropped = ~_among(floors, kept), dict(series.dropped)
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
