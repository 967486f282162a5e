import numpy as np
import pytest
from scipy import stats

from ccopt_power import (
    GaussianErrors,
    InputError,
    PaperErrors,
    RecordedErrors,
    RelativeErrors,
    SampledErrors,
    Settings,
    solve,
)
from ccopt_power.preparation import prepare
from tests.power import grids

COVARIANCE = np.array([[9.0, -2.0], [-2.0, 4.0]])
ROWS = np.random.default_rng(0).normal([1, -2], [3, 2], (1000, 2))


def placed(errors, variant="plain", method="nominal"):
    case = grids.case(grids.VARIANTS[variant]())
    return prepare(case, errors, Settings(method=method)).moments.errors


def covariance(model):
    return np.diag(model.own**2) + model.factor @ model.factor.T


@pytest.mark.parametrize("correlation", [0.0, 0.3, 1.0, -0.2, -1 / 3])
def test_relative_errors_follow_the_size_of_each_load(correlation):
    model = placed(RelativeErrors(0.1, correlation), "negative load")
    spread = np.array([6, 14, 9, 3])
    expected = np.outer(spread, spread) * (correlation + (1 - correlation) * np.eye(4))
    assert model.buses.tolist() == [1, 2, 3, 4]
    assert covariance(model) == pytest.approx(expected)
    assert model.totals[0].spread ** 2 == pytest.approx(expected.sum())


def test_paper_errors_have_zeta_times_the_load_in_per_unit():
    first, again, other = (covariance(placed(PaperErrors(0.05, seed=s))) for s in (1, 1, 2))
    assert np.diag(first) / 100**2 == pytest.approx(0.05 * np.array([0.6, 1.4, 0.9, 0.7]))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_covariance_from_an_array_a_file_or_a_distribution(tmp_path):
    (tmp_path / "c.csv").write_text("5,3\n9,-2\n-2,4\n")
    for errors in (
        GaussianErrors(COVARIANCE, [5, 3]),
        GaussianErrors(tmp_path / "c.csv"),
        SampledErrors(stats.multivariate_normal(cov=COVARIANCE), [5, 3]),
    ):
        model = placed(errors)
        assert model.gaussian
        assert model.buses.tolist() == [4, 2]
        assert covariance(model) == pytest.approx(COVARIANCE)


def test_recorded_errors_keep_their_bias_and_generation_turns_it():
    model = placed(RecordedErrors(ROWS, [5, 3]))
    assert model.mean == pytest.approx(ROWS.mean(axis=0))
    assert covariance(model) == pytest.approx(np.cov(ROWS.T, bias=True))
    assert placed(RecordedErrors(ROWS, [5, 3], generation=True)).mean == pytest.approx(-model.mean)


def test_validation_rows_stay_out_of_the_moments():
    errors = RecordedErrors(ROWS, [5, 3])
    assert len(placed(errors, method="gaussian").totals[0].values) == 700
    assert len(placed(errors, method="quantile").totals[0].values) == 1000  # it keeps none back


def test_data_frame_names_its_buses_and_may_have_a_time_column():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(ROWS, columns=["5", 3])
    frame.insert(0, "time", pandas.date_range("2020-01-01", periods=len(ROWS)))
    assert RecordedErrors(frame).buses == (5, 3)


@pytest.mark.parametrize("gaussian", [True, False])
def test_tail_of_the_total_matches_scipy(gaussian):
    total, levels = stats.norm(3, np.sqrt(13)), np.array([-20.0, 0.0, 7.0])
    errors = (
        GaussianErrors(np.diag([9, 4]), [5, 3], mean=[1, 2])
        if gaussian
        else SampledErrors([stats.norm(1, 3), stats.norm(2, 2)], [5, 3])
    )
    model, error = placed(errors), 1e-6 if gaussian else 0.03
    excess = [total.expect(lambda v, at=at: v - at, lb=at, ub=60) for at in levels]
    assert model.totals[0].excess(levels) == pytest.approx(excess, abs=error)
    assert model.totals[0].above(levels) == pytest.approx(total.sf(levels), abs=error)
    halves = 3 + np.sqrt(26 / np.pi) * np.array([-1, 1])
    assert model.totals[0].nodes(2) == pytest.approx(halves, abs=error)


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        (lambda: None, "needs forecast errors"),
        (lambda: 0.05, "not float"),
        (lambda: RelativeErrors(-0.1), "sigma"),
        (lambda: RelativeErrors(np.nan), "sigma"),
        (lambda: RelativeErrors(0.1, 1.1), "correlation"),
        (lambda: RelativeErrors(0.1, -0.5), "least possible is -0.3333"),
        (lambda: PaperErrors(np.inf), "zeta"),
        (lambda: GaussianErrors(COVARIANCE), "needs `buses`"),
        (lambda: GaussianErrors(COVARIANCE, [3]), "does not suit"),
        (lambda: GaussianErrors(COVARIANCE, [3, 3]), "second time"),
        (lambda: GaussianErrors(COVARIANCE, [3, 99]), "bus 99 is not in"),
        (lambda: GaussianErrors(COVARIANCE, [3, 6]), "bus 6 is isolated"),
        (lambda: GaussianErrors(-COVARIANCE, [3, 5]), "semidefinite"),
        (lambda: RecordedErrors([[1, np.nan]], [3, 5]), "row 1 .* bus 5"),
        (lambda: RecordedErrors(ROWS[:50], [3, 5]), "too few"),
        (lambda: SampledErrors(ROWS, [3, 5]), "RecordedErrors"),
        (lambda: SampledErrors(stats.norm(), [3, 5]), "one column for each bus"),
    ],
)
def test_bad_errors_are_named(errors, words):
    with pytest.raises(InputError, match=words):
        solve(grids.case(grids.VARIANTS["isolated bus"]()), errors())


def test_a_data_frame_may_have_a_column_of_times_as_text():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"time": ["00:00", "01:00"], "bus 3": [1.0, 2.0], "5": [0, 1]})
    assert RecordedErrors(frame).buses == (3, 5)


def test_two_columns_of_whole_numbers_are_not_decimal_commas(tmp_path):
    (tmp_path / "errors.csv").write_text("20,30\n1,1\n3,0\n2,1\n")
    assert RecordedErrors(tmp_path / "errors.csv").buses == (20, 30)
