"""Run the robustness suite. Exits with 1 if a run is false, or too few are good."""

import argparse
import sys

from .crossing import FAMILIES, RUNS
from .runner import TIME_LIMIT, meets_bar, outcomes, table


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.robustness", description=__doc__)
    add = parser.add_argument
    add("--family", nargs="+", choices=FAMILIES, metavar="NAME", help=", ".join(FAMILIES))
    add("--every", type=int, default=1, metavar="K", help="take every K-th run")
    add("--only", nargs="+", metavar="RUN_ID", help="take these runs, and print each")
    add("--jobs", type=int, default=1, metavar="N", help="processes")
    add("--time-limit", type=float, default=TIME_LIMIT, metavar="S", help="seconds for each run")
    given = parser.parse_args()
    if not all(value > 0 for value in (given.every, given.jobs, given.time_limit)):
        parser.error("--every, --jobs and --time-limit must be positive")
    if unknown := set(given.only or ()) - {run.id for run in RUNS}:
        parser.error(f"no run is called {min(unknown)}; an id looks like {RUNS[0].id}")
    runs = [run for run in RUNS if run.family in (given.family or FAMILIES)]
    runs = [run for run in runs if not given.only or run.id in given.only][:: given.every]
    if not runs:
        parser.error("no run of --only is in --family")
    found = []
    for outcome in outcomes(runs, given.jobs, given.time_limit):
        found.append(outcome)
        if given.only or outcome.grade != "good":
            print(outcome, flush=True)
    print(f"\n{table(found)}")
    return 0 if meets_bar(found) else 1


if __name__ == "__main__":
    sys.exit(main())
