"""`ccopt-power evaluate`."""

import argparse

import ccopt_power as power

from . import flags as shared, inputs
from .output_checks import check_outputs
from .outputs import add_dispatch_files, deliver_dispatch
from .progress import progress_line

SUMMARY = "judge a stored dispatch under other forecast errors"
EXAMPLES = """examples:
  ccopt-power solve demo --sigma 0.05 --out result.json
  ccopt-power evaluate demo result.json --sigma 0.07
  ccopt-power evaluate grid.m result.json --errors last-month.csv --report check.html
  ccopt-power evaluate demo result.json --sigma 0.05 --outages all --emergency-rating 1.2

The exit status is 0 when the dispatch meets its target under these errors, and 1 when it does not.
"""
_KEYWORDS = ("alpha", "seed", "outages", "emergency_rating", "pickup", "snapshot")


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    inputs.add_inputs(parser)
    parser.add_argument("result", metavar="RESULT.json", help="a file from solve --out")
    parser.add_argument("--alpha", type=float, help="the risk to judge by (default: the result's)")
    shared.add_seed(parser)
    shared.add_outages(parser, "outages (each flag defaults to the result's own, if it has one)")
    add_dispatch_files(parser)


def run(flags: argparse.Namespace) -> int:
    """Evaluate, store and summarise."""
    check_outputs(flags, "result")
    errors = inputs.read_uncertainty(flags)
    assert errors is not None
    keywords = {name: getattr(flags, name) for name in _KEYWORDS}
    with progress_line(flags) as progress:
        progress("validating")
        dispatch = power.evaluate(flags.case, flags.result, errors, **keywords)
    return deliver_dispatch(flags, dispatch)
