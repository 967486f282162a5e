"""The sample problem as a mixed-integer LP, which chooses the scenarios to give up.

A binary y says that one form of a row is violated, and z that a scenario is: z ≥ y for each of its
rows, and Σ pz ≤ the budget. Equal rows share their y, and equal scenarios their z, so a discrete
distribution gives a small program however many scenarios are drawn.

A row with fixed coefficients is only a choice among the levels above its own quantile (Luedtke,
Ahmed and Nemhauser). Any other has a big M, cut down by a quantile of the bounds that the other
scenarios imply (Song, Luedtke and Küçükyavuz).
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

from .._types import Array, Indices, Mask, Matrix
from ..deadline import Deadline
from ..model.adapter import multiply_factors
from ..model.scenarios import PROBE, stream
from ..qp.milp import MILP, solve_milp
from ..qp.program import sum_at
from ..sl1qp.constraint import Constraint
from ..sl1qp.state import SampledProblem
from ..status import Status

PATTERNS = 8  # different scenarios for each binary, up to which the program stays small
MIP_GAP = 1e-6  # small enough to hold up beside a large fixed cost
MULTIPLES = 5  # ratios of coefficients tried for a big M; more would tighten it little


class Choice(NamedTuple):
    """How the program ended; with a point, which scenarios of each chance constraint hold."""

    status: Status
    x: Array | None = None
    kept: tuple[Mask, ...] = ()


class NoBigM(ValueError):
    """The bounds do not limit how far a row can be violated."""


class _Rows(NamedTuple):
    """on_x @ x + on_y @ y ≤ limit. `needs` is each scenario's y, or −1 if it always holds."""

    on_x: Matrix
    on_y: Matrix
    limit: Array
    needs: Indices


def _power_of_two(sizes: Array) -> Array:
    """Units that round nothing, so that a whole demand gives a whole answer."""
    return np.exp2(np.round(np.log2(sizes)))


class _Part:
    """One constraint's rows, as their values at x = 0 and their rise to one generic point."""

    def __init__(self, constraint: Constraint, unit: Array, weights: Array | None) -> None:
        self._constraint, self._unit = constraint, unit
        self._size = _power_of_two(constraint.scale)
        rows, xi, count = constraint.rows, constraint.xi, len(constraint.xi)
        self.weights = np.full(count, 1 / count) if weights is None else weights / weights.sum()
        generic = unit * stream(0, PROBE).uniform(0.5, 1, len(unit))
        self._levels, moved = (
            rows.values(x, xi)[:, constraint.included] / self._size for x in (0 * unit, generic)
        )
        self._rises = moved - self._levels
        rounding = 1e-12 * (np.abs(moved) + np.abs(self._levels)).max(axis=0)
        self._fixed = np.ptp(self._rises, axis=0) <= rounding

    def binaries(self, budget: float) -> int:
        """How many y there would be."""
        count = 0
        for row, fixed in enumerate(self._fixed):
            count += len(self._tail(row, budget)[0]) - 1 if fixed else len(self._forms(row)[0])
        return count

    def rows(self, budget: float, box: Bounds) -> list[_Rows]:
        """Each row's part of the program."""
        pairs = enumerate(self._fixed)
        return [self._ladder(j, budget) if f else self._big_m(j, budget, box) for j, f in pairs]

    def _gradients(self, scenarios: Indices, row: int) -> Matrix:
        c, which = self._constraint, np.full(len(scenarios), self._constraint.included[row])
        given = multiply_factors(*c.rows.jacobian(0 * self._unit, c.xi[scenarios], which))
        return sp.csr_array(given @ sp.diags_array(self._unit / self._size[row]))

    def _tail(self, row: int, budget: float) -> tuple[Array, Indices]:
        """A row's levels down to the first that cannot be given up, and each scenario's rank."""
        levels, rank = np.unique(-self._levels[:, row], return_inverse=True)
        spared = np.count_nonzero(np.cumsum(np.bincount(rank, self.weights))[:-1] <= budget)
        return -levels[: spared + 1], np.where(rank < spared, rank, -1)

    def _ladder(self, row: int, budget: float) -> _Rows:
        """The limit falls a step with each level that is given up, from the top."""
        levels, needs = self._tail(row, budget)
        count = len(levels) - 1
        on_x = self._gradients(np.zeros(1, dtype=np.intp), row)
        order = sp.csr_array(np.diff(np.eye(count), axis=0))
        return _Rows(
            sp.vstack([on_x, sp.csr_array((order.shape[0], on_x.shape[1]))]),
            sp.vstack([sp.csr_array(np.diff(levels)[None]), order]),
            np.r_[-levels[0], np.zeros(order.shape[0])],
            needs,
        )

    def _forms(self, row: int) -> tuple[Indices, Indices]:
        """A scenario for each different form of a row, and each scenario's form."""
        keys = self._levels[:, row] + 1j * self._rises[:, row]
        return np.unique(keys, return_index=True, return_inverse=True)[1:]

    def _big_m(self, row: int, budget: float, box: Bounds) -> _Rows:
        first, form = self._forms(row)
        on_x, levels = self._gradients(first, row), self._levels[first, row]
        mass = sum_at(form, self.weights)
        reach = np.zeros(len(first))
        if (free := mass <= budget).any():
            used = np.unique(on_x.indices)
            ends = box.lb[used], box.ub[used]
            reach[free] = _reach(on_x[:, used].toarray(), levels, mass, budget, *ends)[free]
        if np.isinf(reach).any():
            raise NoBigM(
                f"row {self._constraint.included[row]} of chance[{self._constraint.owner}] has "
                "random coefficients, and can be violated without limit; bound its variables"
            )
        free = reach > 0
        on_y = sp.csc_array(sp.diags_array(-reach))[:, free]
        return _Rows(on_x, on_y, -levels, np.where(free, np.cumsum(free) - 1, -1)[form])


def _reach(slopes: Array, levels: Array, mass: Array, budget: float, lb: Array, ub: Array) -> Array:
    """For each form of a row, a bound on its value at any point that keeps to the budget.

    Where form k holds, form i is at most the largest value of cᵢ − λcₖ over the box, for any λ ≥ 0.
    The best λ is a ratio of their coefficients. Of forms that outweigh the budget, one must hold.
    """
    reach, picks = np.empty(len(levels)), np.linspace(0, slopes.shape[1] - 1, MULTIPLES)
    for i, own in enumerate(slopes):
        with np.errstate(all="ignore"):
            ratios = np.sort(np.nan_to_num(own / slopes, posinf=0.0).clip(min=0), axis=1)
            factors = np.c_[0 * levels, ratios[:, np.unique(picks.astype(np.intp))]]
            left = own - factors[:, :, None] * slopes[:, None, :]
            terms = np.where(
                np.abs(left) > 1e-12 * np.abs(own), left * np.where(left > 0, ub, lb), 0
            )
        bounds = (terms.sum(axis=2) + levels[i] - factors * levels[:, None]).min(axis=1)
        order = np.argsort(bounds)
        rank = np.count_nonzero(np.cumsum(mass[order])[:-1] <= budget)
        reach[i] = bounds[order[rank]]
    return reach


class SampleMIP:
    """The program of a sampled problem whose rows and objective are linear."""

    def __init__(self, problem: SampledProblem) -> None:
        self._problem, self._unit = problem, _power_of_two(problem.scale)
        self._parts = [_Part(c, self._unit, c.weights) for c in problem.by_sample]
        self._certain = [_Part(c, self._unit, None) for c in problem.deterministic]
        self._box = Bounds(problem.polytope.lb / self._unit, problem.polytope.ub / self._unit)

    def failing_shares(self, kept: tuple[Mask, ...]) -> Array:
        """The share of each sample that is given up."""
        return np.array([p.weights[~k].sum() for p, k in zip(self._parts, kept, strict=True)])

    def solve(
        self, budgets: Array, nodes: int, deadline: Deadline, largest: float
    ) -> Choice | None:
        """Branch and bound, where these shares of the chance constraints' samples may fail.

        None if there would be more than `largest` binaries, or too many z for so many.
        """
        parts = [*zip(self._parts, budgets, strict=True), *((p, -1.0) for p in self._certain)]
        if sum(part.binaries(budget) for part, budget in parts) > largest:
            return None
        blocks = [_Block(part.rows(b, self._box), part.weights, b) for part, b in parts]
        if sum(block.patterns for block in blocks) > PATTERNS * largest:
            return None
        polytope, count = self._problem.polytope, len(self._unit)
        linear, size = polytope.equilibrate(self._unit)
        size = size / (exact := _power_of_two(size))
        on_x = sp.vstack([sp.diags_array(size) @ linear, *(block.on_x for block in blocks)])
        own = sp.block_diag([sp.csr_array((len(size), 0)), *(block.own for block in blocks)])
        upper = np.concatenate([polytope.upper / exact, *(block.limit for block in blocks)])
        lower = np.r_[polytope.lower / exact, np.full(len(upper) - len(size), -np.inf)]
        cost, none = self._problem.gradient(0 * self._unit) * self._unit, np.zeros(own.shape[1])
        program = MILP(
            cost=np.r_[cost / (np.abs(cost).max() or 1.0), none],
            rows=LinearConstraint(sp.hstack([on_x, own]), lower, upper),
            bounds=Bounds(np.r_[self._box.lb, none], np.r_[self._box.ub, none + 1]),
            whole=np.concatenate([np.zeros(count, dtype=bool), *(b.whole for b in blocks)]),
        )
        status, found = solve_milp(program, gap=MIP_GAP, nodes=nodes, deadline=deadline)
        if found is None or status is Status.UNBOUNDED:
            return Choice(Status.SAMPLE_INFEASIBLE if status is Status.INFEASIBLE else status)
        x, *chosen = np.split(found, count + np.cumsum([0, *(len(b.whole) for b in blocks)]))
        kept = tuple(b.kept(values) for b, values in zip(blocks, chosen, strict=False))
        return Choice(
            status, np.clip(x * self._unit, polytope.lb, polytope.ub), kept[: len(budgets)]
        )


class _Block:
    """One constraint's rows over x and its `own` variables, y then z."""

    def __init__(self, rows: list[_Rows], weights: Array, budget: float) -> None:
        starts = np.cumsum([0, *(part.on_y.shape[1] for part in rows)])
        pairs = zip(rows, starts, strict=False)
        needs = np.column_stack([np.where(r.needs < 0, -1, r.needs + start) for r, start in pairs])
        self._open = np.flatnonzero((needs >= 0).any(axis=1))
        patterns, place = np.unique(needs[self._open], axis=0, return_inverse=True)
        self._needs, self._count = needs, starts[-1]
        self.patterns = len(patterns)
        z, row = np.nonzero(patterns >= 0)
        links, width = np.arange(len(z)), self._count + self.patterns
        places = np.r_[links, links], np.r_[patterns[z, row], self._count + z]
        implied = sp.csr_array((np.repeat([1.0, -1.0], len(z)), places), shape=(len(z), width))
        mass = np.bincount(place.ravel(), weights[self._open], self.patterns)
        total = np.r_[np.zeros(self._count), mass / max(budget, 1e-300)]
        on_y = sp.block_diag([*(part.on_y for part in rows), sp.csr_array((0, self.patterns))])
        self.own = sp.vstack([on_y, implied, sp.csr_array(total[None])])
        rest = sp.csr_array((len(z) + 1, rows[0].on_x.shape[1]))
        self.on_x = sp.vstack([*(part.on_x for part in rows), rest])
        self.limit = np.concatenate([*(part.limit for part in rows), np.zeros(len(z)), [1.0]])
        self.whole = np.arange(width) < self._count

    def kept(self, values: Array) -> Mask:
        """The scenarios none of whose rows is given up."""
        return ~np.r_[values[: self._count] > 0.5, False][self._needs].any(axis=1)
