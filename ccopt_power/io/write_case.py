"""A case with a dispatch in it, as a file that MATPOWER or PYPOWER can run."""

import io
import keyword
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ccopt_power import columns as col
from ccopt_power._types import Array
from ccopt_power.case import Case
from ccopt_power.dispatch import Dispatch
from ccopt_power.exceptions import InputError
from ccopt_power.grid import Grid
from ccopt_power.io.cases import read_case
from ccopt_power.io.files import FilePath, write_bytes
from ccopt_power.opf.stored import stored_policy

_MATLAB_KEYWORDS = re.compile(
    "break|case|catch|classdef|continue|do|else|elseif|end|for|function|global|if|mpc|otherwise|"
    "parfor|persistent|return|spmd|switch|try|until|while"
)

Tables = dict[str, Array]
Names = dict[str, list[str]]


def write_case(case: Any, dispatch: Dispatch, path: FilePath) -> None:
    """Write `case` with the dispatch's outputs in PG and its participation factors in APF.

    `case` is anything that `read_case` takes. The suffix of `path` chooses the format: `.m` for
    MATPOWER, `.py` for PYPOWER, or `.mat` for both. A dispatch of another case, or one without
    outputs, raises InputError.
    """
    file = Path(os.fsdecode(path))
    formats = {".m": _matlab, ".mat": _mat_file, ".py": _python}
    if file.suffix.lower() not in formats:
        raise InputError(f"{path}: a case is written as .m, .mat or .py")
    if not isinstance(dispatch, Dispatch):
        raise InputError(f"dispatch must be a Dispatch, not {type(dispatch).__name__}")
    case = read_case(case)
    stored_policy(Grid(case, dispatch.dc_model), dispatch)
    names = {
        f"{table}_name": [_one_line(name) for name in given]
        for table in ("bus", "gen", "branch")
        if (given := getattr(case, f"{table}_names"))
    }
    note = _one_line(
        f"{case.name}, dispatched by ccopt: method {dispatch.method}, DC model "
        f"{dispatch.dc_model}, status {dispatch.status}. APF is each unit's share of the error."
    )
    render = formats[file.suffix.lower()]
    write_bytes(path, render(file, note, case.base_mva, _tables(case, dispatch), names))


def _tables(case: Case, dispatch: Dispatch) -> Tables:
    """The input columns only: flows and prices stored after them belong to another dispatch."""
    gen = case.gen[:, : col.APF + 1].copy()
    gen[:, col.PG], gen[:, col.APF] = dispatch.p_mw, dispatch.participation
    tables = {
        "bus": case.bus[:, : col.VMIN + 1],
        "gen": gen,
        "branch": case.branch[:, : col.ANGMAX + 1],
        "gencost": np.vstack([t for t in (case.gencost, case.reactive_gencost) if t is not None]),
    }
    if len(case.dcline):
        tables["dcline"] = case.dcline[:, : col.DC_LOSS1 + 1]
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
    for field, table in tables.items():
        rows = [f"        [{row}]," for row in _rows(table, ", ")]
        end = f"    ], dtype=float).reshape{table.shape}"
        lines += [f"    ppc['{field}'] = array([", *rows, end]
    for field, entries in names.items():
        lines += [f"    ppc['{field}'] = [", *(f"        {name!a}," for name in entries), "    ]"]
    return "\n".join([*lines, "    return ppc", ""]).encode()


def _mat_file(file: Path, note: str, base_mva: float, tables: Tables, names: Names) -> bytes:
    from scipy.io import savemat

    cells = {field: np.array(entries, dtype=object)[:, None] for field, entries in names.items()}
    buffer = io.BytesIO()
    savemat(buffer, {"mpc": {"version": "2", "baseMVA": base_mva, **tables, **cells}})
    return buffer.getvalue()
