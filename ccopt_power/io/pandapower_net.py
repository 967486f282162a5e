"""A pandapower network as a Case, with the buses and branches that `rundcopp` gives it."""

import copy
import warnings
from typing import Any

import numpy as np

from .. import columns as col
from .._types import Array
from ..exceptions import InputError
from ..grid.case import Case, Origin
from .extra_fields import coordinates, point
from .frames import Elements
from .pandapower_outages import after_outages, branch_groups, circuits
from .pandapower_units import read_capacities, read_dc_lines, read_units

_SOURCE = "pandapower network"

# The tables that are read, and their columns that name a bus.
_BUS_COLUMNS = {
    **dict.fromkeys(("ext_grid", "gen", "sgen", "load", "storage", "motor"), ("bus",)),
    **dict.fromkeys(("shunt", "ward", "xward", "switch"), ("bus",)),
    **dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_AT_ONE_BUS = [kind for kind, columns in _BUS_COLUMNS.items() if len(columns) == 1]
_NOT_MODELLED = {
    "tcsc": "controlled series capacitors",
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), "three-phase elements"),
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar"), "converters to DC grids"),
    **dict.fromkeys(("line_dc", "load_dc", "source_dc"), "DC grids"),
}
_WITHOUT_ACTIVE_POWER = ("svc", "ssc", "bus_dc")

# pandapower adds these up bus by bus in a running sum, so one NaN would spread to other buses.
_DEMAND = {
    "load": ("p_mw", "scaling"),
    "storage": ("p_mw", "scaling"),
    "motor": ("pn_mech_mw", "loading_percent", "efficiency_percent", "scaling"),
    "shunt": ("p_mw", "step"),
    **dict.fromkeys(("ward", "xward"), ("ps_mw", "pz_mw")),
}


def from_pandapower(net: Any) -> Case:
    """Bus numbers are the bus indices, and elements are named by table and index: "line 7"."""
    try:
        return _convert(net)
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, Warning) as error:
        raise InputError(
            f"{_SOURCE}: pandapower cannot build its model ({type(error).__name__}: {error})"
        ) from error


def _convert(net: Any) -> Case:
    net = _with_plain_flags(net)
    kinds = ("bus", "poly_cost", "pwl_cost", *_BUS_COLUMNS, *_NOT_MODELLED)
    tables = {kind: Elements(_SOURCE, kind, net[kind]) for kind in kinds if kind in net}
    _check(tables)
    model = _simplify(net)
    emergency = after_outages(model, _SOURCE)
    internal = _internal_case(model)
    bus, bus_names, numbers = _buses(model, internal)
    branch, branch_names = _branches(model, internal, numbers, tables["switch"])
    if emergency is not None:
        _add_emergency_ratings(branch, *emergency)
    live = bus[bus[:, col.BUS_TYPE] != col.NONE, col.BUS_I]
    gen, gencost, gen_names = read_units(tables, live)
    return Case(
        name=str(net.name or "pandapower"),
        base_mva=net.sn_mva,
        bus=bus,
        gen=gen,
        branch=branch,
        gencost=gencost,
        **read_dc_lines(tables),
        bus_names=tuple(bus_names),
        gen_names=tuple(gen_names),
        branch_names=tuple(branch_names),
        carriers=_carriers(tables, gen_names),
        capacities=read_capacities(tables, gen_names),
        circuits=circuits(tables, branch_names),
        branch_groups=branch_groups(tables["trafo3w"], branch_names),
        coordinates=coordinates(net.bus.index, [point(geo) for geo in net.bus.get("geo", [])]),
        origin=Origin(file=_SOURCE, by_name=True, cut_off_load=_cut_off_load(tables, live)),
    )


def _carriers(tables: dict[str, Elements], gen_names: list[str]) -> tuple[str, ...]:
    """Each generator's `type`, such as "WP" or "PV"; or nothing if none has one."""
    types = {
        name: value.strip()
        for table in (tables["gen"], tables["sgen"])
        for name, value in zip(table.names, table.frame.get("type", ()), strict=False)
        # "wye" is the default of `create_sgens`. Like "delta", it is a connection and no carrier.
        if isinstance(value, str) and value.strip() not in ("", "wye", "delta")
    }
    return tuple(types.get(name, "") for name in gen_names) if types else ()


def _with_plain_flags(net: Any) -> Any:
    """A copy whose flags are all True or False, with each gap filled as `rundcopp` fills it."""
    net = copy.deepcopy(net)
    for kind in ("bus", *_BUS_COLUMNS):
        table = Elements(_SOURCE, kind, net[kind])
        for column in ("in_service", "closed", "controllable", "slack"):
            if column not in table.frame:
                continue
            flags, gaps = table.flags(column), table.frame[column].isna().to_numpy()
            if column == "in_service" or (kind, column) == ("gen", "controllable"):
                # Here pandapower takes Python's truth value: None is false, and NaN is true.
                values = table.frame[column].to_numpy(dtype=object)
                flags |= gaps & np.array([isinstance(v, float | np.floating) for v in values], bool)
                if kind in _AT_ONE_BUS:
                    gaps = gaps & ~flags & np.array([v is not None for v in values], bool)
            elif column != "closed":
                gaps = np.zeros_like(gaps)
            table.refuse(gaps, f"{column} has no value; set it to True or False")
            net[kind][column] = flags
    return net


def _cut_off_load(tables: dict[str, Elements], live: Array) -> dict[int, float]:
    """The demand at each bus without a supply, which pandapower's own tables may leave out."""
    load: dict[int, float] = {}
    for kind, columns in _DEMAND.items():
        table = tables[kind]
        values = np.array([table.numbers(column, 0.0) for column in columns])
        lost = table.flags("in_service") & ~np.isin(table.numbers("bus"), live)
        for bus, terms in zip(table.numbers("bus")[lost], values.T[lost].tolist(), strict=True):
            amount = sum(terms) if kind.endswith("ward") else terms[0] * terms[-1]
            if kind == "motor":
                amount *= terms[1] / (terms[2] or 100.0)
            if np.isfinite(amount):
                load[int(bus)] = load.get(int(bus), 0.0) + amount
    return load


def _check(tables: dict[str, Elements]) -> None:
    buses, switches = tables["bus"], tables["switch"]
    if not len(buses):
        raise InputError(f"{_SOURCE}: it has no buses")
    for kind, table in tables.items():
        table.refuse(table.frame.index.duplicated(), "the index appears twice")
        for column in _BUS_COLUMNS.get(kind, ()):
            table.positions(column, buses)
        for column in _DEMAND.get(kind, ()):
            table.finite(column, table.flags("in_service") & ~table.flags("controllable"))
        if kind in _NOT_MODELLED:
            table.refuse(
                table.flags("in_service", True),
                f"{_NOT_MODELLED[kind]} are not supported; take it out of service, "
                "or put loads and generators in its place",
            )
    closed = switches.flags("closed") & (switches.frame["et"] == "b").to_numpy()
    couplers = Elements(_SOURCE, "switch", switches.frame[closed])
    start, end = (buses.finite("vn_kv")[couplers.positions(c, buses)] for c in ("bus", "element"))
    fuses = couplers.numbers("z_ohm", 0.0) <= 0
    couplers.refuse(fuses & ~np.isclose(start, end), "it joins buses of different vn_kv")


def _simplify(net: Any) -> Any:
    """A copy in which pandapower neither fuses buses nor adds any but star points and xwards'."""
    from pandapower import create_poly_cost

    model = copy.deepcopy(net)
    for kind in (*_NOT_MODELLED, *_WITHOUT_ACTIVE_POWER, "dcline", "sgen", "poly_cost", "pwl_cost"):
        if kind in model:
            model[kind] = model[kind].iloc[:0].copy()
    create_poly_cost(model, 0, "ext_grid", 0.0)  # it warns of a network without costs
    model.ext_grid = model.ext_grid.drop(columns="controllable", errors="ignore")
    for kind, columns in _DEMAND.items():
        idle = ~Elements(_SOURCE, kind, model[kind]).flags("in_service")
        model[kind] = model[kind][~idle].fillna(dict.fromkeys(columns, 0.0))
    model.switch["z_ohm"] = model.switch["z_ohm"].where(model.switch["z_ohm"] > 0, 1.0)
    dead = model.bus.index[~model.bus["in_service"].astype(bool)]
    model.line["in_service"] &= ~model.line[["from_bus", "to_bus"]].isin(dead).any(axis=1)
    return model


def _internal_case(model: Any) -> dict[str, Any]:
    """The tables behind `rundcopp`. The public `to_ppc` drops the rows that are out of service."""
    from pandapower.auxiliary import _init_rundcopp_options
    from pandapower.pd2ppc import _pd2ppc

    _init_rundcopp_options(
        model, check_connectivity=True, switch_rx_ratio=0.5, delta=0.0, trafo3w_losses="hv"
    )
    model._options["neglect_open_switch_branches"] = True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _pd2ppc(model)[0]


def _buses(model: Any, internal: dict[str, Any]) -> tuple[Array, list[str], Array]:
    """The bus table in the network's order, its names, and the number of each internal bus."""
    lookups = model._pd2ppc_lookups
    indices, names = list(model.bus.index), Elements(_SOURCE, "bus", model.bus).names
    for kind, added in lookups["aux"].items():
        indices += list(added)
        names += [f"{kind} {index} internal" for index in model[kind].index]
    rows = lookups["bus"][indices]
    if sorted(rows) != list(range(len(internal["bus"]))):
        raise InputError(f"{_SOURCE}: this version of pandapower is not supported")
    bus = internal["bus"][rows, : col.VMIN + 1]
    bus[:, col.BUS_I] = indices
    numbers = np.empty(len(rows))
    numbers[rows] = indices
    return bus, names, numbers


def _branches(
    model: Any, internal: dict[str, Any], numbers: Array, switches: Elements
) -> tuple[Array, list[str]]:
    branch = internal["branch"][:, : col.ANGMAX + 1].real.copy()
    ends = [col.F_BUS, col.T_BUS]
    branch[:, ends] = numbers[branch[:, ends].astype(np.intp)]
    branch[~(branch[:, col.RATE_A] < 1e10), col.RATE_A] = 0.0  # NaN too is no limit
    names = [""] * len(branch)
    for kind, (first, last) in model._pd2ppc_lookups["branch"].items():
        labels = Elements(_SOURCE, kind, model[kind]).names
        if kind == "trafo3w":
            labels = [f"{label} {side}" for side in ("hv", "mv", "lv") for label in labels]
        elif kind == "switch":
            closed = np.flatnonzero(model._impedance_bb_switches)
            labels = [labels[row] for row in closed]
            ideal = first + np.flatnonzero(switches.numbers("z_ohm", 0.0)[closed] <= 0)
            branch[ideal, col.BR_R] = branch[ideal, col.BR_X] = 0.0
        names[first:last] = labels
    return branch, names


def _add_emergency_ratings(branch: Array, model: Any, kinds: list[str]) -> None:
    """Put the ratings of these kinds of branch in another model of the network into RATE_C."""
    ratings = _internal_case(model)["branch"][:, col.RATE_A].real
    for kind in kinds:
        rows = slice(*model._pd2ppc_lookups["branch"][kind])
        # A gap becomes zero, so that the normal rating still applies.
        branch[rows, col.RATE_C] = np.where(ratings[rows] < 1e10, ratings[rows], 0.0)
