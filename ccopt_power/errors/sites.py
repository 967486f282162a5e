"""Places the named columns of a table on a grid."""

import difflib
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import columns as col
from ..exceptions import InputError
from ..grid.case import Case, in_service
from ..io.labels import parse_bus_label
from ..io.sites import Listing, SiteTable, name_key, read_sites
from ..io.tables.table import csv_row, list_headings
from .record import Site

_AREA = re.compile(r"area[ _.:#-]*([0-9]{1,15})", re.IGNORECASE)
_Place = tuple[str, int]  # "generator" or "bus" with its row, or "area" with its number


def place_sites(case: Case, names: Sequence[str], table: Any = None) -> tuple[Site, ...]:
    """A site for each column of one file. `table` is a path, a data frame or a `SiteTable`.

    A name that the table lacks must be a generator, which is a plant, or a bus or an area, which
    is a load.
    """
    if table is not None and not isinstance(table, SiteTable):
        table = read_sites(table)
    places = _Places(case)
    listed = {name: table.find(name) if table else None for name in names}
    named = {name: places.named(name) for name in names if listed[name] is None}
    # Bare numbers in one file are of one kind, so "1, 2, 7" are buses if there is no area 7.
    bare = [name for name in named if name.isdecimal()]
    sure = {named[name][0][0]: name for name in bare if len(named[name]) == 1}
    if "bus" in sure and "area" in sure:
        raise InputError(
            f"column {sure['bus']!r} is a bus of {case.name}, but {sure['area']!r} is only an "
            "area; write a bus as 'bus 7' and an area as 'area 7'"
        )
    for kind in sure.keys() & {"bus", "area"}:
        for name in bare:
            named[name] = [place for place in named[name] if place[0] == kind] or named[name]
    sites = []
    for name in names:
        if listing := listed[name]:
            sites.append(_listed_site(places, name, listing))
        elif not named[name]:
            raise InputError(_unknown(case, name, names, table))
        else:
            sites.append(places.site(name, places.only(named[name], f"column {name!r}")))
    return tuple(sites)


def names_in(case: Case) -> Callable[[str], object]:
    """A test of whether a name is that of a bus, an area or a generator of the case."""
    return _Places(case).named


class _Places:
    """What a name can mean in a case."""

    def __init__(self, case: Case) -> None:
        self.case, self.live = case, in_service(case, "bus")
        self.rows = {int(number): row for row, number in enumerate(case.bus[:, col.BUS_I])}
        self.areas = set(case.bus[:, col.BUS_AREA])
        self.by_name: dict[str, list[_Place]] = defaultdict(list)
        for kind, names in (("generator", case.gen_names), ("bus", case.bus_names)):
            for row, name in enumerate(names or ()):
                self.by_name[name_key(name)].append((kind, row))

    def named(self, name: str) -> list[_Place]:
        matches = list(self.by_name.get(name_key(name), ()))
        if matches and self.case.origin and self.case.origin.by_name:
            return matches  # the other tool's user knows the names, not the numbers that we gave
        if (number := parse_bus_label(name)) in self.rows:
            matches.append(("bus", self.rows[number]))
        area = _AREA.fullmatch(f"area {name}" if name.isdecimal() else name)
        if area and int(area[1]) in self.areas:
            matches.append(("area", int(area[1])))
        return list(dict.fromkeys(matches))

    def only(self, matches: list[_Place], subject: str) -> _Place:
        if len(matches) > 1:
            meanings = " or ".join(repr(self._words(place)) for place in matches[:3])
            raise InputError(
                f"{subject} may be {meanings} of {self.case.name}; write a bus as 'bus 7' and an "
                "area as 'area 7', or give the column's bus and kind in --sites"
            )
        return matches[0]

    def _words(self, place: _Place) -> str:
        kind, at = place
        number = {"area": at, "generator": at + 1}.get(kind)
        return f"{kind} {self.case.bus[at, col.BUS_I] if number is None else number:.0f}"

    def site(self, name: str, place: _Place) -> Site:
        (kind, at), case = place, self.case
        if kind == "area":
            inside = self.live & (case.bus[:, col.BUS_AREA] == at)
            load = np.where(inside, case.bus[:, col.PD], 0.0)
            if not load.sum() > 0:
                raise InputError(f"{name!r}: area {at} of {case.name} has no load to spread it by")
            buses = np.flatnonzero(load)
            return Site(name, False, buses, load[buses] / load.sum(), np.inf)
        number = case.gen[at, col.GEN_BUS] if kind == "generator" else case.bus[at, col.BUS_I]
        row = self.rows.get(number)
        if row is None or not self.live[row]:
            fault = "is not in" if row is None else "is isolated in"
            raise InputError(f"{name!r}: bus {number:.0f} {fault} {case.name}")
        if kind == "bus":
            return Site(name, False, np.array([row]), np.ones(1), np.inf)
        most = max(float(case.gen[at, col.PMAX]), case.capacities.get(at, 0.0))
        return Site(name, True, np.array([row]), np.ones(1), most if most > 0 else np.inf, at)


def _listed_site(places: _Places, name: str, listing: Listing) -> Site:
    case, where = places.case, listing.where
    matches = [place for place in places.named(listing.bus) if place[0] != "generator"]
    if listing.bus.isdecimal():  # under the heading "bus", a bare number is a bus
        matches = [place for place in matches if place[0] == "bus"]
    if not matches:
        area = listing.bus.isdecimal() and int(listing.bus) in places.areas
        hint = f"; for the area, write 'area {listing.bus}'" * area
        raise InputError(f"{where}: {listing.bus!r} is not a bus of {case.name}{hint}")
    place = places.only(matches, f"{where}: {listing.bus!r}")
    if listing.plant and place[0] == "area":
        raise InputError(f"{where}: the plant {name!r} needs one bus, not an area")
    site = places.site(name, place)
    units = [at for kind, at in places.named(name) if kind == "generator" and listing.plant]
    here = [at for at in units if case.gen[at, col.GEN_BUS] == case.bus[site.buses[0], col.BUS_I]]
    if len(here) > 1:
        raise InputError(f"{where}: {len(here)} generators at that bus are called {name!r}")
    if units and not here:
        bus = case.gen[units[0], col.GEN_BUS]
        raise InputError(f"{where}: {case.name} has {name!r} at bus {bus:.0f}, not {listing.bus}")
    if here:
        site = places.site(name, ("generator", here[0]))
    capacity = site.capacity if listing.capacity is None else listing.capacity
    return Site(name, listing.plant, site.buses, site.shares, capacity, site.generator)


def _unknown(case: Case, name: str, names: Sequence[str], table: SiteTable | None) -> str:
    known = [*(case.gen_names or ()), *(case.bus_names or ())]
    known += [listing.name for listing in table.listings.values()] if table else []
    close = difflib.get_close_matches(name, known, 1, 0.8)
    listing = f", nor is it in {table.file}" if table else ""
    hint = f"; did you mean {close[0]!r}?" if close else "."
    return (
        f"column {name!r} is not a bus, an area or a generator of {case.name}{listing}{hint} The "
        f"columns are {list_headings(names)}. To use it, put a row such as "
        f"{csv_row([name, 'BUS', 'plant'])} under the header name,bus,kind in --sites"
    )
