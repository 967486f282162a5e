"""A batch of solves, and its table."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

from ..errors.stated import Uncertainty
from ..exceptions import InputError
from ..parallel import run_all
from ..results.dispatch import Dispatch, Table
from ..solver import solve
from .summary import summarise_batch


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """One solve of a batch.

    Attributes:
        label: The method, back end, case or α. Trials with one label are replications.
        dispatch: The result, or None if the solve raised an exception.
        error: That exception's message, or None.
    """

    label: str
    dispatch: Dispatch | None
    error: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Batch:
    """What `compare`, `compare_backends` and `sweep` return. It prints as a table.

    Attributes:
        kind: "methods", "backends" or "sweep".
        trials: The finished solves, in the order in which they were asked for.
        planned: The number of solves asked for; more than `len(trials)` while unfinished.
    """

    kind: str
    trials: tuple[Trial, ...]
    planned: int

    def groups(self) -> dict[str, list[Trial]]:
        """The trials by label."""
        groups: dict[str, list[Trial]] = {}
        for trial in self.trials:
            groups.setdefault(trial.label, []).append(trial)
        return groups

    def table(self) -> Table:
        """One row for each trial."""
        rows = [_row(trial) for trial in self.trials]
        table = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
        reserve = [getattr(trial.dispatch, "reserve_cost", None) for trial in self.trials]
        return table | ({"reserve_cost": reserve} if set(reserve) - {None} else {})

    def __repr__(self) -> str:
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


@dataclass
class Runner:
    """Collects the trials of a batch, and shows `on_progress` the batch so far after each."""

    kind: str
    planned: int
    executor: Executor | None
    on_progress: Callable[[Batch], object] | None
    done: dict[int, Trial] = field(default_factory=dict)

    def run(self, jobs: Sequence[Job], places: Sequence[int] | None = None) -> Batch:
        """Run jobs. `places` gives the position of each in the batch; by default their order."""
        for index, outcome in run_all(_run, [(job,) for job in jobs], self.executor):
            if isinstance(outcome, Exception):
                cause = "" if isinstance(outcome, InputError) else f"{type(outcome).__name__}: "
                trial = Trial(label=jobs[index].label, dispatch=None, error=f"{cause}{outcome}")
            else:
                trial = Trial(label=jobs[index].label, dispatch=outcome)
            self.done[index if places is None else places[index]] = trial
            if self.on_progress is not None:
                self.on_progress(self.batch())
        return self.batch()

    def batch(self) -> Batch:
        """The trials so far."""
        trials = tuple(self.done[place] for place in sorted(self.done))
        return Batch(kind=self.kind, trials=trials, planned=self.planned)


def _run(job: Job) -> Dispatch:
    return solve(job.case, job.uncertainty, **job.settings)
