"""Digests of the data that defines a case's DC optimal power flow."""

import hashlib

import numpy as np

from .. import columns as col
from .._types import Array
from .case import Case, in_service
from .dc.network import angle_limits, branch_model
from .security import Security

_COLUMNS = {
    "bus": [col.BUS_I, col.PD, col.GS],
    "gen": [col.GEN_BUS, col.GEN_STATUS, col.PMAX, col.PMIN],
    "branch": [col.F_BUS, col.T_BUS, col.BR_X, col.RATE_A, col.TAP, col.SHIFT, col.BR_STATUS],
    "dcline": [col.DC_F_BUS, col.DC_T_BUS, col.DC_STATUS, col.DC_PF],
}


def fingerprint(case: Case) -> str:
    """The same for the same grid, whatever its file's name, layout, costs or stored solution.

    Result files hold this digest, so its definition must not change.
    """
    digest = hashlib.sha256()
    for table, columns in _COLUMNS.items():
        values = getattr(case, table)[:, columns]
        digest.update(f"{table}{len(values)}".encode() + _bytes(values))
    return digest.hexdigest()[:16]


def digests(case: Case, dc_model: str, security: Security | None = None) -> dict[str, str]:
    """A digest of each part of the model that `fingerprint` misses. None may change either."""
    costs = np.zeros((0, col.COST))
    if case.gencost is not None:
        costs = case.gencost[in_service(case, "gen")]
    rows = costs.tolist()
    if case.dclinecost is not None:
        rows += case.dclinecost[in_service(case, "dcline")].tolist()
    curves = [[row[col.MODEL], *row[col.NCOST : col.COST + _cost_values(row)]] for row in rows]
    parts = {
        "isolated_buses": case.bus[~in_service(case, "bus"), col.BUS_I],
        "susceptances": branch_model(case, dc_model)[0],
        "angle_limits": angle_limits(case),
        "dc_line_losses": case.dcline[in_service(case, "dcline")][:, [col.DC_LOSS0, col.DC_LOSS1]],
        "costs": np.array([value for curve in curves for value in curve]),
    }
    if case.optimise_dc_lines and (lines := in_service(case, "dcline")).any():
        parts["dc_line_limits"] = case.dcline[lines][:, [col.DC_PMIN, col.DC_PMAX]]
    if security is not None:
        parts["emergency_ratings"] = security.rating
    return {part: hashlib.sha256(_bytes(values)).hexdigest()[:16] for part, values in parts.items()}


def _cost_values(row: list[float]) -> int:
    return int(row[col.NCOST]) * (2 if row[col.MODEL] == col.PW_LINEAR else 1)


def _bytes(values: Array) -> bytes:
    """Single precision hides the last digits, which conversions between formats disturb."""
    with np.errstate(over="ignore"):  # zero and NaN each have several bit patterns
        return np.where(np.isnan(values), np.nan, values + 0.0).astype("<f4").tobytes(order="C")
