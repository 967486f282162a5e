"""The settings that every table of a solve is read with."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import tzinfo
from typing import Any

from ..exceptions import InputError
from .demo_history import demo_day, demo_table, is_demo
from .series.headings import heads_values, kind_of
from .series.layout import Entry, Layout, find_layout, open_table
from .series.roles import Roles
from .series.series import Series, read_series
from .series.zones import read_zone
from .sites import NO_SITES, SiteTable, read_sites
from .tables.sources import in_memory


@dataclass(frozen=True)
class Reading:
    """Each field is a keyword of the library and a flag of the command, of the same name."""

    sites: SiteTable | None = None
    timezone: tzinfo | None = None
    date_format: str | None = None

    @classmethod
    def of(cls, *, sites: Any = None, timezone: Any = None, date_format: Any = None) -> "Reading":
        """From the keywords as a user gives them."""
        if date_format is not None and "%" not in str(date_format):
            raise InputError(f"--date-format takes codes such as %d/%m/%Y, not {date_format!r}")
        sites = demo_table("sites") if is_demo(sites) else sites
        return cls(None if sites is None else read_sites(sites), read_zone(timezone), date_format)

    def keywords(self) -> dict[str, Any]:
        """The settings that are given."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in given.items() if value is not None}

    def open(self, given: Any, kind: str, columns: Any) -> list[Layout]:
        """Open the tables of a kind: "forecast", "actual" or "profile". `columns` gives roles."""
        sources, roles = as_list(given), Roles.of(kind, columns)
        if not sources:
            raise InputError(f"the list of {kind}s is empty")
        tables = []
        for count, source in enumerate(sources, 1):
            name = "the profile given" if kind == "profile" else f"the {kind}s given"
            name += f" ({count})" if len(sources) > 1 else ""
            if is_demo(source):
                source = demo_day(kind) if kind == "profile" else demo_table(f"{kind}s")
            tables.append(open_table(source, name, roles))
        roles.check_found(tables)
        shared = sum(bool(roles.find("end", table.header)) for table in tables) > 1
        roles, sites = replace(roles, shared_end=shared), self.sites or NO_SITES
        layouts = []
        for table, source in zip(tables, sources, strict=True):
            with in_memory(table.file):
                layout = find_layout(table, roles, sites.mentions, _origin(source, kind))
            # A listed name is taken as it is, even with a word such as "forecast" in it.
            entries = [
                replace(entry, name=row.name, other_kind=False)
                if (row := sites.find(entry.heading))
                and (kind_of(entry.heading) or heads_values(entry.heading))
                else entry
                for entry in layout.entries
            ]
            layouts.append(replace(layout, entries=entries))
        return layouts

    def read(self, layout: Layout, chosen: Mapping[Entry, str]) -> Series:
        """Some of a table's entries, under these names."""
        with in_memory(layout.table.file):
            return read_series(layout, chosen, self.timezone, self.date_format)


def _origin(source: Any, kind: str) -> object:
    if is_demo(source):
        return kind
    return os.path.realpath(source) if isinstance(source, str | os.PathLike) else id(source)


def as_list(given: Any) -> list[Any]:
    """One table or several, as a list."""
    return list(given) if isinstance(given, list | tuple) else [given]
