"""The DC OPF in sparse bus-angle form, given straight to Clarabel. It uses nothing of ccopt.

It covers what PGLib uses: polynomial costs, taps, phase shifts, shunts, ratings and angle limits.
"""

import time

import clarabel
import numpy as np
import scipy.sparse as sp


def nominal_cost(base, bus, gen, branch, gencost):
    """The least cost from MATPOWER's tables, or None where there is no dispatch."""
    return solve(base, bus, gen, branch, gencost, tolerance=1e-9)[0]


def solve(base, bus, gen, branch, gencost, tolerance=1e-8):
    """That cost, and the processor seconds of Clarabel alone. The tolerance is its default."""
    bus = bus[bus[:, 1] != 4]
    running = (gen[:, 7] > 0) & np.isin(gen[:, 0], bus[:, 0])
    gen, gencost = gen[running], gencost[running]
    branch = branch[(branch[:, 10] != 0) & np.isin(branch[:, :2], bus[:, 0]).all(axis=1)]
    assert (gencost[:, 0] == 2).all() and (gencost[:, 3] == 3).all()
    square, linear, constant = gencost[:, 4:7].T
    position = {number: row for row, number in enumerate(bus[:, 0])}

    def at(numbers):
        places = np.arange(len(numbers)), [position[number] for number in numbers]
        return sp.csr_array((np.ones(len(numbers)), places), shape=(len(numbers), len(bus)))

    # The variables, in per unit: outputs, flows, angles.
    every = sp.eye_array(len(gen) + len(branch) + len(bus), format="csr")
    output, flow, angle = every[: len(gen)], every[len(gen) : -len(bus)], every[-len(bus) :]
    incidence = at(branch[:, 0]) - at(branch[:, 1])
    across = incidence @ angle
    reactance = branch[:, 3] * np.where(branch[:, 8] == 0, 1, branch[:, 8])
    fixed = gen[:, 8] == gen[:, 9]
    equalities = [
        (at(gen[:, 0]).T @ output - incidence.T @ flow, (bus[:, 2] + bus[:, 4]) / base),
        (across - sp.diags_array(reactance) @ flow, np.deg2rad(branch[:, 9])),
        (angle[bus[:, 1] == 3], np.zeros((bus[:, 1] == 3).sum())),
        (output[fixed], gen[fixed, 8] / base),
    ]
    # An angle limit is one on the flow, so each branch needs two rows only.
    rating = np.where(branch[:, 5] > 0, branch[:, 5] / base, np.inf)
    with np.errstate(divide="ignore"):
        by_angle = np.sort(np.deg2rad(branch[:, 11:13] - branch[:, [9]]) / reactance[:, None])
    least, most = np.maximum(-rating, by_angle[:, 0]), np.minimum(rating, by_angle[:, 1])
    inequalities = [
        (output[~fixed], gen[~fixed, 8] / base),
        (-output[~fixed], -gen[~fixed, 9] / base),
        (flow[most < np.inf], most[most < np.inf]),
        (-flow[least > -np.inf], -least[least > -np.inf]),
    ]
    rows, sides = zip(*equalities, *inequalities, strict=True)
    cones = [
        clarabel.ZeroConeT(sum(len(side) for _, side in equalities)),
        clarabel.NonnegativeConeT(sum(len(side) for _, side in inequalities)),
    ]
    money = base * np.abs(linear).mean()
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    program = (
        sp.csc_matrix(output.T @ sp.diags_array(2 * square * base**2 / money) @ output),
        linear * base / money @ output,
        sp.csc_matrix(sp.vstack(rows)),
        np.concatenate(sides),
    )
    began = time.process_time()
    answer = clarabel.DefaultSolver(*program, cones, settings).solve()
    seconds = time.process_time() - began
    if str(answer.status) == "PrimalInfeasible":
        return None, seconds
    assert str(answer.status) in ("Solved", "AlmostSolved"), answer.status
    power = base * (output @ np.array(answer.x))
    return float(square @ power**2 + linear @ power + constant.sum()), seconds
