"""A dispatch's generators, branches and buses as sections of a page."""

from collections.abc import Callable
from typing import Any

from ..dispatch import Dispatch, Table
from .drawing import chance
from .markup import table, tag, wrap

_MOST_ROWS = 200
_OPEN_ROWS = 20

_Row = dict[str, Any]
_MW = "{:z,.1f}".format
_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "generator": ("generator", str),
    "branch": ("branch", str),
    "bus": ("bus", str),
    "name": ("name", str),
    "from_bus": ("from bus", str),
    "to_bus": ("to bus", str),
    "in_service": ("in service", lambda running: "yes" if running else "no"),
    "p_mw": ("output, MW", _MW),
    "participation": ("participation", "{:z.4f}".format),
    "reserve_up_mw": ("reserve up, MW", _MW),
    "reserve_down_mw": ("reserve down, MW", _MW),
    "p_min_mw": ("minimum, MW", _MW),
    "p_max_mw": ("maximum, MW", _MW),
    "limit_probability": ("passes a limit", chance),
    "flow_mw": ("flow, MW", _MW),
    "rating_mw": ("rating, MW", _MW),
    "loading": ("loading", "{:.1%}".format),
    "spread_mw": ("spread, MW", "{:,.2f}".format),
    "overload_probability": ("overloaded", chance),
    "load_mw": ("load, MW", _MW),
    "price": ("price per MWh", "{:z,.2f}".format),
}


def table_sections(dispatch: Dispatch) -> list[str]:
    """The three tables. A long one is collapsed, and a very long one cut to what matters most."""
    return [
        _section("Generators", dispatch.generators, _by_participation),
        _section("Branches", dispatch.branches, _by_risk),
        _section("Buses", dispatch.buses, _by_price),
    ]


def _section(
    title: str, columns: Table, cut: Callable[[list[_Row]], tuple[list[_Row], str]]
) -> str:
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if not rows:
        return ""
    summary = f"{len(rows):,} row{'s' * (len(rows) > 1)}, in the case's order"
    if len(rows) > _MOST_ROWS:
        count, (rows, rule) = len(rows), cut(rows)
        summary = f"{len(rows)} of {count:,} rows: {rule}. The result file and CSV have them all."
    names = [name for name in columns if name in _COLUMNS and _informs(name, rows)]
    cells = [[_COLUMNS[name][0] for name in names]]
    cells += [["–" if row[n] is None else _COLUMNS[n][1](row[n]) for n in names] for row in rows]
    content = tag("summary", summary) + table(
        cells, [names.index("name")] if "name" in names else []
    )
    opening = "<details open>" if len(rows) <= _OPEN_ROWS else "<details>"
    return wrap("section", [tag("h2", title), opening, content, "</details>"])


def _informs(name: str, rows: list[_Row]) -> bool:
    dull = True if name == "in_service" else None
    return any(row[name] is not dull for row in rows)


def _largest(rows: list[_Row], *names: str) -> list[_Row]:
    ranked = sorted(rows, key=lambda row: [-round(abs(row.get(n) or 0.0), 5) for n in names])
    return ranked[:_MOST_ROWS]


def _by_participation(rows: list[_Row]) -> tuple[list[_Row], str]:
    rule = "the largest participation first, then output, then capacity"
    return _largest(rows, "participation", "p_mw", "p_max_mw"), rule


def _by_risk(rows: list[_Row]) -> tuple[list[_Row], str]:
    rule = "the most often overloaded first, then the most loaded"
    return _largest(rows, "overload_probability", "loading"), rule


def _by_price(rows: list[_Row]) -> tuple[list[_Row], str]:
    priced = sorted((r for r in rows if r.get("price") is not None), key=lambda r: -r["price"])
    if not priced:
        return _largest(rows, "load_mw"), "the largest loads"
    half = _MOST_ROWS // 2
    return priced[:half] + priced[half:][-half:], "the highest prices, then the lowest"
