"""The two convex problems around every method: no errors at all, and each limit on its own."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..formulations.socp import ConeProgram
from ..formulations.socp_qp import ConeSolution
from ..formulations.study import Plan, Study
from ..policy.participation import shares_by_room
from ..policy.policy import Policy
from ..tolerances import GAP


def solve_nominal(
    study: Study, after: ConeSolution | None = None
) -> tuple[Plan, ConeSolution | None]:
    """The ordinary DC OPF, and the answer that other programs can start from."""
    grid = study.grid
    stranded = np.abs(grid.island_load) > 1e-6
    stranded[grid.islands] = False
    if stranded.any():
        island = stranded.argmax()
        bus = grid.case.bus[np.argmax(grid.network.island == island), 0]
        message = (
            f"the island of bus {bus:.0f} is {abs(grid.island_load[island]):.4g} MW out of balance "
            "and has no generator that can move"
        )
        return Plan(policy=None, status="infeasible", message=message, final=True), None
    answer = _without_errors(study.relaxation(), after)
    if answer is not None and not answer.obstacles and grid.bends:
        answer = _local_optimum(study, answer, after)
        if answer is not None and answer.obstacles:
            message = (
                "no dispatch was found that meets every limit even without errors, which does not "
                f"prove that there is none. {in_the_way(answer)}"
            )
            plan = Plan(policy=None, status="locally_infeasible", message=message)
            return plan, replace(answer, proof=None)
    if answer is None:
        return study.budget.qp_failure(), None
    if answer.obstacles:
        message = f"no dispatch meets every limit even without errors. {in_the_way(answer)}"
        return Plan(policy=None, status="infeasible", message=message), answer
    output = answer.policy.output
    policy = Policy(output, shares_by_room(grid, output.clip(grid.least, grid.most), study.shares))
    message = "the cheapest dispatch, ignoring any errors"
    return replace(answer.plan, policy=policy, message=message), answer


def _without_errors(study: Study, after: ConeSolution | None) -> ConeSolution | None:
    return ConeProgram(study, random=False, after=after).solve(0.0)


def _local_optimum(
    study: Study, relaxed: ConeSolution, after: ConeSolution | None
) -> ConeSolution | None:
    """With limits that bend: the better answer from two starts, unless the first meets its bound.

    A unit that stops hides what lowering its output would gain, so the second start has none stop.
    """
    first = _without_errors(study, relaxed)
    if first is not None and first.cost <= relaxed.cost + 10 * GAP * abs(relaxed.cost):
        return first
    second = _without_errors(study, _without_errors(study.without_stops(), after))
    return min(filter(None, [first, second]), key=lambda found: found.cost, default=None)


def solve_relaxation(study: Study, after: ConeSolution | None) -> ConeSolution | None:
    """Each limit alone at 1 − α, with factors of either sign. None where that is not convex.

    Every dispatch that meets the joint target is feasible here, so the cost is a lower bound and
    infeasibility is a proof. Both come from the dual side, so an inexact solve only weakens them.
    """
    if not study.moments.errors.gaussian or study.alpha >= 0.5:
        return None
    program = ConeProgram(study.relaxation(), random=True, signed=True, relaxed=True, after=after)
    return program.solve(float(-ndtri(study.alpha)), accuracy=0.02)


def in_the_way(answer: ConeSolution) -> str:
    """The first few obstacles, as a sentence without its full stop."""
    more = len(answer.obstacles) - 4
    return "In the way: " + "; ".join(answer.obstacles[:4]) + (f"; and {more} more" * (more > 0))
