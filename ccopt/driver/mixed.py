"""Solves by the sample MIP, whose budget of failing scenarios is tuned like t.

Discrete scenarios make the risk a staircase with a local optimum on every step, which suits
smoothing badly and a MIP well. So `solve` tries this first where the program is small.
"""

import math
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._types import Array
from ..model.adapter import AdaptedRows
from ..model.objectives import Quadratic
from ..model.polytope import PROJECTION_AIM
from ..model.recorded import Recorded
from ..model.scenarios import PROBE_SCENARIOS
from ..result import Result
from ..sampled.build import DRAWS_PER_FAILURE, FAILURES_IF_LARGE, SAMPLE_ENTRIES, Sample, Smoothing
from ..sampled.convex import Answer, ConvexProgram
from ..sampled.mip import Choice, NoBigM, SampleMIP
from ..sampled.restoration import restore
from ..sampled.start import Start, find_start
from ..sampled.weighted import NEARBY_SCENARIOS
from ..sl1qp.state import SampledProblem
from ..status import Status
from ..tuning import Judge
from .discrete import ATOM_INSET, in_steps
from .focus import REFITS, Focus
from .run import Run
from .tune import TUNING_SOLVES
from .verdict import verdict

MOST_BINARIES = 600  # up to this size the MIP takes seconds at most
# Multiples of N to try in turn; repeated scenarios cost nothing.
RESIZINGS = (10, 1, 0.3, 0.1, 0.03)
NODES_PER_ITERATION = 10  # for each of `max_iterations`; unlike a time limit, it is repeatable
MIP_TIME_SHARE = 0.3  # of the time left, for one program; tuning usually needs two or three
SAMPLE_DOUBT = 2.0  # standard errors by which the sample may overstate the best choice's risk
MOST_DOUBT = 0.1  # of α; the first budget is no further above α than this
LEAST_CUT = 0.004  # a budget falls by at least this share, which a judge can just tell


def is_linear(objective: object) -> bool:
    """Whether the objective is a `Quadratic` without curvature."""
    return isinstance(objective, Quadratic) and (objective.P is None or not abs(objective.P).sum())


class Mixed:
    """One run's sample MIP. `largest` limits its binaries, and with them its patterns."""

    def __init__(self, run: Run, largest: float = math.inf) -> None:
        self._run, self._largest, count = run, largest, len(run.chance)
        self._deadline = run.began + (run.options.time_limit or math.inf)
        smoothing = Smoothing([1.0] * count, [0.0] * count)
        sample = Sample(run.problem, _rescaled(run), run.samples, smoothing, run.weights)
        self._sampled = in_steps(sample.problem_at(run.start.x), run.start.x)
        self._program = SampleMIP(self._sampled)
        self._alphas = np.array([c.alpha for c in self._sampled.chance])
        self.answer = Answer(Status.ITERATION_LIMIT, run.start.x)
        """The last point found. Its status is `SOLVED` if it is the sample's proved optimum."""
        self.safe = False
        """Whether tuning found that point safe."""
        self.too_large = False
        self._doubtful: float | None = None
        """The cost of the cheapest point that may be safe, though tuning could not tell."""

    def solve(self, budgets: Array | float) -> Choice:
        """Solve once, where these shares of the samples may fail."""
        run, budgets = self._run, np.broadcast_to(budgets, self._alphas.shape) * (1 + 1e-9)
        nodes = NODES_PER_ITERATION * run.options.max_iterations
        # A first budget is often too large, so time is kept for the next.
        seconds = max((self._deadline - time.perf_counter()) * MIP_TIME_SHARE, 1e-3)
        choice = self._program.solve(budgets, nodes, seconds, self._largest)
        if choice is None or (choice.x is None and choice.status is Status.ITERATION_LIMIT):
            self.too_large = True
            choice = Choice(Status.ITERATION_LIMIT)
        status = Status.TIME_LIMIT if run.solver.expired else choice.status
        if choice.x is None:
            self.answer = Answer(status, self.answer.x)
        else:
            self.answer = _polished(self._sampled, choice._replace(status=status), run)
        return choice

    def tune(self, judges: list[Judge]) -> None:
        """Lower the budgets from a little above α, until the answer is safe on other scenarios."""
        sampled = self._sampled
        shares = [
            c.alpha if c.weights is None else 1 / DRAWS_PER_FAILURE for c in sampled.by_sample
        ]
        noise = (np.array([len(c.xi) for c in sampled.chance]) * shares) ** -0.5
        budgets = self._alphas * (1 + (SAMPLE_DOUBT * noise).clip(max=MOST_DOUBT))
        for _ in range(TUNING_SOLVES):
            choice = self.solve(budgets)
            if choice.x is None or self.answer.duals is None or self._run.solver.expired:
                return
            x, used = self.answer.x, self._program.failing_shares(choice.kept)
            found = [judges[c.owner](x, sampled.tolerance(c.owner)) for c in sampled.chance]
            unsafe = np.array([not estimate.safe for estimate in found], dtype=bool)
            self.safe = not unsafe.any() and not self._run.solver.expired
            if not unsafe.any() or not used[unsafe].all():
                return
            pairs = zip(found, self._alphas, strict=True)
            if self._doubtful is None and all(e.failure + e.most <= 2 * a for e, a in pairs):
                self._doubtful = sampled.objective.value(x)
            # Half way, so that a cheap choice which the sample makes look risky is not skipped.
            factors = np.sqrt([e.most / max(e.failure, e.most) for e in found])
            budgets = np.where(unsafe, used * np.minimum(factors, 1 - LEAST_CUT), budgets)

    def result(self, *, validate: bool, local: bool = False) -> Result:
        """The last point, judged. If a `local` optimum will do, it need not be the proved one."""
        run, sampled, answer = self._run, self._sampled, self.answer
        if answer.duals is None:
            return run.result(answer.x, verdict(answer.status))
        results = []
        for index in range(len(run.chance)):
            found = run.validate(index, answer.x, sampled.tolerance(index)) if validate else None
            by_row = sampled.gather(index, answer.row_duals)
            results.append(run.chance_result(index, validation=found, row_multipliers=by_row))
        unproved = answer.status is Status.ITERATION_LIMIT
        ending = verdict(Status.SOLVED if local and unproved else answer.status, results)
        words = ending.message
        if local:
            words += "; the scenarios are discrete, so the sample MIP was solved"
            words += " in part" * unproved
        if self._doubtful is not None and self._doubtful < sampled.objective.value(answer.x):
            words += "; a cheaper point has a risk too near alpha to tell whether it is safe"
        ending = ending._replace(message=words)
        return run.result(answer.x, ending, results, answer.duals)


def judges(run: Run) -> list[Judge]:
    """One for each chance constraint."""
    return [
        Judge(chance, seed=run.seed, index=index, stop=lambda: run.solver.expired)
        for index, chance in enumerate(run.chance)
    ]


def solve_discrete(run: Run, *, resize: bool) -> Mixed | None:
    """A safe answer, if the problem is linear, its scenarios discrete and its MIP small.

    With `resize`, the samples become the largest that leave it small. Without an answer, the run
    keeps those it had.
    """
    if not _suits(run):
        return None
    plain, panel = (list(run.samples), list(run.weights)), judges(run)

    def tuned() -> Mixed:
        mixed = Mixed(run, MOST_BINARIES)
        mixed.tune(panel)
        return mixed

    with suppress(NoBigM):
        if focus := Focus(run):
            focus.redraw(run.start.x, at_failures=False)
            for _ in range(REFITS):
                if not (mixed := tuned()).safe or focus.redraw(mixed.answer.x):
                    break
            mixed = tuned() if mixed.safe else mixed
        else:
            for factor in RESIZINGS if resize else (1.0,):
                run.samples = [_resized(run, k, xi, factor) for k, xi in enumerate(plain[0])]
                if not (mixed := tuned()).too_large or run.solver.expired:
                    break
        if mixed.safe:
            return mixed
    run.samples, run.weights = plain
    return None


def _suits(run: Run) -> bool:
    """Whether all is linear, and each row repeats its values at a generic point."""
    if run.problem._nonlinear or not is_linear(run.problem.objective):
        return False
    x = run.start.x + run.start.scale * np.sqrt(np.arange(2, 2 + len(run.start.x)))
    for chance, xi in zip(run.chance, run.samples, strict=True):
        rows = AdaptedRows(chance.rows)
        if not rows.linear:
            return False
        values = np.sort(rows.values(x, xi[:NEARBY_SCENARIOS]), axis=0)
        if not np.isfinite(values).all() or (np.diff(values, axis=0) > 0).mean(axis=0).max() > 0.5:
            return False
    return True


def _rescaled(run: Run) -> Start:
    """The start, scaled by the rows' worst scenarios. In the usual ones a rare demand is zero."""
    start, worst = run.start, []
    for chance, xi in zip(run.chance, run.samples, strict=True):
        peaks = AdaptedRows(chance.rows).values(start.x, xi).argmax(axis=0)
        worst.append(xi[np.resize(peaks, PROBE_SCENARIOS)])
    return replace(start, scale=find_start(run.problem, start.x, worst, run.solver).scale)


def _resized(run: Run, index: int, xi: Array, factor: float) -> Array:
    chance = run.chance[index]
    if factor <= 1 or isinstance(chance.scenarios, Recorded):
        return xi[: math.ceil(max(factor * len(xi), FAILURES_IF_LARGE / chance.alpha))]
    affordable = SAMPLE_ENTRIES / max(RESIZINGS) / xi[0].size
    count = int(min(factor * len(xi), affordable))
    return xi if count <= len(xi) else run.draw(index, count)


def _polished(sampled: SampledProblem, choice: Choice, run: Run) -> Answer:
    """The LP over the held scenarios gives multipliers, and removes the MIP's tolerances."""
    assert choice.x is not None
    held = tuple(
        replace(c, xi=np.unique(c.xi[kept], axis=0), screen=None, t=-ATOM_INSET)
        for c, kept in zip(sampled.by_sample, choice.kept, strict=True)
    )
    program = ConvexProgram(replace(sampled, chance=held), run.solver, cvar=False, lazy=True)
    answer = program.solve(choice.x)
    if answer.status is not Status.SOLVED:
        expired = run.solver.expired
        return Answer(Status.TIME_LIMIT if expired else Status.QP_FAILED, choice.x)
    rows = (c.values(choice.x, c.xi).max() for c in (*held, *sampled.deterministic))
    slip = sampled.polytope.violation(choice.x, sampled.scale)
    exact = choice.status is Status.SOLVED and max(rows) <= 0 and slip <= PROJECTION_AIM
    x = choice.x if exact else restore(sampled, answer.x, run.solver)
    return replace(answer, status=choice.status, x=x)
