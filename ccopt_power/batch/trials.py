"""A batch of solves, and its table."""

from dataclasses import dataclass, field
from typing import Any

from ..results.dispatch import Dispatch, Table
from .summary import summarise_batch


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """One solve of a batch.

    Attributes:
        label: The method, back end, case or α. Trials with one label are replications.
        dispatch: The result, or None if the solve raised an exception.
        error: That exception's message, or None.
        iterations: The length of the dispatch's `history`, which a file keeps without the history.
    """

    label: str
    dispatch: Dispatch | None
    error: str | None = None
    iterations: int = 0


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Batch:
    """What `compare`, `compare_backends` and `sweep` return. It prints as a table.

    Attributes:
        kind: "methods", "backends" or "sweep".
        trials: The finished solves, in the order in which they were asked for.
        planned: The number of solves asked for; more than `len(trials)` while unfinished.
        inputs: The settings and digests of the data, by which a batch is known when it resumes.
            Empty in an older file.
    """

    kind: str
    trials: tuple[Trial, ...]
    planned: int
    inputs: dict[str, str] = field(default_factory=dict)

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
