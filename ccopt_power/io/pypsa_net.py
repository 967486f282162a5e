"""One snapshot of a PyPSA network as a Case, with the model that `optimize` gives it."""

import re
import sys
from collections import Counter
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from ccopt_power import columns as col
from ccopt_power._types import Array
from ccopt_power.case import Case, Origin
from ccopt_power.exceptions import InputError
from ccopt_power.io.frames import Elements, gen_rows, padded, piecewise, polynomial
from ccopt_power.io.labels import parse_bus_label
from ccopt_power.io.pypsa_snapshot import SOURCE, read_curves, read_snapshot, release

_BASE_MVA = 100.0  # PyPSA's own per-unit values are on 1 MVA


def is_pypsa(source: object) -> bool:
    """Whoever holds a network has imported PyPSA, so this need not."""
    return isinstance(source, getattr(sys.modules.get("pypsa"), "Network", ()))


def from_pypsa(network: Any, snapshot: Any = None, *, phase_shifts: bool | None = None) -> Case:
    """Read a PyPSA network at `snapshot`, a label that may be left out when there is only one.

    Phase shifts apply unless `phase_shifts` is False. Before PyPSA 1.3, `optimize` ignores them
    and `lpf` applies them, so one that changes a flow needs an explicit choice there. The network
    is left as it is.
    """
    if not is_pypsa(network):
        raise InputError(f"from_pypsa takes a pypsa.Network, not {type(network).__name__}")
    tables = read_snapshot(network, snapshot)
    buses, units = tables["Bus"], tables["Generator"]
    bus = _buses(buses, tables["Load"])
    numbers = bus[:, col.BUS_I]
    curves = read_curves(network, "Generator", "marginal_cost")
    gen, gencost = _generators(units, numbers[units.positions("bus", buses)], curves)
    passive = tables["Line"], tables["Transformer"]
    branch = np.vstack([_branches(table, buses, numbers) for table in passive])
    if phase_shifts is not None and not phase_shifts:
        branch[:, col.SHIFT] = 0.0
    case = Case(
        name=str(network.name or "PyPSA"),
        base_mva=_BASE_MVA,
        bus=bus,
        gen=gen,
        branch=branch,
        gencost=gencost,
        dcline=_links(tables["Link"], buses, numbers),
        bus_names=tuple(buses.frame.index),
        gen_names=tuple(units.frame.index),
        branch_names=tuple(name for table in passive for name in table.names),
        origin=Origin(file=SOURCE, by_name=True),
    )
    settled = phase_shifts is not None or release() >= (1, 3)
    return _with_references(case, units, shifts_settled=settled)


def _buses(buses: Elements, loads: Elements) -> Array:
    bus = np.zeros((len(buses), col.VMIN + 1))
    bus[:, [col.BUS_TYPE, col.BUS_AREA, col.VM, col.ZONE]] = 1.0
    bus[:, [col.VMAX, col.VMIN]] = 2.0, 0.0
    bus[:, col.BUS_I], bus[:, col.BASE_KV] = _bus_numbers(buses), buses.finite("v_nom")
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
    active, size = table.flags("active", True), table.numbers("p_nom")
    table.refuse(active & np.isnan(size), "p_nom is missing")
    shares = np.array([table.finite("p_min_pu", active), table.finite("p_max_pu", active)])
    low, high = shares * np.where((shares == 0) | np.isnan(size), 0.0, size)
    table.refuse(active & (low > high), "p_min_pu is above p_max_pu")
    fixed = table.numbers("p_set")
    outside = (fixed < low - 1e-6) | (fixed > high + 1e-6)
    table.refuse(active & outside, "p_set lies outside the limits that p_nom gives")
    return np.where(np.isnan(fixed), low, fixed), np.where(np.isnan(fixed), high, fixed)


def _generators(units: Elements, bus: Array, curves: dict[str, Array]) -> tuple[Array, Array]:
    active, sign = units.flags("active", True), units.finite("sign")
    units.refuse(sign == 0, "sign is zero")
    low, high = np.sort(sign * np.array(_power_range(units)), axis=0)
    curved = active & units.frame.index.isin(list(curves))
    square = units.finite("marginal_cost_quadratic", active) / sign**2
    linear = units.finite("marginal_cost", active & ~curved) / sign
    costs = [polynomial(a, b, 0) for a, b in zip(square, linear, strict=True)]
    size = units.numbers("p_nom")
    units.refuse(
        curved & ((square != 0) | (sign != 1) | (size <= 0) | np.isinf(size)),
        "a piecewise marginal_cost needs sign 1, a positive finite p_nom and no quadratic cost",
    )
    for unit in np.flatnonzero(curved):
        shares, slopes = curves[units.frame.index[unit]].T
        output = shares * size[unit]
        costs[unit] = piecewise(output, slopes[1:], 0.0)
        low[unit], high[unit] = max(low[unit], output[0]), min(high[unit], output[-1])
    return gen_rows(bus, active, np.clip(0.0, low, high), low, high), padded(costs)


def _branches(table: Elements, buses: Elements, numbers: Array) -> Array:
    active = table.flags("active", True)
    start, end = table.positions("bus0", buses), table.positions("bus1", buses)
    alternating = (buses.frame["carrier"] == "AC").to_numpy(dtype=bool)
    table.refuse(alternating[start] != alternating[end], "it joins an AC bus to another carrier")
    rating = table.numbers("s_nom") * table.finite("s_max_pu", active)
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


def _links(links: Elements, buses: Elements, numbers: Array) -> Array:
    """Links at their set points, as DC lines."""
    links = replace(links, frame=links.frame[links.flags("active", True)])
    low, high = _power_range(links)
    links.refuse(low != high, "a link whose flow is optimised is not supported; give it a p_set")
    for column in links.frame.columns:
        if re.fullmatch(r"bus\d+", column) and column not in ("bus0", "bus1"):
            links.refuse(links.frame[column].fillna("") != "", f"{column} is not supported")
    for column in ("marginal_cost", "marginal_cost_quadratic", "delay"):
        links.refuse(links.numbers(column, 0.0) * low != 0, f"a link's {column} is not supported")
    efficiency = links.finite("efficiency")
    dcline = np.zeros((len(links), col.DC_LOSS1 + 1))
    dcline[:, col.DC_F_BUS] = numbers[links.positions("bus0", buses)]
    dcline[:, col.DC_T_BUS] = numbers[links.positions("bus1", buses)]
    dcline[:, [col.DC_PF, col.DC_PMIN, col.DC_PMAX]] = low[:, None]
    dcline[:, col.DC_STATUS], dcline[:, col.DC_PT] = 1.0, low * efficiency
    dcline[:, col.DC_LOSS1] = 1 - efficiency
    return dcline


def _with_references(case: Case, units: Elements, *, shifts_settled: bool) -> Case:
    """Give each island with a generator a reference bus, and check the phase shifts' effect."""
    from ccopt_power.network import Network

    network = Network(case)
    driven = np.abs(network.shifted) * (case.branch[:, col.SHIFT] != 0)
    if not shifts_settled and driven.max(initial=0.0) > 1e-6:
        raise InputError(
            f"{case.locate('branch', int(driven.argmax()))}: its phase_shift drives a flow that "
            "optimize ignores before PyPSA 1.3, though lpf does not; call from_pypsa with "
            "phase_shifts=False to ignore it, or phase_shifts=True to apply it"
        )
    order = np.argsort((units.frame["control"] != "Slack").to_numpy(), kind="stable")
    running = order[case.gen[order, col.GEN_STATUS] > 0]
    sites = network.positions(case.gen[running, col.GEN_BUS])
    bus = case.bus.copy()
    bus[sites, col.BUS_TYPE] = col.PV
    bus[sites[np.unique(network.island[sites], return_index=True)[1]], col.BUS_TYPE] = col.REF
    used = np.r_[network.island[sites], network.island[network.demand != 0]]
    linked = network.positions(case.dcline[:, [col.DC_F_BUS, col.DC_T_BUS]].ravel())
    used = np.r_[used, network.island[linked]]
    bus[~np.isin(network.island, used), col.BUS_TYPE] = col.NONE
    return replace(case, bus=bus)
