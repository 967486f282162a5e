"""Columns of MATPOWER's tables under MATPOWER's names, counted from zero."""

# Values of BUS_TYPE. NONE marks an isolated bus.
PQ, PV, REF, NONE = 1, 2, 3, 4

# Values of MODEL.
PW_LINEAR, POLYNOMIAL = 1, 2

# bus
BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)

# gen
GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
RAMP_AGC, RAMP_10, RAMP_30, RAMP_Q, APF = range(16, 21)

# branch
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C = range(8)
TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = range(8, 13)

# gencost
MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)

# dcline
DC_F_BUS, DC_T_BUS, DC_STATUS, DC_PF, DC_PT = range(5)
DC_PMIN, DC_PMAX = 9, 10
DC_LOSS0, DC_LOSS1 = 15, 16
