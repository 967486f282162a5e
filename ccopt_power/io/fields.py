"""From the fields of a MATPOWER struct, however it was stored, to a Case."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import columns as col
from ..exceptions import InputError
from ..grid.case import Case, Origin, in_service
from .extra_fields import coordinates, read_reserves

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_VERSION_1_BRANCH_WIDTHS = (11, 15, 17)  # the data; with flows; with multipliers too

# Fields that change the optimal power flow in MATPOWER, PowerModels or their extensions.
_NOT_MODELLED = {
    **dict.fromkeys(("A", "l", "u", "user_constraints"), "user constraints"),
    **dict.fromkeys(("N", "Cw", "H", "fparm"), "user costs"),
    **dict.fromkeys(("z0", "zl", "zu"), "user variables"),
    "userfcn": "callback functions",
    "if": "interface flow limits",
    "softlims": "soft limits",
    "storage": "storage units",
    "switch": "switches",
    **dict.fromkeys(("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"), "DC grids"),
    **dict.fromkeys(
        ("bus3p", "gen3p", "load3p", "line3p", "xfmr3p", "shunt3p", "buslink"),
        "three-phase elements",
    ),
    "gizmo": "custom elements",
}


def build_case(fields: Mapping[str, Any], *, name: str, origin: Origin) -> Case:
    """Make a Case of the fields that MATPOWER defines, and refuse those that are not modelled."""
    for field, meaning in _NOT_MODELLED.items():
        if not _is_empty(fields.get(field)):
            raise _unsupported(origin, field, meaning)
    if missing := [field for field in _REQUIRED if fields.get(field) is None]:
        raise InputError(f"{origin.file}: not a MATPOWER case: it has no {', '.join(missing)}")
    order = fields.get("order")
    if isinstance(order, Mapping) and str(order.get("state")) == "i":
        raise InputError(
            f"{_place(origin, 'order')}: the case is in internal numbering; apply int2ext first"
        )
    gen, branch = _in_version_2(fields, origin)
    lines = dict(origin.lines)
    if "gencost" in lines and len(lines["gencost"]) == 2 * len(lines.get("gen", ())):
        lines["gencost"] = lines["gencost"][: len(lines["gen"])]
    dcline = fields.get("dcline")
    case = Case(
        name=name,
        base_mva=fields["baseMVA"],
        bus=fields["bus"],
        gen=gen,
        branch=branch,
        gencost=fields.get("gencost"),
        dcline=np.empty((0, 0)) if dcline is None else dcline,
        bus_names=_names(fields, "bus"),
        gen_names=_names(fields, "gen"),
        branch_names=_names(fields, "branch"),
        carriers=_names(fields, "gen", "genfuel") or (),
        origin=replace(origin, lines=lines),
    )
    if not _is_empty(costs := fields.get("dclinecost")) and not _costs_nothing(case, costs):
        case = replace(case, dclinecost=costs)
    if not _is_empty(given := fields.get("reserves")):
        reserves = read_reserves(given, len(case.gen), _place(origin, "reserves"))
        case = replace(case, reserves=reserves)
    if places := coordinates(case.bus[:, col.BUS_I], fields.get("bus_coords")):
        case = replace(case, coordinates=places)
    return case


def _unsupported(origin: Origin, field: str, meaning: str) -> InputError:
    return InputError(
        f"{_place(origin, field)}: mpc.{field} ({meaning}) would change the dispatch "
        "and is not supported; remove it to solve the case without it"
    )


def _costs_nothing(case: Case, dclinecost: Any) -> bool:
    """Whether the cost of every DC line in service is zero at any flow."""
    table = _matrix(dclinecost)
    if table.shape[1] < col.COST:
        return False
    if len(table) == len(case.dcline):
        table = table[in_service(case, "dcline")]
    for row in table:
        values, step = row[col.COST :], 2 if row[col.MODEL] == col.PW_LINEAR else 1
        amounts = values[step - 1 :: step]  # a curve alternates MW and money
        if amounts[~(np.arange(len(amounts)) >= row[col.NCOST])].any():
            return False
    return True


def _place(origin: Origin, field: str) -> str:
    lines = origin.lines.get(field)
    return f"{origin.file}, line {lines[0]}" if lines else origin.file


def _is_empty(value: object) -> bool:
    if isinstance(value, Mapping):
        return not value
    if hasattr(value, "shape"):
        return 0 in value.shape
    return value is None or (isinstance(value, list | tuple) and not value)


def _matrix(value: Any) -> np.ndarray:
    """Return a table as it stands, or an empty one for anything that Case is going to refuse."""
    try:
        table = np.atleast_2d(value)
    except ValueError:
        return np.empty((0, 0))
    return table if table.ndim == 2 and table.dtype.kind in "iuf" else np.empty((0, 0))


def _in_version_2(fields: Mapping[str, Any], origin: Origin) -> tuple[Any, Any]:
    """Return gen and branch. Version 1 keeps results where version 2 has ramps and angle limits."""
    gen, branch = _matrix(fields["gen"]), _matrix(fields["branch"])
    stated = fields.get("version")
    if stated is None:
        old = gen.shape[1] <= col.APF and branch.shape[1] in _VERSION_1_BRANCH_WIDTHS
        version = "1" if old else "2"
    else:
        version = str(stated).strip("[]'. ").removesuffix(".0")
    if version not in ("1", "2"):
        raise InputError(
            f"{_place(origin, 'version')}: case format version {version[:20]!r} is not 1 or 2"
        )
    if version == "2" or not (gen.size and branch.size):
        return fields["gen"], fields["branch"]
    if gen.shape[1] > col.APF or branch.shape[1] not in _VERSION_1_BRANCH_WIDTHS:
        raise InputError(
            f"{_place(origin, 'version')}: the case is marked as version 1, "
            "but its tables do not have the columns of that version"
        )
    return (
        _insert(gen, col.PMIN + 1, [0.0] * (col.APF - col.PMIN)),
        _insert(branch, col.ANGMIN, [-360.0, 360.0]),
    )


def _insert(table: np.ndarray, column: int, values: list[float]) -> np.ndarray:
    if table.shape[1] <= column:
        return table
    return np.hstack([table[:, :column], np.tile(values, (len(table), 1)), table[:, column:]])


def _names(fields: Mapping[str, Any], table: str, field: str = "") -> tuple[str, ...] | None:
    """Return the first column of a list of names. Names that do not fit the table are left out."""
    entries = fields.get(field or f"{table}_name")
    if isinstance(entries, np.ndarray):
        entries = entries.tolist()
    if not isinstance(entries, list | tuple) or not entries:
        return None
    rows = len(_matrix(fields[table]))
    if len(entries) == 1 and rows > 1 and isinstance(entries[0], list):
        entries = entries[0]
    names = [entry[0] if isinstance(entry, list | tuple) and entry else entry for entry in entries]
    if len(names) != rows or not all(isinstance(name, str) for name in names):
        return None
    return tuple(name.strip() for name in names)
