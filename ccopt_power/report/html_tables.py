"""The tables of a page, as text."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..records import Table, to_rows
from ..results.dispatch import Dispatch
from ..results.schedule import Schedule
from ..results.schedule_summary import tabulate_periods
from .drawing import format_chance

_MOST_ROWS = 200  # more would slow the page, and nobody reads them there

_Row = dict[str, Any]
_MW = "{:z,.1f}".format
_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "generator": ("generator", str),
    "branch": ("branch", str),
    "bus": ("bus", str),
    "dc_line": ("DC line", str),
    "outage": ("outage", str),
    "branches": ("branches lost", str),
    "generators": ("generators lost", str),
    "status": ("status", lambda status: status.replace("_", " ")),
    "worst_branch": ("worst branch", str),
    "shortfall_probability": ("others lack room", format_chance),
    "name": ("name", str),
    "from_bus": ("from bus", str),
    "to_bus": ("to bus", str),
    "in_service": ("in service", lambda running: "yes" if running else "no"),
    "p_mw": ("output, MW", _MW),
    "participation": ("participation", "{:z.4f}".format),
    "participation_up": ("factor up", "{:z.4f}".format),
    "participation_down": ("factor down", "{:z.4f}".format),
    "reserve_price_up": ("price up, per MW", "{:z,.2f}".format),
    "reserve_price_down": ("price down, per MW", "{:z,.2f}".format),
    "reserve_up_mw": ("reserve up, MW", _MW),
    "reserve_down_mw": ("reserve down, MW", _MW),
    "p_min_mw": ("minimum, MW", _MW),
    "p_max_mw": ("maximum, MW", _MW),
    "limit_probability": ("exceeds a limit", format_chance),
    "flow_mw": ("flow, MW", _MW),
    "rating_mw": ("rating, MW", _MW),
    "loading": ("loading", "{:.1%}".format),
    "spread_mw": ("spread, MW", "{:,.2f}".format),
    "overload_probability": ("overloaded", format_chance),
    "forecast_mw": ("forecast, MW", _MW),
    "cap_mw": ("cap, MW", _MW),
    "expected_mw": ("expected, MW", _MW),
    "curtailed_mw": ("curtailed, MW", _MW),
    "sent_mw": ("sent, MW", _MW),
    "delivered_mw": ("delivered, MW", _MW),
    "min_sent_mw": ("least sent, MW", _MW),
    "max_sent_mw": ("most sent, MW", _MW),
    "error_mean_mw": ("mean error, MW", _MW),
    "error_spread_mw": ("spread, MW", _MW),
    "load_mw": ("load, MW", _MW),
    "price": ("price per MWh", "{:z,.2f}".format),
}


class ShownTable(NamedTuple):
    """A table under a title and a line of summary. Its first row has the headings."""

    title: str
    summary: str
    rows: list[list[str]]
    text_columns: list[int]


def format_tables(dispatch: Dispatch) -> list[ShownTable]:
    """The tables that a dispatch has. A very long one is cut to what matters most."""
    tables = (
        ("Generators", dispatch.generators, _by_participation),
        ("Plants", dispatch.plants, _by_curtailment),
        ("Branches", dispatch.branches, _by_risk),
        ("DC lines", dispatch.dc_lines, _by_order),
        ("Islands", dispatch.islands, _by_order),
        ("Buses", dispatch.buses, _by_price),
        ("Outages", dispatch.outages, _by_status),
    )
    return [_format(title, table, cut) for title, table, cut in tables if any(table.values())]


def format_periods(plan: Schedule) -> ShownTable:
    """A row for each period."""
    rows = tabulate_periods(plan)
    words = [k for k, heading in enumerate(rows[0]) if heading in ("period", "riskiest limit")]
    return ShownTable("Periods", _count_rows(len(plan.times)), rows, words)


def _format(
    title: str, columns: Table, cut: Callable[[list[_Row]], tuple[list[_Row], str]]
) -> ShownTable:
    rows = to_rows(columns)
    count = _count_rows(len(rows))
    summary = f"{count}, in the case's order"
    if len(rows) > _MOST_ROWS:
        rows, rule = cut(rows)
        summary = f"{len(rows)} of {count}: {rule}. The result file and CSV have them all."
    names = [name for name in columns if name in _COLUMNS and _informs(name, rows)]
    cells = [[_COLUMNS[name][0] for name in names]]
    cells += [["–" if row[n] is None else _COLUMNS[n][1](row[n]) for n in names] for row in rows]
    return ShownTable(title, summary, cells, [names.index("name")] if "name" in names else [])


def _count_rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def _informs(name: str, rows: list[_Row]) -> bool:
    uninformative = True if name == "in_service" else None
    return any(row[name] is not uninformative for row in rows)


def _largest(rows: list[_Row], *names: str) -> list[_Row]:
    ranked = sorted(rows, key=lambda row: [-round(abs(row.get(n) or 0.0), 5) for n in names])
    return ranked[:_MOST_ROWS]


def _by_order(rows: list[_Row]) -> tuple[list[_Row], str]:
    return rows[:_MOST_ROWS], "the first"


def _by_participation(rows: list[_Row]) -> tuple[list[_Row], str]:
    rule = "the largest participation first, then output, then capacity"
    factors = ("participation", "participation_up", "participation_down")
    marked = [row | {"most": max(abs(row.get(name) or 0.0) for name in factors)} for row in rows]
    return _largest(marked, "most", "p_mw", "p_max_mw"), rule


def _by_curtailment(rows: list[_Row]) -> tuple[list[_Row], str]:
    rule = "the most curtailed first, then the largest forecast"
    return _largest(rows, "curtailed_mw", "forecast_mw"), rule


def _by_risk(rows: list[_Row]) -> tuple[list[_Row], str]:
    rule = "the most often overloaded first, then the most loaded"
    return _largest(rows, "overload_probability", "loading"), rule


def _by_status(rows: list[_Row]) -> tuple[list[_Row], str]:
    marked = [row | {"aside": row["status"] == "insecure"} for row in rows]
    rule = "those set aside first, then the most often overloaded, then the most loaded"
    return _largest(marked, "aside", "overload_probability", "loading"), rule


def _by_price(rows: list[_Row]) -> tuple[list[_Row], str]:
    priced = sorted((r for r in rows if r.get("price") is not None), key=lambda r: -r["price"])
    if not priced:
        return _largest(rows, "load_mw"), "the largest loads"
    half = _MOST_ROWS // 2
    return priced[:half] + priced[half:][-half:], "the highest prices, then the lowest"
