"""What a verdict covers, and what it leaves out."""

import numpy as np

from ..grid.grid import Grid
from ..grid.security import INSECURE, SPLITS, Security
from .modelled import branch_limits, listed, load_cut_off, outage_names

COVERS = "This covers the lossless DC model"


def with_coverage(message: str, grid: Grid) -> str:
    """A verdict that names its model and its outages, any load that it does not serve, and any
    flows that nothing limits."""
    message += f". {COVERS}" + (" and no outages" if grid.security is None else _outages(grid))
    if (cut_off := load_cut_off(grid)) is not None:
        message += f". {cut_off.data['total_mw']:,.6g} MW of load is cut off, and is not served"
    count = branch_limits(grid).data
    if count["rated"] or not count["in_service"]:
        return message
    if count["limited"]:
        return f"{message}. No branch has a rating, so only angle limits restrict the flows"
    return f"{message}. No branch has a limit, so the flows were not checked"


def _outages(grid: Grid) -> str:
    security = grid.security
    assert security is not None
    secured = [security.outages[k] for k in np.flatnonzero(security.active).tolist()]
    of_branches = sum(not outage.generators for outage in secured)
    of_units = sum(not outage.branches for outage in secured)
    counts = {
        "of branches": of_branches,
        "of generators": of_units,
        "of the two together": len(secured) - of_branches - of_units,
    }
    kinds = {kind: f"{count:,} {kind}" for kind, count in counts.items() if count}
    if not kinds:
        return " and no outages. None of the listed outages is secured" + _left_out(security)
    which = f"({', '.join(kinds.values())})" if len(kinds) > 1 else next(iter(kinds))
    words = f" and {len(secured):,} outages {which}"
    if len(secured) == 1:
        words = f" and the outage of {secured[0].name}"
    if of_branches == len(secured):
        words += ", but no loss of a generator"
    elif grid.plants:
        words += ", but no loss of a forecast plant"
    return words + _left_out(security)


def _left_out(security: Security) -> str:
    aside, splitting = outage_names(security, INSECURE), len(outage_names(security, SPLITS))
    of_all = f"of the {len(security.outages):,} outages"
    if not aside:
        words = f". This does not cover the {splitting:,} {of_all} that would split an island"
        return words * (splitting > 0)
    return (
        f". This does not cover {len(aside):,} {of_all}, set aside as insecure "
        f"({listed(aside, len(aside))})"
    ) + f", nor the {splitting:,} that would split an island" * (splitting > 0)
