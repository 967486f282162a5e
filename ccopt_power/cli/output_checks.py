"""Checks, before any work, that a command's output files can be written without loss."""

import argparse
import glob
import os
from collections.abc import Sequence

from ..exceptions import InputError
from ..settings import TABLES


def input_files(flags: argparse.Namespace) -> set[str]:
    """The real path of each file that the command reads, those in a case's folder included."""
    read = (
        "case",
        "result",
        "covariance",
        "errors",
        "outages",
        "sites",
        "reserve_offers",
        "storage",
    )
    given = [getattr(flags, name, None) for name in read]
    for name in ("cases", "forecasts", "actuals", "profile"):
        given += getattr(flags, name, None) or ()
    inputs = [path for path in given if path]
    for folder in filter(os.path.isdir, list(inputs)):
        inputs += glob.glob(os.path.join(glob.escape(folder), "*.csv"))
    return {os.path.realpath(path) for path in inputs if os.path.exists(path)}


def check_outputs(flags: argparse.Namespace, kind: str, *, tables: Sequence[str] = ()) -> None:
    """Refuse, before any work, a file that cannot be written, is an input, or holds other work.

    `kind` is what --out stores. `tables` are those that --csv may write, if not a dispatch's.
    """
    from ..batch.kinds import refuse_other_kind

    taken = input_files(flags)
    outputs = [
        getattr(flags, name, None)
        for name in ("out", "report", "write_case", "write_network", "table")
    ]
    written = getattr(flags, "write_case", None)
    if written is not None and not written.lower().endswith((".m", ".mat", ".py")):
        raise InputError(f"{written}: --write-case takes a file ending in .m, .mat or .py")
    csv = getattr(flags, "csv", None)
    if csv is not None and not os.path.exists(csv):
        above = os.path.abspath(csv)
        while not os.path.lexists(above):
            above = os.path.dirname(above)
        if not csv or not os.path.isdir(above) or not os.access(above, os.W_OK):
            raise InputError(f"{csv!r}: cannot make this folder")
    elif csv is not None:
        if not os.path.isdir(csv):
            raise InputError(f"{csv} is a file; --csv takes a folder")
        secured = getattr(flags, "outages", None) or "result" in flags  # a result may have outages
        stems = [*TABLES, "dc_lines", "islands", *["outages"] * bool(secured)]
        if getattr(flags, "at", None) or "result" in flags:
            stems.append("plants")
        outputs += [os.path.join(csv, f"{name}.csv") for name in tables or stems]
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
