"""Which columns of the tables are used, and which actual belongs to which forecast.

Only the chosen columns are ever read, so the others cannot refuse a file.
"""

import difflib
import re
from collections.abc import Callable, Sequence

from ..exceptions import InputError
from ..grid.case import Case
from ..io.labels import parse_bus_label
from ..io.series.layout import Entry, Layout
from ..io.sites import SiteTable, name_key
from ..io.tables.table import csv_row
from ..notes import Note
from .site_checks import listed

Choice = list[dict[Entry, str]]
"""For each table, the entries to read and the name of each one's site."""

_NO_SITES = SiteTable("--sites", {})
_PLACE = re.compile(r"(?:bus|area) [0-9]+")
_MISSPELT = 0.8  # how alike two names must be, by difflib's ratio


def column_key(name: str) -> str:
    """What the names of one column share in different tables."""
    number = parse_bus_label(name)
    if number is not None:
        return f"bus {number}" if name[0].isalpha() else str(number)
    return re.sub(r"^area[ _.:#-]*(?=[0-9]+$)", "area ", name_key(name))


def choose_forecasts(
    layouts: Sequence[Layout], sites: SiteTable | None, knows: Callable[[str], object]
) -> Choice:
    """The columns of forecasts or of a profile. `knows` tells the names that the case has.

    Once the sites settle one column of a table, a column that nothing knows is left out. In any
    other table it is taken, and so refused later, unless it is a total, a counter, text or empty.
    """
    table, choice = sites or _NO_SITES, []
    stated = {table.taking("forecast", e.heading) for layout in layouts for e in layout.entries}
    for layout in layouts:
        sure, others = {}, []
        for entry in layout.entries:
            listing = table.find(entry.name)
            if owner := table.taking("forecast", entry.heading):
                sure[entry] = owner.name
            elif entry.other_kind or (
                listing in stated if listing else table.taking("actual", entry.heading)
            ):
                continue
            elif listing or _PLACE.fullmatch(column_key(entry.name)):
                sure[entry] = entry.name
            else:
                others.append(entry)
        wanted = [] if sure and sites else [entry for entry in others if not entry.spare]
        wanted += [entry for entry in others if knows(entry.name)]
        sure |= {entry: entry.name for entry in wanted or others * (not sure)}
        if not sure:
            kinds = [entry.heading for entry in layout.entries if entry.other_kind]
            cause = "no column holds numbers in MW"
            if kinds:
                cause = f"it is given as {layout.roles.kind}s, but its column is {kinds[0]!r}"
            flag = layout.roles.say(value=kinds[0] if kinds else "HEADING")
            layout.table.fail(None, f"{cause}; it has {layout.headings}. To use one, give {flag}")
        choice.append(_one_each(layout, {e: sure[e] for e in layout.entries if e in sure}))
    return choice


def choose_actuals(
    layouts: Sequence[Layout], forecasts: Sequence[Layout], chosen: Choice, sites: SiteTable | None
) -> Choice:
    """The actual of each chosen forecast that has one. A column is never its own actual."""
    table, served = sites or _NO_SITES, set()
    names: dict[str, str] = {}
    for layout, entries in zip(forecasts, chosen, strict=True):
        for entry, name in entries.items():
            served.add((layout.origin, entry.position, entry.code))
            names |= {column_key(entry.name): name, column_key(name): name}
    choice = []
    for layout in layouts:
        found: dict[Entry, str] = {}
        for entry in layout.entries:
            own = (layout.origin, entry.position, entry.code) in served
            if owner := table.taking("actual", entry.heading):
                if own:
                    raise InputError(
                        f"{owner.where}: {entry.heading!r} of {layout.table.file} is a forecast, "
                        f"so it cannot be an actual too; that table has {layout.headings}"
                    )
                site = names.get(column_key(owner.name))
            else:
                site = None if own or entry.other_kind else _by_name(names, entry.name)
                site = None if site and (listing := table.find(site)) and listing.actual else site
            found |= {entry: site} if site else {}
        choice.append(_one_each(layout, found))
    return choice


def check_pairs(
    forecasts: Sequence[Layout],
    actuals: Sequence[Layout],
    chosen: tuple[Choice, Choice],
    sites: SiteTable | None,
) -> None:
    """Refuse a choice in which a site's errors would be lost for want of a name."""
    table = sites or _NO_SITES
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
    table = sites or _NO_SITES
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


def _by_name(names: dict[str, str], name: str) -> str | None:
    """The site of this name. A bare number also matches a bus or an area, if only one has it."""
    key = column_key(name)
    alike = [f"bus {key}", f"area {key}", re.sub(r"^(?:bus|area) (?=[0-9]+$)", "", key)]
    found = [names[key]] if key in names else [names[each] for each in alike if each in names]
    return found[0] if len(found) == 1 else None


def _one_each(layout: Layout, chosen: dict[Entry, str]) -> dict[Entry, str]:
    """A site has one column in a wide table. In a long one, its name may have two spellings."""
    first: dict[str, Entry] = {}
    for entry, name in chosen.items():
        other = first.setdefault(column_key(name), entry)
        if other is not entry and layout.names is None:
            cause = f"2 columns are headed {name!r}: {other.heading!r} and {entry.heading!r}"
            layout.table.fail(
                None, f"{cause}; pick one with {layout.roles.say(value=other.heading)}"
            )
    return {entry: chosen[first[column_key(name)]] for entry, name in chosen.items()}


def _check_stated(
    table: SiteTable,
    forecasts: Sequence[Layout],
    actuals: Sequence[Layout],
    chosen: tuple[Choice, Choice],
) -> None:
    """Refuse a heading in the sites that no table has, if the site is in these tables at all."""
    found = {
        role: {table.taking(role, entry.heading) for layout in layouts for entry in layout.entries}
        for role, layouts in (("forecast", forecasts), ("actual", actuals))
    }
    present = {table.find(name) for entries in chosen[0] for name in entries.values()}
    present |= found["actual"] | {table.find(e.name) for layout in actuals for e in layout.entries}
    for listing in table.listings.values():
        for role, layouts in (("forecast", forecasts), ("actual", actuals)):
            if (heading := getattr(listing, role)) and listing in present - found[role]:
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
    candidates = sorted(left, key=lambda each: not re.search("(?i)actual|measured", each.heading))
    actual = candidates[0].heading if left else "HEADING"
    row = csv_row([*(site or [name, "BUS", "KIND"]), entry.heading, actual])
    return (
        f"{other.table.file} {cause or f'has actuals, but {lack}'}. It has {other.headings}. Pair "
        f"the columns in --sites: under the header name,bus,kind,forecast,actual put a row such as "
        f"{row}, or leave its actual empty if the forecast is certain"
    )
