"""A digest of the data that defines a case's DC optimal power flow."""

import hashlib

import numpy as np

from .. import columns as col
from ..case import Case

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
        # Single precision hides the last digits, which conversions between formats disturb.
        with np.errstate(over="ignore"):
            values = (getattr(case, table)[:, columns] + 0.0).astype("<f4")
        digest.update(f"{table}{len(values)}".encode() + values.tobytes(order="C"))
    return digest.hexdigest()[:16]
