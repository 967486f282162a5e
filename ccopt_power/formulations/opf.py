"""The blocks of the optimal power flow: balance, flows and costs. Every formulation lists them.

A block holds for one *output*: the MW of each flexible unit in one period at one value of Ω.
"""

from collections.abc import Hashable, Sequence
from itertools import product

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._types import Array, Indices
from ..grid.costs import Costs
from ..grid.grid import Grid
from ..grid.limits import Limits
from .model import Model, Term

Output = Sequence[tuple[Array | float, Indices]]
"""Σ weights · x[variables], with one entry for each flexible unit."""

ELASTIC = 1e3
"""The cost of exceeding a limit, in typical prices. A higher one would cost a QP its accuracy."""
BALANCE_LAST = 10.0
"""How much more an imbalance costs, so that a line is named where one is to blame."""
NO_FACTOR = 1e-9
"""A smaller shift factor is rounding."""


def power_unit(grid: Grid) -> float:
    """The MW in which a QP's outputs are near one."""
    return max(grid.scales[0] / len(grid.units), 1e-3)


def add_balance(
    model: Model, name: Hashable, grid: Grid, output: Output, lower: Array, upper: Array
) -> None:
    """What the units give each of `Grid.islands` lies between these demands, usually equal."""
    terms = [(grid.balance * weights, variables) for weights, variables in output]
    model.add_constraints(name, terms, lower, upper)


def flow_terms(
    model: Model,
    name: Hashable,
    grid: Grid,
    limits: Limits,
    outputs: Indices,
    *,
    sparse: bool = False,
    storage: Term | None = None,
) -> list[Term]:
    """What these variables, one for each flexible unit, add to each limit's sum.

    That is by shift factors, or if `sparse` by a block of the network's own equations. `storage`
    adds what it feeds each bus.
    """
    if not sparse and storage is not None:
        buses = np.flatnonzero(np.diff(storage[0].indptr))
        stored = grid.shift_factors(limits, buses) @ storage[0][buses]
        terms = [(grid.sensitivity(limits), outputs), (stored, storage[1])]
        return [(matrix * (np.abs(matrix) > NO_FACTOR), own) for matrix, own in terms]
    if not sparse:
        return [(grid.sensitivity(limits), outputs)]
    used, positions = limits.used()
    lines = used[used < grid.branches]
    if storage is None:
        equations, injected = grid.equations(lines), outputs
    else:
        injection = sp.hstack([grid.injection, storage[0]], format="csr")
        equations, injected = grid.network.equations(lines, injection), np.r_[outputs, storage[1]]
    states = model.add_states(name, equations.system, (equations.entry, injected))
    row, term = np.nonzero(limits.meters < grid.branches)
    entries = limits.weights[row, term], (row, positions[row, term])
    terms = [(sp.csr_array(entries, (len(limits), len(lines))) @ equations.meter, states)]
    if len(own := np.flatnonzero((limits.meters >= grid.branches).any(axis=1))):
        placing = sp.eye_array(len(limits), format="csc")[:, own]
        terms.append((placing @ sp.csr_array(grid.own_sensitivity(limits[own])), outputs))
    return terms


def add_polynomial_cost(
    model: Model,
    costs: Costs,
    weight: float,
    mean: Output,
    swing: Output = (),
    shift: Array | float = 0.0,
) -> None:
    """The expected cost without its breakpoints and constants, times a `weight`.

    The outputs have the mean  `mean` + `shift`,  and the standard deviation |`swing`|.
    """
    for weights, variables in mean:
        model.add_cost(variables, weight * weights * (costs.linear + 2 * costs.square * shift))
    for output in (mean, swing) if costs.square.any() else ():
        for (left, first), (right, second) in product(output, repeat=2):
            model.add_curvature(first, second, 2 * weight * costs.square * left * right)


def add_breakpoints(
    model: Model,
    name: Hashable,
    costs: Costs,
    weight: float,
    output: Output,
    *,
    shift: Array | float = 0.0,
    most: ArrayLike = np.inf,
    scale: ArrayLike | None = None,
) -> Indices:
    """Variables for how far `output` + `shift` is above each breakpoint of the costs, with the
    rise in the marginal cost there times a `weight` as their price."""

    def of_owners(values: Array | float) -> Array | float:
        return values[costs.owner] if isinstance(values, np.ndarray) else values

    beyond = model.add_variables(name, len(costs.owner), 0.0, most, scale)
    terms = [(of_owners(weights), variables[costs.owner]) for weights, variables in output]
    room = costs.breakpoint - of_owners(shift)
    model.add_constraints(name, [*terms, (-1.0, beyond)], -np.inf, room)
    model.add_cost(beyond, weight * costs.jump)
    return beyond


def add_slack(model: Model, name: Hashable, price: ArrayLike, owner: Indices | None = None) -> None:
    """Let a block's rows exceed their upper sides at a price. Rows with the same `owner` share a
    variable. The variables are called ("over", name)."""
    owner = np.arange(len(model.rows[name])) if owner is None else owner
    slack = model.add_variables(("over", name), int(owner.max(initial=-1)) + 1, 0.0)
    model.add_cost(slack, price)
    model.add_terms(name, [(-1.0, slack[owner])])


def add_imbalance(model: Model, name: Hashable, price: float) -> None:
    """Let a block of equalities fall short, by the variables ("short", name), or be exceeded."""
    short = model.add_variables(("short", name), len(model.rows[name]), 0.0)
    model.add_cost(short, price)
    model.add_terms(name, [(1.0, short)])
    add_slack(model, name, price)
