"""Recorded errors under names, added up on the buses that those names stand for."""

import re
from collections.abc import Sequence

import numpy as np

from .. import columns as col
from .._types import Array
from ..exceptions import InputError
from ..grid.case import Case
from ..io.error_columns import ErrorColumns
from ..io.labels import parse_bus_label
from ..io.sites import SiteTable, name_key
from ..notes import Note
from .missing_values import suspect_errors
from .record import Site
from .sites import place_sites


def named_sites(case: Case, columns: ErrorColumns, table: SiteTable | None) -> Sequence[Site]:
    """Where each column lies."""
    return place_sites(case, [_spelled_out(name, table) for name in columns.names], table)


def on_buses(
    case: Case, columns: ErrorColumns, table: SiteTable | None, *, generation: bool
) -> tuple[tuple[int, ...], Array, tuple[Note, ...]]:
    """The bus numbers, the sum of the columns at each, and the notes for a result."""
    sites = named_sites(case, columns, table)
    numbers = case.bus[:, col.BUS_I].astype(np.int64)
    first = [int(numbers[site.buses[0]]) for site in sites]
    if len(first) > 1 and columns.values[0].tolist() == first:
        raise InputError("the first row repeats the columns' bus numbers; keep only one header")
    rows = list(dict.fromkeys(row for site in sites for row in site.buses.tolist()))
    position = {row: at for at, row in enumerate(rows)}
    values = np.zeros((len(columns.values), len(rows)))
    for site, column in zip(sites, columns.values.T, strict=True):
        values[:, [position[row] for row in site.buses]] += np.outer(column, site.shares)
    notes = [suspect_errors(first, columns.values)]
    if not generation and (plants := [site.name for site in sites if site.plant]):
        text = (
            f"a positive value is more net load, so less output of a plant such as {plants[0]}; "
            "--generation reverses that"
        )
        notes.append(Note(topic="error_sign", text=text, data={"plants": plants}))
    return tuple(numbers[rows].tolist()), values, tuple(filter(None, notes))


def check_words_above(case: Case, columns: ErrorColumns) -> None:
    """Refuse a header of bus numbers that stands below the names of other places in the case."""
    try:
        sites = place_sites(case, columns.above)
    except InputError:
        return  # a title
    buses = [case.bus[site.buses[0], col.BUS_I] for site in sites]
    if buses != [parse_bus_label(name) for name in columns.names]:
        raise InputError(
            f"{', '.join(columns.names)[:40]!r} may be bus numbers or the first errors of "
            f"{', '.join(columns.above)[:60]!r}. Write a bus as 'bus 309', or an error as '+309'"
        )


def unused_note(case: Case, columns: ErrorColumns) -> tuple[Note, ...]:
    """Name the columns that were taken for remarks or times, although the case has their names."""
    known = {name_key(name) for name in (*(case.gen_names or ()), *(case.bus_names or ()))}
    names = [
        name
        for name in columns.unused
        if name and (name_key(name) in known or re.fullmatch(r"area\W*[0-9]+", name_key(name)))
    ]
    text = f"{', '.join(names)}: left out, as empty or holding text, times or an index"
    return (Note(topic="ignored_columns", text=text, data={"names": names}),) if names else ()


def _spelled_out(name: str, table: SiteTable | None) -> str:
    """In a table of errors, a number is a bus and never an area, unless the sites list it."""
    number = parse_bus_label(name)
    return name if number is None or (table and table.find(name)) else f"bus {number}"
