"""The ways one dispatch leaves the command: the summary and the files."""

import argparse
import os
import sys
from typing import TYPE_CHECKING

from ..exceptions import InputError
from ..settings import TABLES
from . import flags as shared

if TYPE_CHECKING:
    from ..dispatch import Dispatch


def add_outputs(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Declare the output flags."""
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--out", metavar="FILE.json", help="store the result")
    add("--report", metavar="FILE.html", help="write a report that works offline")
    add("--csv", metavar="FOLDER", help="write generators.csv, branches.csv and buses.csv")
    add(
        "--write-case",
        metavar="FILE.m",
        help="write the case with this PG and APF (.m, .mat or .py)",
    )
    shared.add_verbosity(group)
    return group


def deliver(flags: argparse.Namespace, dispatch: "Dispatch") -> int:
    """Write what was asked for, and return the exit status."""
    try:
        _write(flags, dispatch)
    finally:  # a file that cannot be written does not lose the answer
        if not flags.quiet:
            print(dispatch)
        elif not dispatch.success:
            from ..report.summary import verdict

            print(verdict(dispatch), file=sys.stderr)
    return 0 if dispatch.success else 1


def _write(flags: argparse.Namespace, dispatch: "Dispatch") -> None:
    import ccopt_power as power

    if flags.out:
        power.write_result(dispatch, flags.out)
    if flags.csv:
        make_folder(flags.csv)
        for name in TABLES:
            power.write_table(getattr(dispatch, name), os.path.join(flags.csv, f"{name}.csv"))
    if flags.report:
        power.write_report(dispatch, flags.report)
    if flags.write_case and dispatch.success:
        power.write_case(flags.case, dispatch, flags.write_case)
    elif flags.write_case:
        print(
            f"ccopt-power: {flags.write_case} is not written: no dispatch meets the target",
            file=sys.stderr,
        )


def make_folder(path: str) -> None:
    """Make an output folder, unless it is there."""
    try:
        os.makedirs(path, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make this folder: {error.strerror}") from None
