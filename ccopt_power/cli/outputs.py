"""Prints the summary of one dispatch, and writes its files."""

import argparse
import os
import sys

import ccopt_power as power

from ..exceptions import InputError
from ..results.summary import verdict
from ..settings import TABLES
from . import flags as shared
from .output_checks import input_files

# The tables that only some dispatches have, and headings that no file of a user's own has.
_OPTIONAL_TABLES = {
    "outages": {"worst_branch", "overload_probability", "shortfall_probability"},
    "plants": {"cap_mw", "expected_mw", "curtailed_mw"},
    "dc_lines": {"sent_mw", "delivered_mw", "max_sent_mw"},
    "islands": {"error_spread_mw", "reserve_up_mw", "reserve_down_mw"},
}


def add_outputs(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Declare the output flags."""
    group = shared.add_output_group(parser)
    add = group.add_argument
    add("--out", metavar="FILE.json", help="store the result")
    add("--report", metavar="FILE.html", help="write a report that works offline")
    add(
        "--csv",
        metavar="FOLDER",
        help="write generators.csv, branches.csv, buses.csv and any other tables of the result",
    )
    add("--write-case", metavar="FILE.m", help="write the case with PG and APF (.m, .mat or .py)")
    return group


def deliver(flags: argparse.Namespace, dispatch: "power.Dispatch") -> int:
    """Write what was asked for, and return the exit status."""
    try:
        _write(flags, dispatch)
    finally:  # a file that cannot be written does not lose the answer
        if not flags.quiet:
            print(dispatch)
        elif not dispatch.success:
            print(verdict(dispatch), file=sys.stderr)
    return 0 if dispatch.success else 1


def _write(flags: argparse.Namespace, dispatch: "power.Dispatch") -> None:
    if flags.out:
        power.write_result(dispatch, flags.out)
    if flags.csv:
        make_folder(flags.csv)
        for name in TABLES:
            power.write_table(getattr(dispatch, name), os.path.join(flags.csv, f"{name}.csv"))
        for name in _OPTIONAL_TABLES:
            path = os.path.join(flags.csv, f"{name}.csv")
            if table := getattr(dispatch, name):
                power.write_table(table, path)
            elif os.path.isfile(path) and os.path.realpath(path) not in input_files(flags):
                remove_earlier(path, _OPTIONAL_TABLES[name], quiet=flags.quiet)
    if flags.report:
        power.write_report(dispatch, flags.report)
    if flags.write_case and dispatch.success:
        power.write_case(
            power.read_case(flags.case, snapshot=flags.snapshot), dispatch, flags.write_case
        )
    elif flags.write_case:
        reason = "no dispatch meets the target"
        print(f"ccopt-power: {flags.write_case} is not written: {reason}", file=sys.stderr)


def remove_earlier(path: str, headings: set[str], *, quiet: bool) -> None:
    """Remove a table that would pass for this result's, known by its headings. Any other stays."""
    try:
        with open(path, encoding="utf-8-sig", errors="replace") as file:
            ours = headings <= set(file.readline(1000).rstrip().split(","))
        if ours:
            os.remove(path)
    except OSError as error:
        raise InputError(f"{path}: cannot remove an earlier table: {error.strerror}") from None
    if ours and not quiet:
        name = os.path.basename(path).removesuffix(".csv")
        print(f"ccopt-power: removed {path}: this result has no {name}", file=sys.stderr)


def make_folder(path: str) -> None:
    """Make an output folder, unless it is there."""
    try:
        os.makedirs(path, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make this folder: {error.strerror}") from None
