"""Which columns of the tables are used, and which actual belongs to which forecast.

Only the chosen columns are ever read, so the others cannot refuse a file.
"""

import re
from collections.abc import Callable, Sequence

from ..exceptions import InputError
from ..io.labels import parse_bus_label
from ..io.series.layout import Entry, Layout
from ..io.sites import NO_SITES, SiteTable, name_key

Choice = list[dict[Entry, str]]
"""For each table, the entries to read and the name of each one's site."""

_PLACE = re.compile(r"(?:bus|area) [0-9]+")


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
    table, choice = sites or NO_SITES, []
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
    table, served = sites or NO_SITES, set()
    names: dict[str, str] = {}
    for layout, entries in zip(forecasts, chosen, strict=True):
        for entry, name in entries.items():
            served.add((layout.origin, entry.position, entry.code))
            names |= {column_key(entry.name): name, column_key(name): name}
    choice = []
    for layout in layouts:
        matches: dict[Entry, str] = {}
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
            matches |= {entry: site} if site else {}
        choice.append(_one_each(layout, matches))
    return choice


def _by_name(names: dict[str, str], name: str) -> str | None:
    """The site of this name. A bare number also matches a bus or an area, if only one has it."""
    key = column_key(name)
    alike = [f"bus {key}", f"area {key}", re.sub(r"^(?:bus|area) (?=[0-9]+$)", "", key)]
    matches = [names[key]] if key in names else [names[each] for each in alike if each in names]
    return matches[0] if len(matches) == 1 else None


def _one_each(layout: Layout, chosen: dict[Entry, str]) -> dict[Entry, str]:
    """A site has one column in a wide table. In a long one, its name may have two spellings."""
    first: dict[str, Entry] = {}
    for entry, name in chosen.items():
        other = first.setdefault(column_key(name), entry)
        if other is not entry and layout.names is None:
            cause = f"2 columns are headed {name!r}: {other.heading!r} and {entry.heading!r}"
            kind = "actual" if layout.roles.kind == "actual" else "forecast"
            advice = f"give the heading of the one to use under {kind!r} in --sites, or rename one"
            layout.table.fail(None, f"{cause}; {advice}")
    return {entry: chosen[first[column_key(name)]] for entry, name in chosen.items()}
