"""The output flags; and the summary and files of a dispatch or a schedule."""

import argparse
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import ccopt_power as power

from ..choices import MAIN_TABLES, TABLES
from ..exceptions import InputError
from .output_checks import input_files

# Headings by which a table of an earlier run is known, since no file of a user's own has them.
_HEADINGS = {
    "generators": {"participation", "limit_probability"},
    "branches": {"flow_mw", "loading"},
    "buses": {"load_mw", "price"},
    "outages": {"worst_branch", "overload_probability", "shortfall_probability"},
    "plants": {"cap_mw", "expected_mw", "curtailed_mw"},
    "dc_lines": {"sent_mw", "delivered_mw", "max_sent_mw"},
    "islands": {"error_spread_mw", "reserve_up_mw", "reserve_down_mw"},
    "storage": {"charge_mw", "spill_mw"},
    "sums": {"value", "lower", "upper", "price"},
}


def add_output_group(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """The group of output flags, with --quiet and --verbose in it."""
    group = parser.add_argument_group("output")
    one = group.add_mutually_exclusive_group()
    one.add_argument("-q", "--quiet", action="store_true", help="print errors only")
    one.add_argument("-v", "--verbose", action="store_true", help="also log each step")
    return group


def add_result_files(parser: argparse.ArgumentParser, out_help: str) -> argparse._ArgumentGroup:
    """That group, with --out and --report too."""
    group = add_output_group(parser)
    group.add_argument("--out", metavar="FILE.json", help=out_help)
    group.add_argument("--report", metavar="FILE.html", help="write a report that works offline")
    return group


def add_dispatch_files(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """That group, with every flag that `deliver_dispatch` reads."""
    group = add_result_files(parser, "store the result")
    add = group.add_argument
    add(
        "--csv",
        metavar="FOLDER",
        help="write generators.csv, branches.csv, buses.csv and any other tables of the result",
    )
    add("--write-case", metavar="FILE.m", help="write the case with PG and APF (.m, .mat or .py)")
    return group


def deliver_dispatch(flags: argparse.Namespace, dispatch: "power.Dispatch") -> int:
    """Write what was asked for, print the summary, and return the exit status."""
    with print_afterwards(flags, dispatch):
        if flags.out:
            power.write_result(dispatch, flags.out)
        if flags.csv:
            tables = {name: getattr(dispatch, name) for name in TABLES if name != "storage"}
            write_tables(flags, tables)
        if flags.report:
            power.write_report(dispatch, flags.report)
        if flags.write_case and dispatch.success:
            case = power.read_case(flags.case, snapshot=flags.snapshot)
            power.write_case(case, dispatch, flags.write_case)
        elif flags.write_case:
            tell(f"{flags.write_case} is not written: no dispatch meets the target")
    return 0 if dispatch.success else 1


@contextmanager
def print_afterwards(
    flags: argparse.Namespace, result: "power.Dispatch | power.Schedule"
) -> Iterator[None]:
    """Print the summary at the end, so that a file that cannot be written loses no answer."""
    from ..results.text import format_verdict

    try:
        yield
    finally:
        if not flags.quiet:
            print(result)
        elif not result.success:
            print(format_verdict(result.status, result.message), file=sys.stderr)


def write_tables(flags: argparse.Namespace, tables: Mapping[str, Any]) -> None:
    """Write each table into the folder of --csv. For an empty one, remove an earlier run's."""
    make_folder(flags.csv)
    by_period = "periods" in tables
    for name, table in tables.items():
        path = os.path.join(flags.csv, f"{name}.csv")
        if table or (name in MAIN_TABLES and not by_period):
            power.write_table(table, path)
        elif os.path.isfile(path) and os.path.realpath(path) not in input_files(flags):
            time = {"time"} if by_period and name in TABLES else set()
            if _remove_if_headed(path, _HEADINGS[name] | time) and not flags.quiet:
                tell(f"removed {path}: this result has no {name}")


def _remove_if_headed(path: str, headings: set[str]) -> bool:
    """Remove a table that has these headings, and say whether it had."""
    try:
        with open(path, encoding="utf-8-sig", errors="replace") as file:
            ours = headings <= set(file.readline(1000).rstrip().split(","))
        if ours:
            os.remove(path)
    except OSError as error:
        raise InputError(f"{path}: cannot remove an earlier table: {error.strerror}") from None
    return ours


def tell(words: str) -> None:
    """Print a remark or an error, under the command's name."""
    print(f"ccopt-power: {words}", file=sys.stderr)


def make_folder(path: str) -> None:
    """Make an output folder, unless it is there."""
    try:
        os.makedirs(path, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make this folder: {error.strerror}") from None
