"""What a dispatch rests on. Each function gives the note of one topic, or None."""

from collections.abc import Sequence

import numpy as np

from .. import columns as col
from .._types import Array, Indices, Mask
from ..errors.missing_values import suspect_loads
from ..errors.model import ErrorModel
from ..grid.case import Case, in_service
from ..grid.grid import Grid
from ..grid.network import delivered
from ..grid.pickup import pickup_weights
from ..grid.plants import follows_weather
from ..grid.security import ALREADY_OUT, INSECURE, SECURED, SPLITS, Security
from ..notes import Note

_LISTED = 4  # items in a note's text; its data has them all


def modelled(grid: Grid, errors: ErrorModel | None) -> tuple[Note, ...]:
    """The notes on a grid and its errors."""
    of_errors = [] if errors is None else [_error_sizes(grid.case, errors), *errors.notes]
    of_grid = [branch_limits(grid), load_cut_off(grid), _dc_lines(grid.case)]
    if grid.security is not None:
        of_grid += _of_outages(grid.security, grid.own)
    return tuple(filter(None, [*of_errors, *of_grid, _zones(grid.case), suspect_loads(grid.case)]))


def outage_names(security: Security, status: str) -> list[str]:
    """Those of the outages that have this status."""
    return [security.outages[k].name for k in np.flatnonzero(security.status == status).tolist()]


def _of_outages(security: Security, own: int) -> list[Note | None]:
    count = {s: int((security.status == s).sum()) for s in (SECURED, SPLITS, INSECURE, ALREADY_OUT)}
    text = f"{count[SECURED]:,} of the {len(security.outages):,} listed are to be secured"
    choice = security.choice if isinstance(security.choice, str | None) else float(security.choice)
    return [
        Note(topic="outages", text=text, data=count),
        Note(topic="emergency_rating", text=security.rating_words, data={"choice": choice}),
        _pickup(security, own),
        _left_out(security, SPLITS, "island_outages", "not secured, as an island would split"),
        _left_out(security, INSECURE, "insecure_outages", "set aside, and not secured"),
        _left_out(security, ALREADY_OUT, "idle_outages", "of equipment that is already out"),
    ]


def _left_out(security: Security, status: str, topic: str, words: str) -> Note | None:
    if not (names := outage_names(security, status)):
        return None
    data = {"outages": (np.flatnonzero(security.status == status) + 1).tolist()}
    return Note(topic=topic, text=f"{len(names):,} {words}: {listed(names, len(names))}", data=data)


def _pickup(security: Security, own: int) -> Note | None:
    if not any(outage.generators for outage in security.outages):
        return None
    usual = pickup_weights(security.network.case, plants=len(security.weights) - own)
    given = not np.array_equal(security.weights, usual)
    shares = "in the given shares" if given else "by capacity"
    return Note(
        topic="pickup",
        text=f"the other units make up lost output {shares}, and each stops at its maximum",
        data={"weights": security.weights[:own].tolist() if given else None},
    )


def weather_plants(grid: Grid, balancing: Mask) -> Note | None:
    """The flexible plants that follow the weather, given which flexible units may balance."""
    weather = np.isin(grid.units, np.flatnonzero(follows_weather(grid.case)[: grid.own]))
    if not weather.any():
        return None
    rows, named = grid.units[weather & ~balancing], int((weather & balancing).sum())
    names = listed([grid.label(row) for row in rows[:_LISTED]], len(rows))
    parts = [f"{len(rows):,} give no reserve, unless balancing names them: {names}"] * bool(
        len(rows)
    )
    parts += [f"{named:,} may give reserve, as if their availability were certain"] * bool(named)
    data = {"generators": (rows + 1).tolist()}
    return Note(topic="weather_plants", text="; ".join(parts), data=data)


def _error_sizes(case: Case, errors: ErrorModel) -> Note:
    spread = np.hypot(errors.own, np.sqrt(np.einsum("ij,ij->i", errors.factor, errors.factor)))
    largest = np.argsort(-np.hypot(spread, errors.mean), kind="stable")
    sizes = [
        f"{_mw(errors.mean[k])} ± {_mw(spread[k])} MW at {_bus(case, errors.buses[k])}"
        for k in largest[:_LISTED]
    ]
    mean, deviation = float(errors.mean.sum()), float(errors.spread(np.ones((1, len(spread))))[0])
    total = f"; in total {_mw(mean)} ± {_mw(deviation)} MW"
    return Note(
        topic="error_sizes",
        text=f"mean ± standard deviation: {listed(sizes, len(spread))}{total * (len(spread) > 1)}",
        data={
            "buses": _numbers(case, errors.buses),
            "mean_mw": errors.mean.tolist(),
            "spread_mw": spread.tolist(),
            "total_mean_mw": mean,
            "total_spread_mw": deviation,
        },
    )


def branch_limits(grid: Grid) -> Note:
    """How many branches have a limit."""
    network = grid.network
    count = int(in_service(grid.case, "branch").sum())
    limited = int((np.isfinite(network.lower) | np.isfinite(network.upper)).sum())
    rated = int((network.carries & np.isfinite(network.rating)).sum())
    text = f"{limited:,} of {count:,} branches in service have a limit"
    if count and not limited:
        text = f"none of the {count:,} branches in service has a limit, so no flow is checked"
    elif limited > rated:
        text += f", {limited - rated:,} of them on the angle only"
    data = {"in_service": count, "limited": limited, "rated": rated}
    return Note(topic="branch_limits", text=text, data=data)


def load_cut_off(grid: Grid) -> Note | None:
    """Load at buses that the case leaves without a path to any source."""
    case, network = grid.case, grid.network
    links = case.dcline[in_service(case, "dcline")][:, [col.DC_F_BUS, col.DC_T_BUS]]
    fed = network.positions(np.r_[case.gen[in_service(case, "gen"), col.GEN_BUS], links.ravel()])
    load = _finite(case.bus[:, [col.PD, col.GS]]).sum(axis=1)
    # A dispatchable load is a unit that can only draw power.
    gen, sites = case.gen, network.positions(case.gen[:, col.GEN_BUS])
    draws = (gen[:, col.GEN_STATUS] > 0) & (gen[:, col.PMAX] <= 0) & (sites >= 0)
    np.add.at(load, sites[draws], -_finite(gen[draws, col.PMIN]))
    stated = case.origin.cut_off_load if case.origin else {}
    for row, amount in zip(network.positions(list(stated)), stated.values(), strict=True):
        if row >= 0:
            load[row] = amount
    rows = np.flatnonzero((load > 0) & ~np.isin(network.island, network.island[fed]))
    if not len(rows):
        return None
    total, places = float(load[rows].sum()), [_bus(case, row) for row in rows[:_LISTED]]
    return Note(
        topic="load_cut_off",
        text=f"{_mw(total)} MW has no path to a source and is not served, at "
        + listed(places, len(rows)),
        data={"total_mw": total, "buses": _numbers(case, rows), "load_mw": load[rows].tolist()},
    )


def _dc_lines(case: Case) -> Note | None:
    rows = np.flatnonzero(in_service(case, "dcline"))
    if not len(rows):
        return None
    if case.optimise_dc_lines:
        text = f"{len(rows):,} optimised; each keeps to its schedule whatever the errors or outages"
        return Note(topic="optimised_dc_lines", text=text, data={"dc_lines": (rows + 1).tolist()})
    links = case.dcline[rows]
    start, end = links[:, [col.DC_F_BUS, col.DC_T_BUS]].T.astype(np.int64).tolist()
    sent = links[:, col.DC_PF].tolist()
    held = [f"{_mw(mw)} MW from bus {a} to {b}" for mw, a, b in zip(sent, start, end, strict=True)]
    return Note(
        topic="dc_lines",
        text=f"held at their set points, not optimised: {listed(held, len(rows))}",
        data={
            "dc_lines": (rows + 1).tolist(),
            "from_bus": start,
            "to_bus": end,
            "sent_mw": sent,
            "delivered_mw": delivered(links).tolist(),
        },
    )


def _zones(case: Case) -> Note | None:
    if case.reserves is None:
        return None
    required = case.reserves["req"].tolist()
    return Note(
        topic="zonal_reserves",
        text=f"the fixed requirement of mpc.reserves, {' and '.join(map(_mw, required))} MW, is "
        "not imposed; its prices and quantities count only with --reserve-offers case",
        data={"required_mw": required},
    )


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _numbers(case: Case, rows: Indices) -> list[int]:
    return case.bus[rows, col.BUS_I].astype(np.int64).tolist()


def _bus(case: Case, row: int) -> str:
    number = f"{case.bus[row, col.BUS_I]:.0f}"
    name = case.bus_names[row] if case.bus_names else ""
    return f"bus {number}" + f" ({name})" * (name.lower() not in ("", number, f"bus {number}"))


def _mw(amount: float) -> str:
    return f"{amount:z,.1f}".removesuffix(".0") if abs(amount) >= 1 else f"{amount:z.2g}"


def listed(items: Sequence[str], count: int) -> str:
    """The first few of so many items."""
    return ", ".join(items[:_LISTED]) + f" and {count - _LISTED:,} more" * (count > _LISTED)
