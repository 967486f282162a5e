"""Chooses the outages to set aside when they cannot all be secured.

The fewest is a hard problem. Outages that no outputs at all could secure go first. The others get
one elastic slack each, reweighted so that the excess gathers on few. Last, each of those is tried
again, so that none is set aside that could be secured with the rest.
"""

import math
from collections import defaultdict
from functools import partial, reduce

import numpy as np
from scipy.special import ndtri

from .._types import Mask
from ..budget import Budget
from ..errors.model import SAMPLE_REACH
from ..formulations.cone import ConeSolution
from ..grid.limits import INTACT, NO_LIMITS, Limits
from ..policy.fixed_rows import NO_DECISION, ExactRows, FixedRows
from ..policy.policy import Loading, Policy
from ..study import Study
from ..tolerances import HARMLESS, TOLERANCE
from .cone_program import ConeProgram
from .generation import generate_limits

_REWEIGHTINGS = 3
"""Rounds that gather the excess on few outages. Each takes a QP."""
RETRIED_OUTAGES = 60
"""The most outages that are tried again one by one. Each takes a few QPs."""
_SHARED_RISKS = (1, 3, 10, 100, 10_000)
"""Outages are set aside until each limit alone can have α over the first of these as its risk; and
over the next, for as long as the method then misses the joint target."""
_OUTAGE_FAILURES = 200
"""Expected failures in the sample that ranks outages by their risk."""
_ACCURACY = 0.02
"""The spreads by which a limit may miss its safety factor. The method's own solve is the test."""

_BLOCK = 256  # limits whose sensitivities are held at a time
_MOST_ENTRIES = 20_000_000  # in a sample of the errors
_STREAM = 13  # keeps that sample apart from the seed's other uses


def trial_factors(study: Study) -> list[float]:
    """The safety factors to leave room for in turn, from the least that a limit alone can need.

    Where the total error has a shorter tail than a Gaussian, that tail comes first.
    """
    factors = [max(float(-ndtri(study.alpha / share)), 0.0) for share in _SHARED_RISKS]
    errors, levels = study.moments.errors, np.array([1 - study.alpha, study.alpha])
    tails = [
        ((total.quantile(levels) - total.mean) * [1, -1]).min() / total.spread
        for total in errors.totals
        if total.spread > 0 and not errors.gaussian
    ]
    shortest = max(float(min(tails, default=np.inf)), 0.0)
    return [shortest] * (shortest < factors[0]) + factors


def insecure_outages(
    study: Study, budget: Budget, base: ConeSolution, factor: float | None
) -> list[int] | None:
    """Those to set aside so that every other limit can keep this safety factor; None for no errors.

    The answer is None if the intact grid cannot, or a QP fails.
    """
    program = ConeProgram(study, budget, base, random=factor is not None, signed=study.signed)
    if (chosen := _set_aside(study, budget, program, base.policy, factor or 0.0)) is None:
        return None
    aside, excess = chosen
    for outage in sorted(excess, key=excess.__getitem__)[:RETRIED_OUTAGES]:
        budget.progress(f"trying again to secure {study.grid.outage_name(outage)}")
        if _cost_without(study, program, aside - {outage}, factor or 0.0) < np.inf:
            aside.remove(outage)
    return sorted(aside)


def _set_aside(
    study: Study, budget: Budget, program: ConeProgram, policy: Policy, factor: float
) -> tuple[set[int], dict[int, float]] | None:
    """Enough outages, and the excess in MW of those among them that are not infeasible alone."""
    aside, excess, tested = set[int](), dict[int, float](), NO_LIMITS

    def solve() -> ConeSolution | None:
        nonlocal policy, tested
        violated = _violated(program.study.relaxation(), policy, factor).without(tested)
        aside.update(violated.outage[_infeasible_alone(program.study, violated, factor)].tolist())
        tested = tested.stacked(violated)
        program.secure(study.securing_all_but(aside).grid)
        budget.progress(f"{len(aside):,} outages set aside so far")
        answer = program.solve_by_outage(factor, {})
        policy = answer.policy if answer else policy
        return answer

    add_violated = partial(program.add_violated, factor=factor, accuracy=_ACCURACY)
    release_stale = partial(program.release_stale, factor=factor)
    while answers := generate_limits(solve, add_violated, release_stale):
        answer = answers[0]
        slack = _gather_excess(program, answer, factor)
        if slack.pop(INTACT, 0.0) or (answer.obstacles and not slack):
            break
        if not slack:
            return aside, excess
        aside.update(slack)
        excess |= slack
    return None


def _cost_without(study: Study, program: ConeProgram, aside: set[int], factor: float) -> float:
    """The program's cost with just these outages set aside; infinite if it fails."""
    program.secure(study.securing_all_but(aside).grid)
    answer = program.solve(factor, _ACCURACY, rough=True)
    return np.inf if answer is None else answer.cost


def may_be_secured(study: Study, budget: Budget, base: ConeSolution) -> list[int]:
    """The outages set aside that are worth trying again along with the rest, the cheapest first.

    They pass a convex test that asks for as little as the target can: each limit alone at 1 − α.
    """
    study, random = study.relaxation(), study.method.function is not None
    factor, aside = trial_factors(study)[0] * random, study.set_aside
    program = ConeProgram(study, budget, base, random=random, signed=True)
    costs = {
        outage: _cost_without(study, program, set(aside) - {outage}, factor)
        for outage in aside
        if not budget.expired
    }
    return sorted((outage for outage in costs if costs[outage] < np.inf), key=costs.__getitem__)


def riskiest_outages(study: Study, policy: Policy) -> list[int]:
    """The riskier half of the outages that make a policy miss the target, on a sample to fit to.

    Without them all, it would fail no more often than α, or than the intact grid alone makes it.
    Only half go, since the next solve may find room for the others.
    """
    loading, factor = Loading(study.moments, policy), SAMPLE_REACH
    near = loading.near(factor, units=True)
    limits = near[near.outage == INTACT].stacked(_violated(study, policy, factor))
    size = min(math.ceil(_OUTAGE_FAILURES / study.alpha), _MOST_ENTRIES // len(study.grid.load))
    sample = study.moments.errors.draw(size, np.random.default_rng([study.settings.seed, _STREAM]))
    failing: dict[int, Mask] = defaultdict(lambda: np.zeros(len(sample), dtype=bool))
    for part in (limits[start : start + _BLOCK] for start in range(0, len(limits), _BLOCK)):
        rows = FixedRows(loading, part, policy)
        exceeded = ExactRows(rows).values(NO_DECISION, sample @ rows.mapping().T) > TOLERANCE
        for row in np.flatnonzero(exceeded.any(axis=0)):
            failing[int(part.outage[row])] |= exceeded[:, row]
    failed = failing.pop(INTACT, np.zeros(len(sample), dtype=bool))
    allowed = max(study.alpha, failed.mean())
    ranked = sorted(failing, key=lambda outage: failing[outage].sum())
    while len(ranked) > 1 and (failed := failed | failing[ranked[0]]).mean() <= allowed:
        del ranked[0]
    return ranked[len(ranked) // 2 :]


def _gather_excess(program: ConeProgram, answer: ConeSolution, factor: float) -> dict[int, float]:
    """Each outage's excess in MW, after pricing a small excess above a large one."""
    for _ in range(_REWEIGHTINGS):
        if len(answer.excess) < 2:
            break
        largest = max(answer.excess.values())
        weights = {
            outage: 0.1 * largest / (mw + 0.1 * largest) for outage, mw in answer.excess.items()
        }
        before, answer = answer, program.solve_by_outage(factor, weights) or answer
        if answer.excess.keys() == before.excess.keys():
            break
    return dict(answer.excess)


def _violated(study: Study, policy: Policy, factor: float) -> Limits:
    """Every limit after an outage that falls short of the factor, whether dominated or not."""
    loading, security = Loading(study.moments, policy), study.grid.security
    assert security is not None
    parts = [*security.pairs(*loading.ranges(factor), security.rating), security.room_limits()]
    pieces = (loading.pieces(part, factor, 0.0) for part in parts)
    return reduce(Limits.stacked, (p[loading.excess(p, factor) > HARMLESS] for p in pieces))


def _infeasible_alone(study: Study, limits: Limits, factor: float) -> Mask:
    """The limits that fall short even with every unit placed for their sake alone.

    Balance has a multiplier of the best value, found among the sensitivities as in a knapsack.
    """
    grid, moments, infeasible = study.grid, study.moments, [np.zeros(0, dtype=bool)]
    if grid.is_line.any():  # no knapsack then, so the elastic QPs find these outages too
        return np.zeros(len(limits), dtype=bool)
    demand = grid.island_load[grid.islands] + moments.mean[moments.island_area] * moments.has_errors
    far = 10 * grid.scales[0]
    least, most = (
        np.maximum(grid.least, np.minimum(-far, grid.most)),
        np.minimum(grid.most, np.maximum(far, grid.least)),
    )
    for part in (limits[start : start + _BLOCK] for start in range(0, len(limits), _BLOCK)):
        sensitivity, lowest = grid.sensitivity(part), np.zeros(len(part))
        for units, load in zip(grid.balance > 0, demand, strict=True):
            order = np.argsort(sensitivity[:, units], axis=1)
            widths = (most - least)[units][order]
            filled = (load - least[units].sum() - np.cumsum(widths, axis=1) + widths).clip(
                0, widths
            )
            slopes = np.take_along_axis(sensitivity[:, units], order, axis=1)
            lowest += sensitivity[:, units] @ least[units] + (slopes * filled).sum(axis=1)
        mean = part.of(moments.offset) + part.of(moments.slope) * moments.mean[moments.area(part)]
        noise = factor * moments.residual(part) if factor else 0.0
        infeasible.append(lowest + noise > grid.room(part) + mean + HARMLESS)
    return np.concatenate(infeasible)
