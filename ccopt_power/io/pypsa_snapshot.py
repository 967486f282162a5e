"""A PyPSA network's components at some snapshots, refusing what the DC model leaves out."""

import logging
import re
import sys
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Mask
from ..exceptions import InputError
from .frames import Elements

SOURCE = "PyPSA network"

_READ = ("Bus", "Generator", "Load", "Line", "Transformer", "Link", "StorageUnit", "Store")
_NO_EFFECT = ("Carrier", "LineType", "TransformerType", "Shape", "SubNetwork", "ShuntImpedance")
_TIES = {
    "StorageUnit": "storage ties snapshots together",
    "Store": "storage ties snapshots together",
    "GlobalConstraint": "global constraints tie snapshots together",
}
_SCHEDULE = "`schedule` optimises them all"
_RAMPS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")


@dataclass(frozen=True, eq=False)
class Varying(Elements):
    """Elements whose numbers are those at one snapshot, or at all: (snapshots, elements)."""

    series: Any
    snapshots: Any
    labels: tuple[str, ...]
    row: int | slice
    known: dict[Any, Any] = field(default_factory=dict)

    def at(self, row: int | slice) -> "Varying":
        """The same elements at other rows of `snapshots`."""
        return replace(self, row=row)

    def numbers(self, column: str, default: float = np.nan) -> Array:
        """A copy of a column, with `default` wherever it has no value."""
        if column not in self.known:
            values = np.broadcast_to(super().numbers(column), (len(self.snapshots), len(self)))
            table = self.series.get(column)
            if table is not None and (given := self.frame.index.isin(table.columns)).any():
                values = values.copy()
                rows = table.reindex(index=self.snapshots, columns=self.frame.index[given])
                values[:, given] = rows.to_numpy(dtype=float)
            self.known[column] = values
        values = self.known[column][self.row]
        return np.where(np.isnan(values), default, values)

    def positions(self, column: str, buses: Elements) -> Any:
        """The rows in `buses` of the buses that a column names."""
        if (column, "rows") not in self.known:
            self.known[column, "rows"] = super().positions(column, buses)
        return self.known[column, "rows"]

    def refuse(self, bad: ArrayLike, cause: str) -> None:
        """Raise for the first bad element. Its snapshot is named if an earlier one is sound."""
        rows = np.atleast_2d(bad)
        first = int(rows.any(axis=1).argmax())
        row = self.row if isinstance(self.row, int) else first
        super().refuse(rows[first], f"at {self.labels[row]}, " * (row > 0) + cause)


def read_snapshot(network: Any, snapshot: Any) -> dict[str, Varying]:
    """The components at one snapshot, which nothing may tie to the others."""
    require_supported(network)
    position = _position(network, snapshot)
    for kind, cause in _TIES.items():
        table = Elements(SOURCE, kind, network.components[kind].static)
        table.refuse(
            table.flags("active", True),
            f"{cause}; {_SCHEDULE}. To solve one without it: {_removal(network, kind)}",
        )
    tables = read_snapshots(network, range(position, position + 1))
    for kind, result in (("Generator", "p"), ("Link", "p0")):
        # PyPSA ramps from the stored result of the snapshot before, where there is one.
        stored = network.components[kind].dynamic[result]
        _check_untied(tables[kind], follows=position > 0 and not stored.empty)
    return tables


def read_snapshots(network: Any, span: range) -> dict[str, Varying]:
    """Copies of the tables, with per-unit impedances, at the first snapshot of a span."""
    tables, derived = {}, _with_impedances(network)
    snapshots, labels = network.snapshots[span], tuple(map(str, labels_of(network)[span]))
    for kind in _READ:
        frame, series = derived.components[kind].static, network.components[kind].dynamic
        if kind in ("Link", "StorageUnit", "Store"):
            frame = frame[Elements(SOURCE, kind, frame).flags("active", True)]
        tables[kind] = table = Varying(SOURCE, kind, frame, series, snapshots, labels, 0)
        _check(table, f"network.{network.components[kind].list_name}")
        for column in (
            getattr(network.components[kind], "piecewise", {}) if kind != "Generator" else ()
        ):
            curved = frame.index.isin(list(read_curves(network, kind, column)))
            table.refuse(curved, f"a piecewise {column} is not supported")
    return tables


def require_supported(network: Any) -> None:
    """Refuse the kinds of network and of component that are not modelled."""
    if not (1, 2) <= release() < (1, 5):
        # A later release may add to its model something that would be ignored here.
        raise InputError(f"{SOURCE}: PyPSA 1.2 to 1.4 is needed: pip install 'ccopt[pypsa]'")
    if network.has_scenarios:
        raise InputError(f"{SOURCE}: scenarios are not supported; choose one with get_scenario")
    if network.has_investment_periods:
        raise InputError(
            f"{SOURCE}: investment periods are not supported; build a network of one period's "
            "snapshots, with the capacities that are in place then"
        )
    for component in network.components:
        if component.name not in (*_READ, *_NO_EFFECT, *_TIES):
            table = Elements(SOURCE, component.name, component.static)
            table.refuse(
                table.flags("active", True),
                "this component is not supported; remove it to solve without it: "
                + _removal(network, component.name),
            )


def _removal(network: Any, kind: str) -> str:
    return f"network.remove({kind!r}, network.{network.components[kind].list_name}.index)"


def release() -> tuple[int, ...]:
    """PyPSA's major and minor version. What `optimize` models has grown from one to the next."""
    return tuple(map(int, re.findall(r"\d+", sys.modules["pypsa"].__version__)[:2]))


def was_off(table: Elements) -> Mask:
    """The units that ramp from a standstill. From PyPSA 1.4, only a committable one can."""
    return (table.numbers("up_time_before", 1) <= 0) & (release() < (1, 4))


def read_curves(network: Any, kind: str, column: str) -> dict[str, Any]:
    """The breakpoints of each element whose `column` is piecewise, as rows of (p_pu, value)."""
    table = getattr(network.components[kind], "piecewise", {}).get(column)
    if table is None or table.empty:
        return {}
    names = table.dropna(how="all", axis=1).columns.unique("name")
    return {name: table[name][["p_pu", column]].dropna().to_numpy(dtype=float) for name in names}


def labels_of(network: Any) -> Any:
    """The snapshots, as their author knows them."""
    snapshots = network.snapshots
    if snapshots.dtype == "M8[ns]" and 0 < snapshots.asi8.max() < 1e9 and snapshots.asi8.min() >= 0:
        # PyPSA reads numbered snapshots in a CSV folder as the first nanoseconds of 1970.
        return snapshots.astype("int64")
    return snapshots


def matching(snapshots: Any, label: Any) -> Any:
    """The positions of the snapshots that a label stands for. A date stands for its whole day."""
    from pandas.errors import InvalidIndexError

    try:
        return np.atleast_1d(np.arange(len(snapshots))[snapshots.get_loc(label)])
    except (KeyError, TypeError, ValueError, InvalidIndexError):
        return np.flatnonzero(snapshots.astype(str) == str(label))  # a number, typed as text


def _position(network: Any, snapshot: Any) -> int:
    snapshots = labels_of(network)
    span = f"{len(snapshots)} snapshots, from {snapshots[0]} to {snapshots[-1]}"
    if snapshot is None:
        if len(snapshots) > 1:
            raise InputError(
                f"{SOURCE}: it has {span}; choose one with --snapshot, the keyword snapshot, "
                f"or from_pypsa(network, snapshot); {_SCHEDULE}"
            )
        return 0
    matches = matching(snapshots, snapshot)
    if len(matches) != 1:
        raise InputError(f"{SOURCE}: {snapshot!r} is not exactly one of its {span}")
    return int(matches[0])


def empty_network() -> Any:
    """A new network. Unless the root logger has a handler, PyPSA would make every library log."""
    root, handler = logging.getLogger(), logging.NullHandler()
    root.addHandler(handler)
    try:
        return sys.modules["pypsa"].Network()
    finally:
        root.removeHandler(handler)


def _with_impedances(network: Any) -> Any:
    """PyPSA applies standard types in place, and cannot copy a network that it has solved."""
    derived = empty_network()
    for kind in (*_READ, "LineType", "TransformerType"):
        derived.components[kind].static = network.components[kind].static.copy()
    try:
        derived.calculate_dependent_values()
    except ValueError as error:
        raise InputError(f"{SOURCE}: {error}") from error
    return derived


def _check(table: Elements, frame: str) -> None:
    active = table.flags("active", True)
    for column in ("p_nom_extendable", "s_nom_extendable", "e_nom_extendable"):
        table.refuse(
            active & table.flags(column),
            f"capacity expansion ({column}) is not supported; fix the capacity first, with "
            "network.optimize() and then network.optimize.fix_optimal_capacities()",
        )
    if table.kind != "Generator":
        cause = "only generators can be committable; state it as one"
        table.refuse(active & table.flags("committable"), _not_committable(cause, frame))
    table.refuse(active & table.flags("maintainable"), "maintainable units are not supported")
    free = table.numbers("phase_shift_min") < table.numbers("phase_shift_max")
    table.refuse(active & free, "a phase shift that is optimised is not supported")


def _not_committable(cause: str, frame: str) -> str:
    return (
        f"{cause}. Or decide the status first, multiply p_min_pu and p_max_pu by it, and set "
        f"{frame}['committable'] = False"
    )


def _check_untied(table: Elements, *, follows: bool) -> None:
    active = table.flags("active", True)
    cause = "committable units need `schedule`, which chooses when they run"
    table.refuse(active & table.flags("committable"), _not_committable(cause, "network.generators"))
    for column in ("e_sum_min", "e_sum_max"):
        limited = np.isfinite(table.numbers(column))
        cause = f"energy limits ({column}) tie snapshots together; {_SCHEDULE}"
        table.refuse(active & limited, cause)
    starts = np.isfinite(table.numbers("p_init")) | was_off(table)
    for column in _RAMPS:
        limited = np.isfinite(table.numbers(column)) & (starts | follows)
        table.refuse(active & limited, f"{column} from an earlier output needs `schedule`")
