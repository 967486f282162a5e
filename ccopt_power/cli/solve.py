"""`ccopt-power solve`."""

import argparse
import sys

from ..settings import METHODS
from . import flags as shared
from . import workers
from .progress import progress_line

SUMMARY = "find and validate the cheapest dispatch that meets a risk target"
EXAMPLES = """examples:
  ccopt-power solve demo --sigma 0.05
  ccopt-power solve case118_ieee --sigma 0.05 --correlation 0.1 --out result.json
  ccopt-power solve grid.m --errors errors.csv --alpha 0.1
  ccopt-power solve grid.m --method nominal
"""


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.add_argument("case", metavar="CASE", help=shared.CASE_HELP)
    shared.add_uncertainty(parser)
    group = shared.add_settings(parser)
    group.add_argument("--method", choices=METHODS, default="quantile", help="(default quantile)")
    group.add_argument("--epsilon", type=float, help="fix the smoothing width")
    group.add_argument("--t", type=float, help="fix the right-hand side of Q <= t")
    workers.add_workers(parser)
    output = parser.add_argument_group("output")
    output.add_argument("--out", metavar="FILE.json", help="store the result")
    shared.add_verbosity(output)


def run(flags: argparse.Namespace) -> int:
    """Solve, store and summarise."""
    shared.check_outputs(flags)
    errors = shared.uncertainty(flags, required=flags.method != "nominal")
    from ..io.results import write_result
    from ..report.summary import verdict
    from ..solver import solve

    with progress_line(flags) as progress, workers.executor(flags) as executor:
        dispatch = solve(
            flags.case,
            errors,
            progress=progress,
            method=flags.method,
            epsilon=flags.epsilon,
            t=flags.t,
            executor=executor,
            **shared.settings(flags),
        )
    if flags.out:
        write_result(dispatch, flags.out)
    if not flags.quiet:
        print(dispatch)
    elif not dispatch.success:
        print(verdict(dispatch), file=sys.stderr)
    return 0 if dispatch.success else 1
