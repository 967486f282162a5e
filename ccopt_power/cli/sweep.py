"""`ccopt-power sweep`."""

import argparse
from functools import partial

import ccopt_power as power

from ..exceptions import InputError
from . import flags as shared, inputs
from .batches import add_batch_flags, exit_status, run_batch
from .output_checks import check_outputs

SUMMARY = "solve at several risks, or several cases, and tabulate cost against risk"
EXAMPLES = """examples:
  ccopt-power sweep demo --sigma 0.05 --report frontier.html
  ccopt-power sweep case118_ieee --sigma 0.05 --alpha 0.01,0.05,0.1 --jobs 2 --out sweep.json
  ccopt-power sweep monday.m tuesday.m --errors errors.csv
  ccopt-power sweep grid.m --sigma 0.05 --outages contab_grid.m --skip-insecure

A solve that fails is reported and loses no other. The exit status is 0 when all are solved.
After an interruption, the same command resumes from --out.
"""


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    inputs.add_inputs(parser, several=True)
    add = shared.add_settings(parser, alpha=False).add_argument
    add(
        "--alpha",
        dest="alphas",
        nargs="+",
        metavar="ALPHA",
        help="the risks (default 0.01 to 0.2 for one case, 0.05 for several)",
    )
    add_batch_flags(parser)


def run(flags: argparse.Namespace) -> int:
    """Sweep, store and print."""
    check_outputs(flags, "sweep")
    errors = inputs.read_uncertainty(flags)
    try:
        alphas = [float(alpha) for alpha in shared.split_names(flags.alphas)] or None
    except ValueError:
        raise InputError(f"--alpha takes numbers; got {' '.join(flags.alphas)}") from None
    settings = shared.read_settings(flags) | {"snapshot": flags.snapshot}
    batch = run_batch(flags, partial(power.sweep, flags.cases, errors, alphas=alphas, **settings))
    if not any(trial.dispatch for trial in batch.trials):
        return exit_status(flags, batch, 2)
    solved = all(trial.dispatch and trial.dispatch.success for trial in batch.trials)
    return exit_status(flags, batch, 0 if solved else 1)
