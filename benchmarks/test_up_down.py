"""What two factors for each unit save, and what they cost in time."""

import time
from statistics import median

import pytest

import ccopt_power as power

SEEDS = 5
RELATIVE = power.RelativeErrors(0.05, correlation=0.1)
CASES = {
    "case14_ieee": power.PaperErrors(0.1),
    "case57_ieee": power.PaperErrors(0.1),
    "case118_ieee": RELATIVE,
    "case300_ieee": RELATIVE,
    "case500_goc": RELATIVE,
    "case1354_pegase": RELATIVE,
}


def timed(name, **settings):
    """The premium, and the CPU seconds from reading the case to the end of validation."""
    began = time.process_time()
    dispatch = power.solve(name, CASES[name], **settings)
    assert dispatch.success
    return dispatch.premium, time.process_time() - began


def pairs(name):
    """For each seed, the solve with one factor and that with two."""
    timed(name)  # late imports are not timed
    return [(timed(name, seed=s), timed(name, seed=s, up_down=True)) for s in range(SEEDS)]


@pytest.mark.parametrize("name", CASES)
def test_two_factors_take_at_most_three_times_as_long(name, benchmark, note):
    runs = benchmark.pedantic(pairs, (name,))
    ratio = median(two[1] / one[1] for one, two in runs)
    (one, _), (two, _) = runs[0]
    note(
        "Two factors against one",
        case=name,
        premium=one,
        with_two=f"{two:,.1f}",
        saved=f"{1 - two / one:.0%}",
        time_ratio=ratio,
    )
    assert all(two[0] <= one[0] for one, two in runs)
    assert ratio <= 3
