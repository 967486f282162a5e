"""`ccopt-power solve`."""

import argparse
from dataclasses import replace

import ccopt_power as power

from . import flags as shared, inputs, workers
from .output_checks import check_outputs
from .outputs import add_dispatch_files, deliver_dispatch, make_folder
from .progress import progress_line

SUMMARY = "find and validate the cheapest dispatch that meets a risk target"
EXAMPLES = """examples:
  ccopt-power solve demo --sigma 0.05 --report report.html
  ccopt-power solve case118_ieee --sigma 0.05 --correlation 0.1 --out result.json
  ccopt-power solve grid.m --errors errors.csv --alpha 0.1
  ccopt-power solve grid.m --method nominal
  ccopt-power solve grid.m --sigma 0.05 --up-down --reserve-offers offers.csv
  ccopt-power solve case118_ieee --sigma 0.05 --outages n-1 --emergency-rating 1.5
  ccopt-power solve grid.m --sigma 0.05 --outages outages.csv --skip-insecure
"""


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    inputs.add_inputs(parser)
    shared.add_smoothing(shared.add_settings(parser))
    workers.add_workers(parser)
    add_dispatch_files(parser).add_argument(
        "--save-qps", metavar="FOLDER", help="save every QP as a qpsolvers.Problem file"
    )


def run(flags: argparse.Namespace) -> int:
    """Solve, store and summarise."""
    check_outputs(flags, "result")
    shared.refuse_unused_bound(flags)
    errors = inputs.read_uncertainty(flags)
    settings = shared.read_settings(flags)
    if flags.save_qps:
        import ccopt

        make_folder(flags.save_qps)
        settings["options"] = replace(settings["options"], on_qp=ccopt.QPWriter(flags.save_qps))
    with progress_line(flags) as progress, workers.executor(flags) as executor:
        settings |= {"snapshot": flags.snapshot, "progress": progress, "executor": executor}
        dispatch = power.solve(flags.case, errors, **settings)
    status = deliver_dispatch(flags, dispatch)
    if flags.save_qps and not flags.quiet:
        print(f"\nThe QPs are saved in {flags.save_qps}.")
    return status
