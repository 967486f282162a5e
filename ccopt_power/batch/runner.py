"""Runs the solves of a batch, less those that its file already has."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

from ..errors.stated import Uncertainty
from ..io.files import FilePath
from ..parallel import describe_failure, run_all
from ..results.dispatch import Dispatch
from ..settings import Settings
from ..solver import solve
from .checkpoint import Checkpoint, read_earlier
from .results import Batch
from .store import read_batch, write_batch
from .trials import Trial


@dataclass(frozen=True, eq=False)
class Job:
    """The arguments of one solve."""

    label: str
    case: Any
    uncertainty: Uncertainty | None
    settings: dict[str, Any]
    anchor: int | None = None
    """The place of the job whose dispatch this one starts from, if that is solved."""


def run_jobs(
    kind: str,
    jobs: Sequence[Job],
    executor: Executor | None,
    on_progress: Callable[[Batch], object] | None,
    *,
    inputs: Mapping[str, str] | None = None,
    out: FilePath | None = None,
) -> Batch:
    """Run the jobs that `out` lacks, and show `on_progress` the batch so far after each."""
    plan = Batch(kind=kind, trials=(), planned=len(jobs), inputs=dict(inputs or {}))
    stored = read_earlier(out, kind, plan.inputs, read_batch)
    kept = _match_stored(jobs, stored.trials if stored else ())
    checkpoint = Checkpoint(kept, lambda trials: replace(plan, trials=trials), write_batch, out)
    done = checkpoint.done
    for anchored in (False, True):
        stage = [place for place, job in enumerate(jobs) if (job.anchor is not None) == anchored]
        places = [place for place in stage if place not in done]
        tasks = [(_with_start(jobs[place], done),) for place in places]
        for index, outcome in run_all(_run, tasks, executor):
            place = places[index]
            trial = _make_trial(jobs[place].label, outcome)
            if trial.dispatch is not None and trial.dispatch.success:
                # Any that an earlier run solved while this anchor was lost had another start.
                for follower in [other for other in done if jobs[other].anchor == place]:
                    del done[follower]
            checkpoint.add(place, trial)
            if on_progress is not None:
                on_progress(checkpoint.whole())
    return checkpoint.whole()


def _match_stored(jobs: Sequence[Job], trials: Iterable[Trial]) -> dict[int, Trial]:
    """Stored trials by their job's place. Errors are left out, to be tried again."""
    stored = {(t.label, t.dispatch.alpha, t.dispatch.seed): t for t in trials if t.dispatch}
    keys = (
        (job.label, float(job.settings.get("alpha", Settings.alpha)), job.settings["seed"])
        for job in jobs
    )
    return {place: stored[key] for place, key in enumerate(keys) if key in stored}


def _with_start(job: Job, done: Mapping[int, Trial]) -> Job:
    start = None if job.anchor is None else done[job.anchor].dispatch
    if start is None or not start.success:
        return job
    lean = replace(start, history=(), branches={}, buses={})
    return replace(job, settings=job.settings | {"start": lean})


def _run(job: Job) -> Dispatch:
    return solve(job.case, job.uncertainty, **job.settings)


def _make_trial(label: str, outcome: Dispatch | Exception) -> Trial:
    if isinstance(outcome, Exception):
        return Trial(label=label, dispatch=None, error=describe_failure(outcome))
    return Trial(label=label, dispatch=outcome, iterations=len(outcome.history))
