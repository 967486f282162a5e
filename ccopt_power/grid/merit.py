"""The merit order, with the network left out. It shows the scale of a grid's prices and powers."""

import bisect

import numpy as np

from .._types import Array, totals
from .costs import Costs


def merit_order(costs: Costs, least: Array, most: Array, load: float) -> tuple[Array, float]:
    """Outputs within finite limits that serve `load` as nearly as they can, and a typical price.

    The price is the marginal one. Where that is zero, it is the nearest above zero in size.
    """
    # A curve is cut into segments at its breakpoints; along each the marginal cost rises evenly.
    owner = np.r_[np.arange(len(least)), costs.owner]
    order = np.argsort(owner, kind="stable")
    owner, start = owner[order], np.r_[least, costs.breakpoint][order]
    start = start.clip(least[owner], most[owner])
    end = np.where(np.diff(owner, append=-1) == 0, np.roll(start, -1), most[owner])
    slope = np.r_[costs.linear, costs.slopes()][order]
    first, last = (slope + 2 * costs.square[owner] * point for point in (start, end))
    rise = np.where(last > first, last - first, 1.0)

    def taken(price: float) -> Array:
        return (end - start) * np.where(price >= last, 1.0, ((price - first) / rise).clip(0, 1))

    prices, wanted = np.unique([first, last]), load - least.sum()
    place = bisect.bisect_left(prices[:-1], wanted * (1 - 1e-9), key=lambda p: taken(p).sum())
    price = prices[place]
    # Segments that rise take their part before the flat ones at this price take any.
    under, over = taken(prices[place - 1]) * (place > 0), taken(price)
    rising = np.where(last > first, over, under)
    if place and rising.sum() > wanted:
        price = np.interp(wanted, [under.sum(), rising.sum()], prices[place - 1 : place + 1])
        over = rising
    else:
        under = rising
    part = np.clip((wanted - under.sum()) / ((over - under).sum() or 1.0), 0, 1)
    sizes = np.abs(prices[prices != 0])
    typical = abs(price) or (sizes.min() if len(sizes) else 1.0)
    return least + totals(owner, under + part * (over - under)), float(typical)
