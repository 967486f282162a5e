"""Answers that owe nothing to ccopt: PYPOWER's, and brute force on bus angles."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm


def pypower(routine, grid, **options):
    """The result of PYPOWER's `rundcopf` or `rundcpf`. The test is skipped without PYPOWER."""
    api = pytest.importorskip("pypower.api")
    given = {"version": "2", "baseMVA": 100.0} | {k: v.copy() for k, v in grid.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = getattr(api, routine)(given, api.ppoption(VERBOSE=0, OUT_ALL=0, **options))
    result = result[0] if isinstance(result, tuple) else result
    assert result["success"]
    return result


def cost(grid, outputs):
    """The cost of each row of outputs; a piecewise-linear curve continues past its ends."""
    total = np.zeros(len(outputs))
    for unit in np.flatnonzero(running(grid)):
        model, _, _, count, *values = grid["gencost"][unit]
        if model == 2:
            total += np.polyval(values[: int(count)], outputs[:, unit])
        else:
            mw, money = np.reshape(values[: 2 * int(count)], (-1, 2)).T
            lines = money[:-1] + np.diff(money) / np.diff(mw) * (outputs[:, [unit]] - mw[:-1])
            total += lines.max(axis=1)
    return total


def running(grid):
    isolated = grid["bus"][grid["bus"][:, 1] == 4, 0]
    return (grid["gen"][:, 7] > 0) & ~np.isin(grid["gen"][:, 0], isolated)


def simulate(grid, dispatch, buses, errors):
    """Outputs, flows and angle differences in degrees, for each row of errors at `buses`."""
    bus, gen, branch = grid["bus"], grid["gen"], grid["branch"]
    live = bus[:, 1] != 4

    def at(numbers):
        return (np.asarray(numbers)[:, None] == bus[:, 0]).astype(float)

    ends = at(branch[:, 0]) - at(branch[:, 1])
    closed = (branch[:, 10] > 0) & ~ends[:, ~live].any(axis=1)
    b = 100 * closed / (branch[:, 3] * np.where(branch[:, 8] == 0, 1, branch[:, 8]))
    shift = np.deg2rad(branch[:, 9])
    outputs = dispatch.p_mw + np.outer(errors.sum(axis=1), dispatch.participation)
    injections = outputs @ at(gen[:, 0]) - errors @ at(buses) - (bus[:, 2] + bus[:, 4]) * live
    assert np.abs(injections.sum(axis=1)).max() < 1e-6
    angles = (injections + (b * shift) @ ends) @ np.linalg.pinv(ends.T @ (b[:, None] * ends))
    across = angles @ ends.T
    return outputs, b * (across - shift), np.rad2deg(across) * closed


def failures(grid, dispatch, buses, errors, tolerance=1e-4):
    """Which units and which branches pass a limit, in each scenario."""
    outputs, flows, angles = simulate(grid, dispatch, buses, errors)
    gen, branch = grid["gen"], grid["branch"]
    units = running(grid) & (np.maximum(outputs - gen[:, 8], gen[:, 9] - outputs) > tolerance)
    lines = (branch[:, 5] > 0) & (np.abs(flows) > branch[:, 5] + tolerance)
    turned = np.maximum(angles - branch[:, 12], branch[:, 11] - angles) > 1e-6
    return units, lines | (turned & branch[:, 11:13].any(axis=1))


def probability(grid, dispatch, buses, errors):
    """The share of the scenarios in which every limit holds."""
    parts = np.array_split(errors, 1 + len(errors) // 10_000)
    failed = [np.hstack(failures(grid, dispatch, buses, part)).any(axis=1) for part in parts]
    return 1 - np.concatenate(failed).mean()


def relative_errors(grid, sigma, correlation, size):
    """Bus numbers, and draws of Gaussian errors in proportion to their loads."""
    loaded = grid["bus"][(grid["bus"][:, 2] != 0) & (grid["bus"][:, 1] != 4)]
    spread, count = sigma * np.abs(loaded[:, 2]), len(loaded)
    matrix = correlation + (1 - correlation) * np.eye(count)
    draws = np.random.default_rng(2024).multivariate_normal(np.zeros(count), matrix, size)
    return loaded[:, 0], draws * spread


def rank_one_optimum(grid, buses, mean, spread, alpha):
    """The least expected quadratic cost for errors mean + spread·z, with z standard normal.

    Every limit is linear in z, so the policy need only hold at the two ends of an interval.
    """
    gen, rating, count = grid["gen"], grid["branch"][:, 5], len(grid["gen"]) - 1

    def at(v, z):
        outputs, shares = 100 * v[:count], v[count:-2]
        policy = SimpleNamespace(
            p_mw=np.r_[outputs, grid["bus"][:, 2].sum() - outputs.sum()],
            participation=np.r_[shares, 1 - shares.sum()],
        )
        return *simulate(grid, policy, buses, mean + np.outer(z, spread))[:2], policy.participation

    def room(v):
        outputs, flows, shares = at(v, v[-2:])
        limits = np.c_[gen[:, 8] - outputs, outputs - gen[:, 9], rating - flows, rating + flows]
        return np.r_[limits.ravel() / 100, shares, np.diff(norm.cdf(v[-2:])) - (1 - alpha)]

    runs = [
        minimize(
            lambda v: cost(grid, at(v, [-1, 1])[0]).mean() / 1000,
            np.r_[np.ones(count), np.full(count, 0.3), ends],
            method="SLSQP",
            constraints={"type": "ineq", "fun": room},
            tol=1e-10,
        )
        for ends in ([-2, 2], [-1.7, 4], [-4, 1.7])
    ]
    return 1000 * min(run.fun for run in runs if room(run.x).min() > -1e-7)
