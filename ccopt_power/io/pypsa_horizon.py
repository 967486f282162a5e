"""A PyPSA network's snapshots as a horizon, with the ties that `optimize` gives them."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from .. import columns as col
from .._types import Array
from ..exceptions import InputError
from ..grid.commitment import Commitment
from ..grid.horizon import Horizon, HorizonSum, Ramps, Storage
from .frames import Elements
from .pypsa_commitment import (
    committable,
    in_grid_terms,
    ramp_limits,
    read_commitment,
    switching_limits,
)
from .pypsa_limits import not_negative, ordered, pinned, settled, sized_range, stated, times
from .pypsa_net import snapshot_cases
from .pypsa_snapshot import (
    SOURCE,
    Varying,
    labels_of,
    matching,
    read_curves,
    read_snapshots,
    require_supported,
    was_off,
)

# These limit only what is built, and nothing is.
_INVESTMENT_LIMITS = (
    "tech_capacity_expansion_limit",
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
)


def read_horizon(network: Any, first: Any, last: Any, phase_shifts: bool | None) -> Horizon:
    """The snapshots from `first` to `last`, which are labels or None."""
    require_supported(network)
    span = _span(labels_of(network), first, last)
    tables = read_snapshots(network, span)
    cases = snapshot_cases(network, tables, phase_shifts)
    tables = {kind: table.at(slice(None)) for kind, table in tables.items()}
    commitment = read_commitment(network, tables["Generator"], span.start)
    ramps = _ramps(network, tables, span.start, commitment)
    if ramps is not None and len(ramps.initial) > len(cases[0].gen):  # even set points must ramp
        cases = tuple(replace(case, optimise_dc_lines=True) for case in cases)
    weights, hours, counted = (
        _weighting(network, span, name) for name in ("objective", "stores", "generators")
    )
    stores, numbers = (tables["StorageUnit"], tables["Store"]), cases[0].bus[:, col.BUS_I]
    buses = np.concatenate([numbers[table.positions("bus", tables["Bus"])] for table in stores])
    storage = _storage(*stores, buses, hours)
    snapshots = labels_of(network)[span]
    return Horizon(
        times=snapshot_times(snapshots),
        cases=cases,
        hours=hours,
        weights=weights,
        storage=storage,
        ramps=ramps,
        commitment=commitment,
        sums=(
            *_global_sums(network, tables, storage, counted),
            *_energy_sums(tables["Generator"], storage, counted),
        ),
    )


def _span(snapshots: Any, first: Any, last: Any) -> range:
    ends = []
    for name, label, end in (("first", first, 0), ("last", last, -1)):
        matches = np.arange(len(snapshots)) if label is None else matching(snapshots, label)
        if not len(matches):
            raise InputError(
                f"{SOURCE}: {name} is {label!r}, which is none of its {len(snapshots)} snapshots, "
                f"from {snapshots[0]} to {snapshots[-1]}"
            )
        ends.append(int(matches[end]))
    if ends[0] > ends[1]:
        raise InputError(f"{SOURCE}: the first snapshot, {first}, comes after the last, {last}")
    return range(ends[0], ends[1] + 1)


def snapshot_times(snapshots: Any) -> tuple[str, ...]:
    """The labels of the periods that these snapshots are."""
    if snapshots.dtype.kind != "M":
        return tuple(map(str, snapshots))
    whole = (snapshots == snapshots.floor("min")).all()
    return tuple(time.isoformat(timespec="minutes" if whole else "auto") for time in snapshots)


def _weighting(network: Any, span: range, name: str) -> Array:
    values = settled(network.snapshot_weightings[name].to_numpy(dtype=float)[span])
    for row in np.flatnonzero(~np.isfinite(values) | (values < 0) & (name != "generators")):
        raise InputError(
            f"{SOURCE}: snapshot_weightings.{name} must be zero or more, but is {values[row]:g} "
            f"at {labels_of(network)[span[row]]}"
        )
    return values


def _ramps(
    network: Any, tables: dict[str, Varying], start: int, commitment: Commitment | None
) -> Ramps | None:
    parts = []
    for kind, result in (("Generator", "p"), ("Link", "p0")):
        table, stored = tables[kind], network.components[kind].dynamic[result]
        one, limits = table.at(0), ramp_limits(table)[0]
        if start > 0 and not stored.empty:  # `optimize` goes on from its earlier result
            initial = stored.reindex(columns=one.frame.index, fill_value=0.0).to_numpy()[start - 1]
        else:
            off = was_off(one) & ~committable(one)
            initial = np.where(off, 0.0, one.numbers("p_init"))
            if commitment is not None and kind == "Generator":
                initial[commitment.rows[~commitment.before]] = 0.0
                limits[:, 0, off] = switching_limits(table)[0][:, 0, off]
            else:  # with no committable unit, one that was off cannot rise in the first snapshot
                limits[0, 0, off & np.isfinite(limits[0, 0])] = 0.0
        sign = one.numbers("sign", 1.0)
        parts.append((*in_grid_terms(limits, sign), sign * initial))
    optimised = bool(np.isfinite(parts[1][:2]).any())
    up, down, initial = (
        np.concatenate(each[: 1 + optimised], axis=-1) for each in zip(*parts, strict=True)
    )
    return Ramps(up=up, down=down, initial=initial) if np.isfinite([up, down]).any() else None


def _storage(units: Varying, stores: Varying, buses: Array, hours: Array) -> Storage:
    """The storage units, then the stores."""
    parts = _storage_units(units), _stores(stores)
    for table, part in zip((units, stores), parts, strict=True):
        table.refuse(table.numbers("sign", 1.0) != 1, "a sign other than 1 is not supported")
        kept = settled(1 - table.finite("standing_loss"))
        square = settled(table.finite("marginal_cost_quadratic"))
        table.refuse(kept < 0, "standing_loss is above 1")
        table.refuse(square < 0, "marginal_cost_quadratic is negative")
        prices = [table.finite(name) for name in ("marginal_cost", "marginal_cost_storage")]
        part["retained"] = kept ** hours[:, None]
        part["costs"] = np.array([0 * kept, prices[0], table.numbers("spill_cost", 0), prices[1]])
        part["square_cost"] = np.array([square, 0 * square])
        part["net"] = pinned(table, "p_set", -np.inf, np.inf)
    arrays = [field.name for field in fields(Storage) if field.name in parts[0]]
    shared = units.frame.index.intersection(stores.frame.index)
    return Storage(
        names=tuple(
            f"{table.kind} {name}" if name in shared else str(name)
            for table in (units, stores)
            for name in table.frame.index
        ),
        buses=tuple(buses.astype(int).tolist()),
        **{name: np.concatenate([part[name] for part in parts], axis=-1) for name in arrays},
    )


def _storage_units(units: Varying) -> dict[str, Any]:
    efficiencies = [units.finite(f"efficiency_{way}") for way in ("store", "dispatch")]
    units.refuse(efficiencies[1] <= 0, "efficiency_dispatch must be positive")
    size, lowest = not_negative(units, "p_nom"), settled(-stated(units, "p_min_pu"))
    units.refuse((lowest < 0) & (size > 0), "p_min_pu must not be positive")
    highest, hours = (not_negative(units, name) for name in ("p_max_pu", "max_hours"))
    most_in, most_out, most_held = (times(share, size) for share in (lowest, highest, hours))
    return {
        "charge": pinned(units, "p_store_set", 0.0, most_in),
        "discharge": pinned(units, "p_dispatch_set", 0.0, most_out),
        "energy": pinned(units, "state_of_charge_set", 0.0, most_held),
        "efficiency_in": efficiencies[0],
        "efficiency_out": efficiencies[1],
        "inflow": units.finite("inflow"),
        "initial": units.at(0).finite("state_of_charge_initial"),
        "cyclic": units.at(0).flags("cyclic_state_of_charge"),
    }


def _stores(stores: Varying) -> dict[str, Any]:
    least, most = sized_range(stores, "e")
    zero = np.zeros(least.shape)
    return {
        "charge": np.array([zero, zero]),
        "discharge": np.array([zero - np.inf, zero + np.inf]),
        "energy": pinned(stores, "e_set", least, most),
        "efficiency_in": zero + 1,
        "efficiency_out": zero + 1,
        "inflow": zero,
        "initial": stores.at(0).finite("e_initial"),
        "cyclic": stores.at(0).flags("e_cyclic"),
    }


def _global_sums(
    network: Any, tables: dict[str, Varying], storage: Storage, counted: Array
) -> Iterator[HorizonSum]:
    """Limits on what generators give or emit, and on what storage gives up over the horizon."""
    units, carriers = tables["Generator"], network.components["Carrier"].static
    active, rows = units.flags("active", True), network.components["GlobalConstraint"].static
    storage_carriers = [
        c for kind in ("StorageUnit", "Store") for c in tables[kind].frame["carrier"]
    ]
    for name, row in rows.iterrows():
        limit = Elements(SOURCE, "GlobalConstraint", rows.loc[[name]])
        if row["type"] in _INVESTMENT_LIMITS or not limit.flags("active", True)[0]:
            continue
        known = row["type"] in ("primary_energy", "operational_limit")
        limit.refuse(not known, f"the type {row['type']!r} is not supported")
        limit.refuse(np.isfinite(limit.numbers("investment_period")), "it has an investment_period")
        limit.refuse(row["sense"] not in ("<=", ">=", "==", "="), "its sense is not <=, >= or ==")
        limit.refuse(np.isnan(constant := limit.numbers("constant")[0]), "constant is missing")
        attribute, primary = row["carrier_attribute"], row["type"] == "primary_energy"
        rates = {attribute: 1.0}
        if primary:
            limit.refuse(attribute not in carriers, f"the carriers have no {attribute!r}")
            values = Elements(SOURCE, "Carrier", carriers).finite(attribute)
            rates = dict(zip(carriers.index, values, strict=True))
        outputs = active * np.array([rates.get(c, 0.0) for c in units.frame["carrier"]])
        if primary:
            efficiency, used = units.finite("efficiency", outputs != 0), outputs != 0
            units.refuse(used & (efficiency == 0), f"efficiency is zero, and {name} needs it")
            curved = units.frame.index.isin(list(read_curves(network, "Generator", "efficiency")))
            units.refuse(used & curved, f"a piecewise efficiency is not supported in {name}")
            outputs = outputs / np.where(used, efficiency, 1.0)
        drawn = np.array([rates.get(c, 0.0) for c in storage_carriers]) * ~storage.cyclic
        if outputs.any() or drawn.any():  # `optimize` skips a limit that covers nothing
            yield HorizonSum(
                name=str(name),
                outputs=outputs * counted[:, None] / units.numbers("sign"),
                stored=-drawn,
                constant=float(drawn @ storage.initial),
                lower=-np.inf if row["sense"] == "<=" else constant,
                upper=np.inf if row["sense"] == ">=" else constant,
            )


def _energy_sums(units: Varying, storage: Storage, counted: Array) -> Iterator[HorizonSum]:
    one = units.at(0)
    least, most = one.numbers("e_sum_min", -np.inf), one.numbers("e_sum_max", np.inf)
    limited = one.flags("active", True) & ((least > -np.inf) | (most < np.inf))
    least, most = ordered(one, least, most, "e_sum_min is above e_sum_max", limited)
    for unit in np.flatnonzero(limited):
        outputs = np.zeros((len(counted), len(one)))
        outputs[:, unit] = counted / one.numbers("sign")[unit]
        yield HorizonSum(
            name=f"energy of {one.frame.index[unit]}",
            outputs=outputs,
            stored=np.zeros(len(storage.names)),
            lower=float(least[unit]),
            upper=float(most[unit]),
        )
