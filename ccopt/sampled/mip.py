"""A chance constraint's sample as it is, in a mixed-integer LP that chooses what to give up.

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
from scipy.optimize import Bounds

from .._types import Array, Indices, Matrix
from ..model.adapter import multiply_factors
from ..model.scenarios import PROBE, stream
from ..qp.milp import MILP
from ..qp.program import sum_at
from ..sl1qp.chance import QuantileConstraint
from .master import Master, power_of_two
from .tangents import HOLDING

MULTIPLES = 5  # ratios of coefficients tried for a big M; more would tighten it little


class NoBigM(ValueError):
    """The bounds do not limit how far a row can be violated."""


class _Rows(NamedTuple):
    """on_x @ x + on_y @ y ≤ limit. `needs` is each scenario's y, or −1 if it always holds."""

    on_x: Matrix
    on_y: Matrix
    limit: Array
    needs: Indices


class ExactSample:
    """The model of one chance constraint with linear rows. It knows them by their values at x = 0
    and their rise to one generic point."""

    exact = bounding = True

    def __init__(self, constraint: QuantileConstraint, master: Master) -> None:
        self._constraint, self._unit, self._box = constraint, master.unit, master.box
        self._size, self.weights = power_of_two(constraint.scale), constraint.shares
        rows, xi, unit = constraint.rows, constraint.xi, master.unit
        self._blocks: dict[float, _Block] = {}
        generic = unit * stream(0, PROBE).uniform(0.5, 1, len(unit))
        self._levels, moved = (
            rows.values(x, xi)[:, constraint.included] / self._size for x in (0 * unit, generic)
        )
        self._rises = moved - self._levels
        rounding = 1e-12 * (np.abs(moved) + np.abs(self._levels)).max(axis=0)
        self.fixed = np.ptp(self._rises, axis=0) <= rounding

    def fits(self, budget: float, largest: float, patterns: float) -> bool:
        """Whether there are at most so many y, and so many z."""
        count = 0
        for row, fixed in enumerate(self.fixed):
            count += len(self._tail(row, budget)[0]) - 1 if fixed else len(self._forms(row)[0])
        return count <= largest and self._block(budget).patterns <= patterns

    def assemble(self, program: MILP, x: Indices, budget: float, *, guided: bool) -> None:
        """Add y, z and their rows."""
        block = self._block(budget)
        own = program.add_variables(len(block.whole), lb=0.0, ub=1.0)
        program.require_whole(own[block.whole])
        program.at_most(block.limit, (block.on_x, x), (block.own, own))

    def visit(self, x: Array, budget: float) -> float:
        """The share of the sample that fails at x."""
        values = self._constraint.on_sample(x)
        return float(self.weights @ (values > HOLDING).any(axis=1))

    def _block(self, budget: float) -> "_Block":
        if budget not in self._blocks:
            pairs, box = enumerate(self.fixed), self._box
            rows = [self._ladder(j, budget) if f else self._big_m(j, budget, box) for j, f in pairs]
            self._blocks = {budget: _Block(rows, self.weights, budget)}
        return self._blocks[budget]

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


class _Block:
    """One constraint's rows over x and its `own` variables, y then z."""

    def __init__(self, rows: list[_Rows], weights: Array, budget: float) -> None:
        starts = np.cumsum([0, *(part.on_y.shape[1] for part in rows)])
        pairs = zip(rows, starts, strict=False)
        needs = np.column_stack([np.where(r.needs < 0, -1, r.needs + start) for r, start in pairs])
        self._open = np.flatnonzero((needs >= 0).any(axis=1))
        patterns, place = np.unique(needs[self._open], axis=0, return_inverse=True)
        self._count = starts[-1]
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
