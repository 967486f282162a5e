"""`ccopt-power evaluate`."""

import argparse

from . import flags as shared
from .output_checks import check_outputs
from .outputs import add_outputs, deliver
from .progress import progress_line

SUMMARY = "judge a stored dispatch under other forecast errors"
EXAMPLES = """examples:
  ccopt-power solve demo --sigma 0.05 --out result.json
  ccopt-power evaluate demo result.json --sigma 0.07
  ccopt-power evaluate grid.m result.json --errors last-month.csv --report check.html
  ccopt-power evaluate demo result.json --sigma 0.05 --outages all --emergency-rating 1.2

The exit status is 0 when the dispatch meets its target under these errors, and 1 when it does not.
"""


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    shared.add_inputs(parser)
    parser.add_argument("result", metavar="RESULT.json", help="a file from solve --out")
    parser.add_argument("--alpha", type=float, help="the risk to judge by (default: the result's)")
    shared.add_seed(parser)
    shared.add_outages(parser, "outages (each flag defaults to the result's own, if it has one)")
    add_outputs(parser)


def run(flags: argparse.Namespace) -> int:
    """Evaluate, store and summarise."""
    check_outputs(flags, "result")
    errors = shared.uncertainty(flags)
    assert errors is not None
    from ..evaluation import evaluate

    with progress_line(flags) as progress:
        progress("validating")
        dispatch = evaluate(
            flags.case,
            flags.result,
            errors,
            alpha=flags.alpha,
            seed=flags.seed,
            outages=flags.outages,
            emergency_rating=flags.emergency_rating,
            pickup=flags.pickup,
            snapshot=flags.snapshot,
        )
    return deliver(flags, dispatch)
