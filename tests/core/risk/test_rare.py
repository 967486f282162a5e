"""Rare failures are measured to their closed forms, however many ways there are to fail."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import ccopt
from ccopt.risk.mixture import Mixture
from ccopt.risk.proposal import Proposer
from ccopt.risk.rare import Tally

TAIL = stats.norm.sf(5)
AXES = np.linalg.qr(np.random.default_rng(5).normal(size=(20, 2)))[0]
WIDE = stats.norm(np.zeros(20))


def plane_or(other):
    """One row, which fails beyond a plane or where `other` is positive."""
    return lambda z: np.maximum(z @ AXES[:, 0] - 5, other(z @ AXES[:, 1]))


CASES = {
    "steep": (plane_or(lambda v: 1e3 * (v - 5)), WIDE, 2 * TAIL),
    "jump": (plane_or(lambda v: np.where(v > 5, 100, -100)), WIDE, 2 * TAIL),
    "undefined": (plane_or(lambda v: np.where(abs(v) > 5, np.nan, -100)), WIDE, 3 * TAIL),
    "band": (
        plane_or(lambda v: 0.05 - abs(v - 4.7)),
        WIDE,
        TAIL + stats.norm.sf(4.65) - stats.norm.sf(4.75),
    ),
    "largest": (lambda z: z.max(axis=1) - 5, WIDE, 20 * TAIL),
    "all around": (lambda z: (z * z).sum(axis=1) - 70, WIDE, stats.chi2(20).sf(70)),
    "sum": (lambda z: z.sum(axis=1) - 30, stats.expon(np.zeros(5)), stats.gamma(5).sf(30)),
    "heavy sum": (lambda z: z.sum(axis=1) - 6e6, stats.cauchy(np.zeros(6)), stats.cauchy.sf(1e6)),
    "counts": (lambda z: z.sum(axis=1) - 16, stats.poisson([0.5] * 6), stats.poisson(3).sf(16)),
    "student": (lambda z: z[:, 0] - 40, stats.multivariate_t([0, 0], df=4), stats.t(4).sf(40)),
}


def measured(fun, law, alpha, **keywords):
    chance = ccopt.ChanceConstraint(ccopt.SmoothRows(lambda x, xi: fun(xi)), law, alpha)
    return ccopt.validate(chance, [0.0], **keywords)


@pytest.mark.parametrize("name", CASES)
def test_the_risk_is_its_closed_form(name):
    fun, law, risk = CASES[name]
    found = measured(fun, law, risk)
    assert found.method == "importance"
    assert (1 - found.probability) / risk == pytest.approx(1, abs=0.04)
    assert found.upper - found.lower < 0.06 * risk


def test_a_corner_that_wide_draws_never_reach_is_found():
    risk = stats.norm.sf(0.3) ** 15
    found = measured(lambda z: z.min(axis=1) - 0.3, stats.norm(np.zeros(15)), risk, samples=400_000)
    assert (1 - found.probability) / risk == pytest.approx(1, abs=0.15)


def test_a_proposal_that_misses_a_way_to_fail_is_not_believed(monkeypatch):
    search = Proposer.aim_at_failures

    def one_sided(self, x, tolerance):
        return Mixture.at(5 * np.eye(1, 100), np.ones(1)), search(self, x, tolerance)[1]

    monkeypatch.setattr(Proposer, "aim_at_failures", one_sided)
    found = measured(lambda z: abs(z[:, 0]) - 5, stats.norm(np.zeros(100)), 2 * TAIL, samples=9000)
    assert found.method == "sampled" and found.verdict(2 * TAIL) == "unconfirmed"


def test_each_row_has_its_share():
    found = measured(lambda xi: xi - [15, 15 + np.log(3), 90], stats.expon([0, 0, 0]), 1e-6)
    assert found.row_probabilities * np.exp(15) == pytest.approx([1, 1 / 3, 0], abs=0.04)
    assert found.row_shares == pytest.approx([0.75, 0.25, 0], abs=0.02)


@pytest.mark.parametrize(("limit", "status"), [(300, "solved"), (0.1, "target_missed")])
def test_points_far_from_the_target(limit, status):
    found = measured(lambda xi: xi - limit, stats.expon(), 1e-6)
    assert 1 - found.probability == pytest.approx(np.exp(-limit), abs=0.01)
    assert found.lower < 1 and found.verdict(1e-6) == status


def test_the_interval_covers_the_risk_about_nineteen_times_in_twenty():
    risk = np.exp(-14)
    runs = (
        measured(lambda xi: xi - 14, stats.expon(), risk, samples=8000, seed=s) for s in range(60)
    )
    assert sum(found.lower <= 1 - risk <= found.upper for found in runs) >= 53


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.integers(1, 4), st.floats(0, 6))
def test_weights_undo_any_mixture(seed, size, level):
    rng = np.random.default_rng(seed)
    means = np.r_[level * np.eye(1, size), rng.normal(0, 3, (3, size))]
    mixture = Mixture(np.array([0.4, 0.1, 0.2, 0.3]), means, rng.uniform(1, 2, means.shape))
    z, weights = mixture.draw(rng, 20_000)
    tally = Tally()
    tally.add(z[:, :1] > level, weights)
    assert abs(tally.failure - stats.norm.sf(level)) < 4.5 * tally.error < 0.3 * tally.failure
