"""What every method does first and last: draw the sample, find a start, validate, report."""

import copy
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._checks import require_count
from .._types import Array
from ..model.adapter import AdaptedRows
from ..model.problem import ChanceConstraint, Problem
from ..model.recorded import Recorded, split_once
from ..model.scenarios import (
    FIT,
    PROBE_SCENARIOS,
    VALIDATE,
    Sampler,
    draw_blocks,
    stream,
    take_until,
)
from ..qp import QPSolver
from ..result import ChanceResult, Result
from ..risk.affine import gaussian_form
from ..risk.proposal import RAREST, rare_map
from ..risk.validation import Validation, draws_needed, measure
from ..sampled.start import find_start
from ..sl1qp.options import Options
from ..status import PointKind, Status
from .verdict import Verdict

FEWEST_CONFIRMING = 10  # expected failures that plain validation needs to confirm a target

SampleSize = Callable[[ChanceConstraint, int, int], int]
"""N for a constraint, given the number of variables and the numbers in one scenario."""


class Run:
    """One call of a method on a problem.

    `records` says how much recorded data goes into `samples`: the fitting part for a method that
    is "tuned", the tuning part too for an "untuned" one, or the "whole" when nothing is validated.
    """

    def __init__(
        self,
        problem: Problem,
        x0: ArrayLike | None,
        size: int | SampleSize | None,
        seed: int,
        backend: str,
        options: Options | None,
        records: Literal["tuned", "untuned", "whole"] = "tuned",
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a ccopt.Problem, not {type(problem).__name__}")
        self.options = options = options or Options()
        if not isinstance(options, Options):
            raise TypeError(f"options must be a ccopt.Options, not {type(options).__name__}")
        require_count("seed", seed, 0)
        if size is not None and not callable(size):
            require_count("samples", size, 2)
        problem = problem._confine_differences()
        self.problem, self.seed = problem, seed
        fallback, limit = options.fallback, options.time_limit
        self.solver = QPSolver(backend, fallback=fallback, time_limit=limit, observer=options.on_qp)
        self.began = time.perf_counter()
        self.chance = [copy.copy(chance) for chance in problem.chance]
        """The problem's chance constraints, with each record split once for the whole run."""
        self._records: dict[int, Array] = {}
        self._origins = ["drawn"] * len(problem.chance)
        for index, chance in enumerate(problem.chance):
            if isinstance(chance.scenarios, Recorded):
                self._take_record(index, chance.scenarios, records)
            elif isinstance(chance.scenarios, Sampler) and records != "whole":
                chance.scenarios.require_random()

        probes = [self.draw(index, PROBE_SCENARIOS) for index in range(len(problem.chance))]
        self.start = find_start(problem, x0, probes, self.solver)
        self.samples: list[Array] = []
        self.weights: list[Array | None] = [None] * len(self.chance)
        """Each scenario's probability, for a sample that was not drawn from the distribution."""
        self.freedom: list[float] = []
        """For each constraint, how many numbers a row depends on: few, if it is factored."""
        for index, (chance, probe) in enumerate(zip(self.chance, probes, strict=True)):
            x, adapted = self.start.x, AdaptedRows(chance.rows)
            defined, values = adapted.defined(x, probe)
            probe, rows = defined if len(defined) else probe, np.arange(values.shape[1])
            _require_separate(adapted, x, probe, index)
            entries = adapted.jacobian(x, probe[0 * rows], rows)[0].nnz
            self.freedom.append(entries / len(rows))
            width = probe[0].size + max(len(rows), entries // 2)
            count = size(chance, len(x), width) if callable(size) else size
            self.samples.append(self.draw(index, count))

    def _take_record(self, index: int, record: Recorded, use: str) -> None:
        self._records[index] = record.data
        self._origins[index] = f"of {len(record):,} recorded rows"
        if use != "whole":
            record.require_enough(self.problem.chance[index].alpha)
            held = self.chance[index].scenarios = split_once(record, self.seed)
            parts = held.split()
            # Shuffled, so that any leading part of the sample is a fair one.
            fit = np.concatenate([part.data for part in parts[: 1 if use == "tuned" else 2]])
            self._records[index] = stream(self.seed, FIT, index).permutation(fit)
            manner = "at random" if record.block == 1 else f"in blocks of {record.block}"
            manner = manner if record.parts is None else "as given"
            tuning = f"{len(parts.tune):,} more to tune, " * (use == "tuned")
            sizes = f"{len(fit):,} to fit, {tuning}{len(parts.validation):,} to validate"
            self._origins[index] += f", split {manner}: {sizes}"

    def draw(self, index: int, count: int | None) -> Array:
        """A constraint's first fitting scenarios, all equally likely."""
        source = self.problem.chance[index].scenarios
        if isinstance(source, Recorded):
            return self._records[index][:count]
        if count is None:
            raise ValueError("samples is needed when the scenarios come from a distribution")
        blocks = draw_blocks(source, stream(self.seed, FIT, index), count, 8)
        return np.concatenate(list(take_until(lambda: self.solver.expired, blocks)))

    def validate(self, index: int, x: Array, tolerance: Array) -> Validation:
        """Judge x on scenarios that nothing else has seen."""
        rng = stream(self.seed, VALIDATE, index)
        seconds = max((self.options.time_limit or math.inf) / 2, 1.0) / len(self.chance)
        deadline = time.perf_counter() + seconds
        chance = copy.copy(self.chance[index])
        if isinstance(chance.scenarios, Recorded):
            chance.scenarios = chance.scenarios.split().validation
        return measure(chance, x, rng, None, tolerance, lambda: time.perf_counter() > deadline)

    def chance_result(self, index: int, **fields: Any) -> ChanceResult:
        """The record of one chance constraint."""
        count = len(self.samples[index])
        data = f"{count:,} {self._origins[index]}"
        data += " by importance sampling" * (self.weights[index] is not None)
        return ChanceResult(alpha=self.chance[index].alpha, samples=count, data=data, **fields)

    def result(
        self,
        x: Array,
        ending: Verdict,
        chance: Sequence[ChanceResult] = (),
        duals: tuple[Array, Array] | None = None,
        nonlinear: Sequence[Array] = (),
        **fields: Any,
    ) -> Result:
        """The result at x.

        `duals` are those of the stacked linear rows and of the bounds, and `nonlinear` those of
        each nonlinear constraint's rows.
        """
        polytope = self.start.polytope
        linear, bounds = duals or (np.zeros(len(polytope.lower)), np.zeros(len(x)))
        multipliers = np.split(linear, np.cumsum(polytope.sizes))[:-1]
        for k, rows in enumerate(self.problem._nonlinear):
            multipliers[rows.index] = rows.multipliers(x, nonlinear[k] if nonlinear else None)
        unchecked = (self.chance_result(k, validation=None) for k in range(len(self.samples)))
        return Result(
            x=x,
            objective=self.problem.objective.value(x),
            status=ending.status,
            message=ending.message,
            stop_reason="converged" if ending.ended is Status.SOLVED else ending.ended.value,
            point_kind=ending.point_kind,
            chance=tuple(chance or unchecked),
            constraint_multipliers=tuple(multipliers),
            bound_multipliers=bounds,
            qp=self.solver.statistics,
            seconds=time.perf_counter() - self.began,
            **{"history": (), **fields},
        )

    def refusal(self, *, validated: bool = True) -> Result | None:
        """The result of a run that need not begin: it has no start, or could not be `validated`."""
        start = self.start
        if not start.feasible:
            reason = start.polytope.conflict(start.scale)
            status = Status.TIME_LIMIT if self.solver.expired else Status.QP_FAILED
            words = "no point on the linear constraints was found"
            if reason is not None:
                status, words = Status.INFEASIBLE, f"infeasible: {reason}"
            return self.result(start.x, Verdict(status, words, status, PointKind.INFEASIBLE))
        for chance in self.problem.chance if validated else ():
            draws = draws_needed(chance.alpha)
            too_few = draws * chance.alpha < FEWEST_CONFIRMING
            if too_few and not rare_map(chance) and not gaussian_form(chance, start.x):
                words = (
                    f"alpha = {chance.alpha:g} is too small to confirm, so nothing was solved: "
                    f"validation draws at most {draws:,} scenarios, which is enough for alpha = "
                    f"{FEWEST_CONFIRMING / draws:g}. Importance sampling reaches {RAREST:g}, but "
                    "needs the scenarios as SciPy distributions that state their quantiles"
                )
                return self.result(start.x, Verdict(Status.UNCONFIRMED, words, Status.UNCONFIRMED))
        return None


def _require_separate(rows: AdaptedRows, x: Array, probe: Array, index: int) -> None:
    """Catch rows that take `xi` for one scenario: then the order of the scenarios matters."""
    values, reordered = rows.values(x, probe), rows.values(x, probe[::-1])[::-1]
    values, reordered = (np.nan_to_num(v, posinf=0.0, neginf=0.0) for v in (values, reordered))
    rounding = 1e-4 * np.abs(values).max(axis=0) + 1e-9 * np.abs(values).max()
    if (np.abs(values - reordered) > rounding).any():
        raise ValueError(
            f"the rows of chance[{index}] in one scenario depend on the others. xi holds N "
            "scenarios, one in each row, so component j is xi[:, j]"
        )
