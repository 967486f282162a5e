"""What a comparison, a sweep and a backtest return."""

from dataclasses import dataclass

from .backtest_summary import summarise_backtest
from .evidence import BacktestRecord
from .summary import summarise_batch
from .trials import BatchRecord


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Batch(BatchRecord):
    """What `compare`, `compare_backends` and `sweep` return. It prints as a table.

    Attributes:
        kind: "methods", "backends" or "sweep".
        trials: The finished solves, in the order in which they were asked for.
        planned: The number of solves asked for; more than `len(trials)` while unfinished.
        inputs: The settings and digests of the data, by which a batch is known when it resumes.
            Empty in an older file.
    """

    def __repr__(self) -> str:
        return summarise_batch(self)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Backtest(BacktestRecord):
    """What `backtest` returns. It prints as a summary.

    Attributes:
        case: The name of the case.
        history: The forecasts and actuals, in words.
        alpha: The allowed probability that any limit is exceeded.
        methods: The methods that were tried.
        periods: The number of periods asked for.
        quarters: The five values in MW that cut the range of `forecast_mw` into equal parts.
        notes: What was used and dropped of the history's files.
        inputs: The settings and digests of the data, by which a backtest is known when it resumes.
        rows: A row for each finished period and method, in time order.
    """

    def __repr__(self) -> str:
        return summarise_backtest(self)
