"""A batch as one table of text."""

from collections.abc import Callable, Sequence
from statistics import fmean

from ..notes import format_target
from ..results.dispatch import Dispatch
from ..results.text import format_money, format_note, wrap
from ..results.text_table import align
from .trials import BatchRecord, Trial

TWO_FACTORS = " up-down"
"""Ends the label of a method's row with two factors, in a comparison that also has it with one."""
# The topics of notes in which compared methods may differ.
_OWN_TOPICS = ("outages", "insecure_outages", "balancing", "reserve_offers", "free_reserve")
_NEGATIVE = -1e-4  # a participation factor that rounding does not explain

# A column's heading, its figure for a trial and that trial's dispatch, and its format.
_Figure = tuple[str, Callable[[Dispatch, Trial], float | None], Callable[[float], str]]
_COST: _Figure = ("cost", lambda d, _: d.expected_cost, format_money)
_PREMIUM: _Figure = ("premium", lambda d, _: d.premium, format_money)
_RESERVE: _Figure = ("reserve cost", lambda d, _: d.reserve_cost, format_money)
_SET_ASIDE: _Figure = (
    "outages set aside",
    lambda d, _: d.outages["status"].count("insecure") if d.outages else None,
    "{:,.0f}".format,
)


def _of_qp(heading: str, name: str, pattern: str) -> _Figure:
    return heading, lambda d, _: getattr(d.qp, name, None), pattern.format


_OF_METHODS: list[_Figure] = [
    (
        "probability",
        lambda d, _: d.validation.probability if d.validation else None,
        "{:.4f}".format,
    ),
    ("N", lambda d, _: d.samples or None, "{:,.0f}".format),
    ("seconds", lambda d, _: d.seconds, "{:.2f}".format),
]
_OF_BACKENDS: list[_Figure] = [
    ("iterations", lambda d, trial: trial.iterations or len(d.history) or None, "{:.0f}".format),
    _of_qp("QPs", "solves", "{:.0f}"),
    _of_qp("failed", "failures", "{:.0f}"),
    _of_qp("QP seconds", "seconds", "{:.2f}"),
    _of_qp("primal", "primal_residual", "{:.0e}"),
    _of_qp("dual", "dual_residual", "{:.0e}"),
    _of_qp("gap", "duality_gap", "{:.0e}"),
]


def tabulate_batch(batch: BatchRecord) -> tuple[list[list[str]], int]:
    """The table with its headings, and how many of its columns are text."""
    figures = [_COST, _PREMIUM, _RESERVE] if _buys_reserve(batch) else [_COST, _PREMIUM]
    figures += _OF_BACKENDS if batch.kind == "backends" else _OF_METHODS
    if any(_set_aside(batch)):
        figures.append(_SET_ASIDE)
    groups = batch.groups()
    several = any(len(trials) > 1 for trials in groups.values())
    first = {"methods": "method", "backends": "back end"}.get(batch.kind, "run")
    rows = [[first, "status", *[""] * several, *(heading for heading, *_ in figures)]]
    statistics: dict[str, Callable[..., float]] = (
        {"min": min, "mean": fmean, "max": max} if several else {"": fmean}
    )
    for label, trials in groups.items():
        # Failed replications would blur the figures of those that succeeded.
        shown = [t for t in trials if t.dispatch and t.dispatch.success] or trials
        for index, (name, statistic) in enumerate(statistics.items()):
            row = ["", ""] if index else [label, _format_status(trials)]
            cells = [_format_cell(figure, shown, statistic) for figure in figures]
            rows.append([*row, *[name] * several, *cells])
    return rows, 2 + several


def _buys_reserve(batch: BatchRecord) -> bool:
    return any(t.dispatch and t.dispatch.reserve_cost is not None for t in batch.trials)


def _describe_savings(batch: BatchRecord) -> list[str]:
    """What two factors save, on average over the seeds that were solved both ways."""
    notes, groups = [], batch.groups()
    for label in (label for label in groups if label + TWO_FACTORS in groups):
        one, two = (
            {d.seed: d.premium for t in groups[name] if (d := t.dispatch) and d.success}
            for name in (label, label + TWO_FACTORS)
        )
        note = f"Only {label + TWO_FACTORS} has two factors for each unit; the other rows have one."
        pairs = [(a, b) for k, a in one.items() if a is not None and (b := two.get(k)) is not None]
        if pairs and len(_set_aside(batch)) == 1:
            premium, saved = fmean(a for a, _ in pairs), fmean(a - b for a, b in pairs)
            share = f", {saved / premium:.1%} of the premium" if premium > 0 else ""
            note += (
                f" It saves {format_money(saved)} per hour{share}."
                if saved > 0
                else " It saves nothing."
            )
        notes.append(note)
    return notes


def _set_aside(batch: BatchRecord) -> set[tuple[int, ...]]:
    """The different sets of outages that the trials set aside."""
    statuses = (t.dispatch.outages.get("status", []) for t in batch.trials if t.dispatch)
    return {tuple(k for k, s in enumerate(status) if s == "insecure") for status in statuses}


def _format_cell(figure: _Figure, trials: Sequence[Trial], statistic: Callable[..., float]) -> str:
    _, read, show = figure
    figures = (read(trial.dispatch, trial) for trial in trials if trial.dispatch)
    values = [value for value in figures if value is not None]
    return show(statistic(values)) if values else "-"


def _format_status(trials: Sequence[Trial]) -> str:
    statuses = [trial.dispatch.status if trial.dispatch else "error" for trial in trials]
    if len(trials) > 1:
        return f"{statuses.count('solved')} of {len(trials)} solved"
    return statuses[0].replace("_", " ")


def list_batch_notes(batch: BatchRecord) -> list[str]:
    """The lower bound, the first reason for each group's failures, and what was modelled."""
    notes = []
    bounds = [t.dispatch.lower_bound for t in batch.trials if t.dispatch and t.dispatch.lower_bound]
    if len(_set_aside(batch)) > 1:
        notes.append("The runs set aside different outages, so their costs buy different security.")
    elif bounds and batch.kind == "methods":
        least = format_money(max(bounds))
        notes.append(f"No dispatch with one factor that meets the target costs less than {least}.")
    if batch.kind == "methods":
        notes += _describe_savings(batch)
        notes += ["Methods that cannot price reserve are left out."] * _buys_reserve(batch)
    for label, trials in batch.groups().items():
        failed = [
            t.dispatch.message if t.dispatch else t.error
            for t in trials
            if not (t.dispatch and t.dispatch.success)
        ]
        notes += [f"{label}: {str(failed[0]).removeprefix(f'{label}: ')}."] if failed else []
    solved = [(t.label, t.dispatch) for t in batch.trials if t.dispatch and t.dispatch.success]
    early = {
        label: d.message
        for label, d in solved
        # A file without `point_kind` says only in its message that the search stalled or stopped.
        if d.point_kind == "feasible" or "the search st" in d.message
    }
    notes += [f"{label}: {message}." for label, message in early.items()]
    signed = dict.fromkeys(label for label, d in solved if d.participation.min() < _NEGATIVE)
    if signed and "quantile" in dict(solved).keys() - signed.keys():
        notes.append(
            f"Negative participation factors are used by {', '.join(signed)}. "
            "--signed-participation allows them for quantile too."
        )
    if len(batch.trials) < batch.planned:
        notes.append(f"Unfinished: {len(batch.trials)} of {batch.planned} solves are done.")
    return notes + _describe_models(batch)


def _describe_models(batch: BatchRecord) -> list[str]:
    """Each note once, with the labels that it applies to unless it applies to all."""
    firsts: dict[str, Dispatch] = {}
    for trial in batch.trials:
        if trial.dispatch:
            firsts.setdefault(trial.label, trial.dispatch)
    first = next(iter(firsts.values()), None)
    labels: dict[tuple[str, str], list[str]] = {}
    for label, dispatch in firsts.items():
        notes = dispatch.modelled
        if first is not None and batch.kind != "sweep":
            # Compared methods solve the same model, but for the outages set aside and the reserve.
            notes = (
                *(note for note in first.modelled if note.topic not in _OWN_TOPICS),
                *(note for note in notes if note.topic in _OWN_TOPICS),
            )
        for note in notes:
            labels.setdefault(format_note(note), []).append(label)
    return [
        f"{topic}{'' if len(some) == len(firsts) else ' of ' + '; '.join(some)}: {text}."
        for (topic, text), some in labels.items()
    ]


def batch_title(batch: BatchRecord) -> str:
    """What the trials have in common."""
    dispatches = [trial.dispatch for trial in batch.trials if trial.dispatch]
    shared = (
        {d.case for d in dispatches},
        {d.uncertainty for d in dispatches if d.uncertainty},
        {f"target {format_target(d.alpha)}" for d in dispatches},
    )
    return "; ".join(values.pop() for values in shared if len(values) == 1)


def summarise_batch(batch: BatchRecord) -> str:
    """The title, the table and the notes."""
    notes = "\n".join(wrap(note, "  ") for note in list_batch_notes(batch))
    return "\n\n".join(filter(None, [batch_title(batch), align(*tabulate_batch(batch)), notes]))
