"""One record for each iteration, and the table they make."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .penalty import Penalty
from .state import Point
from .step import Step, Trial

_LOG = logging.getLogger("ccopt")


@dataclass(frozen=True, eq=False, kw_only=True)
class Iteration:
    """What one iteration of the algorithm did. Values are those after it.

    Attributes:
        number: Counted from 1 through all the solves of a run.
        solve: Which solve of the run, from 1: each has its own sample, row scales or t.
        x: The decision, (n,).
        objective: The objective's value at x.
        violation: The largest [Q − t]⁺, in the units of ε, or sum of the violations of
            deterministic rows.
        stationarity: The Lagrangian's gradient before the step, against the objective's.
        radius: The step's trust radius, in units of the variables' scale.
        penalty: The largest π, in units of the objective for each unit of violation.
        predicted_reduction: The fall in the penalty function that the QP predicted.
        actual_reduction: The fall that the step gave, or zero if it was not tried.
        accepted: Whether the step was taken.
        rows: Scenario rows in the working set.
        qps: QPs solved, more than one when rows were added lazily.
    """

    number: int
    solve: int
    x: Array
    objective: float
    violation: float
    stationarity: float
    radius: float
    penalty: float
    predicted_reduction: float
    actual_reduction: float
    accepted: bool
    rows: int
    qps: int


Callback = Callable[[Iteration], object]


class History:
    """Collects the records of a run, logs them at level INFO, and shows them to the callback."""

    def __init__(self, callback: Callback | None) -> None:
        self.records: list[Iteration] = []
        self.stopped = False
        """Whether the callback has asked to stop."""
        self.starts: list[Array] = []
        """The starting points that were tried after the first."""
        self._callback, self.solves = callback, 0

    def record(self, point: Point, step: Step, trial: Trial, penalty: Penalty) -> bool:
        """Add an iteration; true when the callback asks to stop."""
        record = Iteration(
            number=len(self.records) + 1,
            solve=self.solves,
            x=point.x.copy(),
            objective=point.objective,
            violation=float(point.violations.max(initial=0.0)),
            stationarity=step.stationarity,
            radius=float(step.radius),
            penalty=float(penalty.merit.max(initial=0.0)),
            predicted_reduction=trial.predicted,
            actual_reduction=trial.actual,
            accepted=point is trial.point and trial.ratio > 0,
            rows=step.rows,
            qps=step.rounds,
        )
        if not self.records:
            _LOG.info(HEADER)
        _LOG.info(format_row(record))
        self.records.append(record)
        answer = None if self._callback is None else self._callback(record)
        self.stopped = isinstance(answer, bool | np.bool_) and bool(answer)
        return self.stopped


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
