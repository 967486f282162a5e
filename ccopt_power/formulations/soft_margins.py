"""The blocks by which a first schedule leaves room for the errors, as far as it can.

The price of giving up room rises with the share that is given up, so that periods which compete for
stored energy each keep a part.
"""

import numpy as np

from .._types import Array, Indices, totals
from ..grid.limits import Limits
from ..study import Study
from .model import Model

SOFT = 30.0
"""A MW of that room may be given up for so many typical prices."""
_MOST_PLACED = 200
"""Reserve is placed unit by unit among up to so many, which triples their variables. Among more,
some unit that is free to move both ways costs next to nothing more."""


def soften_limits(model: Model, period: int, limits: Limits, margin: Array, price: float) -> None:
    """Let each line give up one share of its margins in both directions."""
    line = np.unique(limits.keys // 2, return_inverse=True)[1]
    cost = price * totals(line, margin) / np.bincount(line)
    share = model.add_variables(("margin given up", period), len(cost), 0.0, 1.0, scale=1.0)
    model.add_cost(share, cost / 2)
    model.add_curvature(share, share, cost)
    model.add_terms(("limits", period), [(-margin, share[line])])


def add_reserve(
    model: Model, period: int, study: Study, wanted: Array, price: float, *, ramped: bool
) -> Indices:
    """Room for the `wanted` R↑ and R↓ of each area: in total, or placed unit by unit.

    Ramps need it placed. So does a single factor, by which a unit moves both up and down. The
    answer is the variable of each unit's reserve, up and down, or −1.
    """
    grid, able = study.grid, study.shares != 0
    area, outputs = study.moments.unit_area[able], model.variables["outputs", period][able]
    rooms, signs = np.array([grid.most, -grid.least])[:, able], (1.0, -1.0)
    lacking = model.add_variables(("reserve lacking", period), wanted.T.shape, 0.0)
    model.add_cost(lacking, price)
    model.add_curvature(lacking, lacking, 10 * price / wanted.T)
    placed = np.full((2, len(able)), -1)
    if not ramped and (study.two_factors or len(area) > _MOST_PLACED):
        for way, need in enumerate(wanted.T):
            spare = totals(area, rooms[way].clip(max=1e6 * model.unit), len(need)) - need
            model.add_constraints(("reserve", period, way), [(-1.0, lacking[way])], -np.inf, spare)
            model.add_terms(("reserve", period, way), [(signs[way], outputs)], area)
        return placed

    given, shape = np.nan_to_num(study.shares[able], nan=np.inf), (1 + study.two_factors, len(area))
    shares = model.add_variables(("shares", period), shape, 0.0, given, scale=1.0)
    offered, zero = study.unit_offers()[1][:, able], np.zeros(len(area))
    reserves = model.add_variables(("reserve", period), offered.shape, upper=offered)
    for way, (need, reserve) in enumerate(zip(wanted.T, reserves, strict=True)):
        terms = [(1.0, reserve), (-need[area], shares[-way])]
        model.add_constraints(("shares", period, way), terms, zero, zero)
        model.add_constraints(("reserve", period, way), [(1.0, lacking[way])], need, need)
        model.add_terms(("reserve", period, way), [(1.0, reserve)], area)
        terms = [(signs[way], outputs), (1.0, reserve)]
        model.add_constraints(("headroom", period, way), terms, -np.inf, rooms[way])
    placed[:, able] = reserves
    return placed
