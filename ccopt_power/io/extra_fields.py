"""What a case holds beside the tables of the DC model: reserves and coordinates."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._types import Array
from ..exceptions import InputError


def read_reserves(given: Any, units: int, place: str) -> dict[str, Array]:
    """`mpc.reserves`, with a cost and a quantity for every generator, as MATPOWER expands them."""

    def member(name: str) -> Array:
        if not isinstance(given, Mapping) or name not in given:
            raise InputError(f"{place}: mpc.reserves needs zones, req and cost, and has no {name}")
        try:
            value = given[name]
            values = np.array(
                value.toarray() if hasattr(value, "toarray") else value, float, ndmin=2
            )
        except (TypeError, ValueError):
            values = np.full((1, 1), np.nan)
        if values.ndim != 2 or not ((values >= 0) & (np.isfinite(values) | (name == "qty"))).all():
            raise InputError(f"{place}: mpc.reserves.{name} must hold numbers of zero or more")
        return values

    zones, required = member("zones"), member("req").ravel()
    if zones.shape != (len(required), units):
        raise InputError(
            f"{place}: mpc.reserves.zones needs a row for each of the {len(required)} values of "
            f"req, and a column for each of the {units} generators"
        )
    reserves, zoned = {"zones": zones, "req": required}, zones.any(axis=0)
    for name in ("cost", "qty"):
        values = member(name).ravel() if name == "cost" or name in given else np.full(units, np.inf)
        if len(values) not in (units, zoned.sum()):
            raise InputError(
                f"{place}: mpc.reserves.{name} has {len(values)} values; it needs one for each of "
                f"the {units} generators, or of the {zoned.sum()} in a zone"
            )
        reserves[name] = np.zeros(units)
        reserves[name][zoned | (len(values) == units)] = values
    return reserves


def coordinates(buses: Any, places: Any) -> dict[int, tuple[float, float]]:
    """The x and y by bus number. They only serve pictures, so what does not fit is left out."""
    try:
        table = np.array(places, dtype=float)
    except (TypeError, ValueError):
        return {}
    if table.shape != (len(buses), 2) or not np.nan_to_num(table).any():
        return {}
    rows = zip(buses, table.tolist(), np.isfinite(table).all(axis=1), strict=True)
    return {int(bus): (x, y) for bus, (x, y), known in rows if known}


def point(geojson: Any) -> tuple[float, float]:
    """The x and y of a GeoJSON point, or NaN."""
    try:
        x, y = (json.loads(geojson) if isinstance(geojson, str) else geojson)["coordinates"][:2]
        return float(x), float(y)
    except (TypeError, ValueError, LookupError, OverflowError, RecursionError):
        return np.nan, np.nan
