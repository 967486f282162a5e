"""Every proof that no dispatch can meet the target, and the lower bound on the cost."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

import ccopt

from ..budget import Budget
from ..errors.model import EmpiricalModel
from ..formulations.cone import ConeSolution
from ..grid.grid import PLACEHOLDER, Grid
from ..notes import format_target
from ..plan import Plan
from ..study import Study
from ..tolerances import TOLERANCE
from .cone_program import ConeProgram
from .headroom import beyond_doubt, headroom_shortage

_DRAWS = 10_000  # from a sampler: enough, since what is tested fails about half the time
_MOST_ENTRIES = 5_000_000  # in those draws, for memory's sake
_STREAM = 14  # keeps them apart from the seed's other uses


class Bound(NamedTuple):
    """What is known of a study before its method runs."""

    proof: str | None = None
    """Why no dispatch can meet the target."""
    cost: float | None = None
    """None that does can cost less."""
    relaxation: ConeSolution | None = None
    remark: str = ""
    """A shortage of headroom that was not taken as a proof."""


def bound_cost(
    study: Study, budget: Budget, nominal: ConeSolution | None, *, by_headroom: bool = True
) -> Bound:
    """Try the proofs, the quickest first. `nominal` is the answer without errors, if known."""
    target = format_target(study.alpha)
    if (proof := stranded_island(study.grid)) is not None:
        return Bound(proof)

    remark = ""
    if (shortage := headroom_shortage(study)) is not None:
        if shortage.proved and by_headroom:
            return Bound(f"no dispatch can hold {target} of the time. In the way: {shortage.words}")
        remark = shortage.words + ", though on too few scenarios to prove it" * (
            not shortage.proved
        )

    relaxation = _solve_relaxation(study, budget, nominal)
    valid = None if study.two_factors else relaxation  # it has one factor
    if valid is not None and valid.obstacles:
        intact = study.grid.security and _solve_relaxation(study.intact(), budget, None)
        if intact and intact.obstacles:  # no choice of outages would help
            target, valid = f"{target}, with or without outages", intact
        words = in_the_way(valid.obstacles)
        return Bound(f"no dispatch keeps even each limit alone at {target}. {words}")

    if (
        nominal is not None
        and nominal.proof is not None
        and _stays_infeasible(study, nominal.proof)
    ):
        return Bound(
            "no dispatch meets every limit even without errors, and with them none can hold "
            f"{target} of the time. {in_the_way(nominal.obstacles)}"
        )
    return Bound(None, valid.cost if valid else None, relaxation, remark)


def in_the_way(obstacles: list[str], most: int = 4) -> str:
    """The first few obstacles, as a sentence without its full stop."""
    more = len(obstacles) - most
    return "In the way: " + "; ".join(obstacles[:most]) + (f"; and {more} more" * (more > 0))


def stranded_island(grid: Grid) -> str | None:
    """An island that is out of balance and has no flexible unit, in words."""
    stranded = np.abs(grid.island_load) > 1e-6
    stranded[grid.islands] = False
    if not stranded.any():
        return None
    island = stranded.argmax()
    bus = grid.case.bus[np.argmax(grid.network.island == island), 0]
    return (
        f"the island of bus {bus:.0f} is {abs(grid.island_load[island]):.4g} MW out of balance "
        "and has no generator that can move"
    )


def _solve_relaxation(
    study: Study, budget: Budget, warm_start: ConeSolution | None
) -> ConeSolution | None:
    """Each limit alone at 1 − α, with factors of either sign. None where that is not convex.

    Every dispatch that meets the joint target is feasible here, so the cost is a lower bound and
    infeasibility is a proof. Both come from the dual side, so an inexact solve only weakens them.
    """
    if not study.moments.errors.gaussian or study.alpha >= 0.5:
        return None
    convex = study.relaxation()
    program = ConeProgram(convex, budget, warm_start, random=True, signed=True, relaxed=True)
    return program.solve(float(-ndtri(study.alpha)), accuracy=0.02)


def no_set_points(study: Study) -> str | None:
    """Why the units cannot meet the forecast load within their limits, if that is so.

    Errors that lean one way may make up for it in most scenarios, but set points must exist.
    """
    if study.forecast is not None and study.forecast.curtail:  # its forecast moves with the caps
        return None
    grid = study.grid
    least, most = grid.least - TOLERANCE, grid.most + TOLERANCE
    ranges = np.array([[ends[own].sum() for own in grid.members > 0] for ends in (least, most)])
    lowest, highest = ranges + grid.imports(least, most) - grid.island_load[grid.islands]
    if (mw := max(lowest.max(), -highest.min())) <= 0:
        return None
    fault = "give at least {} MW more than" if lowest.max() > 0 else "fall {} MW short of"
    return (
        f"the generators {fault.format(f'{mw:,.4g}')} the forecast load, so no set points lie "
        "within their limits. If the errors lean one way, correct the forecast by their mean"
    )


def _stays_infeasible(study: Study, proof: Plan) -> bool:
    """Whether the errors too seldom relieve a grid that is infeasible without them.

    The proof's prices add the constraints up to one,  shortfall + weights @ ω ≤ 0,  that every
    dispatch must meet, even one that is chosen after the errors are known.
    """
    if study.forecast is not None:  # its errors and units change with the caps
        return False
    grid, errors, limits = study.grid, study.moments.errors, proof.limits
    assert proof.balance_prices is not None
    prices, by_island = proof.limit_prices.clip(min=0), np.zeros(len(grid.island_load))
    by_island[grid.islands] = proof.balance_prices
    slope = grid.priced(limits, prices[None])[0] - proof.balance_prices @ grid.balance
    far = PLACEHOLDER * (grid.scales[0] + np.abs(grid.island_load).max())
    best = np.where(slope > 0, grid.least - TOLERANCE, grid.most + TOLERANCE)
    shortfall = slope @ np.nan_to_num(best, posinf=far, neginf=-far)
    shortfall += by_island @ grid.island_load - prices @ (grid.room(limits) + TOLERANCE)
    weights = by_island[errors.island] - prices @ study.moments.noise(limits)

    if not isinstance(errors, EmpiricalModel):
        spread = max(errors.spread(weights[None])[0], 1e-12)
        return bool(ndtr((shortfall + weights @ errors.mean) / spread) > study.alpha)
    if isinstance(errors.source, ccopt.Recorded):
        sample, independent = errors.source.data, len(errors.source) // errors.source.block
    else:
        independent = min(_DRAWS, _MOST_ENTRIES // len(weights))
        sample = errors.draw(independent, np.random.default_rng([study.settings.seed, _STREAM]))
    return beyond_doubt(np.mean(shortfall + sample @ weights > 0), independent, study.alpha)
