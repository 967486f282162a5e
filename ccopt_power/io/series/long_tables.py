"""The columns of a long table: those that name each row's site, and the one that holds MW."""

import re
from collections.abc import Callable, Mapping, Sequence

from ..tables.cells import Texts
from ..tables.decimals import looks_numeric
from ..tables.pivot import combine, first_rows
from ..tables.spare import WHOLE, is_counter
from ..tables.table import Table, list_headings, words
from .headings import heads_names, heads_values, kind_of, suggests
from .roles import Roles
from .time_columns import TimeColumn

Samples = Mapping[int, list[str]]
"""Some cells of each column that is not about time, by its position."""

_MOST_NAMES = 1000  # of a column, to look up among the sites
_REPEATING = 1.5  # rows for each time, from which a table is long; a wide one may repeat a few


def find_names(
    table: Table,
    clock: list[TimeColumn],
    samples: Samples,
    stated: Sequence[int],
    listed: Callable[[str], bool],
) -> list[int]:
    """The column that names the sites, if the table is long. `stated` are columns of values."""
    texts = [at for at, cells in samples.items() if cells and not _mostly_numbers(cells)]
    whole = [at for at, cells in samples.items() if cells and all(map(WHOLE.fullmatch, cells))]
    headed = [at for at in texts + whole if heads_names(table.header[at]) and at not in stated]
    if known := [
        at for at in texts if any(map(listed, table.columns[at].words.distinct[:_MOST_NAMES]))
    ]:
        return known[:1]
    values = stated or [at for at in _numeric(table, samples) if at not in headed]
    plain = any(heads_values(table.header[at]) for at in values) or bool(
        headed and len(stated) == 1
    )
    candidates = headed + texts if plain or len(values) == 1 else headed
    if not values or not candidates:
        return []
    varied = [at for at in candidates if len(table.columns[at].texts.distinct) > 1]
    if varied and _rows_per_time(table, clock) >= _REPEATING:
        return varied[:1]
    # With one row for each time, a column such as "MW" still needs a name from somewhere.
    if not plain or not (headed or len(values) == 1):
        return []
    return [at for at in candidates if at in texts or at not in varied][:1]


def find_values(table: Table, roles: Roles, samples: Samples) -> list[int]:
    """The columns that may hold the values."""
    numeric = _numeric(table, samples)
    excluded = roles.exclude([table.header[at] for at in numeric])
    candidates = [at for at, other in zip(numeric, excluded, strict=True) if not other]
    plain = [at for at in candidates if heads_values(table.header[at])]
    # Of "Demand" and "Demand forecast", the second says more.
    return [at for at in plain if kind_of(table.header[at])] or plain or candidates


def ask_for_columns(table: Table, roles: Roles, samples: Samples, names: Sequence[int]) -> str:
    """A request to name the columns, with the likeliest flags. `names` are known to hold some."""
    texts = [at for at, cells in samples.items() if cells and not _mostly_numbers(cells)]
    varied = [at for at in texts if len(table.columns[at].texts.distinct) > 1]
    flags = [roles.say(name=table.header[at]) for at in sorted({*names, *varied})]
    values = [table.header[at] for at in find_values(table, roles, samples)]
    values.sort(key=lambda heading: not suggests(heading, roles.kind))
    flags = [*(flags or [roles.say(name="HEADING")]), roles.say(value=[*values, "HEADING"][0])]
    headings = list_headings(table.header)
    return f"name the columns, as in {' '.join(flags)}. Its headings are {headings}"


def read_names(table: Table, positions: Sequence[int], listed: Callable[[str], bool]) -> Texts:
    """The name in each row. A number under "bus" or "area" is marked as one, unless `listed`."""
    parts = []
    for at in positions:
        part, kind = table.columns[at].texts, "".join(words(table.header[at])[:1])
        marked = {"bus": r"bus \1", "node": r"bus \1", "area": r"area \1"}.get(kind, r"\1")
        names = [
            n if listed(n) else re.sub(r"^([0-9]+)(?:\.0)?$", marked, n) for n in part.distinct
        ]
        parts.append(part.rename(names))
    if len(parts) == 1:
        return parts[0]
    codes = combine([part.codes for part in parts])
    joined = Texts.of([" ".join(p[row] for p in parts).strip() for row in first_rows(codes)])
    return Texts(joined.codes[codes], joined.distinct)


def _mostly_numbers(cells: list[str]) -> bool:
    return 2 * sum(map(looks_numeric, cells)) >= len(cells) > 0


def _numeric(table: Table, samples: Samples) -> list[int]:
    """The columns of numbers that do not just count the rows."""
    numeric = [at for at, cells in samples.items() if any(map(looks_numeric, cells))]
    return [
        at
        for at in numeric
        if (table.header[at] and heads_values(table.header[at]))
        or not is_counter(table, at, samples[at])
    ] or numeric


def _rows_per_time(table: Table, clock: list[TimeColumn]) -> float:
    parts = [table.columns[column.position].texts for column in clock if column.role != "other"]
    if len(parts) < 2:
        return len(table) / len(parts[0].distinct) if parts else 1.0
    return len(table) / (int(combine([part.codes for part in parts]).max()) + 1)
