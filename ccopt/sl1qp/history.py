"""One record for each iteration, and the table they make."""

from collections.abc import Iterable
from dataclasses import dataclass

from .._types import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Iteration:
    """What one iteration of the algorithm did. Values are those after it."""

    number: int
    """Counted from 1 through all the solves of a run."""
    solve: int
    """Which solve of the run, from 1: each has its own sample, row scales or t."""
    x: Array
    objective: float
    violation: float
    """The largest [Q − t]⁺."""
    stationarity: float
    """The Lagrangian's gradient before the step, against the objective's."""
    radius: float
    """The radius that the step had."""
    penalty: float
    predicted_reduction: float
    actual_reduction: float
    accepted: bool
    rows: int
    """Scenario rows in the working set."""
    qps: int
    """QPs solved, more than one when rows were added lazily."""


HEADER = (
    "iter solve        objective  violation stationarity    radius   penalty  predicted"
    "     actual   rows QPs"
)


def format_row(record: Iteration) -> str:
    """One line under `HEADER`; a star marks a step that was not taken."""
    return (
        f"{record.number:4d} {record.solve:5d} {record.objective:16.9g} {record.violation:10.2e} "
        f"{record.stationarity:12.2e} {record.radius:9.2e} {record.penalty:9.2e} "
        f"{record.predicted_reduction:10.2e} {record.actual_reduction:10.2e} {record.rows:6d} "
        f"{record.qps:3d}{'' if record.accepted else ' *'}"
    )


def format_table(history: Iterable[Iteration]) -> str:
    """The whole log."""
    return "\n".join([HEADER, *map(format_row, history)])
