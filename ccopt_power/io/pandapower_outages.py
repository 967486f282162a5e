"""What a pandapower network says about outages: what is lost at once, and the ratings after."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

from .frames import Elements

# `run_contingency` reads the first of these columns, and `get_element_limits` the second.
_LOADING_AFTER_OUTAGE = ("max_loading_percent_nminus1", "max_loading_nminus1_percent")


def circuits(tables: Mapping[str, Elements], branch_names: Sequence[str]) -> dict[int, float]:
    """The `parallel` of each line and transformer that has several circuits, by its row."""
    counts = {
        name: count
        for table in (tables["line"], tables["trafo"])
        for name, count in zip(table.names, table.finite("parallel", False), strict=True)
        if count > 1
    }
    return {row: counts[name] for row, name in enumerate(branch_names) if name in counts}


def branch_groups(trafo3w: Elements, branch_names: Sequence[str]) -> dict[str, tuple[int, ...]]:
    """The rows of each three-winding transformer's windings."""
    rows = {name: row for row, name in enumerate(branch_names)}
    return {
        name: tuple(rows[f"{name} {side}"] for side in ("hv", "mv", "lv")) for name in trafo3w.names
    }


def after_outages(net: Any, source: str) -> tuple[Any, list[str]] | None:
    """A copy whose `max_loading_percent` is that after an outage, and the tables that state one."""
    loadings = {}
    for kind in ("line", "trafo", "trafo3w"):
        table = Elements(source, kind, net[kind])
        column = next((name for name in _LOADING_AFTER_OUTAGE if name in table.frame), None)
        if column is not None and len(table):
            loadings[kind] = table.numbers(column)
            bad = table.flags("in_service") & (loadings[kind] <= 0)
            table.refuse(bad, f"{column} must be positive; a gap keeps the normal rating")
    if not loadings:
        return None
    net = copy.deepcopy(net)
    for kind, percent in loadings.items():
        net[kind]["max_loading_percent"] = percent
    return net, list(loadings)
