"""`ccopt-power compare`."""

import argparse
from functools import partial

from ..exceptions import InputError
from . import flags as shared
from .batches import add_batch_flags, run_batch

SUMMARY = "tabulate what each method, or each QP back end, costs at the risk it delivers"
EXAMPLES = """examples:
  ccopt-power compare demo --sigma 0.05
  ccopt-power compare case57_ieee --zeta 0.1 --methods quantile,scenario --replications 10 --jobs 2
  ccopt-power compare case118_ieee --sigma 0.05 --backends clarabel,osqp,proxqp

Each solve has 120 seconds unless --time-limit says otherwise.
The exit status is 0 when at least one entry other than nominal is solved.
"""


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.add_argument("case", metavar="CASE", help=shared.CASE_HELP)
    shared.add_uncertainty(parser)
    add = shared.add_settings(parser).add_argument
    add("--methods", nargs="+", metavar="NAME", help="the methods to compare (default all)")
    add(
        "--backends", nargs="*", metavar="NAME", help="compare QP back ends (default all installed)"
    )
    add("--replications", type=int, default=1, metavar="R", help="seeds for min, mean and max")
    add_batch_flags(parser)


def run(flags: argparse.Namespace) -> int:
    """Compare, store and print."""
    shared.check_outputs(flags)
    errors = shared.uncertainty(flags)
    from ..batch.compare import compare, compare_backends

    methods, settings = shared.names(flags.methods), shared.settings(flags)
    if flags.backends is None:
        work = partial(compare, methods=methods)
    elif len(methods) > 1:
        raise InputError("--backends compares back ends under one method; --methods names several")
    else:
        method = methods[0] if methods else "quantile"
        work = partial(compare_backends, backends=shared.names(flags.backends), method=method)
    batch = run_batch(
        flags, partial(work, flags.case, errors, replications=flags.replications, **settings)
    )
    rivals = [t for t in batch.trials if t.label != "nominal"] or batch.trials
    return 0 if any(trial.dispatch and trial.dispatch.success for trial in rivals) else 1
