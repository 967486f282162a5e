"""One call of a back end through qpsolvers, with the settings that each one needs."""

import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .conditioning import rescale
from .program import QP, Entries, QPSolution

# The settings to try, in order.
_CLARABEL = {"tol_feas": 1e-9, "tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9}
_CLARABEL_QDLDL = {**_CLARABEL, "direct_solve_method": "qdldl", "max_threads": 1}
_OSQP = {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 400_000, "raise_error": False}
SETTINGS: dict[str, list[dict[str, Any]]] = {
    "clarabel": [
        {**_CLARABEL_QDLDL, "iterative_refinement_enable": False},
        _CLARABEL_QDLDL,
        {**_CLARABEL_QDLDL, **dict.fromkeys(_CLARABEL, 1e-12)},
    ],
    # Its step size can oscillate on degenerate QPs; adapting it seldom, or never, cures most.
    "osqp": [
        {**_OSQP, "eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 20_000},
        {**_OSQP, "adaptive_rho_interval": 2000},
        {**_OSQP, "adaptive_rho": False, "rho": 1.0},
    ],
    "proxqp": [
        {
            "eps_abs": 1e-7,
            "eps_rel": 0.0,
            "check_duality_gap": True,  # without it, it can stop far from the optimum
            "eps_duality_gap_abs": 1e-7,
            "eps_duality_gap_rel": 1e-7,
            "primal_infeasibility_solving": True,  # it gives up on most feasible QPs otherwise
            "max_iter": 200,
        }
    ],
    "piqp": [{"eps_abs": 1e-9, "eps_rel": 1e-9}],
    "highs": [{"primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-8}],
    # Its own proximal term is too small for degenerate QPs with little curvature.
    "daqp": [{"primal_tol": 1e-8, "dual_tol": 1e-10}, {"eps_prox": 1e-3}],
}
# States have neither bounds nor curvature, so the regularisation alone makes their pivots. It must
# be larger, and equilibration would magnify the error that it leaves.
_STATES = {**_CLARABEL_QDLDL, "equilibrate_enable": False, "static_regularization_constant": 3e-7}
_QUICK = {**_STATES, **dict.fromkeys(_CLARABEL, 1e-8), "iterative_refinement_enable": False}
_PENALISED = "penalised"  # not the back end's own setting, but that of `rescale`
_QUICK_ITERATIONS, _QUICK_SIZE = 80, 30_000
"""The quick settings give up after so many iterations, for up to so many variables. Beyond that the
iterations needed grow with about the cube root of the size, and so does the limit."""
_CLARABEL_STATES = [
    {**_QUICK, "max_iter": _QUICK_ITERATIONS},
    {**_QUICK, "max_iter": _QUICK_ITERATIONS, _PENALISED: True},
    _CLARABEL_QDLDL,
    {**_STATES, "static_regularization_constant": 1e-6, "iterative_refinement_max_iter": 2},
    {**_STATES, "static_regularization_constant": 1e-7},
]
_OSQP_LARGEST = 1e30  # its infinity; it prints when it cannot factor a matrix with such entries
_TIMED = ("clarabel", "osqp", "highs")  # these take `time_limit`


def settings_for(qp: QP, backend: str, last: dict[str, Any] | None = None) -> list[dict[str, Any]]:
    """The settings to try for this QP, in order. `last` solved the QP before it."""
    if backend == "clarabel" and qp.has_states:
        usual, penalised, *careful = _CLARABEL_STATES
        quick = [penalised, usual] if last is penalised else [usual, penalised]
        return [*quick, *careful, SETTINGS[backend][-1]]
    return SETTINGS.get(backend, [{}])


def as_problem(qp: QP) -> Any:
    """The `qpsolvers.Problem`, with None for an empty block."""
    import qpsolvers

    size = len(qp.q)
    inequalities = (qp.G.to_csc(len(qp.h), size), qp.h) if len(qp.h) else (None, None)
    equalities = (qp.A.to_csc(len(qp.b), size), qp.b) if len(qp.b) else (None, None)
    bounds = (qp.lb, qp.ub) if np.isfinite([qp.lb, qp.ub]).any() else (None, None)
    return qpsolvers.Problem(qp.P.to_csc(size, size), qp.q, *inequalities, *equalities, *bounds)


def call(qp: QP, backend: str, settings: dict[str, Any], seconds: float) -> QPSolution | None:
    """Whatever finite answer the back end gives.

    Its own verdict is ignored, being wrong in both directions for several back ends.
    """
    entries = (np.abs(part.values).max(initial=0) for part in (qp.P, qp.G, qp.A))
    if backend == "osqp" and max(entries) > _OSQP_LARGEST:
        return None
    if not qp.has_states:
        return _call(qp, backend, settings, seconds)
    settings = dict(settings)
    scaled, back = rescale(qp, penalised=settings.pop(_PENALISED, False))
    if backend == "clarabel" and "max_iter" in settings:
        growth = max(len(qp.q) / _QUICK_SIZE, 1.0) ** (1 / 3)
        settings["max_iter"] = round(settings["max_iter"] * growth)
    if backend == "clarabel" and not len(scaled.P.values):
        # With no entry in P, Clarabel takes its start for LPs, and ends with a far larger gap on
        # these programs. An explicit zero gives it the start for QPs.
        corner = np.zeros(1, dtype=np.intp)
        scaled = replace(scaled, P=Entries(corner, corner, np.zeros(1)))
    solution = _call(scaled, backend, settings, seconds)
    return solution and back(solution)


def _call(qp: QP, backend: str, settings: dict[str, Any], seconds: float) -> QPSolution | None:
    import qpsolvers

    # Finite bounds go in as rows, which is far quicker than qpsolvers' own conversion.
    upper, lower = np.flatnonzero(qp.ub < np.inf), np.flatnonzero(qp.lb > -np.inf)
    as_rows = backend == "clarabel" and len(upper) + len(lower) > 0
    problem = as_problem(_bounds_as_rows(qp, upper, lower) if as_rows else qp)
    if backend not in qpsolvers.sparse_solvers:
        problem = qpsolvers.Problem(*problem.unpack_as_dense())
    if backend in _TIMED:
        settings = {**settings, "time_limit": float(np.clip(seconds, 1e-3, 1e9))}
    if backend == "clarabel" and len(qp.G.values) > max(8 * len(qp.h), 10_000):
        settings = {**settings, "direct_solve_method": "auto"}  # long rows fill the factor
    if backend == "highs":  # it can cycle, and has no limit of its own
        settings = {**settings, "qp_iteration_limit": 20 * (len(qp.q) + len(qp.h)) + 1000}
    earlier = sys.exception()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            answer = qpsolvers.solve_problem(problem, solver=backend, **settings)
    except BaseException as error:  # each back end has exceptions of its own
        _raise_if_fatal(error, earlier)
        return None

    info = answer.extras.get("info")
    if str(getattr(info, "status", "")) == "interrupted":  # OSQP catches Ctrl-C for itself
        raise KeyboardInterrupt
    parts = []
    given = (answer.x, answer.y, answer.z, answer.z_box)
    for part, like in zip(given, (problem.q, problem.b, problem.h, problem.lb), strict=True):
        parts.append(np.zeros(0) if like is None else np.asarray(part, dtype=float))
        if like is not None and (parts[-1].shape != like.shape or not np.isfinite(parts[-1]).all()):
            return None
    x, y, z, z_box = parts
    z, z_box = z.clip(min=0), z_box if len(z_box) else np.zeros(len(x))
    if as_rows:
        z, above, below = np.split(z, [len(qp.h), len(qp.h) + len(upper)])
        z_box[upper] += above
        z_box[lower] -= below
    return QPSolution(x, y, z, z_box)


def _raise_if_fatal(error: BaseException | None, earlier: BaseException | None) -> None:
    """Let through what must stop the program, even when it comes wrapped in another error.

    `earlier` is the exception that our caller was already handling, where the chain ends.
    """
    while error is not None and error is not earlier:
        panic = type(error).__name__ == "PanicException"  # Rust's, which cannot be imported
        if isinstance(error, MemoryError) or not (panic or isinstance(error, Exception)):
            raise error from None
        error = error.__cause__ or error.__context__


def _bounds_as_rows(qp: QP, upper: np.ndarray, lower: np.ndarray) -> QP:
    signs = np.repeat([1.0, -1.0], [len(upper), len(lower)])
    places = np.concatenate([qp.G.rows, len(qp.h) + np.arange(len(signs))])
    columns = np.concatenate([qp.G.columns, upper, lower])
    rows = Entries(places, columns, np.concatenate([qp.G.values, signs]))
    sides, free = np.concatenate([qp.h, qp.ub[upper], -qp.lb[lower]]), np.full(len(qp.q), np.inf)
    return QP(qp.P, qp.q, rows, sides, qp.A, qp.b, -free, free)
