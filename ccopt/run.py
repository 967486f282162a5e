"""What every method does first and last: draw the sample, find a start, validate, report."""

import copy
import time
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._checks import require_count
from ._types import Array
from .problem import ChanceConstraint, Problem
from .qp import QPSolver
from .recorded import Recorded
from .result import ChanceResult, Result
from .scenarios import FIT, VALIDATE, Sampler, stream
from .sl1qp.options import Options
from .sl1qp.sampled import factors
from .start import find_start
from .status import Status
from .validation import Validation, measure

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
        options: Options,
        records: Literal["tuned", "untuned", "whole"] = "tuned",
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a ccopt.Problem, not {type(problem).__name__}")
        if not isinstance(options, Options):
            raise TypeError(f"options must be a ccopt.Options, not {type(options).__name__}")
        require_count("seed", seed, 0)
        if size is not None and not callable(size):
            require_count("samples", size, 2)
        self.problem, self.seed = problem, seed
        self.solver = QPSolver(
            backend,
            fallback=options.fallback,
            time_limit=options.time_limit,
            observer=options.on_qp,
        )
        self._began = time.perf_counter()
        self._held_out = list(problem.chance)
        self._records: dict[int, Array] = {}
        self._origins = ["drawn"] * len(problem.chance)
        for index, chance in enumerate(problem.chance):
            if isinstance(chance.scenarios, Recorded):
                self._take_record(index, chance.scenarios, records)
            elif isinstance(chance.scenarios, Sampler) and records != "whole":
                chance.scenarios.require_random()

        probes = [self._draw(index, 32) for index in range(len(problem.chance))]
        self.start = find_start(problem, x0, probes, self.solver)
        self.samples: list[Array] = []
        self.freedom: list[float] = []
        """For each constraint, how many numbers a row depends on: few, if it is factored."""
        for index, (chance, probe) in enumerate(zip(problem.chance, probes, strict=True)):
            x = self.start.x
            _require_separate(chance, x, probe, index)
            rows = np.arange(chance.rows.values(x, probe).shape[1])
            entries = factors(chance.rows, x, probe[0 * rows], rows)[0].nnz
            self.freedom.append(entries / len(rows))
            width = probe[0].size + max(len(rows), entries // 2)
            self.samples.append(
                self._draw(index, size(chance, len(x), width) if callable(size) else size)
            )

    def _take_record(self, index: int, record: Recorded, use: str) -> None:
        self._records[index] = record.data
        self._origins[index] = f"of {len(record):,} recorded rows"
        if use != "whole":
            record.require_enough(self.problem.chance[index].alpha)
            parts = record.split(self.seed)
            # Shuffled, so that any leading part of the sample is a fair one.
            fit = np.concatenate([part.data for part in parts[: 1 if use == "tuned" else 2]])
            self._records[index] = stream(self.seed, FIT, index).permutation(fit)
            self._held_out[index] = copy.copy(self.problem.chance[index])
            self._held_out[index].scenarios = parts.validation
            manner = "at random" if record.block == 1 else f"in blocks of {record.block}"
            tuning = f"{len(parts.tune):,} more to tune, " * (use == "tuned")
            self._origins[index] += (
                f", split {manner}: {len(fit):,} to fit, {tuning}"
                f"{len(parts.validation):,} to validate"
            )

    def _draw(self, index: int, count: int | None) -> Array:
        source = self.problem.chance[index].scenarios
        if isinstance(source, Recorded):
            return self._records[index][:count]
        if count is None:
            raise ValueError("samples is needed when the scenarios come from a distribution")
        return source(stream(self.seed, FIT, index), count)

    def validate(self, index: int, x: Array, tolerance: Array) -> Validation:
        """Judge x on scenarios that nothing else has seen."""
        rng = stream(self.seed, VALIDATE, index)
        return measure(self._held_out[index], x, rng, None, tolerance)

    def chance_result(self, index: int, **fields: Any) -> ChanceResult:
        """The record of one chance constraint."""
        count = len(self.samples[index])
        return ChanceResult(
            alpha=self.problem.chance[index].alpha,
            samples=count,
            data=f"{count:,} {self._origins[index]}",
            **fields,
        )

    def result(
        self,
        x: Array,
        status: Status,
        message: str,
        chance: Sequence[ChanceResult] = (),
        duals: tuple[Array, Array] | None = None,
        **fields: Any,
    ) -> Result:
        """The result at x; `duals` are those of the stacked linear rows and of the bounds."""
        polytope = self.start.polytope
        linear, bounds = duals or (np.zeros(len(polytope.lower)), np.zeros(len(x)))
        unchecked = (self.chance_result(k, validation=None) for k in range(len(self.samples)))
        return Result(
            x=x,
            objective=self.problem.objective.value(x),
            status=status,
            message=message,
            chance=tuple(chance or unchecked),
            constraint_multipliers=tuple(np.split(linear, np.cumsum(polytope.sizes))[:-1]),
            bound_multipliers=bounds,
            qp=self.solver.statistics,
            seconds=time.perf_counter() - self._began,
            **{"history": (), **fields},
        )

    def without_start(self) -> Result:
        """The result when no point meets the linear constraints."""
        reason = self.start.polytope.conflict(self.start.scale)
        if reason is not None:
            return self.result(self.start.x, Status.INFEASIBLE, f"infeasible: {reason}")
        status = Status.TIME_LIMIT if self.solver.expired else Status.QP_FAILED
        return self.result(self.start.x, status, "no point on the linear constraints was found")


def _require_separate(chance: ChanceConstraint, x: Array, probe: Array, index: int) -> None:
    """Catch rows that take `xi` for one scenario: then the order of the scenarios matters."""
    values, reordered = chance.rows.values(x, probe), chance.rows.values(x, probe[::-1])[::-1]
    if (
        np.abs(values - reordered) > 1e-4 * np.abs(values).max(axis=0) + 1e-9 * np.abs(values).max()
    ).any():
        raise ValueError(
            f"the rows of chance[{index}] in one scenario depend on the others. xi holds N "
            "scenarios, one in each row, so component j is xi[:, j]"
        )
