"""Snapshots of a PyPSA network as Cases, with the model that `optimize` gives them."""

import re
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from .. import columns as col
from .._types import Array, Indices, Mask
from ..exceptions import InputError
from ..grid.case import Case, Origin, in_service
from .extra_fields import coordinates
from .frames import Elements, dcline_rows, gen_rows, padded, piecewise, polynomial
from .labels import parse_bus_label
from .pypsa_commitment import committable, must_rest
from .pypsa_limits import SHARE_ROUNDING, ordered, pinned, settled, sized_range, stated, times
from .pypsa_snapshot import SOURCE, Varying, read_curves, read_snapshot, release

_BASE_MVA = 100.0  # PyPSA's own per-unit values are on 1 MVA


def is_pypsa(source: object) -> bool:
    """Whether this is a PyPSA network, without importing PyPSA: if it is, PyPSA is loaded."""
    return isinstance(source, getattr(sys.modules.get("pypsa"), "Network", ()))


def from_pypsa(network: Any, snapshot: Any = None, *, phase_shifts: bool | None = None) -> Case:
    """Read one snapshot of a PyPSA network.

    Args:
        network: A `pypsa.Network`. It is not changed.
        snapshot: The snapshot's label. It may be left out when there is only one.
        phase_shifts: Whether transformers' phase shifts apply; by default they do. Before PyPSA
            1.3, `optimize` ignores them and `lpf` applies them, so a shift that changes a flow
            needs an explicit choice there.
    """
    if not is_pypsa(network):
        raise InputError(f"from_pypsa takes a pypsa.Network, not {type(network).__name__}")
    return snapshot_cases(network, read_snapshot(network, snapshot), phase_shifts)[0]


def snapshot_cases(
    network: Any, tables: dict[str, Varying], phase_shifts: bool | None
) -> tuple[Case, ...]:
    """A case for each of the tables' snapshots. All have the same rows and reference buses."""
    buses, units = tables["Bus"], tables["Generator"]
    numbers = np.array(_bus_numbers(buses), dtype=float)
    curves = read_curves(network, "Generator", "marginal_cost")
    passive, rows = (tables["Line"], tables["Transformer"]), range(len(buses.snapshots))
    optimised = _need_dispatch(tables["Link"].at(slice(None)))

    def varying(row: int) -> dict[str, Any]:
        bus = _buses(buses, tables["Load"].at(row), numbers)
        gen, gencost = _generators(units.at(row), numbers[units.positions("bus", buses)], curves)
        branch = np.vstack([_branches(table.at(row), buses, numbers) for table in passive])
        if phase_shifts is not None and not phase_shifts:
            branch[:, col.SHIFT] = 0.0
        links = _links(tables["Link"].at(row), buses, numbers, optimised=optimised)
        return {"bus": bus, "gen": gen, "gencost": gencost, "branch": branch, **links}

    periods = [varying(row) for row in rows]
    first = Case(
        name=str(network.name or "PyPSA"),
        base_mva=_BASE_MVA,
        **periods[0],
        bus_names=tuple(buses.frame.index),
        gen_names=tuple(units.frame.index),
        carriers=tuple(units.frame["carrier"].fillna("").astype(str)),
        varying=_varying_rows(units),
        capacities=_capacities(units, periods),
        branch_names=tuple(name for table in passive for name in table.names),
        circuits=_circuits(passive),
        coordinates=coordinates(numbers, buses.frame[["x", "y"]]),
        origin=Origin(file=SOURCE, by_name=True),
    )
    used = [np.flatnonzero(np.any([period["bus"][:, col.PD] for period in periods], axis=0))]
    used += [tables[kind].positions("bus", buses) for kind in ("StorageUnit", "Store")]
    decided = phase_shifts is not None or release() >= (1, 3)
    types = _bus_types(first, units, np.concatenate(used), shifts_settled=decided)
    for period in periods:
        period["bus"][:, col.BUS_TYPE] = types
    cases = tuple(replace(first, **period) for period in periods)
    _check_loops(cases[0])
    return cases


def _varying_rows(units: Varying) -> tuple[int, ...]:
    """The generators that are only partly available in some snapshot, be it read or not."""
    series = units.series["p_max_pu"]
    shares = series.to_numpy(dtype=float)
    partly = ((shares > SHARE_ROUNDING) & (shares < 1 - SHARE_ROUNDING)).any(axis=0)
    varying = units.frame.index.isin(series.columns[partly]) & ~committable(units)
    return tuple(np.flatnonzero(varying).tolist())


def _capacities(units: Varying, periods: Sequence[dict[str, Any]]) -> dict[int, float]:
    """`p_nom` of each generator that cannot always give that much, or more if it ever can."""
    most = np.array([period["gen"][:, col.PMAX] for period in periods])
    rated = units.frame["p_nom"].to_numpy(dtype=float) * units.frame["sign"].to_numpy(dtype=float)
    rated = np.fmax(rated, most.max(axis=0))
    return {int(row): float(rated[row]) for row in np.flatnonzero(rated > most.min(axis=0))}


def _circuits(passive: Sequence[Elements]) -> dict[int, float]:
    """`num_parallel` where it is above 1, by row. Rounding must not add a sliver of a circuit."""
    counts = np.concatenate([table.finite("num_parallel", False) for table in passive]).round(9)
    return {row: count for row, count in enumerate(counts.tolist()) if count > 1}


def _buses(buses: Elements, loads: Elements, numbers: Array) -> Array:
    bus = np.zeros((len(buses), col.VMIN + 1))
    bus[:, [col.BUS_TYPE, col.BUS_AREA, col.VM, col.ZONE]] = 1.0
    bus[:, [col.VMAX, col.VMIN]] = 2.0, 0.0
    bus[:, col.BUS_I], bus[:, col.BASE_KV] = numbers, buses.finite("v_nom")
    active, sites = loads.flags("active", True), loads.positions("bus", buses)
    drawn = -loads.finite("sign", active) * active
    np.add.at(bus[:, col.PD], sites, drawn * loads.finite("p_set", active))
    np.add.at(bus[:, col.QD], sites, drawn * loads.finite("q_set", False))
    return bus


def _bus_numbers(buses: Elements) -> list[int]:
    """A name that an errors file would read as a number keeps it, so that the two cannot differ."""
    stated = [parse_bus_label(name) for name in buses.frame.index]
    uses = Counter(number for number in stated if number is not None)
    spare = count(max(uses, default=0) + 1)
    return [
        number if number is not None and uses[number] == 1 else next(spare) for number in stated
    ]


def _power_range(table: Elements) -> tuple[Array, Array]:
    """The least and most `p` of generators or links."""
    active = table.flags("active", True)
    resting = must_rest(table)
    table.refuse(resting & (np.abs(table.numbers("p_set")) > 0), "p_set is outside its limits")
    needed = active & ~resting
    low, high = np.where(
        resting, 0.0, pinned(table, "p_set", *sized_range(table, "p", needed), needed)
    )
    return low, high


def _generators(units: Elements, bus: Array, curves: dict[str, Array]) -> tuple[Array, Array]:
    active, sign = units.flags("active", True), units.finite("sign")
    units.refuse(sign == 0, "sign is zero")
    low, high = np.sort(sign * np.array(_power_range(units)), axis=0)
    curved = active & units.frame.index.isin(list(curves))
    square = settled(units.finite("marginal_cost_quadratic", active)) / sign**2
    linear = units.finite("marginal_cost", active & ~curved) / sign
    standing_by = units.finite("stand_by_cost", committable(units)) * committable(units)
    costs = [polynomial(*curve) for curve in zip(square, linear, standing_by, strict=True)]
    size = units.numbers("p_nom")
    units.refuse(
        curved & ((square != 0) | (sign != 1) | (size <= 0) | np.isinf(size)),
        "a piecewise marginal_cost needs sign 1, a positive finite p_nom and no quadratic cost",
    )
    for unit in np.flatnonzero(curved):
        shares, slopes = curves[units.frame.index[unit]].T
        output = shares * size[unit]
        costs[unit] = piecewise(output, slopes[1:], standing_by[unit])
        low[unit], high[unit] = max(low[unit], output[0]), min(high[unit], output[-1])
    low, high = ordered(units, low, high, "its limits lie outside its piecewise cost", curved)
    return gen_rows(bus, active, np.clip(0.0, low, high), low, high), padded(costs)


def _branches(table: Elements, buses: Elements, numbers: Array) -> Array:
    active = table.flags("active", True)
    start, end = table.positions("bus0", buses), table.positions("bus1", buses)
    alternating = (buses.frame["carrier"] == "AC").to_numpy(dtype=bool)
    table.refuse(alternating[start] != alternating[end], "it joins an AC bus to another carrier")
    rating = times(stated(table, "s_max_pu", active), table.numbers("s_nom"))
    table.refuse(active & ~(rating > 0), "s_nom × s_max_pu must be positive; inf is no limit")

    branch = np.zeros((len(table), col.ANGMAX + 1))
    branch[:, col.F_BUS], branch[:, col.T_BUS] = numbers[start], numbers[end]
    # In a direct-current grid, resistance shares out the flows as reactance does in the others.
    direct = ~alternating[start]
    tap = table.numbers("tap_ratio", 1.0) if table.kind == "Transformer" else np.ones(len(table))
    table.refuse(tap <= 0, "tap_ratio must be positive")
    # Unlike x_pu, the effective value that `optimize` uses leaves out the magnetising branch.
    reactance = table.finite("x_pu_eff", active) / tap
    resistance = table.finite("r_pu_eff", active & direct) / tap
    branch[:, col.BR_X] = _BASE_MVA * np.where(direct, resistance, reactance)
    branch[:, col.BR_R] = _BASE_MVA * np.where(direct, 0.0, resistance)
    branch[:, col.BR_B] = table.finite("b_pu", False) / _BASE_MVA
    branch[:, col.RATE_A] = np.where(np.isfinite(rating), rating, 0.0)
    if table.kind == "Transformer":
        branch[:, col.TAP] = tap
        branch[:, col.SHIFT] = table.finite("phase_shift", active)
    branch[:, col.BR_STATUS] = active
    angle = np.full(len(table), 360.0)
    if release() >= (1, 4):
        limited = (table.frame["carrier"] == "AC").to_numpy() if table.kind == "Line" else True
        angle = np.where(limited, table.numbers("v_ang_max", 360.0).clip(max=360.0), angle)
        table.refuse(active & (angle <= 0), "v_ang_max must be positive")
        table.refuse(active & direct & (angle < 360), "v_ang_max needs AC buses")
    branch[:, col.ANGMIN], branch[:, col.ANGMAX] = -angle, angle
    return branch


def _link_range(links: Elements) -> tuple[Array, Array]:
    """The least and most `p`. Rounding does not make a link run backwards."""
    low, high = _power_range(links)
    return settled(low), settled(high)


def _link_prices(links: Elements, used: Mask) -> tuple[Array, Array]:
    """The quadratic and the linear cost."""
    square = settled(links.finite("marginal_cost_quadratic", used))
    return square, links.finite("marginal_cost", used)


def _need_dispatch(links: Elements) -> bool:
    """Whether the links are dispatched. They are fixed if all have set points and no cost."""
    low, high = _link_range(links)
    used = (low != 0) | (high != 0)
    prices = _link_prices(links, used)
    return bool((low != high).any() or (used & np.any(prices, axis=0)).any())


def _links(links: Elements, buses: Elements, numbers: Array, *, optimised: bool) -> dict[str, Any]:
    """Links as a case's DC lines."""
    (low, high), efficiency = _link_range(links), links.finite("efficiency")
    for column in links.frame.columns:
        if re.fullmatch(r"bus\d+", column) and column not in ("bus0", "bus1"):
            links.refuse(links.frame[column].fillna("") != "", f"{column} is not supported")
    used = (low != 0) | (high != 0)
    links.refuse(used & (links.numbers("delay", 0.0) != 0), "a link's delay is not supported")
    prices = _link_prices(links, used)
    backward = optimised & (low < 0) & (efficiency <= 0)
    links.refuse(backward, "a link that can run backwards needs a positive efficiency")
    ends = [numbers[links.positions(column, buses)] for column in ("bus0", "bus1")]
    costs = padded([polynomial(square, linear, 0) for square, linear in zip(*prices, strict=True)])
    return {
        "dcline": dcline_rows(ends, True, low, high, efficiency),
        "dclinecost": costs if optimised else None,
        "dcline_names": tuple(links.frame.index) or None,
        "optimise_dc_lines": optimised,
    }


def _check_loops(case: Case) -> None:
    """Refuse a loop without impedance: `optimize` leaves its flows free, or fails."""
    ties = np.flatnonzero(in_service(case, "branch") & (case.branch[:, col.BR_X] == 0))
    if not len(ties):
        return
    from scipy.cluster.hierarchy import DisjointSet

    joined = DisjointSet(case.bus[:, col.BUS_I])
    for row in ties:
        if not joined.merge(*case.branch[row, [col.F_BUS, col.T_BUS]]):
            raise InputError(
                f"{case.locate('branch', int(row))}: it closes a loop without impedance, so the "
                "flows are not determined. PyPSA uses x between buses whose carrier is 'AC', "
                "and r between any others; set the carrier, or give that value"
            )


def _bus_types(case: Case, units: Elements, used: Indices, *, shifts_settled: bool) -> Array:
    """Give each island with a generator a reference bus, and check the phase shifts' effect.

    An island is isolated if it has no generator, no link and none of the `used` buses.
    """
    from ..grid.networks import build_network

    network = build_network(case)
    driven = np.abs(network.shifted) * (case.branch[:, col.SHIFT] != 0)
    if not shifts_settled and driven.max(initial=0.0) > 1e-6:
        raise InputError(
            f"{case.locate('branch', int(driven.argmax()))}: its phase_shift drives a flow that "
            "optimize ignores before PyPSA 1.3, though lpf does not; give from_pypsa or schedule "
            "phase_shifts=False to ignore it, or phase_shifts=True to apply it. With PyPSA 1.3 or "
            "later installed, every command applies it"
        )
    order = np.argsort((units.frame["control"] != "Slack").to_numpy(), kind="stable")
    running = order[case.gen[order, col.GEN_STATUS] > 0]
    sites = network.positions(case.gen[running, col.GEN_BUS])
    bus = case.bus.copy()
    bus[sites, col.BUS_TYPE] = col.PV
    bus[sites[np.unique(network.island[sites], return_index=True)[1]], col.BUS_TYPE] = col.REF
    linked = network.positions(case.dcline[:, [col.DC_F_BUS, col.DC_T_BUS]].ravel())
    live = network.island[np.r_[sites, used, linked]]
    return np.where(np.isin(network.island, live), bus[:, col.BUS_TYPE], col.NONE)
