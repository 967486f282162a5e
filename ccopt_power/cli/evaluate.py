"""`ccopt-power evaluate`."""

import argparse

from . import flags as shared
from .outputs import add_outputs, deliver
from .progress import progress_line

SUMMARY = "judge a stored dispatch under other forecast errors"
EXAMPLES = """examples:
  ccopt-power solve demo --sigma 0.05 --out result.json
  ccopt-power evaluate demo result.json --sigma 0.07
  ccopt-power evaluate grid.m result.json --errors last-month.csv --report check.html

The exit status is 0 when the dispatch meets its target under these errors, and 1 when it does not.
"""


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.add_argument("case", metavar="CASE", help=shared.CASE_HELP)
    parser.add_argument("result", metavar="RESULT.json", help="a file from solve --out")
    shared.add_uncertainty(parser)
    parser.add_argument("--alpha", type=float, help="the risk to judge by (default: the result's)")
    parser.add_argument("--seed", type=int, default=0, help="seed of the scenarios (default 0)")
    add_outputs(parser)


def run(flags: argparse.Namespace) -> int:
    """Evaluate, store and summarise."""
    shared.check_outputs(flags)
    errors = shared.uncertainty(flags)
    assert errors is not None
    from ..evaluation import evaluate

    with progress_line(flags) as progress:
        progress("validating")
        dispatch = evaluate(flags.case, flags.result, errors, alpha=flags.alpha, seed=flags.seed)
    return deliver(flags, dispatch)
