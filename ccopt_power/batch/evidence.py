"""What a backtest found in each period, and what that adds up to."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from statistics import fmean
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.special import betaincinv, ndtri, stdtrit

from ..choices import require_choice
from ..notes import Note
from ..ranges import check
from ..records import Table

_TAIL = 0.025  # on each side of a 95% interval
_Quarter = Annotated[int, Field(ge=1, le=4)]


@dataclass(frozen=True, kw_only=True)
class Replayed:
    """One method's dispatch of one period, under the actuals. Without a dispatch, figures are None.

    Attributes:
        time: When the period starts.
        method: The method's name.
        forecast_mw: The total forecast of the uncertain plants, or without any, of the loads.
        status: That of the dispatch, or "error" if the solve raised an exception.
        stop_reason: Why its search ended, such as "converged" or "time_limit".
        held: Whether every limit held.
        excess_mw: The most by which a limit was exceeded.
        limit: That limit's name, if one was exceeded.
        cost: The cost per hour of the outputs that the actuals called for.
        curtailed_mw: The plants' output that their caps turned away.
        probability: The validated probability, beforehand, that every limit would hold.
        expected_cost: The cost per hour that was expected beforehand.
        set_aside: The outages that `skip_insecure` set aside. `held` says nothing of them.
        seconds: The time that the solve and the replay took.
        message: Why the period was not solved.
    """

    time: str
    method: str
    forecast_mw: float
    status: str
    stop_reason: str = ""
    held: bool | None = None
    excess_mw: float | None = None
    limit: str | None = None
    cost: float | None = None
    curtailed_mw: float | None = None
    probability: float | None = None
    expected_cost: float | None = None
    set_aside: int | None = None
    seconds: float | None = None
    message: str | None = None


@dataclass(frozen=True, kw_only=True)
class Score:
    """One method's record over some periods. Shares run from 0 to 1; a mean of nothing is None.

    Attributes:
        periods: The periods tried.
        solved: Those that got a dispatch. All that follows is of these, unless it says otherwise.
        exceeded: Those in which a limit was exceeded.
        held: The share in which every limit held.
        lower: The lower end of its 95% interval, which allows for the dependence within a day.
        upper: The upper end of that interval.
        held_of_all: The share of the periods tried that were solved and held.
        mean_excess_mw: The mean of the largest excess, in the periods that had one.
        max_excess_mw: The largest excess of all.
        cost: The mean real cost per hour.
        curtailed_mw: The mean curtailment.
        seconds: The mean time for a period, solved or not.
    """

    periods: int
    solved: int
    exceeded: int
    held: float | None
    lower: float | None
    upper: float | None
    held_of_all: float | None
    mean_excess_mw: float | None
    max_excess_mw: float | None
    cost: float | None
    curtailed_mw: float | None
    seconds: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class BacktestRecord:
    """The fields of `Backtest`, whose docstring describes them."""

    case: str
    history: str
    alpha: float
    methods: tuple[str, ...]
    periods: int
    quarters: tuple[float, ...]
    notes: tuple[Note, ...]
    inputs: dict[str, str]
    rows: tuple[Replayed, ...] = ()

    @property
    def finished(self) -> bool:
        """Whether every method was tried on every period."""
        return len(self.rows) == self.periods * len(self.methods)

    @property
    def refuted(self) -> bool:
        """Whether the first method misses 1 − α beyond its interval, if unsolved periods fail."""
        rows = [row for row in self.rows if row.method == self.methods[0]]
        return bool(rows) and interval(rows)[1] < 1 - self.alpha

    def table(self) -> Table:
        """The rows, as columns by name."""
        return {f.name: [getattr(row, f.name) for row in self.rows] for f in fields(Replayed)}

    def score(
        self, method: str | None = None, *, quarter: _Quarter | None = None, common: bool = False
    ) -> Score:
        """Sum up a method's periods.

        Args:
            method: One of `methods`; by default the first.
            quarter: Only the periods in this quarter of the forecast's range, from 1 to 4.
            common: Only the periods that every method solved, where costs can be compared.
        """
        method = self.methods[0] if method is None else method
        require_choice("method", method, self.methods)
        rows = [row for row in self.rows if row.method == method]
        if quarter is not None:
            check("quarter", quarter, _Quarter)
            rows = [r for r in rows if bisect_right(self.quarters, r.forecast_mw, 1, 4) == quarter]
        if common:
            solved = Counter(row.time for row in self.rows if row.held is not None)
            rows = [row for row in rows if solved[row.time] == len(self.methods)]
        return _score(rows)


def _score(rows: Sequence[Replayed]) -> Score:
    solved = [row for row in rows if row.held is not None]
    excesses = [row.excess_mw or 0.0 for row in solved if not row.held]
    lower, upper = interval(solved) if solved else (None, None)
    return Score(
        periods=len(rows),
        solved=len(solved),
        exceeded=len(excesses),
        held=_mean([row.held for row in solved]),
        lower=lower,
        upper=upper,
        held_of_all=_mean([bool(row.held) for row in rows]),
        mean_excess_mw=_mean(excesses),
        max_excess_mw=max(excesses, default=None),
        cost=_mean([row.cost for row in solved]),
        curtailed_mw=_mean([row.curtailed_mw for row in solved]),
        seconds=_mean([row.seconds for row in rows]),
    )


def _mean(values: list[Any]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def interval(rows: Sequence[Replayed]) -> tuple[float, float]:
    """A 95% interval for the share of rows that held, if days are independent but hours are not.

    It is Clopper and Pearson's for the number of independent periods that would vary as much as
    these days do. If all the days are alike, each counts as one period.
    """
    days = np.unique([row.time[:10] for row in rows], return_inverse=True)[1]
    held, count = np.array([bool(row.held) for row in rows]), int(days.max()) + 1
    share = float(held.mean())
    size = float(count)
    if count > 1 and 0 < share < 1:
        variance = (np.bincount(days, held - share) ** 2).sum() / len(rows) ** 2
        # That variance is itself estimated from the days, hence Student's t.
        variance *= count / (count - 1) * (stdtrit(count - 1, _TAIL) / ndtri(_TAIL)) ** 2
        size = max(count, share * (1 - share) / max(variance, share * (1 - share) / len(rows)))
    good, bad = size * share, size * (1 - share)
    return (
        float(betaincinv(good, bad + 1, _TAIL)) if good else 0.0,
        float(betaincinv(good + 1, bad, 1 - _TAIL)) if bad else 1.0,
    )
