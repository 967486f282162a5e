"""Checks, before any work, that a command's output files can be written without loss."""

import argparse
import glob
import os
from collections.abc import Sequence

from ..choices import MAIN_TABLES
from ..exceptions import InputError

# The flags that name files.
_ONE_INPUT = (
    "case",
    "result",
    "covariance",
    "errors",
    "outages",
    "sites",
    "reserve_offers",
    "storage",
    "units",
    "commitment",
)
_SEVERAL_INPUTS = ("cases", "forecasts", "actuals", "profile")
_OUTPUTS = ("out", "report", "write_case", "write_network", "table")


def input_files(flags: argparse.Namespace) -> set[str]:
    """The real path of each file that the command reads, those in a case's folder included."""
    given = [getattr(flags, name, None) for name in _ONE_INPUT]
    for name in _SEVERAL_INPUTS:
        given += getattr(flags, name, None) or ()
    inputs = [path for path in given if path]
    for folder in filter(os.path.isdir, list(inputs)):
        inputs += glob.glob(os.path.join(glob.escape(folder), "*.csv"))
    return {os.path.realpath(path) for path in inputs if os.path.exists(path)}


def check_outputs(flags: argparse.Namespace, kind: str, *, tables: Sequence[str] = ()) -> None:
    """Refuse, before any work, a file that cannot be written, is an input, or holds other work.

    `kind` is what --out stores. `tables` are those that --csv may write, if not a dispatch's.
    """
    from ..results.stored_file import refuse_other_kind

    taken = input_files(flags)
    outputs = [getattr(flags, name, None) for name in _OUTPUTS]
    written = getattr(flags, "write_case", None)
    if written is not None and not written.lower().endswith((".m", ".mat", ".py")):
        raise InputError(f"{written}: --write-case takes a file ending in .m, .mat or .py")
    if getattr(flags, "csv", None) is not None:
        _check_folder(flags.csv)
        if os.path.isdir(flags.csv):
            names = tables or _possible_tables(flags)
            outputs += [os.path.join(flags.csv, f"{name}.csv") for name in names]
    for path in (path for path in outputs if path is not None):
        folder = os.path.dirname(os.path.abspath(path))
        if os.path.realpath(path) in taken:
            raise InputError(f"{path}: writing here would overwrite another file of this command")
        if os.path.isdir(path) or not path:
            raise InputError(f"{path!r} is a folder; name a file")
        if not os.path.isdir(folder):
            raise InputError(f"{path}: its folder does not exist")
        if not os.access(folder, os.W_OK):
            raise InputError(f"{path}: its folder cannot be written to")
        refuse_other_kind(path, kind if path == flags.out else None)
        taken.add(os.path.realpath(path))
    if getattr(flags, "table", None):
        from ..results.export import table_encoder

        table_encoder(flags.table)


def _check_folder(folder: str) -> None:
    """Refuse a --csv that is not a folder and cannot be made one."""
    if os.path.exists(folder):
        if not os.path.isdir(folder):
            raise InputError(f"{folder} is a file; --csv takes a folder")
        return
    above = os.path.abspath(folder)
    while not os.path.lexists(above):
        above = os.path.dirname(above)
    if not folder or not os.path.isdir(above) or not os.access(above, os.W_OK):
        raise InputError(f"{folder!r}: cannot make this folder")


def _possible_tables(flags: argparse.Namespace) -> list[str]:
    """The tables that this command's dispatch may have. A stored result may have any."""
    names = [*MAIN_TABLES, "dc_lines", "islands"]
    if flags.outages or "result" in flags:
        names.append("outages")
    if flags.at or "result" in flags:
        names.append("plants")
    return names
