"""A chance constraint in a mixed-integer program whose size does not grow with the sample.

Each row has a *ladder*: the steps by which it gives up its own tail, from the top. A step relaxes
the row, and adds to the risk. Where rows fail together, that risk is counted once, by *cuts*: at a
point, each scenario is assigned to the one row that is nearest to failing in it. The weight that
the rows give up of their own scenarios is the joint risk at that point, and no more at any other.

A row whose coefficients are fixed only shifts as x moves, so one ladder holds everywhere. Any other
has a tangent at each point where the program underrated it. These are true bounds if the row's
quantiles are convex in x, and otherwise a guide.
"""

import numpy as np
import scipy.sparse as sp

from .._types import Array, Indices, Mask
from ..model.scenarios import PROBE, stream
from ..qp.milp import MILP
from ..sl1qp.chance import QuantileConstraint
from ..sl1qp.state import SampledProblem
from .master import Master, power_of_two
from .tails import Steps, Tail, convex_minorant, even_steps, fit_steps
from .tangents import HOLDING, RowAt, Tangent

SHARED_LUMP = 0.1  # a row with this share of another's worst scenarios may have a lump in common
MOST_SHARERS = 10  # for each row, to keep the program small
INSET = 0.004  # chords aim this share under a budget, or the cuts would never get them there
FALSE_RISK = 0.002  # of the ladder's depth; a row that is misjudged by less needs no tangent
FLAT_SLOPE = 1e-6  # in spreads; a tangent is not scaled up further, since its slope may be rounding
MOST_SCALING = 1.15  # of a cut; a larger shortfall is the tangents', which the visit has mended
OVERRATED = (1.3, 0.02)  # a tangent is no bound if a risk is under it by this factor and share


class _Ladder:
    """One row."""

    def __init__(self, tail: Tail, steps: Steps) -> None:
        self.tail, self.tangents, self.guides = tail, list[Tangent](), list[Tangent]()
        self.steps = steps

    def assemble(self, program: MILP, x: Indices, unit: Array) -> Indices:
        """Add the steps and the tangents, and return the steps' variables."""
        whole = self.steps.whole
        steps = program.add_variables(len(whole), lb=0.0, ub=1.0)
        program.require_whole(steps[whole])
        binaries = np.flatnonzero(whole)
        following = np.searchsorted(binaries, places := np.arange(len(whole)), side="right")
        before, after = following < len(binaries), ~whole & (following > 0)
        earlier = np.r_[places[before], binaries[following[after] - 1]]
        later = np.r_[binaries[following[before]], places[after]]
        rows = program.inequalities.add_rows(np.zeros(len(later)))
        program.inequalities.put(rows, steps[later], 1.0)
        program.inequalities.put(rows, steps[earlier], -1.0)
        for slope, top, gains in self.tangents + self.guides:
            size = power_of_two(np.abs(slope * unit).max(initial=0.0).clip(FLAT_SLOPE, 1.0))
            program.at_most(-top / size, (slope * unit / size, x), (-gains / size, steps))
        return steps

    def climbed(self, x: Array, tangent: Tangent) -> float:
        """The steps that x needs by a tangent: infinite if they are too few."""
        needed, reach = tangent.slope @ x + tangent.top - HOLDING, np.cumsum(tangent.gains)
        if needed <= 0:
            return 0.0
        if (step := int(np.searchsorted(reach, needed))) == len(reach):
            return np.inf
        return (
            step + 1 - (not self.steps.whole[step]) * (reach[step] - needed) / tangent.gains[step]
        )

    def risk(self, x: Array, tangent: Tangent) -> float:
        """The same, as the row's own risk."""
        risks = self.steps.risks
        return float(
            np.interp(self.climbed(x, tangent), np.arange(len(risks)), risks, right=np.inf)
        )

    def masses(self, assigned: Array) -> Array:
        """What each step gives up of the weights `assigned` to the tail, convex in each run."""
        ends = np.searchsorted(self.tail.risks, self.steps.risks * (1 - 1e-9))
        masses = np.diff(np.r_[0.0, np.cumsum(assigned)][ends])
        gains = next((t.gains for t in reversed(self.tangents) if t.gains.any()), None)
        if gains is not None:
            for run in self.steps.runs:
                masses[run] = convex_minorant(masses[run], gains[run])
        return masses


class Ladders:
    """The model of one chance constraint, for any budget up to `depth`. It learns from visits."""

    exact = False

    def __init__(self, constraint: QuantileConstraint, master: Master, depth: float) -> None:
        self._constraint, self._master, self._depth = constraint, master, depth
        self._weights, x = constraint.shares, master.around
        values = self._values(x)
        self.shifting = shifting_rows(constraint, master.problem, x)
        self.bounding = bool(self.shifting.all())
        # Elsewhere than at the answer, a turning row's lumps may be others.
        lumps = not master.problem.polytope.whole.any()
        tails = [Tail.of(column, self._weights, depth) for column in values.T]
        self._ladders = [
            _Ladder(
                tail,
                fit_steps(tail) if shifts or (lumps and _is_dense(tail)) else even_steps(depth),
            )
            for tail, shifts in zip(tails, self.shifting, strict=True)
        ]
        self._cuts: list[list[Array]] = []
        for row in np.flatnonzero(self.shifting).tolist():
            self._ladders[row].tangents.append(self._at(row, x, values[:, row]).shifted())
        self._shared = self._find_shared_lumps()
        self.visit(x, 0.0)

    def assemble(self, program: MILP, x: Indices, budget: float, *, guided: bool) -> None:
        """Add the ladders, and each cut as a limit on the risk."""
        for ladder in self._ladders if not guided else ():
            ladder.guides = []
        stairs = self.shifting.all() and all(ladder.steps.whole.all() for ladder in self._ladders)
        budget *= 1 if stairs else 1 - INSET
        by_row = [ladder.assemble(program, x, self._master.unit) for ladder in self._ladders]
        steps = np.concatenate(by_row)
        if self._shared:
            groups = program.add_variables(len(by_row), lb=0.0)
            program.at_most(1.0, (np.ones(len(groups)), groups))
            for group, row, masses in self._shared:
                program.at_most(0.0, (masses / budget, by_row[row]), (-1.0, groups[[group]]))
        own = [np.diff(each.steps.risks) for each in self._ladders]
        cuts = np.array([np.concatenate(cut) for cut in self._cuts])
        program.at_most(np.ones(len(cuts)), (cuts / budget, steps))
        program.at_most(np.ones(len(own)), (sp.block_diag([m[None] / budget for m in own]), steps))

    def visit(self, x: Array, budget: float) -> float:
        """The share of the sample that fails at x. Over the budget, x is then cut off."""
        if not self.bounding:  # at a binary between its ends, a row has less spread than at either
            x = np.where(self._master.problem.polytope.binary, x.round(), x)
        values = self._values(x)
        failed = values > HOLDING
        share, risks = float(self._weights @ failed.any(axis=1)), self._weights @ failed
        for row, ladder in enumerate(self._ladders):
            if not (self.shifting[row] and self._constraint.rows.linear):
                self._correct(row, ladder, x, values[:, row], risks[row])
        if share > budget or not self._cuts:
            self._cuts.append(self._cut(x, risks, min(share, budget * (1 + FALSE_RISK))))
        return share

    def _values(self, x: Array) -> Array:
        """A row that is undefined fails. Among numbers, the worst stands in for it."""
        values = self._constraint.on_sample(x)
        if not (finite := np.isfinite(values)).all():
            size = 1 + np.abs(values[finite]).max(initial=0.0)
            values = np.nan_to_num(values, nan=size, posinf=size, neginf=-size)
        return np.asfortranarray(values)

    def _assign(self, risks: Array) -> Indices:
        """For each scenario, the row that has the least risk to add before it fails there."""
        nearest, owner = np.full(len(self._weights), np.inf), np.full(len(self._weights), -1)
        for row, (ladder, risk) in enumerate(zip(self._ladders, risks, strict=True)):
            scenarios, further = ladder.tail.scenarios, ladder.tail.risks - min(risk, self._depth)
            wins = further < nearest[scenarios]
            nearest[scenarios[wins]], owner[scenarios[wins]] = further[wins], row
        return owner

    def _find_shared_lumps(self) -> list[tuple[int, int, Array]]:
        """(group, row, masses): what a row gives up of the scenarios that are worst in one row.

        Cuts alone would need a round for each way to split the lumps that several rows share.
        """
        if not (self.shifting.all() and self._constraint.rows.linear):
            return []
        owner, count = self._assign(np.zeros(len(self._ladders))), len(self._ladders)
        tails = [ladder.tail for ladder in self._ladders]
        held = np.array([np.bincount(owner[t.scenarios], t.weights, count) for t in tails])
        lumpy = np.array([ladder.steps.whole.any() for ladder in self._ladders])
        shared = held > max(SHARED_LUMP, 2 * self._depth) * held.diagonal()
        shared &= np.outer(lumpy, lumpy)
        shared &= held >= np.sort(held, axis=0)[-min(MOST_SHARERS, count)]
        if not (shared & ~np.eye(count, dtype=bool)).any():
            return []
        lumps = []
        for row, group in np.argwhere(shared | np.eye(count, dtype=bool)):
            weights = tails[row].weights * (owner[tails[row].scenarios] == group)
            lumps.append((group, row, self._ladders[row].masses(weights)))
        return lumps

    def _cut(self, x: Array, risks: Array, least: float) -> list[Array]:
        """Each row's masses, for the scenarios that it is assigned at x. There they add up to at
        `least` this, if a slight scaling achieves it."""
        owner, cut, counted = self._assign(risks), [], 0.0
        for row, ladder in enumerate(self._ladders):
            cut.append(ladder.masses(ladder.tail.weights * (owner[ladder.tail.scenarios] == row)))
            climbed = max((ladder.climbed(x, tangent) for tangent in ladder.tangents), default=0.0)
            sums = np.r_[0.0, np.cumsum(cut[-1])]
            counted += np.interp(climbed, np.arange(len(sums)), sums, right=np.inf)
        # The convex runs count a little too little, and would let x come again.
        factor = least / counted if counted < least < MOST_SCALING * counted else 1.0
        return [factor * masses for masses in cut]

    def _correct(self, row: int, ladder: _Ladder, x: Array, values: Array, risk: float) -> None:
        """Drop the tangents that x refutes, and add one if the others underrate its risk."""
        deepest, small = ladder.steps.risks[-1], FALSE_RISK * self._depth
        if (most := OVERRATED[0] * risk + OVERRATED[1] * deepest) < deepest:
            ladder.tangents = [each for each in ladder.tangents if ladder.risk(x, each) <= most]
        rated = max((ladder.risk(x, tangent) for tangent in ladder.tangents), default=0.0)
        ladder.tail = Tail.of(values, self._weights, self._depth)
        if rated >= risk - small and (risk <= deepest or rated == np.inf):
            return
        if self.shifting[row]:
            ladder.tangents.append(self._at(row, x, values).shifted())
        else:
            bound, guide = self._at(row, x, values).turned(self._master.problem.polytope)
            ladder.tangents.append(bound)
            ladder.guides.append(guide)

    def _at(self, row: int, x: Array, values: Array) -> RowAt:
        ladder = self._ladders[row]
        return RowAt(self._constraint, row, x, values, ladder.tail, ladder.steps)


def _is_dense(tail: Tail) -> bool:
    """Whether most of a tail's values differ, so that its ranks will mean something elsewhere."""
    return bool(2 * np.count_nonzero(np.diff(tail.values)) > len(tail.values))


def shifting_rows(constraint: QuantileConstraint, problem: SampledProblem, x: Array) -> Mask:
    """The rows that a move from x changes by the same amount in every scenario."""
    lb, ub = problem.polytope.lb, problem.polytope.ub
    step = np.minimum(problem.scale, (ub - lb) / 2) * stream(0, PROBE).uniform(0.5, 1, len(x))
    here, there = (
        constraint.on_sample(at) for at in (x, np.where(x + step <= ub, x + step, x - step))
    )
    with np.errstate(invalid="ignore"):
        return np.ptp(there - here, axis=0) <= 1e-11 * (np.abs(here) + np.abs(there)).max(axis=0)
