"""`ccopt-power compare`."""

import argparse
from functools import partial

import ccopt_power as power

from ..exceptions import InputError
from . import flags as shared, inputs
from .batches import add_batch_flags, exit_status, run_batch
from .output_checks import check_outputs

SUMMARY = "tabulate what each method, or each QP back end, costs at the risk it delivers"
EXAMPLES = """examples:
  ccopt-power compare demo --sigma 0.05
  ccopt-power compare case118_ieee --sigma 0.05 --up-down --methods quantile
  ccopt-power compare case57_ieee --zeta 0.1 --methods quantile,scenario --replications 10 --jobs 2
  ccopt-power compare case118_ieee --sigma 0.05 --backends clarabel,osqp,proxqp
  ccopt-power compare case118_ieee --sigma 0.05 --outages all --emergency-rating 1.5

Each solve has 120 seconds unless --time-limit says otherwise.
After an interruption, the same command resumes from --out.
The exit status is 0 when at least one entry other than nominal is solved.
"""


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    inputs.add_inputs(parser)
    add = shared.add_settings(parser, method=False).add_argument
    add("--methods", nargs="+", metavar="NAME", help="the methods to compare (default all)")
    add("--backends", nargs="*", metavar="NAME", help="the QP back ends (default all installed)")
    add("--replications", type=shared.whole_number, default=1, metavar="R", help="seeds for each")
    add_batch_flags(parser)


def run(flags: argparse.Namespace) -> int:
    """Compare, store and print."""
    check_outputs(flags, "methods" if flags.backends is None else "backends")
    errors = inputs.read_uncertainty(flags)
    methods, settings = shared.split_names(flags.methods), shared.read_settings(flags)
    if flags.backends is None:
        work = partial(power.compare, methods=methods)
    elif len(methods) > 1:
        raise InputError("--backends compares back ends under one method; --methods names several")
    else:
        method = methods[0] if methods else "quantile"
        work = partial(
            power.compare_backends, backends=shared.split_names(flags.backends), method=method
        )
    settings["replications"] = flags.replications
    batch = run_batch(flags, partial(work, flags.case, errors, snapshot=flags.snapshot, **settings))
    rivals = [t for t in batch.trials if t.label != "nominal"] or batch.trials
    solved = any(trial.dispatch and trial.dispatch.success for trial in rivals)
    return exit_status(flags, batch, 0 if solved else 1)
