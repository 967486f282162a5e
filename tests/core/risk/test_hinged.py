"""Importance sampling of rows that bend, against plain counting and a closed form."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import ccopt


class Bent:
    def __init__(self, offset, matrix, bend, cut):
        self._form = tuple(np.array(part, dtype=float) for part in (offset, matrix, bend, cut))

    def values(self, x, xi):
        offset, matrix, bend, cut = self._form
        return offset + xi @ matrix.T + bend * (xi @ cut.T).clip(min=0)

    def jacobian(self, x, xi, rows):
        return np.zeros((len(rows), 1))

    def hinged(self, x):
        return self._form


@pytest.mark.parametrize("seed", range(8))
def test_it_agrees_with_counting(seed):
    rng, count = np.random.default_rng(seed), 7
    matrix = rng.standard_normal((count, 4)) * (rng.random((count, 4)) < 0.7)
    matrix[:2, 2:] = 0  # rows that follow a cut alone, as a generator's do
    cut = np.eye(4)[rng.integers(2, size=count)]
    rows = Bent(-rng.uniform(3, 6, count), matrix, rng.standard_normal(count), cut)
    source = ccopt.Gaussian(0.3 * rng.standard_normal(4), np.eye(4))
    found = ccopt.validate(ccopt.ChanceConstraint(rows, source), [0.0])
    failed = rows.values(None, source(rng, 400_000)) > 0
    risk = failed.any(axis=1).mean()
    assert found.method == "importance"
    assert 1 - found.probability == pytest.approx(risk, abs=4.5 * np.sqrt(risk / 400_000))
    assert found.row_probabilities == pytest.approx(failed.mean(axis=0), abs=2e-3)


def test_a_rare_failure_on_either_side():
    level = -ndtri(1e-8)
    # |ξ₀| > level, and apart from it a row that fails only where both ξ₀ > 0 and ξ₁ > level.
    rows = Bent([-level, -level], [[-1, 0], [1e6, 1]], [2, -1e6], [[1, 0], [1, 0]])
    chance = ccopt.ChanceConstraint(rows, ccopt.Gaussian([0, 0], np.eye(2)), 1e-7)
    assert 1 - ccopt.validate(chance, [0.0]).probability == pytest.approx(
        2.5 * ndtr(-level), rel=0.02
    )
