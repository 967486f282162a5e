"""`ccopt-power reproduce`."""

import argparse

from . import flags as shared, workers
from .outputs import add_output_group, make_folder
from .progress import progress_line

SUMMARY = "reproduce the paper's tables and figures, with the default method beside them"
EXAMPLES = """examples:
  ccopt-power reproduce --quick
  ccopt-power reproduce --case118 pglib_opf_case118_ieee.m --jobs 2 --out paper

It needs the PGLib cases: pip install 'ccopt[pglib]'. The full run takes about ten minutes
on one core.
"""


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    add("--case118", metavar="FILE", help="the 118-bus case of PGLib v18.08, which the paper used")
    add("--quick", action="store_true", help="two replications, and N = 100 and 200 only")
    shared.add_seed(parser, "the first replication")
    workers.add_workers(parser)
    add = add_output_group(parser).add_argument
    add("--out", default="reproduction", metavar="FOLDER", help="(default reproduction)")


def run(flags: argparse.Namespace) -> int:
    """Run the experiments, and write their tables, figures and raw rows."""
    from ..reproduction.experiments import load_settings, run_experiments
    from ..reproduction.output import write_figures, write_tables
    from ..results.stored_file import refuse_other_kind

    refuse_other_kind(flags.out, None)
    settings = load_settings(flags.case118)
    make_folder(flags.out)
    text, errors = "", []
    with progress_line(flags) as progress, workers.executor(flags) as executor:
        write_figures(flags.out)
        runs = run_experiments(settings, flags.quick, flags.seed, executor, progress)
        for finished in runs:
            text = write_tables(finished, flags.out)
            errors += [trial.error for trial in finished[-1].batch.trials if trial.error]
    if not flags.quiet:
        print(f"{text}\nThe tables, the figures and every run's figures are in {flags.out}.")
    return workers.report_lost(1 if errors else 0, errors)
