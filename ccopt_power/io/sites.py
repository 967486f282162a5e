"""A table that says where each plant or load is: `name,bus,kind,capacity_mw,forecast,actual`."""

import itertools
import math
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..exceptions import InputError
from .tables.quantities import megawatts, read_limits, split_unit, with_units
from .tables.sources import read_table
from .tables.table import words

_HEADINGS = {
    "name": ("name", "site", "site name", "column"),
    "bus": ("bus", "node", "bus id", "bus no", "bus number", "bus name"),
    "kind": ("kind", "type"),
    "capacity": ("capacity", "capacity mw", "pmax", "p max", "p nom"),
    "forecast": ("forecast", "forecasts", "forecast column"),
    "actual": ("actual", "actuals", "actual column"),
}
_COLUMNS = ("forecast", "actual")
_PLANTS = ("plant", "generator", "generation", "wind", "solar", "pv", "hydro")
_LOADS = ("load", "demand")


@dataclass(frozen=True)
class Listing:
    """One row of the table."""

    name: str
    bus: str
    plant: bool
    capacity: float | None
    where: str
    forecast: str = ""
    """The heading, or the name in a long table, of its forecast. Empty for its own name."""
    actual: str | None = None
    """The same for its actual; None if the table of sites has no such column."""


@dataclass(frozen=True)
class SiteTable:
    """The rows of the table, by the key of their name."""

    file: str
    listings: dict[str, Listing]

    def find(self, name: str) -> Listing | None:
        """The row for a column's name."""
        return self.listings.get(name_key(split_unit(name)[0]))

    def taking(self, role: str, heading: str) -> Listing | None:
        """The row whose "forecast" or "actual" is this heading, with or without its unit."""
        keys = ((role, name_key(text)) for text in (heading, split_unit(heading)[0]))
        return next((self._by_heading[key] for key in keys if key in self._by_heading), None)

    def mentions(self, heading: str) -> bool:
        """Whether some row has this heading as its name, its forecast or its actual."""
        return bool(self.find(heading) or any(self.taking(role, heading) for role in _COLUMNS))

    @cached_property
    def _by_heading(self) -> dict[tuple[str, str], Listing]:
        listings: dict[tuple[str, str], Listing] = {}
        for role, listing in itertools.product(_COLUMNS, self.listings.values()):
            heading = getattr(listing, role)
            if (
                heading
                and (other := listings.setdefault((role, name_key(heading)), listing)) != listing
            ):
                cause = f"{heading!r} is already the {role} of {other.name!r}"
                raise InputError(f"{listing.where}: {cause}; a column serves one site")
        return listings


NO_SITES = SiteTable("", {})


def name_key(name: str) -> str:
    """What two spellings of a name share, whatever their case, spacing and Unicode form.

    An underscore counts as a space.
    """
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def read_sites(source: Any) -> SiteTable:
    """Read a file or a data frame. Capacities may be left out, and other columns are ignored."""
    if isinstance(source, SiteTable):
        return source
    table = read_table(source, "the sites given", _find_header)
    at: dict[str, int] = {}
    for position, heading in enumerate(table.header):
        if (role := _role(heading)) and at.setdefault(role, position) != position:
            table.fail(None, f"both {table.header[at[role]]!r} and {heading!r} give the {role}")
    for role in ("name", "bus", "kind"):
        if role not in at:
            table.fail(None, f"there is no column {role!r}; expected name,bus,kind,capacity_mw")
    if "capacity" not in at:
        for heading in (h for h in table.header if "capacity" in words(h)):
            table.fail(None, f"cannot tell the unit of {heading!r}; head it capacity_mw")
    table = with_units(table, at["name"])
    names, buses, kinds = (table.cells[at[role]] for role in ("name", "bus", "kind"))
    capacities = [math.nan] * len(names)
    if "capacity" in at:
        scale = megawatts(table, *split_unit(table.header[at["capacity"]]))
        capacities = (scale * read_limits(table, [at["capacity"]])[:, 0]).tolist()
    listings: dict[str, Listing] = {}
    for row, (name, bus, kind, most) in enumerate(
        zip(names, buses, kinds, capacities, strict=True)
    ):
        if not kind and (name.lower() in ("total", "sum") or not (name or bus)):
            continue
        kind = name_key(kind).rstrip(".")
        for role, cell in (("name", name), ("bus", bus), ("kind", kind)):
            if not cell:
                table.fail(row, f"the {role} is empty")
        if kind not in _PLANTS + _LOADS:
            table.fail(row, f"the kind of {name!r} must be plant or load, not {kind[:40]!r}")
        if most <= 0:
            table.fail(row, f"the capacity of {name!r} must be positive, or empty if not known")
        capacity = None if math.isnan(most) else most
        headings = {role: table.cells[at[role]][row] for role in _COLUMNS if role in at}
        listing = Listing(name, bus, kind in _PLANTS, capacity, table.where(row), **headings)
        if listings.setdefault(name_key(split_unit(name)[0]), listing) is not listing:
            table.fail(row, f"{name!r} is listed a second time")
    return SiteTable(table.file, listings)


def _role(heading: str) -> str | None:
    plain = " ".join(words(split_unit(heading)[0]))
    return next((role for role, spellings in _HEADINGS.items() if plain in spellings), None)


def _find_header(rows: list[list[str]]) -> int:
    for index, cells in enumerate(rows):
        if len(set(map(_role, cells)) - {None}) >= 2:
            return index
    raise ValueError("found no header; expected name,bus,kind,capacity_mw")
