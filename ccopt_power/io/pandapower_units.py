"""The generators of a pandapower network, with the limits and costs that `rundcopp` gives them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import columns as col
from .._types import Array
from ..exceptions import InputError
from .frames import Elements, dcline_rows, gen_rows, padded, piecewise, polynomial

# Each kind of unit, and the power that it injects for one MW of its own p_mw.
_SIGNS = {"ext_grid": 1.0, "gen": 1.0, "sgen": 1.0, "load": -1.0, "storage": -1.0}


def read_units(
    tables: Mapping[str, Elements], live: Array
) -> tuple[Array, Array | None, list[str]]:
    """The gen and gencost tables and their names. `live` lists the buses that have a supply."""
    names: list[str] = []
    blocks, priced = [], {}
    for kind, sign in _SIGNS.items():
        units = tables[kind]
        if sign < 0:  # any other is part of its bus's demand
            units = Elements(units.source, kind, units.frame[units.flags("controllable")])
        blocks.append(_rows(units, live))
        # A cost counts for every gen, but not for an sgen at its set point.
        counts = units.flags("controllable") | (kind != "sgen")
        for index, name, has_cost in zip(units.frame.index, units.names, counts, strict=True):
            if has_cost:
                priced[kind, index] = len(names)
            names.append(name)
    costs = _costs(tables["poly_cost"], tables["pwl_cost"], priced, len(names))
    return np.vstack(blocks), costs, names


def read_capacities(tables: Mapping[str, Elements], names: list[str]) -> dict[int, float]:
    """`max_p_mw`, or else `sn_mva`, of each unit that is fixed at its set point, by its row."""
    rows = {name: row for row, name in enumerate(names)}
    capacities: dict[int, float] = {}
    for units in (tables["gen"], tables["sgen"]):
        most = units.numbers("max_p_mw")
        rated = np.where(np.isnan(most), units.numbers("sn_mva"), most)
        fixed = ~units.flags("controllable", units.kind == "gen") & (rated > 0)
        capacities |= {rows[units.names[at]]: float(rated[at]) for at in np.flatnonzero(fixed)}
    return capacities


def read_dc_lines(tables: Mapping[str, Elements]) -> dict[str, Any]:
    """A case's fields for the DC lines. Each runs forwards if p_mw is positive, or else back."""
    lines = tables["dcline"]
    running = lines.flags("in_service")
    if not running.any():
        return {}
    forward, most = lines.finite("p_mw", running) > 0, lines.numbers("max_p_mw", np.inf)
    percent, fixed = (lines.finite(column, running) for column in ("loss_percent", "loss_mw"))
    negative = (most < 0) | (percent < 0) | (fixed < 0)
    lines.refuse(running & negative, "max_p_mw, loss_percent and loss_mw cannot be negative")
    # In rundcopp, sent = (1 + loss_percent / 100) · delivered + loss_mw. Here that holds backwards
    # too, where rundcopp would keep the signs and so gain power.
    ratio = 1 + percent.clip(min=0) / 100
    lines.refuse(running & (fixed > most), "loss_mw is above max_p_mw")
    low, high = np.where(forward, fixed, (fixed - most) / ratio), np.where(forward, most, 0.0)
    ends = [lines.numbers(column) for column in ("from_bus", "to_bus")]
    priced = {("dcline", index): row for row, index in enumerate(lines.frame.index) if running[row]}
    costs = _costs(tables["poly_cost"], tables["pwl_cost"], priced, len(lines))
    return {
        "dcline": dcline_rows(
            ends, running, low, high, 1 / ratio, np.where(forward, fixed / ratio, fixed)
        ),
        "dclinecost": costs,
        "dcline_names": tuple(lines.names),
        "optimise_dc_lines": True,
    }


def _rows(units: Elements, live: Array) -> Array:
    bus = units.numbers("bus")
    running = units.flags("in_service") & np.isin(bus, live)
    low, high = units.numbers("min_p_mw", -np.inf), units.numbers("max_p_mw", np.inf)
    free = units.flags("controllable", units.kind == "gen") | (units.kind == "ext_grid")
    units.refuse(running & free & (low > high), "min_p_mw is above max_p_mw")
    output = units.finite("p_mw", running & ~free)
    if units.kind == "sgen":
        output = output.clip(low, high) * units.finite("scaling", running & ~free)
    low, high = np.where(free, low, output), np.where(free, high, output)
    if _SIGNS[units.kind] < 0:
        output, low, high = -output, -high, -low
    gen = gen_rows(bus, running, output, low, high)
    gen[:, col.VG] = units.numbers("vm_pu", 1.0)
    return gen


def _costs(
    poly: Elements, pwl: Elements, priced: Mapping[tuple[str, int], int], count: int
) -> Array | None:
    if not len(poly) and not len(pwl):
        return None
    keys = [list(zip(t.frame["et"], t.frame["element"], strict=True)) for t in (poly, pwl)]
    used = np.array([key in priced for key in keys[0]], dtype=bool)
    terms = np.column_stack(
        [poly.finite(name, used) for name in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")]
    )
    if len(pwl):  # pandapower then makes each polynomial a line through the origin
        terms[:, 2] = 0.0
    rows: dict[int, list[float]] = {}

    def assign(key: tuple[str, int], place: str, row: list[float]) -> None:
        if rows.setdefault(priced[key], row) is not row:
            raise InputError(f"{place}: {key[0]} {key[1]} has a cost already")

    for key, name, values in zip(keys[0], poly.names, terms, strict=True):
        if key in priced:
            # pandapower negates all three terms of a consumer, whose output is −p_mw.
            # It does the same for a DC line, whose cost is here a function of p_mw itself.
            signs = _SIGNS.get(key[0], np.array([-1.0, 1.0, -1.0]))
            assign(key, f"{poly.source} ({name})", polynomial(*(signs * values)))
    curves = zip(keys[1], pwl.names, pwl.frame["power_type"], pwl.frame["points"], strict=True)
    for key, name, power, points in curves:
        if key in priced and power == "p":
            place = f"{pwl.source} ({name})"
            if key[0] == "dcline":
                raise InputError(f"{place}: a dcline's pwl_cost is not supported; use a poly_cost")
            assign(key, place, _piecewise(points, _SIGNS[key[0]], place))
    return padded([rows.get(unit, polynomial(0, 0, 0)) for unit in range(count)])


def _piecewise(points: Any, sign: float, place: str) -> list[float]:
    """A row of gencost for [from, to, slope] segments, of which the first points at the origin."""
    try:
        start, end, slope = np.array(points, dtype=float, ndmin=2).T
    except (TypeError, ValueError):
        raise InputError(f"{place}: points must be a list of [from, to, slope]") from None
    if (start[1:] != end[:-1]).any():
        raise InputError(f"{place}: each segment must start where the one before it ends")
    if (slope == slope[0]).all():
        return polynomial(0, sign * slope[0], 0)
    if sign < 0:
        raise InputError(
            f"{place}: a load or storage with several slopes is not supported, because pandapower "
            "applies its breakpoints to −p_mw; model it as an sgen with negative output"
        )
    return piecewise(np.r_[start[0], end], slope, start[0] * slope[0])
