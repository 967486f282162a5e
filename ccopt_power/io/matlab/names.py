"""The names that a case file may use without defining them."""

from collections.abc import Callable

import numpy as np

CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi}

FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tan")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}
FILLED = {"zeros": 0.0, "ones": 1.0}


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=first)}


# What MATPOWER's idx_* functions return, in their order, which is not always that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": {
        **_numbered("PQ PV REF NONE"),
        **_numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"),
        **_numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    },
    "idx_gen": {
        **_numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"),
        **_numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22),
        **_numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    },
    "idx_brch": {
        **_numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"),
        **_numbered("PF QF PT QT MU_SF MU_ST", 14),
        **_numbered("ANGMIN ANGMAX", 12),
        **_numbered("MU_ANGMIN MU_ANGMAX", 20),
    },
    "idx_cost": {
        **_numbered("PW_LINEAR POLYNOMIAL"),
        **_numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
    },
}

# The values that idx_ct gives for the columns `table` and `chgtype` of a change table.
CHANGE_CONSTANTS = {
    **_numbered("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH"),
    **_numbered("CT_TLOAD CT_TAREALOAD CT_TGENCOST CT_TAREAGENCOST", 7),
    **_numbered("CT_REP CT_REL CT_ADD"),
    **_numbered("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ"),
    **_numbered("CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P", 4),
    **_numbered("CT_MODCOST_X CT_MODCOST_F", -2),
}
