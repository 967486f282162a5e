"""Refuses a choice of columns that may lose a site or its errors, and names those left out."""

import difflib
import re
from collections.abc import Sequence

from ..exceptions import InputError
from ..grid.case import Case
from ..io.series.headings import suggests
from ..io.series.layout import Entry, Layout
from ..io.sites import NO_SITES, SiteTable, name_key
from ..io.tables.table import csv_row
from ..notes import Note
from .pairing import Choice, column_key
from .site_checks import listed

_MISSPELT = 0.8  # how alike two names must be, by difflib's ratio


def check_pairs(
    forecasts: Sequence[Layout],
    actuals: Sequence[Layout],
    chosen: tuple[Choice, Choice],
    sites: SiteTable | None,
) -> None:
    """Refuse a choice in which a site's errors would be lost for want of a name."""
    table = sites or NO_SITES
    _check_stated(table, forecasts, actuals, chosen)
    paired = {column_key(name) for entries in chosen[1] for name in entries.values()}
    offered = {
        column_key(entry.name)
        for layout in forecasts
        for entry in layout.entries
        if not entry.other_kind
    }
    for layout, entries in zip(forecasts, chosen[0], strict=True):
        for entry, name in entries.items():
            listing = table.find(name)
            if column_key(name) in paired or (paired and listing and listing.actual == ""):
                continue
            partly = any(column_key(other) in paired for other in entries.values())
            # With a name left over on each side, one is probably misspelt.
            for other, used in zip(actuals, chosen[1], strict=True):
                left = [
                    e
                    for e in other.entries
                    if not (e in used or e.other_kind or column_key(e.name) in offered)
                    and not (used and (e.spare or table.mentions(e.name)))
                ]
                if not used or (left and partly):
                    raise InputError(_unpaired(table, layout, entry, name, other, left))


def check_spelling(
    case: Case, layouts: Sequence[Layout], chosen: Choice, sites: SiteTable | None
) -> None:
    """Refuse a column that is left out although it is nearly named after a site that has none."""
    table = sites or NO_SITES
    taken = {name_key(name) for entries in chosen for name in entries.values()}
    known = [*(case.gen_names or ()), *(case.bus_names or ())]
    known += [listing.name for listing in table.listings.values()]
    free = {name_key(name): name for name in known if name_key(name) not in taken}
    free |= {
        name_key(row.forecast): row.forecast
        for row in table.listings.values()
        if row.forecast and name_key(row.name) not in taken
    }
    for layout, entry in _left_out(layouts, chosen, table):
        key = name_key(entry.name)
        alike = [other for other in free if re.sub(r"\D", "", other) == re.sub(r"\D", "", key)]
        for close in () if entry.spare else difflib.get_close_matches(key, alike, 1, _MISSPELT):
            layout.table.fail(
                None,
                f"no site uses {entry.heading!r}; did you mean {free[close]!r}? Spell both alike, "
                f"or pick the columns to read with {layout.roles.say(value='HEADING')}. It has "
                + layout.headings,
            )


def check_listed(
    forecasts: Sequence[Layout], actuals: Sequence[Layout], chosen: Choice, sites: SiteTable | None
) -> None:
    """Refuse a listed site that should have a forecast, while some forecast has no site."""
    table = sites or NO_SITES
    left = [pair for pair in _left_out(forecasts, chosen, table) if not pair[1].spare]
    taken = {table.find(name) for entries in chosen for name in entries.values()}
    measured = {table.find(e.name): e.heading for layout in actuals for e in layout.entries}
    for listing in table.listings.values() if left else ():
        if listing not in taken and (actual := listing.actual or measured.get(listing)):
            (layout, entry), kind = left[0], "plant" if listing.plant else "load"
            raise InputError(
                f"{listing.where}: {listing.name!r} has no forecast, and {layout.table.file} has "
                f"{layout.headings}. Remove the row, or pair them: under the header "
                "name,bus,kind,forecast,actual put a row such as "
                + csv_row([listing.name, listing.bus, kind, entry.heading, actual])
            )


def left_out_notes(
    forecasts: Sequence[Layout], actuals: Sequence[Layout], chosen: tuple[Choice, Choice]
) -> tuple[Note, ...]:
    """Name the columns that are not read. One that a file's other role uses is read."""
    tables, choice = [*forecasts, *actuals], chosen[0] + chosen[1]
    used = {
        (t.origin, e.position, e.code) for t, some in zip(tables, choice, strict=True) for e in some
    }
    notes, named = [], set()
    for layouts, topic, words in (
        (forecasts, "ignored_columns", "left out, since no site uses them"),
        (actuals, "unused_columns", "actuals left out, for want of a forecast"),
    ):
        names = [
            entry.name
            for layout in layouts
            for entry in layout.entries
            if (layout.origin, entry.position, entry.code) not in used
            and not (
                entry.other_kind
                or entry.name in named
                or (entry.spare and not layout.table.header[entry.position])
            )
        ]
        if names := list(dict.fromkeys(names)):
            text = f"{words}: {listed([repr(name) for name in names])}"
            notes.append(Note(topic=topic, text=text, data={"names": names}))
        named.update(names)
    return tuple(notes)


def _left_out(
    layouts: Sequence[Layout], chosen: Choice, table: SiteTable
) -> list[tuple[Layout, Entry]]:
    return [
        (layout, entry)
        for layout, entries in zip(layouts, chosen, strict=True)
        for entry in layout.entries
        if not (entry in entries or entry.other_kind or table.mentions(entry.heading))
    ]


def _check_stated(
    table: SiteTable,
    forecasts: Sequence[Layout],
    actuals: Sequence[Layout],
    chosen: tuple[Choice, Choice],
) -> None:
    """Refuse a heading in the sites that no table has, if the site is in these tables at all."""
    headed = {
        role: {table.taking(role, entry.heading) for layout in layouts for entry in layout.entries}
        for role, layouts in (("forecast", forecasts), ("actual", actuals))
    }
    present = {table.find(name) for entries in chosen[0] for name in entries.values()}
    present |= headed["actual"] | {table.find(e.name) for layout in actuals for e in layout.entries}
    for listing in table.listings.values():
        for role, layouts in (("forecast", forecasts), ("actual", actuals)):
            if (heading := getattr(listing, role)) and listing in present - headed[role]:
                have = "; ".join(f"{each.table.file} has {each.headings}" for each in layouts)
                raise InputError(f"{listing.where}: no {role} is headed {heading!r}; {have}")


def _unpaired(
    table: SiteTable, layout: Layout, entry: Entry, name: str, other: Layout, left: list[Entry]
) -> str:
    """The message for a forecast without an actual, with the row of the sites that pairs them."""
    lack = f"none for {name!r} of {layout.table.file}"
    cause = f"has actuals for {left[0].name!r}, which has no forecast, and {lack}" if left else ""
    if other.origin == layout.origin:
        cause = f"is given as forecasts and as actuals, and {entry.heading!r} is not its own actual"
    listing = table.find(name)
    site = [listing.name, listing.bus, "plant" if listing.plant else "load"] if listing else []
    candidates = sorted(left, key=lambda each: not suggests(each.heading, "actual"))
    actual = candidates[0].heading if left else "HEADING"
    row = csv_row([*(site or [name, "BUS", "KIND"]), entry.heading, actual])
    return (
        f"{other.table.file} {cause or f'has actuals, but {lack}'}. It has {other.headings}. Pair "
        f"the columns in --sites: under the header name,bus,kind,forecast,actual put a row such as "
        f"{row}, or leave its actual empty if the forecast is certain"
    ) + (f". Or {other.ask_for_columns()}" if other.names is not None else "")
