"""The bench for QP back ends: the comparison, fall-backs, and saved subproblems."""

import numpy as np
import pytest
import qpsolvers
import scipy.sparse as sp
from scipy import stats
from scipy.optimize import Bounds, LinearConstraint

import ccopt
from ccopt.qp import backends, installed_backends

PROBLEM = ccopt.Problem(
    ccopt.Quadratic([1, 1, 0]),
    ccopt.ChanceConstraint(ccopt.LinearRows(lambda xi: (-np.eye(2, 3), -xi)), stats.norm([0, 0])),
    [LinearConstraint([1, 1, 1], 10, 10)],
    Bounds(0, np.inf),
)
OPTIMUM = 2 * stats.norm.ppf(np.sqrt(0.95))


@pytest.fixture
def broken_osqp(monkeypatch):
    call = backends.call
    monkeypatch.setattr(
        backends,
        "call",
        lambda qp, name, *rest: None if name == "osqp" else call(qp, name, *rest),
    )


def test_first_class_back_ends_are_installed_and_listed_first():
    assert installed_backends()[:3] == ["clarabel", "osqp", "proxqp"]


@pytest.mark.parametrize("name", ["clarabel", "osqp", "proxqp", "piqp", "daqp", "highs"])
def test_back_end_solves_alone_and_is_tabulated(name, capfd):
    if name not in installed_backends():
        pytest.skip(f"{name} is not installed")
    comparison = ccopt.compare_backends(PROBLEM, [name], samples=2000)
    result = comparison.results[name]
    assert result.success, result.message
    assert result.objective == pytest.approx(OPTIMUM, rel=0.01)
    assert result.x.sum() == pytest.approx(10, abs=1e-5)
    assert max(result.qp.primal_residual, result.qp.dual_residual, result.qp.duality_gap) <= 1e-5
    header, row = str(comparison).splitlines()
    assert all(word in header for word in ("objective", "failed", "QP seconds", "primal", "dual"))
    counts = len(result.history), result.qp.solves, result.qp.failures
    assert row.split()[:6] == [name, "solved", f"{result.objective:.8g}", *map(str, counts)]
    assert capfd.readouterr() == ("", "")


def test_comparison_takes_all_by_default_and_keeps_its_time_limit():
    results = ccopt.compare_backends(PROBLEM, time_limit=1e-9, samples=200).results
    assert list(results) == installed_backends()
    assert {result.status for result in results.values()} == {"time_limit"}


def test_comparison_never_falls_back_and_one_failure_loses_no_other(broken_osqp):
    options = ccopt.Options(fallback=True)
    results = ccopt.compare_backends(PROBLEM, ["osqp", "clarabel"], options=options).results
    assert results["osqp"].status == "qp_failed"
    assert results["osqp"].qp.failures > 0 == results["osqp"].qp.fallbacks
    assert results["clarabel"].success


def test_fall_back_is_counted_and_printed(broken_osqp):
    result = ccopt.solve(PROBLEM, samples=2000, backend="osqp")
    assert result.objective == pytest.approx(OPTIMUM, rel=0.01)
    assert result.qp.fallbacks == result.qp.failures > 0
    assert f"{result.qp.fallbacks} handed to another" in str(result)


def test_unknown_name_is_refused_before_any_work():
    seen = []
    with pytest.raises(ValueError, match="did you mean 'osqp'"):
        ccopt.compare_backends(PROBLEM, ["clarabel", "ospq"], callback=seen.append)
    assert not seen


@pytest.mark.filterwarnings("ignore:Converted matrix")
def test_saved_subproblems_load_and_solve(tmp_path):
    seen, writer = [], ccopt.QPWriter(tmp_path / "new" / "folder")
    options = ccopt.Options(on_qp=lambda qp: (seen.append(qp), writer(qp)))
    result = ccopt.solve_sampled(PROBLEM, epsilon=0.5, samples=200, options=options)
    files = sorted((tmp_path / "new" / "folder").iterdir())
    assert [file.name for file in files] == [f"qp-{k + 1:04d}.npz" for k in range(result.qp.solves)]
    for file, original in zip(files, seen, strict=True):
        loaded = qpsolvers.Problem.load(str(file))
        for found, expected in zip(loaded.unpack(), original.unpack(), strict=True):
            if sp.issparse(expected):
                found, expected = sp.csc_matrix(found).toarray(), expected.toarray()
            assert np.array_equal(found, expected)
        assert qpsolvers.solve_problem(loaded, solver="clarabel").found


def test_writer_keeps_the_files_that_are_there(tmp_path):
    (tmp_path / "qp-0001.npz").write_text("mine")
    ccopt.QPWriter(tmp_path)(qpsolvers.Problem(np.eye(1), np.ones(1)))
    assert (tmp_path / "qp-0001.npz").read_text() == "mine"
    assert (tmp_path / "qp-0002.npz").exists()
