"""The blocks of unit commitment in the multi-period model: status, starts and stops."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from .. import columns as col
from .._types import Array, Indices, Mask
from ..grid.case import in_service
from ..grid.costs import Costs
from ..grid.grid import Grid
from ..grid.horizon import Horizon
from .model import Model, Term
from .ties import ByRow

_FAR, _FAR_MW = 100.0, 1e4  # times all that the grid can take, but at least so many MW
_LIKE_SIZE = 1.1  # units count as alike up to this multiple of the smallest of them


def own_limits(horizon: Horizon) -> Array:
    """The least and most MW of each unit that can be switched, while it runs: (2, T, units).

    A maximum that stands for "no limit" is lowered, or a status of nearly zero would let it run.
    """
    assert horizon.commitment is not None
    rows, cases, storage = horizon.commitment.rows, horizon.cases, horizon.storage
    least, most = np.stack([case.gen[rows][:, [col.PMIN, col.PMAX]].T for case in cases], axis=1)
    stored = np.ptp(storage.energy, axis=0) / horizon.hours.clip(min=1e-9)[:, None]
    taken = np.minimum(storage.charge[1] - storage.discharge[0], stored).sum(axis=1)
    for period, case in enumerate(cases):
        drawn = -case.gen[in_service(case, "gen"), col.PMIN].clip(max=0)
        taken[period] += np.abs(case.bus[:, [col.PD, col.GS]]).sum() + drawn.sum()
    far = np.maximum(_FAR * taken, _FAR_MW)[:, None]
    return np.array([least, np.minimum(most, np.maximum(least, far))])


def add_status(model: Model, horizon: Horizon, weights: Array) -> Indices:
    """The variables "status", each from 0 to 1, and "switches", with their rules and costs.

    Each period's costs count `weights` times. The least times are in Rajan and Takriti's form,
    whose relaxation is the tightest there is.
    """
    rules = horizon.commitment
    assert rules is not None
    least, most = rules.bounds()
    status = model.add_variables("status", least.shape, least, most, scale=1.0)
    switches = model.add_variables("switches", rules.costs.shape, 0.0, 1.0, scale=1.0)
    model.add_cost(switches, rules.costs * weights.sum() / horizon.emphasis.sum())
    for period, case in enumerate(horizon.cases):
        standing_by = weights[period] * Costs.of(case, rules.rows).constant
        model.add_cost(status[period], standing_by)
        model.constant -= standing_by.sum()  # the period's costs count it as always due

    # These rows are multiplied by the model's unit, so that the solver gets entries of one.
    one, later = model.unit, np.arange(len(status)).repeat(len(rules.rows))
    before = one * np.r_[rules.before, np.zeros(status[1:].size)]
    terms = [(one, status), (-one, switches[0]), (one, switches[1])]
    model.add_constraints("switches", [(w, v.ravel()) for w, v in terms], before, before)
    model.add_terms("switches", [(-one, status[:-1].ravel())], later > 0)
    for way, (sign, times) in enumerate(zip((-1, 1), rules.least_times, strict=True)):
        name, lasting = ("least time", way), np.tile(times, len(status))
        model.add_constraints(name, [(sign * one, status.ravel())], -np.inf, way * one + 0 * later)
        for lag in range(min(times.max(), len(status))):
            rows = np.flatnonzero((later >= lag) & (lasting > lag))
            model.add_terms(name, [(one, switches[way].ravel()[rows - lag * len(times)])], rows)
    return status


def add_headroom(
    model: Model, period: int, ends: Array, output: ByRow, reserve: ByRow, status: ByRow
) -> None:
    """Keep each output with its reserve within the `ends`, its least and most MW, times its status.

    There is a block ("headroom", period, way) for up and for down, with a row for each row of the
    grid. It has a limit only where the output's own bounds do not do.
    """
    needed = (reserve.variables[period] >= 0) | (status.variables[period] >= 0)
    for way, (sign, end) in enumerate(((1.0, ends[1]), (-1.0, ends[0]))):
        limited = needed[way] & np.isfinite(end) & (output.variables[period] >= 0)
        end = np.where(limited, sign * end, 0.0)
        terms = [output.term(period, sign), reserve.term((period, way), 1.0)]
        room = end * status.constant[period] - reserve.constant[period, way]
        model.add_constraints(
            ("headroom", period, way),
            [*terms, status.term(period, -end)],
            -np.inf,
            np.where(limited, room, np.inf),
        )


def switching_ramps(horizon: Horizon) -> tuple[Array, Mask]:
    """Each unit's ramp limits if it goes on running, starts or stops: (3, up and down, T, units).

    None is wider than the unit's own limits allow, which tightens the relaxation. The second answer
    marks the ramps of which some limit is narrower: (up and down, T, units).
    """
    rules, ramps = horizon.commitment, horizon.ramps
    assert rules is not None and ramps is not None
    least, most = own_limits(horizon)
    initial = ramps.initial[rules.rows]
    low, high = (np.vstack([np.nan_to_num(initial), end[:-1]]) for end in (least, most))
    widest = np.array([[most - low, high - least], [most, -least], [-low, high]])
    running = np.array([ramps.up, ramps.down])[..., rules.rows]
    stated = np.array([running, rules.start_ramps, rules.stop_ramps])
    return np.minimum(stated, widest), np.asarray((stated < widest).any(axis=0))


def add_switching_ramps(model: Model, rows: Indices, limits: Array) -> None:
    """Put those limits into the blocks of ramps, whose own limit in these `rows` is zero."""
    status, (starts, stops) = model.variables["status"], model.variables["switches"]
    for way, period in np.ndindex(limits.shape[1:3]):
        running, starting, stopping = limits[:, way, period]
        terms = [(-running, status), (running - starting, starts), (-stopping, stops)]
        model.add_terms(("ramps", period, way), [(w, v[period]) for w, v in terms], rows)


def add_counts(model: Model, horizon: Horizon) -> list[str]:
    """Integer variables for how many units of each size run in a period, and start at all.

    Where one unit is switched off in a branch, a like one takes its place and the bound hardly
    moves. A branch on their count does move it. The answer is the variables' names.
    """
    sizes, status = np.abs(own_limits(horizon)).max(axis=(0, 1)), model.variables["status"]
    groups, smallest = np.zeros(len(sizes), dtype=np.intp), -np.inf
    for unit in np.argsort(sizes, kind="stable"):
        if new := sizes[unit] > _LIKE_SIZE * smallest:
            smallest = sizes[unit]
        groups[unit] = groups.max() + new
    members = model.unit * (groups == np.unique(groups)[:, None])
    several = members[np.count_nonzero(members, axis=1) > 1]
    counted = {
        "running": (sp.kron(sp.eye_array(len(status)), several), status),
        "starting": (np.tile(members, len(status)), model.variables["switches"][0]),
    }
    for name, (matrix, variables) in counted.items():
        most = (matrix @ np.ones(variables.size) / model.unit).round()
        count = model.add_variables(name, len(most), 0.0, most, scale=1.0)
        model.add_constraints(
            name, [(matrix, variables.ravel()), (-model.unit, count)], 0 * most, 0
        )
    return list(counted)


def add_adequacy(
    model: Model, period: int, grid: Grid, ends: Array, status: ByRow, others: Sequence[list[Term]]
) -> None:
    """The units that run can reach the top of the demand, and its bottom, in each island.

    These rows only add up the balance and the headroom, but cutting planes are made from them.
    `ends` is as in `add_headroom`, and `others` has what else is supplied at the top and bottom.
    """
    for way, sign in enumerate((1.0, -1.0)):
        with np.errstate(invalid="ignore"):
            given = np.where(grid.balance != 0, sign * grid.balance * ends[:, None, grid.units], 0)
        switched = status.variables[period, grid.units] >= 0
        given = np.where(switched, given[1 - way], given.max(axis=0))
        wanted = sign * grid.island_load[grid.islands] - given[:, ~switched].sum(axis=1)
        terms = [(given[:, switched], status.variables[period, grid.units[switched]])]
        terms += [(sign * matrix, variables) for matrix, variables in others[way]]
        model.add_constraints(("adequacy", period, way), terms, wanted, np.inf)


def exclude(model: Model, tried: Sequence[Array]) -> None:
    """Make the status differ from each of these."""
    flips = model.unit * (2 * np.reshape(tried, (len(tried), -1)) - 1)
    most = flips.clip(min=0).sum(axis=1) - model.unit
    model.add_constraints("tried", [(flips, model.variables["status"].ravel())], -np.inf, most)


def add_directions(model: Model, pairs: Indices, far: float) -> str:
    """Let only one of each of these `pairs` of variables, (2, pairs), be other than zero.

    None goes beyond `far`. The answer is the name of the binary variables that choose.
    """
    lower, upper = model.bounds[:, pairs].clip(-far, far)
    first = model.add_variables("direction", pairs.shape[1], 0.0, 1.0, scale=1.0)
    for way, (flow, reach) in enumerate(zip(pairs, lower * (upper <= 0) + upper, strict=True)):
        terms = [(np.sign(reach), flow), (np.abs(reach) * (2 * way - 1), first)]
        model.add_constraints(("direction", way), terms, -np.inf, np.abs(reach) * way)
    return "direction"
