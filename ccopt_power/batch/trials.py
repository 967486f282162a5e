"""The data of a comparison or sweep."""

from dataclasses import dataclass, field
from typing import Any

from ..records import Table, from_rows
from ..results.dispatch import Dispatch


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


@dataclass(frozen=True, eq=False, kw_only=True)
class BatchRecord:
    """The fields of `Batch`, whose docstring describes them."""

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
        table = from_rows([_row(trial) for trial in self.trials])
        reserve = [getattr(trial.dispatch, "reserve_cost", None) for trial in self.trials]
        return table | ({"reserve_cost": reserve} if set(reserve) - {None} else {})


def _row(trial: Trial) -> dict[str, Any]:
    dispatch = trial.dispatch
    validation, qp = (dispatch.validation, dispatch.qp) if dispatch else (None, None)
    own = ("case", "method", "alpha", "seed", "expected_cost", "premium", "lower_bound", "samples")
    return {
        "label": trial.label,
        "status": dispatch.status if dispatch else "error",
        **{name: getattr(dispatch, name, None) for name in own},
        **{name: getattr(validation, name, None) for name in ("probability", "lower", "upper")},
        "seconds": getattr(dispatch, "seconds", None),
        **{f"qp_{name}": getattr(qp, name, None) for name in ("solves", "failures", "seconds")},
        "message": dispatch.message if dispatch else trial.error,
    }
