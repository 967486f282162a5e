"""The record of all that the answers of a batch or backtest depend on, part by part.

A plain setting is recorded as text, and data as a digest of its content. Stored files hold these
records, so a part whose definition changes can no longer be resumed.
"""

import hashlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields, is_dataclass, replace
from importlib.metadata import version
from numbers import Number
from typing import Any

import numpy as np

import ccopt

from .._types import Indices
from ..errors.history import History
from ..errors.period import Period
from ..errors.stated import GaussianErrors, RecordedErrors, SampledErrors, Uncertainty
from ..exceptions import InputError
from ..grid.case import Case
from ..grid.plants import follows_weather
from ..io.offers import read_offers
from ..io.outage_lists import read_outages
from ..records import field_values
from ..settings import QP_OPTIONS, Settings

_UNREADABLE = "unreadable"
"""Stands for a part that was refused. No answer rests on it, so it may be mended in between."""
_REVISIONS = {
    "model of outages": 2,
    "model of DC lines": 2,
    "model of plants": 2,
    "model of errors": 2,
}
"""Each goes up when its model gives other answers, so that old and new ones are not mixed."""
# The fields of `ccopt.Options` that share one digest, in the order in which it takes them.
_FIRST_OPTIONS = (
    *("hessian", "lazy", "scale_rows", "guard_rows", "allocate", "tolerance", "feasibility"),
    *("stationarity", "max_iterations", "time_limit", "restarts", "initial_radius", "max_radius"),
    *("accept_ratio", "expand_ratio", "shrink", "expand", "fallback", "on_qp"),
)
_PROBE_ENTRIES = 200_000  # a sampler is recognised by so many draws, which take milliseconds


def backtest_inputs(
    case: Case, history: History, rows: Indices, variants: dict[str, Settings], *, curtail: bool
) -> dict[str, str]:
    """The record of a backtest."""
    settings = next(iter(variants.values()))
    parts = _settings_parts(settings) | _case_parts(case, settings) | _history_parts(history, case)
    del parts["method"]
    return _record(parts | {"methods": ",".join(variants), "curtail": curtail, "periods": rows})


def batch_inputs(
    cases: Mapping[str, Any], uncertainty: Uncertainty | None, settings: Settings, **varied: Any
) -> dict[str, str]:
    """The record of a sweep or comparison.

    Args:
        cases: Each `Case` by its label. Anything else stands for one that could not be read.
        uncertainty: The forecast errors.
        settings: Those that the solves share.
        **varied: What the batch runs through, such as `alphas`.
    """
    parts = _settings_parts(settings) | varied | {"errors": _stated_errors(uncertainty)}
    if isinstance(uncertainty, RecordedErrors | History):
        parts["model of errors"] = _REVISIONS["model of errors"]
    for label, case in cases.items():
        own: dict[str, Any] = {"case": _UNREADABLE}
        if isinstance(case, Case):
            own = _case_parts(case, settings)
            own["names"] = [case.bus_names, case.gen_names, case.branch_names, case.dcline_names]
            if isinstance(uncertainty, History | Period):
                own |= _history_parts(uncertainty, case)
        suffix = f" of {label}" if len(cases) > 1 else ""
        parts |= {name + suffix: part for name, part in own.items()}
    return _record(parts | ({"cases": list(cases)} if len(cases) > 1 else {}))


def differences(stored: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """The parts in which two records differ, so that the stored answers do not hold now."""
    changed = [key for key in {**now, **stored} if stored.get(key) != now.get(key)]
    implied = {f"model of {key}" for key in changed}  # other outages are reason enough
    changed = [key for key in changed if key not in implied]
    if "cases" in changed:  # every part of each added or dropped case would swamp the message
        return [key for key in changed if key == "cases" or (key in stored and key in now)]
    unread = [key for key, text in stored.items() if text == _UNREADABLE]
    # "case of a.m" stands for all the parts "... of a.m".
    of_unread = tuple(key.removeprefix("case") for key in unread if key.startswith("case of "))
    return [key for key in changed if key not in unread and not key.endswith(of_unread)]


def _settings_parts(settings: Settings) -> dict[str, Any]:
    """The settings that mean the same on every case."""
    parts = field_values(settings)
    del parts["executor"], parts["outages"], parts["reserve_offers"]
    return parts | {
        **_options_parts(settings.options or ccopt.Options()),
        "start": settings.start and settings.start.generators,
        "ccopt version": version("ccopt"),
    }


def _options_parts(options: ccopt.Options) -> dict[str, Any]:
    """The options. The digest of the first ones has a fixed form, so older records hold."""
    values, defaults = field_values(options) | {"on_qp": None}, ccopt.Options()
    first = ["Options", *(values[name] for name in _FIRST_OPTIONS)]
    # It cannot show a later option, nor a default that was stated to overrule a method's choice.
    later = {
        f"options.{name}": value
        for name, value in options.given.items()
        if name not in QP_OPTIONS
        and (name not in _FIRST_OPTIONS or value == getattr(defaults, name))
    }
    return {"options": first} | later


def _case_parts(case: Case, settings: Settings) -> dict[str, Any]:
    """A case, and the settings that are read against it."""
    outages, offers = settings.outages, settings.reserve_offers
    # These are left out when they do not apply, which keeps older records of such cases valid.
    optional = {
        "weather plants": np.flatnonzero(follows_weather(case)).tolist(),
        "circuits": sorted((row, float(count)) for row, count in case.circuits.items()),
        "branch groups": sorted(case.branch_groups.items()),
        "model of outages": outages is not None and _REVISIONS["model of outages"],
        "model of DC lines": len(case.dcline) and _REVISIONS["model of DC lines"],
    }
    return {
        "case": [case.base_mva, case.bus, case.gen, case.branch, case.gencost, case.dcline],
        "DC lines": [case.dclinecost, case.optimise_dc_lines],
        "outages": None if outages is None else _read(read_outages, outages, case),
        "reserve_offers": None if offers is None else _read(read_offers, offers, case),
        **{name: part for name, part in optional.items() if part},
    }


def _history_parts(history: History | Period, case: Case) -> dict[str, Any]:
    if (whole := _read(history._on, case)) == _UNREADABLE:
        return dict.fromkeys(("forecasts", "actuals", "sites"), _UNREADABLE)
    record, sites = whole._record, _read(whole._sites, case)
    own = sites != _UNREADABLE and any(site.generator is not None for site in sites)
    revision = {"model of plants": _REVISIONS["model of plants"]} if own else {}
    return revision | {
        "forecasts": [record.labels, record.forecast],
        "actuals": record.actual,
        "sites": sites,
    }


def _read(read: Callable[..., Any], *arguments: Any) -> Any:
    """A list that one case among several cannot take fails that case's solves, not the batch."""
    try:
        return read(*arguments)
    except InputError:
        return _UNREADABLE


def _stated_errors(errors: Uncertainty | None) -> list[Any]:
    """What defines the errors, less the names of their files and the tables of a history."""
    content: Any
    if errors is None or isinstance(errors, History):
        content = None
    elif isinstance(errors, Period):
        content = [errors._row, errors._pooled, errors._curtail]
    elif isinstance(errors, GaussianErrors):
        content = [errors.buses, errors._gaussian.mean, errors._gaussian.covariance]
    elif isinstance(errors, RecordedErrors):
        listings = errors._sites.listings.values() if errors._sites else ()
        sites = [replace(listing, where="") for listing in listings]
        content = [errors._columns, errors._generation, errors._block, sites]
    elif isinstance(errors, SampledErrors):
        content = [errors.buses, _probe(errors._sampler, _PROBE_ENTRIES // (len(errors.buses) + 1))]
    else:
        content = getattr(errors, "__dict__", None)
    return [type(errors).__name__, content]


def _probe(sampler: Any, size: int) -> Any:
    """A function has no content to digest, so it is known by what it draws."""
    try:
        return sampler(np.random.default_rng(0), size)
    except Exception as error:  # the solves report it
        return type(error).__name__


def _record(parts: dict[str, Any]) -> dict[str, str]:
    return {name: _text(part) for name, part in parts.items()}


def _text(value: Any) -> str:
    """A plain value as it is written, and anything else as a digest of its content."""
    if value is None or isinstance(value, str | Number | np.generic):
        return str(value)
    if is_dataclass(value):
        value = [
            type(value).__name__,
            *(getattr(value, f.name) for f in fields(value) if f.compare),
        ]
    if isinstance(value, Mapping):
        value = list(value.items())
    if hasattr(value, "__array__"):
        numbers = np.asarray(value, dtype="<f8")  # NaN has several bit patterns
        data = str(numbers.shape).encode() + np.where(np.isnan(numbers), np.nan, numbers).tobytes()
    elif isinstance(value, Collection):
        data = "\n".join(map(_text, value)).encode(errors="replace")
    else:
        return type(value).__name__  # a strategy of the caller's own
    return hashlib.sha256(data).hexdigest()[:16]
