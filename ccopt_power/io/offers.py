"""Reserve offers, from a table or from a case's `mpc.reserves`."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import columns as col
from .._types import Array
from ..exceptions import InputError
from ..grid.case import Case
from ..grid.offers import Offers
from ..notes import Note
from .equipment import generator_rows
from .tables.listing import TOTALS
from .tables.quantities import read_limits, with_units
from .tables.sources import read_table
from .tables.table import Table, words

_NAME = "reserve_offers"
_EXPECTED = "expected generator,up_price,up_mw,down_price,down_mw"
_WAYS = ("up", "down")
_DIRECTIONS = (
    {"up", "upward", "upwards", "raise", "pos", "positive"},
    {"down", "downward", "downwards", "dn", "lower", "neg", "negative"},
)
_PRICE = {"price", "prices", "cost", "costs"}
_PER_MW = re.compile(r"[$€£¥]|(?:/|per)[ _]*\(?mw", re.IGNORECASE)
_AMOUNT = {"mw", "qty", "quantity", "volume", "amount", "max", "maximum", "most", "limit"}
_AMOUNT |= {"cap", "capacity"}
# Any other word may change what a column means, as in "min up time" or "energy price".
_HARMLESS = {"reserve", "reserves", "res", "r", "reg", "regulation", "offer", "offered", "bid"}
_HARMLESS |= {"per", "in", "h", "hr", "hour", "mwh", "usd", "eur", "gbp"}
# To ignore a column with one of these words would buy reserve that was not offered.
_NOT_IGNORED = {"direction", "product", "kw", "gw", "qty", "quantity", "volume"}
_UNIT = re.compile(r"(?:(?:generator|gen|unit|resource) ?)?(id|no|nr|number|row|name)?")
_NO_LIMIT = re.compile(r"\+?inf(?:inity)?|∞|unlimited|no limit", re.IGNORECASE)

_Role = tuple[str, int | None]  # "price" or "MW", and the direction if the heading gives one


def load_offers(source: Any) -> Any:
    """The source in a form that can be read many times, and where its file is missing."""
    if source is None or isinstance(source, Offers | Table):
        return source
    if isinstance(source, str) and source.lower() == "case":
        return "case"
    if isinstance(source, Mapping):
        return _from_dict(source)
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "columns"):
        raise InputError(
            f"{_NAME} must be 'case', a path, a data frame or a dict of columns, "
            f"not {type(source).__name__}"
        )
    return read_table(source, _NAME, _find_header)


def read_offers(source: Any, case: Case) -> Offers:
    """The offers of the case's generators. docs/power.md describes the forms."""
    source = load_offers(source)
    if isinstance(source, Offers):
        return source
    return _from_case(case) if isinstance(source, str) else _from_table(source, case)


def _free(way: int) -> Note:
    text = f"the offers give no {_WAYS[way]}ward reserve, so every unit gives it free of charge"
    return Note(topic="free_reserve", text=text, data={"direction": _WAYS[way]})


def _from_case(case: Case) -> Offers:
    if case.reserves is None:
        raise InputError(f"{case.name} has no mpc.reserves; give the reserve offers as a table")
    zones, cost, most = (case.reserves[name] for name in ("zones", "cost", "qty"))
    if len(cost) != len(case.gen):
        raise InputError(f"{case.name}: mpc.reserves is for {len(cost)} of {len(case.gen)} units")
    ramp = case.gen[:, col.RAMP_10]  # MATPOWER also holds a reserve to this, unless it is zero
    most = np.minimum(most, np.where(ramp > 0, ramp, np.inf))
    return Offers(
        np.array([cost, np.zeros_like(cost)]),
        np.array([np.where(zones.any(axis=0), most, 0.0), np.full_like(cost, np.inf)]),
        (_free(1),),
    )


def _from_dict(source: Mapping[Any, Any]) -> Table:
    if any(isinstance(c, str | Mapping) or not hasattr(c, "__len__") for c in source.values()):
        raise InputError(f"{_NAME}: each value of the dict must be a column; {_EXPECTED}")
    columns = [list(column) for column in source.values()]
    if len(set(map(len, columns))) != 1 or not columns[0]:
        raise InputError(f"{_NAME}: the columns must have the same length, of one or more")
    return Table.of_columns(_NAME, list(source), columns)


def _direction(text: str) -> int | None:
    ways = [way for way, names in enumerate(_DIRECTIONS) if names & set(words(text))]
    return ways[0] if len(ways) == 1 else None


def _role(heading: str) -> _Role | None:
    plain = re.sub("(?i)mwh?|h(?=\\))", " mw ", heading)
    plain = re.sub("(?i)^(up|down)(?!ward)|(?<=price)(?=up|down)", r"\1 ", plain)
    said, way = set(words(plain)), _direction(plain)
    if said - _PRICE - _AMOUNT - _HARMLESS - (set() if way is None else _DIRECTIONS[way]):
        return None
    if said & _PRICE or _PER_MW.search(heading):
        return "price", way
    return ("MW", way) if said & _AMOUNT else None


def _unit_heading(heading: str) -> re.Match[str] | None:
    return _UNIT.fullmatch(plain) if (plain := " ".join(words(heading))) else None


def _find_header(rows: list[list[str]]) -> int:
    for index, cells in enumerate(rows):
        if any(map(_role, cells)) and sum(map(bool, cells)) > 1:
            return index
    raise ValueError(f"found no header; {_EXPECTED}")


def _positions(table: Table) -> dict[_Role, int]:
    """The column of each price and amount. One without a direction serves both."""
    positions: dict[_Role, int] = {}
    for position, heading in enumerate(table.header):
        if (role := _role(heading)) is None:
            said = {*words(heading), *words(heading.lower())}
            if _direction(heading) is not None or said & _NOT_IGNORED or said == {"reserve"}:
                table.fail(None, f"cannot tell what {heading!r} holds; {_EXPECTED}")
            continue
        for way in (0, 1) if role[1] is None else (role[1],):
            if (first := positions.setdefault((role[0], way), position)) != position:
                both = f"both {table.header[first]!r} and {heading!r}"
                table.fail(None, f"{both} give the {role[0]} of reserve {_WAYS[way]}")
    for way in (0, 1):
        if ("MW", way) in positions and ("price", way) not in positions:
            heading = table.header[positions["MW", way]]
            table.fail(None, f"{heading!r} needs a column {_WAYS[way]}_price, even if that is 0")
    if not positions:
        table.fail(None, f"there is no column of prices; {_EXPECTED}")
    return positions


def _unit_column(table: Table) -> tuple[int, str | None]:
    """The column that names the generators, and whether it is known to hold rows or names."""
    candidates = [(k, m) for k, heading in enumerate(table.header) if (m := _unit_heading(heading))]
    if not candidates and table.header[0] == "index" and table.noun == "row":
        return 0, None  # the labels of a data frame
    if not candidates:
        table.fail(None, f"there is no column 'generator'; {_EXPECTED}")
    position, match = min(candidates, key=lambda entry: entry[1][0] == entry[1][1])
    return position, match[1] if match[1] in ("row", "name") else None


def _values(table: Table, positions: dict[_Role, int]) -> dict[_Role, Array]:
    amounts = {position for (what, _), position in positions.items() if what == "MW"}

    def plain(position: int, cell: str) -> str:
        return "" if position in amounts and _NO_LIMIT.fullmatch(cell) else cell.strip("$€£¥ ")

    values = read_limits(table, list(positions.values()), plain)
    for row, column in np.argwhere(values < 0)[:1]:
        heading = table.header[list(positions.values())[column]]
        table.fail(row, f"{heading!r} must be zero or more, not {values[row, column]:g}")
    return dict(zip(positions, values.T, strict=True))


def _from_table(table: Table, case: Case) -> Offers:
    table = with_units(table, _unit_column(table)[0])
    positions, names = _positions(table), table.cells[_unit_column(table)[0]]
    table = table.only([name.lower() not in TOTALS for name in names])
    position, by = _unit_column(table)
    units, values = generator_rows(table, position, case, by), _values(table, positions)
    price, most, notes = np.zeros((2, len(case.gen))), np.zeros((2, len(case.gen))), []
    for way in (0, 1):
        if ("price", way) not in positions:
            most[way] = np.inf
            notes.append(_free(way))
            continue
        asked, amount = values["price", way], values.get(("MW", way), np.full(len(units), np.nan))
        shared = positions.get(("MW", 0)) == positions.get(("MW", 1))
        for row in np.flatnonzero(np.isnan(asked) & (amount > 0) & (not shared))[:1]:
            table.fail(row, f"{amount[row]:g} MW of reserve {_WAYS[way]} has no price")
        price[way, units] = np.nan_to_num(asked)
        most[way, units] = np.where(np.isnan(asked), 0.0, np.nan_to_num(amount, nan=np.inf))
    return Offers(price, most, tuple(notes))
