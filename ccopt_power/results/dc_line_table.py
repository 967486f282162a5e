"""The table of the DC lines that were optimised."""

import numpy as np

from .. import columns as col
from ..grid.grid import Grid
from ..grid.network import delivered
from ..policy.policy import Policy
from ..records import Table
from .tables import as_table, bus_numbers


def dc_line_table(grid: Grid, policy: Policy | None) -> Table:
    """One row for each DC line of the case; without a policy, flows are missing."""
    lines, table = grid.dc_lines, grid.case.dcline.copy()
    if not lines.running.any():
        return {}
    output = np.full(len(grid.units), np.nan) if policy is None else policy.output
    table[:, col.DC_PF] = sent = grid.sent(output).sum(axis=0) + 0.0
    running = lines.running[: len(table)]
    return as_table(
        dc_line=np.arange(1, len(table) + 1),
        name=grid.case.dcline_names,
        from_bus=bus_numbers(table[:, col.DC_F_BUS]),
        to_bus=bus_numbers(table[:, col.DC_T_BUS]),
        in_service=running,
        sent_mw=sent,
        delivered_mw=np.where(running, delivered(table), 0.0),
        min_sent_mw=lines.least.reshape(2, -1).sum(axis=0),
        max_sent_mw=lines.most[: len(table)],
    )
