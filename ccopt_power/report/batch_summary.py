"""A batch as one table of text."""

import textwrap
from collections.abc import Callable, Sequence
from statistics import fmean

from ..batch.trials import Batch, Trial
from ..dispatch import Dispatch
from .summary import money
from .text_table import aligned

_Figure = tuple[str, Callable[[Dispatch], float | None], Callable[[float], str]]
_COST: _Figure = ("cost", lambda d: d.expected_cost, money)
_PREMIUM: _Figure = ("premium", lambda d: d.premium, money)
_PROBABILITY: _Figure = (
    "probability",
    lambda d: d.validation.probability if d.validation else None,
    "{:.4f}".format,
)
_SECONDS: _Figure = ("seconds", lambda d: d.seconds, "{:.2f}".format)


def _of_qp(heading: str, name: str, pattern: str) -> _Figure:
    return heading, lambda d: getattr(d.qp, name), pattern.format


_OF_METHODS = (
    _COST,
    _PREMIUM,
    _PROBABILITY,
    ("N", lambda d: d.samples or None, "{:,.0f}".format),
    _SECONDS,
)
_OF_BACKENDS = (
    _COST,
    _PREMIUM,
    ("iterations", lambda d: len(d.history) or None, "{:.0f}".format),
    _of_qp("QPs", "solves", "{:.0f}"),
    _of_qp("failed", "failures", "{:.0f}"),
    _of_qp("QP seconds", "seconds", "{:.2f}"),
    _of_qp("primal", "primal_residual", "{:.0e}"),
    _of_qp("dual", "dual_residual", "{:.0e}"),
    _of_qp("gap", "duality_gap", "{:.0e}"),
)


def batch_rows(batch: Batch) -> tuple[list[list[str]], int]:
    """The table with its headings, and how many of its columns are text."""
    figures = _OF_BACKENDS if batch.kind == "backends" else _OF_METHODS
    groups = batch.groups()
    several = any(len(trials) > 1 for trials in groups.values())
    first = {"methods": "method", "backends": "back end"}.get(batch.kind, "run")
    rows = [[first, "status", *[""] * several, *(figure[0] for figure in figures)]]
    statistics: dict[str, Callable[..., float]] = (
        {"min": min, "mean": fmean, "max": max} if several else {"": fmean}
    )
    for label, trials in groups.items():
        dispatches = [trial.dispatch for trial in trials if trial.dispatch]
        # Failed replications would blur the figures of those that succeeded.
        dispatches = [d for d in dispatches if d.success] or dispatches
        for index, (name, statistic) in enumerate(statistics.items()):
            row = ["", ""] if index else [label, _status(trials)]
            rows.append(
                [*row, *[name] * several, *(_cell(f, dispatches, statistic) for f in figures)]
            )
    return rows, 2 + several


def _cell(figure: _Figure, dispatches: Sequence[Dispatch], statistic: Callable[..., float]) -> str:
    values = [value for value in map(figure[1], dispatches) if value is not None]
    return figure[2](statistic(values)) if values else "-"


def _status(trials: Sequence[Trial]) -> str:
    statuses = [trial.dispatch.status if trial.dispatch else "error" for trial in trials]
    if len(trials) > 1:
        return f"{statuses.count('solved')} of {len(trials)} solved"
    return statuses[0].replace("_", " ")


def batch_notes(batch: Batch) -> list[str]:
    """The lower bound, and the first reason for each group's failures."""
    notes = []
    bounds = [t.dispatch.lower_bound for t in batch.trials if t.dispatch and t.dispatch.lower_bound]
    if bounds and batch.kind == "methods":
        notes.append(f"No dispatch that meets the target costs less than {money(max(bounds))}.")
    for label, trials in batch.groups().items():
        failed = [
            t.dispatch.message if t.dispatch else t.error
            for t in trials
            if not (t.dispatch and t.dispatch.success)
        ]
        notes += [f"{label}: {str(failed[0]).removeprefix(f'{label}: ')}."] if failed else []
    solved = [(t.label, t.dispatch) for t in batch.trials if t.dispatch and t.dispatch.success]
    early = {label: d.message for label, d in solved if "the search st" in d.message}
    notes += [f"{label}: {message}." for label, message in early.items()]
    signed = dict.fromkeys(label for label, d in solved if d.participation.min() < -1e-4)
    if signed and "quantile" in dict(solved).keys() - signed.keys():
        notes.append(
            f"Negative participation factors are used by {', '.join(signed)}. "
            "--signed-participation allows them for quantile too."
        )
    if len(batch.trials) < batch.planned:
        notes.append(f"Unfinished: {len(batch.trials)} of {batch.planned} solves are done.")
    return notes


def batch_title(batch: Batch) -> str:
    """What the trials have in common."""
    dispatches = [trial.dispatch for trial in batch.trials if trial.dispatch]
    shared = (
        {d.case for d in dispatches},
        {d.uncertainty for d in dispatches if d.uncertainty},
        {f"target {100 * (1 - d.alpha):g}%" for d in dispatches},
    )
    return "; ".join(values.pop() for values in shared if len(values) == 1)


def summarise_batch(batch: Batch) -> str:
    """The title, the table and the notes."""
    notes = "\n".join(
        textwrap.fill(note, 100, subsequent_indent="  ") for note in batch_notes(batch)
    )
    return "\n\n".join(filter(None, [batch_title(batch), aligned(*batch_rows(batch)), notes]))
