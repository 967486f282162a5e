"""Compares a record with the sites that its columns were placed at."""

from collections.abc import Sequence

import numpy as np

from .. import columns as col
from ..exceptions import InputError
from ..grid.case import Case
from ..io.sites import SiteTable
from ..notes import Note
from .record import Record, Site

# A plant may exceed its rating a little, or draw a little when idle. Beyond this share of its
# capacity, the unit, the sign or the capacity must be wrong.
_TOLERATED = 0.1
_LISTED = 4  # items in a note's text; its data has them all


def check_ranges(record: Record, sites: Sequence[Site]) -> None:
    """Refuse values that their site cannot have."""
    for role, table in (("forecast", record.forecast), ("actual", record.actual)):
        for site, values, forecast in zip(sites, table.T, record.forecast.T, strict=True):
            size = site.capacity if np.isfinite(site.capacity) else np.abs(forecast).max()
            above = values > (1 + _TOLERATED) * site.capacity
            for row in np.flatnonzero(above | (site.plant & (values < -_TOLERATED * size)))[:1]:
                fault = "a plant's output cannot be so far below zero; check its sign and its kind"
                if above[row]:
                    fault = (
                        f"its capacity is {site.capacity:g} MW; check the unit, or give its "
                        "capacity_mw in --sites"
                    )
                raise InputError(
                    f"the {role} of {site.name!r} for {record.labels[row]} is {values[row]:g} MW, "
                    f"but {fault}"
                )


def check_copies(record: Record, sites: SiteTable | None) -> None:
    """Refuse actuals that only repeat the forecasts, unless the sites name that very column."""
    for file, name in record.copies:
        if name is None:
            raise InputError(
                f"{file}: every actual equals its forecast, so this seems to be a copy of the "
                "forecasts; if they are certain, leave it out of --actuals"
            )
        if not (sites and (listing := sites.find(name)) and listing.actual):
            raise InputError(
                f"{file}: every actual of {name!r} equals its forecast, so it seems to be a copy; "
                "if it has no errors, remove it, or give its heading under 'actual' in --sites"
            )


def site_notes(case: Case, record: Record, sites: Sequence[Site]) -> tuple[Note, ...]:
    """Which columns were taken as loads, and which have values a little out of range."""
    loads, outside = {}, {}
    for site, forecast, actual in zip(sites, record.forecast.T, record.actual.T, strict=True):
        number, area = case.bus[site.buses[0], [col.BUS_I, col.BUS_AREA]]
        if not site.plant:
            loads[site.name] = f"area {area:.0f}" if len(site.buses) > 1 else f"bus {number:.0f}"
        values = np.r_[forecast, actual]
        # An average of values at the capacity can be above it by a rounding error.
        if count := ((values > site.capacity * (1 + 1e-9)) | (site.plant & (values < 0))).sum():
            outside[site.name] = int(count)
    notes = []
    if loads:
        text = "taken as loads: " + listed([f"{name!r} at {at}" for name, at in loads.items()])
        data = {"names": list(loads), "places": list(loads.values())}
        notes.append(Note(topic="load_columns", text=text, data=data))
    if outside:
        text = "values a little above capacity or below zero: "
        text += listed([f"{count:,} of {name!r}" for name, count in outside.items()])
        counts = {"names": list(outside), "counts": list(outside.values())}
        notes.append(Note(topic="out_of_range", text=text, data=counts))
    return tuple(notes)


def listed(items: Sequence[str]) -> str:
    """The first few items, and how many more there are."""
    return ", ".join(items[:_LISTED]) + f" and {len(items) - _LISTED} more" * (len(items) > _LISTED)
