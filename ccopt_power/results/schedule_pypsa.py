"""A schedule as the results of a PyPSA network, where `optimize` would have put them."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._types import Array
from ..exceptions import InputError
from ..io.pypsa_horizon import snapshot_times
from ..io.pypsa_net import is_pypsa
from ..io.pypsa_snapshot import labels_of, read_curves, require_supported
from .schedule import Schedule
from .schedule_tables import series

_BALANCED = 1e-2  # MW
_IDLE = 1e-6  # of p_nom; an output below this is zero but for the rounding of the QP
_CAPACITIES = ("p_nom", "s_nom", "e_nom")
_BALANCING = (
    "participation",
    "participation_up",
    "participation_down",
    "reserve_up_mw",
    "reserve_down_mw",
)
_STATUS = {"status": "committed", "start_up": "starts", "shut_down": "stops"}
_STORAGE = {
    "StorageUnit": {
        "p": "p_mw",
        "p_store": "charge_mw",
        "p_dispatch": "discharge_mw",
        "spill": "spill_mw",
        "state_of_charge": "energy_mwh",
    },
    "Store": {"p": "p_mw", "e": "energy_mwh"},
}
_Result = tuple[str, str, Any, Array]
"""A kind of component, an attribute, the components' names, and values: (periods, names)."""


def to_pypsa(schedule: Schedule, network: Any) -> Any:
    """A copy of a PyPSA network, with a schedule as its results, in PyPSA's signs and units.

    Outputs and flows are those at zero error. Any earlier results are left out of the copy, and a
    snapshot that was not scheduled holds NaN.

    Args:
        schedule: A solved schedule of that network.
        network: The `pypsa.Network`. It is not changed.

    Raises:
        InputError: The schedule is not solved, or its snapshots, components or loads are not the
            network's.
    """
    if not isinstance(schedule, Schedule) or not is_pypsa(network):
        given = f"{type(schedule).__name__} and {type(network).__name__}"
        raise InputError(f"to_pypsa takes a Schedule and a pypsa.Network, not {given}")
    if not schedule.success:
        raise InputError(f"only a solved schedule is written back; this is {schedule.status}")
    import pandas

    require_supported(network)
    snapshots, result = _snapshots(schedule, network), _without_results(network)

    def put(kind: str, attribute: str, names: Any, values: Array) -> None:
        component = result.components[kind]
        if len(component.static):
            frame = pandas.DataFrame(values + 0.0, snapshots, names)
            frame = frame.reindex(columns=component.static.index, fill_value=0.0)
            component.dynamic[attribute] = frame.reindex(network.snapshots)

    for source in (_generators, _storage, _branches, _links):
        for entry in source(schedule, network):
            put(*entry)
    loads = network.get_switchable_as_dense("Load", "p_set").loc[snapshots]
    put("Load", "p", loads.columns, np.where(_active(network, "Load"), loads, 0.0))
    if "phase_shift_opt" in network.components["Transformer"].dynamic:  # from PyPSA 1.3
        shifts = network.get_switchable_as_dense("Transformer", "phase_shift").loc[snapshots]
        put("Transformer", "phase_shift_opt", shifts.columns, shifts.to_numpy(dtype=float))
    buses = network.components["Bus"].static.index
    _require_names(schedule, "buses", list(buses))
    put("Bus", "marginal_price", buses, series(schedule, "buses", "price"))
    put("Bus", "p", buses, _injections(schedule, result, snapshots))

    limits = result.components["GlobalConstraint"].static
    prices = dict(zip(schedule.sums.get("name", []), schedule.sums.get("price", []), strict=True))
    limits["mu"] = np.array([0.0 - prices.get(str(name), 0.0) for name in limits.index])
    result._objective, result._objective_constant = schedule.expected_cost, 0.0
    return result


def _mismatch(schedule: Schedule, cause: str) -> InputError:
    return InputError(f"the schedule of {schedule.case} does not fit this network: {cause}")


def _snapshots(schedule: Schedule, network: Any) -> Any:
    labels, count = labels_of(network), len(schedule.times)
    # A span's labels have seconds only if one of its own snapshots needs them.
    for start in range(len(labels) - count + 1):
        first = snapshot_times(labels[start : start + 1])[0]
        if schedule.times[0].startswith(first) and (
            snapshot_times(labels[start : start + count]) == schedule.times
        ):
            return network.snapshots[start : start + count]
    span = f"{schedule.times[0]} to {schedule.times[-1]}"
    raise _mismatch(schedule, f"its periods, {span}, are not among the snapshots")


def _without_results(network: Any) -> Any:
    """A copy. PyPSA's own refuses a solved network, whose solver's model is left behind here."""
    result = copy.deepcopy(network, {id(network._model): None})
    for component in result.components:
        defaults, static = component.defaults, component.static
        for name in defaults.index[defaults["status"] == "Output"]:
            if name in component.dynamic:
                component.dynamic[name] = component.dynamic[name].iloc[:, :0]
        for name in _CAPACITIES:
            if f"{name}_opt" in static:
                static[f"{name}_opt"] = static[name]
    for name in _BALANCING:
        result.components["Generator"].dynamic.pop(name, None)
    return result


def _active(network: Any, kind: str) -> Any:
    return network.components[kind].static["active"].to_numpy(dtype=bool)


def _require_names(schedule: Schedule, table: str, names: list[str]) -> None:
    known = getattr(schedule.periods[0], table).get("name", [])
    if list(map(str, names)) != known:
        odd = sorted(set(map(str, names)).symmetric_difference(known))
        detail = f"only one of them has {odd[0]!r}" if odd else "their order differs"
        raise _mismatch(schedule, f"among the {table.replace('dc_lines', 'links')}, {detail}")


def _generators(schedule: Schedule, network: Any) -> Iterator[_Result]:
    static = network.components["Generator"].static
    _require_names(schedule, "generators", list(static.index))
    output, planned = series(schedule, "generators", "p_mw"), series(schedule, "plants", "p_mw")
    for plant, number in enumerate(schedule.periods[0].plants.get("generator", [])):
        if number is not None:
            output[:, number - 1] += planned[:, plant]
    yield "Generator", "p", static.index, output / static["sign"].to_numpy()
    if np.isfinite(series(schedule, "generators", "starts")).all():
        for attribute, column in _STATUS.items():
            yield "Generator", attribute, static.index, series(schedule, "generators", column)
    if curves := read_curves(network, "Generator", "marginal_cost"):
        means = np.zeros(output.shape)
        for unit in np.flatnonzero(static.index.isin(list(curves)) & _active(network, "Generator")):
            curve, size = curves[static.index[unit]], static["p_nom"].iloc[unit]
            means[:, unit] = _mean_cost(curve, output[:, unit] / size)
        yield "Generator", "marginal_cost_piecewise_opt", static.index, means
    for name in _BALANCING if schedule.uncertainty is not None else ():
        if np.isfinite(values := series(schedule, "generators", name)).any():
            yield "Generator", name, static.index, values


def _mean_cost(curve: Array, p_pu: Array) -> Array:
    """The cost per MWh at these outputs, which PyPSA's statistics multiply by the output."""
    shares, slopes = curve.T
    costs = np.interp(p_pu, shares, np.r_[0.0, np.cumsum(np.diff(shares) * slopes[1:])])
    return np.divide(costs, p_pu, out=np.zeros(len(p_pu)), where=p_pu > _IDLE)


def _storage(schedule: Schedule, network: Any) -> Iterator[_Result]:
    names = {k: network.components[k].static.index[_active(network, k)] for k in _STORAGE}
    shared = names["StorageUnit"].intersection(names["Store"])
    labels = [f"{kind} {n}" if n in shared else n for kind in names for n in names[kind]]
    _require_names(schedule, "storage", labels)
    split = len(names["StorageUnit"])
    for kind, rows in (("StorageUnit", slice(split)), ("Store", slice(split, None))):
        for attribute, column in _STORAGE[kind].items():
            yield kind, attribute, names[kind], series(schedule, "storage", column)[:, rows]


def _branches(schedule: Schedule, network: Any) -> Iterator[_Result]:
    names = {kind: network.components[kind].static.index for kind in ("Line", "Transformer")}
    _require_names(schedule, "branches", [f"{kind} {n}" for kind in names for n in names[kind]])
    flows = np.hsplit(series(schedule, "branches", "flow_mw"), [len(names["Line"])])
    for kind, flow in zip(names, flows, strict=True):
        yield kind, "p0", names[kind], flow
        yield kind, "p1", names[kind], -flow


def _links(schedule: Schedule, network: Any) -> Iterator[_Result]:
    names = network.components["Link"].static.index[_active(network, "Link")]
    if schedule.periods[0].dc_lines:
        _require_names(schedule, "dc_lines", list(names))
        sent, delivered = (series(schedule, "dc_lines", c) for c in ("sent_mw", "delivered_mw"))
    else:  # they were fixed at their set points, which a note gives
        sent, delivered = np.zeros((2, len(schedule.times), len(names)))
        for row, period in enumerate(schedule.periods):
            for data in (note.data for note in period.modelled if note.topic == "dc_lines"):
                links = np.array(data["dc_lines"]) - 1
                if links.max() >= len(names):
                    raise _mismatch(schedule, "the links differ")
                sent[row, links], delivered[row, links] = data["sent_mw"], data["delivered_mw"]
    for attribute, values in (("p", sent), ("p0", sent), ("p1", -delivered)):
        yield "Link", attribute, names, values


def _injections(schedule: Schedule, result: Any, snapshots: Any) -> Array:
    """The MW that each bus gives its lines and transformers, which must be what they carry."""
    buses = result.components["Bus"].static.index

    def fed(kinds: tuple[str, ...], ends: tuple[str, ...]) -> Array:
        total = np.zeros((len(buses), len(snapshots)))
        for component in (result.components[kind] for kind in kinds):
            static = component.static
            for end in ends if len(static) else ():
                power = component.dynamic[f"p{end}"].loc[snapshots] * static.get("sign", -1.0)
                np.add.at(total, buses.get_indexer(static[f"bus{end}"]), power.to_numpy().T)
        return total.T

    injected = fed(("Generator", "Load", *_STORAGE), ("",)) + fed(("Link",), ("0", "1"))
    lack = np.abs(injected + fed(("Line", "Transformer"), ("0", "1")))
    for period, bus in np.argwhere(~(lack <= _BALANCED)):
        raise _mismatch(
            schedule,
            f"in the period {schedule.times[period]}, bus {buses[bus]} is out of balance by "
            f"{lack[period, bus]:,.2f} MW, so the loads, plants or connections differ",
        )
    return injected
