"""A backtest in words and tables, for the terminal and the report."""

import textwrap
from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

from ..results.text_table import aligned

if TYPE_CHECKING:
    from .evidence import Backtest, Score

_LISTED_LIMITS = 3


class Part(NamedTuple):
    """A titled table, whose first `left` columns are text."""

    title: str
    rows: list[list[str]]
    left: int = 1


def summarise_backtest(found: "Backtest") -> str:
    """The whole summary."""
    tables = [f"{part.title}\n{aligned(part.rows, part.left)}" for part in backtest_tables(found)]
    notes = [textwrap.fill(note, 100, subsequent_indent="  ") for note in backtest_notes(found)]
    return "\n\n".join([textwrap.fill(backtest_title(found), 100), *tables, "\n".join(notes)])


def backtest_title(found: "Backtest") -> str:
    """What was tried, and whether all of it was."""
    span = f", {found.rows[0].time} to {found.rows[-1].time}" if found.rows else ""
    text = f"Backtest of {found.case} on {found.periods:,} periods{span}. "
    text += f"The target is that {100 * (1 - found.alpha):g}% hold."
    if not found.finished:
        text += (
            f" Unfinished: {len(found.rows):,} of {found.periods * len(found.methods):,} solves."
        )
    return text


def backtest_tables(found: "Backtest") -> list[Part]:
    """Each method overall, on the periods that all solved, by forecast, and by limit."""
    scores = {method: found.score(method) for method in found.methods}
    overall = [["method", "solved", *_HELD, "held of all", *_COSTS, "s/period"]]
    for method, s in scores.items():
        figures = [*_held(s), _shown(s.held_of_all, ".1%"), *_costs(s), _shown(s.seconds, ".2f")]
        overall.append([method, _solved(s), *figures])
    parts = [Part("Overall", overall)]

    shared = {method: found.score(method, common=True) for method in found.methods}
    count = shared[found.methods[0]].periods
    if count and any(score.solved > count for score in scores.values()):
        rows = [[method, *_held(s), *_costs(s)] for method, s in shared.items()]
        title = f"On the {count:,} periods that every method solved"
        parts.append(Part(title, [["method", *_HELD, *_COSTS], *rows]))

    rows = [["method", "forecast MW", "periods", "solved", *_HELD, *_COSTS]]
    for method in found.methods:
        for quarter, name in enumerate(quarter_names(found), 1):
            s = found.score(method, quarter=quarter)
            rows.append([method, name, f"{s.periods:,}", _solved(s), *_held(s), *_costs(s)])
    parts.append(Part("By quarter of the forecast's range", rows, 2))

    rows = [["method", "largest excess at", "periods", "mean MW", "most MW"]]
    for method, s in scores.items():
        failed = [row for row in found.rows if row.method == method and row.held is False]
        groups = {"any limit": failed} if s.exceeded else {}
        for limit, _ in Counter(row.limit for row in failed).most_common(_LISTED_LIMITS):
            groups[str(limit)] = [row for row in failed if row.limit == limit]
        for name, group in groups.items():
            sizes = [row.excess_mw or 0.0 for row in group]
            figures = [f"{len(sizes):,}", f"{sum(sizes) / len(sizes):,.1f}", f"{max(sizes):,.1f}"]
            rows.append([method, name, *figures])
    return parts + [Part("Limits exceeded", rows, 2)] * (len(rows) > 1)


def quarter_names(found: "Backtest") -> list[str]:
    """Each quarter's range in MW."""
    edges = found.quarters
    digits = 0 if edges[-1] - edges[0] >= 20 else 2
    return [f"{edges[k]:,.{digits}f} to {edges[k + 1]:,.{digits}f}" for k in range(4)]


def backtest_notes(found: "Backtest") -> list[str]:
    """How to read the tables, which periods they leave out, and what the data were."""
    notes = [
        '"held", cost and curtailment are of the solved periods; "held of all" counts the unsolved '
        "as failures. Intervals allow for dependence within a day.",
        "Each period stands alone in the DC model, with the case's commitment and no ramp limits.",
    ]
    for method in found.methods:
        rows = [row for row in found.rows if row.method == method]
        for status, count in Counter(row.status for row in rows if row.held is None).items():
            row = next(row for row in rows if row.status == status)
            words = f"{method}: {status} in {count:,} of the periods"
            notes.append(f"{words}, first at {row.time}: {row.message}")
        if late := sum(row.stop_reason == "time_limit" for row in rows):
            notes.append(f"{method}: the time limit ended the search in {late:,} of the periods.")
        if aside := [row.set_aside for row in rows if row.set_aside]:
            notes.append(
                f"{method}: up to {max(aside):,} outages were set aside in {len(aside):,} of the "
                'periods, and "held" says nothing of them.'
            )
    return [*notes, f"History: {found.history}", *(note.text for note in found.notes)]


_HELD, _COSTS = ("held", "95% interval"), ("real cost/h", "curtailed MW")


def _shown(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _solved(score: "Score") -> str:
    """Rounded down, so that 100% means all."""
    return f"{1000 * score.solved // score.periods / 10:.1f}%" if score.periods else "-"


def _held(score: "Score") -> list[str]:
    if score.lower is None or score.upper is None:
        return ["-", "-"]
    return [f"{score.held:.1%}", f"{100 * score.lower:.1f} to {score.upper:.1%}"]


def _costs(score: "Score") -> list[str]:
    return [_shown(score.cost, ",.0f"), _shown(score.curtailed_mw, ",.1f")]
