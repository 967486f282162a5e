"""A batch of solves, and its table."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from ..dispatch import Dispatch, Table
from ..exceptions import InputError
from ..parallel import run_all
from ..solver import solve
from ..uncertainty import Uncertainty


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """One solve of a batch. `dispatch` is None when it raised `error` instead."""

    label: str
    """Trials with one label are replications of each other."""
    dispatch: Dispatch | None
    error: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Batch:
    """The trials of `compare`, `compare_backends` or `sweep`, in the order they were asked for."""

    kind: str
    """ "methods", "backends" or "sweep"."""
    trials: tuple[Trial, ...]
    planned: int
    """More than `len(trials)` while the batch is unfinished."""

    def groups(self) -> dict[str, list[Trial]]:
        """The trials by label."""
        groups: dict[str, list[Trial]] = {}
        for trial in self.trials:
            groups.setdefault(trial.label, []).append(trial)
        return groups

    def table(self) -> Table:
        """One row for each trial."""
        rows = [_row(trial) for trial in self.trials]
        return {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}

    def __repr__(self) -> str:
        from ..report.batch_summary import summarise_batch

        return summarise_batch(self)


def _row(trial: Trial) -> dict[str, Any]:
    dispatch = trial.dispatch
    found, qp = (dispatch.validation, dispatch.qp) if dispatch else (None, None)
    own = ("case", "method", "alpha", "seed", "expected_cost", "premium", "lower_bound", "samples")
    return {
        "label": trial.label,
        "status": dispatch.status if dispatch else "error",
        **{name: getattr(dispatch, name, None) for name in own},
        **{name: getattr(found, name, None) for name in ("probability", "lower", "upper")},
        "seconds": getattr(dispatch, "seconds", None),
        **{f"qp_{name}": getattr(qp, name, None) for name in ("solves", "failures", "seconds")},
        "message": dispatch.message if dispatch else trial.error,
    }


@dataclass(frozen=True, eq=False)
class Job:
    """The arguments of one solve."""

    label: str
    case: Any
    uncertainty: Uncertainty | None
    settings: dict[str, Any]


class Runner:
    """Collects the trials of a batch, and shows `on_progress` the batch so far after each."""

    def __init__(
        self,
        kind: str,
        planned: int,
        executor: Executor | None,
        on_progress: Callable[[Batch], object] | None,
    ) -> None:
        self._kind, self._planned = kind, planned
        self._executor, self._on_progress = executor, on_progress
        self.done: dict[int, Trial] = {}

    def run(self, jobs: Sequence[Job], places: Sequence[int] | None = None) -> Batch:
        """Run jobs, which take these places in the batch."""
        for index, outcome in run_all(_run, [(job,) for job in jobs], self._executor):
            if isinstance(outcome, Exception):
                cause = "" if isinstance(outcome, InputError) else f"{type(outcome).__name__}: "
                trial = Trial(label=jobs[index].label, dispatch=None, error=f"{cause}{outcome}")
            else:
                trial = Trial(label=jobs[index].label, dispatch=outcome)
            self.done[index if places is None else places[index]] = trial
            if self._on_progress is not None:
                self._on_progress(self.batch())
        return self.batch()

    def batch(self) -> Batch:
        """The trials so far."""
        trials = tuple(self.done[place] for place in sorted(self.done))
        return Batch(kind=self._kind, trials=trials, planned=self._planned)


def _run(job: Job) -> Dispatch:
    return solve(job.case, job.uncertainty, **job.settings)
