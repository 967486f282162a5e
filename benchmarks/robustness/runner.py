"""Solves the runs, and judges each answer against the exact risk and optimum."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

import ccopt

from .crossing import Run
from .model import Grades

RISK_NOISE = 0.03  # of α: validation's 95% interval is ±α/100, and this is four σ beyond it
VIOLATION = 1e-5  # in natural units, where variables and rows are of order one
TIME_LIMIT = 30.0

_CLAIMS = {
    "solved": "solvable",
    "infeasible": "infeasible",
    "locally_infeasible": "infeasible",
    "unbounded": "unbounded",
}
GRADES = ("good", "loose", "failed", "false")


@dataclass(frozen=True)
class Outcome:
    """A run is good, loose (solved, but not closely), failed (no claim, or an error) or false."""

    run: Run
    solvable: bool
    grades: Grades
    grade: str
    detail: str
    excess: float | None
    """The cost above the optimum, as a share of the premium, if solved."""
    seconds: float

    def __str__(self):
        run = self.run
        return (
            f"{run.id} {self.grade.upper()} (start {run.start}, units {run.units}, {run.law}, "
            f"{self.seconds:.1f} s): {self.detail}"
        )


def judge(model, status, x):
    """The grade of an answer in the model's units, the reason, and its excess cost."""
    if status not in _CLAIMS:
        return "failed", status, None
    if _CLAIMS[status] != model.truth:
        return "false", f"{status}, but the problem is {model.truth}", None
    if status != "solved":
        return "good", status, None
    excess = (model.cost(x) - model.cost(model.optimum)) / model.premium
    risk = np.max([chance.risk(x) / chance.alpha for chance in model.chances])
    violation = model.violation(x)
    true = risk <= 1 + RISK_NOISE and violation <= VIOLATION and excess <= model.grades.false
    grade = "false" if not true else "good" if excess <= model.grades.good else "loose"
    reason = f"solved, excess {excess:.2%}, risk {risk:.3f}α, violation {violation:.0e}"
    return grade, reason, excess


def attempt(run, time_limit=TIME_LIMIT):
    """Solve one run and judge it."""
    model, restated, x0 = run.build()
    options, began = ccopt.Options(time_limit=time_limit), time.process_time()
    try:
        result = restated.solve(x0=x0, seed=run.seed, options=options)
    except Exception as error:
        grade, detail, excess = "failed", f"{type(error).__name__}: {error}", None
    else:
        x = restated.x(result.x) if result.success else None
        grade, detail, excess = judge(model, str(result.status), x)
        detail += f"; {result.message}"
    seconds = time.process_time() - began
    detail = f"α = {model.chances[0].alpha:g}, {detail}"
    return Outcome(run, model.truth == "solvable", model.grades, grade, detail, excess, seconds)


def outcomes(runs, jobs=1, time_limit=TIME_LIMIT):
    """Each run's outcome, in order, as it comes."""
    work = partial(attempt, time_limit=time_limit)
    if jobs == 1:
        yield from map(work, runs)
        return
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(work, runs)


def meets_bar(found):
    """No run is false, and enough of each kind are good: of all, and of those with an optimum."""
    return all(one.grade != "false" for one in found) and all(
        sum(one.grade == "good" for one in group) >= grades.share * len(group)
        for grades in {one.grades for one in found}
        for kind in [[one for one in found if one.grades == grades]]
        for group in (kind, [one for one in kind if one.solvable])
    )


def table(found):
    """The outcomes by family, in Markdown."""
    groups = {}
    for one in found:
        groups.setdefault(one.run.family, []).append(one)
    lines = [["family", "runs", *GRADES, "median excess", "worst excess", "CPU s a run"]]
    lines.append(["---"] + ["--:"] * (len(lines[0]) - 1))
    for name, group in (groups | {"all": found}).items():
        counts = [sum(one.grade == grade for one in group) for grade in GRADES]
        excess = [one.excess for one in group if one.excess is not None]
        figures = [f"{pick(excess):.2%}" if excess else "-" for pick in (np.median, np.max)]
        seconds = np.mean([one.seconds for one in group])
        lines.append([name, len(group), *counts, *figures, f"{seconds:.2f}"])
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
