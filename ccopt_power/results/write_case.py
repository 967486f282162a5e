"""A case with a dispatch in it, as a file that MATPOWER or PYPOWER can run."""

import io
import keyword
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .. import columns as col
from .._types import Array
from ..exceptions import InputError
from ..grid.case import Case
from ..io.cases import read_case
from ..io.files import FilePath, write_bytes
from .dispatch import Dispatch
from .plant_table import stored_grid
from .stored_policy import stored_policy
from .tables import bus_places

_MATLAB_KEYWORDS = re.compile(
    "break|case|catch|classdef|continue|do|else|elseif|end|for|function|global|if|mpc|otherwise|"
    "parfor|persistent|return|spmd|switch|try|until|while"
)
_TWO_FACTORS = "participation_up_down"

Tables = dict[str, Array]
Names = dict[str, list[str]]


def write_case(case: Any, dispatch: Dispatch, path: FilePath) -> None:
    """Write `case` with the dispatch's outputs in PG and its participation factors in APF.

    The dispatch of a period also sets the loads, and adds its plants as the last generators.
    APF has no place for two factors: those of `up_down` go in a field `participation_up_down`, APF
    is zero, and a warning says so.

    Args:
        case: The dispatch's case, in any form that `read_case` takes.
        dispatch: One of another case, or without outputs, raises `InputError`.
        path: Its suffix chooses the format: `.m` for MATPOWER, `.py` for PYPOWER, `.mat` for both.
    """
    file = Path(os.fsdecode(path))
    formats = {".m": _matlab, ".mat": _mat_file, ".py": _python}
    if file.suffix.lower() not in formats:
        raise InputError(f"{path}: a case is written as .m, .mat or .py")
    if not isinstance(dispatch, Dispatch):
        raise InputError(f"dispatch must be a Dispatch, not {type(dispatch).__name__}")
    grid = stored_grid(read_case(case), dispatch)
    stored_policy(grid, dispatch)
    case = grid.case
    names = {
        f"{table}_name": [_one_line(name) for name in given]
        for table in ("bus", "gen", "branch")
        if (given := getattr(case, f"{table}_names"))
    }
    tables, apf = _tables(case, dispatch), "APF is each unit's share of the error."
    if _TWO_FACTORS in tables:
        apf = (
            "APF has no place for two factors and is zero. Each unit's shares of the error, up and "
            f"down, are in {_TWO_FACTORS}, which MATPOWER and PYPOWER do not use."
        )
    note = _one_line(
        f"{case.name}, dispatched by ccopt: method {dispatch.method}, DC model "
        f"{dispatch.dc_model}, status {dispatch.status}. {apf}"
    )
    render = formats[file.suffix.lower()]
    write_bytes(path, render(file, note, case.base_mva, tables, names))
    if _TWO_FACTORS in tables:
        warnings.warn(f"{path}: {apf}", stacklevel=2)


def _tables(case: Case, dispatch: Dispatch) -> Tables:
    """The input columns only: flows and prices stored after them belong to another dispatch."""
    gen = case.gen[:, : col.APF + 1].copy()
    gen[:, col.PG] = np.r_[dispatch.p_mw, dispatch.plants.get("p_mw", [])]
    gen[: len(dispatch.p_mw), col.APF] = np.nan_to_num(dispatch.participation)
    gen[np.flatnonzero(np.equal(dispatch.generators.get("committed", []), 0)), col.GEN_STATUS] = 0
    tables = {
        "bus": case.bus[:, : col.VMIN + 1],
        "gen": gen,
        "branch": case.branch[:, : col.ANGMAX + 1],
        "gencost": np.vstack([t for t in (case.gencost, case.reactive_gencost) if t is not None]),
    }
    if "participation_up" in dispatch.generators:
        factors = np.transpose([dispatch.generators[f"participation_{w}"] for w in ("up", "down")])
        tables[_TWO_FACTORS] = np.pad(factors, ((0, len(gen) - len(factors)), (0, 0)))
    if len(case.dcline):
        tables["dcline"] = case.dcline[:, : col.DC_LOSS1 + 1].copy()
    if lines := dispatch.dc_lines:
        tables["dcline"][:, [col.DC_PF, col.DC_PT]] = np.c_[lines["sent_mw"], lines["delivered_mw"]]
    if case.dclinecost is not None:
        tables["dclinecost"] = case.dclinecost
    if case.coordinates:
        tables["bus_coords"] = bus_places(case)
    for name, values in (case.reserves or {}).items():
        if name != "req":  # a period's plants come last, and offer nothing
            added = max(len(gen) - values.shape[-1], 0)
            values = np.concatenate([values, np.zeros((*values.shape[:-1], added))], axis=-1)
        tables[f"reserves.{name}"] = values.reshape(len(values), -1)
    return tables


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _rows(table: Array, separator: str) -> list[str]:
    """The shortest digits that read back as the same bits. Both languages know inf and nan."""
    return [separator.join(repr(x).removesuffix(".0") for x in row) for row in table.tolist()]


def _matlab(file: Path, note: str, base_mva: float, tables: Tables, names: Names) -> bytes:
    function = re.sub(r"\W", "_", file.stem, flags=re.ASCII)
    if not function[0].isalpha() or _MATLAB_KEYWORDS.fullmatch(function):
        function = f"case_{function}"
    lines = [f"function mpc = {function}", f"% Case {note}", ""]
    lines += ["mpc.version = '2';", f"mpc.baseMVA = {base_mva!r};"]
    for field, table in tables.items():
        rows = [
            f"\t{row};".replace("inf", "Inf").replace("nan", "NaN") for row in _rows(table, "\t")
        ]
        lines += ["", f"mpc.{field} = [", *rows, "];"]
    for field, entries in names.items():
        quoted = ["\t'" + name.replace("'", "''") + "';" for name in entries]
        lines += ["", f"mpc.{field} = {{", *quoted, "};"]
    return "\n".join([*lines, ""]).encode()


def _python(file: Path, note: str, base_mva: float, tables: Tables, names: Names) -> bytes:
    function = file.stem
    if not (function.isascii() and function.isidentifier()) or keyword.iskeyword(function):
        raise InputError(
            f"{file}: PYPOWER calls a function named after the file, so its name must be a "
            "Python identifier in ASCII, such as dispatched.py"
        )
    # PYPOWER runs the file in a scope from which a function cannot see the file's own imports.
    lines = [f"def {function}():", f"    {note!a}", "    from numpy import array, inf, nan", ""]
    lines.append(f"    ppc = {{'version': '2', 'baseMVA': {base_mva!r}}}")
    lines += ["    ppc['reserves'] = {}"] * ("reserves.req" in tables)
    for field, table in tables.items():
        rows = [f"        [{row}]," for row in _rows(table, ", ")]
        vector = field in ("reserves.req", "reserves.cost", "reserves.qty")
        end = f"    ], dtype=float).reshape{table.shape[: 1 if vector else 2]}"
        key = field.replace(".", "']['")
        lines += [f"    ppc['{key}'] = array([", *rows, end]
    for field, entries in names.items():
        lines += [f"    ppc['{field}'] = [", *(f"        {name!a}," for name in entries), "    ]"]
    return "\n".join([*lines, "    return ppc", ""]).encode()


def _mat_file(file: Path, note: str, base_mva: float, tables: Tables, names: Names) -> bytes:
    from scipy.io import savemat

    cells = {field: np.array(entries, dtype=object)[:, None] for field, entries in names.items()}
    mpc: dict[str, Any] = {"version": "2", "baseMVA": base_mva}
    for field, table in tables.items():
        struct, _, member = field.rpartition(".")
        (mpc.setdefault(struct, {}) if struct else mpc)[member] = table
    buffer = io.BytesIO()
    savemat(buffer, {"mpc": mpc | cells})
    return buffer.getvalue()
