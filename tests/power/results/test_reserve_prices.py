"""Each unit gets the price of reserve at its place."""

import numpy as np
import pytest

import ccopt_power as power

from .. import grids
from ..grids import branch, bus, gen, polynomial

ERRORS = power.GaussianErrors([[100.0]], [2])


def case(rating):
    """Equal energy prices, so that only the offers and the line matter."""
    return grids.case(
        {
            "bus": [bus(1, 0, 3), bus(2, 200)],
            "gen": [gen(1, 300, 50), gen(2, 300), gen(2, 300)],
            "branch": [branch(1, 2, 0.1, rating)],
            "gencost": [polynomial(0, 20, 0)] * 3,
        }
    )


OFFERS = {"generator": [1, 2, 3], "up_price": [2, 9, 14], "down_price": [8, 1, 3]}


@pytest.mark.parametrize(("rating", "expected"), [(0, [2, 2, 2]), (55, [2, 9, 9])])
def test_a_line_parts_the_prices(rating, expected):
    found = power.solve(case(rating), ERRORS, up_down=True, reserve_offers=OFFERS)
    assert found.generators["reserve_price_up"] == pytest.approx(expected, abs=0.02)
    assert found.generators["reserve_price_down"] == pytest.approx([1, 1, 1], abs=0.02)
    assert ("2.00 to 9.00 up" in str(found)) == bool(rating)


def test_a_unit_that_has_sold_all_it_offered_gets_the_next_offer():
    offers = OFFERS | {"up_mw": [4, 100, 100]}
    found = power.solve(case(0), ERRORS, up_down=True, reserve_offers=offers)
    assert found.generators["reserve_price_up"] == pytest.approx([9, 9, 9], abs=0.02)


@pytest.mark.parametrize("up_down", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_no_price_is_below_an_accepted_offer(seed, up_down):
    rng = np.random.default_rng(seed)
    offers = {"generator": [1, 2, 3, 4, 5], "mw": rng.uniform(15, 40, 5)}
    offers |= {f"{way}_price": rng.uniform(1, 15, 5) for way in ("up", "down")}
    errors = power.RelativeErrors(0.05)
    table = power.solve("demo", errors, up_down=up_down, reserve_offers=offers).generators
    for way in ("up", "down"):
        sold = np.array(table[f"reserve_{way}_mw"]) > 0.1
        margins = table[f"reserve_price_{way}"] - offers[f"{way}_price"]
        assert margins[sold].min() > -0.01


def test_with_fixed_factors_each_seller_gets_its_offer():
    found = power.solve(case(0), ERRORS, participation=[1, 1, 0], reserve_offers=OFFERS)
    assert found.generators["reserve_price_up"][:2] == pytest.approx([2, 9], abs=0.02)
    assert found.generators["reserve_price_down"][:2] == pytest.approx([8, 1], abs=0.02)
    assert found.generators["reserve_price_up"][2] is None
