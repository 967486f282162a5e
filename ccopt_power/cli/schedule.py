"""`ccopt-power schedule`."""

import argparse
from typing import Any

import ccopt_power as power

from ..choices import SCHEDULE_TABLES
from ..exceptions import InputError
from . import flags as shared, inputs
from .output_checks import check_outputs
from .outputs import add_result_files, print_afterwards, tell, write_tables
from .progress import progress_line

SUMMARY = "optimise many periods together, with commitment, ramps and storage"
EXAMPLES = """examples:
  ccopt-power schedule demo --profile demo --storage demo --units demo --sigma 0.03
  ccopt-power schedule scigrid-de.nc --sigma 0.02 --out day.json --write-network solved.nc
  ccopt-power schedule grid.m --forecasts told.csv --actuals seen.csv --sites sites.csv \\
      --first 2020-01-03 --last 2020-01-03 --csv tables

The periods are a PyPSA network's snapshots, the rows of --profile, or those of --forecasts.
The target holds for each period on its own. The summary gives bounds for the whole horizon.
"""
_KEYWORDS = (
    *("first", "last", "profile", "profile_columns", "storage", "ramp_factor"),
    *(
        "commit",
        "units",
        "commitment",
        "mip_gap",
        "zero_minimum",
        "pooled",
        "curtail",
        "phase_shifts",
    ),
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    inputs.add_inputs(parser, one_period=False)
    periods = parser.add_argument_group("periods")
    add, either = periods.add_argument, argparse.BooleanOptionalAction
    add("--first", metavar="TIME", help="the first period or snapshot (default: the earliest)")
    add("--last", metavar="TIME", help="the last one, included; a date is the end of that day")
    add(
        "--profile",
        action="append",
        metavar="FILE",
        help="a table of times and MW for each load or plant, or demo; may be repeated",
    )
    inputs.add_columns(periods, "profile")
    add("--storage", metavar="FILE", help="a table of name,bus,power_mw,energy_mwh, or demo")
    add(
        "--ramp-factor",
        type=float,
        default=1.0,
        metavar="F",
        help="multiply every ramp limit; inf lifts them (default 1)",
    )
    add("--zero-minimum", action="store_true", help="let each generator go down to zero")
    add("--pooled", action="store_true", help="with --forecasts: all errors, whatever the forecast")
    add("--curtail", action=either, default=True, help="whether plants may give less than they can")
    add("--phase-shifts", action=either, help="whether a PyPSA network's phase shifts apply")
    add = parser.add_argument_group("commitment").add_argument
    add("--commit", action="store_true", help="choose when the units run; PyPSA needs no flag")
    add(
        "--units",
        metavar="FILE",
        help="a table of name,min_up_h,min_down_h,initial_h,start_cost,stop_cost, or demo; "
        "implies --commit",
    )
    add("--commitment", metavar="FILE", help="take this status: 0 or 1, by time and unit")
    add("--mip-gap", type=float, metavar="G", help="when to stop the search (default 0.002)")
    shared.add_smoothing(shared.add_settings(parser))
    add = add_result_files(parser, "store the schedule").add_argument
    add("--csv", metavar="FOLDER", help="write periods.csv, and each table by period")
    add("--write-network", metavar="FILE.nc", help="write the PyPSA network with these results")


def run(flags: argparse.Namespace) -> int:
    """Schedule, store and summarise."""
    check_outputs(flags, "schedule", tables=SCHEDULE_TABLES)
    shared.refuse_unused_bound(flags)
    if not flags.forecasts:
        shared.refuse_flags(flags, "pooled", without="--forecasts and --actuals")
    keywords = inputs.reading_keywords(flags) if flags.profile else {}
    errors = inputs.read_uncertainty(flags)
    keywords |= shared.read_settings(flags) | {name: getattr(flags, name) for name in _KEYWORDS}
    network = None if flags.write_network is None else _load_network(flags)
    with progress_line(flags) as progress:
        plan = power.schedule(flags.case, errors, progress=progress, **keywords)
    with print_afterwards(flags, plan):
        _write(flags, plan, network)
    return 0 if plan.success else 1


def _load_network(flags: argparse.Namespace) -> Any:
    """The network that --write-network copies."""
    if not flags.write_network.lower().endswith(".nc"):
        raise InputError(f"{flags.write_network}: --write-network takes a file ending in .nc")
    for name in ("profile", "storage", "forecasts"):
        if getattr(flags, name):
            raise InputError(
                f"--write-network cannot be combined with --{name}: the network that it writes "
                "has only its own loads, plants and storage"
            )
    from ..io.cases import load
    from ..io.pypsa_net import is_pypsa

    if not is_pypsa(network := load(flags.case)[0]):
        raise InputError(f"--write-network needs a PyPSA network, and {flags.case} is not one")
    return network


def _write(flags: argparse.Namespace, plan: "power.Schedule", network: Any) -> None:
    if flags.out:
        power.write_schedule(plan, flags.out)
    if flags.csv:
        write_tables(flags, {name: plan.table(name) for name in SCHEDULE_TABLES})
    if flags.report:
        power.write_report(plan, flags.report)
    if network is not None and plan.success:
        from ..io.pypsa_files import write_netcdf

        write_netcdf(power.to_pypsa(plan, network), flags.write_network)
    elif network is not None:
        tell(f"{flags.write_network} is not written: no schedule meets the target")
