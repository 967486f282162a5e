"""The table of the DC lines that were optimised."""

import numpy as np

from .. import columns as col
from ..grid.grid import Grid
from ..policy.policy import Policy
from .dispatch import Table
from .tables import as_table, bus_numbers


def dc_line_table(grid: Grid, policy: Policy | None) -> Table:
    """One row for each DC line of the case; without a policy, flows are missing."""
    lines, table, output = grid.dc_lines, grid.case.dcline, grid.fixed_output.copy()
    if not lines.running.any():
        return {}
    output[grid.units] = np.nan if policy is None else policy.output
    sent = output[len(grid.case.gen) :] + 0.0
    return as_table(
        dc_line=np.arange(1, len(table) + 1),
        name=grid.case.dcline_names,
        from_bus=bus_numbers(table[:, col.DC_F_BUS]),
        to_bus=bus_numbers(table[:, col.DC_T_BUS]),
        in_service=lines.running,
        sent_mw=sent,
        delivered_mw=np.where(lines.running, lines.gain * sent - table[:, col.DC_LOSS0], 0.0),
        min_sent_mw=lines.least,
        max_sent_mw=lines.most,
    )
