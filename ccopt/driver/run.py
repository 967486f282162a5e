"""One call of a method: its checked arguments, its draws, its start and its shared tools."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._checks import finite_vector, require_count
from .._types import Array, Indices
from ..model.adapter import AdaptedRows
from ..model.polytope import Polytope
from ..model.problem import ChanceConstraint, Problem
from ..model.recorded import Recorded
from ..model.scenarios import FIT, PROBE_SCENARIOS, Sampler, draw_blocks, stream, take_until
from ..model.table import enumerate_outcomes
from ..qp import QPSolver
from ..result import Result
from ..risk.proposal import rare_map
from ..sampled.build import Draws, Smoothing, choose_epsilon
from ..sampled.start import Start, find_start
from ..sl1qp.history import Callback
from ..sl1qp.loop import Minimiser
from ..sl1qp.options import Options
from ..status import Status
from .folds import CrossValidation, Fold
from .judges import Judges

SampleSize = Callable[[ChanceConstraint, int, int], int]
"""N for a constraint, given the number of variables and the numbers in one scenario."""


class Request(NamedTuple):
    """The arguments of `solve` that the baselines do not have."""

    epsilon: float | Sequence[float] | None = None
    t: float | Sequence[float] | None = None
    callback: Callback | None = None
    warm_start: Result | None = None


class Held(NamedTuple):
    """What a global step has chosen, for the run that goes on from there."""

    x: Array
    gap: float | None
    optimism: Callable[[QPSolver | None], dict[int, float] | None]
    """That of the choice itself, which a refit from x would not make again."""


class Run:
    """One call of a method on a problem. Nothing is assigned to it once it is made.

    `records` says how recorded data is used. A method that is "tuned" cross-validates a record, or
    fits to the first of its given parts. An "untuned" one fits to the first two parts. A record is
    "unvalidated" and used as it stands when nothing is measured on it.
    """

    def __init__(
        self,
        problem: Problem,
        x0: ArrayLike | None,
        size: int | SampleSize | None,
        seed: int,
        backend: str,
        options: Options | None,
        records: Literal["tuned", "untuned", "unvalidated"] = "tuned",
        request: Request | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a ccopt.Problem, not {type(problem).__name__}")
        self.options = options = options or Options()
        if not isinstance(options, Options):
            raise TypeError(f"options must be a ccopt.Options, not {type(options).__name__}")
        require_count("seed", seed, 0)
        if size is not None and not callable(size):
            require_count("samples", size, 2)
        epsilon, t, callback, warm_start = request or Request()
        if not isinstance(warm_start, Result | None):
            raise TypeError(f"warm_start must be a ccopt.Result, not {type(warm_start).__name__}")
        self.sized = not callable(size)
        """Whether the user chose N."""
        self.epsilons = _for_each("epsilon", epsilon, problem)
        self.ts = _for_each("t", t, problem)
        if self.epsilons is not None and min(self.epsilons) <= 0:
            raise ValueError(f"epsilon must be positive, not {min(self.epsilons):g}")
        if problem.integrality.any() and self.ts is not None:
            raise ValueError(
                "t cannot be combined with integer variables: ccopt.solve tunes their risk itself"
            )
        problem = problem._confine_differences()
        self.problem, self.seed = problem, seed
        fallback, limit = options.fallback, options.time_limit
        self.solver = QPSolver(backend, fallback=fallback, time_limit=limit, observer=options.on_qp)
        self.minimiser = Minimiser(self.solver, callback)
        self.chance = [copy.copy(chance) for chance in problem.chance]
        """The problem's chance constraints, with each record in time order, and any split fixed."""
        self._orders: dict[int, Indices] = {}
        self.crossed: list[int] = []
        """The indices of those that are cross-validated."""
        self.origins = ["drawn"] * len(problem.chance)
        """Where each constraint's scenarios come from, in words."""
        for index, chance in enumerate(problem.chance):
            if isinstance(chance.scenarios, Recorded):
                self._take_record(index, chance.scenarios, records)
            elif isinstance(chance.scenarios, Sampler) and records != "unvalidated":
                chance.scenarios.require_random()

        probes = [self.draw(index, PROBE_SCENARIOS) for index in range(len(problem.chance))]
        x0 = warm_start.x if x0 is None and warm_start is not None else x0
        self.start = find_start(problem, x0, probes, self.solver)
        self.x0 = self.start.x if x0 is None else finite_vector("x0", x0)
        """As given. The start is that point moved onto the constraints, and off a plateau."""
        self.earlier = self._usable(warm_start)
        samples, self._freedom, self.widths = [], [], list[int]()
        """The numbers that one scenario of each constraint takes, with its rows."""
        for index, (chance, probe) in enumerate(zip(self.chance, probes, strict=True)):
            x, adapted = self.start.x, AdaptedRows(chance.rows)
            defined, values = adapted.defined(x, probe)
            probe, rows = defined if len(defined) else probe, np.arange(values.shape[1])
            _require_separate(adapted, x, probe, index)
            entries = adapted.jacobian(x, probe[0 * rows], rows)[0].nnz
            self._freedom.append(entries / len(rows))  # the numbers that a row depends on
            width = probe[0].size + max(len(rows), entries // 2)
            self.widths.append(width)
            count = size(chance, len(x), width) if callable(size) else size
            samples.append(self.draw(index, count))
        self.draws = Draws(tuple(samples), (None,) * len(samples))
        self.root = self
        """The run that the user asked for, if this one is only a step of it."""
        self.held: Held | None = None

    @property
    def tuned(self) -> bool:
        """Whether a fit's setting follows the judges, since the user has not fixed t."""
        return self.ts is None

    @property
    def interruption(self) -> Status | None:
        """Why no more solves may begin, if the callback or the time limit forbids them."""
        return self.minimiser.interruption

    @cached_property
    def outcomes(self) -> Draws | None:
        """All the scenarios that there are, if they are few and the user has not asked for N."""
        tables = [None if self.sized else enumerate_outcomes(c.scenarios) for c in self.chance]
        if len(known := [table for table in tables if table is not None]) < len(tables):
            return None
        samples, weights = zip(*known, strict=True)
        return Draws(samples, weights, enumerated=True)

    @cached_property
    def judges(self) -> Judges:
        """Who measures the risk during the search."""
        return Judges(self.chance, self.seed, self.solver.deadline, self.crossed)

    @cached_property
    def cross_validation(self) -> CrossValidation:
        """The folds of the `crossed` records."""
        orders = {index: self._orders[index] for index in self.crossed}
        always = self.problem._without is not None
        return CrossValidation(self.chance, orders, self.seed, always=always)

    def without(self, fold: Fold, solver: QPSolver) -> "Run":
        """The run as if a fold had never been recorded. It has no callback, and its own history."""
        other = copy.copy(self)
        other.solver, other.minimiser = solver, Minimiser(solver)
        other.draws = fold.remaining(self.draws)
        if self.problem._without is not None:
            own = self.start.polytope
            other.problem = self.problem._without(fold.left_out)._within(own.lb, own.ub, own.whole)
            other.start = find_start(other.problem, self.start.x, other.draws.samples, solver)
        return other

    def holding(self, held: Held, scale: Array) -> "Run":
        """The run from that point on, with the integers as they are there."""
        other = self.within(self.root.start.polytope.holding(held.x), held.x, scale)
        other.held = held
        return other

    def within(self, polytope: Polytope, x: Array, scale: Array) -> "Run":
        """The run from x on, with the bounds and the integers of this polytope."""
        other = self._sharing()
        other.problem = self.root.problem._within(polytope.lb, polytope.ub, polytope.whole)
        other.start = Start(polytope, x, scale, feasible=True, warm=True)
        return other

    def quietly(self) -> "Run":
        """The run for side searches, whose iterations neither the history nor a callback sees."""
        other = self._sharing()
        other.minimiser = Minimiser(self.solver)
        return other

    def _sharing(self) -> "Run":
        other = copy.copy(self)
        other.judges = self.judges
        if self.crossed:
            other.cross_validation = self.cross_validation
        return other

    @cached_property
    def smoothing(self) -> Smoothing:
        """ε, and the t to begin at: the user's, else the warm start's, else by rule."""
        epsilons, ts, scaled = self.epsilons, self.ts, self.options.scale_rows
        if epsilons is None:
            parts = zip(self.problem.chance, self.draws.samples, self._freedom, strict=True)
            epsilons = [choose_epsilon(c, len(xi), freedom) for c, xi, freedom in parts]
        if ts is None:
            # Smoothing adds the kernel's variance ε²/7 to a row's, and so raises a Gaussian
            # quantile by half that times the quantile, which is about two unless failures are rare.
            rises = [-ndtri(c.alpha) / 2 if rare_map(c) else 1.0 for c in self.problem.chance]
            ts = [rise * e**2 / 7 * scaled for rise, e in zip(rises, epsilons, strict=True)]
            if self.earlier is not None:
                ts = [
                    t if c.t is None else c.t for t, c in zip(ts, self.earlier.chance, strict=True)
                ]
        return Smoothing(epsilons, ts, scaled)

    def _usable(self, earlier: Result | None) -> Result | None:
        """A warm start, unless its search failed: then its multipliers and t would mislead."""
        if earlier is None:
            return None
        had, has = (len(earlier.x), len(earlier.chance)), (len(self.start.x), len(self.chance))
        if had != has:
            raise ValueError(
                f"warm_start has {had} variables and chance constraints, but the problem has {has}"
            )
        return earlier if earlier.stop_reason in ("converged", Status.STOPPED) else None

    def _take_record(self, index: int, record: Recorded, use: str) -> None:
        rows, self._orders[index] = len(record) // record._repeats, np.arange(len(record))
        self.origins[index] = f"of {rows:,} recorded rows"
        if record._repeats > 1:
            self.origins[index] = f"of {record._repeats:,} draws for each {self.origins[index]}"
        if use == "unvalidated":
            return
        record.require_enough(self.problem.chance[index].alpha)
        record = self.chance[index].scenarios = record.in_time_order()
        if use == "tuned" and record.parts is None:
            self.crossed.append(index)
            self.origins[index] += ", cross-validated"
        else:
            held = self.chance[index].scenarios = record.with_parts(self.seed)
            self._orders[index] = np.flatnonzero(held.deal() < (1 if use == "tuned" else 2))
            self.origins[index] += _describe_split(record, held, use == "tuned")
        # Shuffled, so that any leading part of the sample is a fair one.
        self._orders[index] = stream(self.seed, FIT, index).permutation(self._orders[index])

    def draw(self, index: int, count: int | None) -> Array:
        """A constraint's first fitting scenarios, all equally likely."""
        source = self.chance[index].scenarios
        if isinstance(source, Recorded):
            return source.data[self._orders[index][:count]]
        if count is None:
            raise ValueError("samples is needed when the scenarios come from a distribution")
        blocks = draw_blocks(source, stream(self.seed, FIT, index), count, 8)
        return np.concatenate(list(take_until(lambda: self.solver.expired, blocks)))


def _describe_split(given: Recorded, held: Recorded, tuned: bool) -> str:
    manner = "as given"
    if given.parts is None:
        manner = "at random" if given.block == 1 else f"in blocks of {given.block}"
    fit, tune, validation = map(len, held.split())
    sizes = f"{fit:,} to fit, {tune:,} more to tune" if tuned else f"{fit + tune:,} to fit"
    return f", split {manner}: {sizes}, {validation:,} to validate"


def _for_each(
    name: str, given: float | Sequence[float] | None, problem: Problem
) -> list[float] | None:
    if given is None:
        return None
    count = len(problem.chance)
    listed = np.full(count, given) if np.ndim(given) == 0 else given
    return finite_vector(name, listed, count).tolist()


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
